"""Everything that stands between a step and its pulses, each time that it starts or goes on."""

from collections.abc import Sequence
from dataclasses import replace

from thetalock.model import stages
from thetalock.model.errors import FaultError, InputError
from thetalock.model.stimulus import Stimulus
from thetalock.plan.dose import is_fast
from thetalock.plan.step import Step
from thetalock.plan.trains import REST_S
from thetalock.session.arming_card import ArmingCard
from thetalock.session.form_keeper import UNDECIDED
from thetalock.session.guide import Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.trials.dials import set_for_all
from thetalock.session.trials.intensities import check_exclusion
from thetalock.session.trials.lowering import above_last_words, lowered_words

TRY_AGAIN, UNMASKED = "Try again", "Go on without the noise"
_OBEY_S, _ARMING_S = 0.05, 2.0
_SOUND_S = 0.6  # for the noise to pass through the sound card's buffer


def go_ahead(visit: Visit, text: str, word: str) -> Waiting[None]:
    """For a step that fires nothing."""
    yield from visit.guide.ask(Prompt(text, (word,)))
    visit.paused = False


def await_fit(visit: Visit, step: Step) -> Waiting[None]:
    while refitting := visit.tuning.refitting:
        visit.guide.doing("Fitting the estimator.", refitting.share)
        yield
    known = visit.launch.disclosure.protocol
    gated = not all(known.conditions[name].open_loop for name in known.condition_names(step.stage))
    if gated and not visit.tuning.setup.calibrated:
        text = "There is no calibration, so every pulse will be held. Repeat it."
        visit.guide.tell("warning", text)


def await_decision(visit: Visit) -> Waiting[None]:
    """Until no form bars the pulses. `Session.arm` refuses meanwhile, whoever asks."""
    while visit.forms.barring:
        if visit.guide.headless:
            raise FaultError(f"{UNDECIDED} Run without --headless.")
        visit.guide.doing(UNDECIDED)
        yield


def get_armed(
    visit: Visit, step: Step, card: ArmingCard, stimuli: Sequence[Stimulus], *, again: bool
) -> Waiting[None]:
    """Returns once the experimenter has armed, knowing what will be delivered."""
    if again:
        visit.link.show()
        visit.set_masking(on=False)
    if step.fires:
        yield from _arm(visit, step, card, stimuli, again)
    else:
        if visit.launch.sounds:
            yield from _mend_sound(visit)
        yield from go_ahead(visit, *(("Paused.", "Continue") if again else (card.words, "Start")))
    if again:
        visit.change(step, "continued")


def _arm(
    visit: Visit, step: Step, card: ArmingCard, stimuli: Sequence[Stimulus], again: bool
) -> Waiting[None]:
    guide, rig, masked = visit.guide, visit.launch.rig, step.stage.search is None
    if not isinstance(step.stage, stages.MotorThreshold | stages.HotSpot):
        yield from check_exclusion(visit)
    while True:
        yield from await_decision(visit)
        yield from _mend_sound(visit)
        if visit.outside.coil:
            yield from visit.outside.coil.aim(step)
        yield from set_for_all(visit, stimuli)
        if visit.keeper:
            visit.keeper.write()
            while not visit.keeper.is_written:
                yield
        noise = _masking_words(visit) if masked else ""
        levels = above_last_words(visit, step), lowered_words(visit)
        details = tuple(filter(None, (*card.details, *levels, noise, rig.arming_words)))
        shown = replace(card, details=details, cautions=tuple(guide.unread))
        text = f"Paused. {shown.words}" if again else shown.words
        if guide.headless:
            _note_read(visit, shown, "")
            guide.tell("info", text)
            break
        choice = "Arm and continue" if again else "Arm and start"
        decides = not visit.launch.to_decide.isdisjoint(shown.cautions)
        guide.doing("")
        guide.offer(Prompt(text, (choice,), arms=True, offers_reason=decides, card=shown))
        reply = None
        while not (visit.forms.barring or (reply := guide.take_reply())):
            yield
        guide.offer(None)
        if reply:
            _note_read(visit, shown, reply.reason)
            if (yield from _armed(visit)):
                break
    visit.paused = False
    if masked:
        visit.set_masking(on=True)
    if visit.masked:
        yield from visit.link.sleep(_SOUND_S)
    if not (again or rig.bench) and any(is_fast(s) for plan in visit.launch.plans for s in plan):
        # Each step was judged alone, so the pulses of two must not join into one train.
        while visit.link.now() < visit.link.last_pulse_s + REST_S and not visit.paused:
            guide.doing("Resting between two steps.")
            yield


def _note_read(visit: Visit, card: ArmingCard, reason: str) -> None:
    for caution in card.cautions:
        visit.guide.unread.remove(caution)
        visit.guide.note_read(caution)
        if caution in visit.launch.to_decide:
            visit.guide.note_decision(caution, reason)


def _armed(visit: Visit) -> Waiting[bool]:
    link, give_up_s = visit.link, visit.link.now() + _ARMING_S
    visit.paused = False
    yield from link.sleep(_OBEY_S)
    while not (link.board.armed or visit.paused) and link.now() < give_up_s:
        yield
    if link.board.armed and not visit.paused:
        return True
    link.board.session_stops += 1  # so that a slow engine does not arm behind the next question
    return False


def _mend_sound(visit: Visit) -> Waiting[None]:
    choices = (TRY_AGAIN,) if visit.launch.sounds else (TRY_AGAIN, UNMASKED)
    while (visit.masking or visit.launch.sounds) and not visit.player.is_playing:
        try:
            yield from visit.player.open()
        except InputError as error:
            if visit.guide.headless:
                raise FaultError(str(error)) from None
            reply = yield from visit.guide.ask(Prompt(str(error), choices, dose=True))
            if reply.choice == UNMASKED:
                visit.masking = False
                visit.guide.tell("warning", "The visit goes on without masking noise.")


def _masking_words(visit: Visit) -> str:
    wanted = any(isinstance(stage, stages.MaskingNoise) for stage in visit.launch.protocol.stages)
    if visit.has_masking:
        return "" if visit.masking else "The masking noise must be playing on the other device."
    return "This computer plays no masking noise." if wanted else ""
