"""One muscle's last MEPs. The items stay and are moved, which is far quicker than new ones."""

import math
from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt

from thetalock.model.arrays import Floats
from thetalock.session.mep_watch import MeasuredMep
from thetalock_ui.console import theme
from thetalock_ui.console.motor.shown import size_words
from thetalock_ui.console.plot import Plot

EARLIER = 4
_BEFORE_MS, _AFTER_MS, _EMPTY_UNTIL_MS = 30.0, 30.0, 90.0
_NO_SWEEP = np.zeros(0), np.zeros(0)


class CriterionLines:
    """Two lines as far apart as a response is from peak to peak, and a bar that spans them."""

    def __init__(self, plot: Plot, size_uv: float) -> None:
        self._size_uv, self._colour, self._bar = size_uv, "", pg.PlotCurveItem()
        self._words = pg.TextItem(f"{size_words(size_uv)} peak to peak", anchor=(0.98, 1))
        plot.addItem(self._bar)
        plot.addItem(self._words, ignoreBounds=True)
        self.lines = [plot.addLine(y=0) for _ in range(2)]

    def move(self, middle_uv: float, at_ms: float) -> None:
        if (colour := theme.colours().caution) != self._colour:
            self._colour = colour
            self._bar.setPen(colour, width=4)
            self._words.setColor(colour)
            for line in self.lines:
                line.setPen(colour, style=Qt.PenStyle.DashLine)
        levels_uv = [middle_uv - self._size_uv / 2, middle_uv + self._size_uv / 2]
        self._bar.setData([at_ms] * 2, levels_uv)
        self._words.setPos(at_ms, levels_uv[1])
        for line, level_uv in zip(self.lines, levels_uv, strict=True):
            line.setValue(level_uv)


class MepPlot(Plot):
    def __init__(self, x_label: str, y_label: str, criterion_uv: float) -> None:
        super().__init__(x_label, y_label)
        self.measured_in = pg.LinearRegionItem(movable=False)
        self._earlier = [pg.PlotCurveItem(connect="finite") for _ in range(EARLIER)]
        self.newest = pg.PlotCurveItem(connect="finite")
        self._latency, self._silence = pg.InfiniteLine(), pg.InfiniteLine()
        for item in (self.measured_in, *self._earlier, self.newest, self._latency, self._silence):
            self.addItem(item)
        self.plotItem.hide()
        self._criterion = CriterionLines(self, criterion_uv) if criterion_uv > 0 else None

    def show_meps(
        self, own: Sequence[MeasuredMep], colour: str, reach_uv: float, *, with_silence: bool
    ) -> None:
        """`colour` is that of the last one."""
        colours, last = theme.colours(), own[-1] if own else None
        mep = last.mep if last else None
        sweeps = [_sweep(each, with_silence) for each in own]
        *earlier, newest = [_NO_SWEEP] * (EARLIER + 1 - len(own)) + sweeps
        faded = theme.faded(colours.trace, 0.3 if with_silence else 0.6)
        for curve, sweep in zip(self._earlier, earlier, strict=True):
            curve.setData(*sweep, pen=faded, connect="finite")
        span_ms = -_BEFORE_MS, _EMPTY_UNTIL_MS
        self.measured_in.setVisible(bool(last))
        if last:
            self.measured_in.setRegion(last.window_ms)
            self.measured_in.setBrush(theme.faded(colours.muted, 0.12))
            for edge in self.measured_in.lines:
                edge.setPen(colours.panel)
            colour = colours.muted if last.rejection else colour
            self.newest.setPen(colour, width=2 if with_silence else 3)
            from_ms = -_BEFORE_MS - 1e3 * last.request.stimulus.test.at_s
            span_ms = from_ms, last.window_ms[1] + _AFTER_MS
        if with_silence:
            span_ms = newest[0][0], newest[0][-1]
        dots = pg.mkPen(colours.muted, style=Qt.PenStyle.DotLine)
        _place(self._latency, mep.latency_ms if mep else math.nan, dots)
        solid = pg.mkPen(colours.good, width=2)
        _place(self._silence, mep.silent_ms if mep and with_silence else math.nan, solid)
        if self._criterion:
            self._criterion.move(_middle_uv(last) if last else 0.0, span_ms[1] - 2)
        self.setXRange(*span_ms, padding=0)
        self.setYRange(-reach_uv, reach_uv, padding=0.06)
        shown = extremes(*newest, span_ms, self.width() * self.devicePixelRatioF())
        self.newest.setData(*shown, connect="finite")  # a wide pen costs by the sample
        self.plotItem.show()
        self.plotItem.layout.activate()
        self.scene().prepareForPaint()  # or the next painting would, and call for another


def extremes(
    times: Floats, values: Floats, span: Sequence[float], width_px: float
) -> tuple[Floats, Floats]:
    """Of the samples in the span, the lowest and the highest at each pixel. A gap stays one."""
    start, stop = np.searchsorted(times, span)
    inside = np.arange(max(start - 1, 0), min(stop + 1, len(times)))
    if (a_pixel := int(len(inside) / max(width_px, 1))) > 2:
        pixels = np.pad(inside, (0, -len(inside) % a_pixel), "edge").reshape(-1, a_pixel)
        chosen = (pixels[:, 0] + pick(values[pixels], axis=1) for pick in (np.argmin, np.argmax))
        inside = np.unique(np.concatenate([inside[[0, -1]], *chosen]))
    return times[inside], values[inside]


def response_uv(measured: MeasuredMep) -> Floats:
    if not (mep := measured.mep):
        return np.zeros(0)
    inside = (mep.time_ms >= measured.window_ms[0]) & (mep.time_ms <= measured.window_ms[1])
    return np.asarray(mep.emg_uv[inside & np.isfinite(mep.emg_uv)])


def _middle_uv(measured: MeasuredMep) -> float:
    own_uv = response_uv(measured)
    return float(own_uv.max() + own_uv.min()) / 2 if own_uv.size else 0.0


def _sweep(measured: MeasuredMep, with_silence: bool) -> tuple[Floats, Floats]:
    if not (mep := measured.mep):
        return _NO_SWEEP
    shown = (with_silence and mep.sweep) or mep
    return shown.time_ms, shown.emg_uv


def _place(line: pg.InfiniteLine, at_ms: float, pen: object) -> None:
    line.setVisible(math.isfinite(at_ms))
    if math.isfinite(at_ms):
        line.setValue(at_ms)
        line.setPen(pen)
