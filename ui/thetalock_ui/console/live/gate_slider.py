"""One gate: a slider on the histogram of its recent values, a lamp, and its open share."""

import math

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QWheelEvent
from PySide6.QtWidgets import QAbstractSlider, QCheckBox, QLabel, QWidget

from thetalock.model.arrays import Floats
from thetalock.model.gates import Gate
from thetalock_ui.console import theme
from thetalock_ui.console.widgets import column, label, row, set_font_px

_STEPS_A_DECADE, _BINS, _INSET_PX, _AXIS_PX = 100, 64, 6, 11


def _unit_suffix(gate: Gate) -> str:
    return gate.unit if gate.unit == "°" else f" {gate.unit}"


class _Slider(QAbstractSlider):
    """Its value is the logarithm of the threshold, in hundredths of a decade."""

    def __init__(self, gate: Gate) -> None:
        super().__init__()
        self._gate = gate
        self.counts: Floats = np.zeros(_BINS)
        self.active = False
        self.setRange(*(round(_STEPS_A_DECADE * decade) for decade in gate.decades))
        self.setOrientation(Qt.Orientation.Horizontal)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setMinimumHeight(14 + _AXIS_PX)

    def include(self, steps: float) -> None:
        """A spatial filter can give the source any scale."""
        if not self.isSliderDown():
            low, high = math.floor(steps) - 10, math.ceil(steps) + 10
            self.setRange(min(self.minimum(), low), max(self.maximum(), high))

    def x_px(self, steps: float) -> float:
        share = (steps - self.minimum()) / (self.maximum() - self.minimum())
        return _INSET_PX + share * (self.width() - 2 * _INSET_PX)

    def paintEvent(self, event: QPaintEvent) -> None:
        colours, height, at = theme.colours(), self.height() - _AXIS_PX, self.x_px(self.value())
        with QPainter(self) as painter:
            painter.fillRect(0, 0, self.width(), height, QColor(colours.window))
            self._draw_axis(painter, height)
            bin_px = (self.width() - 2 * _INSET_PX) / _BINS
            heights = np.sqrt(self.counts / max(self.counts.max(), 1)) * (height - 2)
            for index in np.flatnonzero(heights).tolist():
                left = _INSET_PX + index * bin_px
                passes = not self.active or (left + bin_px / 2 < at) == self._gate.closes_above
                colour, opacity = (colours.accent, 0.85) if passes else (colours.muted, 0.4)
                bar = QRectF(left, height - heights[index], bin_px, heights[index])
                painter.fillRect(bar, theme.faded(colour, opacity))
            if self.active:
                painter.setRenderHint(QPainter.RenderHint.Antialiasing)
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
        self.setSliderDown(True)
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        share = (event.position().x() - _INSET_PX) / (self.width() - 2 * _INSET_PX)
        self.setSliderPosition(round(self.minimum() + share * (self.maximum() - self.minimum())))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self.setSliderDown(False)
        self.clearFocus()  # the subject may answer with arrow keys

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()  # a gate should not move by accident


class Lamp(QLabel):
    def __init__(self) -> None:
        super().__init__()
        self.setFixedWidth(52)
        self.setToolTip(
            "● open now, ○ closed now; and the share of the last 30 s that it was open."
        )

    def show_open(self, is_open: bool | None, open_share: float = math.nan) -> None:
        share = f"{open_share:.0%}" if math.isfinite(open_share) else ""
        self.setText(f"{'–' if is_open is None else '●' if is_open else '○'} {share}")
        palette, colours = self.palette(), theme.colours()
        palette.setColor(self.foregroundRole(), colours.good if is_open else colours.muted)
        self.setPalette(palette)


class GateRow(QWidget):
    changed = Signal(str, object)  # the key, and a threshold or None

    def __init__(self, gate: Gate) -> None:
        super().__init__()
        self.gate, self.slider, self.switch = gate, _Slider(gate), QCheckBox(gate.label)
        self._value, self.lamp = label(), Lamp()
        self.switch.setToolTip("Switches this gate on or off.")
        self.switch.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.slider.setToolTip(f"{gate.tip} In {gate.unit}, on a logarithmic scale.")
        self.slider.setValue((self.slider.minimum() + self.slider.maximum()) // 2)
        self.slider.actionTriggered.connect(lambda _: self._moved())
        self.switch.clicked.connect(
            lambda on: self._moved() if on else self.changed.emit(gate.key, None)
        )
        head = row(self.switch, None, self._value, self.lamp)
        self.setLayout(column(head, (self.slider, 1), spacing=1))

    def show_threshold(self, threshold: float | None) -> None:
        active = threshold is not None
        if active != self.slider.active:
            self.slider.active = active
            self.slider.update()
        self.switch.setChecked(active)
        if threshold is None:
            self._value.setText("off")
            return
        steps = _STEPS_A_DECADE * math.log10(max(threshold, 1e-9))
        if not self.slider.minimum() <= round(steps) <= self.slider.maximum():
            self.slider.include(steps)
        self.slider.setValue(round(steps))
        sign, rounded = "≤" if self.gate.closes_above else "≥", float(f"{threshold:.3g}")
        self._value.setText(f"{sign} {rounded:g}{_unit_suffix(self.gate)}")

    def show_values(self, values: Floats) -> None:
        slider, steps = self.slider, _STEPS_A_DECADE * np.log10(values[values > 0])
        self.setEnabled(slider.active or bool(len(steps)))  # off, and with nothing to measure
        if len(steps):
            middle = float(np.median(steps))
            if not slider.minimum() <= middle <= slider.maximum():
                slider.include(middle)
        span = (slider.minimum(), slider.maximum())
        slider.counts = np.histogram(np.clip(steps, *span), _BINS, span)[0].astype(np.float64)
        slider.update()

    def _moved(self) -> None:
        threshold = 10 ** (self.slider.sliderPosition() / _STEPS_A_DECADE)
        self.changed.emit(self.gate.key, float(f"{threshold:.3g}"))
