"""Everything that stands between a step and its pulses, each time that it starts or goes on."""

from thetalock.model import stages
from thetalock.model.errors import FaultError, InputError
from thetalock.plan.planner import Step
from thetalock.session.guide import Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Delivery, Visit
from thetalock.session.steps.dials import set_dial, set_stimulus
from thetalock.session.steps.stimulators import check_exclusion

READ = "I have read this"
TRY_AGAIN, UNMASKED = "Try again", "Go on without the noise"
_OBEY_S, _ARMING_S = 0.05, 2.0
_SOUND_S = 0.6  # for the noise to pass through the sound card's buffer


def go_ahead(visit: Visit, text: str, word: str) -> Waiting[None]:
    """For a step that fires nothing."""
    yield from visit.guide.ask(Prompt(text, (word,)))
    visit.paused = False


def get_armed(visit: Visit, step: Step, delivery: Delivery, word: str = "start") -> Waiting[None]:
    """Returns once the experimenter has armed, knowing what will be delivered."""
    visit.delivery, guide, rig = delivery, visit.guide, visit.launch.rig
    if not isinstance(step.stage, stages.MotorThreshold | stages.HotSpot):
        yield from check_exclusion(visit)
    while True:
        while guide.unread:
            yield from guide.ask(Prompt(guide.unread[0], (READ,), dose=True))
            guide.note_read(guide.unread.pop(0))
        yield from _mend_masking(visit)
        if visit.outside.coil:
            yield from visit.outside.coil.aim(step)
        for name in list(visit.dials):
            if getattr(rig, name).kind == "manual":  # nothing shows whether it was turned since
                del visit.dials[name]
        for name, level in delivery.levels.items():
            yield from set_dial(visit, name, level)
        if delivery.first:
            yield from set_stimulus(visit, delivery.first)
        text = "Paused. " * (word != "start") + delivery.words + _masking_words(visit)
        text = f"{text} {rig.arming_words}".strip()
        if guide.headless:
            guide.tell("info", text)
            break
        yield from guide.ask(Prompt(text, (f"Arm and {word}",), arms=True))
        if (yield from _armed(visit)):
            break
    visit.paused = False
    if delivery.masked:
        visit.set_masking(on=True)
    if visit.masked:
        yield from visit.link.sleep(_SOUND_S)


def checkpoint(visit: Visit, step: Step, *, fires: bool) -> Waiting[None]:
    """Between trials and pulses: waits out a pause, a Stop or a fault."""
    while visit.interrupted(fires=fires):
        visit.link.show()
        visit.set_masking(on=False)
        if fires:
            yield from get_armed(visit, step, visit.delivery, "continue")
        else:
            yield from go_ahead(visit, "Paused.", "Continue")
        visit.change(step, "continued")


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


def _mend_masking(visit: Visit) -> Waiting[None]:
    while visit.masking and visit.masking.problem:
        try:
            visit.masking.reopen()
        except InputError as error:
            if visit.guide.headless:
                raise FaultError(str(error)) from None
            reply = yield from visit.guide.ask(Prompt(str(error), (TRY_AGAIN, UNMASKED), dose=True))
            if reply.choice == UNMASKED:
                visit.masking = None
                visit.guide.tell("warning", "The visit goes on without masking noise.")


def _masking_words(visit: Visit) -> str:
    wanted = any(isinstance(stage, stages.MaskingNoise) for stage in visit.launch.protocol.stages)
    plays = visit.masking and visit.progress.number("masking.share") > 0
    silent = wanted and visit.delivery.masked and not plays
    return " This computer plays no masking noise." * silent
