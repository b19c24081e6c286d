"""One person's forms, earlier ones and this session's, and which of them bar every pulse."""

import math
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from datetime import datetime

from thetalock.model.errors import InputError
from thetalock.model.form_events import GO_ON, SKIPPED, FormAnswer, FormDecision
from thetalock.model.forms import Form, FormQuestion
from thetalock.session.launch import Launch
from thetalock.session.link import Link
from thetalock.store.answers import checked_name
from thetalock.store.record.forms import FilledForm

UNDECIDED = "No pulse leaves until a named person has decided on a form's answers."


class FormKeeper:
    def __init__(self, launch: Launch, link: Link) -> None:
        self._link, self._experimenter = link, launch.choices.experimenter
        self.earlier = launch.admission.forms(launch.resumed)
        self._own: dict[int, FilledForm] = {}
        self._fillings = 0
        self.barring = [form for form in self.earlier if form.bars_pulses]

    @contextmanager
    def filling(self, form: Form) -> Iterator[Callable[[FormQuestion, str, str], None]]:
        """Gives a function of a question, its answer and whose that is.

        Each answer is recorded as it comes, and counts even if the form is left unfinished.
        """
        self._fillings = number = self._fillings + 1
        answers: list[FormAnswer] = []

        def note(question: FormQuestion, text: str, by: str) -> None:
            value = float(text) if question.is_numeric and text else math.nan
            flagged = question.flags(text)
            answers.append(
                FormAnswer(form.name, number, question.key, text, value, flagged, by, question.text)
            )
            self._link.record(answers[-1])

        try:
            yield note
        finally:
            self._keep(answers)

    def add(self, form: Form, filled: FilledForm) -> None:
        with self.filling(form) as note:
            for question in form.questions:
                note(question, filled.answers.get(question.key, ""), filled.by)

    def note_skipped(self, form: Form, reason: str) -> None:
        """Nobody knows what its answers would have been, so it counts as flagged."""
        if form.can_flag:
            self._fillings += 1
            answer = FormAnswer(
                form.name, self._fillings, SKIPPED, reason, flagged=True, by=self._experimenter
            )
            self._link.record(answer)
            self._keep([answer])

    def decide(self, forms: Collection[FilledForm], decision: str, by: str, reason: str) -> None:
        """Only on the forms that the person was shown. Raises InputError."""
        if not (by := checked_name(by)):
            raise InputError("Type the name of whoever decides. It is stored.")
        if not (reason := reason.strip()):
            raise InputError("Type the reason. It is stored.")
        for form in (each for each in self.barring if each in forms):
            number = next((n for n, own in self._own.items() if own is form), 0)
            filled = "" if number else form.at.isoformat()
            self._link.record(FormDecision(number, decision, by, reason, filled))
        if decision == GO_ON:
            self.barring = [each for each in self.barring if each not in forms]

    def _keep(self, answers: list[FormAnswer]) -> None:
        if not answers:
            return
        filled = FilledForm(answers[0].form, datetime.now().astimezone())
        for answer in answers:
            filled = filled.with_answer(answer)
        self._own[answers[0].filling] = filled
        if filled.bars_pulses:
            self._link.board.session_stops += 1
            self.barring = [*self.barring, filled]
