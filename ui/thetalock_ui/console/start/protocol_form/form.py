"""The protocol form's window: its pages, what is wrong, and saving."""

import copy
import itertools
import tomllib
from pathlib import Path

from PySide6.QtCore import QTimer
from PySide6.QtGui import QTextDocumentFragment
from PySide6.QtWidgets import QApplication, QCheckBox, QListWidget, QWidget

from thetalock.bench.summary import summarise, timeline
from thetalock.model.protocol import Protocol
from thetalock.model.table import lower_case
from thetalock.plan.cautions import cautions
from thetalock.session.launch import default_folder, plan_visit
from thetalock.store.settings_files import Loaded
from thetalock_ui.console.start.file_form import FileForm
from thetalock_ui.console.start.protocol_form.conditions_page import ConditionsPage
from thetalock_ui.console.start.protocol_form.draft import Draft
from thetalock_ui.console.start.protocol_form.fields import State, discard
from thetalock_ui.console.start.protocol_form.keys import WORDS, Where, keys_of
from thetalock_ui.console.start.protocol_form.pages import FieldsPage, Page, tab_stops
from thetalock_ui.console.start.protocol_form.problems import Problem, placed
from thetalock_ui.console.start.protocol_form.review import Review
from thetalock_ui.console.start.protocol_form.timeline_page import TimelinePage
from thetalock_ui.console.widgets import button, column, label, row, set_look

_PLAN_AFTER_MS = 300  # planning every trial takes too long to follow each letter
_MOST_PLANNED = 20_000  # more would freeze the form; the summary still doubts the limit


def page_keys() -> dict[str, list[str]]:
    """By title. A key that the labels give no page gets one of its own."""
    keys = keys_of(Protocol)
    pages = {title: [n for n in names if n in keys] for title, names in WORDS["pages"].items()}
    listed = {name for names in pages.values() for name in names}
    pages |= {key.label: [name] for name, key in keys.items() if name not in listed}
    return {title: names for title, names in pages.items() if names}


class ProtocolForm(FileForm):
    def __init__(self, original: Loaded[Protocol], own_file: Path | None, parent: QWidget) -> None:
        super().__init__(own_file or default_folder() / "my-protocol.toml", parent)
        self.setWindowTitle("Make a protocol")
        self._original = lower_case(tomllib.loads(original.text), "The protocol")
        self.draft = Draft(copy.deepcopy(self._original), original.folder, self._edited)
        self.state, self._keys = State(self.draft, Review.of(self.draft)), page_keys()
        self.page: Page = Page(self.state)
        self.list = QListWidget()
        self.list.setSpacing(3)
        self.list.setToolTip("The parts of the protocol. ⚠ marks a problem.")
        self.list.addItems(list(self._keys))
        self.list.setFixedWidth(180)
        self.rare = QCheckBox("Rarely needed settings")
        self.rare.setToolTip("Shows them too. Those that are set are always shown.")
        self.rare.toggled.connect(self._show_rare)
        self.undo = button("Undo", "Takes back the last change.", self._undo, key="Ctrl+Z")
        self.clear = button("Start empty", "Leaves only a signal check.", self.draft.clear)
        self.show_problem = button("Show", "Goes to the field.", self._reveal, key="F4")
        self.summary, self.help = label(wrap=True), label("", "muted", wrap=True)
        self.help.setFixedHeight(2 * self.help.fontMetrics().lineSpacing())
        self._plan = QTimer(self, singleShot=True, interval=_PLAN_AFTER_MS)
        self._plan.timeout.connect(self._add_cautions)
        self._main = column((self.page, 1), self.help)
        left = column(self.list, self.rare, row(self.undo, self.clear))
        status = row(self.show_problem, (self.problem, 1))
        self.setLayout(
            column(self.summary, (row(left, (self._main, 1)), 1), status, self.foot, margin=12)
        )
        self.resize(1340, 690)
        application = QApplication.instance()
        assert isinstance(application, QApplication)
        application.focusChanged.connect(self._explain)
        self.list.currentRowChanged.connect(self._turn_page)
        self.show_page("Timeline")
        self._edited()

    def show_page(self, title: str) -> None:
        self.list.setCurrentRow(list(self._keys).index(title))

    def text_for(self, path: Path) -> str:
        return self.draft.text_for(path.parent)

    def reject(self) -> None:
        self.list.setFocus()  # a name that is being typed counts
        if self.draft.content == self._original:
            super().reject()
        else:
            self.confirm("Close, and lose the changes?", super().reject)

    def _save(self) -> None:
        self.list.setFocus()
        if self.state.review.protocol:
            super()._save()

    def _turn_page(self, index: int) -> None:
        self.list.setFocus()
        title, names = list(self._keys.items())[index]
        own = {"stages": TimelinePage, "conditions": ConditionsPage}.get(names[0])
        old, self.page = self.page, own(self.state) if own else FieldsPage(self.state, title, names)
        self._main.replaceWidget(old, self.page)
        discard(old)
        self.help.clear()
        self._refresh()

    def _edited(self) -> None:
        self.state.review = Review.of(self.draft)
        self.summary.setText(summarise(self.state.review.sketch))
        self._plan.start()
        self._refresh()

    def _add_cautions(self) -> None:
        review = self.state.review
        trials = sum(sum(span.trials.values()) for span in timeline(review.sketch))
        if review.protocol and trials <= _MOST_PLANNED:
            planner = plan_visit(review.protocol, "s01", 1, None, None)
            for caution in cautions(planner.protocol, planner.steps()):
                review.problems += placed(self.draft, caution, refuses=False)
            self._refresh()

    def _refresh(self) -> None:
        review = self.state.review
        self.page.refresh()
        for index, (title, names) in enumerate(self._keys.items()):
            troubled = any(review.within((name,)) for name in names)
            self.list.item(index).setText(title + "  ⚠" * troubled)
        first = self._first_problem()
        more = len({(p.text, p.where if len(p.text) < 40 else ()) for p in review.problems}) - 1
        said = f"{self._place_words(first.where)}{first.text}" if first else ""
        self.problem.setText(said + f" ({more} more)" * (more > 0))
        set_look(self.problem, "error" if first and first.refuses else "warning")
        self.show_problem.setVisible(bool(first and first.where))
        self.save.setEnabled(review.protocol is not None)
        self.undo.setEnabled(bool(self.draft.earlier))
        stops = sorted(tab_stops(self.page), key=self.page.area.isAncestorOf)
        for before, after in itertools.pairwise([self.list, *stops]):
            QWidget.setTabOrder(before, after)

    def _first_problem(self) -> Problem | None:
        return min(self.state.review.problems, key=lambda p: not p.refuses, default=None)

    def _title_of(self, where: Where) -> str:
        return next(title for title, names in self._keys.items() if where[0] in names)

    def _place_words(self, where: Where) -> str:
        if not where:
            return ""
        said = [self._title_of(where)]
        if where[1:] and self.draft.is_collection(where[:1]):
            said.append(f"stage {where[1] + 1}" if isinstance(where[1], int) else where[1])
        if (key := self.draft.key_at(where)).holds == "value":
            said.append(key.label)
        return " › ".join(said) + ": "  # noqa: RUF001

    def _reveal(self) -> None:
        if (first := self._first_problem()) and first.where:
            self.show_page(self._title_of(first.where))
            self.page.reveal(first.where)

    def _undo(self) -> None:
        self.list.setFocus()
        self.draft.undo()

    def _show_rare(self, shown: bool) -> None:
        self.state.rare_too = shown
        self._refresh()

    def _explain(self, _left: QWidget | None, entered: QWidget | None) -> None:
        if entered and self.page.area.isAncestorOf(entered):
            self.help.setText(QTextDocumentFragment.fromHtml(entered.toolTip()).toPlainText())
