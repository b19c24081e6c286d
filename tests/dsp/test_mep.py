"""MEPs of known size under mains hum, and leads that cannot be believed."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from tests.support.emg import assert_authors_latencies
from tests.support.files import SHARED, needs_shared
from thetalock.dsp.mep import Mep, measure_mep, rejection
from thetalock.model.events import WHOLE
from thetalock.model.reasons import Cause


def sweep(rng, size_uv, *, rate_hz=2000, noise_uv=3.0, hum_uv=0.0, mains_hz=50.0):
    seconds = np.arange(round(0.2 * rate_hz)) / rate_hz - 0.1
    wave = np.sin(2 * np.pi * (seconds - 0.022) / 0.012) * ((seconds > 0.022) & (seconds < 0.034))
    hum = sum(
        share * np.sin(2 * np.pi * n * mains_hz * seconds + rng.uniform(0, 7))
        for n, share in ((1, 1.0), (3, 0.2))
    )
    return 900 + size_uv * wave / 2 + hum_uv * hum + rng.normal(0, noise_uv, len(seconds))


@pytest.mark.parametrize("mains_hz", [50.0, 60.0, 49.83, 60.12])
@pytest.mark.parametrize("hum_uv", [20, 200])
@pytest.mark.parametrize("rate_hz", [500, 5000])
def test_hum_neither_hides_an_mep_nor_passes_for_one(mains_hz, hum_uv, rate_hz):
    rng, hum = np.random.default_rng(0), {"hum_uv": hum_uv, "mains_hz": mains_hz}
    for _ in range(6):
        large = measure_mep(sweep(rng, 200, rate_hz=rate_hz, **hum), rate_hz)
        small = measure_mep(sweep(rng, 30, rate_hz=rate_hz, noise_uv=1.0, **hum), rate_hz)
        assert large.size_uv == pytest.approx(
            np.ptp(sweep(rng, 200, rate_hz=rate_hz, noise_uv=0)), abs=20
        )
        assert large.rest_uv < 30
        assert small.size_uv < 45
        assert large.hum_uv == pytest.approx(1.1 * hum_uv, rel=0.3)


def test_a_tense_muscle_is_not_fitted_away():
    assert measure_mep(sweep(np.random.default_rng(0), 0, noise_uv=30.0), 2000).rest_uv > 100


@pytest.mark.parametrize(
    ("spoil", "problem"),
    [
        (lambda uv: 0 * uv, "flat"),
        (lambda uv: np.where(np.arange(400) > 180, 7.0, uv), "flat"),
        (lambda uv: 80 * np.sin(np.arange(400) * np.pi / 20), "flat"),
        (lambda uv: uv + 900 * np.sin(np.arange(400) * np.pi / 20), "loose lead"),
        (lambda uv: np.where(np.arange(400) == 250, np.nan, uv), "missing"),
        (lambda uv: np.minimum(uv + 4100, 5000), "railed"),
        (lambda uv: np.where(abs(np.arange(400) - 230) < 30, 4000, uv), "railed by the pulse"),
    ],
)
def test_a_lead_that_cannot_be_believed_gives_no_size(spoil, problem):
    mep = measure_mep(spoil(sweep(np.random.default_rng(0), 0)), 2000, rail_uv=5000)
    assert problem in mep.problem_words
    assert rejection("APB", mep, WHOLE, (0, 50), is_target=True).cause is mep.problem
    assert np.isnan(mep.size_uv)


@pytest.mark.parametrize(
    ("rest_uv", "delivery", "window_uv", "is_target", "why"),
    [
        (50, WHOLE, (0, 50), True, Cause.NONE),
        (51, WHOLE, (0, 50), True, Cause.TENSE),
        (51, WHOLE, (0, 50), False, Cause.TENSE),
        (99, WHOLE, (100, 400), True, Cause.SLACK),
        (401, WHOLE, (100, 400), True, Cause.TENSE),
        (99, WHOLE, (100, 400), False, Cause.NONE),
        (401, WHOLE, (100, 400), False, Cause.NONE),
        (10, "partial", (0, 50), True, Cause.PARTIAL),
        (99, "unconfirmed", (0, 50), True, Cause.UNCONFIRMED),
    ],
)
def test_an_mep_counts_only_in_the_state_asked_for(rest_uv, delivery, window_uv, is_target, why):
    mep = Mep(np.zeros(1), np.zeros(1), 500.0, rest_uv, 0.0)
    assert rejection("APB", mep, delivery, window_uv, is_target=is_target).cause is why


def test_the_onset_is_found_and_noise_has_none():
    rng = np.random.default_rng(0)
    assert measure_mep(sweep(rng, 800, hum_uv=100), 2000).latency_ms == pytest.approx(22, abs=0.6)
    assert np.isnan(measure_mep(sweep(rng, 0, hum_uv=100), 2000).latency_ms)


@pytest.mark.parametrize(("test_ms", "first_uv"), [(100, 1000), (10, np.nan)])
def test_a_pair_is_measured_from_its_test_pulse_and_its_rest_from_the_first(test_ms, first_uv):
    rng, later = np.random.default_rng(0), (2 * test_ms, 0)
    emg_uv = np.pad(sweep(rng, 300, noise_uv=0) - 900, later)
    emg_uv += np.pad(sweep(rng, np.nan_to_num(first_uv), noise_uv=0) - 900, later[::-1])
    emg_uv[200] = 4000  # the first pulse's artefact
    emg_uv += 100 * np.sin(2 * np.pi * 59.9 * np.arange(len(emg_uv)) / 2000)
    mep = measure_mep(emg_uv + rng.normal(0, 1, len(emg_uv)), 2000, test_ms=test_ms)
    assert mep.size_uv == pytest.approx(300, abs=10)
    assert mep.first_size_uv == pytest.approx(first_uv, abs=10, nan_ok=True)
    assert mep.latency_ms == pytest.approx(22, abs=0.6)
    assert mep.rest_uv < 10


@needs_shared
@pytest.mark.parametrize("name", ["ID01", "ID04"])
@pytest.mark.parametrize("mains_hz", [0, 50, 60.2])
def test_real_meps_have_their_authors_size_and_latency(name, mains_hz):
    sweeps_uv = loadmat(SHARED / f"data/meps/{name}.mat")["meps"].T[:, :451]  # 3 kHz, from −50 ms
    theirs = pd.read_csv(SHARED / f"data/meps/{name}_features.csv")
    hum_uv = 100 * np.sin(2 * np.pi * mains_hz * np.arange(451) / 3000)
    meps = [measure_mep(uv + hum_uv, 3000, before_ms=50) for uv in sweeps_uv]
    within = {"rel": 0.05, "abs": 10} if mains_hz else {"rel": 0.02}
    assert [mep.size_uv for mep in meps] == pytest.approx(list(theirs.Amplitude), **within)
    assert not any(mep.clipped for mep in meps)
    if not mains_hz:
        assert_authors_latencies(name, [mep.latency_ms for mep in meps])


@pytest.mark.parametrize(("before_ms", "after_ms"), [(20, 60), (25, 70), (50, 90)])
@pytest.mark.parametrize("hum_uv", [0, 60])
def test_a_short_sweep_is_measured_unless_it_lacks_samples_of_its_own(before_ms, after_ms, hum_uv):
    rng, ms = np.random.default_rng(0), np.arange(400) / 2 - 100

    def measured(uv, lost=False):
        return measure_mep(np.where((ms < -before_ms) | (ms >= after_ms) | lost, np.nan, uv), 2000)

    for _ in range(10):
        mep = measured(sweep(rng, 400, hum_uv=hum_uv))
        assert (mep.size_uv, mep.rest_uv) == (pytest.approx(400, abs=20), pytest.approx(15, abs=12))
        assert measured(sweep(rng, 0, hum_uv=hum_uv)).size_uv < 50
    for lost in (ms == -12, ms == 30, ms < -15, ms > 50):
        assert measured(sweep(rng, 400), lost).problem is Cause.MISSING
