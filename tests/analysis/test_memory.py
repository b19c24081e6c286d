"""The working-memory tests, on studies whose answers are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.findings import memory, visit
from benchmarks.findings.frame import Run, Tally
from benchmarks.findings.real_rhythm import Pulsed, RealRhythm, found_deg
from tests.support import files
from tests.support.memory_study import Study
from thetalock.analysis.memory import contrasts, published, scores
from thetalock.analysis.report.findings import Finding
from thetalock.analysis.stats import classical
from thetalock.analysis.stats.cells import CellMeans, with_cells
from thetalock.analysis.stats.effects import Effect
from thetalock.model.analysis_settings import AnalysisSettings

SETTINGS = AnalysisSettings(shuffles=200)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(("subjects", "block_trials"), [(20, 640), (1, 3200)])
def test_unequal_shares_of_the_tasks_make_no_effect(rng, subjects, block_trials):
    trials, _ = Study(subjects, block_trials, uneven=True).draw(rng)
    pooled = trials[(trials.task == "all tasks") & (trials.stimulation == "active")]
    plain = pooled[pooled.stimulated].groupby("timing").response_time_ms.mean()
    (row,) = contrasts.aimed_against_random(pooled, SETTINGS, [scores.TIME]).itertuples()
    assert row.ci_low < 0 < row.ci_high < plain["180 deg"] - plain["random"]
    assert min(row.p, row.p_u) > 0.05


def test_opposite_effects_in_two_tasks_are_each_named(rng):
    study = Study(16, 160, aimed_points=(14, 0), by_task=(-1, 1))
    trials, phases = study.draw(rng)
    findings = published.answer(trials, phases[:0], SETTINGS).findings(SETTINGS)
    asked = [f for f in findings if f.question == "180° minus random phase, in active minus sham"]
    found = {f.what: f.effect for f in asked if f.verdict == "found"}
    assert list(found) == ["accuracy, sternberg", "accuracy, visuospatial"]
    for effect, planted in zip(found.values(), (-14, 14), strict=True):
        assert effect.ci_low < planted < effect.ci_high


def test_an_effect_that_sham_shares_is_no_interaction(rng):
    trials, phases = Study(20, 160, aimed_points=(5, 5), trough_points=(6, 6)).draw(rng)
    trials, phases = (table[table.task == "all tasks"] for table in (trials, phases))
    random = phases[phases.timing == "random"]
    assert (contrasts.aimed_against_random(trials, SETTINGS, [scores.ACCURACY]).p < 0.001).all()
    assert (contrasts.by_phase(random)[1].p < 0.01).all()
    assert (contrasts.interaction(trials).p > 0.05).all()
    assert (contrasts.stimulation_by_phase(random).p > 0.05).all()


def test_a_readiness_to_say_yes_moves_the_criterion_and_not_the_accuracy(rng):
    trials, _ = Study(16, 160, aimed_yes_points=10).draw(rng)
    measures = [scores.ACCURACY, scores.DETECTION[1]]
    one_task = trials[trials.task == "visuospatial"]
    accuracy, criterion = contrasts.interaction(one_task, SETTINGS, measures).itertuples()
    assert accuracy.p > 0.05
    assert criterion.ci_high < 0


def test_d_prime_and_criterion_of_a_worked_example():
    answers = ["yes"] * 9 + ["no", ""] + ["yes"] * 2 + ["no"] * 8
    trials = pd.DataFrame({"answer": answers, "expected": ["yes"] * 11 + ["no"] * 10}).assign(
        subject="a", site="", task="t", variant="", condition="c", stimulated=True
    )
    trials = trials.assign(correct=1.0 * (trials.answer == trials.expected), response_time_s=1.0)
    (row,) = scores.by_condition(scores.scored(trials)).itertuples()
    hits, false_alarms = stats.norm.ppf([9.5 / 11, 2.5 / 11])
    assert (row.d_prime, row.criterion) == pytest.approx(
        (hits - false_alarms, -(hits + false_alarms) / 2)
    )


def test_the_checks_take_the_right_trials(rng):
    trials, _ = Study(6, 16).draw(rng)
    again = contrasts.resorted(trials)
    moved = again.timing != trials.timing
    assert moved.equals((trials.timing == "random") & trials.own_phase_deg.between(135, 225))
    snr_db = trials.groupby("subject").snr_db.first().sort_values()
    assert set(contrasts.high_snr(trials, None).subject) == set(snr_db.index[3:])
    assert set(contrasts.high_snr(trials, snr_db.iloc[1] - 1e-9).subject) == set(snr_db.index[1:])


def test_one_cell_gives_scipys_kruskal_and_fishers_exact_test(rng):
    mixed = rng.permutation(40)
    right = np.r_[np.ones(17), np.zeros(3), np.ones(10), np.zeros(10)][mixed]
    trials = with_cells(pd.DataFrame({"subject": "a", "right": right, "ms": rng.random(40)}))
    fine = AnalysisSettings(shuffles=10_000)
    means = CellMeans(trials, right, mixed // 20, 2)
    effect = means.test(means.factor(), fine)
    assert effect.size == pytest.approx(0.35)
    assert effect.p == pytest.approx(stats.fisher_exact([[17, 3], [10, 10]]).pvalue, abs=0.005)
    ranks = CellMeans(trials, trials.ms, np.arange(40) % 3, 3).rank_test()[0]
    expected = stats.kruskal(*(trials.ms[n::3] for n in range(3)))
    assert (ranks["h"], ranks["p"]) == pytest.approx(tuple(expected))


def test_rayleighs_p_is_the_share_of_even_samples_that_crowd_as_much(rng):
    phases_deg = np.linspace(0, 230, 20)
    even = np.abs(np.exp(2j * np.pi * rng.random((20_000, 20))).mean(axis=1))
    found = classical.rayleigh(phases_deg)
    assert found["p"] == pytest.approx((even >= found["r"]).mean(), abs=0.005)


@pytest.mark.parametrize(
    ("shift", "bound", "verdict"),
    [(2, 1, "found"), (0, 1, "equivalent"), (0, 0.5, "inconclusive"), (0, None, "inconclusive")],
)
def test_a_null_result_is_equivalent_only_within_a_bound(shift, bound, verdict):
    values = np.linspace(-2, 2, 12) + shift
    effect = Effect.of_differences(values)
    test = stats.ttest_1samp(values, 0)
    assert (effect.ci90_low, effect.ci90_high) == pytest.approx(test.confidence_interval(0.9))
    assert effect.p == pytest.approx(test.pvalue)
    assert Finding("", effect, bound=bound).verdict == verdict


@pytest.mark.parametrize("rate_hz", [160.0, 5000.0])
def test_the_phase_before_a_pulse_needs_no_later_sample(rng, rate_hz):
    uv, pulse = rng.standard_normal(round(3 * rate_hz)), round(2 * rate_hz)
    spoilt = np.where(np.arange(len(uv)) < pulse, uv, np.nan)
    clean, other = (found_deg(Pulsed(x, rate_hz, pulse, 0)) for x in (uv, spoilt))
    assert clean == other


@files.needs_shared
@pytest.mark.slow
def test_a_seeded_part_of_the_proof(tmp_path, monkeypatch):
    run, tally = Run(files.SHARED / "data", tmp_path, studies=10), Tally()
    rhythm = RealRhythm(run.data, moments=100, recordings=4)
    monkeypatch.setitem(memory.SIZES, "Group", {"subjects": 8, "block_trials": 64})
    memory.nulls(replace(run, studies=2), tally, "Group", rhythm)
    memory.same_effect_in_sham(run, tally, "Group", rhythm)
    visit.random_markers(run, tally, rhythm)
    for part in (visit.delays, visit.guesses, visit.against_snr):
        part(replace(run, studies=6), tally)
    assert tally.failures() == []
    for test in ("Random markers are uneven", "Group: delays differ"):
        assert np.mean(*tally.powers[test].values()) > 0.5
    for _ in range(10):
        tally.null("a test that always finds", "any", True)
    assert len(tally.failures()) == 2
