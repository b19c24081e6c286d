"""Markers of a recording made elsewhere become stimuli, and no table slips against them."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

import thetalock
from tests.support.planted import _protocol
from thetalock.analysis.data.marked_trials import MarkedTrials
from thetalock.analysis.data.outside_recording import read_outside
from thetalock.model.channels import Montage
from thetalock.model.errors import InputError
from thetalock.store.recordings.recording import Recording

RATE_HZ = 2000
STEADY_S = 1.0 + np.arange(30.0)
JITTERED_S = np.cumsum(np.random.default_rng(0).uniform(0.8, 1.3, 30)).round(3)
NAMES = list(np.random.default_rng(0).permutation(["peak", "trough"] * 15))


def emg_uv(pulses_s, artifact_uv=1500.0, mep_uv=1000.0, seconds=40):
    uv = np.random.default_rng(0).normal(0, 2, seconds * RATE_HZ)
    for at in np.round(np.multiply(pulses_s, RATE_HZ)).astype(int):
        uv[at : at + 2] += artifact_uv * np.array([1, -0.6])
        uv[at + 44 : at + 68] += mep_uv / 2 * np.sin(2 * np.pi * np.arange(24) / 24)
    return uv


def marked(uv, markers_s, protocol="mu-phase-mep", **others):
    markers = {"S1": np.sort(markers_s)} | others
    recording = Recording(
        Path("a.vhdr"), Montage(["APB"]), RATE_HZ, len(uv), lambda a, b: uv[a:b, None], markers.copy
    )
    return MarkedTrials(recording, _protocol(protocol), "S1")


def table(conditions=NAMES):
    return pd.DataFrame({"condition": conditions}).eval("stimulated = condition != 'catch'")


@pytest.mark.parametrize("pulses_s", [STEADY_S, JITTERED_S])
@pytest.mark.parametrize("lost", [[0], [7, 8, 9, 20], [29]])
@pytest.mark.parametrize("later_s", [0.0, 0.002, 0.03, 0.3])
def test_a_table_follows_the_pulses_past_lost_and_doubled_markers(pulses_s, lost, later_s):
    found = marked(emg_uv(pulses_s), [*np.delete(pulses_s, lost), pulses_s[2] + later_s])
    trials, said = found.in_order(table()), " ".join(found.notes)
    assert list(trials["onset_s"]) == pytest.approx(list(pulses_s), abs=1e-3)
    assert not trials["marked_lead_s"].any()
    assert all(f"{at_s:.3f} s" in said for at_s in pulses_s[lost])
    assert not later_s or f"{pulses_s[2] + later_s * (later_s > 0.12):.3f} s" in said


@pytest.mark.parametrize(
    ("artifact_uv", "extra_s", "said"),
    [
        (0, 3.002, r"give 29.*one stimulus lie at 3\.000 s.*from 20\.0 to 22\.0 s"),
        (0, 3.3, r"may not be the same.*too soon after another at 3\.300 s.*20\.0 to 22\.0 s"),
        (1500, 36.0, r"may not be the same.*no marker at 21\.000 s"),
    ],
)
def test_a_count_that_fits_by_two_errors_is_refused(artifact_uv, extra_s, said):
    found = marked(emg_uv(STEADY_S, artifact_uv), [*np.delete(STEADY_S, 20), extra_s])
    with pytest.raises(InputError, match=said):
        found.in_order(table())


def test_a_doubled_marker_is_no_trial_even_where_nothing_shows_the_lost_one():
    pulses_s = np.cumsum(np.random.default_rng(0).uniform(0.6, 1.8, 30))
    found = marked(emg_uv([]), [*np.delete(pulses_s, 20), pulses_s[3] + 0.15])
    with pytest.raises(InputError, match=f"too soon after another at {pulses_s[3] + 0.15:.3f} s"):
        found.in_order(table())


def test_a_test_pulse_does_not_stand_in_for_a_lost_sham_marker():
    found = marked(emg_uv([1.0, *STEADY_S[1::2]]), np.delete(STEADY_S + 1, 9))
    with pytest.raises(InputError, match=r"from 10\.0 to 12\.0 s"):
        found.in_order(table())


def test_without_a_table_they_are_named():
    found = marked(emg_uv(STEADY_S), [*np.delete(STEADY_S, 20) - 0.016, 2.99])
    assert len(found.alone()) == 29
    assert "no marker at 20.984 s" in found.notes[0]
    assert "doubled at 2.984 s (6.0 ms apart)" in found.notes[1]


@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
@pytest.mark.parametrize("design", ["blocks", "wide", "waits", "breaks"])
def test_breaks_and_jitter_are_no_slips(design, share):
    rng, number = np.random.default_rng(1), np.arange(30)
    intervals_s = {
        "blocks": 0.8 + 0.8 * (number % 10 == 0),
        "wide": rng.uniform(0.3, 2.0, 30),
        "waits": 0.6 + rng.exponential(0.4, 30),
        "breaks": rng.uniform(0.7, 0.9, 30) + 5 * np.isin(number, [4, 17]),
    }[design]
    pulses_s = np.cumsum(intervals_s).round(3)
    real_s = pulses_s[rng.random(30) < share]
    found = marked(emg_uv(real_s) + emg_uv(real_s + 0.15, 200, 0), pulses_s)
    assert list(found.in_order(table())["onset_s"]) == list(pulses_s)
    assert (len(found.alone()), found.notes) == (30, [])


def test_catch_trials_and_pulses_with_another_marker_are_not_lost():
    away, conditions = [4, 13], np.array(NAMES, object)
    found = marked(emg_uv(STEADY_S), np.delete(STEADY_S, away), S2=STEADY_S[away])
    assert (len(found.alone()), found.notes) == (28, [])
    conditions[away] = "catch"
    found = marked(emg_uv([]), np.delete(STEADY_S, away))
    assert (found.in_order(table(conditions))["onset_s"].count(), found.notes) == (28, [])


@pytest.mark.parametrize("artifact_uv", [0, 1500])
@pytest.mark.parametrize("how", ["no table", "stimuli", "markers", "onsets"])
def test_pairs_are_one_stimulus_whatever_the_table_lists(how, artifact_uv):
    conditions, leads_s = np.tile(["test", "sici", "icf"], 10), np.tile([0, 0.003, 0.012], 10)
    markers_s = np.unique(np.r_[STEADY_S, STEADY_S + leads_s])
    found = marked(emg_uv(markers_s, artifact_uv, 0), markers_s, "paired-pulse")
    each = table(np.repeat(conditions, 1 + (leads_s > 0)))
    trials = {
        "no table": found.alone,
        "stimuli": lambda: found.in_order(table(conditions)),
        "markers": lambda: found.in_order(each),
        "onsets": lambda: found.at_onsets(each.assign(onset_s=markers_s)),
    }[how]()
    assert (list(trials["onset_s"]), found.notes) == (list(STEADY_S), [])
    assert list(trials["marked_lead_s"]) == pytest.approx(list(leads_s))
    assert how == "no table" or list(trials["condition"]) == list(conditions)


def saved(path, **channels):
    """Without markers or types, as a Biopac's export."""
    info = mne.create_info(list(channels), RATE_HZ, "eeg")
    raw = mne.io.RawArray(1e-6 * np.array([*channels.values()]), info, verbose="error")
    raw.save(path, verbose="error")
    return path


@pytest.mark.parametrize("noise_uv", [0, 3000])
def test_any_channel_is_the_trigger_and_a_gain_is_taken_out(tmp_path, noise_uv):
    uv, pulses_s = emg_uv(STEADY_S[:8], seconds=10), STEADY_S[:8]
    line_uv = np.random.default_rng(0).normal(5e6, noise_uv, len(uv))
    line_uv[np.add.outer(RATE_HZ * pulses_s.astype(int), range(4))] -= 5e6
    path = saved(tmp_path / "a_raw.fif", Hand=1000 * uv, Leg=50 * uv, Sync=line_uv, Other=uv)
    options = {"protocol": "input-output", "muscles": "Hand,Leg"}
    with pytest.raises(InputError, match=r"trigger lines: 'Sync' \(8 pulses\)\. Name"):
        thetalock.read_meps(path, **options)
    for marker, gain in (("sync", "1000, leg=50"), ("Leg", {"Hand": 1e3, "Leg": 50})):
        meps = thetalock.read_meps(path, marker=marker, gain=gain, **options)
        assert list(meps["onset_s"].unique()) == list(pulses_s)
        assert list(meps["mep_uv"]) == pytest.approx([1000] * 16, rel=0.02)
    for gain in (0, -5, "1,000", "much", float("nan"), "FDI=2"):
        with pytest.raises(InputError, match="--gain"):
            thetalock.read_meps(path, marker="Sync", gain=gain, **options)


def test_the_rail_follows_the_gain():
    whole = Recording(Path(), Montage(["APB", "Cz"]), 1e3, 1, lambda *_: np.ones((1, 2)))
    less = Recording(**vars(whole) | {"rail_uv": (5e6, 3e3)}).without_gain((1e3, 1.0))
    assert (less.rail_uv, less.read(0, 1).tolist()) == ((5e3, 3e3), [[1e-3, 1.0]])


@pytest.mark.parametrize(
    ("names", "scalp"),
    [(["Arm", "Leg", "Analog input"], []), (["Arm", "Leg", "Sol", "C3", "Cz"], ["C3", "Cz"])],
)
def test_a_named_muscle_and_its_odd_neighbours_are_no_scalp(tmp_path, names, scalp):
    path = saved(tmp_path / "sub-1_emg.fif", **dict.fromkeys(names, emg_uv([1.0], seconds=2)))
    (tmp_path / "sub-1_events.tsv").write_text("onset\tduration\n1\t0\n")
    protocol = _protocol("input-output")
    motor = protocol.motor.model_copy(update={"muscles": ("arm",)})
    data = read_outside(path, protocol.model_copy(update={"motor": motor}), None, None)
    cap = data.eeg.montage
    assert [c.name for c in cap.channels if c.kind == "eeg"] == scalp
    assert (cap.channels[0].kind, data.subject, len(data.trials)) == ("emg", "sub-1", 1)
