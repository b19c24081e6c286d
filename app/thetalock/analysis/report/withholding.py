"""When a test of evoked potentials gets no verdict, since something else would pass it too."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from thetalock.analysis.cleaning.ongoing import LEAST_TRIGGERS
from thetalock.analysis.cleaning.record import Cleaned
from thetalock.analysis.report.findings import FOUND, WITHHELD, Finding, Section, counted, span_text
from thetalock.analysis.report.group import Done
from thetalock.model.arrays import Floats
from thetalock.model.design.design import Design
from thetalock.model.design.timing import timing_of

KEPT_PERCENT = (80.0, 125.0)
ONGOING = (
    "the ongoing EEG that timed the pulses stays in the average, with no catch trials to subtract"
)
_OTHER_TIMING = f"the conditions were timed differently, and {ONGOING}"
NETWORK_TIMING = "the conditions were timed differently, so their ongoing rhythms may differ"
_MAY_BE_DECAY = "it is not found with the decay's map projected out, so it may be left of the decay"


def timing_doubt(protocol: Design, names: Iterable[str]) -> str:
    """Conditions that wait for different moments of the EEG differ without any pulse."""
    return _OTHER_TIMING if are_timed_apart(protocol, names) else ""


def are_timed_apart(protocol: Design, names: Iterable[str]) -> bool:
    return len({timing_of(protocol, name) for name in names} - {""}) > 1


def without_triggers(labels: Iterable[str]) -> list[str]:
    """The warning for recordings whose pulses are left out, since the others can be compared."""
    return [
        f"{label}: Pulses are left out where fewer than {LEAST_TRIGGERS} clean catch trials have "
        "their timing, since the ongoing EEG cannot be subtracted from them."
        for label in dict.fromkeys(labels)
    ]


def kept_percent(done: Sequence[Done[Cleaned]]) -> Floats:
    """For each window, the mean over subjects, as their effect is."""
    subjects = [each.data.subject for each in done]
    kept = pd.DataFrame([each.result.kept for each in done], subjects)
    return np.asarray(100 * kept.groupby(level=0).mean().mean().to_numpy(float))


def loss_doubt(percents: Iterable[float]) -> str:
    outside = [each for each in percents if each < KEPT_PERCENT[0] or each > KEPT_PERCENT[1]]
    if not outside:
        return ""
    worst = max(outside, key=lambda percent: abs(percent - 100))
    return f"cleaning keeps {worst:z.0f} % of a potential under the coil".replace("-", "−")


def cluster_loss_doubt(
    done: Sequence[Done[Cleaned]], finding: Finding, only: tuple[float, float] | None = None
) -> str:
    """A cluster stands if some of it lies in a window that cleaning keeps. `only` names one."""
    if not done:
        return ""
    kept = dict(zip(done[0].result.windows_ms, kept_percent(done), strict=False))
    if only:
        return loss_doubt([kept.get(only, 100.0)])
    own = [percent for ms, percent in kept.items() if finding.span_ms and finding.overlaps(ms)]
    if any(not loss_doubt([percent]) for percent in own):
        return ""
    return loss_doubt(own or kept.values())


def unless_decay(findings: Sequence[Finding], projected: Sequence[Finding]) -> list[Finding]:
    """A decay's fit may err, and what it leaves has the decay's map. `projected` lack that map."""

    def claim(finding: Finding) -> tuple[str, bool]:
        return finding.what.partition(", around ")[0], finding.effect.size > 0

    def is_upheld(finding: Finding) -> bool:
        return any(finding.overlaps(each.span_ms) for each in sure if claim(each) == claim(finding))

    sure = [each for each in projected if each.effect.p < each.alpha]
    return [
        replace(each, withheld=_MAY_BE_DECAY)
        if each.verdict == FOUND and not is_upheld(each)
        else each
        for each in findings
    ]


def report_withheld(section: Section) -> None:
    """The first page only counts the tests that are not main, so it gets their reasons here."""
    reasons = Counter(each.withheld for each in section.findings if each.verdict == WITHHELD)
    section.warnings += [
        f"{section.title}: No verdict on {counted(count, 'test')}, as {why}."
        for why, count in reasons.items()
    ]


def report_kept(section: Section, name: str, done: Sequence[Done[Cleaned]]) -> None:
    """Not while blinded: only a real pulse has an artifact to cost anything."""
    rows = [
        {"recording": each.result.sheet.title, "kept_percent": 100 * kept}
        | {"window": span_text(window_ms, "ms")}
        for each in done
        if not each.data.blinded
        for window_ms, kept in zip(each.result.windows_ms, each.result.kept, strict=False)
    ]
    caption = (
        "What cleaning keeps of a model potential under the coil. Where the subjects' mean is "
        f"outside {span_text(KEPT_PERCENT, '%')}, the potential gets no verdict."
    )
    section.table(name, caption, rows)
