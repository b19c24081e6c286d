"""The longest that the console's thread works without a break while armed. Linux only.

    python -m benchmarks.console_stalls [PROTOCOL ...] [--trials N] [--times N] [--rig RIG]

It clicks through rehearsed visits, turning the tabs and opening the manual on the way. A stall is
the CPU time of one turn with its painting, less that of the engine and the recorder, which have
their own processes in a real visit. Two large visits at 5 kHz bring their own rigs: `16-muscles`
has a series, a threshold, a curve and a map, and `126-channels` has TEPs.
"""

import argparse
import json
import os
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import mne
from PySide6.QtCore import QEvent
from PySide6.QtWidgets import QApplication

from tests.conftest import start_virtual_display
from tests.support import files, motor
from tests.support.console.tour import LOOKS, Tour
from thetalock.session.launch import Choices
from thetalock.simulate.head import DEFAULT_CHANNELS

PROTOCOLS = ("theta-working-memory", "phosphene", "mu-phase-mep", "motor-map", "itbs")
_FRAMES_A_TAB, _FRAMES_A_MANUAL, _MOST_PAGES = 12, 100, 4


def many_muscles(folder):
    muscles = ["APB", "FDI", *(f"EMG{number}" for number in range(14))]
    paced = {"conditions": ["single"], "interval_s": [2.0, 2.2]}
    stages = (
        motor.series(10, ["single", "pair"], interval_s=[3.0, 3.2]),
        {"kind": "motor-threshold", "name": "resting", "method": "maximum-likelihood"},
        {"kind": "input-output", "threshold": "resting", "trials": 2} | paced,
        {"kind": "map", "size_mm": [40, 40], "spacing_mm": 10, "trials": 1} | paced,
    )
    more = {"conditions": {"pair": motor.pair(3)}, "motor": {"muscles": muscles}}
    devices = {"amplifier": {"rate_hz": 5000}, "navigation": {"kind": "simulated"}}
    return motor.write_protocol(folder, *stages, **more), motor.write_rig(
        folder, muscles, **devices
    )


def many_channels(folder):
    usual = [*DEFAULT_CHANNELS]
    cap = mne.channels.make_standard_montage("colin27_1005").ch_names
    names = usual + [name for name in cap if name.endswith("h")][::3][: 126 - len(usual)]
    amplifier = {"rate_hz": 5000, "channels": names, "chunk_ms": 16}
    return "tep-active-sham", files.write_rig(folder, amplifier=amplifier)


LARGE = {"16-muscles": many_muscles, "126-channels": many_channels}


class TimedTour(Tour):
    def __init__(self, choices, times, look):
        super().__init__(choices, None, [look])
        self._times = times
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
        with self._lengthened():
            self._frame()

    @contextmanager
    def _lengthened(self):
        """The window sees each result several times over, and the session goes on as it was."""
        if not (visit := self.session.visit):
            yield
            return
        progress, meps = visit.progress, visit.meps.measured
        lists = [(own, own) for own in (*progress.results.values(), *progress.points.values())]
        lists.append((meps, [each for each in meps if each.step == meps[-1].step]))
        lengths = [len(own) for own, _ in lists]
        for own, repeated in lists:
            own += repeated * (self._times - 1)
        yield
        for (own, _), length in zip(lists, lengths, strict=True):
            del own[length:]

    def _frame(self):
        session, live = self.session, self.page.live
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
    parser.add_argument("protocols", nargs="*", default=[*PROTOCOLS, *LARGE])
    parser.add_argument("--trials", type=int, help="at most so many in a step")
    parser.add_argument("--times", type=int, default=1, help="shows each result so many times")
    parser.add_argument("--look", choices=LOOKS, default="dark-1366")
    parser.add_argument("--rig", default="rehearsal")
    options = parser.parse_args()
    start_virtual_display("1920x1080")
    application = QApplication([])
    for protocol in options.protocols:
        with tempfile.TemporaryDirectory() as scratch:
            os.environ.update(THETALOCK_DATA=scratch, THETALOCK_SETTINGS=f"{scratch}/settings.ini")
            short = {"seed": 1, "trial_cap": options.trials, "fast": True}
            given = LARGE[protocol](Path(scratch)) if protocol in LARGE else (protocol, options.rig)
            choices = Choices(*map(str, given), "s01", Path(scratch, "study"), **short)
            tour = TimedTour(choices, options.times, options.look)
            faults = tour.run()
        longest = sorted(tour.longest_ms.items(), key=lambda item: -item[1])
        print(
            protocol, json.dumps({"longest_ms": dict(longest[:10]), "faults": faults}), flush=True
        )
    application.quit()


if __name__ == "__main__":
    main()
