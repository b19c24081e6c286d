"""What the console shows during a maximal contraction."""

import numpy as np
import pyqtgraph as pg

from thetalock.session.steps.motor.maximum import MaximumView
from thetalock_ui.console import theme
from thetalock_ui.console.large import LargeFigure
from thetalock_ui.console.live.step_views import StepView
from thetalock_ui.console.motor.shown import size_words
from thetalock_ui.console.motor.traces import draw_live
from thetalock_ui.console.plot import Plot
from thetalock_ui.console.widgets import column, row

_LEAST_UV = 200.0


class MaximumPlots(StepView):
    title = "Maximal contraction"

    def __init__(self, view: MaximumView) -> None:
        super().__init__()
        self._view, self.verdict = view, LargeFigure(56)
        self._live = Plot("Time (ms)", f"{view.muscle.name}, live (µV)")
        self._levels = Plot("Time in the attempt (s)", "Peak to peak (µV)")
        self._trace, self._course = self._live.plot(), self._levels.plot()
        self._best = self._levels.addLine(y=0)
        self.setToolTip("The level line marks the strongest second of the attempts so far.")
        self.setLayout(column(self.verdict, (row((self._live, 1), (self._levels, 1)), 1), margin=8))

    def refresh(self) -> None:
        view, colours = self._view, theme.colours()
        times_s, pen = (
            view.every_s * np.arange(len(view.levels_uv)),
            pg.mkPen(colours.accent, width=2),
        )
        self._course.setData(times_s, np.array(view.levels_uv), pen=pen, connect="finite")
        best_uv = np.nanmax([0.0, *view.attempts_uv])
        self._best.setPen(colours.good)
        self._best.setValue(best_uv)
        reach_uv = np.nanmax([_LEAST_UV, best_uv, *view.levels_uv])
        draw_live(view.muscle, self._live, self._trace, reach_uv)
        self._levels.setRange(xRange=(0, max([2.0, *times_s])), yRange=(0, 1.1 * reach_uv))
        attempts = ", ".join(map(size_words, view.attempts_uv))
        caption = (
            f"The greatest contraction. Attempts: {attempts}." if attempts else "No attempt yet."
        )
        self.verdict.show_figure(size_words(best_uv) if best_uv else "–", caption)
