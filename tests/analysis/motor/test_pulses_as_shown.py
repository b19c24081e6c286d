"""MEPs are timed from the test pulse that the artifacts show, and count only if one came."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import thetalock
from tests.support.emg import save_emg

RATE_HZ = 2000
ONSETS_S = 1.0 + np.arange(12.0)
NAMES = np.tile(["test", "lici"], 6)
PAIRS = NAMES == "lici"


def emg_uv(*pulses):
    """Each is times, an artifact's size and that of a response 22 ms later."""
    uv = np.random.default_rng(0).normal(0, 2, 14 * RATE_HZ)
    for each in pulses:
        for at_s, artifact_uv, mep_uv in np.broadcast(*each):
            at = round(at_s * RATE_HZ)
            uv[at : at + 2] += artifact_uv * np.array([1, -0.6])
            uv[at + 44 : at + 68] += mep_uv / 2 * np.sin(2 * np.pi * np.arange(24) / 24)
    return uv


def read(folder, uv, markers_s=ONSETS_S, names="test"):
    path = save_emg(folder / "a_raw.fif", uv, RATE_HZ, markers_s, names, ["APB"])
    marker = ",".join(np.unique(names))
    return thetalock.read_meps(path, protocol="paired-pulse", marker=marker)


def assert_found(meps, sizes_uv):
    assert list(meps["mep_uv"]) == pytest.approx(list(sizes_uv), abs=15)
    assert list(meps["latency_ms"]) == pytest.approx([22] * 12, abs=1.6)
    assert not meps["rejected"].any()


def pairs_uv(leads_s):
    return emg_uv((ONSETS_S[PAIRS], 600, 1000), (ONSETS_S + leads_s, 800, 1000 - 750 * PAIRS))


@pytest.mark.parametrize(
    ("lead_ms", "at_test"),
    [(50, 0), (200, 0), (100, 1), (150, 1), (np.repeat([70, 150], 6), 0)],
)
def test_a_pair_has_the_interval_of_its_artifacts(tmp_path, lead_ms, at_test):
    leads_s = PAIRS * lead_ms / 1e3
    with pytest.warns(
        UserWarning, match=f"6 of 6 'lici'.*{np.max(lead_ms)} ms apart.*move_markers"
    ):
        meps = read(tmp_path, pairs_uv(leads_s), ONSETS_S + at_test * leads_s, NAMES)
    assert_found(meps, 1000 - 750 * PAIRS)
    assert list(meps["lead_ms"]) == pytest.approx(list(1e3 * leads_s))


def test_two_markers_of_a_long_pair_are_one_stimulus(tmp_path):
    markers_s, names = np.r_[ONSETS_S, ONSETS_S[PAIRS] + 0.2], np.r_[NAMES, NAMES[PAIRS]]
    assert_found(read(tmp_path, pairs_uv(0.2 * PAIRS), markers_s, names), 1000 - 750 * PAIRS)


def test_a_recharge_is_no_test_pulse(tmp_path):
    names = np.where(PAIRS, "sici", "test")
    uv = emg_uv((ONSETS_S + 0.0025 * PAIRS, 800, 500), (ONSETS_S + 0.0025 * PAIRS + 0.15, 900, 0))
    with pytest.warns(UserWarning, match="follows the protocol's 2.5 ms"):
        alone = read(tmp_path, uv, ONSETS_S[PAIRS], "sici")
    assert list(alone["mep_uv"]) == pytest.approx([500] * 6, abs=15)
    (folder := tmp_path / "both").mkdir()
    assert_found(read(folder, uv, ONSETS_S, names), [500] * 12)


def test_a_nerves_larger_shock_does_not_draw_the_marker(tmp_path):
    uv = emg_uv((ONSETS_S[PAIRS] - 0.022, 900, 0), (ONSETS_S, 300, 700))
    with pytest.warns(UserWarning, match="6 of 12 'test' trials show two pulses 22 ms apart"):
        meps = read(tmp_path, uv)
    assert_found(meps, [700] * 12)
    assert list(meps["onset_s"]) == list(ONSETS_S)


def test_a_marker_without_a_pulse_is_rejected_and_a_pulse_without_a_response_is_not(tmp_path):
    uv = emg_uv((ONSETS_S[:4], 800, 700), (ONSETS_S[4:6], 800, 0))
    with pytest.warns(UserWarning, match="6 of 12 stimuli have no response.* 7.000 s"):
        meps = read(tmp_path, uv)
    assert list(meps["reason"]) == [""] * 6 + ["no artifact and no response"] * 6


@pytest.mark.parametrize(("blank_percent", "lost"), [(30, False), (60, True), (70, True)])
def test_a_missing_artifact_is_judged_by_pulses_that_are_no_stronger(tmp_path, blank_percent, lost):
    percents = np.repeat([60, blank_percent], [8, 4])
    table = pd.DataFrame({"condition": "test", "tms_percent": percents})
    table.to_csv(tmp_path / "a_raw.csv", index=False)
    with pytest.warns(UserWarning, match="4 of 12") if lost else nullcontext():
        meps = read(tmp_path, emg_uv((ONSETS_S[:8], 800, 700)))
    assert list(meps["rejected"]) == [False] * 8 + [lost] * 4


def test_no_artifact_is_missed_where_responses_come_without_one(tmp_path):
    uv = emg_uv((ONSETS_S[:4], 800, 700), (ONSETS_S[4:8], 0, 700))
    assert not read(tmp_path, uv)["rejected"].any()
