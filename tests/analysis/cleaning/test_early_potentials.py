"""Cleaning keeps the size of an early potential, and takes the artifacts beside it."""

import numpy as np
import pytest

from benchmarks.findings import cleaning as proof
from benchmarks.findings.frame import Run, Tally
from tests.support import planted
from tests.support.analysis import CAP, bump, known_potential, pattern
from tests.support.files import SHARED, needs_shared
from thetalock.analysis.cleaning import pulse_tail
from thetalock.analysis.cleaning.tep import clean_evoked
from thetalock.analysis.report.withholding import loss_doubt


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("analysis", proof.ANALYSES)
def test_planted_potentials_survive_in_real_eeg(analysis, tmp_path):
    run, tally = Run(SHARED / "data", tmp_path), Tally()
    paths = (run.data / "eegmat/Subject03_1.edf",)
    cases = [proof.Case(paths, kind, 12, trials=30) for kind in ("ringing", proof.DECAY)]
    site = ["F3"] if analysis == "evoked" else ["O2", "P4"]
    proof.measure_cases(run, tally, analysis, site, cases, components=6)
    given = [of for (what, *_), of in tally.ranges.items() if "verdict is given" in what]
    # The decay's fit carries a quarter of a phosphene's late peaks into its earliest window.
    assert sum(map(len, given)) == (6 if analysis == "evoked" else 5)
    assert not tally.failures()


def with_a_weak_shallow_source(folder, recording, sites):
    run, tally = Run(SHARED / "data", folder), Tally()
    paths = (run.data / "eegmat" / recording,)
    case = proof.Case(paths, size_uv=3, depth=0.3, waves=((900, 3), (150, 40)))
    proof.measure_cases(run, tally, "evoked", sites, [case])
    return tally


@needs_shared
@pytest.mark.slow
def test_no_verdict_where_a_shallow_source_goes_with_a_decay(tmp_path):
    assert not with_a_weak_shallow_source(tmp_path, "Subject00_1.edf", ["C3"]).failures()


@needs_shared
@pytest.mark.thorough
def test_a_weak_potential_does_not_go_with_a_component(tmp_path):
    tally = with_a_weak_shallow_source(tmp_path, "Subject04_1.edf", ["P4", "Pz"])
    assert all("verdict is given" in what for what, *_ in tally.ranges)
    assert not tally.failures()


@needs_shared
def test_a_muscle_at_one_of_the_sites_electrodes_leaves_the_potential_and_its_verdict():
    """Of the shipped site, a cap of 19 electrodes has only F3 and F7."""
    rng = np.random.default_rng(0)
    names, uv = planted.read_real([SHARED / "data/eegmat/Subject00_1.edf"])
    samples = planted.onsets(rng, uv, 30)
    planted.add(uv, samples, known_potential(names, planted.MS))
    planted.add_artifacts(rng, names, uv, samples, "ringing")
    data = planted.held(names, uv, {"sample": samples}, "tep-active-sham", components=6)
    record = clean_evoked(data, data.trials, "")[0].record
    assert record.sheet.removed("component")
    assert not loss_doubt(100 * record.kept[:3])


def test_the_model_potential_loses_to_a_high_pass_what_a_real_one_does():
    rng = np.random.default_rng(0)
    names, uv = planted.simulated(rng, 12)
    samples, uv = planted.onsets(rng, uv, 12), uv / 1000
    planted.add(uv, samples, truth_uv := planted.potential(names, "F3", 0.45, 6, 195, 33))
    data = planted.held(names, uv, {"sample": samples}, "tep-active-sham", components=2)
    evoked = data.settings.evoked.model_copy(update={"band_hz": (3.0, 80.0)})
    record = clean_evoked(planted.with_settings(data, evoked=evoked), data.trials, "")[0].record
    at, window = names.index("F3"), (record.times_ms >= 140) & (record.times_ms <= 250)
    planted_uv = (truth_uv - truth_uv.mean(axis=0))[at, 140:251].mean()
    share = record.steps["after"]["pulse"][at, window].mean() / planted_uv
    assert record.kept[-1] == pytest.approx(share, abs=0.03)
    assert loss_doubt([100 * record.kept[-1]])


def test_a_large_focal_response_is_flagged_and_costs_no_channel():
    rng = np.random.default_rng(0)
    names, uv = planted.simulated(rng, 16)
    samples = planted.onsets(rng, uv, 16)
    planted.add(uv, samples, planted.potential(names, "C4", 0.3, -45))
    data = planted.held(names, uv, {"sample": samples}, "tep-active-sham", components=6)
    cleaner = clean_evoked(data, data.trials, "")[0]
    assert not cleaner.sheet.removed("channel")
    assert "TMS muscle" in {item.flagged for item in cleaner.sheet.items}
    steps = {step: of["pulse"][names.index("C4"), 145] for step, of in cleaner.record.steps.items()}
    assert list(steps) == ["before", "pulse's tail", "ICA 1", "ICA 2", "after"]
    assert steps["after"] == pytest.approx(steps["before"], rel=0.1)
    assert steps["before"] < -35


@pytest.mark.parametrize(
    ("course_uv", "is_artifact"),
    [
        (lambda ms: 30 * np.exp(-ms / 40), True),
        (lambda ms: 900 * np.sin(ms / 2.5) * np.exp(-ms / 11), True),
        (lambda ms: 30 * bump(ms, 30, 5), False),  # a P30 rises towards the gap's end
        (lambda ms: 9000 * np.exp(-ms / 2.5), False),  # over before it matters
    ],
)
def test_which_courses_in_the_gap_are_artifacts(course_uv, is_artifact):
    ms = np.arange(11.0, 130)
    averages_uv = np.outer(pattern(CAP, "F7", 0.3), course_uv(ms))[None]
    (tail,) = pulse_tail.find_tails(averages_uv, ms <= 33, 0.25 * np.eye(len(CAP)), 50.0)
    assert tail.is_artifact == is_artifact
