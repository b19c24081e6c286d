"""The lag of a sound, a flash and a TTL pulse, against what is planted on the workbench."""

import re

import numpy as np
import pytest

from tests.support.workbench import Lab, named
from thetalock.bench.check.recording import BenchRecording
from thetalock.bench.check.steps_senses import judge_lag
from thetalock.model.stimulus import Output
from thetalock.store.certificates import standing
from thetalock.store.settings_files import load_rig

NO_STIMULATOR = {"tms": None, "electrical": None}
LINES = {"lines": {"tms": None, "electrical": None, "flash": 3, "ttl": 4}}
STEPS = "Sound lag", "Flash lag", "TTL lag"


def lab_with(folder, monkeypatch, sound, **more):
    planted = {"sound_lag_ms": 23.4, "flash_lag_ms": 11.0}
    card = {"full_scale_db": 100, "emulator_port": 9} | sound
    own = {"trigger": LINES, "sound": card, "virtual_subject": planted, "bench": True}
    lab = Lab(folder, monkeypatch, **NO_STIMULATOR, **own, **more)
    heard = lambda port, leaves_s: lab.workbench.hear(leaves_s)  # noqa: E731
    monkeypatch.setattr("thetalock.services.sound_player.tell_emulator", heard)
    return lab


def lag_ms(result):
    return float(re.search(r"lag is (-?[\d.]+)", result.text)[1])


@pytest.mark.slow
def test_planted_lags_are_measured_and_pass_once_the_rig_states_them(tmp_path, monkeypatch):
    results = lab_with(tmp_path, monkeypatch, {}).run(*STEPS)
    assert [lag_ms(results[name]) for name in STEPS] == pytest.approx([23.4, 11, 0], abs=0.7)
    assert named(results, "failed") == {"Sound lag", "Flash lag"}
    advised = [float(re.search(r"lag_ms = ([\d.]+)", results[name].text)[1]) for name in STEPS[:2]]

    (again := tmp_path / "again").mkdir()
    lab = lab_with(again, monkeypatch, {"lag_ms": advised[0]}, flash={"lag_ms": advised[1]})
    results = lab.run(*STEPS)
    assert named(results, "passed") == results.keys() == set(STEPS)
    assert standing(lab.rig_file, lab.path).state == "passed"
    lab.path.write_text(lab.path.read_text().replace("[sound]", "[sound]\nahead_ms = 50"))
    assert "sound.ahead_ms" in standing(load_rig(lab.path), lab.path).text


def test_a_sensor_on_another_input_measures_nothing(tmp_path, monkeypatch):
    results = lab_with(tmp_path, monkeypatch, {}).run("Flash lag", sensor="Pz")
    assert results["Flash lag"].state == "not measured"
    assert "Only 0 of 12 showed" in results["Flash lag"].text


def test_jitter_fails_whatever_the_lag():
    rig, recording = load_rig("rehearsal").value, BenchRecording(1000.0, (), np.empty((0, 0)))
    result = judge_lag(Output.SOUND, recording, np.tile([-4.0, 4.0], 6), rig)
    assert (result.state, "jitter of 4.00 ms" in result.text) == ("failed", True)
