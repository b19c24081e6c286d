"""Tests one device of a rig. It connects, reads and lowers lines, and can fire nothing."""

import contextlib
import math
import time
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from thetalock.devices.amplifier import Amplifier, Block
from thetalock.devices.amplifiers.as_rigged import as_rigged
from thetalock.devices.button_box import ButtonBox
from thetalock.devices.inputs.lsl_task import LslTask
from thetalock.devices.inputs.navigator import NO_LINK
from thetalock.devices.inputs.source import News, Offers, Source
from thetalock.devices.stimulator import Stimulator
from thetalock.devices.trigger_box import TriggerBox
from thetalock.model.device import AmplifierSettings, Device
from thetalock.model.errors import FaultError, InputError, ThetaLockError
from thetalock.model.moment.outside_events import CoilPose, InputValue
from thetalock.model.rig import Rig
from thetalock.store.locks import claim

GOOD, WARNING, FAILED = "ok", "warning", "failed"
_PATIENCE_S, _LISTEN_S = 4.0, 1.0
_RIVALS = {"magpro", "localite"}


class DeviceFinding(NamedTuple):
    state: str
    text: str  # unless it is good, with the remedy


def probe(
    device: Device,
    max_sample_age_ms: float = math.inf,
    trigger_inputs: Mapping[str, int] | None = None,
    age_key: str = "max_sample_age_ms",
) -> DeviceFinding:
    """The last three are what the rest of the rig asks of an amplifier, as `demands` has them."""
    try:
        match driver := device.driver():
            case Amplifier():
                assert isinstance(device, AmplifierSettings)
                scaled = as_rigged(driver, device.reference, device.scale, device.not_eeg)
                return _amplifier(scaled, max_sample_age_ms, trigger_inputs or {}, age_key)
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
                return _link(driver, getattr(device, "max_age_ms", math.inf))
    except ThetaLockError as error:
        return DeviceFinding(FAILED, str(error))
    return DeviceFinding(GOOD, f"Nothing to connect to: it is {device.kind}.")


def demands(rig: Rig, table: str) -> tuple[float, Mapping[str, int], str]:
    """The EMG device need not hear the trigger inputs, and has an age limit of its own."""
    age_key = "max_emg_age_ms" if table == "emg" else "max_sample_age_ms"
    return getattr(rig.timing, age_key), {} if table == "emg" else rig.trigger_inputs, age_key


def beside(finding: DeviceFinding, kind: str, kinds: Collection[str]) -> DeviceFinding:
    """With what follows from the kinds of the rig's other devices."""
    if kind not in _RIVALS or not _RIVALS.issubset(kinds):
        return finding
    doubt = (
        "Localite and ThetaLock cannot both have the MagPro's serial port. Unplug it from "
        "Localite's computer, or leave it there and set this rig's MagPro by hand."
    )
    return DeviceFinding(FAILED if finding.state == FAILED else WARNING, f"{finding.text} {doubt}")


def _finding(text: str, *doubts: str) -> DeviceFinding:
    return DeviceFinding(WARNING if any(doubts) else GOOD, " ".join([text, *doubts]).strip())


def _amplifier(
    amplifier: Amplifier, max_sample_age_ms: float, masks: Mapping[str, int], age_key: str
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
        doubts.append("That is not the size of EEG or EMG. Check the scale and the electrodes.")
    if block_ms > 0.75 * max_sample_age_ms:
        doubts.append(f"Pulses will often be held. Shorten the blocks, or raise {age_key}.")
    state, text = _finding(text, *doubts)
    return DeviceFinding(state, f"{text} {amplifier.remark}".strip())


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
    return _finding(text, *doubts)


def _button_box(box: ButtonBox) -> DeviceFinding:
    with contextlib.closing(box):
        box.open()
        pressed, end_s = set(), time.perf_counter() + 2 * _LISTEN_S
        while time.perf_counter() < end_s:
            pressed |= {press.button for press in box.poll()}
            time.sleep(0.02)
    names = ", ".join(sorted(pressed)) or "none"
    return DeviceFinding(GOOD, f"Connected. Buttons pressed during the test: {names}.")


def _link(source: Source, max_age_ms: float) -> DeviceFinding:
    """It only listens, and asks for values."""
    news: list[News] = []
    end_s = time.perf_counter() + _PATIENCE_S
    with contextlib.closing(source):
        while time.perf_counter() < end_s:
            news += source.poll(0.05)
            if isinstance(source, LslTask) and not source.problem:
                return _finding("The task's stream is there.")
            if _times_s(news):
                end_s = min(end_s, time.perf_counter() + _LISTEN_S)
    if isinstance(source, LslTask):
        return _finding("It need not run until its stage.", source.problem)
    poses = [each for each in news if isinstance(each, CoilPose)]
    if not (times_s := _times_s(news)):
        if poses and poses[-1].problem != NO_LINK:
            unseen = f"The coil has no pose ({poses[-1].problem}). Bring it and the head into view."
            return _finding("Connected.", source.problem or unseen)
        silent = "Its stream gives no number. Start its program's output."
        return DeviceFinding(FAILED, source.problem or silent)
    gap_ms = 1e3 * max(b - a for a, b in zip(times_s, [*times_s[1:], end_s], strict=True))
    slow = f"Up to {gap_ms:.0f} ms pass without news, so pulses would be held. Raise max_age_ms."
    doubt = source.problem or (slow if gap_ms > max_age_ms else "")
    if values := [each.value for each in news if isinstance(each, InputValue)]:
        known = [value for value in values if not math.isnan(value)]
        return _finding(f"Values from {min(known):.4g} to {max(known):.4g}.", doubt)
    listed = max((len(each.listed) for each in news if isinstance(each, Offers)), default=0)
    targets = f" Targets in its session: {listed}." if listed else ""
    return _finding(f"The coil is seen.{targets}", doubt)


def _times_s(news: list[News]) -> list[float]:
    """Of each usable value or pose."""
    values = [e.made_s for e in news if isinstance(e, InputValue) and not math.isnan(e.value)]
    return values + [e.seen_s for e in news if isinstance(e, CoilPose) and e.pose]
