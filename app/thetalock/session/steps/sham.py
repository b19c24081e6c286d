"""What makes sham feel and sound like TMS: the electrical intensity, and the masking noise."""

import math

import numpy as np

from thetalock.devices.sound import LoopPlayer
from thetalock.dsp.masking import SOUND_RATE_HZ, masking_noise, synthetic_click
from thetalock.model import stages
from thetalock.model.arrays import Floats
from thetalock.model.errors import InputError
from thetalock.model.events import WHOLE
from thetalock.plan.planner import Step
from thetalock.session.guide import NumberField, Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Delivery, Visit
from thetalock.session.steps.arming import checkpoint, get_armed
from thetalock.session.steps.dials import set_dial
from thetalock.session.steps.dose_words import level_words
from thetalock.session.steps.stimulators import CURRENT, test_pulse, tms_percent
from thetalock.store.sounds import write_wav

STRONGER, RAISE, REPEAT, TYPE_IN = "Yes, use it", "No, raise it", "Repeat", "Type it in"
MASKED, LOUDER, SOFTER = "Use this volume", "Louder", "Softer"
_VOLUME_STEP = 0.1
_PAUSE_S = 1.0


def electrical_intensity(
    visit: Visit, step: Step, stage: stages.ElectricalIntensity
) -> Waiting[None]:
    guide, highest = visit.guide, visit.launch.protocol.safety.max_electrical_ma or 0.0
    current_ma = min(stage.start_ma, highest)
    advice = visit.site_words(step.site) + "Each round gives a TMS pulse, then an electrical one."
    if (yield from guide.ask(Prompt(advice, ("Compare", TYPE_IN)))).choice == TYPE_IN:
        field = NumberField("current", "mA", math.nan, 0.1, highest, 1)
        visit.remember(
            CURRENT, (yield from guide.ask_number("Type the current in.", field)), "typed"
        )
        return
    more = f" Then single electrical pulses, from {current_ma:g} up to {highest:g} mA."
    percent = yield from _prepare_coil(visit, step, advice, more)
    while True:
        yield from _give(visit, step, "TMS pulse.", tms_pulses=1, tms_percent=percent)
        words = f"Electrical pulse, {current_ma:g} mA."
        yield from _give(visit, step, words, electrical_pulses=1, electrical_ma=current_ma)
        at_limit = current_ma >= highest
        choices = (STRONGER, REPEAT) if at_limit else (RAISE, STRONGER, REPEAT)
        text = f"Was the electrical pulse, at {current_ma:g} mA, clearly stronger than the TMS?"
        enough = at_limit or current_ma >= visit.behaviour.person.matching_ma
        reply = yield from guide.ask(
            Prompt(
                text + " This is the protocol's limit." * at_limit, choices, neutral=True, dose=True
            ),
            STRONGER if enough else RAISE,
        )
        if reply.choice == STRONGER:
            visit.remember(CURRENT, current_ma, "measured")
            guide.tell("info", f"Electrical intensity: {current_ma:g} mA.")
            return
        if reply.choice == RAISE:
            current_ma = min(round(current_ma + stage.step_ma, 2), highest)


def masking(visit: Visit, step: Step, stage: stages.MaskingNoise) -> Waiting[None]:
    guide = visit.guide
    noise = yield from open_masking(visit, stage)
    path = visit.path.with_name(f"{visit.path.stem}_masking.wav")
    try:
        write_wav(path, noise, SOUND_RATE_HZ)
    except OSError as error:
        guide.tell("warning", f"{path.name} could not be saved: {error.strerror}.")
    if visit.masking is None:
        text = f"This computer plays no sound. Play {path.name} in a loop on another device."
        yield from guide.ask(Prompt(text, ("Continue",)))
        return
    advice = visit.site_words(step.site) + "Put the earphones in. The noise starts softly."
    percent = yield from _prepare_coil(visit, step, advice)
    share = _VOLUME_STEP
    while True:
        visit.remember("masking.share", share)
        yield from _give(visit, step, "TMS pulse.", tms_pulses=1, tms_percent=percent)
        text = (
            f"Volume {share:.0%} of the cap. Raise it until the click is masked, if "
            "that is bearable."
        )
        choices = (MASKED, SOFTER) if share >= 1 else (LOUDER, MASKED, SOFTER)
        enough = share >= visit.behaviour.person.masking_share
        reply = yield from guide.ask(
            Prompt(text, choices, neutral=True), MASKED if enough else LOUDER
        )
        if reply.choice == MASKED:
            return
        share = max(
            0.0, round(share + (_VOLUME_STEP if reply.choice == LOUDER else -_VOLUME_STEP), 2)
        )


def open_masking(visit: Visit, stage: stages.MaskingNoise) -> Waiting[Floats]:
    """Makes the noise, and a silent player for it if there is a sound device."""
    launch = visit.launch
    click = launch.clicks[stage.click] if stage.click else synthetic_click()
    rng = np.random.default_rng([launch.planner.seed, 5])
    job = visit.guide.start(lambda _: masking_noise(click, stage.click_share, rng))
    noise = yield from visit.guide.finish("Making the masking noise.", job)
    if visit.masking is None and not launch.choices.fast:
        try:
            visit.masking = LoopPlayer(noise, SOUND_RATE_HZ, launch.rig.sound)
        except InputError as error:
            visit.guide.caution(str(error))
    return noise


def _prepare_coil(visit: Visit, step: Step, advice: str, more: str = "") -> Waiting[float]:
    percent = yield from tms_percent(visit, step.site)
    level = level_words((percent, visit.launch.protocol.intensity))
    words = f"{advice} TMS: single pulses, at {level}.{more}"
    yield from get_armed(visit, step, Delivery(words, {"tms": percent}))
    return percent


def _give(visit: Visit, step: Step, words: str, **delivered: float) -> Waiting[None]:
    """A test pulse. After a Stop it is given again, since the question is about it."""
    while True:
        yield from checkpoint(visit, step, fires=True)
        visit.set_masking(on=isinstance(step.stage, stages.MaskingNoise))
        yield from set_dial(visit, "electrical", delivered.get("electrical_ma", math.nan))
        visit.guide.doing(words)
        ticket = yield from test_pulse(visit, _PAUSE_S, site=step.site, **delivered)
        if visit.guide.headless or ticket.delivery == WHOLE:
            return
