"""The longest that the console's thread works without a break while armed. Linux only.

    python -m benchmarks.console_stalls [PROTOCOL ...] [--trials N] [--rig RIG]

It clicks through rehearsed visits, turning the tabs and opening the manual on the way. A stall is
the CPU time of one turn with its painting, less that of the engine and the recorder, which have
their own processes in a real visit.
"""

import argparse
import json
import os
import tempfile
import time
from pathlib import Path

from PySide6.QtCore import QEvent
from PySide6.QtWidgets import QApplication

from tests.conftest import start_virtual_display
from tests.support.console.tour import Tour
from thetalock.session.launch import Choices

PROTOCOLS = ("theta-working-memory", "phosphene", "mu-phase-mep", "motor-map", "itbs")
_FRAMES_A_TAB, _FRAMES_A_MANUAL, _MOST_PAGES = 12, 100, 4


class TimedTour(Tour):
    def __init__(self, choices):
        super().__init__(choices, None, ["dark-1366"])
        self.longest_ms, self._elsewhere_s, self._armed_frames = {}, 0.0, 0
        advance = self.session.backend.advance

        def timed_advance():
            start_s = time.thread_time()
            advance()
            self._elsewhere_s += time.thread_time() - start_s

        self.session.backend.advance = timed_advance

    def picture(self, name):
        pass

    def _answer(self, prompt):
        self._await_buttons(prompt)
        for _ in range(_MOST_PAGES if prompt.card else 0):  # the manual goes, and the card is read
            QApplication.processEvents()
            self.page.prompt._was_card_seen()
        super()._answer(prompt)

    def _pass(self, seconds):
        session, end_s = self.session, self.session.link.now() + seconds
        while session.link.now() < end_s and not session.over:
            self._time("session", session.step)
        if session.over:
            return
        live = self.page.live
        if live and session.link.board.armed and not session.guide.prompt:
            self._armed_frames += 1
            if self._armed_frames % _FRAMES_A_MANUAL == 0:
                self._time("the manual", self.window.help.actions()[0].trigger, paints=True)
            elif self._armed_frames % _FRAMES_A_TAB == 0:
                self._time("next tab", live._next_tab, paints=True)
        self._time("frame", self.page._draw, paints=True)

    def _time(self, what, work, *, paints=False):
        session = self.session
        was_armed, step = session.link.board.armed, session.current
        start_s = time.thread_time() - self._elsewhere_s
        work()
        if paints:
            QApplication.processEvents()
            QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        spent_ms = 1e3 * (time.thread_time() - self._elsewhere_s - start_s)
        if was_armed and step and not session.over:
            tabs = self.page.live.tabs
            tab = f", {tabs.tabText(tabs.currentIndex())}" if paints else ""
            place = f"{step.stage.traits.kind}: {what}{tab}"
            self.longest_ms[place] = max(self.longest_ms.get(place, 0), round(spent_ms))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("protocols", nargs="*", default=PROTOCOLS)
    parser.add_argument("--trials", type=int, help="at most so many in a step")
    parser.add_argument("--rig", default="rehearsal")
    options = parser.parse_args()
    start_virtual_display("1920x1080")
    application = QApplication([])
    for protocol in options.protocols:
        with tempfile.TemporaryDirectory() as scratch:
            os.environ.update(THETALOCK_DATA=scratch, THETALOCK_SETTINGS=f"{scratch}/settings.ini")
            short = {"seed": 1, "trial_cap": options.trials, "fast": True}
            tour = TimedTour(Choices(protocol, options.rig, "s01", Path(scratch, "study"), **short))
            faults = tour.run()
        longest = sorted(tour.longest_ms.items(), key=lambda item: -item[1])
        print(
            protocol, json.dumps({"longest_ms": dict(longest[:10]), "faults": faults}), flush=True
        )
    application.quit()


if __name__ == "__main__":
    main()
