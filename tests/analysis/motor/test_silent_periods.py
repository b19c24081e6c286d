"""Areas and silent periods in recordings made elsewhere."""

import numpy as np
import pandas as pd
import pytest

import thetalock
from tests.dsp.test_voluntary import sweep
from tests.support.emg import save_emg
from thetalock_ui.cli.main import main

ENDS_MS = np.tile([120.0, 190.0], 8)


def recording(folder, length_ms):
    """Sweeps that follow each other without a gap, as an export of epochs has them."""
    rng = np.random.default_rng(0)
    sweeps_uv = np.array([sweep(rng, end, hum_uv=30)[1][: 2 * length_ms] for end in ENDS_MS])
    sweeps_uv[:, 200] += 3000
    onsets_s = 0.1 + np.arange(len(ENDS_MS)) * length_ms / 1e3
    path = save_emg(folder / "a_raw.fif", sweeps_uv.ravel(), 2000, onsets_s)
    pd.DataFrame({"condition": ["weak", "strong"] * 8}).to_csv(
        path.with_suffix(".csv"), index=False
    )
    return path


def test_the_shipped_design_finds_a_recordings_silent_periods(tmp_path):
    words = ["--protocol", "silent-period", "--out", str(tmp_path), "--jobs", "1"]
    assert main(["analyse", str(recording(tmp_path, 600)), *words]) == 0
    meps = pd.read_csv(tmp_path / "tables/meps.csv")
    assert not meps["rejected"].any()
    assert list(meps["silent_ms"]) == pytest.approx(ENDS_MS, abs=12)
    assert (meps["silent_ms"] - meps["silent_from_mep_ms"]).median() == pytest.approx(22, abs=1)
    assert meps["area_uv_ms"].min() > 2000 * 12 * 2 / np.pi
    (size,) = pd.read_csv(tmp_path / "tables/findings.csv").query("main == 1")["size"]
    assert size == pytest.approx(70, abs=5)


def test_the_next_sweeps_contraction_ends_no_silent_period(tmp_path):
    meps = thetalock.read_meps(recording(tmp_path, 270), protocol="silent-period")
    assert list(meps["silent_ms"][::2]) == pytest.approx(ENDS_MS[::2], abs=12)
    assert meps["silent_ms"][1::2].isna().all()
