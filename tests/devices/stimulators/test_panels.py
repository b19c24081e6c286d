"""What a stimulator's own settings, switches and library can do to a pulse."""

import contextlib
import time

import pytest

from tests.support.emulated import DS8R, MAGPRO, MAGSTIM, bench, opened, until
from thetalock import FaultError, InputError
from thetalock.bench.device_test import GOOD, WARNING, probe
from thetalock.devices.stimulators import magpro, magstim
from thetalock.services.stimulator_link import disarm
from thetalock.simulate.emulators.magstim import MagstimEmulator

pytestmark = pytest.mark.live

B = bytes.fromhex


def pointed_at(lab, table):
    return lab.rig.devices[table].model_copy(update=lab.emulators[table].keys)


def test_the_emulated_magpro_fires_late_and_in_trains():
    with bench(tms=MAGPRO) as lab:
        emulator, given = lab.emulators["tms"], []
        lab.on_pulse = lambda *pulse: given.append(pulse)
        emulator.armed, emulator.input_delay_ms, emulator.timing_control = True, 5.0, 2
        lab.fire("tms", 10.0)
    assert [at_s for at_s, _ in emulator.pulses[:2]] == pytest.approx([10.005, 10.105])
    assert len(given) == 5
    assert magpro.frame(10, 0, 0, 50, 0, 0, 0, 0) == B("FE 08 0A 00 00 32 00 00 00 00 AB FF")


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("input_delay_ms", 5.0, "delays each trigger by 5 ms"),
        ("output_delay_ms", 20.0, "trigger output by 20 ms"),
        ("output_delay_ms", -0.5, "trigger output by -0.5 ms"),
        ("charge_delay_ms", 1000, "charge_delay_ms = 1000"),
        ("timing_control", 2, "whole train"),
        ("timing_control", 3, "whole train"),
        ("page", 2, "Main page"),
    ],
)
def test_a_magpro_that_would_alter_a_trigger_is_refused_at_opening_and_arming(key, value, words):
    with opened("tms", tms=MAGPRO) as (driver, emulator):
        assert (driver.read().problem, driver.cautions) == ("", [])
        emulator.status_page, before = 1, getattr(emulator, key)
        setattr(emulator, key, value)
        with pytest.raises(FaultError, match=words):
            driver.set_armed(True)
        assert B("FE 02 02 01 CF FF") not in emulator.received
        driver.close()
        driver.open()
        assert words in driver.read().problem
        setattr(emulator, key, before)
        assert not [driver.read() for _ in range(4)][-1].problem
    for question in ("FE 02 0A 00 E7 FF", "FE 02 0B 00 23 FF", "FE 02 0C 00 4D FF"):
        assert B(question) in emulator.received


def test_a_magpro_changed_while_armed_is_noticed():
    with opened("tms", tms=MAGPRO) as (driver, emulator):
        driver.set_armed(True)
        emulator.status_page = 1
        emulator.turn_to(2)
        assert "Main page" in driver.read().problem
        emulator.turn_to(1)
        emulator.input_delay_ms = 0.1
        assert "by 0.1 ms" in [driver.read() for _ in range(4)][-1].problem


def test_a_magpro_is_not_ready_until_its_charge_delay_is_over():
    with opened("tms", tms=MAGPRO | {"charge_delay_ms": 300}) as (driver, emulator):
        driver.set_armed(True)
        driver.set_level(40)
        until(lambda: emulator.level)
        assert emulator.trigger(fired_s := time.perf_counter())
        assert not emulator.trigger(fired_s + 0.01)
        until(lambda: driver.listen(0.005))
        until(lambda: driver.read().ready)
        assert emulator.trigger(time.perf_counter())


def test_a_wrong_page_in_the_magpros_status_refuses_no_sound_unit():
    with opened("tms", tms=MAGPRO) as (driver, emulator):
        emulator.status_page = 7
        assert driver.read().problem == ""


def test_a_magpro_in_sequence_mode_or_with_older_software_gets_a_warning():
    with bench(tms=MAGPRO) as lab:
        emulator, settings = lab.emulators["tms"], pointed_at(lab, "tms")
        assert probe(settings).state == GOOD
        emulator.armed = True
        assert probe(settings).state == WARNING
        emulator.armed, emulator.timing_control = False, 0
        state, text = probe(settings)
        assert (state, "may ignore its trigger input" in text) == (WARNING, True)
        emulator.unknown_ids = {10, 11, 12}
        state, text = probe(settings)
        assert (state, "Timing Control" in text, "input delay" in text) == (WARNING, True, True)
        emulator.status_page = 2  # now the only witness
        assert "Main page" in probe(settings).text


@pytest.mark.parametrize("ignore", [False, True])
def test_a_rapid_fires_without_its_coil_switch_only_if_the_rig_says_so(ignore):
    keys = MAGSTIM | ({"ignore_coil_switch": True} if ignore else {})
    with opened("tms", tms=keys) as (driver, emulator):
        emulator.switch_held, emulator.arming_s, emulator.lapse_s = False, 0.0, 1e3
        for _ in range(2):
            driver.set_armed(True)
            assert emulator.trigger(time.perf_counter()) == ignore
            driver.set_armed(False)
    assert emulator.received.count(B("45 42 78  62 40 5D")) == 2 * ignore


@pytest.mark.parametrize(
    ("version", "stated", "command", "words"),
    [
        (9, 500, b"n0500", ""),
        (10, 2500, b"n02500", ""),
        (10, 0, b"n00000", ""),
        (9, None, b"", "charge_delay_ms = 70"),
        (9, 2500, b"", "software 10"),
        (7, 500, b"", "software 9"),
    ],
)
def test_a_rapids_charge_delay_is_the_rigs(version, stated, command, words):
    with MagstimEmulator("rapid", version=version) as emulator:
        emulator.charge_delay_ms = 70
        keys = MAGSTIM | emulator.keys | {"charge_delay_ms": stated}
        with contextlib.closing(magstim.MagstimStimulator(**keys).driver()) as driver:
            driver.open()
            try:
                driver.prepare()
                problem = driver.read().problem
            except FaultError as error:
                problem = str(error)
    assert (words in problem, bool(problem)) == (True, bool(words))
    assert emulator.charge_delay_ms == (stated if command else 70)
    assert command in emulator.received


@pytest.mark.parametrize("pasted", ["{}", " {} ", "Q{}", "Q{}2", "{}Í", "{}-"])
def test_an_unlock_code_loses_the_command_and_checksum_that_came_with_it(pasted):
    code = "12ab-1234cd78-4d"
    assert magstim.MagstimStimulator(**MAGSTIM, unlock_code=pasted.format(code)).unlock_code == code


def test_only_a_rapid_can_ignore_its_coil_switch():
    with pytest.raises(InputError, match="only a Rapid²"):
        bench(tms=MAGSTIM | {"model": "200", "ignore_coil_switch": True})


def test_a_rapid_without_its_screen_gives_its_error_code_and_names_its_socket(monkeypatch):
    with opened("tms", tms=MAGSTIM) as (driver, emulator):
        emulator.errors, emulator.error_code = magstim.ERROR, b"E42"
        problem = driver.read().problem
        assert ("E42" in problem, "display" in problem) == (True, False)
        emulator.silent = True
        monkeypatch.setattr(magstim, "PATIENCE_S", 0.05)
        with pytest.raises(FaultError, match="26-pin socket on the main unit"):
            driver.read()


def test_a_failed_ds8r_disarm_is_a_fault_at_once_and_is_tried_again():
    with opened("electrical", electrical=DS8R) as (driver, emulator):
        driver.set_armed(True)
        emulator.failing = {"DGD128_Set"}
        with pytest.raises(FaultError, match="Switch its output off"):
            driver.set_armed(False)
        assert driver.read().armed
        results, really = iter([-1]), emulator.DGD128_Set
        emulator.failing = set()
        emulator.DGD128_Set = lambda *values: next(results, None) or really(*values)
        assert (disarm(driver), emulator.armed) == (True, False)


def test_a_ds8r_arming_that_failed_is_not_carried_out_by_the_next_command():
    with opened("electrical", electrical=DS8R) as (driver, emulator):
        emulator.failing = {"DGD128_Set"}
        with pytest.raises(FaultError):
            driver.set_armed(True)
        emulator.failing = set()
        driver.set_level(3.0)
        assert (emulator.level, emulator.armed) == (3.0, False)


def test_enable_codes_that_the_ds8r_does_not_know_are_refused_before_use():
    keys = DS8R | {"enabled_code": 1, "disabled_code": 0}
    with (
        opened("electrical", electrical=keys) as (driver, _),
        pytest.raises(FaultError, match="Read codes"),
    ):
        driver.prepare()


def test_the_right_hand_of_a_responsepixx_answers_and_any_other_input_shows():
    box = {"kind": "responsepixx", "yes": "right-green", "no": "red", "device": "PROPixx Ctrl"}
    with bench(buttons={"box": box}) as lab:
        emulator, settings = lab.emulators["buttons.box"], pointed_at(lab, "buttons.box")
        emulator._idle, driver = 64512, settings.driver()
        driver.open()
        for word in (64640, 64513, 64512 - 4096):
            emulator.show(word)
        assert [press.button for press in until(driver.poll)] == ["right-green", "red", "input 12"]
        assert [name for name, _ in emulator.calls[:2]] == ["DPxOpen", "DPxSelectDevice"]
        driver.close()
        emulator.units = []
        assert "no VPixx unit 'PROPixx Ctrl'" in probe(settings).text
