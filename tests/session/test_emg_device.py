"""Whole visits whose muscles are on a device of their own."""

import json
import shutil

import h5py
import mne
import mne_bids
import numpy as np
import pytest

from tests.support import emulated, files, motor, sessions
from tests.support.rehearsed import rehearsed
from thetalock import FaultError, InputError, SessionFile, export, open_session
from thetalock.analysis.motor.measures import analyse_motor
from thetalock.bus.emg_state import EmgBoard
from thetalock.engine import emg_watch
from thetalock.loop.holds import Holds
from thetalock.replays.verify import verify
from thetalock.store.session_file.recover import recover
from thetalock.store.settings_files import load_rig
from thetalock_ui.cli.main import main

EMG = {"kind": "virtual", "rate_hz": 2222, "channels": ["APB", "FDI"], "chunk_ms": 27}
CAP = {"rate_hz": 250}  # too slow for an MEP


def lab(folder, *stages, emg=EMG, **changes):
    rig = motor.write_rig(folder, ("Fz", "Cz"), amplifier=CAP, emg=emg, **changes)
    return motor.write_protocol(folder, *stages), rig, folder


def link_of(session):
    return sessions.run_until(session, lambda: session.visit).backend.host._emg


def assert_same_meps(paths, count):
    """Live and from the file; and each is the virtual subject's, which begins at about 22 ms."""
    live = np.concatenate([motor.meps(path).query("rejected == 0")["mep_uv"] for path in paths])
    meps = analyse_motor(open_session(paths[0])).meps.query("muscle == 'APB' and not rejected")
    assert len(meps) == count
    assert meps["mep_uv"].to_numpy() == pytest.approx(live, rel=0.02)
    assert meps["latency_ms"].between(20, 25).all()


def test_meps_are_measured_stored_and_verified_at_the_devices_own_rate(tmp_path, capsys):
    path = rehearsed(*lab(tmp_path))
    assert_same_meps([path], 4)
    assert not verify(path).differences
    assert main(["info", str(path), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["rate_hz"], facts["emg"]["rate_hz"]) == (250, 2222)
    assert facts["emg"]["seconds"] == pytest.approx(facts["seconds"], abs=0.1)
    with h5py.File(path, "r+") as file:
        released = file["emg/clock"][:][file["emg/clock"]["request"] > 0]
        file["emg/samples"][released["newest_sample"][0] - 60, 0] += 500
    assert "muscle not ready" in verify(path).differences[0]


def test_a_tick_judges_the_muscle_by_the_newest_emg_that_has_come(tmp_path, monkeypatch):
    boards, behind, at = [], [], Holds.at
    monkeypatch.setattr(emg_watch, "EmgBoard", lambda s: boards.append(EmgBoard(s)) or boards[0])

    def noted(holds, request, moment_s, given, newest, *more):
        behind.append(boards[0].state.newest - newest)
        return at(holds, request, moment_s, given, newest, *more)

    monkeypatch.setattr(Holds, "at", noted)
    sessions.run(*lab(tmp_path, motor.series(1)))
    assert set(behind) == {0}


@pytest.mark.parametrize("to", ["fif", "brainvision", "bids"])
def test_an_export_has_the_emg_with_its_markers_on_its_own_samples(tmp_path, to):
    written = export(rehearsed(*lab(tmp_path)), to, tmp_path / "export").files
    (path,) = (each for each in written if "emg" in each.name and each.suffix != ".csv")
    with mne.use_log_level("error"):
        if to == "bids":
            raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path))
        else:
            raw = mne.io.read_raw(path)
        events, _ = mne.events_from_annotations(raw, regexp=".*stimulus/")
    assert raw.info["sfreq"] == pytest.approx(2222)
    assert to == "brainvision" or raw.get_channel_types() == ["emg", "emg"]
    peaks_ms = [raw.get_data("APB", at, at + 200).argmax() / 2.222 for at in events[:, 0]]
    assert peaks_ms == pytest.approx([27] * 4, abs=1.5)


def test_a_tense_muscle_holds_pulses_and_a_cap_that_is_off_does_not(tmp_path):
    session = sessions.begin(*lab(tmp_path))
    sessions.spoil(session, lambda samples_uv, _: samples_uv.fill(0))
    hand = link_of(session)._device
    hand.notice_request = lambda request: None
    hand._hand.held_uv, hand._relaxes_s = 180, np.inf
    assert not sessions.pass_time(session, 3).link.board.tms_pulses
    hand._hand.held_uv = 0
    assert sessions.run_until(session).error is None
    assert session.link.board.tms_pulses == 4


def test_a_stall_holds_the_pulses_that_measure_and_the_visit_resumes_from_its_crash(tmp_path):
    series = motor.series(6, muscle_state="any")
    session = sessions.begin(*lab(tmp_path, series))
    link = link_of(session)
    sessions.run_until(session, lambda: len(session.visit.meps.measured) == 6)
    link.step = lambda timeout_s: None
    first, recorder = session.visit.path, session.backend._recorder
    sessions.pass_time(session, 0.5)
    recorder._save()
    crashed = shutil.copy(first, tmp_path / "crashed")
    sessions.run_until(session)
    assert isinstance(session.error, FaultError)
    assert "The EMG device has sent nothing for 1 s. Check" in str(session.error)
    assert session.link.board.tms_pulses == 3
    assert files.table(first, "ticks")["holds"].iloc[-20] & 2**28

    shutil.copy(crashed, first)
    assert recover(first).original
    with SessionFile(first) as file:
        assert file.emg.samples == session.link.emg.samples.written
    assert not verify(first).differences
    other = sessions.begin(*lab(tmp_path, series, emg=EMG | {"rate_hz": 2000}), resume=True)
    assert "[emg], its channels or its rate differ" in str(sessions.run_until(other).error)
    second = sessions.run(*lab(tmp_path, series), resume=True)
    assert_same_meps([first, second], 6)


def test_pulses_that_need_no_muscle_go_on_without_the_device(tmp_path):
    stage = {"kind": "stimulation", "seconds": 5.0, "conditions": ["active"]}
    protocol = files.write_protocol(tmp_path, stages=[stage])
    session = sessions.begin(protocol, files.write_rig(tmp_path, emg=EMG), tmp_path)
    link_of(session).step = lambda timeout_s: None
    assert sessions.run_until(session).error is None
    assert session.link.board.tms_pulses > 12
    assert sessions.said(session).count("The EMG device has sent nothing") == 1
    assert "The EMG device was silent" in str(open_session(session.visit.path).notes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"amplifier": emulated.NEURONE, "trigger": emulated.TTL}, "must not steer a real port"),
        ({"emg": EMG | {"reference": "FCz"}}, "has no cap"),
    ],
)
def test_rigs_that_are_refused(tmp_path, changes, words):
    given = {"emg": EMG, "tms": emulated.MANUAL, "electrical": emulated.MANUAL} | changes
    with pytest.raises(InputError, match=words):
        load_rig(str(files.write_rig(tmp_path, **given)))


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"channels": ["TA"]}, r"\[emg\]: Channel APB"), ({"rate_hz": 250}, "Set the EMG device")],
)
def test_a_device_that_cannot_serve_the_protocol_is_refused(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        raise sessions.run_until(sessions.begin(*lab(tmp_path, emg=EMG | changes))).error


@pytest.mark.live
@pytest.mark.slow
@pytest.mark.parametrize(
    "emg",
    [
        {"kind": "lsl", "stream": "EMG"},
        {"kind": "nidaqmx", "inputs": "Dev1/ai0:1", "channels": ["APB", "FDI"], "gain": 1000},
    ],
    ids=lambda emg: emg["kind"],
)
def test_a_real_stream_serves_meps_until_it_is_killed(tmp_path, emg):
    amplifier = emulated.NEURONE | {"channels": ["Fz", "Cz"], "rate_hz": 250}
    subject = {"motor_threshold_percent": 40, "tension_per_min": 0}
    with emulated.bench(amplifier=amplifier, emg=emg, virtual_subject=subject) as bench:
        changes = motor.EMG_ALONE | {"stages": [motor.series(50)]}
        with emulated.session(tmp_path, bench, **changes) as session:
            emulated.run_until(session, lambda: session.visit and session.visit.meps.measured[2:])
            bench.emulators["emg"].unplug()
            emulated.until(lambda: session.over, session.step)
    assert "The EMG device has sent nothing" in str(session.error)
    path = session.visit.path
    assert (motor.meps(path)["mep_uv"].iloc[:2] > 100).all()
    assert files.table(path, "pulses")["actual_s"].max() < (
        files.table(path, "emg/clock").dropna()["time_s"].max() + 0.1
    )
    assert not verify(path).differences


def test_a_late_device_is_marked_where_its_pulses_landed(tmp_path):
    visit = open_session(sessions.run(*lab(tmp_path, emg=EMG | {"late_ms": 30}))).of_emg()
    onsets = visit.stimuli["sample"].dropna().astype(int)
    peaks_ms = [visit.eeg.read(at, at + 300)[:, 0].argmax() / 2.222 for at in onsets]
    assert peaks_ms == pytest.approx([27] * 4, abs=1.5)
