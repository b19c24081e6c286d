"""The form's window: its pages, what is wrong, undo, and saving."""

import copy
import itertools
from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtGui import QTextDocumentFragment
from PySide6.QtWidgets import (
    QApplication,
    QCheckBox,
    QDialog,
    QLineEdit,
    QListWidget,
    QMessageBox,
    QWidget,
)

from thetalock.model.keys.key import Where
from thetalock.model.table import Problem
from thetalock.store.folders import default_folder
from thetalock_ui.console.manual import offer_manual
from thetalock_ui.console.start.form.draft import unused
from thetalock_ui.console.start.form.fields import FormState, discard
from thetalock_ui.console.start.form.pages import FieldsPage, Page, tab_stops
from thetalock_ui.console.widgets import button, column, label, row, set_look


class SettingsDialog(QDialog):
    """A subclass adds its own parts, and then shows a page."""

    saved = Signal(str)

    def __init__(self, state: FormState, own_file: Path | None, parent: QWidget) -> None:
        """`own_file` is the one that was opened, unless that is a shipped one."""
        super().__init__(parent)
        folder, name = default_folder(), f"my-{state.draft.root.__name__.lower()}"
        taken = [path.stem for path in folder.glob("*.toml")]
        proposed = own_file or folder / f"{unused(name, taken)}.toml"
        self.state, self.draft, self._proposed = state, state.draft, proposed
        self.draft.changed, self._original = self.edited, copy.deepcopy(self.draft.content)
        self.page, self._titles = Page(state), list(self.draft.pages)
        self.question: QMessageBox | None = None
        self.list = QListWidget()
        self.list.setSpacing(3)
        self.list.setToolTip("The parts of the file. ⚠ marks a problem.")
        self.list.addItems(self._titles)
        self.list.setFixedWidth(200)
        self.list.currentRowChanged.connect(self._turn_page)
        self.rare = QCheckBox("Rarely needed settings")
        self.rare.setToolTip("Shows them too. Those that are set are always shown.")
        self.rare.toggled.connect(self._show_rare)
        self.undo = button("Undo", "Takes back the last change.", self._undo, key="Ctrl+Z")
        self.show_problem = button("Show", "Goes to the field.", self._reveal, key="F4")
        self.summary, self.problem = label(wrap=True), label("", "error", wrap=True)
        self.help = label("", "muted", wrap=True)
        self.help.setFixedHeight(2 * self.help.fontMetrics().lineSpacing())
        self.path = QLineEdit(str(proposed))
        self.path.setToolTip("The file to write. Comments in the original are not copied.")
        self.save = button("Save and use", "Writes the file.", self._save, "primary")
        self.cancel = button("Close", "Leaves without saving.", self.reject)
        self.buttons, self._main = row(self.undo), column((self.page, 1), self.help)
        self.middle = row(column(self.list, self.rare, self.buttons), (self._main, 1))
        status = row(self.show_problem, (self.problem, 1))
        foot = row(label("Save as"), (self.path, 1), self.cancel, self.save)
        self.setLayout(column(self.summary, (self.middle, 1), status, foot, margin=12))
        self.resize(1340, 690)
        offer_manual(self)
        application = QApplication.instance()
        assert isinstance(application, QApplication)
        application.focusChanged.connect(self._explain)

    def show_page(self, title: str) -> None:
        self.list.setCurrentRow(self._titles.index(title))

    def page_for(self, title: str) -> Page:
        return FieldsPage(self.state, title)

    def news_of(self, title: str) -> str:
        """What the list says after a page's title."""
        troubled = any(self.draft.page_of(p.where) == title for p in self.state.review.problems)
        return "  ⚠" if troubled else ""

    def edited(self) -> None:
        self.state.judge()
        self.refresh()

    def refresh(self) -> None:
        review = self.state.review
        self.page.refresh()
        for index, title in enumerate(self._titles):
            self.list.item(index).setText(title + self.news_of(title))
        first = self._first_problem()
        more = len({(p.text, p.where if len(p.text) < 40 else ()) for p in review.problems}) - 1
        said = f"{self._place_words(first.where)}{first.text}" if first else ""
        self.problem.setText(f"{said} ({more} more)" if more > 0 else said)
        set_look(self.problem, "error" if first and first.refuses else "warning")
        self.show_problem.setVisible(bool(first and first.where))
        self.save.setEnabled(not (first and first.refuses) and review.valid is not None)
        self.undo.setEnabled(bool(self.draft.earlier))
        stops = sorted(tab_stops(self.page), key=self.page.area.isAncestorOf)
        for before, after in itertools.pairwise([self.list, *stops]):
            QWidget.setTabOrder(before, after)

    def reject(self) -> None:
        self.list.setFocus()  # a name that is being typed counts
        if self.draft.content == self._original:
            super().reject()
        else:
            self._confirm("Close, and lose the changes?", super().reject)

    def _confirm(self, text: str, then: Callable[[], object]) -> None:
        answers = QMessageBox.StandardButton.Yes | QMessageBox.StandardButton.No
        self.question = QMessageBox(QMessageBox.Icon.Question, "ThetaLock", text, answers, self)
        self.question.button(QMessageBox.StandardButton.Yes).clicked.connect(lambda: then())
        self.question.open()

    def _save(self) -> None:
        self.list.setFocus()
        path = Path(self.path.text().strip() or self._proposed.name).expanduser().absolute()
        path = path if path.suffix == ".toml" else Path(f"{path}.toml")
        if self.save.isEnabled() and path.exists():
            self._confirm(f"{path.name} exists. Replace it?", lambda: self._write(path))
        elif self.save.isEnabled():
            self._write(path)

    def _write(self, path: Path) -> None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(self.draft.text_for(path.parent), encoding="utf-8")
        except OSError as error:
            self.problem.setText(f"{path} cannot be written: {error.strerror}. Choose another.")
            return
        self.saved.emit(str(path))
        self.accept()

    def _turn_page(self, index: int) -> None:
        self.list.setFocus()
        old, self.page = self.page, self.page_for(self._titles[index])
        self._main.replaceWidget(old, self.page)
        discard(old)
        self.help.clear()
        self.refresh()

    def _first_problem(self) -> Problem | None:
        return min(self.state.review.problems, key=lambda p: not p.refuses, default=None)

    def _place_words(self, where: Where) -> str:
        if not where:
            return ""
        said, key = [self.draft.page_of(where)], self.draft.key_at(where)
        if where[1:] and self.draft.is_collection(where[:1]):
            said.append(f"stage {where[1] + 1}" if isinstance(where[1], int) else where[1])
        if key.holds == "value":
            said.append(key.label)
        return " › ".join(said) + ": "  # noqa: RUF001

    def _reveal(self) -> None:
        if (first := self._first_problem()) and first.where:
            self.show_page(self.draft.page_of(first.where))
            self.page.reveal(first.where)

    def _undo(self) -> None:
        self.list.setFocus()
        self.draft.undo()

    def _show_rare(self, shown: bool) -> None:
        self.state.rare_too = shown
        self.refresh()

    def _explain(self, _left: QWidget | None, entered: QWidget | None) -> None:
        if entered and self.page.area.isAncestorOf(entered):
            self.help.setText(QTextDocumentFragment.fromHtml(entered.toolTip()).toPlainText())
