"""The main job: EEG over LSL, a person at the console, and pulses on a serial port."""

import numpy as np
import pytest

from tests.support import files, wires
from thetalock import SessionFile
from thetalock.model.channels import Montage
from thetalock.replays.verify import verify
from thetalock.store.recordings.any_format import open_recording

pytestmark = pytest.mark.live

TRIALS = 4


def eeg():
    path = files.SHARED / "data/rest/vonwegner_rest.edf"
    if not path.exists():
        return files.simulated_eeg(180, 250, blinks_per_min=2), 250, files.CHANNELS
    recording = open_recording(path)
    return recording.read(0, recording.samples), recording.rate_hz, recording.montage.names


@pytest.mark.thorough
def test_lsl_to_pulses_through_the_console(desk, tmp_path):
    samples_uv, rate_hz, channels = eeg()
    protocol = files.write_protocol(
        tmp_path,
        name="Theta troughs",
        signal={"estimator": "calibrated"},
        gates=dict.fromkeys(files.GATES_OFF, "auto") | {"keep": 0.6},
        safety={"min_interval_s": 1.0, "max_tms_pulses": 60},
        conditions={"marker": {"phase_deg": 180.0}},
        stages=[
            {"kind": "calibration", "seconds": 25.0},
            {"kind": "markers", "seconds": 14.0, "conditions": ["marker"]},
            files.blocks("sternberg", TRIALS, ["active"]),
        ],
    )
    with wires.LslSender(samples_uv, rate_hz, channels) as stream, wires.Terminal() as box:
        rig = files.write_rig(
            tmp_path,
            amplifier={"kind": "lsl", "stream": stream.name},
            trigger={"kind": "serial-ttl", "port": box.port, "lines": {"tms": 0, "electrical": 1}},
            tms={"kind": "manual"},
            electrical={"kind": "manual"},
        )
        desk.start(protocol, rig, tmp_path / "out")
        desk.choose("Start")
        desk.await_choice("Accept the gates")
        gates = desk.page.live.gates
        desk.type_into(gates.rows["noise_uv"].value, "501")
        desk.xdotool("key", "Return")
        chosen_uv = desk.session.visit.tuning.thresholds.noise_uv
        desk.click(gates.rows["instability"].switch, x=8)
        desk.picture("gates")
        desk.choose("Accept the gates")
        desk.choose("Start")
        desk.await_choice("Continue")
        desk.picture("markers")
        shown = desk.page.live.step_view
        assert desk.page.prompt.text.text() == (
            f"{shown.count.value.text()} markers hit with a bias of {shown.bias.value.text()} "
            f"and an SD of {shown.scatter.value.text()}."
        )
        desk.choose("Continue")
        desk.await_choice("Arm and start")
        assert not len(box.rises(0))
        while desk.page.warnings.noted.isVisible():
            desk.click(desk.page.warnings.noted)
        desk.choose("Arm and start")
        desk.until(lambda: desk.scene() == "instructions")
        assert desk.page.top.state.text() == "ARMED"
        desk.picture("sternberg-instructions", subject=True)
        desk.subject_presses("space")
        for trial, key in enumerate("jfjf"):
            desk.until(lambda: desk.scene() == "set")
            if trial == TRIALS - 1:
                desk.picture("console")
                desk.picture("sternberg-set", subject=True)
            desk.until(lambda: desk.scene() == "probe")
            desk.subject_presses(key)
        if desk.await_choice("Go on", "Finish and close the file") == "Go on":
            desk.choose("Go on")
        path = desk.session.visit.path
        desk.choose("Finish and close the file")
        desk.until(lambda: desk.page is None)
        desk.picture("end")

    with SessionFile(path) as file:
        stored_uv = file.eeg_uv()
    assert len(stored_uv) > 60 * rate_hz
    np.testing.assert_array_equal(stored_uv, samples_uv[: len(stored_uv)])

    settings = files.table(path, "settings").groupby("name").value
    assert chosen_uv == pytest.approx(500, rel=0.05)
    assert settings.last()["gates.noise_uv"] == chosen_uv
    assert np.isnan(settings.get_group("gates.instability").iloc[-1])

    trials = files.table(path, "trials").query("task == 'sternberg'")
    assert list(trials.answer) == ["yes", "no", "yes", "no"]
    assert trials.answered_by.str.startswith("keyboard").all()
    assert (trials.response_time_s > 0).all()
    np.testing.assert_allclose(trials.response_time_s, trials.press_s - trials.probe_flip_s)

    pulses = files.table(path, "pulses").dropna(subset="actual_s")
    for line, name in enumerate(("tms", "electrical")):
        assert len(box.rises(line)) == (pulses.stimulator == name).sum()
    assert trials.stimulated.sum() >= 2
    assert box.level == 0

    montage = Montage(channels)
    source_uv = samples_uv[:, montage.index("Fz")] - samples_uv[:, montage.scalp].mean(axis=1)
    tms = box.rises(0)
    onsets = (tms[np.diff(tms, prepend=0) > 0.5] - stream.start_s) * rate_hz
    outcomes = files.table(path, "outcomes")
    marked = outcomes[outcomes.status == "marked"].onset_sample
    for moments in (onsets, np.append(onsets, marked)):
        phases_deg = files.hindsight_phase_deg(source_uv, rate_hz, (5, 8), moments)
        assert np.cos(np.radians(phases_deg - 180)).mean() > 0.3, phases_deg
    assert verify(path).differences == []
