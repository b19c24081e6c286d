"""Feeds a recording, sample by sample, through the live loop and its guard."""

import itertools
import math
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from thetalock.calibrate.calibration import FittedCalibration, calibrate
from thetalock.calibrate.data import CalibrationData, dead_channels
from thetalock.calibrate.preview import Previewer
from thetalock.dsp.decimate import Decimator
from thetalock.head.recorded_cap import with_cap
from thetalock.loop.guard import Guard
from thetalock.loop.loop import Loop
from thetalock.loop.scheduler import MARGIN_S
from thetalock.model.arrays import Mask, Samples
from thetalock.model.cap_words import describe, doubts, listed, readings
from thetalock.model.channels import MAX_RECORDED_CHANNELS, Montage, canonical, check_stream
from thetalock.model.design.safety import Safety
from thetalock.model.design.signals import BEAMFORMER, GateSettings, SignalSettings
from thetalock.model.dose import Dose
from thetalock.model.errors import InputError
from thetalock.model.events import Request
from thetalock.model.gates import CHANNEL_FAULTS, CHANNEL_HOLDS, DEFAULT_SERVED_SHARE, Thresholds
from thetalock.model.head_settings import BeamformerSettings
from thetalock.model.signal import Signal, signal_names, source_weights
from thetalock.model.stream import StreamInfo
from thetalock.model.table import parse
from thetalock.store.recordings.any_format import Recording, open_recording
from thetalock.store.weights import read_signal

Tell = Callable[[str, str], None]  # "info" or "warning", and a sentence
INTERVAL_S = 1.0
MAX_CALIBRATION_S = 1200.0
_RUN_UP_S = 3.0  # fills the loop's windows and holds before the first pulse may come
_SHORTEST_WINDOW_S = 0.1
_TOLD_AFTER_S = 10.0
_ANY_FAULT = int(CHANNEL_HOLDS)


class ReplayedPulse(NamedTuple):
    time_s: float  # from the recording's first sample
    amplitude_uv: float
    expected_error_deg: float


def replay(
    recording: Recording | Path | str,
    *,
    signal: Signal,
    band_hz: tuple[float, float],
    target_deg: float,
    calibrate_s: float,
    estimator: str = "calibrated",
    keep: float | None = None,
    reference: str | None = None,
    montage: str | None = None,
    tell: Tell | None = None,
    window_s: float | None = None,
    patient: bool = False,
    served_share: float | None = None,
    ahead_ms: float = 0.0,
) -> list[ReplayedPulse]:
    """Fits on the first `calibrate_s` seconds, then fires at most once a second.

    `keep` is the share of calibration time that the signal-quality gate lets through.
    With `window_s` it runs trials instead: windows of that length, 1 s apart, each with at most one
    pulse. With `patient` the rising limit replaces `keep`, and aims to serve `served_share`.
    Each pulse is settled `ahead_ms` before its moment, as a sound must be.
    `reference` is the electrode that the recording lacks or stores as zeros. `montage` places a
    cap with its own labels: a montage of MNE's, or a file of positions.
    `tell` hears ("info", text) for what was understood and ("warning", text) for doubts, such as a
    gate that is off. Without it, doubts come as Python warnings.
    """
    tell = tell or _warn
    if not isinstance(recording, Recording):
        recording = open_recording(recording)
        for warning in recording.warnings():
            tell("warning", f"{recording.path.name}: {warning}")
    if not math.isfinite(target_deg):
        raise InputError("The target is not a number. Give a phase in degrees, such as 180.")
    _check_gate(keep, window_s, patient, served_share)
    if not 0 <= ahead_ms <= 1000:
        raise InputError(f"A pulse cannot be settled {ahead_ms:g} ms ahead. Give 0 to 1000 ms.")
    settings = {"source": "replay", "band_hz": list(band_hz), "estimator": estimator}
    parsed = parse(SignalSettings, settings, "Replay")
    if isinstance(signal, str) and not _is_beamformer(signal):
        signal = read_signal(signal, Path())
    names = [] if _is_beamformer(signal) else signal_names(signal, recording.montage)
    stated = recording.montage.stated_reference
    if not reference and stated and canonical(stated) in map(canonical, names):
        reference = stated
    recording = described(recording, reference, montage, tell)
    for reading in readings(recording.montage, names, "The signal"):
        tell("warning", reading)
    calibration = calibrate_recording(recording, signal, parsed, calibrate_s, tell)
    thresholds = calibration.propose(keep)
    if patient and window_s:
        previewer = Previewer(calibration, target_deg, window_s)
        thresholds = previewer.propose(served_share or DEFAULT_SERVED_SHARE)
    pulses = fire_along(
        recording, calibration, thresholds, target_deg, calibrate_s, tell, window_s, ahead_ms / 1e3
    )
    if window_s:
        period_s = window_s + INTERVAL_S
        trials = int((recording.seconds - calibrate_s + INTERVAL_S) // period_s)
        served = sum(pulse.time_s < calibrate_s + trials * period_s for pulse in pulses)
        tell("info", f"{served} of {trials} whole windows got a pulse.")
    return pulses


def _check_gate(
    keep: float | None, window_s: float | None, patient: bool, served_share: float | None
) -> None:
    if keep is not None and not 0 < keep <= 1:
        raise InputError(f"The share to keep is {keep:g}. Give one above 0 and up to 1.")
    if window_s is not None and not _SHORTEST_WINDOW_S <= window_s <= MAX_CALIBRATION_S:
        raise InputError(
            f"A window cannot last {window_s:g} s. Give from {_SHORTEST_WINDOW_S:g} to "
            f"{MAX_CALIBRATION_S:g} s, such as 2.1."
        )
    if patient and window_s is None:
        raise InputError("The rising limit needs to know how long a trial lasts. Add --window.")
    if patient and keep is not None:
        raise InputError("--keep sets a fixed gate, and --patient replaces it. Give one of them.")
    if served_share is not None and not patient:
        raise InputError("--served sets the rising limit. Add --patient.")
    if served_share is not None and not 0.1 <= served_share <= 1:
        raise InputError(f"The share to serve is {served_share:g}. Give one from 0.1 to 1.")


def described(
    recording: Recording, reference: str | None, montage: str | None, tell: Tell
) -> Recording:
    """With its reference and places, once the user has been told what was understood."""
    recording.montage.require_common_reference()
    recording = with_cap(recording, reference, montage)
    for line in describe(recording.montage):
        tell("info", line)
    for doubt in doubts(recording.montage):
        tell("warning", f"{recording.path.name}: {doubt}")
    return recording


def calibration_data(
    recording: Recording,
    seconds: float,
    tell: Tell = lambda kind, text: None,
    marked: Sequence[int] = (),
) -> CalibrationData:
    """The first `seconds`, with dead channels marked bad, and a blink gate if it can have one."""
    montage = recording.montage
    check_stream(recording.rate_hz, len(montage), str(recording.path), MAX_RECORDED_CHANNELS)
    decimator = Decimator(recording.rate_hz, len(montage))
    blocks = recording.blocks(stop=math.floor(seconds * recording.rate_hz))
    frames = np.concatenate([decimator.push(block) for block in blocks])
    bad = dead_channels(frames, decimator.tick_rate_hz) & ~montage.is_reference
    if len(dead := np.flatnonzero(bad & montage.scalp)):
        maybe = " If one is the reference, name it with --reference." * (not montage.reference)
        tell("warning", f"Flat, so left out: {listed(montage.names[n] for n in dead)}.{maybe}")
    bad[list(marked)] = True
    pairs = _blink_pairs(montage, bad, tell)
    gates = GateSettings(blink_pairs=pairs, blink_uv="auto" if pairs else False)
    return CalibrationData(frames, decimator.tick_rate_hz, montage, bad, gates)


def _blink_pairs(montage: Montage, bad: Mask, tell: Tell) -> tuple[tuple[str, str], ...]:
    """Those of the usual ones that a recording has, since no protocol names any."""
    wanted = GateSettings().blink_pairs
    names = list(dict.fromkeys(name for pair in wanted for name in pair))
    lacking = [name for name in names if name not in montage or bad[montage.index(name)]]
    if not (pairs := tuple(pair for pair in wanted if not set(pair) & set(lacking))):
        cause = f"The blink gate is off, for want of a good channel at {' and '.join(lacking)}."
        advice = "Name the reference if it is one of these, or give the cap's montage."
        tell("warning", f"{cause} {advice}")
        return ()
    for text in readings(montage, names, "The blink gate"):
        tell("info", text)
    if lacking:
        used = " and ".join("-".join(pair) for pair in pairs)
        tell("warning", f"The blink gate has only {used}, for want of {lacking[0]}.")
    return pairs


def calibrate_recording(
    recording: Recording,
    signal: Signal,
    settings: SignalSettings,
    seconds: float,
    tell: Tell = lambda kind, text: None,
) -> FittedCalibration:
    longest_s = min(recording.seconds, MAX_CALIBRATION_S)
    if not 1 <= seconds <= longest_s:
        raise InputError(
            f"Calibration cannot take {seconds:g} s. The recording has {recording.seconds:.0f} s: "
            f"give from 12 to {longest_s:.0f} s."
        )
    if not _is_beamformer(signal):
        signal = read_signal(signal, Path()) if isinstance(signal, str) else signal
        none_bad = np.zeros(len(recording.montage), bool)
        source_weights(signal, recording.montage, none_bad)  # to fail before the samples are read
    data = calibration_data(recording, seconds, tell)
    if _is_beamformer(signal):
        signal = _beamformer(data, settings)
    lead_s = Decimator(recording.rate_hz, 1).delay_s + MARGIN_S
    return calibrate(data, source_weights(signal, data.montage, data.bad), settings, lead_s)


def _warn(kind: str, text: str) -> None:
    if kind == "warning":
        warnings.warn(text, stacklevel=2)


def _is_beamformer(signal: Signal) -> bool:
    return isinstance(signal, str) and signal.strip().lower() == BEAMFORMER


def _beamformer(data: CalibrationData, settings: SignalSettings) -> Signal:
    """What a headless session would accept, with the template head and the default target."""
    from thetalock.head.load import load_head  # slow
    from thetalock.session.fitting.filter_workbench import FilterWorkbench  # slow

    head = load_head(target := BeamformerSettings(), data.montage, Path(), "")
    return FilterWorkbench(target, data, head, settings.band_hz).proposal.weights


def fire_along(
    recording: Recording,
    calibration: FittedCalibration,
    thresholds: Thresholds,
    target_deg: float,
    start_s: float,
    tell: Tell = lambda kind, text: None,
    window_s: float | None = None,
    ahead_s: float = 0.0,
) -> list[ReplayedPulse]:
    """The pulses from `start_s` on; with `window_s`, those of trials."""
    stream = StreamInfo(recording.rate_hz, recording.montage.names)
    loop = Loop(stream, calibration.signal.band_hz, calibration.data.gates, calibration.setup)
    loop.set_thresholds(thresholds)
    step = loop.decimator.step
    first = max(0, round((start_s - _RUN_UP_S) * stream.rate_hz)) // step * step
    blocks = recording.blocks(first)
    held_ticks = Counter[tuple[int, int]]()
    requests = (replace(r, ahead_s=ahead_s) for r in _requests(target_deg % 360, start_s, window_s))
    pulses = list(_fire(loop, blocks, stream.rate_hz, first, requests, held_ticks))
    for hold, how in CHANNEL_FAULTS.items():
        blamed = Counter[int]()
        for (channel, holds), ticks in held_ticks.items():
            blamed[channel] += ticks * bool(holds & hold)
        # One noisy electrode also casts suspicion on those that it used to resemble.
        if (seconds := blamed.total() / loop.decimator.tick_rate_hz) > _TOLD_AFTER_S:
            channel = blamed.most_common(1)[0][0]
            name = "the signal" if channel < 0 else recording.montage.names[channel]
            text = f"A channel that was {how}, mostly {name}, held pulses for {seconds:.0f} s."
            tell("warning", text)
    return pulses


def _requests(target_deg: float, start_s: float, window_s: float | None) -> Iterator[Request]:
    for number in itertools.count():
        opens_s = start_s + number * (window_s + INTERVAL_S) if window_s else start_s
        yield Request(number + 1, "replay", target_deg, opens_s, opens_s + (window_s or math.inf))


def _fire(
    loop: Loop,
    blocks: Iterable[Samples],
    rate_hz: float,
    first_sample: int,
    requests: Iterator[Request],
    held_ticks: Counter[tuple[int, int]],
) -> Iterator[ReplayedPulse]:
    """Counts in `held_ticks`, by channel and holds, how long one electrode stood in the way."""
    guard = Guard(Safety(min_interval_s=INTERVAL_S, max_tms_pulses=0), Dose())
    scheduler, tick_s = loop.scheduler, 1 / loop.decimator.tick_rate_hz
    scheduler.serve(request := next(requests))
    for block in blocks:
        loop.push(block)
        while loop.has_frame():
            now_s = (first_sample + loop.next_sample) / rate_hz
            tick = loop.tick(now_s, now_s, lazy=True)
            if faults := tick.holds & _ANY_FAULT:
                held_ticks[loop.faulty_channel, faults] += 1
            plan_s, due_s = scheduler.plan_s, scheduler.due_s
            due = due_s < now_s + tick_s
            if due and plan_s is not None and not guard.admit(request, plan_s, due_s, tick.holds):
                yield ReplayedPulse(plan_s, tick.amplitude_uv, tick.expected_error_deg)
            elif now_s <= request.latest_s:
                continue
            request = next(requests)
            request = replace(
                request, earliest_s=max(request.earliest_s, guard.earliest_s(request))
            )
            scheduler.serve(request)
