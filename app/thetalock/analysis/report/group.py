"""What the group analyses share: a value for each subject, and tests on their maps."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
from scipy import ndimage

from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.report.findings import Finding, Section, at_site, corrected, span_text
from thetalock.analysis.stats.effects import Effect
from thetalock.analysis.stats.shuffles import Values
from thetalock.analysis.stats.tfce import can_reach, sign_flip_test
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.arrays import Floats, Mask
from thetalock.model.channels import canonical

R = TypeVar("R")
Doubt = Callable[[Finding], str]  # why a finding gets no verdict, or nothing


@dataclass(frozen=True, eq=False)
class Done(Generic[R]):
    data: Dataset
    site: str
    result: R


def by_site(done: Sequence[Done[R]]) -> dict[str, list[Done[R]]]:
    return {site: [d for d in done if d.site == site] for site in sorted({d.site for d in done})}


def by_subject(
    done: Sequence[Done[R]],
    value: Callable[[R], Values | None],
    trials: Callable[[R], int],
    *,
    is_z: bool = False,
) -> dict[str, Floats]:
    """A subject's visits are joined, so that nobody counts twice. None and NaN are left out.

    Each weighs by its trials. Scores of z are joined by Stouffer's rule, and so keep an SD of 1.
    """
    found: dict[str, list[tuple[Values, int]]] = {}
    for each in done:
        if (values := value(each.result)) is not None and np.isfinite(values).all():
            found.setdefault(each.data.subject, []).append((values, trials(each.result)))

    def joined(visits: list[tuple[Values, int]]) -> Floats:
        total, power = sum(count for _, count in visits), 0.5 if is_z else 1.0
        return np.asarray(sum(values * (count / total) ** power for values, count in visits))

    return {subject: joined(found[subject]) for subject in sorted(found)}


def stack(by_name: dict[str, Floats]) -> Floats:
    return np.array(list(by_name.values()), np.float64)


def paired(levels: Sequence[dict[str, Floats]]) -> Floats:
    """Subjects × levels × values, of those who have every level, such as a site or a condition."""
    subjects = sorted(set.intersection(*map(set, levels)))
    return np.array([[level[subject] for level in levels] for subject in subjects])


def in_order_of(listed: Iterable[str], found: Collection[str]) -> list[str]:
    """Names that are not listed come last."""
    return [name for name in dict.fromkeys([*listed, *sorted(found)]) if name in found]


def common_channels(caps: Sequence[Sequence[str]]) -> list[str]:
    others = [set(map(canonical, cap)) for cap in caps]
    return [name for name in caps[0] if all(canonical(name) in other for other in others)]


def rows_of(cap: Sequence[str], names: Sequence[str]) -> list[int]:
    keys = list(map(canonical, cap))
    return [keys.index(canonical(name)) for name in names]


def tidy(values: Floats, name: str, **axes: Sequence[Any] | Floats) -> pd.DataFrame:
    """A row for each cell, with a column for each axis."""
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return pd.DataFrame({name: values.ravel()}, index).reset_index()


@dataclass
class MapTests:
    """Runs TFCE on maps. It lists the clusters that it finds, and gives a finding for each map."""

    settings: AnalysisSettings
    clusters: list[dict[str, Any]] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    tested: int = 0
    of_clusters: list[Finding] = field(default_factory=list)  # one for each of `clusters`

    def significant(
        self,
        maps: Floats,
        site: str,
        measure: str,
        asked: Finding,
        *,
        above_only: bool = False,
        doubt: Doubt = lambda _: "",
        **axes: Floats,
    ) -> list[Mask]:
        """Each cluster's cells. `axes` names each axis of a map by its unit, as `hz` or `ms`.

        `asked` has the words and the unit for the findings. With `above_only`, a value below
        zero has no meaning, and is not looked for. `doubt` judges each cluster by itself.
        """
        settings, found = self.settings, list[Mask]()
        asked = replace(asked, what=asked.what + at_site(site), alpha=settings.alpha)
        if not can_reach(len(maps), settings.alpha):
            return found
        self.tested += 1
        test = sign_flip_test(maps, settings.sign_flips, np.random.default_rng(settings.seed))
        for sign, word in ((1, "positive"), (-1, "negative"))[: 2 - above_only]:
            labels, count = ndimage.label((test.p < settings.alpha) & (sign * test.t > 0))
            masks, rows = [labels == label for label in range(1, count + 1)], []
            for cells in map(np.nonzero, masks):
                peak = np.abs(test.t[cells]).argmax()
                row: dict[str, Any] = {"site": site, "measure": measure, "sign": word}
                for (unit, axis), at in zip(axes.items(), cells, strict=True):
                    ends = {"from": at.min(), "to": at.max(), "peak": at[peak]}
                    row |= {f"{end}_{unit}": axis[index] for end, index in ends.items()}
                rows.append(row | {"peak_t": test.t[cells][peak], "p": test.p[cells].min()})
            own = [
                judged(
                    around(asked, row),
                    Effect(float(maps[:, at].mean()), row["p"], len(maps)),
                    doubt,
                )
                for at, row in zip(masks, rows, strict=True)
            ]
            if masks:  # the largest that stands; the table has the others
                masses = [np.abs(test.t[mask]).sum() for mask in masks]
                best = max(range(count), key=lambda n: (not own[n].withheld, masses[n]))
                self.findings.append(own[best])
            self.clusters += rows
            self.of_clusters += own
            found += masks
        if not found:
            least_p = float(test.p[test.t > 0].min(initial=1.0) if above_only else test.p.min())
            self.findings.append(judged(asked, Effect(p=least_p, n=len(maps)), doubt))
        return found

    def legend(self, subjects: int) -> str:
        """For a caption. Without a test, a bare figure must not read as a null result."""
        if can_reach(subjects, self.settings.alpha):
            return "Black marks significant clusters; their edges are not exact."
        return "There are too few subjects to test it."

    def report(self, section: Section, name: str) -> None:
        settings = self.settings
        section.findings += self.findings
        if not self.tested:
            least = next(n for n in range(2, 2000) if can_reach(n, settings.alpha))
            section.summary.append(f"Group permutation tests take at least {least} subjects.")
            return
        cluster_table(
            section,
            name,
            f"Clusters at p < {settings.alpha:g}: t against zero, TFCE, up to "
            f"{settings.sign_flips:,} sign flips, two-tailed, corrected within each map. "
            "A cluster is picked for its size, so its mean overstates the effect.",
            self.clusters,
            self.of_clusters,
        )

    @property
    def methods(self) -> str:
        return (
            f"Group maps were tested against zero with up to {self.settings.sign_flips:,} sign "
            f"flips and threshold-free cluster enhancement, two-tailed at {self.settings.alpha:g} "
            "for each map."
        )


def answering(question: str, family: Sequence[Finding]) -> list[Finding]:
    """Under one heading, and corrected together."""
    return [replace(finding, question=question) for finding in corrected(family)]


def judged(asked: Finding, effect: Effect, doubt: Doubt) -> Finding:
    finding = replace(asked, effect=effect)
    return replace(finding, withheld=finding.withheld or doubt(finding))


def around(asked: Finding, row: dict[str, Any]) -> Finding:
    """The question, narrowed to the cluster that `row` describes."""
    span_ms = (row["from_ms"], row["to_ms"]) if "from_ms" in row else None
    return replace(asked, what=f"{asked.what}, around {cluster_words(row)}", span_ms=span_ms)


def cluster_table(
    section: Section,
    name: str,
    caption: str,
    rows: list[dict[str, Any]],
    clusters: Sequence[Finding],
) -> None:
    if why := withheld_reasons(clusters):
        caption += f" Those marked as withheld get no verdict: {why}."
        rows = [row | {"withheld": of.withheld} for row, of in zip(rows, clusters, strict=True)]
    section.table(name, caption, rows)


def withheld_reasons(findings: Iterable[Finding]) -> str:
    return "; or ".join(dict.fromkeys(each.withheld for each in findings if each.withheld))


def cluster_words(row: dict[str, Any]) -> str:
    units = (unit for unit in ("Hz", "ms") if f"from_{unit.lower()}" in row)
    ends = {u: tuple(round(row[f"{e}_{u.lower()}"], 1) for e in ("from", "to")) for u in units}
    return " and ".join(span_text(bounds, unit) for unit, bounds in ends.items())


def any_of(masks: Sequence[Mask], shape: tuple[int, ...]) -> Mask:
    return np.asarray(np.reshape(masks, (-1, *shape)).any(axis=0))
