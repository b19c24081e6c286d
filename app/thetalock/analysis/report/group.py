"""What the group analyses share: a value for each subject, and tests on their maps."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
from scipy import ndimage

from thetalock.analysis.cleaning.review import Item, Sheet
from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.report.findings import Section, counted
from thetalock.analysis.stats.tfce import can_reach, sign_flip_test
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.arrays import Floats, Mask
from thetalock.model.channels import canonical

R = TypeVar("R")


@dataclass(frozen=True, eq=False)
class Done(Generic[R]):
    data: Dataset
    site: str
    result: R


def by_site(done: Sequence[Done[R]]) -> dict[str, list[Done[R]]]:
    return {site: [d for d in done if d.site == site] for site in sorted({d.site for d in done})}


def by_subject(done: Sequence[Done[R]], value: Callable[[R], Floats | None]) -> dict[str, Floats]:
    """A subject's visits are averaged, so that nobody counts twice. None and NaN are left out."""
    found: dict[str, list[Floats]] = {}
    for each in done:
        if (values := value(each.result)) is not None and np.isfinite(values).all():
            found.setdefault(each.data.subject, []).append(values)
    return {subject: np.mean(found[subject], axis=0) for subject in sorted(found)}


def stacked(done: Sequence[Done[R]], value: Callable[[R], Floats | None]) -> Floats:
    return np.array(list(by_subject(done, value).values()))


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
    """Runs TFCE on maps, and lists the clusters that it finds."""

    settings: AnalysisSettings
    clusters: list[dict[str, Any]] = field(default_factory=list)
    tested: int = 0

    def significant(self, maps: Floats, site: str, measure: str, **axes: Floats) -> Mask:
        """`axes` names each axis of a map by its unit, as `hz` or `ms`."""
        settings, found = self.settings, np.zeros(maps.shape[1:], bool)
        if not can_reach(len(maps), settings.alpha):
            return found
        self.tested += 1
        test = sign_flip_test(maps, settings.sign_flips, np.random.default_rng(settings.seed))
        for sign, word in ((1, "positive"), (-1, "negative")):
            inside = (test.p < settings.alpha) & (sign * test.t > 0)
            labels, count = ndimage.label(inside)
            found |= inside
            for label in range(1, count + 1):
                cells = np.nonzero(labels == label)
                peak = np.abs(test.t[cells]).argmax()
                row: dict[str, Any] = {"site": site, "measure": measure, "sign": word}
                for (unit, axis), at in zip(axes.items(), cells, strict=True):
                    ends = {"from": at.min(), "to": at.max(), "peak": at[peak]}
                    row |= {f"{end}_{unit}": axis[index] for end, index in ends.items()}
                self.clusters.append(
                    row | {"peak_t": test.t[cells][peak], "p": test.p[cells].min()}
                )
        return found

    def legend(self, subjects: int) -> str:
        """For a caption. Without a test, a bare figure must not read as a null result."""
        if can_reach(subjects, self.settings.alpha):
            return "Black marks significant clusters."
        return "There are too few subjects to test it."

    def report(self, section: Section, name: str) -> None:
        settings = self.settings
        if not self.tested:
            least = next(n for n in range(2, 2000) if can_reach(n, settings.alpha))
            section.summary.append(f"Group permutation tests take at least {least} subjects.")
            return
        section.summary.append(
            f"Group permutation tests on {counted(self.tested, 'map')} found "
            f"{counted(len(self.clusters), 'cluster')}."
        )
        section.table(
            name,
            f"Clusters at p < {settings.alpha:g}: t against zero, TFCE, up to "
            f"{settings.sign_flips:,} sign flips, two-tailed, corrected within each map.",
            self.clusters,
        )


def _by_cause(items: Sequence[Item]) -> str:
    counts = Counter(item.proposed or "reviewed" for item in items)
    return ", ".join(f"{count} {cause}" for cause, count in counts.items())


def report_cleaning(section: Section, name: str, sheets: Sequence[Sheet]) -> None:
    rows = []
    for sheet in sheets:
        epochs = sum(item.kind == "epoch" for item in sheet.items)
        rows.append(
            {
                "recording": sheet.title,
                "epochs": epochs,
                "epochs_kept": epochs - len(sheet.removed("epoch")),
                "epochs_dropped": _by_cause(sheet.removed("epoch")),
                "channels_interpolated": ", ".join(i.key for i in sheet.removed("channel")),
                "components_removed": _by_cause(sheet.removed("component")),
                "changed_by_review": sum(i.removed != bool(i.proposed) for i in sheet.items),
            }
        )
        section.warnings += [f"{sheet.title}: {warning}" for warning in sheet.warnings]
        if sheet.unmatched:
            section.warnings.append(
                f"{sheet.title}: {counted(sheet.unmatched, 'review decision')} no longer "
                "matched anything, since the components have changed. Review it again."
            )
    table = section.table(name, "What cleaning removed.", rows)
    section.summary.append(
        f"Cleaning kept {table['epochs_kept'].sum():,} of {table['epochs'].sum():,} epochs."
    )
