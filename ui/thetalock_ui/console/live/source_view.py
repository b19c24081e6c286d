"""The source signal, raw and in its band, with pulses, holds and the present phase."""

import math
from collections import deque
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPen, QPixmap

from thetalock.model.gates import CHANNEL_HOLDS, RHYTHM_HOLDS, Hold
from thetalock.session.live_feed import COLUMNS, News
from thetalock_ui.console import theme
from thetalock_ui.console.live.sweep import Baseline, Sweep, draw_lines
from thetalock_ui.console.widgets import Canvas, Panel, column, label, row, set_look, towards

_SECONDS = 8
_RAW, _BAND, _HELD, _MARK = range(4)
_PULSE, _MARKER = 1.0, 2.0
_SPANS_UV = np.outer(10.0 ** np.arange(-2, 5), [1, 1.5, 2, 3, 5, 7]).ravel()
_REMEMBERED, _MEDIANS_A_SPAN = 20, 4.5
# The source, and its band twice: two thin lines are much quicker than a thick one.
_DRAWN, _SHIFTS_PX = np.array([_RAW, _BAND, _BAND]), np.array([0.0, -0.4, 0.4])


class _Trace(Sweep):
    margin_px, pen_px = 44, 2.0

    def __init__(self, tick_rate_hz: float) -> None:
        super().__init__(round(_SECONDS * tick_rate_hz), 4)
        self.span_uv = 20.0
        self._levels_uv: deque[float] = deque(maxlen=_REMEMBERED)

    def fit_scale(self, ticks: int) -> None:
        """To the quieter stretches of the last while, so that blinks go off scale instead."""
        rows = np.arange(self.cursor_tick - ticks, self.cursor_tick) % len(self.values)
        raw = np.abs(self.values[rows, _RAW])
        if (known := raw[raw > 0]).size:
            self._levels_uv.append(float(np.median(known)))
            wanted = _MEDIANS_A_SPAN * float(np.quantile(self._levels_uv, 0.25))
            if not 0.6 < wanted / self.span_uv < 1.3:
                self.span_uv = float(_SPANS_UV[np.abs(np.log(_SPANS_UV / wanted)).argmin()])
                self.update()

    def paint_margin(self, painter: QPainter, colours: theme.Colours) -> None:
        painter.setPen(QColor(colours.muted))
        box, flag = QRectF(0, 0, self.margin_px - 5, self.height()), Qt.AlignmentFlag
        painter.drawText(box, flag.AlignRight | flag.AlignTop, f"{self.span_uv:g}")
        painter.drawText(box, flag.AlignRight | flag.AlignVCenter, "µV")
        painter.drawText(box, flag.AlignRight | flag.AlignBottom, f"−{self.span_uv:g}")

    def paint_rows(self, painter: QPainter, colours: theme.Colours, low: int, high: int) -> None:
        values, height = self.values[low:high], self.height_px
        start = low
        for is_held, run in groupby((values[:, _HELD] > 0).tolist()):
            left, right = round(self.x_px(start)), round(self.x_px(start := start + len([*run])))
            if is_held:
                painter.fillRect(left, 0, right - left, height, theme.faded(colours.muted, 0.16))
        y_px = height / 2 * (1 - (values.take(_DRAWN, axis=1) / self.span_uv).clip(-1, 1))
        lines = self.lines(range(low, high), y_px + _SHIFTS_PX)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        draw_lines(painter, lines[0], colours.trace, 0.6)
        draw_lines(painter, lines[1:], colours.accent)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
        for place in (values[:, _MARK] > 0).nonzero()[0].tolist():
            x, is_pulse = self.x_px(low + place), values[place, _MARK] == _PULSE
            style = Qt.PenStyle.SolidLine if is_pulse else Qt.PenStyle.DashLine
            painter.setPen(QPen(QColor(colours.caution if is_pulse else colours.good), 2, style))
            painter.drawLine(QLineF(x, 0, x, height))


class _TimeAxis(Canvas):
    def __init__(self, trace: _Trace) -> None:
        super().__init__()
        self._trace = trace
        self.setFixedHeight(16)

    def paint(self, painter: QPainter, colours: theme.Colours) -> None:
        painter.setPen(QColor(colours.muted))
        for second in range(_SECONDS):
            x = self._trace.x_px(second * len(self._trace.values) / _SECONDS)
            painter.drawLine(QLineF(x, 0, x, 5))
            painter.drawText(QPointF(x + 3, 13), f"{second} s")


class _Dial(Canvas):
    def __init__(self) -> None:
        super().__init__("The present phase: 0° is the peak, 90° falling, 180° the trough.")
        self.phase_deg = math.nan
        self.setFixedWidth(96)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)  # or the panel is painted too

    def paint(self, painter: QPainter, colours: theme.Colours) -> None:
        face = _face(self.width(), self.height(), self.devicePixelRatio(), colours)
        painter.drawPixmap(0, 0, face.picture)
        if math.isfinite(self.phase_deg):
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(face.hand)
            painter.drawLine(face.centre, face.centre + towards(self.phase_deg) * face.radius_px)


class _Face(NamedTuple):
    picture: QPixmap
    centre: QPointF
    radius_px: float
    hand: QPen


@lru_cache(maxsize=1)
def _face(width: int, height: int, pixel_ratio: float, colours: theme.Colours) -> _Face:
    """All of the dial that stands still."""
    flag, box = Qt.AlignmentFlag, QRectF(0, 0, width, height)
    radius_px = min(width, height - 30) / 2 - 2
    picture = QPixmap(math.ceil(width * pixel_ratio), math.ceil(height * pixel_ratio))
    picture.setDevicePixelRatio(pixel_ratio)
    picture.fill(QColor(colours.panel))
    with QPainter(picture) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QColor(colours.muted))
        painter.drawText(box, flag.AlignHCenter, "peak")
        painter.drawText(box, flag.AlignHCenter | flag.AlignBottom, "trough")
        painter.setPen(QPen(QColor(colours.line), 2))
        painter.drawEllipse(box.center(), radius_px, radius_px)
    hand = QPen(QColor(colours.accent), 3, c=Qt.PenCapStyle.RoundCap)
    return _Face(picture, box.center(), radius_px, hand)


class SourceView(Panel):
    def __init__(self, channels: tuple[str, ...], tick_rate_hz: float) -> None:
        self.trace, self._dial = _Trace(tick_rate_hz), _Dial()
        self.title, self.state = label("", "heading"), label(shrinks=True)
        self.trace.setToolTip(
            "Grey: the source. Blue: its band, as the estimator sees it. Shaded: pulses were held. "
            "Solid line: a stimulus. Dashed line: a marker."
        )
        self.state.setAlignment(Qt.AlignmentFlag.AlignRight)
        plot = column((self.trace, 1), _TimeAxis(self.trace), spacing=0)
        head, body = row(self.title, (self.state, 1)), row((plot, 1), self._dial)
        super().__init__(column(head, (body, 1), spacing=2, margin=6))
        self._channels, self._baseline = channels, Baseline(tick_rate_hz)
        self._scaled_at = 0
        self.heeds_rhythm = True  # otherwise its gates hold nothing in the present step

    def add(self, news: News) -> None:
        ticks, trace = news.ticks, self.trace
        phase_deg, holds = ticks[:, COLUMNS["phase_deg"]], ticks[:, COLUMNS["holds"]]
        amplitude_uv, rows = ticks[:, COLUMNS["amplitude_uv"]], np.zeros((len(ticks), 4))
        rows[:, _RAW] = self._baseline.remove(ticks[:, COLUMNS["source_uv"], None])[:, 0]
        rows[:, _BAND] = amplitude_uv * np.cos(np.radians(phase_deg))
        rows[:, _HELD] = np.fmax(holds, 0).astype(np.int64) & self._heeded  # NaN is no hold
        most_uv = np.where(holds > 0, 2 * trace.span_uv, 4 * trace.span_uv)
        rows[amplitude_uv > most_uv, _BAND] = np.nan  # an artifact's blot
        for mark in news.marks:
            place = max(0, int(mark.tick) - news.first_tick)
            rows[place, _MARK] = _MARKER if mark.is_marker else _PULSE
        trace.add(news.first_tick, rows)
        if news.first_tick > self._scaled_at + len(trace.values) // 4:
            self._scaled_at = news.first_tick
            trace.fit_scale(len(trace.values) // 4)
        self._dial.phase_deg = float(phase_deg[-1])
        self._dial.update()

    @property
    def _heeded(self) -> int:
        return -1 if self.heeds_rhythm else ~int(RHYTHM_HOLDS)

    def show_state(self, holds: float, faulty_channel: int) -> None:
        if math.isnan(holds):
            text, look = "Hidden after a stimulus", "muted"
        elif broken := Hold(int(holds) & self._heeded) & CHANNEL_HOLDS:
            text, look = f"Held: {broken.words()}", "warning"
            if faulty_channel >= 0:
                text += f" ({self._channels[faulty_channel]}: mend it, or mark it bad)"
        elif held := Hold(int(holds) & self._heeded):
            text, look = f"Held: {held.words()}", "muted"
        else:
            text, look = "Gates open" if self.heeds_rhythm else "Nothing waits for the rhythm", ""
        self.state.setText(text)
        set_look(self.state, look)
