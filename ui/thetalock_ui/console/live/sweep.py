"""A display that a cursor sweeps across, as on a monitor. Only the new strip is painted."""

from functools import cache, lru_cache

import numpy as np
from PySide6.QtCore import QLineF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen, QRegion, QResizeEvent
from PySide6.QtWidgets import QWidget
from shiboken6 import wrapInstance

from thetalock.model.arrays import Floats
from thetalock_ui.console import theme

_GAP_SHARE = 0.02  # blank, ahead of the cursor
_BASELINE_S = 0.4
_APART_PX = 8


class Baseline:
    """Takes offset and drift out for display. A median, so that a pulse does not drag it along."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._level: Floats = np.array(np.nan)

    @np.errstate(invalid="ignore")
    def remove(self, values: Floats) -> Floats:
        middle, old = np.sort(values, axis=0)[len(values) // 2], self._level
        pull = min(1.0, len(values) / self._rate_hz / _BASELINE_S)
        change = (middle - old) * pull
        if not (known := np.isfinite(change)).all():
            old, change = np.where(np.isfinite(old), old, middle), np.where(known, change, 0.0)
        self._level = old + change
        return np.asarray(values - old - _ramp(len(values)) * change)


@lru_cache(maxsize=8)
def _ramp(rows: int) -> Floats:
    return np.arange(rows)[:, None] / rows


class Sweep(QWidget):
    """Holds `ticks` rows of `traces` values. A subclass says how to paint a stretch of them.

    Its `lanes` stand side by side and show the same stretch, so that one call paints them all.
    """

    margin_px = 40
    pen_px = 0.7  # how far beside its place a row may leave a mark

    def __init__(self, ticks: int, traces: int, lanes: int = 1) -> None:
        super().__init__()
        self.values = np.full((ticks, traces), np.nan)
        self._gap, self._lanes = round(_GAP_SHARE * ticks), lanes
        self.cursor_tick = 0
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self._measure()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._measure()

    def _measure(self) -> None:
        self.lane_px = max(self.width() // self._lanes, self.margin_px + 1)
        self.lefts_px = range(0, self._lanes * self.lane_px, self.lane_px)
        self.row_width_px = (self.lane_px - self.margin_px) / len(self.values)
        self.height_px = self.height()

    def add(self, first_tick: int, rows: Floats) -> None:
        stop = first_tick + len(rows)
        for low, high in self._stretches(min(self.cursor_tick, first_tick), stop + self._gap):
            left, right = int(self.x_px(low - 1) - self.pen_px), int(self.x_px(high)) + 2
            for lane_px in self.lefts_px:
                self.update(lane_px + left, 0, min(right, self.lane_px) - left, self.height_px)
        for low, high in self._stretches(self.cursor_tick, stop + self._gap):
            self.values[low:high] = np.nan
        rows = rows[-len(self.values) :]
        for low, high in self._stretches(stop - len(rows), stop):
            self.values[low:high], rows = rows[: high - low], rows[high - low :]
        self.cursor_tick = stop

    def _stretches(self, first_tick: int, stop_tick: int) -> list[tuple[int, int]]:
        """The rows that hold these ticks: two stretches where they pass the right edge."""
        length = len(self.values)
        start = first_tick % length
        end = start + min(max(stop_tick - first_tick, 0), length)
        return [(start, end)] if end <= length else [(start, length), (0, end - length)]

    def x_px(self, row: float) -> float:
        """From a lane's left edge."""
        return self.margin_px + row * self.row_width_px

    def paintEvent(self, event: QPaintEvent) -> None:
        colours, rows_per_px = theme.colours(), 1 / self.row_width_px
        with QPainter(self) as painter:  # which Qt has clipped to the event's region
            painter.fillRect(event.rect(), QColor(colours.panel))
            for left, right in self._strips_px(event.region()):
                if left < self.margin_px:
                    self.paint_margin(painter, colours)
                low = max(0, int((left - self.margin_px - self.pen_px) * rows_per_px) - 1)
                high = int((right - self.margin_px + self.pen_px) * rows_per_px) + 3
                if (high := min(high, len(self.values))) > low:
                    self.paint_rows(painter, colours, low, high)
            x = min(self.x_px(self.cursor_tick % len(self.values)) + 1, self.lane_px - 1)
            painter.setPen(_thin_pen(colours.accent, 0.6))
            for lane_px in self.lefts_px:
                painter.drawLine(QLineF(lane_px + x, 0, lane_px + x, self.height_px))

    def _strips_px(self, region: QRegion) -> list[tuple[int, int]]:
        """What any lane has of the region. Near strips are joined, so none is painted twice."""
        strips: list[tuple[int, int]] = []
        areas = {(area.x() % self.lane_px, area.width()) for area in region}  # type: ignore[attr-defined]
        for left, width in sorted(areas):
            if left + width > self.lane_px:
                return [(0, self.lane_px)]
            if strips and left < strips[-1][1] + _APART_PX + 6 * self.row_width_px:
                strips[-1] = strips[-1][0], max(strips[-1][1], left + width)
            else:
                strips.append((left, left + width))
        return strips

    def paint_margin(self, painter: QPainter, colours: theme.Colours) -> None:
        raise NotImplementedError

    def paint_rows(self, painter: QPainter, colours: theme.Colours, low: int, high: int) -> None:
        raise NotImplementedError

    def lines(self, rows: range, y_px: Floats, lefts_px: Floats | float = 0.0) -> Floats:
        """From rows × traces to traces × lines × (x, y, x, y). Each trace has its lane's left."""
        along_px = np.arange(rows.start, rows.stop, rows.step) * self.row_width_px
        x_px = lefts_px + self.margin_px + along_px
        lines = np.empty((y_px.shape[1], len(rows) - 1, 4))
        lines[..., 0], lines[..., 1] = x_px[..., :-1], y_px[:-1].T
        lines[..., 2], lines[..., 3] = x_px[..., 1:], y_px[1:].T
        return lines


def draw_lines(painter: QPainter, lines: Floats, colour: str, opacity: float = 1.0) -> None:
    """Those without a NaN. Qt reads them in place, since a QLineF is four doubles."""
    lines = lines.reshape(-1, 4)
    known = lines.compress(np.isfinite(lines[:, 1] + lines[:, 3]), axis=0)
    if len(known):
        painter.setPen(_thin_pen(colour, opacity))
        first = wrapInstance(known.ctypes.data, QLineF)
        painter.drawLines(first, len(known))  # type: ignore[call-overload]


@cache
def _thin_pen(colour: str, opacity: float) -> QPen:
    """By far the quickest. Without caps, lines that meet look like one."""
    return QPen(theme.faded(colour, opacity), 0, c=Qt.PenCapStyle.FlatCap)
