"""The console's window: the start page, a session, and its end."""

import dataclasses
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from PySide6.QtCore import Qt
from PySide6.QtGui import QCloseEvent, QKeySequence
from PySide6.QtWidgets import QApplication, QMainWindow, QMessageBox, QStackedWidget, QWidget

from thetalock.model.errors import InputError
from thetalock.session.launch import Choices, Launch, admit, prepare
from thetalock.study.past_visits import PastVisits
from thetalock_ui.console import theme
from thetalock_ui.console.hands import Hands
from thetalock_ui.console.help_menu import HelpMenu
from thetalock_ui.console.preferences import open_preferences
from thetalock_ui.console.start.page import StartPage
from thetalock_ui.console.widgets import ASKS, question

if TYPE_CHECKING:
    from thetalock_ui.console.live.page import SessionPage

_MOST_RESUMES = 4


class ConsoleWindow(QMainWindow):
    def __init__(self) -> None:
        super().__init__()
        self.setWindowTitle("ThetaLock")
        self._preferences = open_preferences()
        self._set_theme(str(self._preferences.value("theme", "dark")))
        self.start_page, self.pages = StartPage(self._preferences), QStackedWidget()
        self.page: SessionPage | None = None
        self.question: QMessageBox | None = None
        self.status = 0
        self.pages.addWidget(self.start_page)
        self.setCentralWidget(self.pages)
        self.start_page.chosen.connect(self._prepare)
        self.start_page.reports_wanted.connect(self._show_reports)
        self.start_page.bench_wanted.connect(self._show_bench)
        session_menu = self.menuBar().addMenu("&Session")
        self.end_action = session_menu.addAction(
            "&End the session…", lambda: self._confirm_end(self._ended)
        )
        self.end_action.setEnabled(False)
        recordings = (
            session_menu.addAction(
                "Record an &adverse event…", lambda: self.page and self.page.forms.adverse.ask()
            ),
            session_menu.addAction(
                "Record &impedances…", lambda: self.page and self.page.forms.ask_impedances()
            ),
        )
        for action in recordings:
            action.setEnabled(False)
            self.end_action.enabledChanged.connect(action.setEnabled)
        session_menu.addAction("&Quit", QKeySequence("Ctrl+Q"), self.close)
        view_menu = self.menuBar().addMenu("&View")
        view_menu.addAction("&Dark", lambda: self._set_theme("dark"))
        view_menu.addAction("&Light", lambda: self._set_theme("light"))
        self.help = HelpMenu(self, self.start_page.rig.currentText)
        self.menuBar().addMenu(self.help)
        if application := QApplication.instance():
            application.installEventFilter(Hands(self, lambda: self.page))
        self.resize(1366, 720)
        if geometry := self._preferences.value("geometry"):
            self.restoreGeometry(geometry)

    def begin(self, launch: Launch) -> None:
        from thetalock_ui.console.live.page import SessionPage  # takes seconds

        if self.page:
            return
        self.page = SessionPage(launch, self)
        self.page.ended.connect(self._ended)
        self._show(self.page)
        self.end_action.setEnabled(True)

    def closeEvent(self, event: QCloseEvent) -> None:
        if self.page and self.page.session.visit:
            event.ignore()
            self._confirm_end(self._quit)
            return
        self.end_session()
        self._preferences.setValue("geometry", self.saveGeometry())
        self._preferences.sync()

    def end_session(self) -> None:
        page, self.page = self.page, None
        self.end_action.setEnabled(False)
        if page and self.question:  # it was about this session
            self.question.hide()
        if page:
            page.end()

    def _prepare(self, choices: Choices) -> None:
        QApplication.setOverrideCursor(Qt.CursorShape.WaitCursor)
        try:
            if not self._offer_earlier(choices, admit(choices).past):
                self.begin(prepare(choices))
        except InputError as error:
            self.start_page.error.setText(str(error))
        finally:
            QApplication.restoreOverrideCursor()

    def offer(self, launch: Launch) -> None:
        if not self._offer_earlier(launch.choices, launch.admission.past):
            self.begin(launch)

    def _offer_earlier(self, choices: Choices, past: PastVisits) -> bool:
        """Asks, if an earlier visit is unfinished. What follows that is never guessed."""
        runs = [run for run in past.resumable if any(run.reach)][:_MOST_RESUMES]
        incomplete = past.incomplete if choices.subject else None
        if choices.resume or choices.visit or not (runs or incomplete):
            return False

        def start(**changes: Any) -> Callable[[], None]:
            return lambda: self._prepare(dataclasses.replace(choices, **changes))

        lines, actions = [f"{choices.subject or 'The rehearsal'} has unfinished sessions."], {}
        for number, run in enumerate(runs, 1):
            words = f"Resume {number}" if runs[1:] else "Resume"
            lines.append(f"{number}. {run.words}." if len(runs) > 1 else f"{run.words}.")
            actions[words] = start(resume=True, resume_file=run.paths[-1])
        if incomplete and incomplete not in runs:
            lines.append(f"{incomplete.words}. It can no longer be resumed.")
        visit = past.next_visit
        again = f"Repeat visit {visit}" if incomplete else f"Start visit {visit} anew"
        actions[again] = start(visit=visit)
        if incomplete:
            actions[f"Go on to visit {visit + 1}"] = start(visit=visit + 1)
        lines.append(
            "Resuming keeps thresholds and calibration, and gives nothing twice. "
            "Pulses of the last 12 hours count towards the limit either way."
        )
        self._ask("\n\n".join(lines), actions)
        return True

    def _confirm_end(self, then: Callable[[], object]) -> None:
        if self.page:
            self.page.session.pause("asked to end")
        text = "End the session now? Everything so far is kept, and you can resume it later today."
        self._ask(text, {"End the session": then})

    def _ask(self, text: str, actions: Mapping[str, Callable[[], object]]) -> None:
        """Not modal: Stop must stay within reach."""
        if self.question:
            self.question.deleteLater()
        self.question = question(self, text, actions)
        self.question.setProperty(ASKS, True)
        self.question.show()

    def _quit(self) -> None:
        self.end_session()
        self.close()

    def _ended(self) -> None:
        from thetalock_ui.console.reports.end_page import EndPage

        if not self.page:
            return
        session = self.page.session
        self.end_session()
        self.status = 2 if isinstance(session.error, InputError) else int(session.error is not None)
        if session.visit:
            self.start_page.welcome.hide()
            self._show(EndPage(session, lambda: self._show(self.start_page)))
        else:
            self.start_page.error.setText(str(session.error or ""))
            self._show(self.start_page)

    def _show_reports(self, folder: Path) -> None:
        from thetalock_ui.console.reports.page import ReportPage

        self._show(ReportPage(folder, lambda: self._show(self.start_page)))

    def _show_bench(self, rig: str) -> None:
        from thetalock_ui.console.bench.page import BenchPage

        try:
            self._show(BenchPage(rig, lambda: self._show(self.start_page)))
        except InputError as error:
            self.start_page.error.setText(str(error))

    def _show(self, page: QWidget) -> None:
        if (old := self.pages.currentWidget()) and old not in (self.start_page, page):
            self.pages.removeWidget(old)
            old.deleteLater()
        if page is not self.start_page:
            self.pages.addWidget(page)
        self.pages.setCurrentWidget(page)

    def _set_theme(self, name: str) -> None:
        name = name if name in theme.THEMES else "dark"
        theme.apply(name)
        self._preferences.setValue("theme", name)
