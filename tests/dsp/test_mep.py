"""MEPs of known size under mains hum, and leads that cannot be believed."""

import numpy as np
import pytest
from scipy.io import loadmat

from tests.support.files import SHARED, needs_shared
from thetalock.dsp.mep import measure_mep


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
    for _ in range(20):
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
    assert problem in mep.problem
    assert np.isnan(mep.size_uv)


@needs_shared
def test_real_meps_keep_their_size_under_hum():
    meps_uv = loadmat(SHARED / "data/meps/ID01.mat")["meps"].T.astype(float)  # 3 kHz, from −50 ms
    seconds = np.arange(600) / 3000
    for mep_uv in meps_uv[::8]:
        whole_uv = np.concatenate([mep_uv[:130][::-1], mep_uv[:20][::-1], mep_uv[:450]])
        measured = measure_mep(whole_uv + 100 * np.sin(2 * np.pi * 50 * seconds + 1), 3000)
        assert measured.size_uv == pytest.approx(np.ptp(whole_uv[345:451]), rel=0.05, abs=10)
