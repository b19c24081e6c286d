"""What is sent down the cables, and which channel the engine watches meanwhile."""

import math
from collections.abc import Sequence

import numpy as np

from thetalock.bench.check.judge_cables import WORDS
from thetalock.bench.check.judge_signal import spreads_uv
from thetalock.bench.check.recording import BenchRecording
from thetalock.bench.check.sitting import Sitting
from thetalock.bench.check.takes import BenchPattern, Plan, Take
from thetalock.bench.check.waves import Wave, find_waves
from thetalock.dsp.gate_values import FLAT_UV
from thetalock.model.errors import FaultError
from thetalock.session.link import Waiting

# In a burst. They differ, so that an eye can tell the lines.
PULSES = {"tms": 3, "tms2": 1, "electrical": 2}
AIMED_PULSES = 12
UNPLUGGED = "No trigger cable may be in a stimulator."
_OWN_BURSTS, _OTHER_BURSTS = 5, 2
_AIMABLE_HZ = (3.9, 40.5)


def spacing_ms(sitting: Sitting) -> float:
    """10 ms, as in a burst of 100 Hz, unless the amplifier or the box needs longer."""
    assert sitting.stream
    trigger = sitting.rig.trigger
    least_ms = trigger.pulse_ms + max(2.0, 4e3 / sitting.stream.rate_hz)
    for apart_ms in range(10 * math.ceil(least_ms / 10), 120, 10):
        if not trigger.refusal([0.0, apart_ms / 1e3]):
            return apart_ms
    return 120.0


def burst_plan(sitting: Sitting, role: str, source: str, keep: Sequence[str] = ()) -> Plan:
    """This cable's line first, and then the others, which must not show on it."""
    apart_ms, roles = spacing_ms(sitting), sorted(sitting.roles, key=lambda each: each != role)
    patterns = [
        BenchPattern(
            each, each, _OWN_BURSTS if each == role else _OTHER_BURSTS, PULSES[each], apart_ms
        )
        for each in roles
    ]
    return Plan(f"{role}-bursts", source, patterns, interval_s=0.48 + 2e-3 * apart_ms, keep=keep)


def send_bursts(take: Take, plan: Plan, role: str) -> Waiting[None]:
    words = ", then ".join(
        f"{pattern.bursts} "
        + (f"bursts of {pattern.pulses} pulses" if pattern.pulses > 1 else "single pulses")
        + f" on the {WORDS[pattern.role]} line"
        for pattern in plan.patterns
    )
    yield from take.connect()
    apart_ms = plan.patterns[0].spacing_ms
    text = f"{words}, with pulses {apart_ms:g} ms apart. A burst that breaks off is sent again."
    yield from take.arm(f"{text} {UNPLUGGED}", role)
    for pattern in plan.patterns:
        yield from take.send(pattern)


def choose_source(
    sitting: Sitting, recording: BenchRecording, avoid: str = ""
) -> tuple[str, Wave | None]:
    """A channel with a wave to aim at, or else the calmest that is neither flat nor railed."""
    assert sitting.stream
    lowest_hz, highest_hz = _AIMABLE_HZ
    for wave in find_waves(recording):
        aimable = lowest_hz <= wave.frequency_hz <= highest_hz and wave.shape != "uneven"
        if aimable and wave.channel != avoid:
            return wave.channel, wave
    rails_uv = sitting.rig.amplifier.rail_uv or sitting.stream.rail_uv or math.inf
    peaks_uv = np.abs(np.nan_to_num(recording.samples_uv)).max(axis=0)
    spreads = spreads_uv(recording)
    alive = (spreads > FLAT_UV) & (peaks_uv < rails_uv) & (np.array(recording.channels) != avoid)
    if (alive & sitting.montage.scalp).any():
        alive &= sitting.montage.scalp
    if not alive.any():
        raise FaultError(
            "Every channel is flat or railed, which holds all pulses. Connect one electrode to "
            "the reference and ground, or to the generator."
        )
    return recording.channels[int(np.where(alive, spreads, np.inf).argmin())], None
