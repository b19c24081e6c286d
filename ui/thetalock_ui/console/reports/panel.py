"""Make, open, review and export: for one session, or for a folder of them."""

from pathlib import Path

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QCheckBox, QFileDialog, QPlainTextEdit, QProgressBar, QWidget

from thetalock.analysis.cleaning.review import SHEETS_FOLDER
from thetalock.model.errors import InputError
from thetalock_ui.console.reports.review_screen import ReviewScreen
from thetalock_ui.console.reports.work import ReportWorker
from thetalock_ui.console.widgets import (
    Panel,
    button,
    column,
    combo,
    label,
    open_on_desktop,
    question,
    row,
    set_look,
)

_FORMATS = {"BIDS": "bids", "FIF": "fif", "BrainVision": "brainvision", "CSV tables": "csv"}


class ReportPanel(QWidget):
    """Its work ends when it is deleted, so that the next session has the PC to itself."""

    done = Signal()  # the work has ended, well or not

    def __init__(self, path: Path, experimenter: str = "") -> None:
        super().__init__()
        self._experimenter = experimenter
        self._worker = worker = ReportWorker(self)
        worker.advanced.connect(self._advance)
        worker.finished.connect(self._finish)
        worker.failed.connect(self._fail)
        self.review_screen: ReviewScreen | None = None
        self.make = button(
            "Make report", "Analyses the data. Nothing is changed.", self._make, "primary", "F5"
        )
        self.open = button("Open the report", "Shows it in your browser.", self._open, "choice")
        tip = "Shows the MEPs, components, epochs and channels that a report has judged."
        self.review = button("Review the cleaning", tip, self._review, "choice")
        self.formats = combo(_FORMATS, "The format to export to.")
        self.export = button(
            "Export…", "Writes a copy into a folder that you choose.", self._export
        )
        self.unblind = QCheckBox("Unblind")
        self.unblind.setToolTip("Shows the conditions of blinded sessions, in a report of its own.")
        self.unblind.clicked.connect(self._confirm_unblinding)
        self.stop = button("Cancel", "Stops the work. Finished steps are kept.", self.cancel)
        self.bar = QProgressBar(textVisible=False, maximum=1000)
        self.bar.setFixedHeight(6)
        self.status = label("", "muted", wrap=True)
        self.status.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.summary = QPlainTextEdit(readOnly=True)
        self.summary.setToolTip("What was found, in short.")
        self.summary.setMinimumHeight(220)
        for widget in (self.make, self.open):  # they take turns as the main button, which is wider
            widget.setMinimumWidth(180)
        actions = row(
            self.make, self.open, self.review, None, self.unblind, self.formats, self.export
        )
        progress = self.bar, row((self.status, 1), self.stop)
        heading = label("REPORT", "heading")
        content = column(
            heading, actions, *progress, (self.summary, 100), None, spacing=8, margin=14
        )
        self.setLayout(column(Panel(content)))
        self.set_path(path)

    @property
    def busy(self) -> bool:
        return self._worker.busy

    @property
    def out(self) -> Path:
        """An unblinded report has its own folder, so that nobody opens it by accident."""
        name = "report-unblinded" if self.unblind.isChecked() else "report"
        path = self._path
        return path / name if path.is_dir() else path.with_name(f"{path.stem}_{name}")

    def set_path(self, path: Path) -> None:
        self._worker.cancel()
        self._path = Path(path).absolute()
        self._set_unblind(False)

    def cancel(self) -> None:
        if self.busy:
            self._worker.cancel()
            self._show("Cancelled.")
            self.done.emit()

    def _make(self) -> None:
        self._start("analyse", out=self.out, jobs=1)  # one process, so that Cancel ends it all

    def _export(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self, "Export to", str(self._path.parent)):
            self._start("export", to=_FORMATS[self.formats.currentText()], out=Path(folder))

    def _start(self, name: str, **options: object) -> None:
        options |= {"unblind": self.unblind.isChecked(), "by": self._experimenter}
        self._worker.start(name, path=self._path, **options)
        self.summary.clear()
        self._advance(0.0, "Starting")

    def _open(self) -> None:
        if not open_on_desktop(page := self.out / "report.html"):
            self._show(f"No browser would start. Open {page} yourself.", "error")

    def _review(self) -> None:
        try:
            screen = ReviewScreen(self._sheets(), self)
        except InputError as error:
            self._show(str(error), "error")
            return
        self.review_screen = screen
        screen.accepted.connect(self._make)
        screen.finished.connect(screen.deleteLater)
        screen.open()

    def _confirm_unblinding(self, checked: bool) -> None:
        self._set_unblind(False)
        if checked:
            text = (
                "Reports and exports will show each trial's condition, and each visit's arm. "
                "The study records that, once you make one."
            )
            question(self, text, {"Unblind": lambda: self._set_unblind(True)}).open()

    def _set_unblind(self, unblind: bool) -> None:
        self.unblind.setChecked(unblind)
        self.summary.clear()
        self._show(f"The report goes to {self.out}")

    def _sheets(self) -> list[Path]:
        return sorted((self.out / SHEETS_FOLDER).glob("*.sheet.json"))

    def _advance(self, share: float, text: str) -> None:
        self.bar.setRange(0, 1000 if share else 0)  # without a range it shows that it is alive
        self.bar.setValue(round(1000 * share))
        self._show(f"{text}…")

    def _finish(self, lines: list[str]) -> None:
        self.summary.setPlainText("\n".join(lines))
        self._show("Done.")
        self.done.emit()

    def _fail(self, message: str) -> None:
        self._show(message, "error")
        self.done.emit()

    def _show(self, text: str, look: str = "muted") -> None:
        self.status.setText(text)
        set_look(self.status, look)
        idle, made = not self.busy, (self.out / "report.html").exists()
        for widget in (self.make, self.export, self.formats, self.unblind):
            widget.setEnabled(idle)
        self.open.setEnabled(idle and made)
        self.review.setEnabled(idle and bool(self._sheets()))
        set_look(self.make, "choice" if made else "primary")
        set_look(self.open, "primary" if made else "choice")
        self.bar.setVisible(not idle)
        self.stop.setVisible(not idle)
        self.summary.setVisible(bool(self.summary.toPlainText()))
