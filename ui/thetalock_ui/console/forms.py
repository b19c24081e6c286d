"""A form's questions as controls, in a page or in a window of its own."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import (
    QButtonGroup,
    QDialog,
    QFrame,
    QGridLayout,
    QLayout,
    QLineEdit,
    QRadioButton,
    QScrollArea,
    QWidget,
)

from thetalock.model.errors import InputError
from thetalock.model.form_events import ADVERSE_EVENT
from thetalock.model.forms import Form, FormQuestion
from thetalock.store.answers import fill
from thetalock.store.record.forms import FilledForm
from thetalock.store.settings_files import load_form
from thetalock_ui.console.widgets import (
    ASKS,
    button,
    column,
    holder,
    label,
    plain_tip,
    row,
    set_look,
)

if TYPE_CHECKING:
    from thetalock.session.session import Session

NO_NAMES = "Leave out the subject's name, and other people's."
_MOST_BUTTONS = 11


class FormFields(QScrollArea):
    """Nothing is chosen beforehand, so that no answer is given by default."""

    def __init__(self, form: Form) -> None:
        super().__init__(widgetResizable=True)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.lines: dict[str, QLineEdit] = {}
        self.options: dict[str, dict[str, QRadioButton]] = {}
        grid = QGridLayout()
        for line, question in enumerate(form.questions):
            if line:  # it leads the eye from a question to its answer
                grid.addWidget(rule := QFrame(), 2 * line - 1, 0, 1, 2)
                rule.setFixedHeight(1)
                set_look(rule, "rule")
            grid.addWidget(label(question.text, "prompt", wrap=True), 2 * line, 0)
            picks = question.answer != "number" and 0 < len(question.options) <= _MOST_BUTTONS
            answer = self._buttons(question) if picks else self._line(question)
            grid.addLayout(answer, 2 * line, 1)
        grid.setColumnStretch(0, 1)
        grid.setColumnStretch(1, 1)
        grid.setHorizontalSpacing(16)
        grid.setVerticalSpacing(5)
        self.setWidget(page := holder(column(grid, None, margin=12)))
        for part in (self, page):
            set_look(part, "clear")

    def typed(self) -> dict[str, str]:
        picked = {
            key: answer
            for key, options in self.options.items()
            for answer, option in options.items()
            if option.isChecked()
        }
        return picked | {key: line.text() for key, line in self.lines.items()}

    def _buttons(self, question: FormQuestion) -> QLayout:
        group, is_rating = QButtonGroup(self), question.answer == "rating"
        shown = question.options if is_rating else question.labels or question.options
        options = self.options[question.key] = {}
        for answer, words in zip(question.options, shown, strict=True):
            options[answer] = option = QRadioButton(words.replace("&", "&&"))
            option.setToolTip(plain_tip(f"{question.text} {words}"))
            set_look(option, "answer")
            group.addButton(option)
        ends = [label(words, "muted") for words in question.labels if is_rating]
        return row(*ends[:1], *options.values(), *ends[1:], None, spacing=4)

    def _line(self, question: FormQuestion) -> QLayout:
        self.lines[question.key] = line = QLineEdit()
        if not question.is_numeric:
            line.setPlaceholderText(NO_NAMES)
            line.setToolTip(NO_NAMES)
            return row(line)
        span = f"{question.lowest:g} to {question.highest:g}"
        span += f": {' to '.join(question.labels)}" if question.labels else ""
        line.setToolTip(plain_tip(f"From {span}."))
        line.setFixedWidth(80)
        return row(line, label(span, "muted"), None)


def scrolled_text(paragraphs: Iterable[str]) -> QScrollArea:
    area = QScrollArea(widgetResizable=True)
    area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    texts = (label(each, "prompt", wrap=True) for each in paragraphs)
    area.setWidget(holder(column(*texts, None, spacing=12, margin=8)))
    return area


def name_field(name: str, tip: str) -> QLineEdit:
    field = QLineEdit(name)
    field.setToolTip(tip)
    field.setFixedWidth(200)
    return field


class SideDialog(QDialog):
    """Not modal, so that Stop stays within reach. Nothing is armed while it is open."""

    def __init__(self, title: str, parent: QWidget | None) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setProperty(ASKS, True)
        self.error = label("", "error", wrap=True)

    def attempt(self, action: Callable[[], object]) -> None:
        """Closes, unless the action has an objection."""
        try:
            action()
        except InputError as error:
            self.error.setText(str(error))
        else:
            self.accept()

    def keyPressEvent(self, event: object) -> None:
        """Esc is Stop, and must not throw away what was typed."""


class FormDialog(SideDialog):
    filled = Signal(object)  # a FilledForm

    def __init__(
        self,
        form: Form,
        by: str,
        parent: QWidget | None = None,
        store: Callable[[FilledForm], None] = lambda _: None,
    ) -> None:
        """If `store` raises InputError, the dialog stays open with all that was typed."""
        super().__init__(form.title, parent)
        self._form, self._store, self.fields = form, store, FormFields(form)
        self.by = name_field(by, "The experimenter who fills this in.")
        self.save = button(
            "Save", "Stores the answers.", lambda: self.attempt(self._save), "primary"
        )
        self.cancel = button("Cancel", "Stores nothing.", self.reject, "choice")
        foot = row(label("Recorded by"), self.by, None, self.cancel, self.save)
        title = label(form.title, "figure")
        self.setLayout(column(title, (self.fields, 1), self.error, foot, spacing=8, margin=12))
        self.resize(900, 420)

    def _save(self) -> None:
        filled = fill(self._form, self.fields.typed(), self.by.text())
        self._store(filled)
        self.filled.emit(filled)


class AdverseEventButton(QWidget):
    """During a session and after it. Its dialog belongs to the window, and outlives the page."""

    def __init__(self, session: "Session", window: QWidget | None = None) -> None:
        super().__init__()
        self._session, self._window = session, window
        self.dialog: FormDialog | None = None
        tip = "Disarms, and records it. No pulse follows until a named person has decided."
        self.button = button("Adverse event…", tip, self.ask, "choice" if session.over else "")
        self.button.pressed.connect(session.pause_for_adverse_event)  # on the way down
        self._stored = label("Stored with the study.", "muted")
        self.setLayout(row(self.button, self._stored))
        self._stored.hide()

    def ask(self) -> None:
        session = self._session
        session.pause_for_adverse_event()
        if not (self.dialog and self.dialog.isVisible()):
            form, by = load_form(ADVERSE_EVENT), session.launch.choices.experimenter
            window = self._window or self.window()
            self.dialog = FormDialog(form, by, window, session.record_adverse_event)
            if session.over:
                self.dialog.accepted.connect(self._stored.show)
        self.dialog.show()
        self.dialog.raise_()
