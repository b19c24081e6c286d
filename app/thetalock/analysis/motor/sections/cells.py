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
from thetalock.analysis.stats.classical import kruskal
from thetalock.analysis.stats.comparisons import LEAST_FOR_COVARIATES, allowing_for, is_grouped
from thetalock.analysis.stats.effects import INTERVALS, Effect
from thetalock.analysis.stats.fits import LEAST_TRIALS
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.channels import canonical
from thetalock.model.design.conditions import Condition
from thetalock.model.design.design import Design
from thetalock.model.stage import AFTER, INTERVENTION

Test = Callable[[pd.DataFrame], Effect]
PERCENT = "%"
MOST_CLIPPED_SHARE = 0.2  # of a condition's trials at one time, for a comparison
_AMPLITUDES = {"amplitude_uv": "rhythm", "second_amplitude_uv": "second rhythm"}
AMPLITUDE_KEYS = {*_AMPLITUDES, "amplitude_quantiles", "second_amplitude_quantiles"}  # of a state
AMPLITUDE_CAPTION = (
    "The main tests with and without allowing for the rhythms' amplitudes. The verdict rests on "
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
    main: bool = False
    doubt: "Callable[[Cell], str] | None" = None  # why a test on these trials gets no verdict

    def shown(self, values: Any) -> Any:
        """A difference of values, in the unit."""
        return 100 * np.expm1(np.minimum(values, 50)) if self.unit == PERCENT else values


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

    def kin(self, name: str) -> str:
        """Equal for conditions that differ in nothing but the phase they aim at."""
        condition = self.condition(name)
        return condition.model_dump_json(exclude={"phase_deg", "compare_with"}) if condition else ""

    def file(self, name: str) -> str:
        return slug(f"{name} {self.title}").replace("-", "_").lower()

    def of(self, *names: str) -> "Cell":
        return replace(self, rows=self.rows[self.rows["condition"].isin(names)])

    @property
    def amplitudes(self) -> dict[str, pd.Series]:
        """Each signal's log amplitude, where that is a confound and not what the conditions ask.

        Conditions that the protocol lacks may have been chosen by it.
        """
        known = [each for name in self.names if (each := self.condition(name))]
        if len(known) < len(self.names) or differ_in_amplitude(known):
            return {}
        measured = self.rows.reindex(columns=list(_AMPLITUDES)).astype(float)
        logs = np.log(measured.where(measured > 0))
        return {name: logs[key] for key, name in _AMPLITUDES.items() if logs[key].notna().any()}

    def at_one_amplitude(self, paired: Collection[str] = ()) -> pd.DataFrame:
        """Its rows, for a test that allows for `amplitudes`. Pairs get slopes of their own."""
        logs, is_pair = self.amplitudes, self.rows["condition"].isin(paired)
        if paired:
            logs |= {f"{n} in pairs": (own - own.mean()) * is_pair for n, own in logs.items()}
        return allowing_for(self.rows, logs)

    @property
    def clipped(self) -> int:
        """How many of its sizes are only lower bounds."""
        return int(self.rows["clipped"].sum()) if "clipped" in self.rows else 0

    def unless_clipped(self, effect: Effect) -> Effect:
        """Without figures, if they would be those of the amplifier's range."""
        groups = self.rows.groupby(["condition", "time", "arm"]) if self.clipped else None
        if groups is not None and groups["clipped"].mean().max() > MOST_CLIPPED_SHARE:
            return Effect(n=effect.n, counts=effect.counts)
        return effect

    def finding(self, what: str, effect: Effect, *, main: bool = False) -> Finding:
        """`what` has {} where the measure's name goes."""
        measure, effect = self.measure, self.unless_clipped(effect)
        if self.clipped:  # which shrinks a difference, so that none can be ruled out
            what += f", with {counted(self.clipped, 'clipped size')}"
            measure = replace(measure, bound=None)
        sizes = ("size", *INTERVALS)
        shown: dict[str, Any] = {key: float(measure.shown(getattr(effect, key))) for key in sizes}
        what, effect = what.replace("{}", measure.name, 1) + self.where, replace(effect, **shown)
        main = main and measure.main
        found = Finding(what, effect, measure.unit, measure.bound, self.settings.alpha, main)
        return replace(found, withheld=measure.doubt(self)) if measure.doubt else found


def differ_in_amplitude(conditions: Sequence[Condition]) -> bool:
    """Whether they wait for different amplitudes."""
    windows = {
        tuple(getattr(each.state, key, None) for key in sorted(AMPLITUDE_KEYS))
        for each in conditions
    }
    return len(windows) > 1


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
            replace(measure, main=measure.main and not time),
            {key: own[key].iloc[0] for key in keys},
            data.protocol,
            data.settings,
        )
        for (_, time, _), own in groups
    ]


def add_findings(section: Section, findings: Sequence[Finding]) -> None:
    """The study's own questions are one family of tests, and the section's others another."""
    for main in (True, False):
        family = [f for f in findings if f.main == main and (main or math.isfinite(f.effect.p))]
        section.findings += corrected(family)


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
    if not cell.measure.main:
        return
    rows = cell.rows[cell.rows["condition"].isin(names)]
    fewest = rows.groupby(["subject", "condition"]).size().unstack(fill_value=0).min(axis=1)
    if fewest.median() < _FEW_TRIALS:
        section.warnings.append(
            f"{cell.title}: A condition has only {counted(fewest.min(), 'trial')} in a subject. "
            f"A test takes {LEAST_TRIALS}, and a steady mean about 30."
        )
    if any(is_grouped(own) for _, own in rows.groupby("recording")):
        section.warnings.append(
            f"{cell.title}: Conditions came in runs, so a slow change of state can pass for a "
            "difference between them."
        )
    for rhythm, logs in cell.of(*names).amplitudes.items():
        own = (logs - logs.groupby(rows["recording"]).transform("mean")).dropna()
        groups = own.groupby(rows["condition"])
        means, p = groups.mean(), kruskal([each for _, each in groups])["p"]
        if p < cell.settings.alpha and (times := math.exp(np.ptp(means))) > _MATCHED_RATIO:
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
