"""The DuoMAG. Literal bytes are worked out from the bit layout in the MAGIC toolbox."""

import time

import pytest

from tests.support import emulated, files
from tests.support.emulated import bench, opened, until
from thetalock import FaultError, InputError
from thetalock.bench.device_test import FAILED, GOOD, WARNING, probe
from thetalock.devices.stimulators import duomag
from thetalock.devices.stimulators.duomag import DuoMagState, delay_command
from thetalock.replays.verify import verify
from thetalock.services.stimulator_link import disarm

pytestmark = pytest.mark.live

B = bytes.fromhex
DUOMAG = {"kind": "duomag", "port": "tms", "max_rate_hz": 10.0}
# 55 %, 2 omitted, a hot coil, charged, output 3 x 0.5 ms, recharge 60 x 2 ms, the second coil.
FRAME = B("FF 00 37 28 23 23 02 00 12 01 03 3C 53 00 00 02")


def test_bytes():
    state = DuoMagState(55, 2, 0x12, True, 1.5, 120.0, "70BF-COOL")
    assert DuoMagState.find(FRAME[5:] + 2 * FRAME + FRAME[:7]) == state
    assert DuoMagState.find(3 * FRAME[:-2]) == state._replace(coil="")
    assert delay_command(duomag.CHARGE_DELAY, 254) == (0b100_11111, 0b101_101_11)
    assert delay_command(duomag.CHARGE_DELAY, 1000) == (0b100_11001, 0b101_111_00)
    assert delay_command(duomag.OUTPUT_DELAY, 0) == (0b110_00000, 0b111_000_00)


@pytest.mark.parametrize("at", range(1, len(FRAME)))
def test_a_lost_or_changed_byte_gives_no_wrong_state(at):
    for damage in (b"", b"\x15", b"\xff"):
        found = DuoMagState.find(2 * FRAME + FRAME[:at] + damage + FRAME[at + 1 :] + FRAME[:1])
        assert found == DuoMagState.find(3 * FRAME)


@pytest.mark.parametrize("delay_ms", [129, 1280])
def test_a_delay_that_it_lacks_is_refused(delay_ms):
    with pytest.raises(InputError, match="127 times 1, 2, 5 or 10"):
        bench(tms=DUOMAG | {"charge_delay_ms": delay_ms})


def test_it_has_an_intensity_only_while_armed_and_the_driver_cannot_fire_it(monkeypatch):
    monkeypatch.setattr(duomag, "_SETTLE_S", 0.0)
    with opened("tms", tms=DUOMAG | {"charge_delay_ms": 120}) as (driver, unit):
        unit.output_delay = [3, 3]
        driver.prepare()
        driver.set_level(55)
        assert not unit.trigger(time.perf_counter())
        driver.set_armed(True)
        assert until(lambda: (status := driver.read()).ready and status).problem == ""
        assert unit.trigger(time.perf_counter())
        until(lambda: driver.read().ready)
        assert unit.trigger(now_s := time.perf_counter())
        assert not unit.trigger(now_s + 0.1)
        assert "left out a pulse" in until(lambda: driver.read().problem)
        with pytest.raises(FaultError, match="no intensity of 121"):
            driver.set_level(121)
        assert disarm(driver)
    assert unit.received == B("C0 C0 E0 E0  9E 9E B0 B0  37 37  00 00")
    assert [level for _, level in unit.pulses] == [55, 55]


def test_the_test_sends_nothing_and_names_what_is_wrong(monkeypatch):
    with bench(tms=DUOMAG) as lab:
        unit = lab.emulators["tms"]
        settings = lab.rig.tms.model_copy(update=unit.keys)
        assert probe(settings) == (GOOD, "DuoMAG with the coil 70BF: disarmed, intensity 0.")
        for name, value, words in (
            ("level", 30, "ARMED, intensity 30"),
            ("charge_delay", [50, 7], "charge_delay_ms = 500"),
            ("errors", 0x0010, "coil is too hot"),
            ("errors", 0x2000, "coil is not connected"),
        ):
            setattr(unit, name, value)
            assert (
                until(lambda w=words: w in (found := probe(settings)).text and found)[0] == WARNING
            )
        assert not unit.received
        unit.silent = True
        monkeypatch.setattr(duomag, "PATIENCE_S", 0.05)
        assert probe(settings).state == FAILED


@pytest.mark.slow
def test_a_session_sets_it_and_leaves_it_at_zero(tmp_path):
    confirm = {"tms": "trigger", "tms_mask": 2, "window_ms": 1000}
    with bench(tms=DUOMAG, confirm=confirm) as lab, emulated.session(tmp_path, lab) as session:
        unit = lab.emulators["tms"]
        emulated.run_until(session, lambda: len(unit.pulses) >= 3)
        session.close()
        assert (session.error, unit.level, unit.omitted) == (None, 0, 0)
    pulses = files.table(session.visit.path, "pulses").dropna(subset="actual_s")
    assert list(pulses.level[pulses.stimulator == "tms"]) == [level for _, level in unit.pulses]
    assert verify(session.visit.path).differences == []
