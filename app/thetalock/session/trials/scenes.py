"""What the subject sees and answers around trials."""

import math

from thetalock.model.events import Discomfort
from thetalock.plan.instructions import instruction_pages
from thetalock.plan.our_tasks import discomfort_scene
from thetalock.plan.scenes import CONTINUE, Answer, Scene, StandIn, Words
from thetalock.plan.shapes import UNMOVED, Image, shapes_of
from thetalock.plan.step import Step
from thetalock.session.guide import Prompt
from thetalock.session.link import OnScreen, Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.trial_row import RunningTrial

PATIENCE_S = 4.0  # in a rehearsal, before the virtual subject answers for a person
_FEEDBACK_S = 0.8
_FEEDBACK_COLOURS = {"right": "#7fd99a", "wrong": "#ff9a8a", "slow": "#ffd27f"}


def instruct(visit: Visit, step: Step) -> Waiting[None]:
    """Each page of the task's instructions, until the subject or the experimenter goes on."""
    if not step.has_task:
        return
    launch, link, guide = visit.launch, visit.link, visit.guide
    task, keys = step.trials[0].task, launch.rig.buttons.labels
    guide.doing("")
    text = "The subject is reading the instructions, and starts the trials with a key."
    guide.offer(Prompt(text, ("Skip the instructions",), neutral=True))
    for page in instruction_pages(launch.protocol, task, launch.texts, keys):
        shown = _show(visit, Scene("instructions", math.inf, page, "continue"))
        go_on_s = link.now() + (
            0.0 if guide.headless else PATIENCE_S if visit.needs_stand_in else math.inf
        )
        begins = False
        while not (shown.finished or (begins := bool(guide.take_reply())) or link.now() >= go_on_s):
            yield
        visit.somebody_answers |= bool(
            shown.finished and shown.finished.answer and shown.finished.answer.choice == CONTINUE
        )
        if begins:
            break
    guide.offer(None)
    link.show()


def show_trial(visit: Visit, running: RunningTrial) -> OnScreen:
    """In a rehearsal, the virtual subject makes up its mind as each question comes on."""
    content = running.trial.content
    shown, questions = _show(visit, *content.scenes), {q.name: q for q in content.questions}

    def stand_in(scene: str, flip_s: float) -> None:
        if scene == content.cue and content.moves:
            visit.meps.reactions.note_cue(running.step.number, flip_s)
            visit.link.command(visit.behaviour.movement(running.trial, flip_s))
        if scene not in questions or not visit.needs_stand_in:
            return
        ticket, number = running.ticket, shown.showing.number
        truth = ticket.truth if ticket and ticket.request.stimulus.summary.tms_pulses else None
        answer = visit.behaviour.respond(number, running.trial, questions[scene], flip_s, truth)
        allowed_s = sum(each.seconds for each in content.scenes if each.question == scene)
        if answer and answer.press_s < flip_s + allowed_s:
            _offer(visit, answer, flip_s, allowed_s)

    shown.on_flip = stand_in
    return shown


def onset(shown: OnScreen, scene: str) -> Waiting[float]:
    while scene not in shown.onsets_s:
        yield
    return shown.onsets_s[scene]


def await_answer(visit: Visit, running: RunningTrial, shown: OnScreen) -> Waiting[None]:
    answer = yield from _answered(shown)
    visit.somebody_answers |= bool(answer and answer.by != "virtual")
    if len(questions := running.trial.content.questions) > 1:
        for each in filter(None, (running.reply(question) for question in questions)):
            visit.link.record(each)


def give_feedback(visit: Visit, running: RunningTrial) -> Waiting[None]:
    if (row := running.row).expected:
        verdict = "right" if row.correct else "wrong" if row.answer else "slow"
        words = Words(visit.launch.texts["labels"][verdict], 1.0, _FEEDBACK_COLOURS[verdict])
        yield from _answered(visit.link.show(Scene("feedback", _FEEDBACK_S, words)))


def ask_discomfort(visit: Visit, running: RunningTrial) -> Waiting[None]:
    """After the subject's guess, active or sham: how unpleasant the stimulus was."""
    if not (row := running.row).stimulated:
        return
    scene = discomfort_scene(visit.launch.protocol.tasks.guess, visit.launch.texts["labels"])
    flip_s = yield from onset(shown := visit.link.show(scene), scene.name)
    if visit.needs_stand_in:
        at_s = flip_s + min(1.0, 0.9 * scene.seconds)
        stand_in = Answer(shown.showing.number, "", visit.behaviour.discomfort(), at_s, "virtual")
        _offer(visit, stand_in, flip_s, scene.seconds)
    if answer := (yield from _answered(shown)):
        visit.link.record(Discomfort(row.request, answer.rating, answer.by))


def _show(visit: Visit, *scenes: Scene) -> OnScreen:
    file = visit.launch.protocol_file
    shapes = (shape for scene in scenes for shape in shapes_of(scene, 0.0, UNMOVED))
    paths = {shape.path for shape in shapes if isinstance(shape, Image)}
    files = {path: (str(file.folder / path), file.value.files_read[path].sha256) for path in paths}
    return visit.link.show(*scenes, files=files)


def _offer(visit: Visit, answer: Answer, flip_s: float, allowed_s: float) -> None:
    """A person who rehearses gets time to answer first."""
    patient_s = max(flip_s + min(0.9 * allowed_s, PATIENCE_S), answer.press_s)
    visit.link.tell_screen(StandIn(answer, answer.press_s if visit.guide.headless else patient_s))


def _answered(shown: OnScreen) -> Waiting[Answer | None]:
    while not shown.finished:
        yield
    return shown.finished.answer
