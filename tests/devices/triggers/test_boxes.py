"""Trigger boxes, where the real ones differ from what a driver would hope."""

import contextlib
import os
import struct
import sys
import time

import pytest
import serial

from tests.support.emulated import MAGPRO, MAGSTIM, TTL, opened, until
from thetalock import FaultError, InputError
from thetalock.bench.device_test import FAILED, probe
from thetalock.devices.serial_link import SerialLink
from thetalock.devices.triggers import parallel, pulse_pal
from thetalock.devices.triggers.labjack import LabJackTrigger
from thetalock.model.device import Lines
from thetalock.simulate.emulators import base, boxes
from thetalock.simulate.emulators.pulse_pal import PulsePalEmulator

pytestmark = pytest.mark.live

B = bytes.fromhex
PULSE_PAL = TTL | {"kind": "pulse-pal"}
SINGLE, PAIR, LATE = [(0.0, 1)], [(0.0, 1), (0.01, 1)], [(0.0, 2), (0.01, 1)]


def settle(driver, emulator):
    """Returns once the box has obeyed all that was sent, and played what it had planned."""
    until(lambda: not driver._receipts.owed, driver.check)
    until(lambda: not emulator.outputs.planned)


@pytest.mark.parametrize(
    "trains", [[SINGLE, SINGLE], [PAIR, LATE], [LATE, SINGLE, PAIR, SINGLE]], ids=len
)
def test_each_pulse_pal_pulse_falls_and_stop_adds_none(trains):
    with opened("trigger", trigger=PULSE_PAL) as (driver, emulator):
        outputs, plan, planned = emulator.outputs, emulator.outputs.plan, []
        outputs.plan = lambda *change: (planned.append(change), plan(*change))
        for train in trains:
            driver.load(train)
            until(lambda: driver.loaded, driver.check)
            driver.start()
            driver.write(8)  # its receipt shows that the start has arrived
            driver.write(0)
            settle(driver, emulator)
            assert outputs.level == 0
        driver.lower()
        settle(driver, emulator)
    rises_s = outputs.rises_s[0]
    assert len(rises_s) == sum(lines & 1 for train in trains for _, lines in train)
    falls_s = [at_s for level, at_s, lines in planned if lines == 1 and not level]
    assert falls_s == pytest.approx([at_s + 0.001 for at_s in rises_s], abs=1e-6)
    far_entry = B("D5 4B 02000000 00000000 204E0000 00C0 0080  D5 4B 01000000 00000000 00C0")
    assert (far_entry in emulator.received) == (SINGLE in trains)


def test_opening_a_pulse_pal_that_remembers_a_trigger_raises_no_line():
    with PulsePalEmulator() as emulator:
        with serial.serial_for_url(emulator.port, timeout=30) as other_program:
            stuck = B("D5 4B 01000000 00000000 00C0  D5 4A 0E 01 01  D5 4D 01  D5 4D 01  D5 48")
            other_program.write(stuck)
            other_program.read(7)
        assert (emulator.outputs.level, len(emulator.outputs.rises_s[0])) == (1, 1)
        driver = pulse_pal.PulsePalTrigger(**PULSE_PAL | emulator.keys).driver()
        with contextlib.closing(driver):
            driver.open()
            settle(driver, emulator)
        assert (emulator.outputs.level, len(emulator.outputs.rises_s[0])) == (0, 1)


@pytest.fixture
def control_lines(monkeypatch):
    """DTR and RTS at each opening, which neither a pseudo-terminal nor a socket carries."""
    seen, make = [], serial.serial_for_url

    def watched(*arguments, **options):
        port = make(*arguments, **options)
        really_open, read = port.open, port.read
        port.open = lambda: (seen.append((port.dtr, port.rts)), really_open())
        if arguments[1] == 12_000_000:  # an Arduino Due's native port is mute with both low
            port.read = lambda count: read(count) * (port.dtr or port.rts)
        return port

    monkeypatch.setattr(serial, "serial_for_url", watched)
    return seen


@pytest.mark.parametrize(
    ("table", "keys", "dtr"),
    [
        ("trigger", PULSE_PAL, True),
        ("trigger", TTL, True),
        ("trigger", TTL | {"dtr": False}, False),
        ("trigger", TTL | {"kind": "cedrus"}, False),
        ("tms", MAGPRO, False),
        ("tms", MAGSTIM, False),
    ],
)
def test_dtr_is_on_for_boxes_that_need_it_and_rts_never(control_lines, table, keys, dtr):
    with opened(table, **{table: keys}):
        assert control_lines == [(dtr, False)]


@pytest.mark.skipif(sys.platform == "win32", reason="there the port's own driver times a write")
def test_a_stall_during_a_write_is_no_fault(monkeypatch):
    with opened("trigger") as (driver, emulator), monkeypatch.context() as stalled:
        write = os.write
        stalled.setattr(os, "write", lambda *what: time.sleep(0.25) or write(*what))
        driver.write(1)
        assert until(lambda: emulator.outputs.level) == 1


def test_a_port_that_takes_nothing_is_a_fault():
    with (
        contextlib.closing(base.Wire()) as unread,
        contextlib.closing(SerialLink("trigger box", unread.port, 9600)) as link,
    ):
        link.open()
        with pytest.raises(FaultError, match="Write timeout"):
            # On Windows the wire is a socket, which holds some megabytes.
            list(map(link.write, [bytes(1_000_000)] * 100))


@pytest.mark.parametrize(("address", "mode"), [(0x378, 0x35), (0x278, 0x35), (0xD010, 0x75)])
def test_a_parallel_port_left_as_input_becomes_an_output_without_an_edge(address, mode):
    trigger = {"kind": "parallel", "address": address, "lines": TTL["lines"]}
    with opened("trigger", trigger=trigger) as (driver, emulator):
        assert emulator.registers == {0: 0, 2: 0x0C, 0x402: mode}
        assert not any(emulator.outputs.rises_s.values())
        driver.write(1)
        assert emulator.outputs.level == 1


def test_ppdev_is_claimed_then_zeroed_then_made_an_output(tmp_path):
    calls = []
    (device := tmp_path / "parport0").touch()
    parallel._Ppdev(str(device), lambda _, *call: calls.append(call)).release()
    assert calls == [(0x708B,), (0x40017086, b"\0"), (0x40047090, struct.pack("i", 0))]


def test_inpout_without_its_driver_is_not_taken_for_a_port_with_low_lines():
    with boxes.ParallelEmulator() as emulator:
        emulator.driver_open = False
        driver = parallel.ParallelTrigger(kind="parallel", lines=Lines(), **emulator.keys).driver()
        with pytest.raises(InputError, match="as an administrator"):
            driver.open()


def test_labjacks_package_without_its_driver_names_the_driver(tmp_path, monkeypatch):
    (package := tmp_path / "labjack" / "ljm").mkdir(parents=True)
    (package.parent / "__init__.py").touch()
    (package / "__init__.py").write_text("from labjack.ljm.ljm import *")
    (package / "ljm.py").write_text(
        "_staticLib = None\ndef writeLibraryConfigS(*_): _staticLib.LJM_WriteLibraryConfigS()"
    )
    monkeypatch.syspath_prepend(tmp_path)
    try:
        finding = probe(LabJackTrigger(kind="labjack", lines=Lines()))
    finally:
        for name in ("labjack", "labjack.ljm", "labjack.ljm.ljm"):
            sys.modules.pop(name, None)
    assert finding.state == FAILED
    assert "Install LabJack's LJM driver" in finding.text
    assert "NoneType" not in finding.text
