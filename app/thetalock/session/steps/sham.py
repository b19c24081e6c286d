"""What makes sham feel and sound like TMS: the electrical intensity, and the masking noise."""

import math

import numpy as np

from thetalock.devices.sound import LoopPlayer
from thetalock.dsp.masking import SOUND_RATE_HZ, masking_noise, synthetic_click
from thetalock.model import stages
from thetalock.model.arrays import Floats
from thetalock.model.errors import InputError
from thetalock.model.stimulus import Output, Pulse, Stimulus
from thetalock.plan.levels import CURRENT
from thetalock.plan.sources import Listed, counts
from thetalock.plan.step import Step
from thetalock.plan.trials import Trial
from thetalock.plan.words import level_words
from thetalock.session.guide import NumberField, Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.steps.registry import run_stage
from thetalock.session.trials.announcement import site_words
from thetalock.session.trials.runner import Conduct, Runner
from thetalock.store.sounds import write_wav

STRONGER, RAISE, REPEAT, TYPE_IN = "Yes, use it", "No, raise it", "Repeat", "Type it in"
MASKED, LOUDER, SOFTER = "Use this volume", "Louder", "Softer"
_VOLUME_STEP = 0.1


@run_stage.register(stages.ElectricalIntensity)
def electrical_intensity(
    stage: stages.ElectricalIntensity, visit: Visit, step: Step
) -> Waiting[None]:
    guide, highest = visit.guide, visit.launch.protocol.safety.max_electrical_ma or 0.0
    advice = site_words(visit, step.site) + "Each round gives a TMS pulse, then an electrical one."
    if (yield from guide.ask(Prompt(advice, ("Compare", TYPE_IN)))).choice == TYPE_IN:
        field = NumberField("current", "mA", math.nan, 0.1, highest, 1)
        visit.found(CURRENT, (yield from guide.ask_number("Type the current in.", field)), "typed")
        return

    def extent(_: Stimulus) -> str:
        more = f"Then single electrical pulses, from {current_ma:g} up to {highest:g} mA."
        return f"{advice} {_tms_words(visit, step)} {more}"

    with Runner(visit, step, Conduct(extent, status=_status)) as runner:
        tried_ma = [row.level for row in runner.results if row.variant == Output.ELECTRICAL]
        current_ma = min([stage.start_ma, *tried_ma][-1], highest)  # a resume goes on from there
        yield from runner.prepare()
        while True:
            yield from _give(runner, step, _tms_pulse(visit, step))
            yield from _give(runner, step, Pulse(0.0, Output.ELECTRICAL, current_ma))
            if (choice := (yield from _compare(visit, current_ma, highest))) == STRONGER:
                break
            if choice == RAISE:
                current_ma = min(round(current_ma + stage.step_ma, 2), highest)
    visit.found(CURRENT, current_ma, "measured")
    guide.tell("info", f"Electrical intensity: {current_ma:g} mA.")


def _compare(visit: Visit, current_ma: float, highest: float) -> Waiting[str]:
    text = f"Was the electrical pulse, at {current_ma:g} mA, clearly stronger than the TMS?"
    choices: tuple[str, ...] = (RAISE, STRONGER, REPEAT)
    if current_ma >= highest:
        text, choices = f"{text} This is the protocol's limit.", (STRONGER, REPEAT)
    enough = current_ma >= min(highest, visit.behaviour.person.matching_ma)
    prompt = Prompt(text, choices, neutral=True, dose=True)
    return (yield from visit.guide.ask(prompt, STRONGER if enough else RAISE)).choice


@run_stage.register(stages.MaskingNoise)
def masking(stage: stages.MaskingNoise, visit: Visit, step: Step) -> Waiting[None]:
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

    def sound() -> Waiting[None]:
        yield from ()
        visit.remember("masking.share", share)
        visit.set_masking(on=True)

    advice = site_words(visit, step.site) + "Put the earphones in. The noise starts softly."
    conduct = Conduct(lambda _: f"{advice} {_tms_words(visit, step)}", status=_status, before=sound)
    share, choice = _VOLUME_STEP, LOUDER
    with Runner(visit, step, conduct) as runner:
        yield from runner.prepare()
        while choice != MASKED:
            yield from _give(runner, step, _tms_pulse(visit, step))
            text = (
                f"Volume {share:.0%} of the cap. Raise it until the click is masked, if "
                "that is bearable."
            )
            choices = (MASKED, SOFTER) if share >= 1 else (LOUDER, MASKED, SOFTER)
            proposed = MASKED if share >= visit.behaviour.person.masking_share else LOUDER
            choice = (yield from guide.ask(Prompt(text, choices, neutral=True), proposed)).choice
            share = max(
                0.0, round(share + (_VOLUME_STEP if choice == LOUDER else -_VOLUME_STEP), 2)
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


def _tms_pulse(visit: Visit, step: Step) -> Pulse:
    return visit.levels.of(Stimulus((visit.launch.protocol.intensity.pulse(),)), step.site).test


def _tms_words(visit: Visit, step: Step) -> str:
    return f"TMS: single pulses, at {level_words([_tms_pulse(visit, step)])}."


def _status(coming: Stimulus) -> str:
    pulse = coming.test
    return "TMS pulse." if pulse.output is Output.TMS else f"Electrical pulse, {pulse.level:g} mA."


def _give(runner: Runner, step: Step, pulse: Pulse) -> Waiting[None]:
    """After a Stop it is given again, since the question is about it."""
    number = len(runner.results) + 1
    trial = Trial.of_search(number, Stimulus((pulse,)), step.intervals_s[0], pulse.output.value)
    yield from runner.run(Listed([trial], counts))
