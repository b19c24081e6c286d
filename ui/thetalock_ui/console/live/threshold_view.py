"""A threshold search: the last response, large, and the intensities so far."""

import math

import numpy as np
import pyqtgraph as pg

from thetalock.session.live_visit import Visit
from thetalock.session.steps.searches.thresholds import ThresholdView
from thetalock_ui.console import theme
from thetalock_ui.console.large import LargeFigure
from thetalock_ui.console.live.step_views import StepView
from thetalock_ui.console.motor.mep_plot import CriterionLines
from thetalock_ui.console.motor.shown import found_thresholds
from thetalock_ui.console.motor.traces import LastTraces, draw_live
from thetalock_ui.console.plot import Plot
from thetalock_ui.console.widgets import column, label, row


class ThresholdPlots(StepView):
    title = "Threshold"

    def __init__(self, view: ThresholdView, visit: Visit) -> None:
        super().__init__()
        self._view, self._visit, self._shown = view, visit, (-1, -1, "", False)
        self.verdict, self.level = LargeFigure(44), LargeFigure(44)
        self.found, self._hum = label("", "muted", shrinks=True), label("", "muted", shrinks=True)
        self._course = Plot("Pulse", f"Intensity ({view.unit})")
        key = label("● response    ○ none    × does not count", "muted", shrinks=True)
        head = row((self.verdict, 8), (self.level, 5), spacing=16)
        course = column(head, (self._course, 3), key, self.found, spacing=2)
        self.traces = LastTraces(visit.meps.muscles, view.criterion_uv) if view.muscles else None
        if self.traces:
            self.live = Plot("", "Live (µV)")
            self.live.hideAxis("bottom")
            self.trace = self.live.plot()
            self.criterion = CriterionLines(self.live, view.criterion_uv)
            course.addWidget(self.live, 2)
            course.addWidget(self._hum)
            self.setLayout(row((self.traces, 3), (course, 2), spacing=16, margin=8))
        else:
            self.setLayout(column(course, margin=12))

    def refresh(self) -> None:
        view, visit = self._view, self._visit
        if view.muscles and self.isVisible():
            self._hum.setText(draw_live(view.muscles[0], self.live, self.trace, view.criterion_uv))
        measured = visit.meps.measured
        state = (
            len(view.trials),
            len(measured) + len(visit.guide.notices),
            theme.name(),
            view.found > 0,
        )
        if state == self._shown:
            return
        self._shown = state
        self.found.setText(found_thresholds(visit))
        self.found.setVisible(bool(self.found.text()))
        if self.traces:
            self.criterion.move(0.0, 0.0)  # the theme may be another
            own = {trial.request for trial in view.trials}
            self.traces.show_meps([each for each in measured if each.request.request in own])
        self._draw_course()
        self._show_verdict()

    def _draw_course(self) -> None:
        trials, colours = self._view.trials, theme.colours()
        self._course.clear()
        numbers, levels = np.arange(1, len(trials) + 1), np.array([t.intensity for t in trials])
        responses = np.array([trial.response for trial in trials])
        self._course.plot(numbers, levels, pen=colours.muted)
        for chosen, symbol, edge, fill in (
            (responses == 1, "o", colours.good, colours.good),
            (responses == 0, "o", colours.text, colours.panel),
            (np.isnan(responses), "x", colours.danger, colours.danger),
        ):
            points, size_px = (numbers[chosen], levels[chosen]), 11 if self.traces else 18
            dots = pg.ScatterPlotItem(*points, symbol=symbol, pen=edge, brush=fill, size=size_px)
            self._course.addItem(dots)
        if (found := self._view.found) > 0:
            self._course.addLine(y=found, pen=pg.mkPen(colours.accent, width=2))
        self._course.setXRange(0.5, max(self._view.planned or 10, len(trials)) + 0.5, padding=0)
        most = max(self._view.planned, len(trials))
        every = 1 if most <= 12 else 5 if most <= 50 else 10
        self._course.getAxis("bottom").setTickSpacing(levels=[(every, 0)])
        usual, margin = (50.0, 5.0) if self._view.unit == "%" else (1.0, 0.5)
        middle = float(levels[-1]) if trials else usual
        lowest, highest = min([middle - margin, *levels]), max([middle + margin, *levels])
        self._course.setYRange(lowest, highest, padding=0.1)

    def _show_verdict(self) -> None:
        view = self._view
        if not view.trials:
            self.verdict.show_figure("No result yet", "", "muted")
            self.level.show_figure("", "")
            return
        if view.found > 0:
            self.verdict.show_figure("Threshold", f"After {len(view.trials)} pulses", "accent")
            self.level.show_figure(f"{view.found:g} {view.unit}", "", "accent")
            return
        trial = view.trials[-1]
        self.level.show_figure(
            f"{trial.intensity:g} {view.unit}", f"Pulse {view.pulse_words(len(view.trials))}"
        )
        muscle = f"In {trial.muscle}" if trial.muscle else "The last answer"
        if math.isnan(trial.response):
            why = view.rejection or "before the resume"
            self.verdict.show_figure("× Rejected", why[0].upper() + why[1:], "caution")
        elif trial.response:
            self.verdict.show_figure("● Response", muscle, "good")
        else:
            self.verdict.show_figure("○ No response", muscle)
