"""What makes sham feel and sound like TMS: the electrical intensity, and the masking noise."""

import math

import numpy as np

from thetalock.dsp.masking import SOUND_RATE_HZ, masking_noise, synthetic_click
from thetalock.model import stages
from thetalock.model.arrays import Floats
from thetalock.model.design.matching import TOLERANCE
from thetalock.model.errors import FaultError, InputError
from thetalock.model.stimulus import Output, Pulse, Stimulus
from thetalock.plan.levels import CURRENT
from thetalock.plan.sources import Listed, counts
from thetalock.plan.step import Step
from thetalock.plan.trials import Trial
from thetalock.plan.words import dose_words, pattern_words
from thetalock.session.arming_card import SearchAhead, Shape
from thetalock.session.guide import END, NumberField, Prompt
from thetalock.session.last_visit import UNLIKE_LAST
from thetalock.session.link import Waiting
from thetalock.session.live_visit import ELSEWHERE, RepeatFirst, Visit
from thetalock.session.steps.registry import run_stage
from thetalock.session.trials.announcement import site_words
from thetalock.session.trials.arming import UNMASKED
from thetalock.session.trials.runner import Conduct, Runner
from thetalock.store.record.deviations import LOWERED_IN_TEST
from thetalock.store.sounds import write_wav

STRONGER, RAISE, LOWER, REPEAT = "Yes, use it", "No, raise it", "Too strong: lower", "Give it again"
TYPE_INSTEAD, TEST, BEARABLE = "Type the current in", "Test it", "Yes, bearable"
MASKED, LOUDER, SOFTER = "Use this volume", "Louder", "Softer"
OTHER_DEVICE, PLAYING, TEST_AGAIN = "Use another device", "It is playing", "Test again"
_VOLUME_STEP = 0.1
_LEAST_MA, _PAIRED_S = 0.1, 1.0  # the electrical stimulus follows soon, so that the two compare


@run_stage.register(stages.ElectricalIntensity)
def electrical_intensity(
    stage: stages.ElectricalIntensity, visit: Visit, step: Step
) -> Waiting[None]:
    guide, safety, matching = visit.guide, visit.launch.protocol.safety, step.matching
    assert matching
    highest = visit.levels.held_down(Output.ELECTRICAL, safety.max_electrical_ma or 0.0)

    def type_in() -> Waiting[float]:
        field = NumberField("current", "mA", math.nan, _LEAST_MA, highest, 1)
        typed_ma = yield from guide.ask_number("Type the current in.", field, back=True)
        is_taken = typed_ma > 0 and (yield from visit.last.accepts(CURRENT, typed_ma))
        return typed_ma if is_taken else math.nan

    def question() -> Waiting[None]:
        if not (yield from visit.last.accepts(CURRENT, current_ma)):
            raise RepeatFirst(step.number, UNLIKE_LAST)

    def at_levels(stimulus: Stimulus) -> Stimulus:
        return visit.levels.of(stimulus, step.site).changed(
            lambda p: p._replace(level=current_ma) if p.output is Output.ELECTRICAL else p
        )

    def give(stimulus: Stimulus, variant: str, interval_s: float) -> Waiting[None]:
        return _give(runner, at_levels(stimulus), interval_s, variant)

    def ahead(_: Stimulus) -> SearchAhead:
        place, coming = site_words(visit, step.site), map(at_levels, matching.stimuli[:2])
        whole = (at_levels(each) for each in dict.fromkeys(matching.tolerance))
        later = tuple(Shape((each,), ("Test of tolerance",)) for each in whole)
        most = Pulse(0.0, Output.ELECTRICAL, highest) if how == "measured" else None
        return SearchAhead(place, list(coming), most, later)

    def lowered_ma() -> float:
        lower_ma = round(current_ma - stage.step_ma, 2)
        return lower_ma if lower_ma > 0 else max(round(current_ma / 2, 1), _LEAST_MA)

    def extent(_: Stimulus) -> str:
        rounds = "Each round gives TMS, then the electrical stimulus."
        levels = f"from {current_ma:g} up to {highest:g} mA"
        if how != "measured":
            rounds, levels = "", f"at {current_ma:g} mA"
        return (
            f"{rounds} {_tms_words(visit, step, matching.tms)} Electrical: "
            f"{pattern_words(matching.electrical, Output.ELECTRICAL)}, {levels}. A test of "
            f"tolerance gives {len(matching.tolerance)} stimuli as the trials will."
        ).strip()

    with Runner(visit, step, Conduct(extent, status=_status, ahead=ahead)) as runner:
        current_ma, how = stage.start_ma, "measured"
        if any(row.variant != Output.TMS for row in runner.results):
            current_ma = visit.progress.number("dial.electrical")  # a resume goes on from there
        current_ma = min(current_ma, highest)
        yield from runner.prepare()
        first = Trial.of_search(0, at_levels(matching.tms), 0.0)
        while how == "measured" and not (yield from guide.unless(TYPE_INSTEAD, runner.arm(first))):
            if (typed_ma := (yield from type_in())) > 0:
                current_ma, how = typed_ma, "typed"
        while how == "measured":
            yield from give(matching.tms, Output.TMS.value, step.intervals_s[0])
            soon_s = max(min(_PAIRED_S, step.intervals_s[0]), safety.min_interval_s)
            yield from give(matching.electrical, Output.ELECTRICAL.value, soon_s)
            if (choice := (yield from _compare(visit, current_ma, highest))) == STRONGER:
                yield from question()
                text = (
                    f"Next, {len(matching.tolerance)} stimuli come as the trials will give them. "
                    "Tell the subject so, but not which is which."
                )
                yield from guide.ask(Prompt(text, (TEST,), dose=True))
                break
            raised_ma = min(round(current_ma + stage.step_ma, 2), highest)
            current_ma = {RAISE: raised_ma, LOWER: lowered_ma()}.get(choice, current_ma)
        while True:
            for stimulus in matching.tolerance:
                yield from give(stimulus, TOLERANCE, step.intervals_s[0])
            if (choice := (yield from _ask_tolerance(visit, current_ma))) == BEARABLE:
                break
            if choice == LOWER:
                current_ma, how = lowered_ma(), LOWERED_IN_TEST
    yield from question()
    visit.found(CURRENT, current_ma, how)
    guide.tell("info", f"Electrical intensity: {current_ma:g} mA.")


def _compare(visit: Visit, current_ma: float, highest: float) -> Waiting[str]:
    text = f"Was the electrical stimulus, at {current_ma:g} mA, clearly stronger than the TMS?"
    choices: tuple[str, ...] = (STRONGER, RAISE, LOWER, REPEAT)
    if current_ma >= highest:
        text, choices = f"{text} This is the protocol's limit.", (STRONGER, LOWER, REPEAT)
    enough = current_ma >= min(highest, visit.behaviour.person.matching_ma)
    prompt = Prompt(text, choices, neutral=True, dose=True)
    return (yield from visit.guide.ask(prompt, STRONGER if enough else RAISE)).choice


def _ask_tolerance(visit: Visit, current_ma: float) -> Waiting[str]:
    text = f"Can the subject bear these stimuli, with {current_ma:g} mA, for the whole visit?"
    prompt = Prompt(text, (BEARABLE, LOWER, REPEAT, END), neutral=True, dose=True)
    if (choice := (yield from visit.guide.ask(prompt)).choice) == END:
        visit.remember(TOLERANCE, 0.0, "not bearable")
        raise FaultError("The subject cannot bear the stimuli, so the visit has ended.")
    if choice == BEARABLE and not visit.guide.headless:
        visit.remember(TOLERANCE, 1.0, "bearable")
    return choice


@run_stage.register(stages.MaskingNoise)
def masking(stage: stages.MaskingNoise, visit: Visit, step: Step) -> Waiting[None]:
    guide, pulse = visit.guide, Stimulus((visit.launch.protocol.intensity.pulse(),))
    noise = yield from open_masking(visit, stage)
    path = visit.path.with_name(f"{visit.path.stem}_masking.wav")
    try:
        write_wav(path, noise, SOUND_RATE_HZ)
    except OSError as error:
        guide.tell("warning", f"{path.name} could not be saved: {error.strerror}.")

    def sound() -> Waiting[None]:
        yield from ()
        if visit.masking:
            visit.remember("masking.share", share)
        visit.set_masking(on=True)

    def extent(_: Stimulus) -> str:
        start = "Put the earphones in. The noise starts softly. " if visit.masking else ""
        return start + _tms_words(visit, step, pulse)

    def ahead(coming: Stimulus) -> SearchAhead:
        return SearchAhead(site_words(visit, step.site), [coming])

    if not visit.masking and not (yield from _play_elsewhere(visit, path.name)):
        return
    if visit.masking and ELSEWHERE in visit.progress.settings:
        visit.remember(ELSEWHERE, math.nan)
    share, choice = _VOLUME_STEP, LOUDER
    with Runner(visit, step, Conduct(extent, status=_status, before=sound, ahead=ahead)) as runner:
        yield from runner.prepare()
        while choice != MASKED:
            known = visit.levels.of(pulse, step.site)
            yield from _give(runner, known, step.intervals_s[0], Output.TMS.value)
            if not (visit.masking or visit.progress.number(ELSEWHERE) >= 0):
                return  # the sound device failed, and the visit goes on without
            choice = yield from _ask_volume(visit, share)
            if choice == OTHER_DEVICE and not (yield from _play_elsewhere(visit, path.name)):
                return
            change = -_VOLUME_STEP if choice == SOFTER else _VOLUME_STEP
            share = max(0.0, round(share + change, 2))


def _ask_volume(visit: Visit, share: float) -> Waiting[str]:
    text, choices = "The noise plays on the other device.", [TEST_AGAIN, MASKED]
    if visit.masking:
        text = f"Volume {share:.0%} of the cap."
        choices = [*([LOUDER] if share < 1 else []), MASKED, SOFTER, OTHER_DEVICE]
    text += " Raise it until the click is masked, if that is bearable."
    proposed = MASKED if share >= visit.behaviour.person.masking_share else choices[0]
    return (yield from visit.guide.ask(Prompt(text, tuple(choices), neutral=True), proposed)).choice


def _play_elsewhere(visit: Visit, name: str) -> Waiting[bool]:
    """Returns whether the visit goes on with masking. This computer plays none from now on."""
    visit.set_masking(on=False)
    visit.masking = False
    text = (
        f"This computer plays no sound. Play {name}, or your own noise, softly and in a loop on "
        "another device, and put its earphones in."
    )
    plays = (yield from visit.guide.ask(Prompt(text, (PLAYING, UNMASKED)))).choice == PLAYING
    how = "assumed" if visit.guide.headless else "confirmed" if plays else "declined"
    visit.remember(ELSEWHERE, float(how == "confirmed"), how)
    if not plays:
        visit.guide.tell("warning", "The visit goes on without masking noise.")
    return plays


def open_masking(visit: Visit, stage: stages.MaskingNoise) -> Waiting[Floats]:
    """Makes the noise, and gives it to the player if there is a sound device."""
    launch = visit.launch
    click = launch.clicks[stage.click] if stage.click else synthetic_click()
    rng = np.random.default_rng([launch.planner.seed, 5])
    job = visit.guide.start(lambda _: masking_noise(click, stage.click_share, rng))
    noise = yield from visit.guide.finish("Making the masking noise.", job)
    if not visit.masking and not launch.choices.fast:
        try:
            yield from visit.player.open()
            visit.player.load_noise(noise)
            visit.masking = True
        except InputError as error:
            visit.guide.caution(str(error))
    return noise


def _tms_words(visit: Visit, step: Step, planned: Stimulus) -> str:
    return f"TMS: {dose_words([visit.levels.of(planned, step.site)], Output.TMS)}."


def _status(coming: Stimulus) -> str:
    names = [
        f"Electrical, {coming.by(output)[0].level:g} mA" if output is Output.ELECTRICAL else "TMS"
        for output in coming.outputs
    ]
    return f"{'. '.join(names)}."


def _give(runner: Runner, stimulus: Stimulus, interval_s: float, variant: str) -> Waiting[None]:
    """After a Stop it is given again, since the question is about it."""
    trial = Trial.of_search(len(runner.results) + 1, stimulus, interval_s, variant)
    yield from runner.run(Listed([trial], counts))
