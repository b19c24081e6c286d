"""A display that a cursor sweeps across, as on a monitor. Only the new strip is painted."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QLineF, QRect, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from thetalock.model.arrays import Floats
from thetalock_ui.console import theme

_GAP_SHARE = 0.02  # blank, ahead of the cursor
_BASELINE_S = 0.4


class Baseline:
    """Takes offset and drift out for display. A median, so that a pulse does not drag it along."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._level: Floats = np.array(np.nan)

    def remove(self, values: Floats) -> Floats:
        middle = np.sort(values, axis=0)[len(values) // 2]
        old = np.where(np.isfinite(self._level), self._level, middle)
        pull = min(1.0, len(values) / self._rate_hz / _BASELINE_S)
        with np.errstate(invalid="ignore"):
            change = np.where(np.isfinite(middle), middle - old, 0.0) * pull
            self._level = old + change
            ramp = np.arange(len(values))[:, None] / len(values)
            return np.asarray(values - old - ramp * change)


class Sweep(QWidget):
    """Holds `ticks` rows of `traces` values. A subclass says how to paint a stretch of them."""

    margin_px = 40

    def __init__(self, ticks: int, traces: int) -> None:
        super().__init__()
        self.values = np.full((ticks, traces), np.nan)
        self._gap = round(_GAP_SHARE * ticks)
        self.cursor_tick = 0
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)

    def add(self, first_tick: int, rows: Floats) -> None:
        length, stop = len(self.values), first_tick + len(rows)
        blank = np.arange(max(self.cursor_tick, stop - length), stop + self._gap)
        self.values[blank % length] = np.nan
        self.values[np.arange(first_tick, stop)[-length:] % length] = rows[-length:]
        self._repaint_ticks(min(self.cursor_tick, first_tick), stop + self._gap)
        self.cursor_tick = stop

    def _repaint_ticks(self, first_tick: int, stop_tick: int) -> None:
        length = len(self.values)
        start = first_tick % length
        end = start + min(stop_tick - first_tick, length)
        for low, high in ((start, min(end, length)), (0, end - length)):
            if high > low:
                left, right = int(self.x_px(low)) - 2, int(self.x_px(high)) + 3
                self.update(QRect(left, 0, right - left, self.height()))

    @property
    def row_width_px(self) -> float:
        return (self.width() - self.margin_px) / len(self.values)

    def x_px(self, row: float) -> float:
        return self.margin_px + row * self.row_width_px

    def paintEvent(self, event: QPaintEvent) -> None:
        colours, rows_per_px = theme.colours(), 1 / self.row_width_px
        with QPainter(self) as painter:
            for area in event.region():  # type: ignore[attr-defined]
                painter.setClipRect(area)
                painter.fillRect(area, QColor(colours.panel))
                if area.left() < self.margin_px:
                    self.paint_margin(painter, colours)
                painter.setClipRect(QRectF(area).intersected(QRectF(self.margin_px, 0, 1e5, 1e5)))
                low = max(0, int((area.left() - self.margin_px - 2) * rows_per_px) - 2)
                high = int((area.right() - self.margin_px + 3) * rows_per_px) + 3
                if (high := min(high, len(self.values))) > low:
                    self.paint_rows(painter, colours, low, high)
                x = self.x_px(self.cursor_tick % len(self.values)) + 1
                painter.setPen(QPen(theme.faded(colours.accent, 0.6), 0))
                painter.drawLine(QLineF(x, 0, x, self.height()))

    def paint_margin(self, painter: QPainter, colours: theme.Colours) -> None:
        raise NotImplementedError

    def paint_rows(self, painter: QPainter, colours: theme.Colours, low: int, high: int) -> None:
        raise NotImplementedError

    def draw_traces(
        self, painter: QPainter, rows: range, y_px: Floats, colour: QColor | str
    ) -> None:
        """`y_px` is rows × traces. One path and the thin pen are by far the quickest."""
        if not y_px.size:
            return
        known = np.isfinite(y_px.T)
        connect, x_px = np.zeros(known.shape, bool), np.empty(known.shape)
        connect[:, :-1] = known[:, :-1] & known[:, 1:]
        x_px[:] = self.margin_px + np.asarray(rows) * self.row_width_px
        y_px = np.where(known, y_px.T, 0.0).ravel()
        painter.setPen(QPen(QColor(colour), 0))
        painter.drawPath(pg.arrayToQPath(x_px.ravel(), y_px, connect.ravel(), finiteCheck=False))
