"""The loop's delay and jitter, the phase really hit, and Stop. Pure functions of recordings."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from thetalock.bench.check.edges import Input, share_out
from thetalock.bench.check.judge_cables import line_name
from thetalock.bench.check.recording import BenchRecording
from thetalock.bench.check.waves import Wave, phase_at_deg
from thetalock.dsp.circular import circular_mean_deg, circular_sd_deg
from thetalock.model.rig import Rig
from thetalock.store.certificates import Result, State

LOOPBACK, PHASE, STOP = "Loopback", "Phase hit", "Stop"
AIMED, TRAIN, STOPPED = "aimed", "train", "stopped"  # two conditions, and a mark
TARGET_DEG = 180.0
MAX_STOP_MS = 50.0
_MAX_JITTER_MS = 2.0
_GOOD_LAG_MS, _MAX_LAG_MS = 2.0, 5.0  # 7° and 18° at 10 Hz
_MAX_PHASE_ERROR_DEG = 15.0
_LEAST_ECHOES, _LEAST_HITS = 10, 8


def judge_loopback(recording: BenchRecording, rig: Rig) -> tuple[Result, float | None]:
    """Also returns the delay that a session would allow for, in ms."""
    result = partial(Result.of, LOOPBACK)
    if len(recording.delays_ms) < _LEAST_ECHOES:
        elsewhere = {bits for _, bits in recording.triggers if not bits & rig.loopback_mask}
        advice = (
            f"Edges came on trigger input {min(elsewhere)}: if they are its, correct loopback_mask."
            if elsewhere
            else "Its line is swapped with another or sticks, or its cable is out."
        )
        text = f"{len(recording.delays_ms)} probes came back, so every pulse would be held."
        return result("failed", f"{text} {advice}"), None
    state, text = _judge_delays(recording.delays_ms, "probes", recording, rig)
    return result(state, text), float(np.median(recording.delays_ms))


def judge_delay(
    role: str, recording: BenchRecording, seen: Input, rig: Rig, allowed_ms: float
) -> Result:
    """From each pulse's leaving to the arrival of its sample. `allowed_ms` was allowed for."""
    result = partial(Result.of, line_name(role, "delay"))
    filter_ms = rig.timing.filter_delay_ms
    unfiltered_ms = 0.0 if seen.channel else filter_ms  # a trigger input comes before the filter
    lags_ms = [
        recording.in_ms(lag) + unfiltered_ms
        for burst, edges in share_out(recording, seen.edges(recording))[0].items()
        if burst.stimulator == role and len(edges) == len(burst.samples)
        for lag in edges - burst.samples
    ]
    if len(lags_ms) < _LEAST_HITS:
        return result("not measured", "Too few bursts arrived whole.")
    allowed_ms += filter_ms
    state, text = _judge_delays([allowed_ms + lag for lag in lags_ms], "pulses", recording, rig)
    if state == "failed":
        return result(state, text)
    lag_ms = float(np.median(lags_ms))
    text += f" Sessions allow for {allowed_ms:z.1f} ms."
    if (excess_ms := abs(lag_ms) - recording.in_ms(0.5)) <= _GOOD_LAG_MS:
        return result(state, text)
    if rig.trigger.lines.loopback is None:
        delay_ms = max(allowed_ms - filter_ms + lag_ms, 0)
        advice = f"Set delay_ms = {delay_ms:.1f} in the rig's [timing], or wire a loopback."
    elif seen.channel:
        advice = (
            "The loopback bypasses the amplifier's filter. Set filter_delay_ms = "
            f"{max(filter_ms + lag_ms, 0):.1f} in the rig's [timing]."
        )
    else:
        advice = "The loopback does not see this cable's delay. Give both the same path."
    text += f" So pulses land {abs(lag_ms):.1f} ms {'late' if lag_ms > 0 else 'early'}. {advice}"
    return result("failed" if excess_ms > _MAX_LAG_MS else "caution", text)


def judge_phase(
    recording: BenchRecording, seen: Input, wave: Wave, polarity: State, filter_ms: float = 0.0
) -> Result:
    """The wave's phase at the edges that came back, by the amplifier's own clock."""
    result = partial(Result.of, PHASE)
    unfiltered = 0.0 if seen.channel else filter_ms * recording.rate_hz / 1e3
    owned, _ = share_out(recording, seen.edges(recording) + unfiltered)
    trace_uv = recording.channel(wave.channel)
    phases_deg = np.array(
        [
            phase_at_deg(trace_uv, owned[burst][0], recording.rate_hz, wave.frequency_hz)
            for burst in recording.sent(AIMED)
            if len(owned[burst])
        ]
    )
    phases_deg = phases_deg[np.isfinite(phases_deg)] + 180.0 * (polarity == "failed")
    if len(phases_deg) < _LEAST_HITS:
        return result("not measured", f"Only {len(phases_deg)} aimed pulses came back.")
    error_deg, sd_deg = circular_mean_deg(phases_deg - TARGET_DEG), circular_sd_deg(phases_deg)
    text = (
        f"Aimed at {TARGET_DEG:g}° of {wave.frequency_hz:.1f} Hz, {len(phases_deg)} pulses hit "
        f"{round(TARGET_DEG + error_deg) % 360}°, SD {sd_deg:.1f}°."
    )
    if polarity == "failed":
        return result("failed", f"{text} The polarity is inverted.")
    if max(abs(error_deg), sd_deg) > _MAX_PHASE_ERROR_DEG:
        return result(
            "failed", f"{text} That is over {_MAX_PHASE_ERROR_DEG:g}° off. See the delay."
        )
    if polarity == "not measured":
        return result("caution", f"{text} With the polarity unknown, it may be 180° off.")
    return result("passed", text)


def judge_stop(recording: BenchRecording, seen: Input) -> Result:
    """Stop came in the middle of the last train."""
    result = partial(Result.of, STOP)
    trains, stopped = recording.sent(TRAIN), recording.marks.get(STOPPED, math.nan)
    if not trains or math.isnan(stopped):
        return result("not measured", "No train ran for long enough to be stopped.")
    train, spacing_ms = trains[-1], 1e3 * trains[-1].spacing_s
    edges = seen.edges(recording)
    owned = share_out(recording, edges)[0][train]
    if len(owned) < 2:
        return result("not measured", "The train did not come back.")
    lag = owned[0] - train.samples[0]  # the way back through the amplifier is not Stop's delay
    last_ms = recording.in_ms(edges[-1] - lag - stopped)
    if last_ms < -2 * spacing_ms:
        return result("not measured", "The train had ended before Stop. Repeat it.")
    text = (
        f"In a train with pulses {spacing_ms:g} ms apart, the last came {abs(last_ms):.1f} ms "
        f"{'after' if last_ms > 0 else 'before'} Stop."
    )
    if last_ms > MAX_STOP_MS:
        return result("failed", f"{text} The limit is {MAX_STOP_MS:g} ms. Check the trigger box.")
    return result("passed", text)


def _judge_delays(
    delays_ms: Sequence[float], of: str, recording: BenchRecording, rig: Rig
) -> tuple[State, str]:
    delay_ms, jitter_ms = float(np.median(delays_ms)), float(np.std(delays_ms))
    text = (
        f"The delay is {delay_ms:z.1f} ms, with a jitter of {jitter_ms:.2f} ms "
        f"(SD of {len(delays_ms)} {of})."
    )
    if delay_ms > rig.timing.max_delay_ms:
        return "failed", (
            f"{text} That is above the rig's limit of {rig.timing.max_delay_ms:g} ms. Shorten the "
            "amplifier's blocks, switch its filters off, and check the box."
        )
    most_ms = _MAX_JITTER_MS + recording.in_ms(0.3)  # what sampling alone scatters by
    if jitter_ms <= most_ms:
        return "passed", text
    advice = "Use a USB port without a hub, and close other programs."
    errors_ms = np.abs(np.subtract(delays_ms, delay_ms))
    if (errors_ms > most_ms).mean() > 0.25:
        return "failed", f"{text} That jitter is too much. {advice}"
    return "caution", f"{text} A few were up to {errors_ms.max():.0f} ms off. {advice}"
