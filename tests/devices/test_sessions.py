"""What a session makes of the drivers' refusals, warnings and facts."""

import contextlib
import tomllib

import pytest

from tests.support import emulated, files
from tests.support.emulated import DS8R, MAGPRO, MAGSTIM, bench, run_until, until
from thetalock import FaultError, InputError
from thetalock.bus.shared import Mailbox, Shared
from thetalock.devices.clock import RealClock
from thetalock.devices.stimulators import ds8r
from thetalock.engine.process import EngineHost, EngineSettings
from thetalock.model.dose import Dose
from thetalock.model.protocol import Protocol
from thetalock.model.rig import Rig
from thetalock.model.table import parse
from thetalock.replays.verify import verify
from thetalock.session.guide import Guide, Reply
from thetalock.session.steps.enable_codes import check_enable_codes
from thetalock.simulate.emulators.bench import Bench
from thetalock.store.session_file.reader import SessionFile
from thetalock.store.settings_files import load_rig

pytestmark = pytest.mark.live

TMS_ONLY = emulated.SINGLE | {"electrical": None}


def shipped(name):
    content = tomllib.loads(load_rig(name).text)
    content["amplifier"] |= {"rate_hz": 500} if "rate_hz" in content["amplifier"] else {}
    return Bench(content | {"timing": {"max_sample_age_ms": 100}})


@pytest.mark.slow
def test_the_phosphene_rig_notices_a_coil_switch_that_is_let_go(tmp_path):
    safety = emulated.DOSED["safety"] | {"min_interval_s": 1.0}
    with (
        shipped("phosphene") as lab,
        emulated.session(tmp_path, lab, TMS_ONLY, safety=safety) as session,
    ):
        tms = lab.emulators["tms"]
        tms.arming_s, tms.lapse_s = 0.1, 30.0
        run_until(session, lambda: tms.pulses)
        tms.switch_held = False
        until(lambda: session.over, session.step)
    assert isinstance(session.error, FaultError)
    assert "nothing confirms" in str(session.error)
    assert len(lab.emulators["trigger"].outputs.rises_s[0]) == len(tms.pulses) + 1
    assert len(files.table(session.visit.path, "confirmations")) == len(tms.pulses)
    settings = files.table(session.visit.path, "settings").set_index("name")
    assert settings.value["tms.ignore_coil_switch"] == 0


@pytest.mark.slow
def test_warnings_reach_the_experimenter_and_facts_the_file(tmp_path):
    with bench(tms=MAGPRO) as lab:
        lab.emulators["tms"].timing_control = 0
        lab.emulators["amplifier"].inputs = [2, 5, 4, 6, 7, 33]
        with emulated.session(tmp_path, lab, headless=False) as session:
            notices = session.guide.notices
            run_until(session, lambda: session.current and "Sequence" in str(notices))
    assert "Digital Out list" in str(notices)
    log = " ".join(files.table(path := session.visit.path, "log").text)
    assert (log.count("Timing Control is Sequence"), log.count("Digital Out list")) == (1, 1)
    with SessionFile(path) as file:
        assert file.arrays()["amplifier/input_numbers"].tolist() == [2, 5, 4, 6, 7, 33]
        assert file.arrays()["amplifier/microvolts_per_count"][-2:].tolist() == [0.1, 0.02]
    assert verify(path).differences == []


def test_the_engine_does_not_start_with_its_confirming_port_off():
    with bench(confirm={"tms": "trigger", "tms_mask": 2}) as lab:
        lab.emulators["amplifier"].ports = 0o11410
        protocol, rig = parse(Protocol, files.PROTOCOL, "protocol"), parse(Rig, lab.content, "rig")
        settings = EngineSettings(protocol, rig, 0, Dose())
        with contextlib.closing(EngineHost(settings, shared := Shared(), RealClock())) as host:
            host.open()
    (opened,) = Mailbox(shared.from_engine).receive()
    assert "port A, which confirming TMS pulses needs" in str(opened.result)
    assert not host.running


@pytest.mark.slow
def test_a_shipped_rigs_placeholder_codes_never_arm_a_ds8r(tmp_path):
    with shipped("tep-active-sham") as lab, emulated.session(tmp_path, lab) as session:
        until(lambda: session.over, session.step)
    assert isinstance(session.error, InputError)
    assert "Read codes" in str(session.error)
    assert not session.link.board.armings
    assert not any(lab.emulators["trigger"].outputs.rises_s.values())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, ("recorded as given", "Hold the switch")),
        ({"confirm": {"tms": "trigger", "tms_mask": 2}}, (None, "Hold the switch")),
        ({"tms": MAGSTIM | {"ignore_coil_switch": True}}, ("overridden", "overridden")),
    ],
)
def test_what_is_said_of_a_magstims_switch_at_the_start_and_at_arming(changes, words):
    rig = parse(Rig, files.merged(emulated.RIG | {"tms": MAGSTIM}, changes), "rig")
    assert words[0] in rig.cautions[0] if words[0] else rig.cautions == []
    assert words[1] in rig.arming_words


def test_a_session_with_unread_codes_ends_before_any_device_is_opened(tmp_path):
    with bench(electrical=DS8R | {"dll": str(tmp_path / "none.dll")}) as lab:
        del lab.content["electrical"]["emulator_port"]
        with emulated.session(tmp_path, lab) as session:
            until(lambda: session.over, session.step)
    assert "have not been read against its panel" in str(session.error)
    assert session.backend.processes == {}


def panel_check(monkeypatch, keys, switches, headless=False):
    """A rig as a lab has it, without `emulator_port`, whose DLL is the emulator's functions."""
    rig = parse(Rig, emulated.RIG | {"electrical": DS8R | keys}, "rig")
    with bench(electrical=DS8R) as lab:
        unit, library = lab.emulators["electrical"], ds8r.Library
        port, switches = unit.keys["emulator_port"], iter(switches)
        monkeypatch.setattr(ds8r, "Library", lambda *given: library(*given[:3], port))
        guide = Guide(RealClock(), headless=headless, virtual_clock=False)
        step = check_enable_codes(rig, guide)
        try:
            while True:
                next(step)
                if guide.prompt and guide.prompt.text:
                    unit.switch_output(next(switches))
                    guide.answer(Reply(guide.prompt.choices[0]))
        except StopIteration as end:
            return end.value
        finally:
            assert "DGD128_Set" not in dict(unit.calls)


def test_a_ds8r_is_used_only_once_its_codes_agree_with_its_panel(monkeypatch):
    assert panel_check(monkeypatch, {"codes_checked": True}, [], headless=True) == []
    monkeypatch.undo()
    assert "agree with its panel" in panel_check(monkeypatch, {}, [True, False])[0]


@pytest.mark.parametrize(
    ("keys", "switches", "words"),
    [
        ({"enabled_code": 1, "disabled_code": 2}, [True, False], "gives 2 for on and 1 for off"),
        ({}, [False, False], "was not switched"),
        ({}, None, "have not been read"),
    ],
)
def test_swapped_or_unread_codes_are_refused(monkeypatch, keys, switches, words):
    with pytest.raises(InputError, match=words):
        panel_check(monkeypatch, keys, switches or [], headless=switches is None)
