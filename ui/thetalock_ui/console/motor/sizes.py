"""One muscle's MEP sizes by condition: over time, or against intensity with the fitted curves."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel, QWidget

from thetalock.dsp.sigmoid import Sigmoid
from thetalock.session.live_visit import Visit
from thetalock.session.mep_watch import MeasuredMep
from thetalock.session.steps.motor.series import curve_through
from thetalock_ui.console import theme
from thetalock_ui.console.motor.shown import (
    condition_colour,
    condition_words,
    counting_meps,
    is_clipped,
    mean_uv,
    mean_words,
    size_words,
)
from thetalock_ui.console.plot import Plot
from thetalock_ui.console.widgets import column, swatch

_SYMBOLS = {"o": "●", "s": "■", "t1": "▲", "d": "◆", "t": "▼", "star": "★", "t2": "▶"}
_TICKS_UV = (10, 30, 100, 300, 1000, 3000, 10_000, 30_000)
_LEAST_UV = 1.0
_MOST_IN_KEY, _MOST_LINES = 12, 5


class SizesPlot(QWidget):
    """The course is on a scale of ratios, since the scatter of MEPs is multiplicative."""

    def __init__(self, visit: Visit) -> None:
        super().__init__()
        self._visit, self._conditions = visit, list(visit.launch.protocol.conditions)
        self.plot = Plot("", "MEP (mV)")
        self._in_ratios = True
        self.key = QLabel(wordWrap=True, textFormat=Qt.TextFormat.RichText)
        self.key.setProperty("look", "details")
        self.points: dict[str, pg.ScatterPlotItem] = {}  # by condition; the rejected under ""
        self.curves: dict[str, pg.PlotCurveItem] = {}
        self.setLayout(column((self.plot, 1), self.key, spacing=2))
        self.setToolTip("Figures and lines are means of one step's MEPs that count.")

    def show_course(self, measured: Sequence[MeasuredMep], intervention_s: list[float]) -> None:
        first_s = min([each.time_s for each in measured[:1]] + intervention_s[:1], default=0.0)

        def minutes(each: MeasuredMep) -> float:
            return (each.time_s - first_s) / 60

        self._in_ratios = True
        self._scatter(measured, minutes, "Time since the first (min)")
        for _, group in itertools.groupby(measured, lambda each: each.step):
            of_step = list(group)
            span = [minutes(of_step[0]), minutes(of_step[-1])]
            for name, own in counting_meps(of_step).items():
                self._line(name, span, [max(mean_uv(own), _LEAST_UV)] * 2)
        given = [(time_s - first_s) / 60 for time_s in intervention_s[:1] + intervention_s[-1:]]
        self.plot.setXRange(0, max([0.3, *given, *map(minutes, measured[-1:])]))
        latest = [each for each in measured if each.step == measured[-1].step]
        self._show_key(
            latest, lambda _, own: f"mean&nbsp;{mean_words(own)} (n&nbsp;=&nbsp;{len(own)})"
        )
        if given:
            colour = theme.colours().caution
            self.plot.shade(given, colour, 0.2)
            self.key.setText(f"{self.key.text()} &nbsp; {swatch('▒', colour, 'intervention')}")

    def show_curves(
        self, measured: Sequence[MeasuredMep], curves: Mapping[str, Sigmoid | None]
    ) -> None:
        self._in_ratios = False
        self._scatter(measured, _percent, "Intensity (% of output)")
        percents = list(map(_percent, measured)) or [50.0]
        fine = np.linspace(min(percents), max(percents), 80)
        for name, curve in curves.items():
            if curve:
                sound = fine[curve(fine) < curve.clipped_uv]
                self._line(name, list(sound), list(curve(sound)))
        self.plot.setXRange(fine[0] - 2, fine[-1] + 2)
        self._show_key(measured, lambda name, own: _curve_words(curves.get(name), len(own)))

    def _style(self, name: str) -> tuple[str, str]:
        """A colour and a symbol, which stay with a condition through the visit."""
        if name not in self._conditions:
            self._conditions.append(name)
        place = self._conditions.index(name)
        return condition_colour(self._visit, name), list(_SYMBOLS)[place % len(_SYMBOLS)]

    def _scatter(
        self, measured: Sequence[MeasuredMep], x_of: Callable[[MeasuredMep], float], x_label: str
    ) -> None:
        self.plot.clear()
        self.plot.setLabel("bottom", x_label)
        self.points, self.curves = {}, {}
        rejected = [each for each in measured if each.rejection and _size_uv(each) > 0]
        ticks = [(self._height(uv), f"{uv / 1e3:g}") for uv in _TICKS_UV]
        self.plot.getAxis("left").setTicks([ticks] if self._in_ratios else None)
        heights = [self._height(uv) for uv in ((100, 3000) if self._in_ratios else (0, 1000))]
        for name, own in (counting_meps(measured) | {"": rejected}).items():
            colour, symbol = self._style(name) if name else (theme.colours().danger, "x")
            ys = [self._height(_size_uv(each)) for each in own]
            self.points[name] = pg.ScatterPlotItem(
                list(map(x_of, own)), ys, symbol=symbol, pen=None, size=11
            )
            self.points[name].setBrush(theme.faded(colour, 0.8))
            self.plot.addItem(self.points[name])
            heights += ys
        cut = [each for each in measured if is_clipped(each) and not each.rejection]
        ys, pen = [self._height(_size_uv(each)) for each in cut], theme.colours().caution
        rings = pg.ScatterPlotItem(list(map(x_of, cut)), ys, pen=pen, brush=None, size=17)
        self.plot.addItem(rings)
        self.plot.setYRange(min(heights), max(heights))

    def _height(self, size_uv: float) -> float:
        return math.log10(max(size_uv, _LEAST_UV)) if self._in_ratios else size_uv / 1e3

    def _line(self, name: str, xs: list[float], sizes_uv: list[float]) -> None:
        ys, pen = list(map(self._height, sizes_uv)), pg.mkPen(self._style(name)[0], width=2)
        self.curves[name] = pg.PlotCurveItem(np.array(xs), np.array(ys), pen=pen)
        self.plot.addItem(self.curves[name])

    def _show_key(
        self, measured: Sequence[MeasuredMep], words: Callable[[str, list[MeasuredMep]], str]
    ) -> None:
        """The conditions of earlier steps are named, and those of the latest have their figures."""
        counting, said = counting_meps(measured), []
        for name in [name for name in self._conditions if name in self.points][:_MOST_IN_KEY]:
            colour, symbol = self._style(name)
            figures = f": {words(name, counting[name])}" if name in counting else ""
            said.append(
                swatch(_SYMBOLS[symbol], colour, condition_words(self._visit, name)) + figures
            )
        if clipped := sum(is_clipped(each) and not each.rejection for each in measured):
            said.append(swatch("○", theme.colours().caution, f"{clipped} clipped"))
        if rejected := sum(bool(each.rejection) for each in measured):
            said.append(swatch("×", theme.colours().danger, f"{rejected} rejected"))
        self.key.setText((" &nbsp; " if said[_MOST_LINES:] else "<br>").join(said))


def _percent(measured: MeasuredMep) -> float:
    return measured.request.stimulus.test.level


def _size_uv(measured: MeasuredMep) -> float:
    """NaN if it has none."""
    return max(measured.mep.size_uv, _LEAST_UV) if measured.mep else math.nan


def _curve_words(curve: Sigmoid | None, count: int) -> str:
    if curve is None:
        return f"no curve (n&nbsp;=&nbsp;{count})"
    if curve.is_clipped:
        return f"no plateau, since the amplifier clips (n&nbsp;=&nbsp;{count})"
    if not curve.reached_plateau:
        return f"no plateau so far (n&nbsp;=&nbsp;{count})"
    plateau = size_words(curve.high_uv)
    return f"midpoint {curve.midpoint_percent:.0f} %, plateau {plateau} (n&nbsp;=&nbsp;{count})"


def fit_curves(measured: Sequence[MeasuredMep]) -> dict[str, Sigmoid | None]:
    return {
        name: curve_through(
            tuple((_percent(each), _size_uv(each), is_clipped(each)) for each in own)
        )
        for name, own in counting_meps(measured).items()
    }
