"""A plot for each muscle: its last MEP, or its EMG as it comes."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Generic, TypeVar

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QTimer
from PySide6.QtGui import QResizeEvent, QShowEvent
from PySide6.QtWidgets import QGridLayout, QSizePolicy, QWidget

from thetalock.dsp.mep import RESPONSE_UV, Mep
from thetalock.session.live_visit import Visit
from thetalock.session.mep_watch import MeasuredMep
from thetalock.session.steps.muscle import Muscle
from thetalock_ui.console import theme
from thetalock_ui.console.large import LargeText
from thetalock_ui.console.motor.mep_plot import EARLIER, MepPlot, response_uv
from thetalock_ui.console.motor.shown import size_words
from thetalock_ui.console.plot import Plot
from thetalock_ui.console.widgets import label, plain_tip, row

P = TypeVar("P", bound=Plot)
_LIVE_MOST_UV = 400.0  # so that a pulse's artifact does not flatten the trace
_MOST_WITH_AXES = 3
_AT_ONCE, _BETWEEN_MS = 2, 10
_CONTRACTED_REACH = 3.0  # of the activity before the stimulus


class _MuscleGrid(QWidget, Generic[P]):
    def __init__(
        self, muscles: Sequence[str], x_label: str, title_px: int, kind: Callable[[str, str], P]
    ) -> None:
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
        self.plots = {name: kind(x_label if name == muscles[-1] else "", "µV") for name in muscles}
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
        if not self._crowded:
            self._draw_some()
        elif not self._drawer.isActive():  # this turn has its own work
            self._drawer.start()

    def _draw_some(self) -> None:
        now, self._due = self._due[:_AT_ONCE], self._due[_AT_ONCE:]
        for draw in now:
            draw()
        if self._due:
            self._drawer.start()


class LastTraces(_MuscleGrid[MepPlot]):
    def __init__(self, muscles: Sequence[str], criterion_uv: float = math.nan) -> None:
        """A threshold search has a criterion. Its scale follows the last sweep alone."""
        super().__init__(
            muscles,
            "Time after the test pulse (ms)",
            56,
            partial(MepPlot, criterion_uv=criterion_uv),
        )
        self._criterion_uv = criterion_uv
        self.setToolTip(
            "The last MEP over the four before it, with one scale for all muscles. Its size and "
            "area are those in the shaded window. In a contracted muscle, a solid line marks the "
            "silent period's end."
        )
        self._drawings: list[Callable[[], object]] = []
        self.show_meps([])

    def show_meps(self, measured: Sequence[MeasuredMep], colour: str = "") -> None:
        """`colour` is that of the last one's condition."""
        searches = self._criterion_uv > 0
        reach_uv = self._criterion_uv if searches else RESPONSE_UV
        last = {name: deque[MeasuredMep](maxlen=1 + EARLIER) for name in self.plots}
        for each in measured:
            if each.muscle in last:
                last[each.muscle].append(each)
        shown = {name: list(own) for name, own in last.items()}
        colour = colour or theme.colours().accent
        for name, own in shown.items():
            self._name(name, own[-1] if own else None)
            if own:
                heeded = own[-1:] if searches else own
                reach_uv = max(reach_uv, _reach_uv(heeded, self._shows_silence(own)))
        self._drawings = [
            partial(
                self.plots[name].show_meps,
                own,
                colour,
                reach_uv,
                with_silence=self._shows_silence(own),
            )
            for name, own in shown.items()
        ]
        if self.isVisible() or not self._crowded:
            self._draw_in_turns(self._drawings)

    def showEvent(self, event: QShowEvent) -> None:
        self._draw_anew()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._draw_anew()

    def _draw_anew(self) -> None:
        """For the present width. Many plots are blanked until their turn, or Qt would paint all."""
        for plot in self.plots.values() if self._crowded else ():
            plot.plotItem.hide()
        self._draw_in_turns(self._drawings)

    def _shows_silence(self, own: list[MeasuredMep]) -> bool:
        return not self._criterion_uv > 0 and bool(own and own[-1].mep and own[-1].mep.sweep)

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


class LiveTraces(_MuscleGrid[Plot]):
    def __init__(self, visit: Visit) -> None:
        super().__init__(visit.launch.protocol.muscles, "Time (ms)", 22, Plot)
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


def _details(mep: Mep) -> str:
    said = [f"after {mep.latency_ms:.1f} ms"] if math.isfinite(mep.latency_ms) else []
    said += ["clipped by the amplifier"] if mep.clipped else []
    said.append(f"area {mep.area_uv_ms:,.0f} µV·ms")
    if math.isfinite(mep.silent_ms):
        said.append(f"silent until {mep.silent_ms:.0f} ms")
    elif mep.sweep:
        said.append("silent period unknown")
    return "\n".join(said)


def _reach_uv(own: Sequence[MeasuredMep], with_silence: bool) -> float:
    sizes_uv = [0.0]
    for each in own:
        if mep := each.mep:
            sizes_uv += [
                np.abs(response_uv(each)).max(initial=0),
                mep.first_size_uv / 2,
                mep.rest_uv / 2,
            ]
    reach_uv = float(np.nanmax(sizes_uv))
    if with_silence and (mep := own[-1].mep):  # the MEP may go off scale, so that the silence shows
        return min(reach_uv, _CONTRACTED_REACH * mep.rest_uv)
    return reach_uv
