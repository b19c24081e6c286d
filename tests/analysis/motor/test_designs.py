"""The shipped designs are asked their own question, and confounds do not answer it."""

import numpy as np
import pytest

from tests.support import design_tables as designs
from thetalock.analysis.motor.sections.pairs import pair_section
from thetalock.analysis.motor.sections.phase_power import rhythm_section
from thetalock.analysis.report.group import Done, by_subject
from thetalock.dsp.sigmoid import fit_sigmoid

LOGS = np.random.default_rng(0).normal(0, 0.1, 152)  # so little scatter that one study tells


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_a_rise_in_every_arm_is_no_finding(rng):
    findings = designs.plasticity(rng, LOGS, 5, dict.fromkeys(["trough", "peak", "random"], 2.0))
    assert [("against" in f.what, f.main, f.corrected_over) for f in findings] == [(1, 1, 2)] * 2
    assert not designs.found(findings)


@pytest.mark.parametrize("arm", ["trough", "hidden"])
def test_one_arm_of_several_answers_no_primary_question(rng, arm):
    assert {f.verdict for f in designs.plasticity(rng, LOGS, 4, {arm: 2.0})} == {"not testable"}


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
def test_a_pair_in_several_states_has_one_joint_test(rng, at_trough):
    def effect(rows):
        ratios = np.where(rows["state"] == "troughs", at_trough, 0.4)
        return rows["is_pair"] * (np.log(ratios) + 0.6 * rows["level"]) + (rows["state"] == "peaks")

    rows = designs.trials(rng, LOGS, designs.IHI, 40, [0], effect, {"peaks": 1.0})
    joint, _ = designs.primary(designs.IHI, rows)
    of_two = rows[rows["state"].isin(["peaks", "troughs"])]
    two = designs.findings(pair_section, designs.IHI, of_two)[-1]
    assert two.effect.size == pytest.approx(100 * (0.4 / at_trough - 1), abs=20)
    assert joint.effect.size == pytest.approx(100 * (at_trough / 0.4 - 1), abs=20, rel=0.3)
    assert (joint.verdict == "found") == (at_trough != 0.4)


def test_the_slope_on_power_spans_strong_and_weak(rng):
    rows = designs.trials(rng, LOGS, designs.SICI, 20, [0], lambda of: of["state"] != "weak")
    rows["amplitude_uv"] = np.where(rows["state"] == "weak", 1, 4) * np.exp(rows["level"] / 50)
    slope = designs.findings(rhythm_section, designs.SICI, rows)[-1]
    assert slope.effect.size == pytest.approx(100 * np.expm1(0.5), abs=10)


@pytest.mark.parametrize(
    ("mu", "beta"), [([0], [0]), (range(8), range(8)), (range(4), range(4, 8))]
)
def test_bands_are_compared(rng, mu, beta):
    assert designs.bands(rng, LOGS, mu, beta, beta_depth=0.7)
    assert not designs.bands(rng, LOGS, mu, beta)


def test_two_targets_give_no_best_phase(rng):
    assert not designs.two_targets(rng, LOGS)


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
