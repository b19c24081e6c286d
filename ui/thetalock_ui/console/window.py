"""The console's window: the start page, a session, and its end."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import Qt
from PySide6.QtGui import QActionGroup, QCloseEvent, QKeySequence
from PySide6.QtWidgets import QApplication, QMainWindow, QMessageBox, QStackedWidget, QWidget

from thetalock.model.errors import InputError
from thetalock.session.launch import Choices, Launch, admit, prepare
from thetalock_ui.console import theme
from thetalock_ui.console.hands import Hands
from thetalock_ui.console.help_menu import HelpMenu
from thetalock_ui.console.preferences import open_preferences
from thetalock_ui.console.start.page import StartPage
from thetalock_ui.console.start.questions import VisitQuestions, first_doubt
from thetalock_ui.console.widgets import ASKS, question

if TYPE_CHECKING:
    from thetalock_ui.console.live.page import SessionPage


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
        self._questions = VisitQuestions(self.start_page, self._ask, self._prepare, self._launch)
        self.pages.addWidget(self.start_page)
        self.setCentralWidget(self.pages)
        self.start_page.chosen.connect(self._prepare)
        self.start_page.reports_wanted.connect(self._show_reports)
        self.start_page.setup.bench_wanted.connect(self._show_bench)
        session_menu = self.menuBar().addMenu("&Session")
        self.end_action = session_menu.addAction(
            "&End the session…", lambda: self._confirm_end(self._ended)
        )
        self.end_action.setEnabled(False)
        recordings = (
            session_menu.addAction(
                "Record an &adverse event…",
                lambda: self.page.forms.adverse.ask() if self.page else None,
            ),
            session_menu.addAction(
                "Record &impedances…",
                lambda: self.page.forms.ask_impedances() if self.page else None,
            ),
        )
        for action in recordings:
            action.setEnabled(False)
            self.end_action.enabledChanged.connect(action.setEnabled)
        self.rehearse = session_menu.addAction("&Rehearse now", self.start_page.rehearse.click)
        self.pages.currentChanged.connect(lambda at: self.rehearse.setEnabled(at == 0))
        session_menu.addAction("&Quit", QKeySequence("Ctrl+Q"), self.close)
        view_menu = self.menuBar().addMenu("&View")
        self.themes = QActionGroup(self)
        for name in theme.THEMES:
            action = view_menu.addAction(f"&{name.title()}", partial(self._set_theme, name))
            action.setCheckable(True)
            action.setChecked(name == theme.name())
            self.themes.addAction(action)
        self.help = HelpMenu(self, self.start_page.rig.currentText, self._help_topic)
        self.menuBar().addMenu(self.help)
        for menu in (view_menu, self.help):
            menu.aboutToShow.connect(self._spare_stop)
        if application := QApplication.instance():
            application.installEventFilter(Hands(self, lambda: self.page))
        self.resize(1366, 720)
        if geometry := self._preferences.value("geometry"):
            self.restoreGeometry(geometry)

    def begin(self, launch: Launch) -> None:
        from thetalock_ui.console.live.page import SessionPage  # takes seconds

        if self.page:
            return
        self.start_page.experimenter.setEditText(launch.choices.experimenter)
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
        self.start_page.setup.stop_emulators()
        self._preferences.setValue("geometry", self.saveGeometry())
        self._preferences.sync()

    def end_session(self) -> None:
        page, self.page = self.page, None
        self.end_action.setEnabled(False)
        if page and self.question:  # it was about this session
            self.question.hide()
        if page:
            page.end()

    def offer(self, choices: Choices, launch: Launch | None) -> None:
        """For `thetalock run`. Without a launch, something must be asked first."""
        self.start_page.take(choices)
        if launch:
            self.begin(launch)
        else:
            self._prepare(choices)

    def _spare_stop(self) -> None:
        """These hold the window up for longer than Stop may take, so not while armed."""
        is_armed = bool(self.page and self.page.session.link.board.armed)
        self.themes.setEnabled(not is_armed)
        self.help.diagnostics.setEnabled(not is_armed)

    def _help_topic(self) -> str:
        if self.page and self.page.live and self.page.live.filter_panel:
            return type(self.page.live.filter_panel).__name__
        if self.page and (step := self.page.session.current):
            prompt = self.page.session.guide.prompt
            return "arming" if prompt and prompt.arms else step.kind
        return type(self.pages.currentWidget()).__name__

    def _prepare(self, choices: Choices) -> None:
        with self._at_work():
            admission = admit(choices)
            if doubt := first_doubt(choices, admission):
                self._questions.put(doubt, choices, admission)
            else:
                self._launch(choices)

    def _launch(self, choices: Choices) -> None:
        with self._at_work():
            self.begin(prepare(choices))

    @contextmanager
    def _at_work(self) -> Iterator[None]:
        QApplication.setOverrideCursor(Qt.CursorShape.WaitCursor)
        try:
            yield
        except InputError as error:
            self.start_page.error.setText(str(error))
        finally:
            QApplication.restoreOverrideCursor()

    def _confirm_end(self, then: Callable[[], object]) -> None:
        from thetalock_ui.console.live.ending import ending_question

        if self.page:
            self.page.session.pause("asked to end")
            self._put(ending_question(self, self.page.session, then))

    def _ask(self, text: str, actions: Mapping[str, Callable[[], object]]) -> None:
        self._put(question(self, text, actions))

    def _put(self, box: QMessageBox) -> None:
        """In a session, Stop stays within reach. Before one, the choices stay as they were."""
        if self.question:
            self.question.deleteLater()
        self.question = box
        self.question.setProperty(ASKS, True)
        self.question.setModal(not self.page)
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

        name = self.start_page.experimenter.name
        self._show(ReportPage(folder, lambda: self._show(self.start_page), name))

    def _show_bench(self, rig: str, emulated: bool) -> None:
        from thetalock_ui.console.bench.page import BenchPage

        try:
            self._show(BenchPage(rig, lambda: self._show(self.start_page), emulated=emulated))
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
