"""A plot for each muscle: its last MEP, or its EMG as it comes."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QGridLayout, QSizePolicy, QWidget

from thetalock.dsp.mep import RESPONSE_UV, Mep
from thetalock.model.arrays import Floats
from thetalock.session.live_visit import Visit
from thetalock.session.mep_watch import MeasuredMep
from thetalock.session.steps.muscle import Muscle
from thetalock_ui.console import theme
from thetalock_ui.console.large import LargeText
from thetalock_ui.console.motor.shown import size_words
from thetalock_ui.console.plot import Plot
from thetalock_ui.console.widgets import label, plain_tip, row

_EARLIER, _BEFORE_MS, _AFTER_MS = 4, 30.0, 30.0
_LIVE_MOST_UV = 400.0  # so that a pulse's artifact does not flatten the trace
_MOST_WITH_AXES = 3
_AT_ONCE, _BETWEEN_MS = 2, 10
_CONTRACTED_REACH = 3.0  # of the activity before the stimulus


class _MuscleGrid(QWidget):
    def __init__(self, muscles: Sequence[str], x_label: str, title_px: int) -> None:
        """The first muscle, which is the target, has the largest title."""
        super().__init__()
        grid, across = QGridLayout(self), math.ceil(math.sqrt(len(muscles) / _MOST_WITH_AXES))
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(0)
        self._due: list[Callable[[], object]] = []
        self._drawer = QTimer(self, singleShot=True, interval=_BETWEEN_MS)
        self._drawer.timeout.connect(self._draw_some)
        self._crowded = len(muscles) > _MOST_WITH_AXES
        self.titles = {
            name: LargeText(20 if self._crowded else min(title_px, 28) if place else title_px)
            for place, name in enumerate(muscles)
        }
        self.captions = {name: label("", "muted", wrap=True) for name in muscles}
        self.plots = {name: Plot(x_label if name == muscles[-1] else "", "µV") for name in muscles}
        for place, (name, plot) in enumerate(self.plots.items()):
            self.captions[name].setMinimumWidth(1)
            plot.setMinimumSize(40, 20)
            plot.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
            for side in ("left", "bottom") if self._crowded else ():
                plot.hideAxis(side)
            plot.getAxis("left").setWidth(0 if self._crowded else 56)
            head = row((self.titles[name], 2), (self.captions[name], 1))
            line, side_by_side = divmod(place, across)
            grid.addLayout(head, 2 * line, side_by_side)
            grid.addWidget(plot, 2 * line + 1, side_by_side)
            grid.setRowStretch(2 * line + 1, 1)
            grid.setColumnStretch(side_by_side, 1)
            self.captions[name].setHidden(self._crowded)

    def _draw_in_turns(self, drawings: Iterable[Callable[[], object]]) -> None:
        """A few muscles at a time, since all sixteen at once would hold Stop up."""
        self._due = list(drawings)
        self._draw_some()

    def _draw_some(self) -> None:
        now, self._due = self._due[:_AT_ONCE], self._due[_AT_ONCE:]
        for draw in now:
            draw()
        if self._due:
            self._drawer.start()


class LastTraces(_MuscleGrid):
    def __init__(self, muscles: Sequence[str], criterion_uv: float = math.nan) -> None:
        """A threshold search has a criterion. Its scale follows the last sweep alone."""
        super().__init__(muscles, "Time after the test pulse (ms)", 56)
        self._criterion_uv = criterion_uv
        self.setToolTip(
            "The last MEP over the four before it, with one scale for all muscles. Its size and "
            "area are those in the shaded window. In a contracted muscle, a solid line marks the "
            "silent period's end."
        )

    def show_meps(self, measured: Sequence[MeasuredMep], colour: str = "") -> None:
        """`colour` is that of the last one's condition."""
        searches = self._criterion_uv > 0
        reach_uv = self._criterion_uv if searches else RESPONSE_UV
        last = {name: deque[MeasuredMep](maxlen=1 + _EARLIER) for name in self.plots}
        for each in measured:
            if each.muscle in last:
                last[each.muscle].append(each)
        shown = {name: list(own) for name, own in last.items()}
        for name, own in shown.items():
            self._name(name, own[-1] if own else None)
            if own:
                heeded = own[-1:] if searches else own
                reach_uv = max(reach_uv, _reach_uv(heeded, self._shows_silence(own[-1])))
        self._draw_in_turns(
            partial(self._draw_muscle, self.plots[name], own, colour, reach_uv)
            for name, own in shown.items()
        )

    def _shows_silence(self, last: MeasuredMep) -> bool:
        return not self._criterion_uv > 0 and bool(last.mep and last.mep.sweep)

    def _draw_muscle(
        self, plot: Plot, own: list[MeasuredMep], colour: str, reach_uv: float
    ) -> None:
        plot.clear()
        plot.setXRange(-_BEFORE_MS, 90, padding=0)
        if own:
            silent = self._shows_silence(own[-1])
            _draw(plot, own, colour or theme.colours().accent, with_silence=silent)
        if self._criterion_uv > 0:
            middle_uv, end_ms = _middle_uv(own[-1]) if own else 0.0, plot.viewRange()[0][1]
            draw_criterion(plot, self._criterion_uv, middle_uv, end_ms - 2)
        plot.setYRange(-reach_uv, reach_uv, padding=0.06)

    def _name(self, muscle: str, last: MeasuredMep | None) -> None:
        title, words, colour = "–", "no MEP yet", "muted"
        if last and (last.rejection or not last.mep):
            title, words, colour = "× rejected", str(last.rejection), "caution"
        elif last and (mep := last.mep):
            title, words = size_words(mep.size_uv, clipped=mep.clipped), _details(mep)
            colour = "caution" if mep.clipped else "text"
        self.titles[muscle].show_text(f"{muscle} {title}", colour)
        self.titles[muscle].setToolTip(plain_tip(words))
        self.captions[muscle].setText(words)


class LiveTraces(_MuscleGrid):
    def __init__(self, visit: Visit) -> None:
        super().__init__(visit.launch.protocol.muscles, "Time (ms)", 22)
        self.setContentsMargins(8, 8, 8, 8)
        self._muscles = [Muscle(visit, name) for name in self.plots]
        self.curves = {name: plot.plot() for name, plot in self.plots.items()}
        for name, title in self.titles.items():
            title.show_text(name)

    def refresh(self, *, concealed: bool) -> None:
        if concealed:
            self._due = []
            for name, curve in self.curves.items():
                curve.setData([], [])
                self.titles[name].show_text(f"{name}: hidden while blinded")
        elif not self._due:
            self._draw_in_turns(partial(self._draw_muscle, each) for each in self._muscles)

    def _draw_muscle(self, muscle: Muscle) -> None:
        self.titles[muscle.name].show_text(muscle.name)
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


def draw_criterion(
    plot: Plot, size_uv: float, middle_uv: float, at_ms: float
) -> list[pg.InfiniteLine]:
    """Two lines as far apart as a response is from peak to peak, and a bar that spans them."""
    colour = theme.colours().caution
    pen = pg.mkPen(colour, style=Qt.PenStyle.DashLine)
    levels_uv = middle_uv - size_uv / 2, middle_uv + size_uv / 2
    plot.plot([at_ms] * 2, levels_uv, pen=pg.mkPen(colour, width=4))
    words = pg.TextItem(f"{size_words(size_uv)} peak to peak", colour, anchor=(0.98, 1))
    words.setPos(at_ms, levels_uv[1])
    plot.addItem(words, ignoreBounds=True)
    return [plot.addLine(y=level_uv, pen=pen) for level_uv in levels_uv]


def _details(mep: Mep) -> str:
    said = [f"after {mep.latency_ms:.1f} ms"] if math.isfinite(mep.latency_ms) else []
    said += ["clipped by the amplifier"] if mep.clipped else []
    said.append(f"area {mep.area_uv_ms:,.0f} µV·ms")
    if math.isfinite(mep.silent_ms):
        said.append(f"silent until {mep.silent_ms:.0f} ms")
    elif mep.sweep:
        said.append("silent period unknown")
    return "\n".join(said)


def _response_uv(measured: MeasuredMep) -> Floats:
    if not (mep := measured.mep):
        return np.zeros(0)
    inside = (mep.time_ms >= measured.window_ms[0]) & (mep.time_ms <= measured.window_ms[1])
    return np.asarray(mep.emg_uv[inside & np.isfinite(mep.emg_uv)])


def _middle_uv(measured: MeasuredMep) -> float:
    response_uv = _response_uv(measured)
    return float(response_uv.max() + response_uv.min()) / 2 if response_uv.size else 0.0


def _reach_uv(own: Sequence[MeasuredMep], with_silence: bool) -> float:
    sizes_uv = [0.0]
    for each in own:
        if mep := each.mep:
            sizes_uv += [*np.abs(_response_uv(each)), mep.first_size_uv / 2, mep.rest_uv / 2]
    reach_uv = float(np.nanmax(sizes_uv))
    if with_silence and (mep := own[-1].mep):  # the MEP may go off scale, so that the silence shows
        return min(reach_uv, _CONTRACTED_REACH * mep.rest_uv)
    return reach_uv


def _draw(plot: Plot, own: Sequence[MeasuredMep], last_colour: str, *, with_silence: bool) -> None:
    colours, last = theme.colours(), own[-1]
    earlier = theme.faded(colours.trace, 0.3 if with_silence else 0.6)
    plot.shade(last.window_ms, colours.muted, 0.12)
    for each in own:
        if mep := each.mep:
            colour = colours.muted if each.rejection else last_colour
            pen = pg.mkPen(colour, width=2 if with_silence else 3) if each is last else earlier
            shown = (with_silence and mep.sweep) or mep
            plot.addItem(pg.PlotCurveItem(shown.time_ms, shown.emg_uv, pen=pen, connect="finite"))
    if last.mep and math.isfinite(last.mep.latency_ms):
        plot.addLine(x=last.mep.latency_ms, pen=pg.mkPen(colours.muted, style=Qt.PenStyle.DotLine))
    from_ms = -_BEFORE_MS - 1e3 * last.request.stimulus.test.at_s
    until_ms = last.window_ms[1] + _AFTER_MS
    if with_silence and last.mep and (sweep := last.mep.sweep):
        from_ms, until_ms = sweep.time_ms[[0, -1]]
        if math.isfinite(last.mep.silent_ms):
            plot.addLine(x=last.mep.silent_ms, pen=pg.mkPen(colours.good, width=2))
    plot.setXRange(from_ms, until_ms, padding=0)
