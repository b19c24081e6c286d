"""The phase at a pulse: how near the truth it is, what it reads, and what the report says of it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import thetalock
from tests.support import files, planted, sessions
from thetalock.analysis.data.phase_before import WantedRhythm, phases_before
from thetalock.analysis.motor.timeline import series_conditions
from thetalock.analysis.phase.measures import analyse_phase
from thetalock.analysis.phase.pulses import pulse_section
from thetalock.analysis.phosphene.measures import measure_at_pulse
from thetalock.analysis.phosphene.pulse_phase import with_phase
from thetalock.analysis.report.group import Done
from thetalock.dsp.circular import wrap_deg

NAMES, RATE_HZ, BETA_HZ = ["O2", "Pz", "Cz"], 250, (14.0, 30.0)


def wandering(band_hz, apart_s=2.5, pulses=100):
    """A rhythm at O2 that keeps no phase for long, and its true phase at each pulse."""
    rng, samples = np.random.default_rng(0), round(apart_s * RATE_HZ) * np.arange(1, pulses + 1)
    uv = rng.normal(0, 3, (len(NAMES), samples[-1] + 500))
    sections = signal.butter(2, band_hz, "bandpass", fs=RATE_HZ, output="sos")
    uv[0] += signal.sosfilt(sections, rng.normal(0, 60, uv.shape[1]))
    analytic = signal.hilbert(signal.sosfiltfilt(sections, uv[0] - uv.mean(axis=0)))
    return uv.astype("f4"), samples, np.angle(analytic[samples], deg=True)


def held(uv, samples, **columns):
    return planted.held(NAMES, uv, {"sample": samples} | columns, "phosphene", rate_hz=RATE_HZ)


def in_beta(uv, samples):
    data, weights = held(uv, samples), np.array([2, -1, -1]) / 3
    rhythms = [WantedRhythm(BETA_HZ, weights), WantedRhythm(BETA_HZ, weights, published=True)]
    return phases_before(data, data.trials, rhythms)


def test_a_fitted_filter_finds_beta_and_reads_nothing_from_the_pulse_on():
    uv, samples, true_deg = wandering(BETA_HZ, apart_s=4, pulses=40)
    best, published = in_beta(uv, samples)
    kept = [np.cos(np.radians(each["phase_deg"] - true_deg)).mean() for each in (best, published)]
    assert set(best["phase_by"]) == {"fitted"}
    assert kept[0] > max(0.6, kept[1] + 0.25)
    uv[:, samples[:, None] + np.arange(-2, RATE_HZ // 2)] = 9000
    uv[:, samples[-1] :] = np.nan
    pd.testing.assert_frame_equal(in_beta(uv, samples)[0], best, check_exact=True)


def test_pulses_too_close_for_a_fit_say_so_and_those_too_close_for_a_window_have_no_phase():
    uv, samples, _ = wandering(BETA_HZ, apart_s=1.5, pulses=5)
    found = in_beta(uv, np.append(samples, samples[-1] + 200))[0]
    assert list(found["phase_by"].fillna("none")) == ["echt"] * 5 + ["none"]


def test_ratings_that_follow_the_true_alpha_phase_are_found_unless_that_would_unblind():
    uv, samples, true_deg = wandering((8.0, 13.0), apart_s=3)
    noise = np.random.default_rng(1).normal(0, 10, len(samples))
    data = held(uv, samples, rating=50 - 15 * np.cos(np.radians(true_deg)) + noise)
    found = measure_at_pulse(with_phase(data, data.trials, []), data.settings)
    assert found.witpc_z > 5
    assert found.best_deg == pytest.approx(180, abs=25)
    unrelated = with_phase(data, data.trials.assign(rating=50 + noise), [])
    assert measure_at_pulse(unrelated, data.settings).witpc_z < 2.5
    locked = replace(data, blinded=True, protocol=planted._protocol("phosphene-alpha-locked"))
    assert measure_at_pulse(with_phase(locked, data.trials, []), data.settings) is None


@pytest.fixture(scope="module")
def visit(tmp_path_factory):
    """A calibration, pulses at the peak, and an intervention at the trough; no markers."""
    folder = tmp_path_factory.mktemp("visit")
    series = {"kind": "series", "trials": 6, "interval_s": [1.2, 1.2], "read_outs": []}
    protocol = files.write_protocol(
        folder,
        signal={"estimator": "calibrated"},
        conditions={"sham": None, "a-peak": {"phase_deg": 0.0, "tms": {}}},
        stages=[
            {"kind": "calibration", "seconds": 30.0},
            series | {"conditions": ["a-peak"]},
            series | {"conditions": ["active"], "when": "intervention"},
        ],
    )
    rig = files.write_rig(folder, amplifier=files.SLOW_RATE)
    session = sessions.run_until(sessions.begin(protocol, rig, folder))
    assert session.error is None, session.error
    return session.visit


def test_the_source_signal_is_not_read_from_an_electrode_that_cleaning_dropped(visit):
    stored = thetalock.open_session(visit.path)
    own = {"alpha_hz": stored.protocol.signal.band_hz, "cluster": ("Pz",)}
    phosphene = stored.settings.phosphene.model_copy(update=own)
    stored = replace(stored, settings=stored.settings.model_copy(update={"phosphene": phosphene}))
    rows = stored.stimuli.loc[stored.stimuli["stimulated"], ["part", "request", "sample"]].tail(1)
    assert with_phase(stored, rows, [])["phase_of"].item() == "the source signal"
    assert with_phase(stored, rows, ["Fz"])["phase_of"].item() == "the cluster's mean"
    assert "phase_deg" not in with_phase(stored, rows, ["Fz", "Pz"])
    phosphene = phosphene.model_copy(update={"cluster": ("PO8",)})  # which the cap lacks
    stored = replace(stored, settings=stored.settings.model_copy(update={"phosphene": phosphene}))
    assert with_phase(stored, rows, [])["phase_of"].item() == "the source signal"


def test_a_blinded_visit_knows_each_series_conditions_from_the_protocol(visit):
    found = series_conditions(replace(thetalock.open_session(visit.path), blinded=True))
    assert (found["series"], found["intervention"]) == (["a-peak"], ["active"])


def test_the_report_and_the_console_give_the_intervention_the_same_phases(visit):
    stored = thetalock.open_session(visit.path)
    result = analyse_phase(stored)
    assert set(result.stimuli["phase_by"]) == {"calibrated"}
    live_deg = [each.phase_deg for each in visit.responses.met]
    assert np.abs(wrap_deg(result.stimuli["phase_deg"] - live_deg)).max() < 0.1
    (section,) = pulse_section([Done(stored, "", result)])
    _, figure, table, _ = section.blocks
    assert list(table.rows["condition"]) == ["active", "a-peak"]
    assert np.abs(wrap_deg(table.rows["mean_deg"] - [180, 0])).max() < 20
    assert "6 stimuli of the intervention 'active'" in section.summary[0]
    assert figure.name == "phase_at_pulses"
    assert analyse_phase(replace(stored, blinded=True)).stimuli.empty


@pytest.mark.parametrize(
    ("late_s", "doubt"), [(0.04, "missed its target"), (np.arange(12) % 3 * 0.05, "poorly")]
)
def test_pulses_that_landed_off_their_phase_are_doubted(visit, late_s, doubt):
    stored = thetalock.open_session(visit.path)
    aimed = stored.stimuli["stimulated"] & ~stored.stimuli["test"]
    stored.stimuli.loc[aimed, "sample"] -= late_s * stored.eeg.rate_hz
    stored.burst_samples = stored.stimuli.loc[aimed, "sample"].to_numpy()
    (section,) = pulse_section([Done(stored, "", analyse_phase(stored))])
    assert any(doubt in each and "Intervention: active" in each for each in section.warnings)
