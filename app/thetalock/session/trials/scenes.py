"""What the subject sees and answers around trials."""

import math

from thetalock.model.events import Discomfort
from thetalock.plan.scenes import CONTINUE, Answer, Scene, StandIn, Words
from thetalock.plan.step import Step
from thetalock.plan.tasks import discomfort_scene
from thetalock.session.guide import Prompt
from thetalock.session.link import OnScreen, Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.trial_row import RunningTrial

PATIENCE_S = 4.0  # in a rehearsal, before the virtual subject answers for a person
_FEEDBACK_S = 0.8
_FEEDBACK_COLOURS = {"right": "#7fd99a", "wrong": "#ff9a8a", "slow": "#ffd27f"}


def instruct(visit: Visit, step: Step) -> Waiting[None]:
    """The task's instructions, until the subject or the experimenter goes on."""
    if not step.has_task:
        return
    launch, link, guide = visit.launch, visit.link, visit.guide
    keys = launch.rig.buttons.labels
    grids, texts = launch.protocol.tasks.visuospatial, launch.texts
    colours = {
        "identical": _colour_name(grids.identical_colour, texts["colours"]),
        "mirrored": _colour_name(grids.mirrored_colour, texts["colours"]),
    }
    text = texts["instructions"][step.trials[0].task].format(**keys, **colours).strip()
    words = Words(f"{text}\n\n{texts['labels']['start']}")
    shown = link.show(Scene("instructions", math.inf, words, "continue"))
    guide.doing("")
    guide.offer(Prompt("The subject is reading the instructions.", ("Begin now",)))
    go_on_s = link.now() + (
        0.0 if guide.headless else PATIENCE_S if visit.needs_stand_in else math.inf
    )
    while not (shown.finished or guide.take_reply() or link.now() >= go_on_s):
        yield
    guide.offer(None)
    visit.somebody_answers |= bool(
        shown.finished and shown.finished.answer and shown.finished.answer.choice == CONTINUE
    )
    link.show()


def onset(shown: OnScreen, scene: str) -> Waiting[float]:
    while scene not in shown.onsets_s:
        yield
    return shown.onsets_s[scene]


def await_answer(visit: Visit, running: RunningTrial, shown: OnScreen) -> Waiting[None]:
    content, ticket, last = running.trial.content, running.ticket, shown.showing.scenes[-1]
    flip_s = yield from onset(shown, last.name)
    stand_in = None
    if last.asks and visit.needs_stand_in:
        truth = ticket.truth if ticket and ticket.request.stimulus.summary.tms_pulses else None
        stand_in = visit.behaviour.answer(shown.showing.number, content, last, flip_s, truth)
    answer = yield from _answered(visit, shown, flip_s, stand_in)
    visit.somebody_answers |= bool(answer and answer.by != "virtual")


def give_feedback(visit: Visit, running: RunningTrial) -> Waiting[None]:
    if (row := running.row).expected:
        verdict = "right" if row.correct else "wrong" if row.answer else "slow"
        words = Words(visit.launch.texts["labels"][verdict], 1.0, _FEEDBACK_COLOURS[verdict])
        yield from _answered(visit, visit.link.show(Scene("feedback", _FEEDBACK_S, words)))


def ask_discomfort(visit: Visit, running: RunningTrial) -> Waiting[None]:
    """After the subject's guess, active or sham: how unpleasant the stimulus was."""
    if not (row := running.row).stimulated:
        return
    scene = discomfort_scene(visit.launch.protocol.tasks.guess, visit.launch.texts["labels"])
    flip_s, stand_in = (yield from onset(shown := visit.link.show(scene), scene.name)), None
    if visit.needs_stand_in:
        at_s = flip_s + min(1.0, 0.9 * scene.seconds)
        stand_in = Answer(shown.showing.number, "", visit.behaviour.discomfort(), at_s, "virtual")
    if answer := (yield from _answered(visit, shown, flip_s, stand_in)):
        visit.link.record(Discomfort(row.request, answer.rating, answer.by))


def _answered(
    visit: Visit, shown: OnScreen, flip_s: float = 0.0, stand_in: Answer | None = None
) -> Waiting[Answer | None]:
    if stand_in:
        patient_s = flip_s + min(0.9 * shown.showing.scenes[-1].seconds, PATIENCE_S)
        at_s = stand_in.press_s if visit.guide.headless else patient_s
        visit.link.tell_screen(StandIn(stand_in, at_s))
    while not shown.finished:
        yield
    return shown.finished.answer


def _colour_name(colour: str, names: dict[str, str]) -> str:
    """The name of the nearest colour that the texts know."""
    return names[
        min(names, key=lambda known: math.dist(*(bytes.fromhex(c[1:]) for c in (known, colour))))
    ]
