"""A pulse is found by its artifact, and an MEP is never taken for one."""

import math

import numpy as np
import pytest
from scipy import io, signal

from tests.support.files import SHARED
from thetalock.dsp.landing import SteadyLag, artifact_rows, landed_row

SHAPES = {
    "spike": lambda ms: 150.0 * (ms < 1),
    "ringing": lambda ms: 1300 * np.exp(-ms / 7) * np.cos(2 * np.pi * ms / 11),
    "decay": lambda ms: 900 * np.exp(-ms / 15),
}


def sweep_uv(rate_hz, *pulses, mep_uv=4000.0):
    """200 ms of a muscle, whose response follows the pulse at 100 ms."""
    ms = np.arange(round(0.2 * rate_hz)) * 1e3 / rate_hz - 100
    uv = np.random.default_rng(0).normal(0, 2, len(ms))
    uv += mep_uv * np.exp(-(((ms - 27) / 4) ** 2)) * np.sin(2 * np.pi * 0.12 * (ms - 27))
    for at_ms, shape in pulses:
        uv += np.where(ms >= at_ms, SHAPES[shape](np.abs(ms - at_ms)), 0)
    return uv[:, None]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("rate_hz", [1000, 2048, 5000, 20_000])
def test_a_small_artifact_is_found_ahead_of_a_large_response(shape, rate_hz):
    rows = artifact_rows(sweep_uv(rate_hz, (0, shape)), rate_hz, in_muscle=True)
    assert rows[0] == math.ceil(0.1 * rate_hz)
    assert not len(artifact_rows(sweep_uv(rate_hz), rate_hz, in_muscle=True))


@pytest.mark.skipif(not SHARED.exists(), reason="needs public MEPs")
@pytest.mark.parametrize("rate_hz", [250, 500, 1000, 3000])
@pytest.mark.parametrize("name", ["ID01", "ID04"])
def test_no_real_response_passes_for_an_artifact(name, rate_hz):
    sweeps_uv = io.loadmat(SHARED / f"data/meps/{name}.mat")["meps"].T
    for uv in signal.resample_poly(sweeps_uv, rate_hz, 3000, axis=1):
        assert not len(artifact_rows(uv[round(0.06 * rate_hz) :, None], rate_hz, in_muscle=True))


@pytest.mark.skipif(not SHARED.exists(), reason="needs public MEPs")
@pytest.mark.parametrize("rate_hz", [1000, 2000, 5000])
def test_real_responses_that_are_made_briefer_seldom_pass_for_one(rate_hz):
    sweeps_uv = io.loadmat(SHARED / "data/meps/ID01.mat")["meps"].T
    brief_uv = signal.resample_poly(
        sweeps_uv[np.ptp(sweeps_uv, axis=1) > 700], rate_hz, 5000, axis=1
    )
    after_uv = brief_uv[:, round(0.034 * rate_hz) :, None]
    assert np.mean([len(artifact_rows(uv, rate_hz, in_muscle=True)) for uv in after_uv]) < 0.03


def test_a_filtered_artifact_as_round_as_a_response_is_known_by_its_answer():
    lowpass = signal.butter(4, [10, 250], "band", fs=5000)
    uv = signal.lfilter(*lowpass, sweep_uv(5000, *[(0, "spike")] * 30, mep_uv=300), axis=0)
    assert artifact_rows(uv, 5000, in_muscle=True) == pytest.approx([502], abs=3)


@pytest.mark.parametrize(
    ("shown_ms", "landed_ms"), [((16, 38), 16), ((38,), 16), ((22,), 0), ((0,), 0)]
)
def test_a_nerves_stimulus_may_show_or_not(shown_ms, landed_ms):
    uv = sweep_uv(1000, *((at_ms, "spike") for at_ms in shown_ms), mep_uv=0)
    muscle = np.ones(1, bool)
    assert landed_row(uv, 1000, ~muscle, muscle, 100, lead_s=0.022) == 100 + landed_ms


def test_a_lag_counts_once_three_pulses_in_a_row_agree():
    lag, allowed_ms = SteadyLag(0.001), []
    for seen_ms in (16, 40, 16.4, 15.6, 16, 90, 16, 30, 30, 30):
        lag.observe(seen_ms / 1e3)
        allowed_ms.append(round(1e3 * lag.lag_s))
    assert allowed_ms == [0, 0, 0, 0, 16, 16, 16, 16, 16, 30]


@pytest.mark.parametrize("late_ms", [0, 16])
def test_a_pair_whose_first_artifact_is_too_faint_is_timed_from_its_first_pulse(late_ms):
    uv, muscle = sweep_uv(5000, (late_ms + 15, "spike"), mep_uv=0), np.ones(1, bool)
    assert landed_row(uv, 5000, ~muscle, muscle, 500, lead_s=0.015) == 500 + 5 * late_ms


@pytest.mark.parametrize("rate_hz", [1000, 5000])
@pytest.mark.parametrize("span_s", [(0, 0.3), (0.4, 1.0), (0.2, 0.5)])
def test_a_contraction_that_begins_or_ends_is_no_artifact(rate_hz, span_s):
    time_s = np.arange(rate_hz) / rate_hz
    sd_uv = np.where((time_s >= span_s[0]) & (time_s < span_s[1]), 40, 2)
    uv = np.random.default_rng(0).normal(0, sd_uv)[:, None]
    assert not len(artifact_rows(uv, rate_hz, in_muscle=True))
    uv[round(0.25 * rate_hz)] += 1000
    assert list(artifact_rows(uv, rate_hz, in_muscle=True)) == [0.25 * rate_hz]


@pytest.mark.parametrize("rate_hz", [1000, 2000])
@pytest.mark.parametrize(("until_ms", "silent_ms"), [(100, 180), (100, 85), (400, 350)])
def test_a_contraction_beside_a_silent_period_passes_for_no_artifact(rate_hz, until_ms, silent_ms):
    rng, ms = np.random.default_rng(0), np.arange(-30, until_ms, 1e3 / rate_hz)
    for _ in range(10):
        uv = rng.normal(0, np.where((ms > 25) & (ms < silent_ms), 2, 90))[:, None]
        assert not len(artifact_rows(uv, rate_hz, in_muscle=True))
        uv[np.argmax(ms >= 0)] += 3000
        assert artifact_rows(uv, rate_hz, in_muscle=True) == [np.argmax(ms >= 0)]
