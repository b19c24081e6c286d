"""Starts Qt, and makes sure that a session ends in order whatever happens."""

import importlib
import os
import sys
from importlib import resources
from types import TracebackType

from PySide6.QtCore import QTimer
from PySide6.QtGui import QIcon
from PySide6.QtWidgets import QApplication

from thetalock.bus.logs import log_defect
from thetalock.bus.system import on_signals
from thetalock.model.errors import InputError
from thetalock.session.launch import Choices, admit, prepare
from thetalock_ui.console.start.questions import first_doubt
from thetalock_ui.console.window import ConsoleWindow
from thetalock_ui.console.worker import Worker

_PAINTED_MS = 200
_PAGES = ("plot", "start.protocol_form.form", "start.rig_form.form", "live.page", "reports.page")


def run_console(choices: Choices | None = None) -> int:
    """Bad input is refused before a window opens, unless a question comes first."""
    launch = prepare(choices) if choices and not first_doubt(choices, admit(choices)) else None
    displays = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, displays)):
        raise InputError("There is no display for the console. Use `thetalock run ... --headless`.")
    if sys.platform == "linux" and os.environ.get("DISPLAY"):
        os.environ.setdefault("QT_QPA_PLATFORM", "xcb")  # Wayland would not say what covers Stop
    application = QApplication(["thetalock"])
    application.setWindowIcon(QIcon(str(resources.files("thetalock_resources") / "icon.svg")))
    window = ConsoleWindow()

    def report(
        kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        """A console that may be showing the wrong thing must not stay armed."""
        words = log_defect(error)
        if window.page:
            window.page.session.fault(
                f"The console failed. End the session, then resume it. {words}"
            )
        else:
            window.help.say("ThetaLock", words)

    sys.excepthook = report
    on_signals(lambda *_: application.exit(1))
    wake = QTimer(interval=200)  # Python sees a signal only when it runs
    wake.timeout.connect(lambda: None)
    wake.start()
    window.show()
    if not launch:  # takes seconds, which pass while the experimenter fills the form in
        _import_ahead(window)
    try:
        if choices:
            window.offer(choices, launch)
        return application.exec() or window.status
    finally:
        window.end_session()
        window.hide()  # or the start page would hear of that while it is being destroyed


def _import_ahead(window: ConsoleWindow) -> None:
    """Once the window is painted: the session on a thread, then the pages, which need Qt's."""
    pages = [f"thetalock_ui.console.{name}" for name in _PAGES]

    def next_page(_: object = None) -> None:
        if pages and not window.page:
            importlib.import_module(pages.pop(0))
            QTimer.singleShot(1, window, next_page)

    def session(_: object) -> None:
        importlib.import_module("thetalock.session.session")

    QTimer.singleShot(_PAINTED_MS, window, lambda: Worker(window).start(session, next_page))
