"""A session on a cap as labs have it: its reference, its labels, its types and its scale."""

import mne
import numpy as np
import pytest

from tests.support.files import (
    CHANNELS,
    simulated_eeg,
    table,
    write_protocol,
    write_recording,
    write_rig,
)
from tests.support.sessions import begin, run_until, said
from thetalock import SessionFile, export, open_session
from thetalock.devices.amplifier import Amplifier
from thetalock.devices.amplifiers.as_rigged import Rigged
from thetalock.devices.amplifiers.lsl import LslAmplifier
from thetalock.model.channels import Montage
from thetalock.replays.verify import verify
from thetalock.session.steps.cap_check import GO_ON, wrong_scale
from thetalock.store.recordings.any_format import open_recording

STAGES = [
    {"kind": "signal-check", "seconds": 2.0},
    {"kind": "stimulation", "seconds": 3.0, "conditions": ["active"]},
]
EEG_UV = simulated_eeg(9)


def played(folder, uv, names=CHANNELS, source="Fz", attended=False, gates=None, **keys):
    if not (folder / "a_raw.fif").exists():
        write_recording(folder / "a_raw.fif", uv, 500, names)
    protocol = write_protocol(folder, stages=STAGES, signal={"source": source}, gates=gates or {})
    rig = write_rig(folder, amplifier={"kind": "file", "path": "a_raw.fif", **keys})
    return begin(protocol, rig, folder, attended=attended)


def pulse_samples(session):
    assert run_until(session).error is None
    return table(session.visit.path, "pulses")["sample"].to_numpy()


@pytest.mark.parametrize("stored", [True, False])
@pytest.mark.slow
def test_the_reference_can_be_the_signal(tmp_path, stored):
    (tmp_path / "plain").mkdir()
    expected = pulse_samples(played(tmp_path / "plain", EEG_UV))
    kept = [n for n, name in enumerate(CHANNELS) if stored or name != "Fz"]
    uv, names = (EEG_UV - EEG_UV[:, [3]])[:, kept], [CHANNELS[n] for n in kept]
    session = played(tmp_path, uv, names, reference="Fz")
    assert len(expected) >= 9
    np.testing.assert_allclose(pulse_samples(session), expected, atol=0.05)
    assert "The reference, Fz, is one of them" in said(session, "info")
    assert "marked bad" not in said(session, "info")
    assert verify(session.visit.path).count == 0
    with SessionFile(session.visit.path) as file:
        assert not file.eeg_uv()[:, file.montage.is_reference].any()
        assert file.montage.is_reference.sum() == 1
    header = export(session.visit.path, "brainvision", tmp_path / "copy").files[0]
    assert open_recording(header).montage.stated_reference == "Fz"


def test_a_reference_that_carries_a_signal_ends_the_session_before_any_pulse(tmp_path):
    session = run_until(played(tmp_path, EEG_UV, reference="Cz"))
    assert "Cz carries a signal" in str(session.error)
    assert table(session.visit.path, "pulses").empty


@pytest.mark.slow
def test_a_lettered_cap_runs_a_protocol_in_10_5_names(tmp_path):
    uv = simulated_eeg(
        9, channels=[*mne.channels.make_standard_montage("biosemi32").ch_names, "APB"]
    )
    names = [*(f"A{n}" for n in range(1, 33)), "EX1"]
    session = played(tmp_path, uv, names, gates={"blink_uv": 2000.0})
    assert len(pulse_samples(session)) >= 9
    assert "A31 for Fz" in said(session)
    assert "A1 for Fp1, A13 for Pz, A30 for Fp2" in said(session, "info")
    raw = open_session(session.visit.path).raw()
    assert raw.get_channel_types() == ["eeg"] * 32 + ["misc"]
    right, front, _ = raw.info["chs"][30]["loc"][:3]
    assert (abs(right) < 0.01, 0.04 < front < 0.07) == (True, True)


def test_a_files_types_reach_the_loop_and_the_record(tmp_path):
    info = mne.create_info(CHANNELS, 500, ["emg" if name == "O2" else "eeg" for name in CHANNELS])
    mne.io.RawArray(EEG_UV.T / 1e6, info, verbose="error").save(
        tmp_path / "a_raw.fif", verbose=False
    )
    session = run_until(played(tmp_path, EEG_UV))
    assert "O2 (EMG, as stated); APB (EMG, by name)" in said(session, "info")
    assert session.visit.tuning.setup.estimator.spatial[CHANNELS.index("O2"), 0] == 0
    assert open_session(session.visit.path).raw().get_channel_types()[-3:] == ["eeg", "emg", "emg"]


@pytest.mark.parametrize(("factor", "scale"), [(1e-6, "1e+06"), (1e-3, "1000"), (1e3, "0.001")])
@pytest.mark.slow
def test_a_wrong_scale_is_named_with_the_key_that_mends_it(tmp_path, factor, scale):
    session = run_until(played(tmp_path, EEG_UV * factor))
    assert "which is implausible" in str(session.error)
    assert f"set scale = {scale}." in str(session.error)
    with SessionFile(session.visit.path) as file:
        assert file.samples < 2 * file.rate_hz
    assert len(pulse_samples(played(tmp_path, None, scale=float(scale)))) >= 9


def test_the_console_may_go_on_despite_the_scale(tmp_path):
    session = played(tmp_path, EEG_UV * 1e3, attended=True)
    run_until(session, lambda: session.guide.prompt and GO_ON in session.guide.prompt.choices)
    assert "median SD is" in session.guide.prompt.text
    run_until(session, lambda: session.current, lambda prompt: GO_ON)
    assert session.current.number == 0
    session.close()


def test_an_lsl_stream_is_mended_by_its_own_key():
    settings = LslAmplifier(kind="lsl", stream="a", microvolts_per_unit=1e6)
    assert "set microvolts_per_unit = 1." in wrong_scale(EEG_UV * 1e6, Montage(CHANNELS), settings)


def test_the_rigs_keys_hide_nothing_of_a_driver():
    members = {name for name in vars(Amplifier) if not name.startswith("_")}
    assert members - set(vars(Rigged)) == {"silence_advice"}
