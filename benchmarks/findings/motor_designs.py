"""Whether the shipped motor designs get the right answer to their own question.

Tables of trials follow each design's conditions, and are asked its own questions.
"""

from contextlib import ExitStack
from functools import cache
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.findings import motor
from benchmarks.findings.frame import Run, Tally
from thetalock.analysis.motor.sections import conditions, courses, curves, pairs, phase_power
from thetalock.analysis.motor.sections.cells import MotorMeasure, cells_of
from thetalock.analysis.phosphene.across_subjects import SiteAcrossSubjects
from thetalock.analysis.questions.asking import answer
from thetalock.analysis.report.findings import FOUND, Outcome, corrected
from thetalock.analysis.report.group import Done
from thetalock.store.settings_files import load_protocol

MEASURE = MotorMeasure("MEP size", is_target=True)
AMPLITUDE_SD = 0.45  # of its log
BY_AMPLITUDE = np.log(1.5) / (2.8 * AMPLITUDE_SD)  # ×1.5 from the weakest fifth to the strongest
UNUSED = dict.fromkeys(["latency_ms", "lead_ms", "minutes", "after_min"], np.nan)


@cache
def design(name):
    return SimpleNamespace(protocol=load_protocol(name).value, settings=motor.SETTINGS)


def findings(section, name, rows):
    """No figure is drawn."""
    rows = rows.assign(mep_uv=np.exp(rows["value"]), series="", in_order=True, **UNUSED)
    rows = rows.assign(
        **{k: v for k, v in {"time": "", "stage": "series"}.items() if k not in rows}
    )
    with ExitStack() as patches:
        for module in (conditions, courses, curves, pairs, phase_power):
            patches.enter_context(mock.patch.object(module, "_figure"))
        cut = courses.courses_of if section is by_course else cells_of
        (made,) = section(cut(MEASURE, rows, design(name)))
    return made.findings


def primary(name, rows):
    protocol, outcome = design(name).protocol, Outcome("mep", "MEP size", rows)
    asked = [question for question in protocol.questions if question.primary]
    return corrected([answer(own, outcome, protocol, motor.SETTINGS).finding for own in asked])


def by_condition(cells):
    return conditions.condition_section("", "mep", cells)


def by_course(cells):
    return courses.course_section("", "mep", cells)


def found(tests, words="", *, main=True):
    return any(f.verdict == FOUND and f.main == main and words in f.what for f in tests)


def trials(rng, logs, name, count, subjects, effect, stronger=None, arm=""):
    """`stronger` has the mean log amplitude of some conditions. `effect` adds to log sizes."""
    known, tables = design(name).protocol.conditions, []
    aims = {n: np.nan if isinstance(c.phase_deg, str) else c.phase_deg for n, c in known.items()}
    for subject in subjects:
        names = pd.Series(rng.permutation(np.repeat(list(known), count)))
        size, state = len(names), names.str.replace("-sici|-pair", "", regex=True)
        aims_deg = names.map(aims).fillna(pd.Series(rng.uniform(0, 360, size)))
        level = state.map(stronger or {}).fillna(0.0) + rng.normal(0, AMPLITUDE_SD, size)
        own = {"condition": names, "state": state, "is_pair": names != state, "level": level}
        own |= {"target_deg": aims_deg, "true_deg": aims_deg + rng.normal(0, 25, size)}
        own |= {"phase_deg": (own["true_deg"] + rng.normal(0, 25, size)) % 360}
        own |= {"amplitude_uv": np.exp(level), "interval_s": rng.uniform(3, 5, size)}
        rows = motor.labelled(own | {"rest_uv": 15.0, "phase_by": ""}, subject, arm)
        scatter = rng.choice(logs, size) + motor.wander(rng, size, 0.2)
        tables.append(rows.assign(value=7 + scatter + effect(rows), recording=f"{subject}{arm}"))
    return pd.concat(tables, ignore_index=True)


def plasticity(rng, logs, subjects, rises, broken=0):
    """The first `broken` subjects also have an attempt that ended one trial after the first arm."""
    tables = []
    for subject in range(subjects):
        for number, (arm, rise) in enumerate(rises.items()):
            tables.append(motor.visit(rng, logs, subject, arm, rng.normal(np.log(rise), 0.15)))
            tables[-1]["visit"] = f"{subject} {arm}"
            if subject < broken and not number:
                attempt = motor.visit(rng, logs, subject, arm, np.log(rise))[:41]
                tables.append(attempt.assign(visit=f"{subject} broken"))
    rows = pd.concat(tables, ignore_index=True).assign(condition="test")
    return primary("mu-plasticity", rows)


def time_alone(rng, logs):
    return found(plasticity(rng, logs, 15, dict.fromkeys(["trough", "peak", "random"], 1.15)))


def one_arm_rises(rng, logs, broken=0):
    return found(plasticity(rng, logs, 12, {"trough": 1.3, "random": 1.0}, broken), "against")


def connectivity(rng, logs, times=1.0):
    def effect(rows):
        return BY_AMPLITUDE * rows["level"] + np.log(times) * (rows["state"] == "high")

    rows = trials(rng, logs, "connectivity", 100, range(15), effect, {"high": np.log(1.4)})
    return found(primary("connectivity", rows))


def inhibition(rng, logs, name, subjects=1, at_trough=0.4, by_amplitude=0.0):
    def effect(rows):
        ratios = np.where(rows["state"].isin(["trough", "troughs"]), at_trough, 0.4)
        return rows["is_pair"] * (np.log(ratios) + by_amplitude * rows["level"])

    stronger = {"troughs": 0.5, "peaks": 0.5}  # rhythms in phase are stronger than opposed ones
    rows = trials(rng, logs, name, 40, range(subjects), effect, stronger)
    return found(primary(name, rows), "highest")


def strong_mu(rng, logs, times=1.0, depth=1.0):
    def effect(rows):
        wave = -np.log(depth) / 2 * np.cos(np.radians(rows["true_deg"]))
        return (np.log(times) + wave) * (rows["state"] != "weak")

    rows = trials(rng, logs, "pulsed-facilitation", 40, [0], effect, {"weak": -3.6})
    rows["amplitude_uv"] = np.exp(rows["level"] / 2.5)  # a fifth of the amplitudes is narrow
    return found(primary("pulsed-facilitation", rows), "the mean of")


def bands(rng, logs, mu, beta, beta_depth=1.4):
    def arm(name, subjects, depth):
        def effect(rows):
            return -np.log(depth) / 2 * np.cos(np.radians(rows["true_deg"]))

        return trials(rng, logs, "mu-against-beta", 40, subjects, effect, arm=name)

    rows = pd.concat([arm("mu", mu, 1.4), arm("beta", beta, beta_depth)], ignore_index=True)
    return found(primary("mu-against-beta", rows), "against")


def depth_leaves_out_zero(rng, logs):
    rows = motor.series(rng, logs, motor.Case())
    return motor.cosine(rows).ci_low > 0


def two_targets(rng, logs):
    """A best phase from trough and peak alone, when the estimate of the phase is poor."""
    rows = trials(rng, logs, "phase-locked-curve", 12, [0], lambda _: 0.0)
    rows["phase_deg"] += rng.normal(0, 55, len(rows))
    return bool(motor.cosine(rows).each)


def rated_visits(rng, _, counts, r=0.0):
    """One subject's z of power on the rating, from visits with these counts of trials."""
    data, done = SimpleNamespace(subject="s", settings=motor.SETTINGS), []
    for count in counts:
        before = SimpleNamespace(ratings=SimpleNamespace(values=np.zeros(count)))
        before.band_z = rng.normal(r * np.sqrt(count), 1, 1)
        done.append(Done(data, "", mock.Mock(before=before, names=["Oz"], gap_ms=(0, 0))))
    return abs(SiteAcrossSubjects("", done, ["Oz"]).before(lambda of, _: of.band_z)["s"][0]) > 1.96


def curve_figures(rng, logs, subjects, shift=0.0):
    rows = motor.curve_study(rng, logs, subjects, shift)
    rows = rows.assign(stage="input-output", capped=False, level=rows["stratum"])
    tests = findings(curves.curve_section, "demo", rows.assign(tms_percent=rows["level"] / 2))
    return found(tests, "in the curve's", main=False)


SICI, IHI, TEN = "pulsed-facilitation", "two-hemispheres", range(10)
# For each test: its nulls, and its planted effects. Each is a function with its arguments.
CASES = {
    "Arms of mu-plasticity": (
        {"all rise by 15 %": (time_alone,)},
        {"×1.3": (one_arm_rises,), "×1.3, with 4 broken visits": (one_arm_rises, 4)},
    ),
    "States of connectivity": (
        {"amplitude alone": (connectivity,)},
        {"×1.15": (connectivity, 1.15)},
    ),
    "Pair by state": (
        {
            "SICI of 0.4 in all": (inhibition, SICI),
            "inhibition follows amplitude": (inhibition, IHI, 6, 0.4, 0.6),
        },
        {"0.7 at the trough": (inhibition, SICI, 1, 0.7)},
    ),
    "Strong against weak mu": (
        {"phase alone": (strong_mu, 1.0, 1.5)},
        {"×1.3": (strong_mu, 1.3)},
    ),
    "Mu against beta": (
        {
            "one subject": (bands, [0], [0]),
            "within subjects": (bands, TEN, TEN),
            "between subjects": (bands, range(6), range(6, 16)),
        },
        {"×1.4 in mu alone": (bands, TEN, TEN, 1.0)},
    ),
    "A cosine's interval leaves out zero": ({"no effect": (depth_leaves_out_zero,)}, {}),
    "A best phase is given": ({"two targets": (two_targets,)}, {}),
    "Visits of one subject": (
        {"380 and 10 trials": (rated_visits, (380, 10))},
        {f"r = 0.15 in {n}": (rated_visits, n, 0.15) for n in ((380,), (380, 10), (190, 190))},
    ),
    "Figures of two curves": (
        {"one subject": (curve_figures, 1), "six subjects": (curve_figures, 6)},
        {"a shift of 8 % in six": (curve_figures, 6, 8.0)},
    ),
}


def measure(run: Run, tally: Tally, tests=CASES) -> None:
    """Each of these studies makes a whole section, so half as many are drawn."""
    logs = motor.real_scatter(run)
    for test in tests:
        for count, cases, share in zip((tally.null, tally.power), CASES[test], (2, 4), strict=True):
            for case, (study, *given) in cases.items():
                for rng in run.draws(f"{test}, {case}", run.studies // share):
                    count(test, case, study(rng, logs, *given))
