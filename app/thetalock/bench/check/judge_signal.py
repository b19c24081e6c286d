"""Scale, polarity and channel order. Pure functions of recordings."""

from collections.abc import Mapping, Sequence

import numpy as np

from thetalock.bench.check.recording import BenchRecording
from thetalock.bench.check.waves import Wave
from thetalock.model.cap_words import listed
from thetalock.store.certificates import Result

SCALE, POLARITY, ORDER, OTHER_SCALES = "Scale", "Polarity", "Channel order", "Other scales"
SCALE_TOLERANCE = 0.1
INVERTED = (
    "The polarity is inverted, so pulses meant for the trough would hit the peak. Swap signal "
    "and reference, or switch the inversion off in the amplifier's program."
)
_NO_WAVE = "No steady wave was found. Check the generator, its reference and its ground."
_MOST_LISTED = 8
_LEAST_UPWARD = 0.3
_STANDS_OUT = 2.0  # times the next channel, which a loose lead's crosstalk stays below


def judge_scale(waves: Sequence[Wave], given_uv: float, expected: Sequence[str] = ()) -> Result:
    """Of a generator's wave, which is the largest; or of a test signal on all `expected`."""
    if not waves:
        return Result.of(SCALE, "not measured", _NO_WAVE)
    if not expected:
        waves = waves[:1]
    first = waves[len(waves) // 2]
    if first.shape == "uneven":
        return Result.of(SCALE, "not measured", "The wave is uneven. Use a sine or a square wave.")
    where = f"{len(waves)} channels" if waves[1:] else first.channel
    text = (
        f"A {first.frequency_hz:.1f} Hz {first.shape} wave of {given_uv:g} µV read "
        f"{first.peak_to_peak_uv:.4g} µV on {where}."
    )
    if wrong := _wrong_scales(waves, given_uv):
        return Result.of(SCALE, "failed", f"{text} {wrong}")
    if silent := [name for name in expected if name not in {wave.channel for wave in waves}]:
        names = listed(silent, _MOST_LISTED)
        return Result.of(SCALE, "failed", f"{text} It is missing on {names}. Check those.")
    return Result.of(SCALE, "passed", text)


def judge_other_scales(waves: Sequence[Wave], given_uv: float) -> list[Result]:
    """Inputs of another type, such as those for EMG, can have a scale of their own."""
    wrong = _wrong_scales(waves, given_uv)
    return [Result.of(OTHER_SCALES, "failed", wrong)] if wrong else []


def judge_polarity(waves: Sequence[Wave]) -> Result:
    """Of a wave that is high for a quarter of each cycle. A sine looks the same upside down."""
    if not waves:
        return Result.of(POLARITY, "not measured", _NO_WAVE)
    if abs(waves[0].upward) < _LEAST_UPWARD:
        text = "The wave is high and low for equally long. Set its duty cycle to 25 %."
        return Result.of(POLARITY, "not measured", text)
    return polarity_of_pulses(waves[0].channel, waves[0].upward)


def polarity_of_pulses(channel: str, height: float) -> Result:
    if height > 0:
        return Result.of(POLARITY, "passed", f"Positive pulses read positive on {channel}.")
    return Result.of(POLARITY, "failed", f"Positive pulses read negative on {channel}. {INVERTED}")


def driven_channel(waves: Sequence[Wave]) -> str | None:
    """The one channel on which the generator stands out."""
    if not waves or (waves[1:] and _height(waves[0]) < _STANDS_OUT * _height(waves[1])):
        return None
    return waves[0].channel


def tapped_channel(tapped: BenchRecording, quiet: BenchRecording) -> str | None:
    """The one channel that is far livelier than it was at rest."""
    growth = spreads_uv(tapped) / np.maximum(spreads_uv(quiet), 0.1)
    *_, second, first = np.sort(np.append(growth, 1.5))
    return tapped.channels[int(growth.argmax())] if first > _STANDS_OUT * second else None


def spreads_uv(recording: BenchRecording) -> np.ndarray[tuple[int], np.dtype[np.float64]]:
    """Each channel's SD; 0 where it is not finite."""
    known = recording.samples_uv[~np.isnan(recording.samples_uv).all(axis=1)]
    with np.errstate(all="ignore"):
        spreads = known.std(axis=0, dtype=np.float64) if len(known) else known.sum(axis=0)
    return np.array(np.nan_to_num(spreads, posinf=0.0), np.float64)


def judge_order(seen: Mapping[str, str | None], channels: int) -> Result:
    """`seen` gives, for each electrode that was tried, the channel on which it showed."""
    if wrong := [f"{name} shows as {at}" for name, at in seen.items() if at and at != name]:
        advice = "Correct the channel list in the rig, or the plugs in the headbox."
        names = listed(wrong, _MOST_LISTED)
        return Result.of(ORDER, "failed", f"The channel order is wrong: {names}. {advice}")
    if unclear := [name for name, at in seen.items() if not at]:
        names = listed(unclear, _MOST_LISTED)
        text = f"No single channel answered to {names}. Check the leads and reference."
        return Result.of(ORDER, "not measured", text)
    if len(seen) < min(2, channels):
        return Result.of(ORDER, "not measured", "An order needs two electrodes or more.")
    names = listed(seen, _MOST_LISTED)
    text = f"{len(seen)} of {channels} channels were tried, each in its place: {names}."
    return Result.of(ORDER, "passed", text)


def _wrong_scales(waves: Sequence[Wave], given_uv: float) -> str:
    ratios = {wave.channel: wave.peak_to_peak_uv / given_uv for wave in waves}
    wrong = {name: ratio for name, ratio in ratios.items() if abs(ratio - 1) > SCALE_TOLERANCE}
    if not wrong:
        return ""
    ratio = sorted(wrong.values())[len(wrong) // 2]
    size = f"{ratio:.3g} times too large" if ratio > 1 else f"{1 / ratio:.3g} times too small"
    advice = "Correct the scale in the rig's [amplifier]."
    if abs(ratio / 2 - 1) < SCALE_TOLERANCE:
        advice += " But a generator that expects a 50 Ω load gives twice what it shows."
    return f"The scale is {size} on {listed(wrong, 4)}. {advice}"


def _height(wave: Wave) -> float:
    return abs(wave.harmonics_uv[0])
