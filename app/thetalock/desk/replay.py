"""Feeds a recording, sample by sample, through the live loop and its guard."""

import math
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from thetalock.calibrate.calibration import Calibration, calibrate
from thetalock.calibrate.data import CalibrationData, dead_channels
from thetalock.dsp.decimate import Decimator
from thetalock.loop.guard import Dose, Guard
from thetalock.loop.loop import Loop
from thetalock.loop.scheduler import MARGIN_S
from thetalock.model.arrays import Samples
from thetalock.model.channels import check_stream
from thetalock.model.errors import InputError
from thetalock.model.events import Request
from thetalock.model.gates import Thresholds
from thetalock.model.head_settings import BeamformerSettings
from thetalock.model.protocol import BEAMFORMER, GateSettings, Safety, SignalSettings
from thetalock.model.signal import Signal, source_weights
from thetalock.model.stream import StreamInfo
from thetalock.model.table import parse
from thetalock.store.recordings.any_format import Recording, open_recording
from thetalock.store.weights import read_signal

INTERVAL_S = 1.0
MAX_CALIBRATION_S = 1200.0
_RUN_UP_S = 3.0  # fills the loop's windows and holds before the first pulse may come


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
) -> list[ReplayedPulse]:
    """Fits on the first `calibrate_s` seconds, then fires at most once a second.

    `keep` is the share of calibration time that the signal-quality gate lets through.
    Doubts about the file, such as an implausible amplitude, come as Python warnings.
    """
    if not isinstance(recording, Recording):
        recording = open_recording(recording)
        for warning in recording.warnings():
            warnings.warn(f"{recording.path.name}: {warning}", stacklevel=2)
    if not math.isfinite(target_deg):
        raise InputError("The target is not a number. Give a phase in degrees, such as 180.")
    if keep is not None and not 0 < keep <= 1:
        raise InputError(f"The share to keep is {keep:g}. Give one above 0 and up to 1.")
    settings = {"source": "replay", "band_hz": list(band_hz), "estimator": estimator}
    calibration = calibrate_recording(
        recording, signal, parse(SignalSettings, settings, "Replay"), calibrate_s
    )
    return fire_along(recording, calibration, calibration.propose(keep), target_deg, calibrate_s)


def calibration_data(recording: Recording, seconds: float) -> CalibrationData:
    """The first `seconds`, with dead channels marked bad, and a blink gate if it can have one."""
    montage = recording.montage
    check_stream(recording.rate_hz, len(montage), str(recording.path))
    decimator = Decimator(recording.rate_hz, len(montage))
    blocks = recording.blocks(stop=math.floor(seconds * recording.rate_hz))
    frames = np.concatenate([decimator.push(block) for block in blocks])
    bad = dead_channels(frames, decimator.tick_rate_hz)
    pairs = tuple(
        pair
        for pair in GateSettings().blink_pairs
        if all(name in montage and not bad[montage.index(name)] for name in pair)
    )
    gates = GateSettings(blink_pairs=pairs, blink_uv="auto" if pairs else False)
    return CalibrationData(frames, decimator.tick_rate_hz, montage, bad, gates)


def calibrate_recording(
    recording: Recording, signal: Signal, settings: SignalSettings, seconds: float
) -> Calibration:
    longest_s = min(recording.seconds, MAX_CALIBRATION_S)
    if not 1 <= seconds <= longest_s:
        raise InputError(
            f"Calibration cannot take {seconds:g} s. The recording has {recording.seconds:.0f} s: "
            f"give from 12 to {longest_s:.0f} s."
        )
    if isinstance(signal, str) and signal.strip().lower() == BEAMFORMER:
        data = calibration_data(recording, seconds)
        return _calibrate(recording, data, _beamformer(data, settings), settings)
    if isinstance(signal, str):
        signal = read_signal(signal, Path())
    source_weights(signal, recording.montage, np.zeros(len(recording.montage), bool))  # fail early
    return _calibrate(recording, calibration_data(recording, seconds), signal, settings)


def _beamformer(data: CalibrationData, settings: SignalSettings) -> Signal:
    """What a headless session would accept, with the template head and the default target."""
    from thetalock.session.fitting.filter_workbench import FilterWorkbench, load_head  # slow

    head = load_head(target := BeamformerSettings(), data.montage, Path(), "")
    return FilterWorkbench(target, data, head, settings.band_hz).proposal.weights


def _calibrate(
    recording: Recording, data: CalibrationData, signal: Signal, settings: SignalSettings
) -> Calibration:
    weights = source_weights(signal, data.montage, data.bad)
    lead_s = Decimator(recording.rate_hz, 1).delay_s + MARGIN_S
    return calibrate(data, weights, settings, lead_s)


def fire_along(
    recording: Recording,
    calibration: Calibration,
    thresholds: Thresholds,
    target_deg: float,
    start_s: float,
) -> list[ReplayedPulse]:
    """The pulses from `start_s` on."""
    stream = StreamInfo(recording.rate_hz, recording.montage.names)
    loop = Loop(stream, calibration.signal.band_hz, calibration.data.gates, calibration.setup)
    loop.set_thresholds(thresholds)
    step = loop.decimator.step
    first = max(0, round((start_s - _RUN_UP_S) * stream.rate_hz)) // step * step
    blocks = recording.blocks(first)
    return list(_fire(loop, blocks, stream.rate_hz, first, target_deg % 360, start_s))


def _fire(
    loop: Loop,
    blocks: Iterable[Samples],
    rate_hz: float,
    first_sample: int,
    target_deg: float,
    start_s: float,
) -> Iterator[ReplayedPulse]:
    guard = Guard(Safety(min_interval_s=INTERVAL_S, max_tms_pulses=0), Dose())
    scheduler, tick_s = loop.scheduler, 1 / loop.decimator.tick_rate_hz
    request = Request(1, "replay", target_deg, start_s, math.inf)
    scheduler.serve(request)
    for block in blocks:
        for frame in loop.decimator.push(block):
            now_s = (first_sample + loop.next_sample) / rate_hz
            tick = loop.tick(frame, now_s, now_s, lazy=True)
            plan_s = scheduler.plan_s
            due = plan_s is not None and plan_s < now_s + tick_s
            if due and plan_s is not None and not guard.admit(request, plan_s, plan_s, tick.holds):
                yield ReplayedPulse(plan_s, tick.amplitude_uv, tick.expected_error_deg)
                request = Request(1, "replay", target_deg, guard.earliest_s(request), math.inf)
                scheduler.serve(request)
