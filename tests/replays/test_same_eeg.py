"""The same EEG under other names, orders, references and extra inputs gives the same results."""

from functools import cache
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests.support.analysis import known_potential, save_recording
from tests.support.files import simulated_eeg, write_protocol, write_recording
from thetalock import InputError, analyse, replay
from thetalock.analysis.catalogue import channel_keys
from thetalock.analysis.cleaning.tep import clean_evoked
from thetalock.analysis.data import caps
from thetalock.analysis.data.mains import with_mains
from thetalock.analysis.data.outside_recording import read_outside
from thetalock.model.channels import Montage
from thetalock.store.recordings.recording import Recording
from thetalock.store.settings_files import load_protocol
from thetalock_ui.cli.main import main

NAMES = mne.channels.make_standard_montage("biosemi32").ch_names
RATE_HZ = 250
OLD = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}
SPELLINGS = {
    "plain": lambda name, reference: name,
    "padded": lambda name, reference: f"EEG {OLD.get(name, name).upper()}..",
    "suffix": lambda name, reference: f"EEG {name}-{reference or 'A2'}",
    "lettered": lambda name, reference: f"A{NAMES.index(name) + 1}",
}
EXTRAS = {"EX1": "", "Erg1": "EEG", "BATTERY": "", "CQ_F3": "", "P9": "EMG", "Status": ""}
ONSETS_S = np.arange(2.5, 40, 3)[:12]


@st.composite
def forms(draw):
    return {
        "spelling": draw(st.sampled_from(list(SPELLINGS))),
        "order": draw(st.permutations(range(len(NAMES)))),
        "reference": draw(st.sampled_from([None, "Cz", "Fz", "Pz"])),
        "stored": draw(st.booleans()),
        "extras": draw(st.lists(st.sampled_from(list(EXTRAS)), unique=True)),
    }


def form(spelling="plain", reference=None, stored=True, extras=(), order=range(32)):
    return dict(locals())


@cache
def eeg_uv():
    return simulated_eeg(40, RATE_HZ, NAMES)


def rewritten(uv, spelling, order, reference, stored, extras):
    """Names, stated types, samples, and the reference as a user would name it."""
    if reference:
        uv = uv - uv[:, [NAMES.index(reference)]]
    kept = [n for n in order if stored or NAMES[n] != reference]
    names = [SPELLINGS[spelling](NAMES[n], reference) for n in kept]
    others = np.random.default_rng(0).normal(0, 900, (len(uv), len(extras)))
    others[len(uv) * 3 // 4 :: 500] = np.nan
    if reference and spelling == "lettered":
        reference = SPELLINGS[spelling](reference, None)
    types = [EXTRAS[name] for name in extras] + ["EEG"] * len(names)
    return [*extras, *names], types, np.c_[others, uv[:, kept]].astype(np.float32), reference


def pulses_s(estimator, **changes):
    names, types, uv, reference = rewritten(eeg_uv(), **changes)
    recording = Recording(
        Path("a"), Montage(names, types=types), RATE_HZ, len(uv), lambda a, b: uv[a:b].copy()
    )
    options = {"band_hz": (5, 8), "target_deg": 180, "calibrate_s": 20, "reference": reference}
    options |= {"signal": "Fz", "estimator": estimator, "tell": print}
    return np.array([p.time_s for p in replay(recording, **options)])


@cache
def plain_pulses_s(estimator):
    return pulses_s(estimator, **form())


@pytest.mark.slow
@settings(max_examples=8, deadline=None)
@given(forms())
@example(form("lettered", "Fz", stored=False, extras=list(EXTRAS)))
@example(form("suffix", "Pz", stored=False))
def test_pulses_stay(changes):
    found_s = pulses_s("echt", **changes)
    assert len(found_s) >= 8
    np.testing.assert_allclose(found_s, plain_pulses_s("echt"), atol=1e-4)


@pytest.mark.slow
def test_the_calibrated_estimator_feels_neither_names_nor_the_reference():
    plain_s, other = plain_pulses_s("calibrated"), {"order": range(31, -1, -1), "extras": [*EXTRAS]}
    np.testing.assert_allclose(
        pulses_s("calibrated", **form("suffix", **other)), plain_s, atol=1e-4
    )
    found_s = pulses_s("calibrated", **form("lettered", "Fz", stored=False, **other))
    np.testing.assert_allclose(found_s, plain_s, atol=1e-4)


def write_trials(folder, names, uv):
    folder.mkdir(exist_ok=True)
    path = save_recording(folder / "a_raw.fif", names, RATE_HZ, np.nan_to_num(uv.T), ONSETS_S)
    path.with_suffix(".csv").write_text("condition\n" + "active\nsham\n" * 6)
    return path


@cache
def evoked_uv():
    uv = eeg_uv().copy()
    for onset in (ONSETS_S[::2] * RATE_HZ).astype(int):
        uv[onset : onset + RATE_HZ] += 4 * known_potential(NAMES, np.arange(250) * 4.0).T
    return uv


def finding_uv(folder, **changes):
    """Active minus sham from 40 to 300 ms, with the channels in the order of NAMES."""
    changes["extras"] = [name for name in changes["extras"] if name != "P9"]  # FIF gets no types
    names, _, uv, reference = rewritten(evoked_uv(), **changes)
    protocol = load_protocol("tep-active-sham").value
    data = read_outside(write_trials(folder, names, uv), protocol, None, None)
    data = caps.with_whole_cap(data, reference, "spherical_1005", folder)
    data.settings = caps.on_this_cap(data, channel_keys(data))[0]
    rules = data.settings.cleaning.model_copy(update={"components": 6})
    data.settings = data.settings.model_copy(update={"cleaning": rules})
    cleaner, _ = clean_evoked(data, data.trials, "")
    epochs, cap = cleaner.epochs, data.eeg.montage
    assert len(epochs.names) == 32
    assert not [item for item in cleaner.sheet.removed("channel") if item.proposed == "no signal"]
    rows = [epochs.names.index(cap.electrodes[cap.index(own)]) for own in own_names(changes)]
    trials = epochs.uv[:, rows][..., epochs.span((40, 300))]
    return trials[::2].mean(axis=0) - trials[1::2].mean(axis=0)


def own_names(changes):
    return [f"A{n + 1}" for n in range(32)] if changes["spelling"] == "lettered" else NAMES


@pytest.fixture(scope="module")
def plain_finding_uv(tmp_path_factory):
    return finding_uv(tmp_path_factory.mktemp("plain"), **form())


@pytest.mark.slow
@settings(max_examples=3, deadline=None)
@given(changes=forms())
@example(changes=form("lettered", "Cz", stored=False, extras=list(EXTRAS)))
@example(changes=form("suffix", "Fz"))
def test_findings_stay(tmp_path_factory, plain_finding_uv, changes):
    found_uv = finding_uv(tmp_path_factory.mktemp("other"), **changes)
    assert np.corrcoef(found_uv.ravel(), plain_finding_uv.ravel())[0, 1] > 0.97
    assert found_uv.std() == pytest.approx(plain_finding_uv.std(), rel=0.1)


def replayed(path, capsys, *options):
    words = "--band 5 8 --target 0 --calibrate 20 --estimator echt --out"
    status = main(["replay", str(path), *words.split(), str(path.parent / "p.csv"), *options])
    return status, "".join(capsys.readouterr())


def test_replay_says_what_it_leaves_out(tmp_path, capsys):
    names, _, uv, _ = rewritten(eeg_uv()[:6000], **form(reference="Pz", extras=["EX1"]))
    path = write_recording(tmp_path / "a_raw.fif", np.nan_to_num(uv), RATE_HZ, names)
    status, said = replayed(path, capsys, "--signal", "Fz")
    assert status == 0
    for words in ("Flat, so left out: Pz", "The blink gate is off", "EX1 (other, by name)"):
        assert words in said
    status, said = replayed(path, capsys, "--signal", "Pz", "--reference", "pz")
    assert (status, "warning" in said) == (0, False)
    status, said = replayed(path, capsys, "--signal", "Fz", "--reference", "Cz")
    assert (status, "Cz carries a signal" in said) == (2, True)
    assert main(["info", str(path), "--cap", "--reference", "Pz"]) == 0
    assert "The reference, Pz, is one of them" in capsys.readouterr().out


@pytest.mark.slow
def test_the_report_of_a_lettered_cap_with_late_markers(tmp_path):
    names, _, uv, _ = rewritten(eeg_uv(), **form("lettered"))
    uv[(ONSETS_S[::2] * RATE_HZ).astype(int) - 3] += 20_000
    path = write_trials(tmp_path, names, uv)
    protocol = write_protocol(tmp_path, analysis={"run": ["evoked"], "cleaning": {"components": 4}})
    results = analyse(path, tmp_path / "out", protocol=protocol, jobs=1).results
    warned, said = " ".join(results["warnings"]), " ".join(results["studies"][0]["summary"])
    assert "The markers were moved 12.0 ms earlier" in warned
    assert "kept 12 of 12 epochs" in said
    assert "The pulses are at 'TMS' (12 times)" in said
    assert "A4 for F3" in said
    assert set(pd.read_csv(tmp_path / "out/tables/tep.csv")["channel"]) == set(names)


@pytest.mark.parametrize("hum_hz", [50, 60])
def test_the_notch_falls_where_the_hum_is(tmp_path, hum_hz):
    uv = np.random.default_rng(0).normal(size=eeg_uv().shape)
    uv += 5 * np.sin(2 * np.pi * hum_hz * np.arange(len(uv)) / RATE_HZ)[:, None]
    protocol = load_protocol("tep-active-sham").value
    data = read_outside(write_trials(tmp_path, NAMES, uv), protocol, None, None)
    assert with_mains(data).settings.mains_hz == hum_hz


def test_an_analysis_names_the_channels_that_it_cannot_place(tmp_path):
    path = write_trials(tmp_path, [*NAMES[:31], "T1"], eeg_uv())
    data = read_outside(path, load_protocol("tep-active-sham").value, None, None)
    assert "leaves out 1 of 32 EEG channels" in caps.left_out(data)[0]
    data.settings = data.settings.model_copy(update={"montage": "biosemi256"})
    assert "leaves out 32 of 32" in caps.left_out(data)[0]


EVENTS = "onset\tduration\ttrial_type\tvalue\n" + "".join(
    f"{s}\t0\t{'sham' if n % 2 else 'active'}\t5\n{s + 1}\tn/a\tresponse\t9\n"
    for n, s in enumerate(ONSETS_S)
)


@pytest.mark.parametrize("marker", [None, "5", "Active,sham", "TMS"])
def test_bids_events_are_found_and_their_pulses_chosen(tmp_path, marker):
    path = save_recording(tmp_path / "sub-7_task-a_eeg.fif", NAMES, RATE_HZ, eeg_uv().T, ONSETS_S)
    (tmp_path / "sub-7_task-a_events.tsv").write_text(EVENTS)
    protocol = load_protocol("tep-active-sham").value
    data = read_outside(path, protocol, None, marker)
    assert data.trials["onset_s"].tolist() == ONSETS_S.tolist()
    assert (data.trials["condition"].tolist(), data.subject) == (["active", "sham"] * 6, "sub-7")
    assert "Left out: 'response' 12 times" in data.understood[0]
    with pytest.raises(InputError, match="It has 'active' 6 times, 'response' 12 times"):
        read_outside(path, protocol, None, "pulse")
