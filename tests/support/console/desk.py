"""An experimenter and a subject at the console, with a real pointer and real keys."""

import os
import subprocess
from pathlib import Path

from PySide6.QtCore import QPoint
from PySide6.QtWidgets import QApplication

from tests.support.console.usability import ROOM_PX, shortcomings
from thetalock_ui.console.window import ConsoleWindow

WAIT_MS = 1000 * int(os.environ.get("THETALOCK_HANG_S", "300"))  # for hangs alone


class Desk:
    """The console on the left of the X screen, and the subject's window at its right edge."""

    def __init__(self, qtbot):
        self.qtbot = qtbot
        self.window = ConsoleWindow()
        self.window.setGeometry(0, 0, *ROOM_PX)
        with qtbot.waitExposed(self.window, timeout=WAIT_MS):
            self.window.show()

    def close(self):
        self.window.end_session()
        self.window.close()
        self.window.deleteLater()
        self.qtbot.wait(20)

    @property
    def page(self):
        return self.window.page

    @property
    def session(self):
        return self.window.page.session

    def xdotool(self, *arguments):
        """The console's heartbeat must go on meanwhile."""
        with subprocess.Popen(["xdotool", *map(str, arguments)], stdout=subprocess.PIPE) as process:
            self.until(lambda: process.poll() is not None)
            self.qtbot.wait(40)
            return process.stdout.read().decode()

    def until(self, condition):
        try:
            self.qtbot.waitUntil(lambda: bool(condition()), timeout=WAIT_MS)
        except self.qtbot.TimeoutError as error:
            if self.page:
                guide = self.session.guide
                error.add_note(f"Asked: {guide.prompt}\nLast said: {guide.notices[-3:]}")
            raise

    def click(self, widget, x=None, y=None):
        self.until(lambda: widget.isVisible() and widget.isEnabled())
        self.qtbot.wait(30)  # for the layout
        centre = widget.rect().center()
        at = widget.mapToGlobal(QPoint(round(x or centre.x()), round(y or centre.y())))
        focus = ("windowfocus", int(widget.window().winId()))
        self.xdotool(*focus, "mousemove", at.x(), at.y(), "click", 1)

    def type_into(self, widget, text):
        self.click(widget, x=20)
        self.xdotool("key", "ctrl+a", "type", "--delay", 2, text)

    def start(self, protocol, rig, folder, subject="s01"):
        page = self.window.start_page
        page.protocol.choose(str(protocol))
        page.rig.choose(str(rig))
        page.short.setChecked(False)
        self.type_into(page.folder, str(folder))
        self.type_into(page.subject, subject)
        page.experimenter.setEditText("E01")
        self.click(page.start)

    def offered(self):
        """The buttons of the open question, by their words."""
        assert self.page, self.window.start_page.error.text() or "The session has ended."
        prompt = self.session.guide.prompt
        shown = {b.text(): b for b in self.page.prompt.buttons if b.isVisible()}
        return shown if prompt and tuple(shown) == prompt.choices else {}

    def await_choice(self, *words):
        self.until(lambda: self.offered().keys() & set(words))
        return next(word for word in words if word in self.offered())

    def choose(self, words):
        self.await_choice(words)
        prompt, guide = self.session.guide.prompt, self.session.guide
        self.click(self.offered()[words])
        self.until(lambda: guide.prompt is not prompt)

    def scene(self):
        shown = self.session.link.on_screen.scene
        return shown.name if shown else None

    def subject_window(self):
        return self.xdotool("search", "--name", "ThetaLock subject screen").split()[0]

    def subject_presses(self, key):
        self.xdotool("windowfocus", self.subject_window(), "key", key)

    def subject_clicks(self, x, y):
        self.xdotool("mousemove", "--window", self.subject_window(), x, y, "sleep", 0.1, "click", 1)

    def picture(self, name, subject=False):
        """What the X server shows. It is saved if THETALOCK_SCREENSHOTS names a folder."""
        self.qtbot.wait(150)
        assert subject or not (found := shortcomings()), found
        window = int(self.subject_window()) if subject else self.window.winId()
        image = QApplication.primaryScreen().grabWindow(window).toImage()
        if folder := os.environ.get("THETALOCK_SCREENSHOTS"):
            image.save(str(Path(folder, f"{name}.png")))
        return image
