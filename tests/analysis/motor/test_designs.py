"""The shipped designs are asked their own question, and confounds do not answer it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.findings import motor
from benchmarks.findings import motor_designs as designs
from benchmarks.findings.frame import Run, Tally
from thetalock.analysis.motor import course
from thetalock.analysis.motor.sections.pairs import pair_section
from thetalock.analysis.motor.sections.phase_power import rhythm_section
from thetalock.analysis.report.group import Done, by_subject
from thetalock.analysis.stats import comparisons
from thetalock.dsp.sigmoid import fit_sigmoid

LOGS = np.random.default_rng(0).normal(0, 0.1, 152)  # so little scatter that one study tells


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def main_of(findings):
    return [finding for finding in findings if finding.main]


def test_a_rise_in_every_arm_is_no_finding(rng):
    findings = designs.plasticity(rng, LOGS, 5, dict.fromkeys(["trough", "peak", "random"], 2.0))
    assert [("against" in f.what, f.main, f.corrected_over) for f in findings] == [(1, 1, 3)] * 3
    assert not designs.found(findings)


@pytest.mark.parametrize("arm", ["trough", "hidden"])
def test_one_arm_of_several_has_no_main_question(rng, arm):
    (finding,) = designs.plasticity(rng, LOGS, 4, {arm: 2.0})
    assert (finding.verdict, finding.main) == ("found", False)


@pytest.mark.parametrize("in_runs", [False, True])
@pytest.mark.parametrize(
    ("name", "states", "percent"),
    [("connectivity", ["high", "low"], 0), ("pulsed-facilitation", ["weak", "trough"], 100)],
)
def test_amplitude_is_allowed_for_unless_it_is_asked_about(rng, name, states, percent, in_runs):
    stronger = {"high": np.log(2), "trough": np.log(2)}
    rows = designs.trials(rng, LOGS, name, 150, [0], lambda _: 0.0, stronger)
    rows = rows[rows["condition"].isin(states)]
    rows = rows.assign(value=rows["level"] + rng.normal(0, 0.05, len(rows)))
    rows = rows.sort_values("condition", ignore_index=True) if in_runs else rows
    (finding,) = designs.findings(designs.by_condition, name, rows)
    assert finding.effect.size == pytest.approx(percent, abs=3, rel=0.25)


@pytest.mark.parametrize("at_trough", [0.4, 0.8])
def test_a_pair_in_several_states_has_one_main_test(rng, at_trough):
    def effect(rows):
        ratios = np.where(rows["state"] == "troughs", at_trough, 0.4)
        return rows["is_pair"] * (np.log(ratios) + 0.6 * rows["level"]) + (rows["state"] == "peaks")

    rows = designs.trials(rng, LOGS, designs.IHI, 40, [0], effect, {"peaks": 1.0})
    (joint,) = main_of(designs.findings(pair_section, designs.IHI, rows))
    of_two = rows[rows["state"].isin(["peaks", "troughs"])]
    (two,) = main_of(designs.findings(pair_section, designs.IHI, of_two))
    assert two.effect.size == pytest.approx(100 * (0.4 / at_trough - 1), abs=20)
    assert joint.effect.size == pytest.approx(100 * (at_trough / 0.4 - 1), abs=20, rel=0.3)
    assert (joint.verdict == "found") == (at_trough != 0.4)


def test_the_slope_on_power_spans_strong_and_weak(rng):
    rows = designs.trials(rng, LOGS, designs.SICI, 20, [0], lambda of: of["state"] != "weak")
    rows["amplitude_uv"] = np.where(rows["state"] == "weak", 1, 4) * np.exp(rows["level"] / 50)
    slope = designs.findings(rhythm_section, designs.SICI, rows)[-1]
    assert (slope.main, slope.effect.size) == (True, pytest.approx(100 * np.expm1(0.5), abs=10))


def test_connectivity_asks_about_neither_phase_nor_power(rng):
    rows = designs.trials(rng, LOGS, "connectivity", 20, [0], lambda _: 0.0)
    assert not main_of(designs.findings(rhythm_section, "connectivity", rows))


@pytest.mark.parametrize(
    ("mu", "beta"), [([0], [0]), (range(8), range(8)), (range(4), range(4, 8))]
)
def test_bands_are_compared(rng, mu, beta):
    assert designs.bands(rng, LOGS, mu, beta, beta_depth=0.7)
    assert not designs.bands(rng, LOGS, mu, beta)


def test_two_targets_give_no_best_phase(rng):
    assert not designs.two_targets(rng, LOGS)


def test_the_interval_of_a_depth_is_that_of_hotellings_region():
    """Four subjects' weights lie about (1, 0) with a covariance of 0.01 / 1.5 each way."""
    radians, tables = np.radians(np.arange(0, 1440, 90)), []
    noise = 1e-3 * np.cos(2 * radians) * np.repeat([1, -1, -1, 1], 4)
    for subject, (a, b) in enumerate([(1.1, 0), (0.9, 0), (1, 0.1), (1, -0.1)]):
        values = a * np.cos(radians) + b * np.sin(radians) + noise
        tables.append(motor.labelled({"phase_deg": np.degrees(radians), "value": values}, subject))
    effect = comparisons.cosine(pd.concat(tables), motor.SETTINGS).effect
    radius = np.sqrt(3 * 19.0 * 0.01 / 1.5 / 4)  # F(2, 2) is 19 at 5 %
    assert (effect.ci_low, effect.ci_high) == pytest.approx(
        2 + np.array([-2, 2]) * radius, abs=0.01
    )


def visits(*counts_and_rises):
    tables = [
        motor.labelled(
            {"time": time, "value": np.full(count, rise * (time != "before"))}, 0
        ).assign(visit=str(number))
        for number, (counts, rise) in enumerate(counts_and_rises)
        for time, count in zip([course.BEFORE, *motor.AFTER], counts, strict=False)
    ]
    return course.visits_of(pd.concat(tables, ignore_index=True))


@pytest.mark.parametrize(
    ("other", "size"), [((40, 1), 1.0), ((40, 40), 1.0), ((40, 40, 1), 1.0), ((10, 10, 10), 1.2)]
)
def test_a_broken_visit_gives_way_and_a_short_one_weighs_less(other, size):
    both = visits(((40, 40, 40), 1.0), (other, 2.0))
    assert course.change(both, motor.AFTER).size == pytest.approx(size)


@pytest.mark.parametrize(("is_z", "joined"), [(False, 0.36 + 1.28), (True, 0.6 + 1.6)])
def test_visits_weigh_by_their_trials(is_z, joined):
    data = type("Data", (), {"subject": "s"})
    done = [Done(data, "", (np.array([1.0]), 36)), Done(data, "", (np.array([2.0]), 64))]
    found = by_subject(done, lambda of: of[0], lambda of: of[1], is_z=is_z)
    assert found["s"] == pytest.approx([joined])


def test_a_curves_errors_are_the_scatter_of_its_figures(rng):
    percents = np.repeat(np.arange(90, 161, 10), 15)
    true_uv = 20 + 3000 / (1 + np.exp((120 - percents) / 5))
    curves = [fit_sigmoid(percents, true_uv * rng.lognormal(0, 0.4, 120)) for _ in range(40)]
    figures = [(c.midpoint_percent, np.log(c.high_uv), np.log(c.peak_slope)) for c in curves]
    errors = np.median([curve.errors for curve in curves], axis=0)
    assert errors == pytest.approx(np.std(figures, axis=0), rel=0.3)


@pytest.mark.thorough
def test_no_null_of_the_designs_is_found_too_often():
    designs.measure(Run(Path(), Path(), studies=40), tally := Tally())
    assert not tally.failures()
