"""The right side: the gates, what they would cost, and what was hit."""

import math
from collections import deque

import numpy as np
from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QGridLayout, QSizePolicy, QSpinBox, QWidget

from thetalock.loop.states.awaited_state import AwaitedState, replaced_gates
from thetalock.model.errors import InputError
from thetalock.model.events import Tick
from thetalock.model.gates import GATES, Hold, RisingLimit
from thetalock.model.moment.states import State
from thetalock.model.motor.arms import ARM
from thetalock.model.protocol import Protocol
from thetalock.session.fitting.fit import Fitted
from thetalock.session.live_feed import COLUMNS, News
from thetalock.session.live_visit import Visit
from thetalock_ui.console.live.gate_slider import GateRow, Lamp
from thetalock_ui.console.live.rose import Rose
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

_RECENT_S = 30
_MOST_LAMPS = 10
_OBJECTION_MS = 10_000
_STATE_TICKS = 8  # each state's lamp looks at one tick in so many


class RisingLimitRow(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.limits, self.lamp = label("after calibration"), Lamp()
        self.setToolTip(
            "The most expected error that a pulse may have, at the start of a trial's window and "
            "at its end. The slider above is the most that it ever allows."
        )
        self.lamp.setToolTip("○ while a trial waits for a surer phase, and otherwise ●.")
        self.setLayout(row(label("Rising limit"), None, self.limits, self.lamp))

    def show_limits(self, rising_limit: RisingLimit, ceiling_deg: float | None) -> None:
        first, last = (
            min(rising_limit.limit_deg(left_s), ceiling_deg or math.inf)
            for left_s in (rising_limit.longest_s, 0.0)
        )
        self.limits.setText(f"≤ {first:.0f}° → {last:.0f}°")


class StateLamps(QWidget):
    """One for each state that a condition waits for, whichever condition comes next."""

    def __init__(self, protocol: Protocol, tick_rate_hz: float) -> None:
        super().__init__()
        names: dict[State, list[str]] = {}
        for name, condition in protocol.conditions.items():
            if condition.state and not (protocol.arms and name == ARM):  # it has a name of its own
                names.setdefault(condition.state, []).append(name)
        unshown = list(names)[_MOST_LAMPS:]
        names = {state: users for state, users in names.items() if state not in unshown}
        self._gates = [AwaitedState(state, protocol.gates) for state in names]
        self._met: deque[list[bool]] = deque(maxlen=round(_RECENT_S * tick_rate_hz / _STATE_TICKS))
        self.lamps = [Lamp() for _ in names]
        grid, columns = QGridLayout(self), 1 + (len(names) > 2)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(0)
        for place, (state, users) in enumerate(names.items()):
            title = label(f"{users[0]} +{len(users) - 1}" if len(users) > 1 else users[0])
            title.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
            lifted = replaced_gates(state, protocol.gates)
            instead = f" These do not hold it: {lifted.words()}." if lifted else ""
            title.setToolTip(plain_tip(f"{', '.join(users)}: {state.words()}.{instead}"))
            grid.addLayout(row((title, 1), self.lamps[place], spacing=2), *divmod(place, columns))
        if unshown:
            more = label(f"No room for {len(unshown)} more.", "muted")
            grid.addWidget(more, grid.rowCount(), 0, 1, columns)

    def forget(self) -> None:
        self._met.clear()

    def add(self, news: News) -> None:
        for values in news.ticks[-news.first_tick % _STATE_TICKS :: _STATE_TICKS].tolist():
            if not math.isnan((tick := Tick(*values)).holds):
                self._met.append([not gate.unmet(tick, 0.0, 0.0) for gate in self._gates])

    def refresh(self, *, hidden: bool) -> None:
        if self._met:
            shares = np.mean(self._met, axis=0).tolist()
            for lamp, met, share in zip(self.lamps, self._met[-1], shares, strict=True):
                lamp.show_open(None if hidden else met, share)


class GatesPanel(Panel):
    def __init__(self, visit: Visit, tick_rate_hz: float) -> None:
        self._visit, self._tuning = visit, visit.tuning
        self.rows = {gate.key: GateRow(gate) for gate in GATES}
        protocol = visit.launch.disclosure.protocol
        self.rising = RisingLimitRow() if protocol.gates.patient else None
        has_states = any(condition.state for condition in protocol.conditions.values())
        self.states = StateLamps(protocol, tick_rate_hz) if has_states else None
        tip = "Worked out on the calibration data, with estimates that had not seen it."
        self.preview, self.rose = label(tip=tip, wrap=True), Rose(protocol.coloured)
        self.share = QSpinBox(
            minimum=10, maximum=100, singleStep=5, value=90, suffix=" % of trials"
        )
        if self.rising:
            self.share.setSingleStep(1)
            self.share.setValue(round(100 * protocol.gates.served_share))
        self.share.setToolTip("The share of trials that should get a stimulus.")
        self.aim = button(
            "Set gates for",
            "Makes the rising limit as choosy as this share allows."
            if self.rising
            else "Sets every gate that is on as strictly as this share allows.",
            self._aim,
        )
        tip = "Takes back the last change of a gate."
        self.undo = button("Undo", tip, self._tuning.undo_gates, "switch")
        tip = "Sets every gate as it was proposed."
        self.back = button("↺ All", tip, self._tuning.return_to_proposal, "switch")
        self.obstacle = label("", "warning", wrap=True)
        self.obstacle.hide()
        for words in (self.preview, self.obstacle):  # so that no gate moves as the words change
            words.setMinimumHeight(3 * words.fontMetrics().lineSpacing())
            words.setAlignment(Qt.AlignmentFlag.AlignTop)
        shares = label("open, last 30 s", "muted", self.rows["noise_uv"].lamp.toolTip())
        self.controls = holder(
            column(
                row(label("GATES", "heading"), self.undo, self.back, None, shares, spacing=4),
                *[(gate_row, 2) for gate_row in self.rows.values()],
                *filter(None, [self.rising]),
                self.preview,
                self.obstacle,
                row(self.aim, (self.share, 1)),
                spacing=5,
            )
        )
        self.hits = holder(column(label("PHASE HIT", "heading"), (self.rose, 1), spacing=5))
        super().__init__(
            column(
                (self.controls, 10),
                *([label("BRAIN STATES", "heading"), self.states] if self.states else []),
                (self.hits, 4),
                spacing=5,
                margin=8,
            )
        )
        self.setFixedWidth(286)
        self._objection = QTimer(self, singleShot=True, interval=_OBJECTION_MS)
        self._objection.timeout.connect(lambda: self._object(""))
        self.share.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self._recent = np.full((round(_RECENT_S * tick_rate_hz), len(COLUMNS)), np.nan)
        self._holds, self._shares = math.nan, dict.fromkeys(self.rows, math.nan)
        self._previewed: object = None
        self._seeded: Fitted | None = None
        for gate_row in self.rows.values():
            gate_row.changed.connect(self._change)
            gate_row.refused.connect(self._object)

    def make_room(self, *, with_idle_gates: bool, with_rose: bool = True) -> bool:
        """Hides gates that are all off, and an idle rose. Returns whether anything is left."""
        thresholds, responses = self._tuning.thresholds, self._visit.responses
        has_gates = bool(with_idle_gates or thresholds.gates or thresholds.rising_limit)
        has_hits = with_rose and bool(responses.phases.markers or responses.phases.aimed)
        self.controls.setVisible(has_gates)
        self.hits.setVisible(has_hits)
        return has_gates or has_hits or self.states is not None

    def add(self, news: News) -> None:
        rows = (news.first_tick + np.arange(len(news.ticks))) % len(self._recent)
        self._recent[rows] = news.ticks
        self._holds = float(news.ticks[-1, COLUMNS["holds"]])
        if self.states:
            self.states.add(news)

    def refresh(self) -> None:
        for gate in GATES:
            self.rows[gate.key].lamp.show_open(self._is_open(gate.hold), self._shares[gate.key])
        if self.rising:
            self.rising.lamp.show_open(self._is_open(Hold.RISING_LIMIT))
        if self.states:
            self.states.refresh(hidden=math.isnan(self._holds))
        self._show_thresholds()
        self.rose.show_hits(self._visit.responses.phases)

    def refresh_histograms(self) -> None:
        """All that sums the last 30 s up, and so changes slowly."""
        holds, shown = self._recent[:, COLUMNS["holds"]], self._visit.launch.disclosure.holds
        holds = holds[np.isfinite(holds)].astype(np.int64)
        for gate in GATES:
            self.rows[gate.key].show_values(self._recent[::4, COLUMNS[gate.key]])
            known = len(holds) and gate.hold in shown
            closed = np.count_nonzero(holds & int(gate.hold)) / len(holds) if known else math.nan
            self._shares[gate.key] = 1 - closed

    def _is_open(self, hold: Hold) -> bool | None:
        """None where that may not be shown."""
        if math.isnan(self._holds) or hold not in self._visit.launch.disclosure.holds:
            return None
        return not int(self._holds) & hold

    def _seed(self, fitted: Fitted) -> None:
        """A new fit changes what these two gates measure, so they start from its own values."""
        self._seeded = fitted
        if self.states:
            self.states.forget()
        for key in ("amplitude_uv", "expected_error_deg"):
            values = getattr(fitted.calibration.values, key)
            spread = np.linspace(0, len(values) - 1, len(self._recent)).astype(int)
            self._recent[:, COLUMNS[key]] = values[spread]
        self.refresh_histograms()

    def _change(self, key: str, threshold: float | None, goes_on: bool) -> None:
        try:
            self._tuning.set_gate(key, threshold, goes_on=goes_on)
        except InputError as error:
            self._object(str(error))
        else:
            self._object("")
            self.rows[key].show_threshold(threshold)

    def _aim(self) -> None:
        obstacle = self._tuning.aim_for_share(self.share.value() / 100)
        self._show_thresholds()
        self._object(obstacle)

    def _object(self, words: str) -> None:
        """They stand in the preview's place for a while, or until the gates next change."""
        if words:
            self._objection.start()
        self.obstacle.setText(words)
        self.obstacle.setVisible(bool(words))
        self.preview.setVisible(not words)

    def _show_thresholds(self) -> None:
        tuning = self._tuning
        if self._previewed == (tuning.thresholds, tuning.fitted):
            return
        self._previewed = (tuning.thresholds, tuning.fitted)
        if tuning.fitted and tuning.fitted is not self._seeded:
            self._seed(tuning.fitted)
        self._object("")
        self.undo.setEnabled(bool(tuning.earlier))
        self.back.setEnabled(tuning.thresholds != tuning.proposal)
        for key, gate_row in self.rows.items():
            gate_row.show_proposal(getattr(tuning.proposal, key))
            gate_row.show_threshold(getattr(tuning.thresholds, key))
        if self.rising and (rising_limit := tuning.thresholds.rising_limit):
            self.rising.show_limits(rising_limit, tuning.thresholds.expected_error_deg)
        preview = tuning.preview()
        for control in (self.aim, self.share):
            control.setEnabled(preview is not None)
        if preview is None and self._visit.launch.protocol.calibrates:
            text = "Calibration will show what the gates cost."
        elif preview is None:
            text = "This protocol has no calibration."
        elif preview.stimulated_share:
            text = (
                f"{preview.stimulated_share:.0%} of trials get a pulse, after "
                f"{preview.median_wait_s:.2f} s (median), with an SD of "
                f"{preview.error_sd_deg:.0f}°."
            )
        else:
            text = "No trial would get a pulse. Open the gates."
        self.preview.setText(text)
        set_look(self.preview, "warning" if preview and not preview.stimulated_share else "")
