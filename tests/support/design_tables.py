"""Tables of trials that follow a shipped motor design, and its questions put to them."""

from contextlib import ExitStack
from functools import cache
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.findings.drawn_studies import wander
from tests.support import motor_tables as motor
from thetalock.analysis.motor.sections import conditions, pairs, phase_power
from thetalock.analysis.motor.sections.cells import MotorMeasure, cells_of
from thetalock.analysis.questions.asking import answer
from thetalock.analysis.report.findings import FOUND, TrialValues, corrected
from thetalock.store.settings_files import load_protocol

MEASURE = MotorMeasure("MEP size", is_target=True)
AMPLITUDE_SD = 0.45  # of its log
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
        for module in (conditions, pairs, phase_power):
            patches.enter_context(mock.patch.object(module, "_figure"))
        (made,) = section(cells_of(MEASURE, rows, design(name)))
    return made.findings


def primary(name, rows):
    protocol, outcome = design(name).protocol, TrialValues("mep", "MEP size", rows)
    asked = [question for question in protocol.questions if question.primary]
    return corrected([answer(own, outcome, protocol, motor.SETTINGS).finding for own in asked])


def by_condition(cells):
    return conditions.condition_section("", "mep", cells)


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
        scatter = rng.choice(logs, size) + wander(rng, size, 0.2)
        tables.append(rows.assign(value=7 + scatter + effect(rows), recording=f"{subject}{arm}"))
    return pd.concat(tables, ignore_index=True)


def plasticity(rng, logs, subjects, rises):
    tables = []
    for subject in range(subjects):
        for arm, rise in rises.items():
            tables.append(motor.visit(rng, logs, subject, arm, rng.normal(np.log(rise), 0.15)))
            tables[-1]["visit"] = f"{subject} {arm}"
    rows = pd.concat(tables, ignore_index=True).assign(condition="test")
    return primary("mu-plasticity", rows)


def bands(rng, logs, mu, beta, beta_depth=1.4):
    def arm(name, subjects, depth):
        def effect(rows):
            return -np.log(depth) / 2 * np.cos(np.radians(rows["true_deg"]))

        return trials(rng, logs, "mu-against-beta", 40, subjects, effect, arm=name)

    rows = pd.concat([arm("mu", mu, 1.4), arm("beta", beta, beta_depth)], ignore_index=True)
    return found(primary("mu-against-beta", rows), "against")


def two_targets(rng, logs):
    """A best phase from trough and peak alone, when the estimate of the phase is poor."""
    rows = trials(rng, logs, "phase-locked-curve", 12, [0], lambda _: 0.0)
    rows["phase_deg"] += rng.normal(0, 55, len(rows))
    return bool(motor.cosine(rows).each)


SICI, IHI = "pulsed-facilitation", "two-hemispheres"
