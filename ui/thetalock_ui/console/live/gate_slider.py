"""One gate: its threshold to type, or to drag on a histogram of recent values, and a lamp."""

import math
import re

import numpy as np
from PySide6.QtCore import QLineF, QPoint, QPointF, QRectF, Qt, QTimer, Signal
from PySide6.QtGui import (
    QColor,
    QFocusEvent,
    QKeyEvent,
    QMouseEvent,
    QPainter,
    QPaintEvent,
    QPen,
    QWheelEvent,
)
from PySide6.QtWidgets import QAbstractSlider, QCheckBox, QLabel, QLineEdit, QWidget

from thetalock.model.arrays import Floats
from thetalock.model.gates import Gate
from thetalock.store.text import to_number
from thetalock_ui.console import theme
from thetalock_ui.console.widgets import FLEETING, button, column, row, set_font_px

_STEPS_A_DECADE, _BINS, _INSET_PX, _AXIS_PX = 100, 64, 6, 11
_GRIP_PX, _SLACK_PX = 9, 3  # around the handle, and before a press becomes a drag
_IDLE_MS, _FIELD_PX = 8000, 80
_THOUSAND_OR_ONE = re.compile(r"[1-9]\d{0,2},\d{3}")  # since a comma can be a decimal point


def _unit_suffix(gate: Gate) -> str:
    return gate.unit if gate.unit == "°" else f" {gate.unit}"


class _Slider(QAbstractSlider):
    """Its value is the logarithm of the threshold, in hundredths of a decade."""

    def __init__(self, gate: Gate) -> None:
        super().__init__()
        self._gate = gate
        self.counts: Floats = np.zeros(_BINS)
        self.active = False
        self.proposed: float | None = None  # in steps
        self._pressed_px = 0.0
        self._gripped: int | None = None  # the value at which the handle was taken
        self.setRange(*(round(_STEPS_A_DECADE * decade) for decade in gate.decades))
        self.setOrientation(Qt.Orientation.Horizontal)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setMinimumHeight(10)

    def include(self, steps: float) -> None:
        """A spatial filter can give the source any scale."""
        if not self.isSliderDown():
            low, high = math.floor(steps) - 10, math.ceil(steps) + 10
            self.setRange(min(self.minimum(), low), max(self.maximum(), high))

    def x_px(self, steps: float) -> float:
        share = (steps - self.minimum()) / (self.maximum() - self.minimum())
        return _INSET_PX + share * (self.width() - 2 * _INSET_PX)

    def paintEvent(self, event: QPaintEvent) -> None:
        has_axis = self.height() >= 2 * _AXIS_PX  # under banners and warnings, the room can lack
        colours, at = theme.colours(), self.x_px(self.value())
        height = self.height() - (_AXIS_PX if has_axis else 0)
        with QPainter(self) as painter:
            painter.fillRect(0, 0, self.width(), height, QColor(colours.window))
            if has_axis:
                self._draw_axis(painter, height)
            bin_px = (self.width() - 2 * _INSET_PX) / _BINS
            heights = np.sqrt(self.counts / max(self.counts.max(), 1)) * (height - 2)
            for index in np.flatnonzero(heights).tolist():
                left = _INSET_PX + index * bin_px
                passes = not self.active or (left + bin_px / 2 < at) == self._gate.closes_above
                colour, opacity = (colours.accent, 0.85) if passes else (colours.muted, 0.4)
                bar = QRectF(left, height - heights[index], bin_px, heights[index])
                painter.fillRect(bar, theme.faded(colour, opacity))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            if self.proposed is not None:
                x = self.x_px(self.proposed)
                painter.setPen(QPen(QColor(colours.text), 1, Qt.PenStyle.DotLine))
                painter.drawLine(QLineF(x, 0, x, height))
            if self.active:
                handle = QColor(colours.caution if self.hasFocus() else colours.text)
                painter.setPen(QPen(handle, 2))
                painter.drawLine(QLineF(at, 0, at, height))
                painter.setBrush(handle)
                painter.drawEllipse(QPointF(at, height / 2), 4, 4)

    def axis(self) -> dict[float, str]:
        """By place in pixels: each power of ten, and on a short axis its threefold too."""
        low, high = self.minimum() / _STEPS_A_DECADE, self.maximum() / _STEPS_A_DECADE
        factors = (1, 3) if high - low < 3.5 else (1,)
        values = [f * 10.0**n for n in range(math.floor(low), math.ceil(high)) for f in factors]
        shown = [value for value in values if low <= math.log10(value) <= high]
        marks = {self.x_px(_STEPS_A_DECADE * math.log10(v)): f"{v:g}" for v in shown}
        if marks:
            marks[max(marks)] += _unit_suffix(self._gate)
        return marks

    def _draw_axis(self, painter: QPainter, top: int) -> None:
        set_font_px(painter, _AXIS_PX - 2)
        painter.setPen(QColor(theme.colours().muted))
        for x, text in self.axis().items():
            width = painter.fontMetrics().horizontalAdvance(text)
            painter.drawLine(QLineF(x, top, x, top + 2))
            left = min(max(x - width / 2, 0), self.width() - width)
            painter.drawText(round(left), self.height() - 1, text)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        """Only a drag that begins on the handle moves the gate."""
        self._pressed_px = event.position().x()
        on_handle = abs(self._pressed_px - self.x_px(self.value())) <= _GRIP_PX
        takes = self.active and on_handle and event.button() == Qt.MouseButton.LeftButton
        self._gripped = self.value() if takes else None

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        moved_px = event.position().x() - self._pressed_px
        if self._gripped is not None and (self.isSliderDown() or abs(moved_px) > _SLACK_PX):
            self.setSliderDown(True)
            steps_per_px = (self.maximum() - self.minimum()) / (self.width() - 2 * _INSET_PX)
            self.setSliderPosition(round(self._gripped + moved_px * steps_per_px))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._gripped = None
        self.setSliderDown(False)
        self.clearFocus()  # the subject may answer with arrow keys

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()  # a gate should not move by accident


class _GateSwitch(QCheckBox):
    def hitButton(self, pos: QPoint) -> bool:
        return pos.x() <= self.height()  # its box, and not its words


class _ThresholdField(QLineEdit):
    """It takes keys only after a click or Enter, and not for long: they may be the subject's."""

    typed = Signal(str)

    def __init__(self) -> None:
        super().__init__(readOnly=True, alignment=Qt.AlignmentFlag.AlignRight)
        self.setFixedSize(_FIELD_PX, 20)
        self.setProperty(FLEETING, True)
        self.setStyleSheet("QLineEdit { padding: 0px; }")
        self.setToolTip("Click or press Enter, type a threshold, and press Enter to set it.")
        self._words = ""
        self._idle = QTimer(self, singleShot=True, interval=_IDLE_MS)
        self._idle.timeout.connect(self._leave)

    def show_words(self, words: str) -> None:
        self._words = words
        self.setFixedWidth(max(_FIELD_PX, self.fontMetrics().horizontalAdvance(words) + 10))
        if self.isReadOnly():
            self.setText(words)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._begin()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() not in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self._idle.start()
            super().keyPressEvent(event)
        elif self.isReadOnly():
            self._begin()
        else:
            text = self.text()
            self._leave()
            if text != self._words:
                self.typed.emit(text)

    def focusOutEvent(self, event: QFocusEvent) -> None:
        super().focusOutEvent(event)
        self._drop_typing()

    def _begin(self) -> None:
        self.setReadOnly(False)
        self.selectAll()
        self._idle.start()

    def _leave(self) -> None:
        self._drop_typing()
        self.clearFocus()

    def _drop_typing(self) -> None:
        self._idle.stop()
        self.setReadOnly(True)
        self.setText(self._words)


class Lamp(QLabel):
    def __init__(self) -> None:
        super().__init__()
        self.setFixedWidth(52)
        self._colour = ""
        self.setToolTip(
            "● open now, ○ closed now; and the share of the last 30 s that it was open."
        )

    def show_open(self, is_open: bool | None, open_share: float = math.nan) -> None:
        share = f"{open_share:.0%}" if math.isfinite(open_share) else ""
        self.setText(f"{'–' if is_open is None else '●' if is_open else '○'} {share}")
        if (colour := theme.colours().good if is_open else theme.colours().muted) != self._colour:
            self._colour, palette = colour, self.palette()
            palette.setColor(self.foregroundRole(), colour)
            self.setPalette(palette)


class GateRow(QWidget):
    changed = Signal(str, object, bool)  # the key, a threshold or None, and whether a drag goes on
    refused = Signal(str)

    def __init__(self, gate: Gate) -> None:
        super().__init__()
        self.gate, self.slider, self.switch = gate, _Slider(gate), _GateSwitch(gate.label)
        self.value, self.lamp = _ThresholdField(), Lamp()
        self.back = button("↺", "", lambda: self._set(self._proposed))
        self.back.setStyleSheet("QPushButton { padding: 0px; }")
        self.back.setFixedSize(20, 20)
        self._threshold: float | None = None
        self._proposed: float | None = None
        self._has_dragged = False
        self.switch.setToolTip("Switches this gate on or off.")
        self.switch.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.slider.setToolTip(
            f"{gate.tip} In {gate.unit}, on a logarithmic scale. Drag the handle to move it. "
            "The dotted line is the proposal."
        )
        self.slider.setValue((self.slider.minimum() + self.slider.maximum()) // 2)
        self.slider.actionTriggered.connect(lambda _: self._moved())
        self.slider.sliderReleased.connect(self._end_drag)
        self.switch.clicked.connect(lambda on: self._switch(on=on))
        self.value.typed.connect(self._read)
        head = row(self.switch, None, self.value, self.back, self.lamp, spacing=2)
        self.setLayout(column(head, (self.slider, 1), spacing=1))
        self.show_proposal(None)

    def show_proposal(self, proposed: float | None) -> None:
        self._proposed = proposed
        self.slider.proposed = _STEPS_A_DECADE * math.log10(proposed) if proposed else None
        self.back.setToolTip(f"Goes back to the proposal: {self._words(proposed)}.")
        self.slider.update()

    def show_threshold(self, threshold: float | None) -> None:
        active = threshold is not None
        if active != self.slider.active:
            self.slider.active = active
            self.setEnabled(True)
            self.slider.update()
        self.switch.setChecked(active)
        self.value.show_words(self._words(threshold))
        self.back.setEnabled(threshold != self._proposed)
        if threshold is None:
            return
        self._threshold = threshold
        steps = _STEPS_A_DECADE * math.log10(max(threshold, 1e-9))
        if not self.slider.minimum() <= round(steps) <= self.slider.maximum():
            self.slider.include(steps)
        self.slider.setValue(round(steps))

    def show_values(self, values: Floats) -> None:
        slider, steps = self.slider, _STEPS_A_DECADE * np.log10(values[values > 0])
        self.setEnabled(slider.active or bool(len(steps)))  # off, and with nothing to measure
        if len(steps):
            middle = float(np.partition(steps, len(steps) // 2)[len(steps) // 2])
            if not slider.minimum() <= middle <= slider.maximum():
                slider.include(middle)
        bins = (steps - slider.minimum()) * (_BINS / (slider.maximum() - slider.minimum()))
        slider.counts = np.bincount(bins.clip(0, _BINS - 1).astype(int), None, _BINS).astype(float)
        slider.update()

    def _words(self, threshold: float | None) -> str:
        if threshold is None:
            return "off"
        rounded = np.format_float_positional(threshold, 4, fractional=False, trim="-")
        return f"{'≤' if self.gate.closes_above else '≥'} {rounded}{_unit_suffix(self.gate)}"

    def _read(self, text: str) -> None:
        number = text.strip().removesuffix(self.gate.unit).lstrip("≤≥").strip()
        most = 10 ** self.gate.decades[1]
        if _THOUSAND_OR_ONE.fullmatch(number) and int(number.replace(",", "")) <= most:
            either = f"{number.replace(',', '')} or {to_number(number):g}"
            self.refused.emit(f"{number} can mean {either}. Type one of those.")
            return
        try:
            self._set(None if number.lower() == "off" else to_number(number))
        except ValueError:
            self.refused.emit(f"{self.gate.label} takes a number in {self.gate.unit}, or “off”.")

    def _switch(self, *, on: bool) -> None:
        self._set((self._threshold or self._slid_to()) if on else None)

    def _set(self, threshold: float | None) -> None:
        self.changed.emit(self.gate.key, threshold, False)

    def _slid_to(self) -> float:
        return float(f"{10 ** (self.slider.sliderPosition() / _STEPS_A_DECADE):.3g}")

    def _moved(self) -> None:
        goes_on, self._has_dragged = self._has_dragged, self.slider.isSliderDown()
        self.changed.emit(self.gate.key, min(self._slid_to(), self.gate.highest), goes_on)

    def _end_drag(self) -> None:
        self._has_dragged = False
