"""The power of a question of the protocol as it stands, and its draft preregistration."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyqtgraph as pg
from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QHideEvent
from PySide6.QtWidgets import QFileDialog, QLineEdit, QProgressBar

from thetalock.model.design.question import Question
from thetalock.model.design.usual_questions import questions_of, smallest_effect
from thetalock.model.errors import InputError
from thetalock.model.protocol import Protocol
from thetalock.session.background import Progress
from thetalock.store.folders import default_folder
from thetalock.store.settings_files import Loaded
from thetalock.store.text import to_number
from thetalock_ui.console import theme
from thetalock_ui.console.plot import Plot
from thetalock_ui.console.start.form.pages import Page
from thetalock_ui.console.start.protocol_form.draft import ProtocolState
from thetalock_ui.console.widgets import Panel, button, column, combo, holder, label, row
from thetalock_ui.console.worker import Worker

if TYPE_CHECKING:
    from thetalock.analysis.power.result import Power

_SIDE_PX, _NUMBER_PX = 430, 150
_ASSUMED_TIP = "Type a figure to replace that of the pilots, or the default."


@dataclass
class PowerEntries:
    """They outlast the page, and are no part of the protocol."""

    question: str = ""
    typed: dict[str, str] = field(default_factory=dict)  # by the keywords of `power`
    result: Power | None = None
    result_of: dict[str, str] = field(default_factory=dict)  # what was typed then


class PowerPage(Page):
    state: ProtocolState

    def __init__(self, state: ProtocolState, entries: PowerEntries) -> None:
        super().__init__(state)
        self.entries, self.lines = entries, dict[str, QLineEdit]()
        self.worker = Worker(self)
        self.question = combo((), "The question whose power is simulated.")
        self.question.setSizeAdjustPolicy(
            self.question.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.question.activated.connect(self._choose)
        self.run = button("Simulate", "Runs the report's test on simulated studies.", self._run)
        self.stop = button("Cancel", "Ends the simulation.", self.worker.cancel)
        tip = "Writes design, questions, exclusions, test and sample size as a text file."
        self.write = button("Draft a preregistration…", tip, self._browse_for_draft)
        self.bar, self.message = QProgressBar(textVisible=False), label("", "error", wrap=True)
        self.bar.setFixedHeight(6)
        self.title = label("", "muted", wrap=True)
        self.headline, self.about = label("", "figure", wrap=True), label("", "muted", wrap=True)
        self.plot = Plot("Subjects", "Power (%)")
        self.plot.setYRange(0, 100)
        self.worker.advanced.connect(lambda share: self.bar.setValue(round(100 * share)))
        self.worker.ended.connect(self._show_state)
        self.worker.failed.connect(lambda error: self.message.setText(str(error)))
        actions = row(self.run, self.stop, None, self.write)
        heading = label("Power", "figure")
        side = Panel(
            column(
                heading, self.question, (self.area, 1), self.message, self.bar, actions, margin=12
            )
        )
        side.setFixedWidth(_SIDE_PX)
        curve = column(self.title, self.headline, (self.plot, 1), self.about, margin=12)
        self.setLayout(row(side, (Panel(curve), 1)))

    def refresh(self) -> None:
        self.worker.cancel()  # the protocol may have changed under it
        names = [question.name for question in self._questions]
        if self.entries.question not in names:
            primary = (question.name for question in self._questions if question.primary)
            self.entries.question = next(primary, names[0] if names else "")
        self.question.clear()
        self.question.addItems(names)
        self.question.setCurrentText(self.entries.question)
        self._show_result()

    def save_draft(self, path: Path) -> None:
        assert self.entries.result
        try:
            self.entries.result.write_preregistration(path)
        except InputError as error:
            self.message.setText(str(error))
        else:
            self.message.clear()
            self.about.setText(f"The draft is {path}. Fill in what is marked in square brackets.")

    def hideEvent(self, event: QHideEvent) -> None:
        if not event.spontaneous():  # as when the window is minimised
            self.worker.cancel()

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.StyleChange and "plot" in vars(self):
            self._draw()

    @property
    def _protocol(self) -> Protocol | None:
        valid = self.state.review.valid
        return valid if isinstance(valid, Protocol) else None

    @property
    def _questions(self) -> tuple[Question, ...]:
        return questions_of(self._protocol) if self._protocol else ()

    @property
    def _result(self) -> Power | None:
        """Unless it is of another question, or of the protocol as it was."""
        result = self.entries.result
        is_own = result and result.question.name == self.entries.question
        return result if result and is_own and result.protocol == self._protocol else None

    def _choose(self) -> None:
        """Another question has another unit."""
        entries = self.entries
        if self.question.currentText() != entries.question:
            entries.question = self.question.currentText()
            entries.typed = {k: v for k, v in entries.typed.items() if k in ("subjects", "pilot")}
            self.refresh()

    def _show_result(self) -> None:
        result, protocol = self._result, self._protocol
        self._fill_fields()
        self.title.setText(self.entries.question)
        self.about.setText(" ".join([result.method_words, *result.notes]) if result else "")
        if result:
            self.headline.setText(f"{result.headline} {result.needed_words}")
        elif not protocol:
            self.headline.setText("Mend the protocol's errors first.")
        elif not self._questions:
            self.headline.setText("The protocol asks nothing yet. Add a question on its page.")
        else:
            self.headline.setText("Simulate, to see how many subjects this question needs.")
        self._draw()
        self._show_state()

    def _fill_fields(self) -> None:
        self.lines, fields, result = {}, column(), self._result
        asked = next((q for q in self._questions if q.name == self.entries.question), None)
        if not (asked and (protocol := self._protocol)):
            return self._fill()

        def add(name: str, words: str, usual: object, tip: str) -> None:
            line = self._line(name, str(usual), tip)
            line.setFixedWidth(_NUMBER_PX)
            line.setAccessibleName(words)
            fields.addLayout(row((label(words, wrap=True), 1), line))

        planned, bound = protocol.analysis.subjects, smallest_effect(asked, protocol.analysis)
        add("subjects", "Subjects", planned or "those for 80 %", "Of all arms together.")
        effect = f"True effect ({asked.unit})".removesuffix(" ()")
        tip = "The mean over subjects. By default, the question's smallest effect of interest."
        add("effect", effect, f"{bound:g}" if bound else "an example", tip)
        tip = "A session or a folder, in which the scatter is measured. Blinded ones stay blinded."
        pilot = self._line("pilot", "none: use the defaults", tip)
        folder = button("Folder…", "Chooses a folder of pilots.", partial(self._browse, True))
        session = button("Session…", "Chooses one session.", partial(self._browse, False))
        fields.addLayout(row(label("Pilots"), (pilot, 1), folder, session))
        if result:
            fields.addSpacing(8)
            fields.addWidget(label("ASSUMED", "heading"))
            for key, own in result.assumptions.items():
                usual = "" if key in self.entries.typed else f"{own.figure}, {own.source}"
                add(key, f"{own.label} ({own.unit})".removesuffix(" ()"), usual, _ASSUMED_TIP)
        for name in self.entries.typed.keys() - self.lines.keys():  # nothing unseen may count
            del self.entries.typed[name]
        return self._fill(holder(fields))

    def _line(self, name: str, usual: str, tip: str) -> QLineEdit:
        self.lines[name] = line = QLineEdit(self.entries.typed.get(name, ""), placeholderText=usual)
        line.setToolTip(tip)
        line.textChanged.connect(partial(self._typed, name))
        line.returnPressed.connect(self._run)
        return line

    def _typed(self, name: str, text: str) -> None:
        typed = self.entries.typed | {name: text.strip()}
        self.entries.typed = {key: own for key, own in typed.items() if own}
        self._show_state()

    def _show_state(self) -> None:
        busy = self.worker.busy
        self.run.setEnabled(bool(self._questions) and not busy)
        self.stop.setEnabled(busy)
        is_current = self.entries.typed == self.entries.result_of
        self.write.setEnabled(bool(self._result) and is_current and not busy)
        self.bar.reset()

    def _run(self) -> None:
        if not (protocol := self._protocol):
            return
        typed, keywords = dict(self.entries.typed), dict[str, Any]()
        for name, text in typed.items():
            try:
                keywords[name] = Path(text).expanduser() if name == "pilot" else to_number(text)
            except (ValueError, RuntimeError):
                self.message.setText(f"'{text}' cannot be read. Correct it, or clear it.")
                return
        if keywords.get("subjects", 0.5).is_integer():
            keywords["subjects"] = int(keywords["subjects"])
        loaded = Loaded(protocol, "", self.state.draft.folder)
        number = self.question.currentIndex() + 1

        def work(progress: Progress) -> Power:
            from thetalock.analysis.power.estimate import power  # which takes seconds to load

            return power(loaded, question=number, progress=progress, **keywords)

        def show(result: Power) -> None:
            self.entries.result, self.entries.result_of = result, typed
            self._show_result()

        self.message.clear()
        self.worker.start(work, show)
        self._show_state()

    def _draw(self) -> None:
        self.plot.clear()
        if not (result := self._result):
            return
        colours = theme.colours()
        dashed = pg.mkPen(colours.muted, style=Qt.PenStyle.DashLine)
        for percent in (80, 90):
            words = {"color": colours.muted, "position": 0.04}
            self.plot.addLine(y=percent, pen=dashed, label=f"{percent} %", labelOpts=words)
        marks = {"symbolSize": 6, "symbolBrush": colours.accent, "symbolPen": None}
        percents = [100 * share for share in result.curve.values()]
        pen = pg.mkPen(colours.accent, width=2)
        self.plot.plot(list(result.curve), percents, pen=pen, symbol="o", antialias=True, **marks)
        asked = marks | {"symbolSize": 14, "symbolBrush": colours.caution}
        self.plot.plot([result.subjects], [100 * result.power], symbol="d", **asked)
        self.plot.setXRange(0, max(result.curve))

    def _browse(self, is_folder: bool) -> None:
        start = str(default_folder())
        if is_folder:
            path = QFileDialog.getExistingDirectory(self, "Pilots", start)
        else:
            path, _ = QFileDialog.getOpenFileName(self, "Pilot", start, "Sessions (*.h5)")
        if path:
            self.lines["pilot"].setText(path)

    def _browse_for_draft(self) -> None:
        proposed = str(default_folder() / "preregistration.md")
        path, _ = QFileDialog.getSaveFileName(self, "Preregistration", proposed, "Markdown (*.md)")
        if path:
            self.save_draft(Path(path))
