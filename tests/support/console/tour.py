"""Clicks through short visits in the console, and saves a picture of every step. Linux only.

    python -m tests.support.console.tour FOLDER [PROTOCOL ...] [--looks dark-1366 ...] [--rig RIG]

Each protocol gets contact sheets too. The exit status is 1 if a text was cut off, a window did
not fit its screen, or a button moved.
"""

import argparse
import os
import re
import sys
import tempfile
from pathlib import Path

from PySide6.QtCore import QPoint, QRect, Qt
from PySide6.QtGui import QImage, QPainter
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QLabel, QPushButton

from tests.conftest import start_virtual_display
from thetalock.session.guide import CANCEL
from thetalock.session.launch import Choices, prepare
from thetalock_ui.console import theme
from thetalock_ui.console.window import ConsoleWindow

PROTOCOLS = ("theta-working-memory", "phosphene", "paired-pulse")
ROOMS_PX = {"1366": (1366, 700), "1920": (1920, 1010)}  # beside a title bar and a task bar
LOOKS = [f"{name}-{width}" for width in ROOMS_PX for name in theme.THEMES]
FRAME_S, RUNNING_S = 0.2, 14.0  # a running step is pictured this long after its question
TILE_PX, ACROSS, DOWN = 683, 3, 4


def cut_off(window):
    found = []
    for each in window.findChildren(QLabel) + window.findChildren(QPushButton):
        if each.isVisible() and each.text():
            if isinstance(each, QLabel) and each.wordWrap():
                is_cut = each.heightForWidth(each.width()) > each.height() + 1
            else:
                is_cut = each.sizeHint().width() > each.width() + 1
            found += [f"'{each.text()[:60]}' is cut off"] if is_cut else []
    return found


class Tour:
    """Gives the answers that a headless run would, by clicks."""

    def __init__(self, choices, folder, looks):
        self.folder, self.looks, self.name = folder, looks, Path(choices.protocol).stem
        self.faults, self.saved, self._places = [], {look: [] for look in looks}, {}
        self.window = ConsoleWindow()
        self._wear(looks[0])
        self.window.show()
        self.window.begin(prepare(choices))
        self.page, self.session = self.window.page, self.window.page.session
        self.page._timer.stop()
        self._proposed, ask = {}, self.session.guide.ask

        def noting(prompt, proposed=None):
            self._proposed = {prompt: proposed}
            return ask(prompt, proposed)

        self.session.guide.ask = noting

    def run(self):
        session, seen, since_s = self.session, set(), 0.0
        while not session.over:
            self._pass(FRAME_S)
            prompt, step = session.guide.prompt, session.current
            waits = prompt is None or prompt.choices == (CANCEL,) or not prompt.text
            waits |= bool(prompt and prompt.choices[0] == "Skip the instructions")
            is_under_way = session.visit and session.visit.tally.trial > 2
            is_early = session.link.now() < since_s + RUNNING_S / (3 if is_under_way else 1)
            if session.over or (waits and is_early):
                continue
            moment = (step.label if step else "visit", "running" if waits else prompt.choices[0])
            if moment not in seen and (step or not waits):
                seen.add(moment)
                self._await_buttons(prompt)
                self.picture(" ".join(moment))
            if prompt and prompt.choices not in ((CANCEL,), ("Begin early",)):
                self._answer(prompt)
                since_s = session.link.now()
        self.faults += [str(session.error)] if session.error else []
        self.window.end_session()
        self.window.close()
        self.window.deleteLater()  # or each change of theme would restyle it too
        QTest.qWait(20)
        for look, paths in self.saved.items():
            self._sheets(look, paths)
        return self.faults

    def picture(self, name):
        for look in self.looks:
            self._wear(look)
            for _ in range(3):  # a layout settles in turns
                self.page._refresh()
                QTest.qWait(15)
            number, slug = len(self.saved[look]), re.sub(r"\W+", "-", name.lower())
            path = self.folder / f"{self.name}-{look}-{number:02d}-{slug}.png"
            self.window.grab().save(str(path))
            self.saved[look].append(path)
            self.faults += [f"{path.name}: {fault}" for fault in self._judge(look)]
        self.looks = self.looks[::-1]  # so that the next picture starts as the window is

    def _judge(self, look):
        page, found = self.page, cut_off(self.window)
        if (size := self.window.size().toTuple()) != ROOMS_PX[look.partition("-")[2]]:
            found.append(f"the window takes {size}")
        if page.live and (card := page.live.card_view) and card.verticalScrollBar().isVisible():
            found.append("the card has to scroll")
        fixed = page.top.stop, page.steps.pause, page.forms.adverse.button, page.prompt.buttons[0]
        for place, button in enumerate(fixed):
            corner = button.mapTo(self.window, button.rect().bottomRight())
            if button.isVisible():
                usual = self._places.setdefault((look, place), corner)
                is_moved = (corner - usual).manhattanLength() > 2
                found += [f"'{button.text()}' has moved"] if is_moved else []
        return found

    def _wear(self, look):
        name, _, width = look.partition("-")
        if name != theme.name():
            theme.apply(name)
        self.window.setGeometry(0, 0, *ROOMS_PX[width])

    def _pass(self, seconds):
        session, end_s = self.session, self.session.link.now() + seconds
        while session.link.now() < end_s and not session.over:
            session.step()
        if not session.over:
            self.page._draw()

    def _await_buttons(self, prompt):
        bar = self.page.prompt
        self.page._refresh()
        while (
            prompt and self.session.guide.prompt is prompt and not (bar.ready and bar.isEnabled())
        ):
            self._pass(FRAME_S)
            self.page._refresh()
            QApplication.processEvents()

    def _answer(self, prompt):
        bar, guide = self.page.prompt, self.session.guide
        self._await_buttons(prompt)
        if guide.prompt is prompt:
            choice = self._proposed.get(prompt) or prompt.choices[0]
            if choice == prompt.needs_reason:
                bar.field.setText("a rehearsal")
            QTest.mouseClick(bar.buttons[prompt.choices.index(choice)], Qt.MouseButton.LeftButton)
            assert guide.prompt is not prompt, (prompt.text, bar.notice.text())

    def _sheets(self, look, paths):
        width, height = ROOMS_PX[look.partition("-")[2]]
        tile = QRect(0, 0, TILE_PX - 6, (TILE_PX - 6) * height // width)
        for first in range(0, len(paths), ACROSS * DOWN):
            sheet = QImage(ACROSS * TILE_PX, DOWN * (tile.height() + 6), QImage.Format.Format_RGB32)
            sheet.fill(Qt.GlobalColor.gray)
            with QPainter(sheet) as painter:
                for place, path in enumerate(paths[first : first + ACROSS * DOWN]):
                    line, across = divmod(place, ACROSS)
                    small = QImage(str(path)).scaledToWidth(
                        tile.width(), Qt.TransformationMode.SmoothTransformation
                    )
                    painter.drawImage(QPoint(across * TILE_PX, line * (tile.height() + 6)), small)
            sheet.save(str(self.folder / f"sheet-{self.name}-{look}-{first:02d}.png"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("protocols", nargs="*", default=PROTOCOLS)
    parser.add_argument("--looks", nargs="+", choices=LOOKS, default=LOOKS)
    parser.add_argument("--rig", default="rehearsal")
    parser.add_argument("--blinded", action="store_true")
    options, faults = parser.parse_args(), []
    options.folder.mkdir(parents=True, exist_ok=True)
    start_virtual_display("1920x1080")
    application = QApplication([])
    for protocol in options.protocols:
        with tempfile.TemporaryDirectory() as scratch:
            os.environ.update(THETALOCK_DATA=scratch, THETALOCK_SETTINGS=f"{scratch}/settings.ini")
            short = {"seed": 1, "trial_cap": 4, "fast": True, "blinded": options.blinded}
            choices = Choices(protocol, options.rig, "s01", Path(scratch, "study"), **short)
            found = Tour(choices, options.folder, options.looks).run()
        print(*found or [f"{protocol}: nothing is cut off or has moved."], sep="\n", flush=True)
        faults += found
    application.quit()
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
