"""Working memory by condition, by stimulation and by phase: a table of tests for each question.

All take the trials of `scores.scored`, and compare within subject, visit, task and block.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from thetalock.analysis.memory.scores import ACCURACY, ALL_TASKS, BEHAVIOUR, MemoryMeasure
from thetalock.analysis.stats import classical
from thetalock.analysis.stats.cells import CellMeans
from thetalock.analysis.stats.contrasts import Factor
from thetalock.analysis.stats.effects import INTERVALS, Effect
from thetalock.dsp.circular import wrap_deg
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.arrays import Floats

PHASE_BINS = ("peak", "falling", "trough", "rising")
RANDOM, ACTIVE, SHAM, BOTH = "random", "active", "sham", "active minus sham"
FOUR_CONDITIONS = ("active_aimed", "active_random", "sham_aimed", "sham_random")
INTERACTION = (1, -1, -1, 1)  # of those four
LEAST_UNSTIMULATED = 5  # a subject's mean of fewer answers is too skewed for a t test
_DEFAULTS = AnalysisSettings()
_READ_FIRST = ("difference", "ci_low", "ci_high", "p", "p_holm")
Row = dict[str, Any]


def interaction(
    trials: pd.DataFrame,
    settings: AnalysisSettings = _DEFAULTS,
    measures: Sequence[MemoryMeasure] = BEHAVIOUR,
) -> pd.DataFrame:
    """(Aimed − random) in active trials, minus the same in sham ones."""
    return table_of(
        names | _row(compared, measure, FOUR_CONDITIONS) | _tested(compared, INTERACTION, settings)
        for names, measure, compared in four_conditions(trials, measures)
    )


def four_conditions(
    trials: pd.DataFrame, measures: Sequence[MemoryMeasure]
) -> Iterator[tuple[Row, MemoryMeasure, CellMeans]]:
    """For each site, task, aimed timing and measure that has them all."""
    for names, part in _parts(trials[trials["stimulated"]], "site", "task"):
        kind = codes(part["stimulation"], (ACTIVE, SHAM))
        for timing, aim in _aims(part):
            group = np.where((kind >= 0) & (aim >= 0), 2 * kind + aim, -1)
            for measure in _fitting(measures, names) if {0, 1, 2, 3} <= set(group) else ():
                yield names | {"timing": timing}, measure, measure.means(part, group, 4)


def aimed_against_random(
    trials: pd.DataFrame,
    settings: AnalysisSettings = _DEFAULTS,
    measures: Sequence[MemoryMeasure] = BEHAVIOUR,
) -> pd.DataFrame:
    return table_of(
        names | {"timing": timing} | _two(part, aim, ("aimed", RANDOM), measure, settings)
        for names, part in _parts(trials[trials["stimulated"]], "site", "stimulation", "task")
        for timing, aim in _aims(part)
        for measure in _fitting(measures, names)
    )


def between_conditions(
    trials: pd.DataFrame,
    settings: AnalysisSettings = _DEFAULTS,
    measures: Sequence[MemoryMeasure] = BEHAVIOUR,
) -> pd.DataFrame:
    """Each pair, for a design without a random-phase control."""
    return table_of(
        names
        | {"condition": pair[0], "against": pair[1]}
        | _two(part, codes(part["condition"], pair), ("first", "second"), measure, settings)
        for names, part in _parts(trials[trials["stimulated"]], "site", "task")
        for pair in combinations(sorted(set(part["condition"])), 2)
        for measure in _fitting(measures, names)
    )


def stimulated_against_not(
    trials: pd.DataFrame, settings: AnalysisSettings = _DEFAULTS
) -> pd.DataFrame:
    sides = ("stimulated", "unstimulated")
    return table_of(
        names | _two(part, ~part["stimulated"], sides, measure, settings, LEAST_UNSTIMULATED)
        for names, part in _parts(trials, "site", "task")
        if part["stimulated"].nunique() > 1
        for measure in BEHAVIOUR
    )


def resorted(trials: pd.DataFrame) -> pd.DataFrame:
    """Random trials that fell within 45° of an aimed condition's target count as aimed."""
    timing, random = trials["timing"].copy(), trials["timing"] == RANDOM
    for name, target_deg in trials[~random].groupby("timing")["target_deg"].first().items():
        if "," not in name:  # a brain state besides the phase cannot be met afterwards
            timing[random & (np.abs(wrap_deg(trials["own_phase_deg"] - target_deg)) < 45)] = name
    return trials.assign(timing=timing)


def high_snr(trials: pd.DataFrame, least_db: float | None) -> pd.DataFrame:
    """The subjects at or above this SNR; or, without one, above their site's median."""
    snr_db = trials.groupby(["site", "subject"])["snr_db"].mean()
    high = snr_db > snr_db.groupby("site").transform("median")
    high = high if least_db is None else snr_db >= least_db
    return trials[trials.join(high.rename("high"), ["site", "subject"])["high"]]


def by_phase(
    phases: pd.DataFrame, settings: AnalysisSettings = _DEFAULTS
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each subject's accuracy in each bin; and the tests across the bins."""
    bins, rows = [], []
    for names, part in _parts(phases, "signal", "site", "stimulation", "task"):
        group = classical.phase_bin(part["phase_deg"], 4)
        compared = ACCURACY.means(part, group, 4)
        bins += [names | row for row in _bin_rows(part, group, compared)]
        alone = compared.alone
        published = compared.rank_test()[0] if alone else classical.kruskal([*compared.values.T])
        row = _row(compared, ACCURACY, PHASE_BINS) | {"h": published["h"], "df": published["df"]}
        tested = _across_bins(compared, Factor.of("group", range(4)), np.eye(4), settings)
        rows.append(names | row | {"p_kruskal": published["p"]} | tested)
    return pd.DataFrame(bins), table_of(rows)


def stimulation_by_phase(
    phases: pd.DataFrame, settings: AnalysisSettings = _DEFAULTS
) -> pd.DataFrame:
    """Whether active minus sham differs between the bins."""
    rows, differences = [], np.vstack([np.eye(4), -np.eye(4)])
    factor = Factor.of("group", range(4)).less(range(4, 8))
    for names, part in _parts(phases, "signal", "site", "task"):
        kind = codes(part["stimulation"], (ACTIVE, SHAM))
        if {0, 1} <= set(kind):
            group = np.where(kind >= 0, 4 * kind + classical.phase_bin(part["phase_deg"], 4), -1)
            compared = ACCURACY.means(part, group, 8)
            row = {"measure": ACCURACY.name, "unit": compared.unit, "n": compared.n}
            row |= dict(zip(PHASE_BINS, compared.group_means @ differences, strict=True))
            row |= _across_bins(compared, factor, differences, settings)
            rows.append(names | {"stimulation": BOTH} | row)
    return table_of(rows)


def effect_of(row: Row) -> Effect:
    ends = {end: row[end] for end in INTERVALS}
    return Effect(row["difference"], row["p"], row["n"], **ends, counts=row["unit"])


def codes(values: pd.Series, names: Sequence[str]) -> np.ndarray[Any, Any]:
    """Each value's place among the names, or −1."""
    return np.asarray(pd.Index(names).get_indexer(values))


def _parts(trials: pd.DataFrame, *keys: str) -> Iterator[tuple[Row, pd.DataFrame]]:
    for values, part in trials.groupby(list(keys)):
        yield dict(zip(keys, values, strict=True)), part


def _aims(part: pd.DataFrame) -> Iterator[tuple[str, np.ndarray[Any, Any]]]:
    """Each aimed timing, with 0 for its trials and 1 for those of its random control."""
    timings = set(part["timing"].unique())
    for timing in sorted(name for name in timings if not name.startswith(RANDOM)):
        _, comma, state = timing.partition(",")
        if control := next((c for c in (RANDOM + comma + state, RANDOM) if c in timings), ""):
            yield timing, codes(part["timing"], (timing, control))


def _fitting(measures: Sequence[MemoryMeasure], names: Row) -> list[MemoryMeasure]:
    """Hits of different tasks make no d-prime."""
    return [m for m in measures if not (m.of_z and names["task"] == ALL_TASKS)]


def _two(
    part: pd.DataFrame,
    group: ArrayLike,
    names: tuple[str, str],
    measure: MemoryMeasure,
    settings: AnalysisSettings,
    least_trials: int = 1,
) -> Row:
    compared = measure.means(part, group, 2, least_trials)
    row = _row(compared, measure, names)
    row |= {} if measure.of_z else _mann_whitney(compared)
    return row | _tested(compared, (1, -1), settings)


def _mann_whitney(compared: CellMeans) -> Row:
    if not compared.alone:
        return classical.mann_whitney(*compared.values.T)
    rows = compared.rows
    if rows["stratum"].nunique() < 2:
        return classical.mann_whitney(*(rows.loc[rows["group"] == n, "value"] for n in (0, 1)))
    test, ranks = compared.rank_test()
    biserial, pairs = 2 * (ranks[0] - ranks[1]), compared.counts.sum(axis=0).prod()
    return {"u": pairs * (1 + biserial) / 2, "rank_biserial": biserial, "p_u": test["p"]}


def _row(compared: CellMeans, measure: MemoryMeasure, names: Sequence[str]) -> Row:
    described: Row = {"measure": measure.name, "unit": compared.unit, "n": compared.n}
    return described | dict(zip(names, compared.group_means, strict=True))


def _tested(compared: CellMeans, weights: ArrayLike, settings: AnalysisSettings) -> Row:
    effect = compared.test(compared.factor(weights), settings)
    student = classical.paired(compared.values @ np.asarray(weights))  # NaN for one subject
    return sized(effect) | {"t": student["t"], "dz": student["dz"], "p": effect.p}


def _bin_rows(
    part: pd.DataFrame, group: np.ndarray[Any, Any], compared: CellMeans
) -> Iterator[Row]:
    """A subject without a block that fills all four bins has plain means, and is not tested."""
    who, right = part["who"].to_numpy(), part[ACCURACY.name].to_numpy()
    for number, first in zip(*np.unique(who, return_index=True), strict=True):
        for place, name in enumerate(PHASE_BINS):
            if count := (rows := (who == number) & (group == place)).sum():
                tested = compared.has[number]
                mean = compared.means[number, place] if tested else right[rows].mean()
                count = compared.counts[number, place] if tested else count
                subject = part["subject"].iloc[first]
                yield {"subject": subject, "bin": name, ACCURACY.name: mean, "trials": int(count)}


def _across_bins(
    compared: CellMeans, factor: Factor, levels: Floats, settings: AnalysisSettings
) -> Row:
    effect = compared.test(factor, settings)
    return sized(effect) | compared.anova(levels) | {"p": effect.p}


def sized(effect: Effect) -> Row:
    return {"difference": effect.size} | {end: getattr(effect, end) for end in INTERVALS}


def table_of(rows: Iterable[Row]) -> pd.DataFrame:
    tests = pd.DataFrame(list(rows))
    if tests.empty:
        return tests
    tests["p_holm"] = classical.holm(tests["p"])
    first = [*tests.columns[: tests.columns.get_loc("unit")], *_READ_FIRST]
    return tests[[*first, *tests.columns.drop(first)]]
