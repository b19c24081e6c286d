"""The sets of trials within which conditions are compared, and the findings made of them."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.motor.measures import motor_settings
from thetalock.analysis.report.files import slug
from thetalock.analysis.report.findings import Finding, Section, corrected, counted, number_text
from thetalock.analysis.report.group import in_order_of
from thetalock.analysis.report.verdicts import in_unit, is_too_clipped, judged
from thetalock.analysis.stats.classical import kruskal
from thetalock.analysis.stats.contrasts import Contrast, Factor, Slope
from thetalock.analysis.stats.effects import Effect
from thetalock.analysis.stats.regression import LEAST_FOR_COVARIATES, is_grouped
from thetalock.analysis.stats.trials import Subjects, estimated
from thetalock.analysis.stats.values import predictor, with_covariates
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.channels import canonical
from thetalock.model.design import kinship
from thetalock.model.design.conditions import Condition
from thetalock.model.design.design import Design
from thetalock.model.design.question import AMPLITUDE, PERCENT
from thetalock.model.stage import AFTER, INTERVENTION

_AMPLITUDES = {AMPLITUDE: "rhythm", "second-amplitude": "second rhythm"}
AMPLITUDE_CAPTION = (
    "The first tests with and without allowing for the rhythms' amplitudes. The verdict rests on "
    "the first. p is not corrected."
)
AMPLITUDE_METHODS = (
    " Unless the conditions waited for different amplitudes, each signal's log amplitude before "
    f"the stimulus was a covariate, from {LEAST_FOR_COVARIATES} trials on."
)
_MATCHED_RATIO, _FEW_TRIALS = 1.1, 15


@dataclass(frozen=True)
class MotorMeasure:
    name: str  # as in "MEP size in APB"
    unit: str = PERCENT  # its values are then natural logs
    bound: float | None = None
    is_target: bool = False  # the report draws it, and checks its conditions
    doubt: "Callable[[Cell], str] | None" = None  # why a test on these trials gets no verdict

    def shown(self, values: Any) -> Any:
        return in_unit(values, self.unit)


@dataclass(frozen=True, eq=False)
class Cell:
    """One measure in one series, at one time and in one arm."""

    rows: pd.DataFrame
    measure: MotorMeasure
    tags: dict[str, str]  # what tells it from the study's other cells
    protocol: Design
    settings: AnalysisSettings

    @property
    def where(self) -> str:
        words = ", ".join(f"arm {v}" if k == "arm" else v for k, v in self.tags.items() if v)
        return f" ({words})" if words else ""

    @property
    def title(self) -> str:
        return self.measure.name + self.where

    @property
    def key(self) -> dict[str, str]:
        """A table's first columns."""
        return {"measure": self.measure.name, **self.tags}

    @property
    def is_curve(self) -> bool:
        return bool((self.rows["stage"] == "input-output").any())

    @property
    def is_group(self) -> bool:
        return bool(self.rows["subject"].nunique() > 1)

    @property
    def names(self) -> list[str]:
        """Its conditions, in the protocol's order."""
        return in_order_of(self.protocol.conditions, self.rows["condition"].unique())

    def condition(self, name: str) -> Condition | None:
        return self.protocol.conditions.get(name)

    def file(self, name: str) -> str:
        return slug(f"{name} {self.title}").replace("-", "_").lower()

    def of(self, *names: str) -> "Cell":
        return replace(self, rows=self.rows[self.rows["condition"].isin(names)])

    @property
    def amplitudes(self) -> list[str]:
        """The signals whose amplitude is known, and a confound and not what the conditions ask."""
        if kinship.choose_amplitude(self.protocol, self.names):
            return []
        return [name for name in _AMPLITUDES if predictor(self.rows, name).notna().any()]

    def estimated(
        self,
        *factors: Factor,
        slope: Slope | None = None,
        also: Sequence[str] = (),
        paired: Collection[str] = (),
    ) -> Subjects:
        """It allows for drift, the interval, the level of rest, and what `also` names."""
        rows, covariates = with_covariates(self.rows, ["interval", "rest", *also], paired)
        return estimated(rows, Contrast(factors, slope, covariates, True), self.settings, each=True)

    def tests(self, factor: Factor, paired: Collection[str] = ()) -> Iterator[Effect]:
        """Allowing for the amplitudes; and then without them, if there are any."""
        yield self.estimated(factor, also=self.amplitudes, paired=paired).effect(self.settings)
        if self.amplitudes:
            yield self.estimated(factor).effect(self.settings)

    @property
    def clipped(self) -> int:
        """How many of its sizes are only lower bounds."""
        return int(self.rows["clipped"].sum()) if "clipped" in self.rows else 0

    def unless_clipped(self, effect: Effect) -> Effect:
        """Without figures, if they would be those of the amplifier's range."""
        return Effect(n=effect.n, counts=effect.counts) if is_too_clipped(self.rows) else effect

    def finding(self, what: str, effect: Effect) -> Finding:
        """`what` has {} where the measure's name goes."""
        measure, what = self.measure, what.replace("{}", self.measure.name, 1) + self.where
        found = Finding(what, effect, measure.unit, measure.bound, self.settings.alpha)
        return judged(found, self.rows, measure.doubt(self) if measure.doubt else "")


def counted_meps(meps: pd.DataFrame, data: Dataset) -> Iterator[tuple[MotorMeasure, pd.DataFrame]]:
    """For each muscle, the trials that count, with the log of their size as `value`."""
    rows = meps[meps["used"] & ~meps["rejected"] & (meps["mep_uv"] > 0)]
    rows = rows[rows["read_outs"].str.contains("mep") & (rows["time"] != INTERVENTION)]
    levels = rows["percent_of_threshold"].fillna(rows["tms_percent"])
    level = levels.where(rows["stage"] == "input-output")
    rows = rows.assign(clipped=rows["clipped"].eq(True))
    rows = rows.assign(value=np.log(rows["mep_uv"]), level=level, stratum=level.fillna(0.0))
    bound = data.settings.motor.bound_percent
    for place, muscle in enumerate(motor_settings(data).muscles):
        if len(own := rows[rows["muscle"].map(canonical) == canonical(muscle)]):
            yield MotorMeasure(f"{muscle} MEP size", PERCENT, bound, not place), own


def cells_of(measure: MotorMeasure, rows: pd.DataFrame, data: Dataset) -> list[Cell]:
    """Arms are pooled only while they cannot differ. Times around an intervention ask nothing."""
    arms = data.protocol.arms.values()
    at_once = any(arm.band_hz for arm in arms) or not rows["time"].any()
    rows = rows.assign(arm=rows["arm"].where(rows["time"].str.startswith(AFTER) | at_once, ""))
    keys = [key for key in ("series", "time", "arm") if rows[key].nunique() > 1]
    groups = rows.sort_values("step", kind="stable").groupby(["series", "time", "arm"], sort=False)
    return [
        Cell(
            own.sort_index(),
            replace(measure, is_target=measure.is_target and not time),
            {key: own[key].iloc[0] for key in keys},
            data.protocol,
            data.settings,
        )
        for (_, time, _), own in groups
    ]


def add_findings(section: Section, findings: Sequence[Finding]) -> None:
    section.findings += corrected([each for each in findings if math.isfinite(each.effect.p)])


def each_subject(cell: Cell, test: str, effect: Effect) -> list[dict[str, Any]]:
    """Rows for a group's table of single subjects."""
    return [
        {**cell.key, "test": test, "subject": subject, "trials": own.n}
        | {"size": float(cell.measure.shown(own.size)), "unit": cell.measure.unit, "p": own.p}
        for subject, own in cell.unless_clipped(effect).each.items()
        if len(effect.each) > 1
    ]


def with_and_without(cell: Cell, test: str, held: Effect, plain: Effect) -> list[dict[str, Any]]:
    """Rows for the table of what allowing for amplitude does to a test."""
    shown = {"allowed for": cell.finding("", held), "ignored": cell.finding("", plain)}
    return [
        {**cell.key, "test": test, "amplitude": how, "size": own.effect.size, "unit": own.unit}
        | {"ci_low": own.effect.ci_low, "ci_high": own.effect.ci_high, "p": own.effect.p}
        for how, own in shown.items()
    ]


def subject_means(rows: pd.DataFrame, by: str, order: Sequence[Any]) -> pd.DataFrame:
    """Subjects × `order`, of `value`. Strata weigh alike."""
    means = rows.groupby(["subject", by, "stratum"])["value"].mean()
    return means.groupby(["subject", by]).mean().unstack().reindex(columns=list(order))


def check_conditions(section: Section, cell: Cell, names: list[str]) -> None:
    """Says how far their counts, order, amplitudes and intervals allow a comparison."""
    if not cell.measure.is_target:
        return
    rows = cell.rows[cell.rows["condition"].isin(names)]
    fewest = rows.groupby(["subject", "condition"]).size().unstack(fill_value=0).min(axis=1)
    if fewest.median() < _FEW_TRIALS:
        section.warnings.append(
            f"{cell.title}: A condition has only {counted(fewest.min(), 'trial')} in a subject. "
            f"About 30 give a steady mean, and under {Contrast.least_trials} nothing is tested."
        )
    if any(is_grouped(own["condition"]) for _, own in rows.groupby("recording")):
        section.warnings.append(
            f"{cell.title}: Conditions came in runs, so a slow change of state can pass for a "
            "difference between them."
        )
    for name in cell.of(*names).amplitudes:
        rhythm, logs = _AMPLITUDES[name], predictor(rows, name)
        own = (logs - logs.groupby(rows["recording"]).transform("mean")).dropna()
        groups = own.groupby(rows["condition"])
        means, p = groups.mean(), kruskal([each for _, each in groups])["p"]
        if p < cell.settings.alpha and (times := 2 ** np.ptp(means)) > _MATCHED_RATIO:
            section.warnings.append(
                f"{cell.title}: The {rhythm} was {times:.2f} times as strong in {means.idxmax()} "
                f"as in {means.idxmin()}, and MEPs follow its amplitude. The tests allow for "
                "that as far as it was measured."
            )
    if "interval_s" not in rows or (waits := rows.dropna(subset="interval_s")).empty:
        return
    medians_s = waits.groupby("condition")["interval_s"].median()
    own = waits["interval_s"] / waits.groupby("recording")["interval_s"].transform("median")
    p = kruskal([each for _, each in own.groupby(waits["condition"])])["p"]
    span = f"{number_text(medians_s.min())} to {number_text(medians_s.max())} s"
    section.summary.append(f"The conditions' median intervals{cell.where} were {span}.")
    if p < cell.settings.alpha and medians_s.max() > _MATCHED_RATIO * medians_s.min():
        section.warnings.append(
            f"{cell.title}: The intervals before the stimuli differ by condition ({span}), and a "
            "longer wait gives a larger MEP. A test can allow for that only in part."
        )
