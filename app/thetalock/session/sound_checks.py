"""Loads a plan's sounds, and refuses those that could not be played as they are announced."""

import math
from collections.abc import Sequence
from itertools import dropwhile
from pathlib import Path

from thetalock.dsp.masking import MASKING_DBFS, SOUND_RATE_HZ
from thetalock.dsp.sounds import gain
from thetalock.loop.delivery import ahead_s
from thetalock.model import stages
from thetalock.model.arrays import Samples
from thetalock.model.errors import InputError
from thetalock.model.protocol import Protocol
from thetalock.model.rig import Rig
from thetalock.plan.sounds import PAST_A_DAY, Played, day_share, highest_db, sounds_of
from thetalock.plan.step import Step
from thetalock.plan.tasks import SET_TIME_SLACK_S
from thetalock.store.sounds import load_sounds

_ASKING_S = 0.03  # for the session to hear that one stimulus has ended, and ask for the next
_MOST_CYCLES = 0.75  # of the rhythm, over which its phase may be foreseen


def checked_sounds(
    protocol: Protocol, plans: Sequence[Sequence[Step]], folder: Path, rig: Rig | None
) -> dict[str, Samples]:
    """By name, and of every arm, so that no refusal tells which a visit has. Raises InputError."""
    played = list(dict.fromkeys(sounds_of(protocol, plans)))
    loaded = load_sounds((each.sound for each in played), folder)
    for sound, _, room_s, is_stimulus in played:
        if is_stimulus and (lasts_s := len(loaded[sound.name]) / SOUND_RATE_HZ) > room_s + 1e-4:
            raise InputError(
                f"The sound {sound.name} lasts {lasts_s:.3g} s, and the next can begin after "
                f"{room_s:.3g} s. Set its duration_ms, or raise min_interval_s or lower rate_hz."
            )
    for steps in plans:
        _check_day(protocol, steps, loaded, rig)
    if rig and played:
        _check_card(played, loaded, rig)
    for step in (step for steps in plans for step in steps) if rig else ():
        assert rig
        _check_foresight(protocol, step, rig)
        _check_windows(step, rig)
        _check_pace(step, loaded, rig)
    return loaded


def _check_day(
    protocol: Protocol, steps: Sequence[Step], loaded: dict[str, Samples], rig: Rig | None
) -> None:
    """With the files' real lengths, and the masking noise at its loudest where that is known."""
    share = sum(
        day_share(sound.level_db, times * len(loaded[sound.name]) / SOUND_RATE_HZ)
        for sound, times, *_ in sounds_of(protocol, [steps])
    )
    if share >= 1:
        raise InputError(f"The plan is refused: {PAST_A_DAY}. Make them softer, shorter or fewer.")
    later = dropwhile(lambda step: not isinstance(step.stage, stages.MaskingNoise), steps)
    masked_s = sum(step.usual_s for step in later if step.fires and not step.stage.search)
    if not (masked_s and rig and (scale_db := rig.sound.full_scale_db) and rig.sound.max_volume):
        return
    allowed = gain(highest_db(1 - share, masked_s), scale_db + MASKING_DBFS)
    if rig.sound.max_volume > allowed:
        noise_db = scale_db + MASKING_DBFS + 20 * math.log10(rig.sound.max_volume)
        raise InputError(
            f"The masking noise can reach {noise_db:.0f} dB SPL for {masked_s / 60:.0f} minutes, "
            f"and with it {PAST_A_DAY}. Lower max_volume in the rig's [sound] to "
            f"{math.floor(1e3 * allowed) / 1e3:g}."
        )


def _check_card(played: list[Played], loaded: dict[str, Samples], rig: Rig) -> None:
    card, is_heard = rig.sound, not (rig.simulated or rig.bench)
    if is_heard and card.full_scale_db is None:
        raise InputError(
            "The protocol plays sounds, and the rig does not say how loud its earphones are, so "
            "max_sound_db cannot be kept. Measure full_scale_db, and add it to [sound]."
        )
    if is_heard and card.lag_ms is None and any(each.is_stimulus for each in played):
        raise InputError(
            "The protocol gives a sound as a stimulus, and the rig does not say how late sounds "
            "arrive. Measure that with the bench check, and add lag_ms to [sound]."
        )
    for sound in {each.sound for each in played} if card.full_scale_db else ():
        if abs(loaded[sound.name]).max() * gain(sound.level_db, card.scale_db) > 1 + 1e-6:
            raise InputError(
                f"At {sound.level_db:g} dB SPL, the sound {sound.name} would pass the card's full "
                "scale. Lower its level_db; or raise the volume, and measure full_scale_db again."
            )


def _check_foresight(protocol: Protocol, step: Step, rig: Rig) -> None:
    early_s = ahead_s((each.stimulus for each in step.of_any_arm), rig)
    conditions = (protocol.conditions[v.condition] for v in step.of_any_arm if early_s)
    if all(each.phase_deg == "any" for each in conditions):
        return
    bands_hz = [arm.band_hz for arm in protocol.arms.values() if arm.band_hz]
    most_s = _MOST_CYCLES / max(sum(band) / 2 for band in bands_hz or [protocol.signal.band_hz])
    if early_s > most_s:
        raise InputError(
            f"In stage {step.place + 1}, this rig would have to foresee the phase by "
            f"{1e3 * early_s:.0f} ms, and the rhythm allows {1e3 * most_s:.0f} ms. Use a sound "
            "card with a shorter ahead_ms and lag_ms, and no wireless earphones."
        )


def _check_windows(step: Step, rig: Rig) -> None:
    """A task's stimulus is asked for once its scene is on."""
    stimuli = [each.stimulus for each in step.of_any_arm]
    if not (step.has_task and (early_s := ahead_s(stimuli, rig))):
        return
    longest_s = max(each.longest_s for each in stimuli)
    for window in (trial.content.window for trial in step.trials if trial.condition):
        if window.until_s - longest_s < early_s + SET_TIME_SLACK_S - 1e-9:
            raise InputError(
                f"On this rig, a stimulus of stage {step.place + 1} can come no sooner than "
                f"{early_s:g} s into the scene {window.after}. Give it a later time, or make the "
                "sound the scene's own."
            )


def _check_pace(step: Step, loaded: dict[str, Samples], rig: Rig) -> None:
    """A stimulus is asked for once the one before it has ended."""
    stimuli = [each.stimulus for each in step.of_any_arm]
    ends_s = [
        pulse.at_s + (len(loaded[pulse.sound]) / SOUND_RATE_HZ if pulse.sound else pulse.lasts_s)
        for stimulus in stimuli
        for pulse in stimulus.pulses
        if not pulse.output.is_stimulator
    ]
    needed_s = max(ends_s, default=0.0) + _ASKING_S + ahead_s(stimuli, rig)
    if ends_s and step.is_series and step.intervals_s[0] < needed_s - 1e-9:
        raise InputError(
            f"On this rig, the stimuli of stage {step.place + 1} cannot come less than "
            f"{needed_s:.3g} s apart. Raise its interval_s, or give them as one stimulus with "
            "pulses and rate_hz."
        )
