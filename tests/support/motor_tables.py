"""Tables of motor trials with known effects, for the arithmetic of the exploratory tests."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from benchmarks.findings.drawn_studies import mep_scatter, wander
from benchmarks.findings.frame import Run, Tally
from thetalock.analysis.motor.sections import courses, curves, pairs
from thetalock.analysis.motor.sections.cells import Cell, MotorMeasure
from thetalock.analysis.stats import course
from thetalock.analysis.stats.contrasts import Factor, Slope
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.stage import BEFORE
from thetalock.store.settings_files import load_protocol

SETTINGS = AnalysisSettings(shuffles=200, sign_flips=1000)
PROTOCOL = load_protocol("demo").value
AIMS_DEG = {"a": 180.0, "b": 0.0, "c": np.nan}
LEVELS = np.arange(90.0, 151.0, 10)
AFTER = ["after 0 min", "after 15 min", "after 30 min"]
HIT_SD_DEG, GROUP = 40.0, 10


@dataclass(frozen=True)
class Case:
    counts: tuple[int, int, int] = (40, 40, 40)
    scatter: float = 1.0  # of condition a, against the others
    drift: float = 0.0  # the SD of a slow wander of log size, besides a trend as large
    wait: float = 1.0  # condition a waits this much longer
    runs: bool = False
    subjects: int = 1
    differ: float = 0.0  # the SD between subjects of every effect


NULLS = {
    "plain": Case(),
    "few trials": Case((6, 6, 6)),
    "drift": Case(drift=0.35),
    "unequal counts and scatter": Case((15, 90, 40), scatter=1.5),
    "unequal intervals": Case(wait=1.5),
    "conditions in runs": Case((20, 20, 20), drift=0.1, runs=True),
    "subjects who differ": Case((15, 40, 25), drift=0.3, wait=1.3, subjects=GROUP, differ=0.2),
    "four subjects": Case((20, 20, 20), subjects=4, differ=0.2),
}


def series(rng, logs, case, *, step=0.0, depth=0.0, slope=0.0):
    """`step` is condition a's, `depth` the trough's over the peak's, `slope` for each doubling."""
    tables = []
    for subject in range(case.subjects):
        own_step, own_depth, own_slope = rng.normal([step, depth, slope], case.differ)
        names = np.repeat(list(AIMS_DEG), case.counts)
        names = np.r_[names[::2], names[1::2][::-1]] if case.runs else rng.permutation(names)
        count, is_a = len(names), names == "a"
        aims_deg = np.array([AIMS_DEG[name] for name in names])
        phases_deg = np.where(np.isnan(aims_deg), rng.uniform(0, 360, count), aims_deg)
        phases_deg += rng.normal(0, HIT_SD_DEG, count)
        waits_s = (2 + rng.gamma(2, 1.0, count)) * np.where(is_a, case.wait, 1)
        rests, doublings = rng.normal(0, 0.3, count), rng.normal(0, 0.6, count)
        doublings += wander(rng, count, 1.5 * case.drift)
        scatter = rng.choice(logs, count) * np.where(is_a, case.scatter, 1)
        values = rng.normal(7, 0.5) + scatter + wander(rng, count, case.drift) + 0.4 * rests
        values += 0.5 * np.log(waits_s) + own_step * is_a + own_slope * doublings
        values -= own_depth / 2 * np.cos(np.radians(phases_deg))
        columns = {"condition": names, "value": values, "phase_deg": phases_deg % 360}
        columns |= {"interval_s": waits_s, "rest_uv": 15 * np.exp(rests)}
        tables.append(labelled(columns | {"amplitude_uv": 2**doublings}, subject))
    return pd.concat(tables, ignore_index=True)


def labelled(columns, subject, arm=""):
    own = {"subject": f"s{subject}", "recording": "a", "visit": arm, "arm": arm}
    return pd.DataFrame({"step": 0, "stratum": 0.0} | own | columns)


def cell_of(rows):
    return Cell(rows, MotorMeasure("MEP"), {}, PROTOCOL, SETTINGS)


def contrast(rows, *names, controls=()):
    factor = Factor.of("condition", names)
    return cell_of(rows).estimated(factor.less(controls) if controls else factor).effect(SETTINGS)


def cosine(rows):
    return cell_of(rows).estimated(slope=Slope("phase_deg", is_phase=True)).effect(SETTINGS)


def power_slope(rows):
    rows = rows.assign(doublings=np.log2(rows["amplitude_uv"]))
    return cell_of(rows).estimated(slope=Slope("doublings")).effect(SETTINGS)


def change(rows, *arms):
    return courses.change(cell_of(rows), course.in_course(rows), arms).effect(SETTINGS)


def series_nulls(run: Run, tally: Tally, cases=NULLS) -> None:
    logs = mep_scatter(run.data)
    for name, case in cases.items():
        for rng in run.draws(name):
            rows = series(rng, logs, case)
            tests = {
                "Two conditions": contrast(rows, "a", "b"),
                "Several conditions": contrast(rows, *AIMS_DEG),
                "Cosine on phase": cosine(rows),
                "Slope on amplitude": power_slope(rows),
            }
            # A ratio is of plain means, so in its null those are what is equal.
            rows = series(rng, logs, replace(case, wait=1.0))
            excess = np.log(np.exp(case.scatter * logs).mean() / np.exp(logs).mean())
            rows.loc[rows["condition"] == "a", "value"] -= excess
            tests["Ratio of means"] = pairs.ratio(cell_of(rows), "a", "b")
            for test, tested in tests.items():
                if np.isfinite(tested.p):
                    tally.null(test, name, tested.p < SETTINGS.alpha)


def recovered(tally, test, planted, size, effects, within=10):
    for effect in effects:
        tally.power(test, planted, effect.p < SETTINGS.alpha)
    share = 100 * np.mean([effect.size for effect in effects]) / size
    tally.within(f"{test}, {planted}: mean size found", share, 100 - within, 100 + within)


def series_effects(run: Run, tally: Tally, count: int, within: int = 10) -> None:
    logs, size = mep_scatter(run.data), np.log(1.5)
    one = Case((100, 100, 100), drift=0.2, wait=1.3)
    group = Case(drift=0.2, wait=1.3, subjects=GROUP, differ=0.1)
    for who, case in (("one subject", one), (f"{GROUP} subjects", group)):

        def studies(case=case, who=who, **planted):
            return [
                series(rng, logs, case, **planted) for rng in run.draws(f"{who}{planted}", count)
            ]

        stepped = studies(step=size)
        found = {
            ("Two conditions", "×1.5", size): [contrast(rows, "a", "b") for rows in stepped],
            ("Several conditions", "×1.5", size): [contrast(rows, *AIMS_DEG) for rows in stepped],
            ("Cosine on phase", "×1.5", size): [cosine(rows) for rows in studies(depth=size)],
            ("Slope on amplitude", "×1.2", np.log(1.2)): [
                power_slope(rows) for rows in studies(slope=np.log(1.2))
            ],
        }
        inhibited = studies(replace(case, counts=(20, 20, 20), wait=1.0), step=np.log(0.4))
        found["Ratio of means", "×0.4", np.log(0.4)] = [
            pairs.ratio(cell_of(rows), "a", "b") for rows in inhibited
        ]
        for (test, words, planted), tests in found.items():
            # The range of several noisy means is wider than that of their true values.
            reach = 2.5 * within if test == "Several conditions" else within
            recovered(tally, test, f"{words} in {who}", planted, tests, reach)


def curve_study(rng, logs, subjects, shift):
    """Condition b's curve lies `shift` % of threshold lower."""
    tables = []
    for subject in range(subjects):
        kinds = np.array(list(itertools.product(LEVELS, (0, 1))))
        levels, is_b = np.concatenate([rng.permutation(kinds) for _ in range(8)]).T
        above = levels + is_b * rng.normal(shift, 2.0 * (subjects > 1)) - rng.normal(122, 5)
        # Scatter is largest on the slope, as in real curves.
        above += rng.normal(0, 4, len(levels))
        values = np.log(10 + 3000 / (1 + np.exp(-above / 5))) + 0.5 * rng.choice(logs, len(levels))
        values += wander(rng, len(levels), 0.2)
        columns = {"condition": np.where(is_b, "b", "a"), "value": values, "mep_uv": np.exp(values)}
        columns |= dict.fromkeys(["stratum", "intensity", "percent_of_threshold"], levels)
        tables.append(labelled(columns, subject))
    return pd.concat(tables, ignore_index=True)


def curve_tests(run: Run, tally: Tally, count: int, within: int = 10) -> None:
    logs = mep_scatter(run.data)

    def shift(rows):
        cell = cell_of(rows)
        return curves.shifts(cell, curves.fit_each(cell))[0].effect

    shifts = [shift(curve_study(rng, logs, 6, 5.0)) for rng in run.draws("shifted", count)]
    recovered(tally, "Shift of a curve", "5 % of threshold in 6 subjects", -5.0, shifts, within)


def visit(rng, logs, subject, arm, rise, *, drift=0.0, trend=0.0):
    """A trial resembles the one before it as in the real series, whose order is kept."""
    counts = [40, *rng.integers(15, 31, len(AFTER))]
    times = np.repeat([BEFORE, *AFTER], counts)
    values = np.roll(logs, rng.integers(len(logs)))[: len(times)] * rng.choice([-1, 1])
    values += rng.normal(7, 0.5) + rise * (times != BEFORE)
    values += wander(rng, len(times), drift) + trend * np.linspace(0, 1, len(times))
    return labelled({"time": times, "value": values}, subject, arm)


def course_study(rng, logs, rise, trend):
    """`trend` is what time alone does, in both arms."""

    def arm(name, subjects, own_rise, differ):
        tables = [
            visit(rng, logs, n, name, rng.normal(own_rise, differ), drift=0.2, trend=trend)
            for n in subjects
        ]
        return pd.concat(tables, ignore_index=True)

    treated, control = arm("x", range(GROUP), rise, 0.25), arm("y", range(2 * GROUP + 6), 0.0, 0.1)
    crossed = control["subject"].isin(treated["subject"])
    within, between = (
        pd.concat([treated, control[own]], ignore_index=True) for own in (crossed, ~crossed)
    )
    tests = {
        "Arms, within subjects": change(within, "x", "y"),
        "Arms, between subjects": change(between, "x", "y"),
    }
    if not trend:
        tests["After against before, group"] = change(treated, "x")
        alone = visit(rng, logs, 0, "x", rise, drift=0.05)
        tests["After against before, one visit"] = change(alone, "x")
    return tests


def course_tests(run: Run, tally: Tally, count: int, within: int = 10) -> None:
    logs, size = mep_scatter(run.data), np.log(1.5)
    for case, trend in (("subjects who differ", 0.0), ("a common drift", 0.4)):
        for rng in run.draws(f"course, {case}"):
            for test, tested in course_study(rng, logs, 0.0, trend).items():
                own = "the real order, slight drift" if "one visit" in test else case
                tally.null(test, own, tested.p < SETTINGS.alpha)
    studies = [course_study(rng, logs, size, 0.0) for rng in run.draws("risen", count)]
    for test in studies[0]:
        recovered(tally, test, "×1.5", size, [each[test] for each in studies], within)
