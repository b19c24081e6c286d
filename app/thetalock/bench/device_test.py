"""Tests one device of a rig. It connects, reads and lowers lines, and can fire nothing."""

import contextlib
import math
import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from thetalock.bench.link_test import hear_link
from thetalock.devices.amplifier import Amplifier, Block
from thetalock.devices.amplifiers.as_rigged import as_rigged
from thetalock.devices.button_box import ButtonBox
from thetalock.devices.inputs.source import Source
from thetalock.devices.stimulator import Stimulator
from thetalock.devices.trigger_box import TriggerBox
from thetalock.model.device import AmplifierSettings, Device
from thetalock.model.errors import FaultError, InputError, ThetaLockError
from thetalock.store.locks import claim

GOOD, WARNING, FAILED = "ok", "warning", "failed"
_LISTEN_S = 1.0


class DeviceFinding(NamedTuple):
    state: str
    text: str  # unless it is good, with the remedy


def probe(
    device: Device,
    max_sample_age_ms: float = math.inf,
    trigger_inputs: Mapping[str, int] | None = None,
) -> DeviceFinding:
    """The last two are what the rest of the rig asks of an amplifier."""
    try:
        match driver := device.driver():
            case Amplifier():
                assert isinstance(device, AmplifierSettings)
                scaled = as_rigged(driver, device.reference, device.scale, device.not_eeg)
                return _amplifier(scaled, max_sample_age_ms, trigger_inputs or {})
            case TriggerBox():
                with claimed(device):
                    driver.open()
                    with contextlib.closing(driver):
                        driver.check()
                return DeviceFinding(GOOD, "Connected, and all lines are low.")
            case Stimulator():
                return _stimulator(driver)
            case ButtonBox():
                return _button_box(driver)
            case Source():
                heard, doubt = hear_link(driver, getattr(device, "max_age_ms", math.inf))
                state = FAILED if not heard else WARNING if doubt else GOOD
                return DeviceFinding(state, f"{heard} {doubt}".strip())
    except ThetaLockError as error:
        return DeviceFinding(FAILED, str(error))
    return DeviceFinding(GOOD, f"Nothing to connect to: it is {device.kind}.")


def _amplifier(
    amplifier: Amplifier, max_sample_age_ms: float, masks: Mapping[str, int]
) -> DeviceFinding:
    with contextlib.closing(amplifier):
        stream = amplifier.open()
        amplifier.require_triggers(masks)
        amplifier.start()
        blocks: list[Block] = []
        end_s = time.perf_counter() + _LISTEN_S
        while time.perf_counter() < end_s:
            blocks += filter(None, [amplifier.read(1, 0.05)])
    if len(blocks) < 2:
        raise FaultError(f"It connects, but sends no samples. {amplifier.silence_advice}")
    block_ms = 1e3 * float(np.median([len(block.samples_uv) for block in blocks])) / stream.rate_hz
    with np.errstate(all="ignore"):
        spread_uv = np.median(np.concatenate([block.samples_uv for block in blocks]).std(axis=0))
    text = (
        f"{len(stream.channels)} channels at {stream.rate_hz:g} Hz, in blocks of "
        f"{block_ms:.3g} ms; median SD {spread_uv:.3g} µV."
    )
    doubts = list(amplifier.cautions)
    if lost := sum(block.lost_before for block in blocks):
        doubts.append(f"{lost} samples were lost. Use a cable of its own.")
    if not 0.5 < spread_uv < 2000:
        doubts.append("That is not the size of EEG. Check the scale and the cap.")
    if block_ms > 0.75 * max_sample_age_ms:
        doubts.append("Pulses will often be held. Shorten the blocks, or raise max_sample_age_ms.")
    return DeviceFinding(
        WARNING if doubts else GOOD, " ".join([text, *doubts, amplifier.remark]).strip()
    )


@contextlib.contextmanager
def claimed(box: Device) -> Iterator[None]:
    """The claim that a session takes: a library's box, unlike a serial port, opens twice."""
    if not (held := claim(f"{box.kind} {getattr(box, 'port', '')}".lower())):
        raise InputError("A session is using this trigger box. End it first.")
    try:
        yield
    finally:
        held.release()


def _stimulator(stimulator: Stimulator) -> DeviceFinding:
    with contextlib.closing(stimulator):
        stimulator.open()
        status = stimulator.read()
    coil = "" if math.isnan(status.coil_c) else f", coil {status.coil_c:g} °C"
    armed = "ARMED" if status.armed else "disarmed"
    text = f"{stimulator.description}: {armed}, intensity {status.level:g}{coil}."
    doubts = list(filter(None, [status.problem, *stimulator.cautions]))
    if status.armed and not doubts:
        doubts.append("Disable it on its panel until the rig is set up.")
    return DeviceFinding(WARNING if doubts else GOOD, " ".join([text, *doubts]))


def _button_box(box: ButtonBox) -> DeviceFinding:
    with contextlib.closing(box):
        box.open()
        pressed, end_s = set(), time.perf_counter() + 2 * _LISTEN_S
        while time.perf_counter() < end_s:
            pressed |= {press.button for press in box.poll()}
            time.sleep(0.02)
    names = ", ".join(sorted(pressed)) or "none"
    return DeviceFinding(GOOD, f"Connected. Buttons pressed during the test: {names}.")
