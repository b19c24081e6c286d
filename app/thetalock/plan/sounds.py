"""The sounds that a plan plays, and why it may not play them."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from thetalock.model.design.design import Design
from thetalock.model.motor.arms import ARM
from thetalock.model.sensory import Sound
from thetalock.model.stimulus import Output
from thetalock.plan.step import Step

# The limit for a working day that NIOSH recommends: 85 dB for 8 hours, and half as long for each
# 3 dB more. It is A-weighted, and our levels are not.
_DAY_DB, _DAY_S, _DOUBLING_DB = 85.0, 8 * 3600, 3.0
PAST_A_DAY = f"the visit's sounds add up to more than {_DAY_DB:g} dB SPL for 8 hours"


class Played(NamedTuple):
    sound: Sound
    times: int
    room_s: float  # until the next one may begin
    is_stimulus: bool


def played_in(design: Design, step: Step) -> Iterator[Played]:
    least_s = design.safety.min_interval_s
    for name, _, stimulus in step.of_any_arm:
        if pulses := stimulus.by(Output.SOUND):
            sound = design.conditions[name].sound
            assert sound
            stimuli = sum(each.condition in (name, ARM) for each in step.trials) + step.most_stimuli
            room_s = min(least_s - pulses[-1].at_s, sound.spacing_s if pulses[1:] else math.inf)
            yield Played(sound, stimuli * len(pulses), room_s, True)
    for scene in (scene for trial in step.trials for scene in trial.content.scenes):
        if scene.sound:
            yield Played(scene.sound, 1, scene.seconds, False)


def sounds_of(design: Design, plans: Sequence[Sequence[Step]]) -> list[Played]:
    """In any arm."""
    return [each for steps in plans for step in steps for each in played_in(design, step)]


def day_share(level_db: float, seconds: float) -> float:
    """Of the sound that one day may have."""
    return float(seconds / _DAY_S * 2 ** ((level_db - _DAY_DB) / _DOUBLING_DB))


def highest_db(share: float, seconds: float) -> float:
    """The level that takes this share of a day's sound in this time."""
    return _DAY_DB + _DOUBLING_DB * math.log2(share * _DAY_S / seconds)


def too_loud(design: Design, steps: Sequence[Step]) -> Iterator[tuple[int, str]]:
    """The places of the stages whose sounds pass a limit, each with the words for it."""
    most_db, share = design.safety.max_sound_db, 0.0
    for step in steps:
        if not (played := list(played_in(design, step))):
            continue
        for sound, times, *_ in played:  # a whole file counts once it has been read
            share += day_share(sound.level_db, times * sound.lasts_s) if sound.lasts_s > 0 else 0.0
        loudest_db = max(each.sound.level_db for each in played)
        if most_db is None:
            yield step.place, "it plays a sound. Add max_sound_db to [safety]"
        elif loudest_db > most_db:
            why = f"a sound has {loudest_db:g} dB SPL, above the max_sound_db of {most_db:g}"
            yield step.place, f"{why}. Lower it"
        elif share > 1:
            yield step.place, f"{PAST_A_DAY}. Make them softer, shorter or fewer"
