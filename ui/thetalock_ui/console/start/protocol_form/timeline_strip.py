"""The stages as bars on an axis of time."""

import itertools
from dataclasses import dataclass

from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from thetalock.plan.summary import StageExtent
from thetalock_ui.console import theme

_TOP_PX, _BAR_PX, _SIDE_PX = 20, 30, 6
_CENTRED = Qt.AlignmentFlag.AlignCenter


@dataclass(frozen=True)
class Bar:
    place: int
    span: StageExtent
    when: str


class TimelineStrip(QWidget):
    clicked = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.bars: list[Bar] = []
        self._selected = -1
        self.setFixedHeight(76)
        self.setToolTip(
            "The visit in time. Filled stages give pulses, and a gap is a wait for a timed "
            "measurement. Click a stage to change it."
        )

    def show_bars(self, bars: list[Bar], selected: int) -> None:
        self.bars, self._selected = bars, selected
        self.update()

    def box(self, bar: Bar) -> QRectF:
        left, right = self._x(bar.span.start_s), self._x(bar.span.start_s + bar.span.seconds)
        return QRectF(left, _TOP_PX, max(right - left - 1, 2), _BAR_PX)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        x = event.position().x()
        away = {b.place: max(self.box(b).left() - x, x - self.box(b).right()) for b in self.bars}
        if away:
            self.clicked.emit(min(away, key=away.__getitem__))

    def paintEvent(self, _event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self._draw_axis(painter)
            for bar in sorted(self.bars, key=lambda bar: bar.place == self._selected):
                self._draw_bar(painter, bar)
            painter.setPen(QColor(theme.colours().muted))
            free_x, timed = 0.0, [bar for bar in self.bars if bar.when]
            for when, group in itertools.groupby(timed, lambda bar: bar.when):
                boxes = [self.box(bar) for bar in group]
                left, right = boxes[0].left(), boxes[-1].right()
                width = painter.fontMetrics().horizontalAdvance(when)
                x = min(max((left + right - width) / 2, free_x), self.width() - width)
                painter.drawLine(QPointF(left, _TOP_PX - 4), QPointF(right, _TOP_PX - 4))
                painter.drawText(QPointF(x, _TOP_PX - 8), when)
                free_x = x + width + 8

    @property
    def _end_s(self) -> float:
        return max([60.0, *(bar.span.start_s + bar.span.seconds for bar in self.bars)])

    def _x(self, time_s: float) -> float:
        return _SIDE_PX + (self.width() - 2 * _SIDE_PX) * time_s / self._end_s

    def _draw_bar(self, painter: QPainter, bar: Bar) -> None:
        colours, box, selected = theme.colours(), self.box(bar), bar.place == self._selected
        fires = bar.span.tms_pulses or bar.span.electrical_pulses
        fill = colours.caution if bar.when == "intervention" else colours.accent
        painter.setBrush(QColor(fill if fires else colours.control))
        painter.setPen(QPen(QColor(colours.text if selected else colours.line), 1 + selected))
        painter.drawRoundedRect(box, 2, 2)
        painter.setPen(QColor(colours.on_accent if fires else colours.text))
        if painter.fontMetrics().horizontalAdvance(number := str(bar.place + 1)) < box.width():
            painter.drawText(box, _CENTRED, number)

    def _draw_axis(self, painter: QPainter) -> None:
        colours, y, minutes = theme.colours(), _TOP_PX + _BAR_PX + 4, self._end_s / 60
        steps = (step * 10**power for power in itertools.count() for step in (1, 2, 5))
        step = next(step for step in steps if minutes / step <= 8)
        painter.setPen(QColor(colours.line))
        painter.drawLine(_SIDE_PX, y, self.width() - _SIDE_PX, y)
        painter.setPen(QColor(colours.muted))
        for minute in range(0, int(minutes) + 1, step):
            x, text = self._x(60 * minute), str(minute) if minute else "0 min"
            width = painter.fontMetrics().horizontalAdvance(text)
            painter.drawLine(QPointF(x, y), QPointF(x, y + 3))
            painter.drawText(
                QPointF(min(max(x - width / 2, 0), self.width() - width), y + 16), text
            )
