"""Simulated power, against the noncentral t, planted values and whole tables of studies."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import thetalock
from tests.support import files, motor
from thetalock.analysis.power import simulation, studies
from thetalock.analysis.power.assumptions import defaults
from thetalock.analysis.power.planned import planned_trials
from thetalock.analysis.power.simulation import Simulation
from thetalock.analysis.questions.asking import answer
from thetalock.analysis.report.findings import TrialValues
from thetalock.model.design.usual_questions import questions_of
from thetalock.store.settings_files import load_protocol

SHIPPED = sorted(path.stem for path in (files.ROOT / "protocols").rglob("*.toml"))
TWO = {"name": "a or b?", "outcome": "mep", "conditions": ["a", "b"], "covariates": ["none"]}
SCATTER = {"trial_sd": 0.5, "subject_sd": 0.1, "yield_percent": 100}
ARMS = {
    "arms": {"x": {"condition": "a"}, "y": {"condition": "b"}, "z": {"condition": "c"}},
    "visits": {"arms_by": "subject"},
}
COURSE = (
    motor.series(20, when="before"),
    motor.series(2, ["arm"], when="intervention"),
    motor.series(20, when="after"),
)
CHANGE = {"name": "?", "outcome": "mep", "times": ["after", "before"], "arms": ["x", "y"]}


@pytest.fixture(autouse=True)
def _briefly(monkeypatch):
    monkeypatch.setattr(studies, "_LADDER", (4, 8, 16, 32, 64))
    monkeypatch.setattr(studies, "_STUDIES", 200)
    monkeypatch.setattr(studies, "_AT_ASKED", 8)
    monkeypatch.setattr(simulation, "_MOST_POOL", 120)
    monkeypatch.setattr(simulation, "_MOST_SINGLES", 150)


def protocol(folder, *stages, questions=(TWO,), **changes):
    conditions = dict.fromkeys("abc", motor.SINGLE)
    stages = stages or [motor.series(25, "abc")]
    return motor.write_protocol(
        folder, *stages, conditions=conditions, questions=list(questions), **changes
    )


def by_t(size, error, df, alpha=0.05):
    critical = stats.t.isf(alpha / 2, df)
    return stats.nct.sf(critical, df, size / error) + stats.nct.sf(critical, df, -size / error)


def simulated(name, place, effect, **figures):
    design = load_protocol(name).value
    planned = planned_trials(design, questions_of(design)[place])
    return Simulation(planned, effect, defaults(planned) | figures)


def reported(own, rows):
    planned = own.planned
    outcome = TrialValues(planned.question.outcome, "", rows)
    return answer(planned.question, outcome, planned.design, planned.design.analysis).finding


@pytest.mark.parametrize(("effect", "kept"), [(12, 100), (-12, 100), (12, 50), (0, 100)])
def test_two_conditions_have_the_power_of_the_noncentral_t(tmp_path, effect, kept):
    result = thetalock.power(protocol(tmp_path), 14, effect, **SCATTER | {"yield_percent": kept})
    error = math.sqrt((0.1**2 + 2 * 0.5**2 / (25 * kept / 100)) / 14)
    expected = by_t(math.log1p(effect / 100), error, 13)
    assert result.power == pytest.approx(expected, abs=0.04 if effect else 0.015)
    assert (result.trials, result.estimated_effect) == (50, pytest.approx(effect))


def test_other_primary_questions_take_their_share_of_the_level(tmp_path):
    others = [TWO | {"name": f"{name} or c?", "conditions": [name, "c"]} for name in "ab"]
    further = TWO | {"name": "Further", "primary": False, "covariates": ["drift"]}
    path = protocol(tmp_path, questions=[further, TWO, *others])
    error = math.sqrt((0.1**2 + 2 * 0.5**2 / 25) / 14)
    first = thetalock.power(path, 14, 15, **SCATTER)
    assert (first.question.name, first.corrected_over) == ("a or b?", 3)
    assert first.power == pytest.approx(by_t(math.log(1.15), error, 13, 0.05 / 3), abs=0.04)
    alone = thetalock.power(path, 14, 15, question="furth", **SCATTER)
    assert alone.power == pytest.approx(by_t(math.log(1.15), error, 13), abs=0.04)


def test_subjects_of_a_third_arm_add_nothing_to_a_contrast_of_two(tmp_path):
    path = protocol(tmp_path, *COURSE, questions=[CHANGE], **ARMS)
    result = thetalock.power(path, 30, 25, **SCATTER)
    error = math.sqrt(2 * (0.1**2 + 2 * 0.5**2 / 20) / 10)
    assert result.power == pytest.approx(by_t(math.log(1.25), error, 18), abs=0.04)
    assert result.subjects_for_80 % 3 == 0


def test_one_subject_is_tested_on_their_trials(tmp_path):
    path = protocol(tmp_path, analysis={"shuffles": 200})
    result = thetalock.power(path, 1, 35, **SCATTER | {"subject_sd": 1})
    expected = by_t(math.log(1.35), math.sqrt(2 * 0.5**2 / 25), 48)
    assert result.power == pytest.approx(expected, abs=0.1)


def test_the_curve_gives_the_subjects_for_80_and_90_percent(tmp_path, monkeypatch):
    monkeypatch.setattr(studies, "_STUDIES", 600)
    monkeypatch.setattr(studies, "_AT_ASKED", 1)
    result = thetalock.power(protocol(tmp_path), effect=15, **SCATTER)
    sd = math.sqrt(0.1**2 + 2 * 0.5**2 / 25)
    for share, found in ((0.8, result.subjects_for_80), (0.9, result.subjects_for_90)):
        needed = next(n for n in range(3, 99) if by_t(math.log(1.15), sd / n**0.5, n - 1) >= share)
        assert abs(found - needed) <= 3
    assert result.subjects == result.subjects_for_80


def test_a_mixed_model_has_nearly_the_power_of_the_t_test(tmp_path, monkeypatch):
    monkeypatch.setattr(studies, "_MIXED_FITS", 10)
    path = protocol(tmp_path, questions=[TWO | {"method": "mixed"}])
    mixed = thetalock.power(path, 8, 20, **SCATTER)
    assert mixed.power != thetalock.power(protocol(tmp_path), 8, 20, **SCATTER).power
    error = math.sqrt((0.1**2 + 2 * 0.5**2 / 25) / 8)
    assert mixed.power == pytest.approx(by_t(math.log(1.2), error, 7), abs=0.15)


@pytest.mark.parametrize(
    ("name", "place", "effect"),
    [
        ("mu-plasticity", 0, -20),  # times × arms
        ("theta-working-memory", 1, 6),  # conditions less controls × sites, in one variant
        ("two-hemispheres", 0, 30),  # any difference
        ("two-hemispheres", 1, 30),  # weights
        ("mu-power", 0, 8),  # a slope
        ("tep-active-sham", 0, 2),
    ],
)
def test_a_planted_effect_comes_back_at_its_size(name, place, effect):
    own = simulated(name, place, effect, trial_sd=0.02, subject_sd=0, accuracy_percent=90)
    rows = own.trials(6, np.random.default_rng(0), exact=own.planned.question.unit == "points")
    assert reported(own, rows).effect.size == pytest.approx(effect, rel=0.03)


def test_the_phase_error_flattens_a_cosine_by_the_mean_cosine_of_the_error():
    own = simulated("phosphene-alpha-locked", 0, 10, trial_sd=0.1, subject_sd=0, phase_error_deg=50)
    kept = np.cos(np.radians(np.random.default_rng(1).normal(0, 50, 10**5))).mean()
    size = reported(own, own.trials(20, np.random.default_rng(0))).effect.size
    assert size == pytest.approx(10 * kept, rel=0.03)


@pytest.mark.parametrize(("outcome", "effect"), [("d-prime", 0.5), ("criterion", -0.3)])
def test_answers_are_drawn_for_a_change_of_sensitivity_or_bias(tmp_path, outcome, effect):
    question = {"name": "?", "outcome": outcome, "conditions": ["active", "sham"]}
    path = files.write_protocol(
        tmp_path, stages=[files.blocks("sternberg", 400)], questions=[question]
    )
    own = simulated(path, 0, effect, subject_sd=0)
    size = reported(own, own.trials(60, np.random.default_rng(0))).effect.size
    assert size == pytest.approx(effect, rel=0.15)


@pytest.mark.parametrize(("name", "place"), [("mu-against-beta", 2), ("motor-imagery", 0)])
def test_matching_a_pool_only_removes_its_chance_departures(name, place, monkeypatch):
    monkeypatch.setattr(simulation, "_MOST_POOL", 160)
    own, rng = simulated(name, place, 10, subject_sd=0.15), np.random.default_rng(0)
    pool = own.pool(rng, lambda _: None)
    raw, matched = (
        np.array([each.sizes for each in of.subjects.groups[0].values()])
        for of in (pool, own.matched(pool, own.expected(rng)))
    )
    assert matched.std(axis=0) == pytest.approx(raw.std(axis=0), rel=0.15)
    assert np.abs(matched.mean(axis=0) - raw.mean(axis=0)).max() < 3 * raw.std() / len(raw) ** 0.5


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "place", "effect"),
    [("mu-phase-mep", 1, 14), ("pulsed-facilitation", 2, 40), ("prefrontal-theta", 1, 90)],
)
def test_drawing_from_a_pool_agrees_with_answering_whole_tables(name, place, effect):
    own, rng = simulated(name, place, effect), np.random.default_rng(5)
    result = thetalock.power(name, 12, effect, question=place + 1)
    findings = [reported(own, own.trials(12, rng)) for _ in range(250)]
    share = np.mean(
        [replace(f, alpha=0.05 / result.corrected_over).verdict == "found" for f in findings]
    )
    assert 0.2 < share < 0.95
    assert result.power == pytest.approx(share, abs=0.08)


def test_catch_trials_add_their_error_to_a_tep(tmp_path):
    timed = {"trough": {"phase_deg": 180.0, "tms": {}}, "peak": {"phase_deg": 0.0, "tms": {}}}
    series = motor.series(30, timed, read_outs=["tep"], catch_each_timing=True)
    path = files.write_protocol(tmp_path, conditions=timed, stages=[series])
    result = thetalock.power(path, 12, 2, trial_sd=6, subject_sd=0, yield_percent=100)
    assert result.power == pytest.approx(by_t(2, math.sqrt(4 * 6**2 / 30 / 12), 11), abs=0.04)
    assert "states no question" in result.notes[0]


@pytest.mark.parametrize("arms_by", ["subject", "visit"])
def test_the_arms_conditions_scatter_as_the_arms_do(tmp_path, arms_by):
    """Each subject, or each visit, has only one of them."""
    questions = [TWO, TWO | {"name": "x or y?", "conditions": [], "arms": ["x", "y"]}]
    changes = ARMS | {"visits": {"arms_by": arms_by}}
    path = protocol(tmp_path, motor.series(20, ["arm"]), questions=questions, **changes)
    by_conditions, by_arms = (simulated(path, place, 10).figures for place in (0, 1))
    assert by_conditions == by_arms


def test_a_maps_slope_has_the_power_of_its_places():
    places_cm = np.hypot(*np.mgrid[-3:4, -3:4]).ravel()
    error = math.sqrt((0.1**2 + 0.5**2 / (3 * 49 * places_cm.var())) / 10)
    result = thetalock.power("motor-map", 10, -10, **SCATTER)
    assert result.trials == 3 * 49
    assert result.power == pytest.approx(by_t(math.log(0.9), error, 9), abs=0.05)


@pytest.mark.thorough
@pytest.mark.parametrize("name", SHIPPED)
def test_every_shipped_question_has_a_curve_and_keeps_its_level(name):
    for place, _ in enumerate(questions_of(load_protocol(name).value), 1):
        assert thetalock.power(name, 12, 0, question=place).power < 0.07
        assert thetalock.power(name, question=place).power > 0
