"""The contrast's tests: the potential, wPLI pairs, graphs and coupling. No figure is drawn here."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.cleaning.ongoing import LACKS
from thetalock.analysis.evoked import wpli_network, wpli_tests
from thetalock.analysis.evoked.across_subjects import SiteGroup
from thetalock.analysis.report import group, withholding
from thetalock.analysis.report.findings import (
    FOUND,
    Finding,
    Section,
    TrialValues,
    at_site,
    counted,
    slug_of,
    span_text,
)
from thetalock.analysis.report.group import Doubt, MapTests
from thetalock.analysis.stats import classical
from thetalock.analysis.stats.contrasts import Contrast, Factor
from thetalock.analysis.stats.effects import Effect
from thetalock.analysis.stats.tfce import can_reach
from thetalock.analysis.stats.trial_clusters import trial_clusters
from thetalock.analysis.stats.trials import tested
from thetalock.model.design.timing import locks_to_eeg

_POTENTIAL, _NETWORKS = "Does the potential differ?", "wPLI and graphs"
_INDUCED = "without the evoked wave"


def compare_potentials(section: Section, subjects: SiteGroup, tests: MapTests) -> list[Finding]:
    """The site's mean, at every time after the gap. Returns every cluster, withheld or not."""
    projected = subjects.projected()

    @cache
    def without_decay(of: SiteGroup) -> list[Finding]:
        return _clusters(Section(""), of, MapTests(of.settings), lambda _: "")

    def doubt(finding: Finding) -> str:
        why = subjects.timing_doubt or _loss_doubt(subjects, finding)
        if why or not projected or finding.verdict != FOUND:
            return why
        return withholding.unless_decay([finding], without_decay(projected))[0].withheld

    return _clusters(section, subjects, tests, doubt)


def _clusters(
    section: Section, subjects: SiteGroup, tests: MapTests, doubt: Doubt
) -> list[Finding]:
    asked = Finding(f"The potential under the coil, {subjects.difference}", Effect(), "µV")
    asked = replace(asked, question=_POTENTIAL)
    if len(subjects.paired) < 2:
        return _between_trials(section, subjects, asked, doubt) if subjects.paired else []
    after, name, first = subjects.after_gap, subjects.difference, len(tests.of_clusters)
    waves = subjects.with_difference(subjects.site_mean)[name][:, after]
    tests.significant(waves, subjects.site, name, asked, doubt=doubt, ms=subjects.times_ms[after])
    return tests.of_clusters[first:]


def _loss_doubt(subjects: SiteGroup, finding: Finding) -> str:
    """A cluster stands if some of it lies in a window that cleaning keeps."""
    windows_ms = map(subjects.first.past_burst, subjects.settings.evoked.windows_ms)
    kept = zip(windows_ms, subjects.kept_percent, strict=False)
    own = [percent for ms, percent in kept if finding.span_ms and finding.overlaps(ms)]
    if any(not withholding.loss_doubt([percent]) for percent in own):
        return ""
    return withholding.loss_doubt(own or subjects.kept_percent)


def window_trials(subjects: SiteGroup, window_ms: tuple[float, float]) -> pd.DataFrame:
    """Each pulse's mean in a window that counts from a burst's last one."""
    tables = (
        each.result.trials.assign(subject=each.data.subject, visit=each.data.label)
        for each in subjects.done
    )
    rows = pd.concat(tables, ignore_index=True).rename(columns={"recording": "file"})
    rows = rows[rows["measure"] == f"TEP at {span_text(window_ms, 'ms')}"]
    return rows.assign(
        site=subjects.site,
    )


def window_outcomes(sites: Sequence[SiteGroup]) -> Iterator[TrialValues]:
    for number, window_ms in enumerate(sites[0].settings.evoked.windows_ms if sites else ()):
        rows = pd.concat(
            [window_trials(of, of.first.past_burst(window_ms)) for of in sites], ignore_index=True
        )

        def doubt(asked: pd.DataFrame, number: int = number) -> str:
            kept = [
                of.kept_percent[number]
                for of in sites
                if of.site in set(asked["site"]) and len(of.kept_percent)
            ]
            names = set(asked["condition"]) if asked[LACKS].any() else ()
            protocol, times = sites[0].first.protocol, set(asked.get("time", ()))
            if len(times) > 1 and any(locks_to_eeg(protocol, n) for n in set(asked["condition"])):
                return withholding.ONGOING  # an intervention may change the rhythm
            return withholding.timing_doubt(protocol, names) or withholding.loss_doubt(kept)

        which, has_decay = span_text(window_ms, "ms"), any(of.projected() for of in sites)
        yield TrialValues(
            "tep", f"TEP at {which}", rows, which, doubt, "projected" if has_decay else ""
        )


def compare_windows(section: Section, subjects: SiteGroup) -> dict[str, pd.DataFrame]:
    """In windows that were set beforehand. Returns subjects × conditions for each."""
    settings, times_ms, cells, family, rows = subjects.settings, subjects.times_ms, {}, [], []
    waves = {c: subjects.by_subject(c, subjects.site_mean) for c in subjects.conditions}
    for number, window_ms in enumerate(map(subjects.first.past_burst, settings.evoked.windows_ms)):
        inside = subjects.after_gap & (times_ms >= window_ms[0]) & (times_ms <= window_ms[1])
        if not inside.any():
            section.warnings.append(
                f"The window {span_text(window_ms, 'ms')} of evoked.windows_ms is left out: it "
                f"lies in the gap, or after {times_ms[-1]:g} ms."
            )
            continue
        name = span_text((max(window_ms[0], subjects.gap_ms[1]), times_ms[inside][-1]), "ms")
        means = {c: {s: uv[inside].mean() for s, uv in of.items()} for c, of in waves.items()}
        cells[name] = pd.DataFrame(means)
        rows += [
            {"window": name, "condition": condition, "subject": subject, "uv": uv}
            for condition, of in means.items()
            for subject, uv in of.items()
        ]
        if not subjects.paired:
            continue
        trials = window_trials(subjects, window_ms)
        effect = tested(trials, Contrast((Factor.of("condition", subjects.contrast),)), settings)
        what = f"The mean under the coil at {name}, {subjects.difference}{at_site(subjects.site)}"
        finding = Finding(what, effect, "µV", settings.evoked.bound_uv, settings.alpha)
        loss = withholding.loss_doubt(subjects.kept_percent[number : number + 1])
        family.append(replace(finding, withheld=subjects.timing_doubt or loss))
    section.table(slug_of("tep_windows", subjects.site), "", rows)
    family = group.answering("The potential in set windows", family)
    if projected := subjects.projected():
        compare_windows(again := Section(""), projected)
        family = withholding.unless_decay(family, again.findings)
    section.findings += family
    return cells


def compare_pairs(section: Section, subjects: SiteGroup, edges: pd.DataFrame) -> None:
    """`edges` has the difference's row for each band and pair."""
    settings, count = subjects.settings, len(subjects.paired)
    if not can_reach(count, settings.alpha):
        return
    differences = subjects.with_difference(subjects.induced_wpli)[subjects.difference]
    test = wpli_tests.pair_test(differences, settings)
    first, second = np.triu_indices(differences.shape[-1], 1)
    induced = differences.mean(axis=0)[:, first, second].ravel()
    tested = edges.assign(t=test.t, p=test.p, induced=induced)
    caption = (
        f"Pairs whose wPLI differs {_INDUCED} (induced; {subjects.difference}): sign flips, "
        "corrected by max t."
    )
    found = section.table(
        slug_of("wpli_tests", subjects.site), caption, tested[test.p < settings.alpha]
    )
    what = f"wPLI of single pairs {_INDUCED}, {subjects.difference}{at_site(subjects.site)}"
    size = np.nan
    if len(found):
        best = found.iloc[found["induced"].abs().argmax()]
        what += f": of {counted(len(found), 'pair')}, most in {best['band']} at {best['pair']}"
        size = best["induced"]
    p = float(best["p"] if len(found) else test.p.min())
    finding = Finding(what, Effect(size, p, count), alpha=settings.alpha, question=_NETWORKS)
    section.findings.append(replace(finding, withheld=subjects.network_doubt))


def compare_graphs(section: Section, subjects: SiteGroup) -> pd.DataFrame:
    whole, induced = (
        [
            {"subject": subject, "condition": condition} | row
            for condition in subjects.conditions
            for subject, bands in subjects.by_subject(condition, measure).items()
            for row in wpli_tests.graph_rows(bands, subjects.settings.evoked.edge_share)
        ]
        for measure in (subjects.wpli, subjects.induced_wpli)
    )
    rows = _side_by_side(whole, induced)
    return _compare(section, subjects, "graph", "Each subject's graph", rows, ["band", "measure"])


def compare_coupling(section: Section, subjects: SiteGroup) -> pd.DataFrame:
    whole, induced = (
        [
            {"subject": subject, "condition": condition, "coupling": "-".join(pair), "value": value}
            for condition in subjects.conditions
            for subject, values in subjects.by_subject(condition, measure).items()
            for pair, value in zip(
                wpli_network.COUPLINGS, values[:, subjects.near].mean(1), strict=True
            )
        ]
        for measure in (subjects.coupling, subjects.induced_coupling)
    )
    caption, rows = "Modulation index under the coil", _side_by_side(whole, induced)
    return _compare(section, subjects, "coupling", caption, rows, ["coupling"])


def _side_by_side(
    whole: list[dict[str, Any]], induced: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    return [row | {"induced": own["value"]} for row, own in zip(whole, induced, strict=True)]


def _compare(
    section: Section,
    subjects: SiteGroup,
    name: str,
    caption: str,
    rows: list[dict[str, Any]],
    keys: list[str],
) -> pd.DataFrame:
    values: pd.DataFrame = section.table(slug_of(f"{name}_by_subject", subjects.site), "", rows)
    settings, family, means = subjects.settings, [], list[dict[str, Any]]()
    for key, part in values.groupby(keys, sort=False):
        cells = part.pivot(index="subject", columns="condition", values="value")
        means.append(dict(zip(keys, key, strict=True)) | dict(cells[subjects.conditions].mean()))
        if subjects.contrast and len(cells) > 1:
            means[-1] |= classical.paired(*(cells[each] for each in subjects.contrast))
        if len(subjects.paired) < 2:
            continue
        cells = part.pivot(index="subject", columns="condition", values="induced")
        effect = Effect.of_differences(np.subtract(*cells[subjects.contrast].T.values))
        if name == "coupling":
            what, bound = f"{key[0].capitalize()} coupling", settings.evoked.bound_coupling
        elif key[1] == "mean_wpli":
            what, bound = f"Mean wPLI in {key[0]}", settings.evoked.bound_wpli
        else:
            what, bound = f"The {key[0]} graph's {key[1].replace('_', ' ')}", None
        what += f" {_INDUCED}, {subjects.difference}{at_site(subjects.site)}"
        doubt = subjects.network_doubt
        family.append(Finding(what, effect, bound=bound, alpha=settings.alpha, withheld=doubt))
    if "p" in (table := pd.DataFrame(means)):
        table["p_holm"] = classical.holm(table["p"])
        caption += f", with paired t tests of {subjects.difference}"
    caption += ". The evoked wave is included here, as published, but not in the verdicts."
    section.table(slug_of(name, subjects.site), caption, table)
    section.findings += group.answering(_NETWORKS if name == "graph" else "Coupling", family)
    return values


def _between_trials(
    section: Section, subjects: SiteGroup, asked: Finding, doubt: Doubt
) -> list[Finding]:
    alpha, times_ms = subjects.settings.alpha, subjects.times_ms[subjects.after_gap]
    trials = [of[:, subjects.after_gap] for of in subjects.paired_trials()]
    asked = replace(asked, what=asked.what + at_site(subjects.site), alpha=alpha)
    clusters, count = trial_clusters(trials, subjects.settings), sum(map(len, trials))
    found, rows = [], []
    for cells, p in (cluster for cluster in clusters if cluster[1] < alpha):
        span = (times_ms[cells].min(), times_ms[cells].max())
        uv = trials[0][:, cells].mean() - trials[1][:, cells].mean()
        rows.append({"from_ms": span[0], "to_ms": span[1], "difference_uv": uv, "p": p})
        effect = Effect(uv, p, count, counts="trial")
        found.append(group.judged(group.around(asked, rows[-1]), effect, doubt))
    least = Effect(p=min((p for _, p in clusters), default=1.0), n=count, counts="trial")
    section.findings += found or [group.judged(asked, least, doubt)]
    caption = f"Where {subjects.difference} is significant: cluster test over one subject's trials."
    group.cluster_table(section, slug_of("tep_trial_clusters", subjects.site), caption, rows, found)
    return found
