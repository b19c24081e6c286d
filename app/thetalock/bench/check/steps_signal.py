"""The steps that need a known signal at the amplifier's inputs, and move no line."""

import re

import numpy as np

from thetalock.bench.check import judge_signal as judge
from thetalock.bench.check.listening import listen
from thetalock.bench.check.sitting import (
    DONE,
    SKIP,
    BenchQuestion,
    Entry,
    Sitting,
    SkippedError,
    number_entry,
)
from thetalock.bench.check.waves import Wave, find_waves
from thetalock.model.channels import Montage
from thetalock.model.errors import InputError
from thetalock.session.link import Waiting

GENERATOR, TEST_SIGNAL, ENOUGH = "A generator", "The amplifier's test signal", "Enough"
_SCALE_S, _WAVE_S, _TAP_S = 4.0, 1.5, 3.0  # four cycles of a test signal of 1 Hz
_HEADBOX = 32  # inputs, on most amplifiers' connectors


def scale(sitting: Sitting) -> Waiting[None]:
    sitting.generator_uv = 0.0
    text = "Which known signal do you have? A generator shows more, since it passes the leads."
    source = yield from sitting.ask(BenchQuestion("source", text, (GENERATOR, TEST_SIGNAL, SKIP)))
    montage, from_generator = sitting.montage, source.choice == GENERATOR
    scalp = [name for name, flag in zip(montage.names, montage.measured, strict=True) if flag]
    electrode = (scalp or montage.names)[0]
    if from_generator:
        text = (
            f"Connect the generator, through an attenuator, to electrode {electrode}, and its "
            "ground to the amplifier's reference and ground. Set a sine of 6 Hz that is about "
            "100 µV from peak to peak behind the attenuator. Type its true size."
        )
        question = BenchQuestion("sine", text, entry=_size_entry(), about=electrode)
    else:
        text = (
            "Switch the amplifier's test signal on, if possible as a sine of 4 to 40 Hz. Type its "
            "size from peak to peak, as the manual gives it: ±50 µV is 100."
        )
        question = BenchQuestion("test signal", text, entry=_size_entry())
    given_uv = (yield from sitting.ask(question)).value
    waves = yield from _measure(sitting, "scale", _SCALE_S, electrode)
    sitting.generator_uv = given_uv * from_generator
    sitting.note(judge.judge_scale(waves, given_uv, () if from_generator else scalp))


def polarity(sitting: Sitting) -> Waiting[None]:
    if not sitting.generator_uv:
        raise SkippedError("It needs a generator, or a trigger cable on an EEG input.")
    text = (
        "Set the generator to a square wave with a duty cycle of 25 %: high for a quarter of each "
        "cycle, low for the rest. Leave its frequency and size."
    )
    yield from sitting.ask(BenchQuestion("pulses", text))
    assert sitting.trace
    waves = yield from _measure(sitting, "polarity", _WAVE_S, sitting.trace.channel)
    sitting.note(judge.judge_polarity(waves))


def channel_order(sitting: Sitting) -> Waiting[None]:
    montage, given_uv = sitting.montage, sitting.generator_uv
    sitting.results.pop(judge.OTHER_SCALES, None)
    text = (
        "Set the generator back to the sine. You will move it from electrode to electrode."
        if given_uv
        else "Switch any test signal off, and put the cap into salt water, or onto a wet towel. "
        "You will tap one electrode after another."
    )
    text += " These are proposed. Add those that your protocols follow, or type all."
    names = sitting.inputs
    entry = Entry("Electrodes", lambda typed: _read_names(typed, montage, names), _spread(sitting))
    key = "electrodes" if given_uv else "cap"
    electrodes = (yield from sitting.ask(BenchQuestion(key, text, entry=entry))).value
    quiet = None if given_uv else (yield from listen(sitting, "quiet", _WAVE_S, "Touch nothing."))
    seen, driven = dict[str, str | None](), []
    for name in electrodes:
        if quiet:
            text = f"Choose {DONE}, then keep tapping electrode {name} until the next question."
        else:
            text = f"Move the generator to electrode {name}."
        question = BenchQuestion("tap" if quiet else "move", text, (DONE, ENOUGH), about=name)
        if (yield from sitting.ask(question)).choice == ENOUGH:
            break
        if quiet:
            tapped = yield from listen(sitting, "tap", _TAP_S, f"Keep tapping {name}.")
            seen[name] = judge.tapped_channel(tapped, quiet)
            sitting.show(tapped, seen[name] or name)
        else:
            waves = yield from _measure(sitting, "order", _WAVE_S, name)
            seen[name] = judge.driven_channel(waves)
            driven += waves[:1] if seen[name] else []
        if seen[name] not in (name, None):  # at once, so that ending the check cannot lose it
            sitting.note(judge.judge_order(seen, len(names)))
    sitting.note(judge.judge_order(seen, len(names)))
    if sitting.state(judge.SCALE) == "passed":
        sitting.note(*judge.judge_other_scales(driven, given_uv))


def _measure(sitting: Sitting, what: str, seconds: float, electrode: str) -> Waiting[list[Wave]]:
    recording = yield from listen(sitting, what, seconds, "Measuring the wave.")
    waves = find_waves(recording)
    sitting.show(recording, waves[0].channel if waves else electrode)
    return waves


def _size_entry() -> Entry:
    return number_entry("µV, peak to peak", 1, 100_000)


def _spread(sitting: Sitting) -> str:
    """The ends of the list, one in each connector, and the first channel that is not EEG."""
    montage = sitting.montage
    scalp = [montage.names[index] for index in np.flatnonzero(montage.measured)]
    others = [name for name in sitting.inputs if name not in scalp]
    middle = scalp[_HEADBOX // 2 :: _HEADBOX] or scalp[len(scalp) // 2 :][:1]
    return ", ".join(dict.fromkeys([*others[:1], *scalp[:1], *middle, *scalp[-1:]]))


def _read_names(typed: str, montage: Montage, every: list[str]) -> list[str]:
    if typed.lower() == "all":
        return every
    parts = [part.strip() for part in re.split("[,;]", typed)]
    words = [word for part in parts for word in ([part] if part in montage else part.split())]
    names = dict.fromkeys(montage.names[montage.index(word, "the check")] for word in words)
    if len(names) < min(2, len(every)):
        raise InputError("An order needs two electrodes or more. List them, with commas between.")
    return list(names)
