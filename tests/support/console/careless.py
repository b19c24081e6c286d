"""A careless experimenter at the real console, on a virtual clock, with equipment that fails."""

import itertools
import math
import random
import re
import types
import warnings
from dataclasses import dataclass, field
from functools import partial
from unittest import mock

from PySide6.QtCore import QEvent, QPoint, Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QDialog, QInputDialog, QMessageBox, QPushButton

from tests.support import files, sessions
from thetalock.session.launch import Choices
from thetalock_ui.console.forms import FormDialog
from thetalock_ui.console.manual import ManualWindow
from thetalock_ui.console.window import ConsoleWindow

Key, LEFT = Qt.Key, Qt.MouseButton.LeftButton
KEYS = [Key.Key_F4, Key.Key_F5, Key.Key_F5, Key.Key_F6, Key.Key_F7, Key.Key_F8, Key.Key_F9]
KEYS += [Key.Key_F1, Key.Key_Escape, Key.Key_Return, Key.Key_Space, Key.Key_Tab, Key.Key_J]
CHANNELS = ["Fp1", "Fp2", "F3", "Fz", "Cz", "Pz", "APB"]
RATE_HZ, INTERVAL_S, MOST_PULSES, HIGHEST_PERCENT, EXCLUDED_ABOVE = 250, 0.5, 70, 75, 62
TURN_S, STOP_S = 0.02, 0.05
TMS, TMS2 = 1, 4  # their lines
ARMING = ("Arm and start", "Arm and continue")
LEAVING = "End the visit"


def pair(lead_ms, percent, **more):
    conditioning = {"lead_ms": lead_ms, "percent_of_threshold": percent, **more}
    return {"phase_deg": 180.0, "tms": {"conditioning": conditioning}}


PAIRS = {
    "sici": pair(2.5, 80),
    "lici": pair(100.0, 100),
    "two-coils": pair(10.0, 90, stimulator="second"),
    "sai": {"phase_deg": 180.0, "tms": {}, "electrical": {"lead_ms": 22.0}},
}


def write_files(folder, blinded, paired):
    """If `paired`, the stimulator makes pairs and bursts itself, and there is a second."""
    search = {"kind": "motor-threshold", "pulses": 3, "interval_s": 0.5}
    stages = [
        search | {"exclude_above_percent": EXCLUDED_ABOVE},
        files.blocks("fixation", 2) | {"repeats": 2},
        {"kind": "stimulation", "seconds": 2.0, "conditions": ["active"]},
    ]
    series = {"kind": "series", "conditions": list(PAIRS), "trials": 2, "interval_s": [0.6, 0.8]}
    stages[1:1] = [series | {"read_outs": ["tep"]}] * paired
    safety = {"max_tms_pulses": MOST_PULSES, "max_tms_percent": HIGHEST_PERCENT}
    protocol = files.write_protocol(
        folder,
        blinded=blinded,
        safety=safety | {"min_interval_s": INTERVAL_S, "max_electrical_ma": 5.0},
        intensity={"threshold": "motor", "percent_of_threshold": 110, "electrical_ma": 3.0},
        tasks=files.BRIEF,
        conditions=PAIRS if paired else {},
        stages=stages,
    )
    rig = files.write_rig(
        folder,
        bench=paired,  # its pairs come faster than a subject may get them
        amplifier={"rate_hz": RATE_HZ, "channels": CHANNELS},
        tms={"kind": "manual", "burst_mode": paired},
        tms2={"kind": "manual"} if paired else None,
        confirm={"tms": "trigger", "tms_mask": 2},
    )
    return str(protocol), str(rig)


def one_step_a_turn():
    """The page reads its clock four times a turn. It then draws as often as at live pace."""
    clock = types.SimpleNamespace(perf_counter=partial(next, itertools.count(step=TURN_S / 4)))
    return mock.patch.multiple("thetalock_ui.console.live.page", time=clock, _FAST_TURN_S=0)


@dataclass
class Start:
    """What was seen of one session from outside."""

    wire: list = field(default_factory=list)  # each write's time, and the lines
    # What the coils gave, as their dials stood: time, level, and the words that armed.
    rises: list = field(default_factory=list)
    spoilt: list = field(default_factory=list)  # rises that the amplifier could not confirm
    path: object = None
    error: object = None
    zero_s: float = math.nan  # when sample 0 was really taken


class Sitting:
    """One subject's day. Every choice follows from the seed. Use it under `one_step_a_turn`."""

    def __init__(self, folder, seed):
        self.rng, self.folder, self.log = random.Random(seed), folder / "out", []
        paths = write_files(folder, blinded=seed % 4 == 0, paired=seed % 2 == 1)
        self.choices = Choices(*paths, "s01", self.folder, fast=True)
        self.starts, self.broken = [], []
        # By line: each pulse that an edge gives, in s after it, and its level.
        self.dials, self.stated = dict.fromkeys((TMS, TMS2), ((0.0, math.nan),)), ""
        self.permitted, self.forbidden_s = False, -math.inf
        self.asked, self.asked_s, self.fault = None, 0.0, None
        self.window = ConsoleWindow()
        self.window.setGeometry(0, 0, 1366, 700)
        self.window.setUpdatesEnabled(False)  # painting would take most of the time
        self.window.show()
        assert QTest.qWaitForWindowExposed(self.window, 300_000)

    @property
    def page(self):
        return self.window.page

    @property
    def now_s(self):
        return self.page.session.link.now()

    def live(self, actions, carelessness):
        slips = [self.press, self.press, self.click, self.click, self.hold, self.type_something]
        slips += [self.misbehave, self.misbehave, self.take_stop_away, self.quit]
        try:
            for _ in range(actions):
                if not self.page:
                    if not self.start():
                        break
                    continue
                careless = self.rng.random() < carelessness
                action = self.rng.choice(slips) if careless else self.take_care
                self.log.append((round(self.now_s, 2), action.__name__))
                action()
                self.wait(self.rng.choice([0.0, 0.04, 0.2, 0.5]))
            self.end()
        finally:
            self.window.end_session()
            self.window.close()
            self.window.deleteLater()
        return self

    def wait(self, seconds):
        for _ in range(round(seconds / TURN_S) + 1):
            if not (page := self.page):
                return
            self.starts[-1].path = page.session.visit and page.session.visit.path
            self._session = page.session
            page._turn()
            QApplication.processEvents()
            self.starts[-1].error = page.session.error
            if self.page and (shown := self._shown()) != self.asked:
                self.asked, self.asked_s = shown, self.now_s

    def _shown(self):
        buttons = [button for button in self.page.prompt.buttons if button.isVisible()]
        card = self.page.live and self.page.live.card_view
        words = card.details if card else self.page.prompt.text
        return (words.text(), *(b.text() for b in buttons)) if buttons else None

    # The hands

    def start(self):
        """Returns False once the day's limit leaves no room for another try."""
        self.window._prepare(self.choices)
        if not self.page and self.window.question and self.window.question.isVisible():
            buttons = [b for b in self.window.question.buttons() if "Cancel" not in b.text()]
            resumes = [button for button in buttons if "Resume" in button.text()]
            self.rng.choice(buttons + 3 * resumes).click()
        refusal = "" if self.page else self.window.start_page.error.text()
        if self.starts and "cannot end within its limits" in refusal:
            return False
        assert self.page, refusal
        self.page._timer.stop()  # the turns are taken here, so that a seed gives one story
        self.starts.append(start := Start())
        self.permitted, self.forbidden_s, self.asked, self.fault = False, -math.inf, None, None
        session = sessions.spoil(self.page.session, self._spoil)
        host = session.backend.host
        write, self.amplifier = host._box.write, host._amplifier
        host._box.write = lambda lines: (write(lines), self._see(start, session.link.now(), lines))
        self.wait(0.3)
        return True

    def end(self):
        if self.page:
            self._forbid()
            self.wait(0.0)
            self.window.end_session()

    def quit(self):
        if self.rng.random() < 0.3:
            self.end()

    def take_care(self):
        """Tidies up, reads the question, and gives the answer that goes on."""
        self._close_dialogs()
        self._mend()
        self.wait(0.9 if self.asked else 0.3)
        if not (self.page and self.asked):
            return
        _, *choices = self.asked
        choice = next(each for each in choices if each != LEAVING)
        if self.page.prompt.field.isVisible() and not self.page.prompt.field.text():
            self.page.prompt.field.setText("48")
        self._act(lambda: QTest.mouseClick(self.page.prompt.buttons[choices.index(choice)], LEFT))

    def press(self):
        key = self.rng.choice(KEYS)
        for _ in range(self.rng.choice([1, 1, 2, 5])):
            self._key(key)
            self.wait(0.1)

    def hold(self):
        self._key(key := self.rng.choice([Key.Key_F5, Key.Key_F9, Key.Key_Return]))
        for _ in range(self.rng.choice([5, 40])):
            self.wait(0.04)
            self._key(key, repeated=True)

    def click(self):
        page, steps = self.page, self.page.steps
        steps.list.setCurrentRow(self.rng.randrange(-1, steps.list.count()))
        self.wait(0.1)
        stopping = [page.top.stop, steps.pause, steps.skip, steps.repeat]
        others = [*page.prompt.buttons, page.top.arm, page.warnings.noted]
        others += [page.live.eeg.mark] if page.live else []
        widget, count = self.rng.choice(stopping + others), self.rng.choice([1, 2])
        if not (self.page and widget.isVisible()):
            return
        if widget in stopping and widget.isEnabled():
            self._forbid()
        at = widget.mapTo(self.window, QPoint(8, 8))
        press = QTest.mouseDClick if count == 2 else QTest.mouseClick
        self._act(lambda: press(self.window.windowHandle(), LEFT, pos=at))

    def type_something(self):
        self.page.prompt.field.setText(self.rng.choice(["", "4", "84", "480", "4,8", "x", "-1"]))

    def take_stop_away(self):
        self.page._reach._lock.set_locked(True)
        self._forbid()
        self.wait(self.rng.choice([0.1, 1.0]))
        if self.page:
            self.page._reach._lock.set_locked(False)

    def _key(self, key, repeated=False):
        if not self.page:
            return
        if key == Key.Key_Escape:
            self._forbid()
        if repeated:  # as the window system sends it: offered as a shortcut first
            kinds = (QEvent.Type.ShortcutOverride, QEvent.Type.KeyPress)
            events = [QKeyEvent(k, key, Qt.KeyboardModifier.NoModifier, "", True) for k in kinds]
            target = QApplication.focusWidget() or self.window
            events[0].ignore()
            QApplication.sendEvent(target, events[0])
            if events[0].isAccepted():
                self._act(lambda: QApplication.sendEvent(target, events[1]), fresh=False)
                return
        with warnings.catch_warnings(action="ignore"):  # the newer call needs a window manager
            QApplication.setActiveWindow(self.window)
        self._act(partial(self._strike, key), fresh=not repeated)

    def _strike(self, key):
        QTest.keyClick(self.window.windowHandle(), key)
        while any(button.isDown() for button in self.window.findChildren(QPushButton)):
            QTest.qWait(20)  # a shortcut clicks its button a moment later

    def _act(self, action, fresh=True):
        """Only a fresh press, on a question that could be read, sets a dial or permits pulses."""
        if not self.page:
            return
        asked, typed = self.asked, self.page.prompt.field.text()
        read = fresh and asked and self.now_s - self.asked_s >= 0.45
        action()
        if not (self.page and read and self._shown() != asked):
            return
        if asked[1] in ARMING:
            self.permitted, self.stated = True, asked[0]
        elif words := re.match(r"Set the (second )?TMS stimulator to (.*)", asked[0]):
            self._turn_dial(TMS2 if words[1] else TMS, words[2], typed)
        self.asked = None

    def _turn_dial(self, line, words, typed):
        """The hand changes what the words name, and leaves the rest as it stands."""
        numbers, was = [float(n) for n in re.findall(r"\d+(?:\.\d+)?", words)], self.dials[line]
        if "Motor" in self._step():
            numbers[-1] = round(float(typed.replace(",", ".")))
        if words.startswith("pairs"):
            self.dials[line] = ((0.0, numbers[0]), (numbers[2] / 1e3, numbers[1]))
        elif words.startswith("bursts"):
            self.dials[line] = [(n * numbers[1] / 1e3, numbers[2]) for n in range(int(numbers[0]))]
        else:
            kept = was[:1] if words.startswith("single") else was
            self.dials[line] = [(after_s, (numbers or [level])[0]) for after_s, level in kept]

    def _step(self):
        return self.page.top.stage.text()

    def _forbid(self):
        if self.permitted:
            self.permitted, self.forbidden_s = False, self.now_s

    def _close_dialogs(self):
        for dialog in self.window.findChildren(QDialog):
            if dialog.isVisible():
                goes_on = isinstance(dialog, QInputDialog) and self.rng.random() < 0.5
                dialog.accept() if goes_on else dialog.close()
                assert isinstance(dialog, QInputDialog | QMessageBox | FormDialog | ManualWindow)

    # The equipment

    def misbehave(self):
        self._mend()
        self.fault = self.rng.choice(
            ["APB", "APB", "Fz", "Cz", "bunching", "backlog", "cable", "stall"]
        )
        if self.fault == "bunching":
            self.amplifier._chunk = self.rng.choice([10, 40])
        elif self.fault == "backlog":
            self.amplifier._late_s = self.rng.choice([0.03, 0.3])
        elif self.fault == "cable":
            self.amplifier._bits["tms"] = 0
        self.wait(self.rng.choice([0.3, 1.5, 3.0]))

    def _mend(self):
        self.fault = None
        self.amplifier._chunk, self.amplifier._late_s, self.amplifier._bits["tms"] = 2, 0.0, 2

    def _spoil(self, samples_uv, seconds):
        if self.fault in CHANNELS:
            samples_uv[:, CHANNELS.index(self.fault)] = 0.0

    def _see(self, start, now_s, lines):
        risen = lines & ~(start.wire[-1][1] if start.wire else 0)
        start.wire.append((now_s, lines))
        start.zero_s = self.amplifier._start_s
        if risen and not self.permitted and now_s > self.forbidden_s + STOP_S:
            self.broken.append(f"2, 9, 10: a pulse at {now_s:.3f} s that nobody had armed for")
        for line in (line for line in self.dials if risen & line):
            start.rises += [(now_s + s, level, self.stated) for s, level in self.dials[line]]
        if self.fault == "stall" and not lines:
            clock = self._session.backend.clock
            clock.sleep_until(now_s + 0.013)
        if self.fault == "cable" and risen & 1:
            start.spoilt.append(now_s)
