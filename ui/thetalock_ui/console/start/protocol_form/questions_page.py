"""The protocol's questions, each with the contrast that its keys come to."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from pydantic import ValidationError
from PySide6.QtWidgets import QHeaderView

from thetalock.model.design.question import Question
from thetalock.model.design.question_words import contrast_words
from thetalock.model.design.usual_questions import covariates_of, usual_questions
from thetalock.model.keys.key import Content, Where
from thetalock_ui.console.start.form.draft import unused
from thetalock_ui.console.start.form.pages import ListPage
from thetalock_ui.console.start.protocol_form.draft import ProtocolState
from thetalock_ui.console.widgets import Panel, column, label, row


class QuestionsPage(ListPage):
    state: ProtocolState

    def __init__(self, state: ProtocolState) -> None:
        super().__init__(state, "questions", "question", ("Question", "Kind", "Contrast"))
        for stretched in (0, 2):
            self.table.horizontalHeader().setSectionResizeMode(
                stretched, QHeaderView.ResizeMode.Stretch
            )
        self.table.horizontalHeader().setMaximumSectionSize(1000)
        self.table.setWordWrap(True)
        self.table.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.implied = label("", "muted", wrap=True)
        listed = column((self.table, 1), self.implied, self.complaint, self.buttons, margin=12)
        self.setLayout(row((Panel(listed), 1), self.detail))

    def refresh(self) -> None:
        super().refresh()
        usual = " ".join(question.name for question in usual_questions(self.state.sketch))
        text = f"Without one, the report asks: {usual}" if usual else "The design suggests none."
        self.implied.setText(text)
        self.implied.setVisible(not self.entry)

    def _question(self, entry: Where) -> Question | None:
        with suppress(ValidationError):
            return Question.model_validate(self.state.draft.stated(entry))
        return None

    def _cells(self, entry: Where) -> Sequence[str]:
        draft, question = self.state.draft, self._question(entry)
        kind = "primary" if draft.value((*entry, "primary")) else "further"
        name = str(draft.value((*entry, "name")) or "")
        return name, kind, contrast_words(question) if question else ""

    def _heading(self, entry: Where) -> tuple[str, str]:
        title = f"Question {int(entry[-1]) + 1}"
        if not (question := self._question(entry)):
            return title, "Choose an outcome, and what to compare."
        allowed = ", ".join(covariates_of(question, self.state.sketch)) or "nothing"
        unit = f" Its effect is in {question.unit}." if question.unit else ""
        return title, f"It allows for {allowed}.{unit}"

    def _additions(self) -> dict[str, Callable[[], Where]]:
        usual = usual_questions(self.state.sketch)
        offered = {each.name: each.model_dump(mode="json", exclude_defaults=True) for each in usual}
        outcome = usual[0].outcome if usual else "mep"
        offered["One of your own"] = {"name": "What do you ask?", "outcome": outcome}
        return {text: partial(self._add, keys) for text, keys in offered.items()}

    def _add(self, keys: Content) -> Where:
        taken = [each.get("name") for each in self.state.draft.value(self.where)]
        return self.state.draft.add(self.where, keys | {"name": unused(keys["name"], taken)})

    def _copied(self, entry: Where) -> Where:
        return self._add({"name": "Question"} | self.state.draft.stated(entry))
