"""What is amiss in a study's folder: the study's own notes, and visits without a copy."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QProgressBar

from thetalock.study.copies import copy_missing
from thetalock.study.overview import SubjectRow
from thetalock.study.study import Study, open_study
from thetalock_ui.console.widgets import Panel, button, label, plain_tip, row
from thetalock_ui.console.worker import Worker

_MOST_NOTES = 2


class StudyNotes(Panel):
    copied = Signal()

    def __init__(self) -> None:
        self.text, self._bar = label("", "warning", wrap=True), QProgressBar(textVisible=False)
        self.copy = button("Copy now", "Makes the copies that are missing.", self.catch_up)
        self.cancel = button("Cancel", "Keeps the copies that are whole.", self.stop)
        self._bar.setFixedSize(140, 8)
        super().__init__(
            row((self.text, 1), self._bar, self.cancel, self.copy, spacing=12, margin=8)
        )
        self._study: Study | None = None
        self._uncopied, self._problem = 0, ""
        self._worker = Worker(self)
        self._worker.advanced.connect(lambda share: self._bar.setValue(round(100 * share)))
        self._worker.failed.connect(lambda error: self._finish(str(error)))
        self._show()

    def show_study(self, study: Study | None, rows: list[SubjectRow]) -> None:
        if not study:
            self._problem = ""
        self._study, self._uncopied = study, sum(each.copied is False for each in rows)
        self._show()

    def catch_up(self) -> None:
        """The study is read anew, since an entry may not have gone through the listed one."""
        self._problem = ""
        if (study := self._study) and study.second_folder:
            self._worker.start(
                lambda progress: copy_missing(open_study(study.folder), progress),
                lambda _: self._finish(""),
            )
        self._show()

    def stop(self) -> None:
        self._worker.cancel()
        self._show()

    def _finish(self, problem: str) -> None:
        self._problem = problem
        self._show()
        self.copied.emit()

    def _show(self) -> None:
        notes, busy = self._study.notes if self._study else [], self._worker.busy
        shown = notes[:_MOST_NOTES]
        if more := len(notes) - len(shown):
            shown.append(f"`thetalock study` lists {more} more.")
        if busy:
            shown.append("Copying to the second folder…")
        elif self._uncopied:
            count = self._uncopied
            whose = "One subject has" if count == 1 else f"{count:,} subjects have"
            shown.append(f"{whose} visits that are not in the second folder.")
        shown += [self._problem] if self._problem else []
        self.text.setText(" ".join(shown).strip())
        self.text.setToolTip(plain_tip(" ".join(notes[:20])) if notes else "")
        self.copy.setVisible(bool(self._uncopied or self._problem) and not busy)
        for part in (self._bar, self.cancel):
            part.setVisible(busy)
        self.setHidden(not shown)
