"""A form, asked in the console or on the subject's screen, and what earlier forms said."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from thetalock.model import stages
from thetalock.model.errors import InputError
from thetalock.model.form_events import BY_SUBJECT, BY_VIRTUAL, SKIPPED
from thetalock.model.forms import Form, FormQuestion
from thetalock.plan.scenes import PICK, Options, Scene
from thetalock.plan.shapes import option_at
from thetalock.plan.step import Step
from thetalock.session.form_words import describe, worth_recalling
from thetalock.session.guide import Notice, Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.steps.registry import run_stage
from thetalock.session.trials.arming import await_decision, go_ahead
from thetalock.session.trials.scenes import PATIENCE_S
from thetalock.session.visit_forms import answered_before, form_of, form_steps, is_whole
from thetalock.simulate.answers import virtual_answer
from thetalock.store.answers import fill

SAVE, TAKE_OVER = "Save the answers", "Answer in the console"
_BLANK_S = 0.4  # between two questions, so that a double press answers only one
_NO_YES = ("no", "yes")  # as the usual keys lie
_Note = Callable[[FormQuestion, str, str], None]


@dataclass(eq=False)
class FormView:
    form: Form
    typed: Callable[[], dict[str, str]] = dict  # the console puts its own here


@dataclass(frozen=True)
class EarlierForms:
    texts: tuple[str, ...]


def recall_forms(visit: Visit) -> Waiting[None]:
    """At a session's start, before anything is armed."""
    launch, keeper, guide = visit.launch, visit.forms, visit.guide
    of_visit = launch.resumed.forms if launch.resumed else ()
    for step, form in form_steps(launch.steps, launch.protocol.language):
        if step.number in visit.progress.states:
            own = (each for each in of_visit if each.form == form.name)
            known = any(is_whole(each, form) or SKIPPED in each.answers for each in own)
            if not (known or answered_before(step, form, launch.admission)):
                keeper.note_skipped(form, "Its answers were lost in a crash.")
        elif (given := launch.answers.get(form.name)) and given.flagged:
            keeper.add(form, given)  # now, though its step may come after pulses
    texts = tuple(describe(each, launch) for each in worth_recalling(keeper.earlier))
    if guide.headless:
        guide.notices += [Notice("earlier", text) for text in texts]
        yield from await_decision(visit)
    elif texts and not launch.resumed:
        guide.view = EarlierForms(texts)
        yield from guide.ask(
            Prompt("This subject's earlier forms have this to say.", ("I have read this",))
        )
        guide.view = None


@run_stage.register(stages.FormStage)
def ask_form(stage: stages.FormStage, visit: Visit, step: Step) -> Waiting[None]:
    launch, guide = visit.launch, visit.guide
    form = form_of(stage, launch.protocol.language)
    earlier = answered_before(step, form, launch.admission)
    if given := launch.answers.get(form.name):
        visit.forms.add(form, given)
    elif earlier and not visit.progress.attempts[step.number]:
        guide.tell("info", f"{step.label} was answered before. To ask it again, press Repeat.")
    elif guide.headless and launch.admission.reaches_person:
        guide.tell("warning", f"{step.label} was not asked, since the run is headless.")
    else:
        with visit.forms.filling(form) as note:
            left = list(form.questions)
            if guide.headless:
                left = _stand_in(visit, left, note)
            elif stage.asks == "subject":
                left = yield from _ask_subject(visit, left, note)
            if left:
                yield from _ask_here(visit, form.model_copy(update={"questions": (*left,)}), note)
    if guide.headless:
        yield from await_decision(visit)


def _stand_in(visit: Visit, questions: list[FormQuestion], note: _Note) -> list[FormQuestion]:
    for question in questions:
        note(question, virtual_answer(question, visit.launch.planner.seed), BY_VIRTUAL)
    return []


def _ask_here(visit: Visit, form: Form, note: _Note) -> Waiting[None]:
    is_rehearsal = not visit.launch.admission.reaches_person
    visit.guide.view = view = FormView(form)
    text = "Fill in the form."
    if is_rehearsal:
        text += " If you leave it empty, the virtual subject answers."
    while True:
        yield from visit.guide.ask(Prompt(text, (SAVE,)))
        if is_rehearsal and not any(view.typed().values()):
            _stand_in(visit, list(form.questions), note)
            return
        try:
            filled = fill(form, view.typed(), "")
        except InputError as error:
            text = str(error)
            continue
        for question in form.questions:
            note(question, filled.answers[question.key], visit.launch.choices.experimenter)
        return


def _ask_subject(
    visit: Visit, questions: list[FormQuestion], note: _Note
) -> Waiting[list[FormQuestion]]:
    """Returns those left for the console: what must be typed, or all that was not asked."""
    link, guide = visit.link, visit.guide
    picked = [each for each in questions if each.options]
    for number, question in enumerate(picked, 1):
        prompt = Prompt(f"The subject is at question {number} of {len(picked)}.", (TAKE_OVER,))
        answer = yield from _pick(visit, question, prompt)
        if answer == BY_VIRTUAL and not visit.somebody_answers:
            questions = _stand_in(visit, questions, note)
        if not (answer and questions):
            break
        note(question, answer, BY_SUBJECT)
        questions.remove(question)
    guide.offer(None)
    link.show()
    return questions


def _pick(visit: Visit, question: FormQuestion, prompt: Prompt) -> Waiting[str]:
    """Nothing if the experimenter takes over. The virtual subject's name if its turn has come."""
    link, guide = visit.link, visit.guide
    options = _NO_YES if question.answer == "yes-no" else question.options
    may_stand_in = visit.needs_stand_in and not visit.launch.admission.reaches_person
    marked, lead, give_up_s = -1, [Scene("blank", _BLANK_S)], link.now() + PATIENCE_S
    while True:
        if guide.prompt is not prompt:
            guide.doing("")
            guide.offer(prompt)
        shown = link.show(
            *lead, Scene("question", math.inf, _options(visit, question, marked), PICK)
        )
        lead = []
        while not (shown.finished or visit.paused):
            if guide.take_reply():
                return ""
            if may_stand_in and not visit.somebody_answers and link.now() > give_up_s:
                return BY_VIRTUAL
            yield
        if not (shown.finished and (answer := shown.finished.answer)):
            link.show()
            yield from go_ahead(visit, "Paused.", "Continue")
            continue
        visit.somebody_answers = True
        if not answer.choice:
            if (place := option_at(answer.rating, len(options))) is not None:
                return options[place]
        elif question.answer == "yes-no":
            return answer.choice
        elif answer.choice == "no":
            marked = (marked + 1) % len(options)
        elif marked >= 0:
            return options[marked]


def _options(visit: Visit, question: FormQuestion, marked: int) -> Options:
    words, keys = visit.launch.texts["labels"], visit.launch.rig.buttons.labels
    by_keys = words["yes_or_no" if question.answer == "yes-no" else "pick"].format(**keys)
    # A click always takes what it points at, even where the mouse's buttons are yes and no.
    hint = words["click"] if "MOUSE" in "".join(keys.values()) else f"{by_keys}\n{words['click']}"
    if question.answer == "yes-no":
        return Options(question.text, tuple(words[each] for each in _NO_YES), marked, hint)
    if question.is_numeric:
        return Options(question.text, question.options, marked, hint, question.labels)
    return Options(question.text, question.labels or question.choices, marked, hint)
