"""How late a sound, a flash or a TTL pulse arrives, as the amplifier itself records it."""

import math

import numpy as np

from thetalock.bench.check.judge_cables import line_name
from thetalock.bench.check.listening import listen
from thetalock.bench.check.patterns import choose_source
from thetalock.bench.check.recording import BenchRecording
from thetalock.bench.check.sitting import BenchQuestion, Sitting
from thetalock.bench.check.takes import SPARE_BURSTS, BenchPattern, Plan, open_take
from thetalock.model.arrays import Floats
from thetalock.model.rig import Rig
from thetalock.model.sensory import LineTrain, Sound
from thetalock.model.stimulus import Output
from thetalock.session.link import Waiting
from thetalock.store.certificates import Result, State

_TRIES, _LEAST_SEEN, _INTERVAL_S = 12, 8, 0.8
_QUIET_S, _EARLIEST_S, _LATEST_S = -0.25, -0.15, 0.52  # around the expected moment
_GOOD_MS, _MOST_MS = 2.0, 5.0  # as for a stimulator's delay
_MOST_JITTER_MS = 2.0
_CLEAR = 3.0  # times the quiet signal's largest swing
_HOW = {
    Output.SOUND: "Put a microphone against the earphone, where the eardrum would be, and lead it",
    Output.FLASH: "Put a photodiode in front of the lamp, and lead it",
    Output.TTL: "Lead the plain TTL cable",
}


def outputs_of(rig: Rig) -> list[Output]:
    """A rig that only plays masking noise states neither a level nor a lag."""
    lines = (
        each for each in (Output.FLASH, Output.TTL) if getattr(rig.trigger.lines, each) is not None
    )
    return [Output.SOUND] * rig.sound.gives_sounds + list(lines)


def lag(sitting: Sitting, output: Output) -> Waiting[None]:
    text = (
        f"{_HOW[output]} through an attenuator to a free input of the amplifier, which it should "
        "move by 1 to 5 mV. Type that input's name."
    )
    entry = sitting.channel_entry("Input", sitting.inputs[-1])
    channel = (
        yield from sitting.ask(BenchQuestion("sensor", text, entry=entry, about=output))
    ).value
    quiet = yield from listen(sitting, "inputs", 1.0, "Listening.")
    source, _ = choose_source(sitting, quiet, avoid=channel)
    pattern = _pattern(sitting, output, quiet.rate_hz)
    plan = Plan(f"{output}-lag", source, [pattern], interval_s=_INTERVAL_S, keep=[channel])
    with open_take(sitting, plan) as take:
        yield from take.connect()
        what = f"tones at {pattern.level:g} dB SPL" if output is Output.SOUND else "pulses"
        text = f"{_TRIES} {what} will be sent, or up to {SPARE_BURSTS} more. No stimulator fires."
        yield from take.arm(text, output)
        yield from take.send(pattern)
        yield from take.link.sleep(_LATEST_S)
        recording = yield from take.finish()
    expected = np.array([burst.samples[0] for burst in recording.sent(pattern.name)])
    seen = onsets(recording, channel, expected)
    sitting.show(recording, channel, seen[np.isfinite(seen)])
    sitting.note(judge_lag(output, recording, seen - expected, sitting.rig))


def _pattern(sitting: Sitting, output: Output, rate_hz: float) -> BenchPattern:
    """The tone is low enough to pass the amplifier's filter, and begins at once."""
    rig = sitting.rig
    level_db = min(rig.sound.scale_db - 6, 80.0)
    tone = Sound(tone_hz=min(rate_hz / 5, 1000.0), duration_ms=40.0, ramp_ms=0.0, level_db=level_db)
    line = LineTrain(duration_ms=rig.trigger.only_pulse_ms or 20.0)
    own = tone if output is Output.SOUND else line
    return BenchPattern(output.value, output, _TRIES, level=level_db, sensory=own)


def onsets(recording: BenchRecording, channel: str, expected: Floats) -> Floats:
    """Where the channel first leaves its quiet by half of its largest swing. NaN if it does not."""
    trace_uv, found = recording.channel(channel), []
    for sample in expected:
        ends_s = (_QUIET_S, _EARLIEST_S, _LATEST_S)
        start, first, stop = (max(round(sample + s * recording.rate_hz), 0) for s in ends_s)
        rest_uv = np.median(trace_uv[start:first]) if first > start else math.nan
        quiet_uv, swing_uv = (
            np.abs(part - rest_uv) for part in np.split(trace_uv[start:stop], [first - start])
        )
        if not (len(quiet_uv) and len(swing_uv) and swing_uv.max() > _CLEAR * quiet_uv.max()):
            found.append(math.nan)
            continue
        half_uv = swing_uv.max() / 2
        row = int((swing_uv > half_uv).argmax())
        before_uv = swing_uv[row - 1] if row else 0.0
        found.append(first + row - (swing_uv[row] - half_uv) / (swing_uv[row] - before_uv))
    return np.array(found)


def judge_lag(output: Output, recording: BenchRecording, late: Floats, rig: Rig) -> Result:
    """`late` is in samples, after the moments at which the rig as it stands expects them."""
    name, late_ms = line_name(output, "lag"), late[np.isfinite(late)] * 1e3 / recording.rate_hz
    if len(late_ms) < _LEAST_SEEN:
        text = f"Only {len(late_ms)} of {len(late)} showed on that input."
        return Result.of(name, "not measured", f"{text} Check the sensor, and attenuate it less.")
    off_ms, jitter_ms = float(np.median(late_ms)), float(np.std(late_ms))
    stated_ms = 1e3 * rig.stated_lags_s.get(output, 0.0)
    text = (
        f"The lag is {stated_ms + off_ms:z.1f} ms, with a jitter of {jitter_ms:.2f} ms (SD of "
        f"{len(late_ms)}). Sessions allow for {stated_ms:z.1f} ms."
    )
    if jitter_ms > _MOST_JITTER_MS + recording.in_ms(0.3):
        advice = "Use another device or driver, and nothing wireless."
        return Result.of(name, "failed", f"{text} No aim can allow for that jitter. {advice}")
    excess_ms = abs(off_ms) - recording.in_ms(0.5)
    is_stated = output is not Output.SOUND or rig.sound.lag_ms is not None
    if excess_ms <= _GOOD_MS and is_stated:
        return Result.of(name, "passed", text)
    advice = f"Set lag_ms = {stated_ms + off_ms:z.1f} in the rig's [{output}], and check again."
    if output is Output.TTL or (output is Output.FLASH and stated_ms + off_ms < 0):
        advice = "Correct the loop's delay in the rig's [timing], or wire a loopback."
    state: State = "failed" if excess_ms > _MOST_MS else "caution"
    return Result.of(name, state, f"{text} {advice}")
