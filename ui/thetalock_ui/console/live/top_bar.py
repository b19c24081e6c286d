"""Who, what, armed or safe, Stop, and the figures to keep an eye on."""

import math

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel, QLayout

from thetalock.model.rig import STIMULATORS
from thetalock.session.checks import stimulators_used
from thetalock.session.pulse_count import pulse_count
from thetalock.session.session import Session
from thetalock.session.stimulator_state import stimulator_state
from thetalock_ui.console.live.prompt_bar import PromptBar
from thetalock_ui.console.widgets import (
    Panel,
    button,
    column,
    holder,
    label,
    plain_tip,
    row,
    set_look,
)

_LOW_DISK_S, _AMPLE_DISK_S = 1800, 12 * 3600
_SUBJECT_PX = 190
_ROOMY_TYPE = """
    QLabel[look="figure"], QLabel[look="alarm"] { font-size: 19px; }
    QLabel[look="muted"] { font-size: 14px; }"""
_STIMULI_TIP = "Those of all conditions together, and of catch trials."
_PULSES_TIP = (
    "Those that have left, after any from earlier in this sitting, of the protocol's limit. "
    "Dropped ones count towards the limit too."
)
_DELAY_TIP = "From a line rising to its sample arriving. Pulses leave this much early."
_TIME_TIP = "By the plan, with the expected waits for the EEG. Pauses come on top."
_SIGNAL_TIP = "Each electrode's last minute against its first. The tab Summary has more."
_LOST_TIP = "Samples that never arrived. Pulses wait a second after each loss."
_NAMES = {"tms": "TMS", "tms2": "TMS 2", "electrical": "Electrical"}


class TopBar(Panel):
    def __init__(self, session: Session, prompt: PromptBar) -> None:
        self._session, self._prompt, launch = session, prompt, session.launch
        planner, blinded = launch.planner, launch.disclosure.blinded
        self.stage, self.state = label("", "figure", shrinks=True), label("SAFE", "safe")
        self.state.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.state.setFixedSize(96, 42)
        self.arm = button(
            "Arm",
            "Allows the pulses that the question below states, until Stop or the end of the step.",
            prompt.arm,
            "choice",
            key="F9",
        )
        self.stop = button(
            "STOP  (Esc)", "Disarms at once, and pauses after this trial.", session.stop, "stop"
        )
        self.arm.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # so that no stray space bar can arm
        self.stop.setFixedSize(160, 42)
        self.stop.pressed.connect(session.stop)  # on the way down, not on release
        tip = _STIMULI_TIP if blinded else _PULSES_TIP
        self.counted = label("Stimuli" if blinded else "TMS pulses", "muted", tip)
        self.pulses = label("", "figure", tip)
        self.delay = label("", "figure", _DELAY_TIP)
        self.lost = label("", "figure", _LOST_TIP)
        self.disk = label("", "figure", "How long the disk can go on recording.")
        self._disk_room = holder(_figure("Disk left", self.disk))
        self._disk_room.hide()
        self.time_left = label("–", "figure", _TIME_TIP)
        self.signal = label("–", "figure", _SIGNAL_TIP)
        shown = {"tms", "electrical", *stimulators_used(launch.disclosure.protocol)}
        self.stimulators = {
            name: label("", "figure", "Its intensity, and how that is known.")
            for name in STIMULATORS
            if name in shown and getattr(launch.rig, name)
        }
        who = f"Subject, visit {planner.visit}" + (", blinded" if blinded else "")
        subject = label(planner.subject, "figure", plain_tip(planner.subject), shrinks=True)
        subject.setMaximumWidth(_SUBJECT_PX)
        about = label(launch.protocol.name, "muted", plain_tip(launch.protocol.name), shrinks=True)
        super().__init__(
            row(
                _figure(who, subject),
                (column(about, self.stage, spacing=0), 1),
                *(_figure(_NAMES[name], widget) for name, widget in self.stimulators.items()),
                column(self.counted, self.pulses, spacing=0),
                _figure("Loop delay", self.delay),
                _figure("Lost", self.lost),
                self._disk_room,
                *([_figure("Signal", self.signal)] if launch.protocol.has_eeg else []),
                _figure("Time left", self.time_left),
                row(self.state, self.arm, self.stop, spacing=8),
                spacing=14,
                margin=6,
            )
        )

    def refresh(self) -> None:
        session, board = self._session, self._session.link.board
        launch, visit = session.launch, session.visit
        finished = visit and len(visit.progress.states) == len(session.steps)
        if session.current or finished or not visit:
            idle = "Finish" if finished else "Set-up"
            self.stage.setText(session.current.label if session.current else idle)
        self.state.setText("ARMED" if board.armed else "SAFE")
        set_look(self.state, "armed" if board.armed else "safe")
        self.arm.setEnabled(self._prompt.can_arm)
        for name, widget in self.stimulators.items():
            self._show_dial(widget, stimulator_state(session, name))
        if visit is None:
            return
        count = pulse_count(visit)
        dropped = f", {count.dropped} dropped" if count.dropped else ""
        self.counted.setText(count.what + dropped)
        sent = f"{count.earlier} + {count.sent}" if count.earlier else str(count.sent)
        self.pulses.setText(f"{sent} of {count.limit}" if count.limit else sent)
        landings = visit.responses.landings
        silent = launch.rig.trigger.lines.loopback is not None and not board.delay_measured
        delay_ms = landings.delay_s * 1e3
        delay = f"{delay_ms:z.1f} ms" if landings.is_checked else f"{delay_ms:z.1f} ms, unmeasured"
        self.delay.setText("no echo" if silent else delay)
        self.lost.setText(str(board.lost_samples))
        self.disk.setText(_duration(board.disk_left_s))
        self._disk_room.setVisible(board.disk_left_s < _AMPLE_DISK_S)
        assert session.time_left
        assert session.signal_trend
        self.time_left.setText(session.time_left.words())
        trend = session.signal_trend
        self.signal.setText(trend.state)
        self.signal.setToolTip(plain_tip(f"{trend.words()} {_SIGNAL_TIP}".strip()))
        for widget, alarming in (
            (self.signal, bool(trend.to_mend)),
            (self.delay, silent or delay_ms > launch.rig.timing.max_delay_ms),
            (self.lost, board.lost_samples),
            (self.disk, board.disk_left_s < _LOW_DISK_S),
        ):
            set_look(widget, "alarm" if alarming else "figure")

    def make_room(self, *, is_roomy: bool) -> None:
        self.setStyleSheet(_ROOMY_TYPE if is_roomy else "")
        self.setMinimumWidth(int(is_roomy))  # large type must not keep the window from shrinking
        for widget in self.stimulators.values():
            widget.setMinimumWidth(0)

    def _show_dial(self, widget: QLabel, words: str) -> None:
        """It only grows, or its neighbours would move from trial to trial."""
        if words != widget.text():
            widget.setText(words)
            widget.setMinimumWidth(widget.sizeHint().width())  # which is never under the minimum


def _figure(name: str, value: QLabel) -> QLayout:
    return column(label(name, "muted", value.toolTip()), value, spacing=0)


def _duration(seconds: float) -> str:
    if math.isinf(seconds):
        return "–"
    return f"{seconds / 3600:.0f} h" if seconds >= 7200 else f"{seconds / 60:.0f} min"
