"""One small plot for each muscle: its last MEP, or its EMG as it comes."""

import math
from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QWidget

from thetalock.dsp.mep import RESPONSE_UV
from thetalock.session.live_visit import Visit
from thetalock.session.mep_watch import MeasuredMep
from thetalock.session.steps.muscle import Muscle
from thetalock_ui.console import theme
from thetalock_ui.console.motor.shown import is_clipped, size_words
from thetalock_ui.console.widgets import Plot, column, label, plain_tip, set_look

_EARLIER, _BEFORE_MS, _AFTER_MS = 4, 30.0, 30.0
_LIVE_MOST_UV = 400.0  # so that a pulse's artifact does not flatten the trace
_MOST_WITH_AXES = 3
_CONTRACTED_REACH = 3.0  # of the activity before the stimulus


class _MuscleGrid(QWidget):
    def __init__(self, muscles: Sequence[str], x_label: str) -> None:
        super().__init__()
        grid, across = QGridLayout(self), math.ceil(math.sqrt(len(muscles) / _MOST_WITH_AXES))
        grid.setContentsMargins(0, 0, 0, 0)
        self._crowded = len(muscles) > _MOST_WITH_AXES
        self._looks = ("", "warning") if self._crowded else ("figure", "alarm")
        self.captions = {name: label(name, self._looks[0], wrap=True) for name in muscles}
        self.plots = {name: Plot(x_label if name == muscles[-1] else "", "µV") for name in muscles}
        for place, (name, plot) in enumerate(self.plots.items()):
            self.captions[name].setMinimumWidth(1)
            plot.setMinimumSize(40, 20)
            for side in ("left", "bottom") if self._crowded else ():
                plot.hideAxis(side)
            plot.getAxis("left").setWidth(0 if self._crowded else 56)
            cell = column(self.captions[name], (plot, 1), spacing=0)
            grid.addLayout(cell, *divmod(place, across))
            grid.setRowStretch(place // across, 1)
            grid.setColumnStretch(place % across, 1)


class LastTraces(_MuscleGrid):
    def __init__(self, muscles: Sequence[str]) -> None:
        super().__init__(muscles, "Time after the test pulse (ms)")
        self.setToolTip(
            "The last MEP over the four before it. Its size and area are those in the shaded "
            "window. In a contracted muscle, a solid line marks the silent period's end."
        )

    def show_meps(self, measured: Sequence[MeasuredMep]) -> None:
        for name, plot in self.plots.items():
            own = [each for each in measured if each.muscle == name][-1 - _EARLIER :]
            plot.clear()
            plot.setRange(xRange=(-_BEFORE_MS, 90), yRange=(-RESPONSE_UV, RESPONSE_UV), padding=0)
            caption = self.captions[name]
            words = _words(own[-1]) if own else "no MEP yet"
            caption.setText(f"{name}: {words.partition(', ' if self._crowded else ' (')[0]}")
            caption.setToolTip(plain_tip(words))
            set_look(caption, self._looks[bool(own and (own[-1].rejection or is_clipped(own[-1])))])
            if own:
                _draw(plot, own)


class LiveTraces(_MuscleGrid):
    def __init__(self, visit: Visit) -> None:
        super().__init__(visit.launch.protocol.muscles, "Time (ms)")
        self.setContentsMargins(8, 8, 8, 8)
        self._muscles = [Muscle(visit, name) for name in self.plots]
        self.curves = {name: plot.plot() for name, plot in self.plots.items()}

    def refresh(self, *, concealed: bool) -> None:
        for muscle in self._muscles:
            if concealed:
                self.curves[muscle.name].setData([], [])
                self.captions[muscle.name].setText(f"{muscle.name}: hidden, since you are blinded")
            else:
                plot, curve = self.plots[muscle.name], self.curves[muscle.name]
                self.captions[muscle.name].setText(draw_live(muscle, plot, curve, RESPONSE_UV))


def draw_live(muscle: Muscle, plot: Plot, curve: pg.PlotDataItem, least_uv: float) -> str:
    """Returns its caption."""
    emg_uv, hum_uv = muscle.live()
    time_ms = (np.arange(len(emg_uv)) - len(emg_uv)) * 1e3 / muscle.rate_hz
    curve.setData(time_ms, emg_uv, pen=theme.colours().accent)
    reach_uv = max(least_uv, min(np.abs(emg_uv).max(initial=0.0), _LIVE_MOST_UV))
    plot.setYRange(-reach_uv, reach_uv)
    return f"{muscle.name}: {hum_uv:.0f} µV of hum taken out"


def _words(measured: MeasuredMep) -> str:
    if measured.rejection or not (mep := measured.mep):
        return f"× rejected, {measured.rejection}"
    latency = f" after {mep.latency_ms:.1f} ms" if math.isfinite(mep.latency_ms) else ""
    words = size_words(mep.size_uv, clipped=mep.clipped) + latency
    words += ", clipped by the amplifier" if mep.clipped else ""
    words += f", area {mep.area_uv_ms:,.0f} µV·ms"
    if math.isfinite(mep.silent_ms):
        return f"{words}, silent until {mep.silent_ms:.0f} ms"
    return f"{words}, silent period unknown" if mep.sweep else words


def _draw(plot: Plot, own: Sequence[MeasuredMep]) -> None:
    colours, last = theme.colours(), own[-1]
    plot.shade(last.window_ms, colours.accent, 0.12)
    reach_uv = RESPONSE_UV
    for each in own:
        if mep := each.mep:
            colour = colours.caution if each.rejection else colours.accent
            pen = pg.mkPen(colour, width=2) if each is last else colours.line
            shown = mep.sweep or mep
            plot.addItem(pg.PlotCurveItem(shown.time_ms, shown.emg_uv, pen=pen, connect="finite"))
            inside = (mep.time_ms >= each.window_ms[0]) & (mep.time_ms <= each.window_ms[1])
            sizes_uv = [*np.abs(mep.emg_uv[inside]), mep.first_size_uv / 2, mep.rest_uv / 2]
            reach_uv = max(reach_uv, np.nanmax([0.0, *sizes_uv]))
    if last.mep and math.isfinite(last.mep.latency_ms):
        plot.addLine(x=last.mep.latency_ms, pen=pg.mkPen(colours.muted, style=Qt.PenStyle.DotLine))
    from_ms = -_BEFORE_MS - 1e3 * last.request.stimulus.test.at_s
    until_ms = last.window_ms[1] + _AFTER_MS
    if last.mep and (
        sweep := last.mep.sweep
    ):  # the MEP may go off scale, so that the silence shows
        from_ms, until_ms = sweep.time_ms[[0, -1]]
        reach_uv = min(reach_uv, _CONTRACTED_REACH * last.mep.rest_uv)
        if math.isfinite(last.mep.silent_ms):
            plot.addLine(x=last.mep.silent_ms, pen=pg.mkPen(colours.good, width=2))
    plot.setXRange(from_ms, until_ms, padding=0)
    plot.setYRange(-reach_uv, reach_uv)
