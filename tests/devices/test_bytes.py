"""Drivers and emulators against the byte examples of the devices' documentation."""

import contextlib
import time

import numpy as np
import pytest
import serial

from tests.support.emulated import DS8R, MAGPRO, MAGSTIM, NEURONE, TTL, opened, until
from thetalock import FaultError, InputError
from thetalock.devices.amplifiers import neurone_packets as neurone
from thetalock.devices.amplifiers import rda_messages
from thetalock.devices.amplifiers.turbolink import TurboLinkAmplifier
from thetalock.devices.buttons import cedrus_pad
from thetalock.devices.stimulators import magpro, magstim
from thetalock.devices.triggers import cedrus, pulse_pal
from thetalock.devices.triggers.parallel import ParallelTrigger
from thetalock.model.device import Lines
from thetalock.simulate.emulators import base, boxes, packets
from thetalock.simulate.emulators.magpro import MagProEmulator
from thetalock.simulate.emulators.magstim import MagstimEmulator
from thetalock.simulate.emulators.pulse_pal import PulsePalEmulator

pytestmark = pytest.mark.live

B = bytes.fromhex
GUID = "8E 45 58 43 96 C9 86 4C AF 4A 98 BB F6 C9 14 50"
TRIPLET = [(0.0, 3), (0.01, 1), (0.02, 3)]


def talk(emulator, exchanges):
    with emulator, serial.serial_for_url(emulator.port, timeout=30) as port:
        for question, answer in exchanges:
            port.write(B(question))
            assert port.read(len(B(answer))) == B(answer)


def test_neurone_packets():
    start = B("01000000 00001388 80000018 00000109 0003 0001 0021 FFFF 09 08 80")
    assert packets.neurone_start(5000, [1, 33, 65535], [9, 8, 0x80]) == start
    assert neurone.parse_start(start) == (5000, (0.1, 0.02), True, (1, 33), 0x109)
    assert neurone.parse_start(start, (1, 2, 3, 4)).microvolts_per_count == (4, 3)
    manual = B("02000000 0000001E 0002 0001 000000000000001E 000000000000EA60 F8E737 F8E833")
    counts = np.array([[-465097, -464845]])
    assert packets.neurone_samples(30, 30, 60_000, counts) == manual
    assert (neurone.decode_counts([manual], 2) == counts).all()
    trigger = B("03000001 00000000 00000000000F4272 0000000000001388 11000000")
    assert packets.neurone_triggers(1_000_050, 5000, 2) == trigger
    assert neurone.parse_triggers(trigger) == [(1_000_050, 2)]
    assert packets.neurone_end(300_000) == B("04000000 00000000000493E0")
    assert B("80000000") == neurone.JOIN


def test_rda_messages():
    start = B(GUID + "2F000000 01000000 01000000 0000000000006940 9A9999999999B93F 433300")
    data = B(GUID + "28000000 04000000 07000000 01000000 00000000 0000C842")
    stop = B(GUID + "18000000 03000000")
    assert packets.rda_start(5000, 0.1, ["C3"]) == start
    assert packets.rda_data(7, np.array([[100.0]])) == data
    assert packets.rda_message(3) == stop
    buffer = bytearray(start + data + stop)
    assert rda_messages.parse_start(rda_messages.take_message(buffer)[1]) == (5000, (0.1,), ("C3",))
    block = rda_messages.parse_data(*rda_messages.take_message(buffer), np.float32([0.1]))
    assert (block.number, block.samples_uv.tolist()) == (7, [[10.0]])
    assert rda_messages.take_message(buffer) == (3, b"")


def test_turbolink_packets():
    packet = B("50000000 E8030000 02000000" + "00000000" * 8 + "00002041 000020C1")
    assert packets.turbolink_sample(1000, 2, np.float32([0] * 8 + [10, -10])) == packet
    keys = NEURONE | {"kind": "turbolink", "channels": ["Fz", "Pz"]}
    with contextlib.closing(TurboLinkAmplifier(**keys).driver()) as driver:
        driver.take(packet, 0.0)
        block = driver.finish_block()
    assert (block.samples_uv.tolist(), block.triggers) == ([[10, -10]], [(-0.5, 2)])


def test_magpro_frames():
    assert magpro.crc8(b"123456789") == 0xA1
    assert magpro.take_frames(bytearray(B("FE FE 02 01 61 FF FF"))) == [B("01 61")]
    emulator = MagProEmulator()
    emulator.armed, emulator.level = True, 50
    report = "FE 04 02 4B 00 74 6E FF"
    talk(
        emulator,
        [("FE 01 00 00 FF", "FE 09 00 74 00 04 D2 18 3C 32 00 5C FF"), ("FE 01 03 E2 FF", report)],
    )


def test_magpro_driver():
    with opened("tms", tms=MAGPRO) as (driver, emulator):
        driver.set_armed(True)
        driver.set_level(50)
        status = driver.read()
        assert (status.level, status.ready, status.coil_c, status.problem) == (50, True, 24, "")
        emulator.trigger(time.perf_counter())
        assert len(until(lambda: driver.listen(0.01))) == 1
        driver.set_armed(False)
        assert not driver.read().armed
        assert B("FE 02 02 01 CF FF  FE 02 01 32 C6 FF") in emulator.received
        assert B("FE 02 02 00 91 FF") in emulator.received
        for key, value, words in [
            ("waveform", 3, "bursts"),
            ("model", 0, "says it is an R30"),
        ]:
            setattr(emulator, key, value)
            assert words in driver.read().problem


def test_magstim_bytes():
    emulator = MagstimEmulator()
    emulator.arming_s = emulator.lapse_s = 1e3
    exchanges = [
        ("51 40 6E", "51 89 25"),
        ("40 30 35 30 2A", "40 89 36"),
        ("4A 40 75", "4A 89 30 35 30 30 30 30 30 30 30 77"),
        (magstim.signed(b"@101").hex(), "40 3F 80"),
        ("45 42 78", "45 8A 30"),
        ("51 40 6E", "51 8A 24"),
        ("45 42 78", "45 53 67"),
        ("78 40 47", "3F"),
        ("52 40 6D", "52 09 A4"),
    ]
    talk(emulator, exchanges)


@pytest.mark.parametrize(
    "keys",
    [{"model": "200"}, {"model": "bistim"}, {}, {"unlock_code": "1234-12345678-ab"}],
    ids=str,
)
def test_magstim_driver(keys):
    with opened("tms", tms=MAGSTIM | keys) as (driver, emulator):
        emulator.arming_s, emulator.lapse_s = 0.05, 1e3
        driver.prepare()
        driver.set_level(50)
        driver.set_armed(True)
        until(lambda: driver.read().ready)
        status = driver.read()
        assert (status.level, status.coil_c, status.problem) == (50, 24, "")
        assert (emulator.duration, emulator.second_level) == (0, 0)
        assert B("40 30 35 30 2A  45 42 78") in emulator.received.replace(B("6F 40 50"), b"")
        emulator.duration = emulator.second_level = 10
        assert "single pulses" in driver.read().problem
        emulator.errors = magstim.ERROR
        assert "reports an error" in driver.read().problem
    assert emulator.received.endswith(B("52 40 6D"))
    assert b"EH" not in emulator.received
    assert not emulator.armed


def test_a_magstim_that_is_not_kept_alive_disarms():
    with opened("tms", tms=MAGSTIM) as (driver, emulator):
        emulator.lapse_s = 0.05
        driver.set_armed(True)
        until(lambda: not emulator.remote)
        assert not driver.read().armed


def test_ds8r_driver():
    keys = DS8R | {"width_us": 200, "enabled_code": 2, "disabled_code": 1}
    with opened("electrical", electrical=keys) as (driver, emulator):
        assert {name for name, _ in emulator.calls} == {"DGD128_Get"}
        driver.prepare()
        driver.set_level(12.5)
        driver.set_armed(True)
        assert tuple(emulator.state) == (1, 1, 1, 125, 200, 1, 100, 2)
        assert (driver.read().level, driver.read().ready) == (12.5, True)
        emulator.state = emulator.state._replace(width_us=2000)
        assert "shape was changed" in driver.read().problem
        emulator.state = emulator.state._replace(enabled=0)
        assert "enable code 0" in driver.read().problem
        emulator.silent = True
        with pytest.raises(FaultError, match="does not answer"):
            driver.read()


def play(driver, emulator):
    driver.load(TRIPLET)
    until(lambda: driver.loaded, driver.check)
    assert emulator.outputs.rises_s[0] == []
    driver.start()
    until(lambda: len(emulator.outputs.rises_s[0]) >= 3 and not emulator.outputs.planned)
    assert np.diff(emulator.outputs.rises_s[0]) == pytest.approx([0.01, 0.01])
    assert np.diff(emulator.outputs.rises_s[1]) == pytest.approx([0.02])
    assert emulator.outputs.level == 0


def test_pulse_pal_plays_our_train_even_after_falling_back_on_its_defaults():
    talk(PulsePalEmulator(), [("D5 48", "4B 15 00 00 00"), ("D5 4A 02 01 00 C0", "01")])
    with opened("trigger", trigger=TTL | {"kind": "pulse-pal"}) as (driver, emulator):
        until(lambda: emulator.parameters[4][pulse_pal.LINK_1] == 0)
        emulator.restore_defaults()
        play(driver, emulator)
    for example in (
        "D5 4A 02 01 00 C0",
        "D5 4A 04 01 14 00 00 00",
        "D5 4B 03000000 00000000 C8000000 90010000 00C0 00C0 00C0",
        "D5 4A 0E 01 01",
        "D5 4D 03",
        "D5 50",
    ):
        assert B(example) in emulator.received


@pytest.mark.parametrize("kind", ["pulse-pal", "cedrus"])
def test_a_train_box_that_falls_silent_is_never_ready(kind):
    with opened("trigger", trigger=TTL | {"kind": kind}) as (driver, emulator):
        emulator.silent = True
        driver.load(TRIPLET)
        with pytest.raises(FaultError, match="does not acknowledge"):
            until(lambda: driver.loaded, driver.check)


def test_cedrus_table_and_keys():
    assert B("6D 74 0A000000 0100") in cedrus.pulse_table(TRIPLET, 1)
    with opened("trigger", trigger=TTL | {"kind": "cedrus"}) as (driver, emulator):
        play(driver, emulator)
        driver.write(1)
        until(lambda: emulator.received.endswith(B("6D 72  6D 68 01 00")))
    events = bytearray(B("6B 70 D2040000  6B 60 D2040000  6B 10 00000000"))
    assert cedrus_pad.take_events(events) == [("3", 1234), ("8", 0)]


def test_a_self_clearing_box_gets_no_zero_between_pulses():
    with opened("trigger", trigger=TTL | {"clears_after_ms": 8.0}) as (driver, emulator):
        for lines in (1, 0, 3, 2, 0):
            driver.write(lines)
        until(lambda: emulator.outputs.rises_s[1] and not emulator.outputs.level)
        assert emulator.received == B("00 01 03")


@pytest.mark.parametrize("kind", ["labjack", "parallel"])
def test_library_boxes_open_low_and_notice_unplugging(kind):
    trigger = {"kind": kind, "lines": TTL["lines"]}
    with opened("trigger", trigger=trigger) as (driver, emulator):
        assert not any(emulator.outputs.rises_s.values())
        driver.write(2)
        driver.check()
        assert emulator.outputs.level == 2
        emulator.unplug()
        with pytest.raises(FaultError, match="Disable the stimulators"):
            driver.check()


def test_a_parallel_port_at_the_wrong_address_is_refused():
    with boxes.ParallelEmulator(0x278) as emulator:
        driver = ParallelTrigger(kind="parallel", lines=Lines(), **emulator.keys).driver()
        with pytest.raises(InputError, match="check the rig's address"):
            driver.open()


@pytest.mark.parametrize(
    "box",
    [
        {"kind": "cedrus-pad", "port": "pad", "yes": "8", "no": "3"},
        {"kind": "responsepixx", "yes": "green", "no": "red"},
    ],
    ids=lambda box: box["kind"],
)
def test_presses_are_timed_by_the_box_and_not_by_when_they_are_read(box):
    began_s = time.perf_counter()
    with opened("buttons.box", buttons={"box": box}) as (driver, emulator):
        round_trip_s = time.perf_counter() - began_s  # no reading of its clock took longer
        pressed_s = emulator.press(box["yes"])
        time.sleep(round_trip_s + 0.1)
        (press,) = until(driver.poll)
    assert press == (box["yes"], pytest.approx(pressed_s, abs=round_trip_s / 2 + 0.002))


def test_the_wire_that_windows_uses(monkeypatch):
    monkeypatch.setattr(base, "Wire", base.SocketWire)
    with opened("tms", tms=MAGPRO) as (driver, emulator):
        assert emulator.port.startswith("socket://127.0.0.1:")
        assert driver.read().coil_c == 24
