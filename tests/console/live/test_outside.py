"""The lamps of other programs, and the rig form's pages for them."""

import re

import pytest

from tests.support.outside import SIMULATED, linked, stimulation
from tests.support.sessions import answer_until, pass_time, said
from thetalock.bench.device_test import FAILED, GOOD, WARNING, probe
from thetalock.devices.inputs.localite import LocaliteNavigator
from thetalock.session.guide import Reply
from thetalock.simulate import outside as virtual
from thetalock.simulate.emulators.navigators import LocaliteEmulator
from thetalock_ui.console.outside.strip import OutsideStrip


def test_the_lamps_say_why_and_a_target_moves_only_while_disarmed(qtbot, tmp_path, monkeypatch):
    gates = {"coil": {}, "inputs": {"gaze": {"at_most": 1.0}}}
    rig = {"navigation": SIMULATED, "inputs": {"gaze": SIMULATED | {"lowest": 2.0, "highest": 2.0}}}
    session = linked(tmp_path, {"gates": gates, "stages": [stimulation(9.0)]}, rig, attended=True)
    answer_until(session, "Arm and start")
    qtbot.addWidget(strip := OutsideStrip(session.visit))

    def lamps():
        pass_time(session, 0.2)
        strip.refresh()
        return [lamp.text() for lamp in strip.lamps]

    coil, gaze = lamps()
    assert re.match(r"● Coil: [01]\.\d mm sideways, [01]\.\d mm in depth, tilt", coil)
    assert gaze == "○ gaze: HOLDS, out of range, 2"
    strip.take.click()
    assert "target is now where the coil was held" in said(session, "info")
    strip.use.click()
    assert session.visit.outside.coil.target.name == "Virtual target"
    session.answer(Reply("Arm and start"))
    monkeypatch.setattr(virtual, "_SLIP_S", 99.0)
    assert lamps()[0].startswith("○ Coil: HOLDS, off target, ")
    assert [strip.take.isEnabled(), strip.use.isEnabled()] == [False, False]
    monkeypatch.setattr(virtual, "_HIDDEN_S", 99.0)
    assert lamps()[0] == "○ Coil: HOLDS, unseen"
    session.close()


@pytest.mark.live
def test_a_links_test_tells_a_seen_coil_from_a_hidden_one_and_from_no_link(monkeypatch):
    monkeypatch.setattr("thetalock.bench.device_test._LISTEN_S", 0.1)
    with LocaliteEmulator() as emulator:
        settings = LocaliteNavigator(kind="localite", max_age_ms=2000, **emulator.keys)
        assert probe(settings) == (GOOD, "The coil is seen.")
        monkeypatch.setattr("thetalock.bench.device_test._PATIENCE_S", 0.4)
        emulator.head_seen = False
        state, text = probe(settings)
        assert (state, "head unseen" in text) == (WARNING, True)
    state, text = probe(settings)
    assert (state, "does not answer" in text) == (FAILED, True)
