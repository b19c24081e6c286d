"""What the guided steps show in the middle of the console."""

import math

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QGridLayout, QProgressBar, QWidget

from thetalock.calibrate.proposals import DEFAULT_KEEP
from thetalock.calibrate.signal_check import SignalReport
from thetalock.model.cap_words import describe
from thetalock.session.fitting.fit import Fitted
from thetalock.session.fitting.tuning import Tuning
from thetalock.session.live_visit import Visit
from thetalock.session.steps.searches.hot_spot import HotSpotView
from thetalock.session.steps.searches.thresholds import ThresholdView
from thetalock_ui.console import theme
from thetalock_ui.console.motor.map_picture import MapPicture
from thetalock_ui.console.motor.ranking import Ranking
from thetalock_ui.console.motor.shown import found_thresholds
from thetalock_ui.console.motor.traces import LastTraces, draw_live
from thetalock_ui.console.scalp_map import ScalpMap
from thetalock_ui.console.widgets import Plot, column, label, row

_ESTIMATORS = {
    "calibrated": "learnt from this subject",
    "ar": "the published method",
    "echt": "endpoint-corrected Hilbert",
    "state-space": "Kalman filter",
}


class StepView(QWidget):
    title = ""
    channel_clicked = Signal(int)

    def refresh(self) -> None:
        """Called a few times a second."""


class SignalCheckView(StepView):
    title = "Signal check"

    def __init__(self, report: SignalReport, tuning: Tuning) -> None:
        super().__init__()
        self._report, self._tuning, self._shown = report, tuning, b""
        self.maps = ScalpMap(), ScalpMap()
        self._captions = label("", "figure"), label("", "figure")
        self._summary = label(wrap=True)
        sides = []
        for scalp_map, caption in zip(self.maps, self._captions, strict=True):
            scalp_map.clicked.connect(self.channel_clicked)
            caption.setAlignment(Qt.AlignmentFlag.AlignCenter)
            sides.append((column(caption, (scalp_map, 1)), 1))
        self.setLayout(column((row(*sides), 1), self._summary, margin=8))

    def refresh(self) -> None:
        report, tuning, montage = self._report, self._tuning, self._tuning.montage
        if tuning.bad.tobytes() == self._shown:
            return
        self._shown = tuning.bad.tobytes()
        marked = np.flatnonzero(tuning.bad).tolist()
        positions = np.where(montage.scalp[:, None], montage.map_positions(), np.nan)
        kinds = {"Noise": report.noise_uv, "Mains": report.mains_uv}
        crossed = {*report.faults, *marked}
        for scalp_map, caption, (name, values) in zip(
            self.maps, self._captions, kinds.items(), strict=True
        ):
            scalp_map.set_values(positions, values, montage.names, crossed=crossed, least_limit=20)
            median_uv = np.median(values[montage.scalp])
            caption.setText(f"{name}: median {median_uv:.1f} µV, darkest {scalp_map.limit:.0f} µV")
        proposed = ", ".join(f"{montage.names[i]} ({why})" for i, why in report.faults.items())
        bad = ", ".join(montage.names[index] for index in marked)
        self._summary.setText(
            f"Proposed as bad: {proposed or 'none'}. Marked bad: {bad or 'none'}. "
            "Click an electrode to change its mark.\n" + " ".join(describe(montage))
        )


class ThresholdPlots(StepView):
    title = "Threshold"

    def __init__(self, view: ThresholdView, visit: Visit) -> None:
        super().__init__()
        self._view, self._visit, self._shown = view, visit, (-1, -1, "")
        others = visit.meps.muscles[1:]
        self.others = LastTraces(others) if view.muscles and others else None
        self.found = label("", "muted", shrinks=True)
        self.verdict = label("", "figure", shrinks=True)
        self._emg = Plot("Time after the pulse (ms)", "EMG (µV)")
        self._course = Plot("Pulse", f"Intensity ({view.unit})")
        self._emg.setVisible(bool(view.muscles))
        self.live, self._hum = Plot("Time (ms)", "Live EMG (µV)"), label("", "muted")
        self.live.setVisible(bool(view.muscles))
        self.trace = self.live.plot()
        self.criterion_lines = self._draw_criterion(self.live, 0.0) if view.muscles else []
        key = label("● response    ○ none    × does not count", "muted")
        plots = [(plot, 1) for plot in (self.live, self._emg, self.others, self._course) if plot]
        head = row((self.verdict, 1), key, spacing=16)
        foot = row(self._hum, None, self.found, spacing=16)
        self.setLayout(column(head, (row(*plots), 1), foot, margin=8))

    def refresh(self) -> None:
        trials, colours = self._view.trials, theme.colours()
        if self._view.muscles and self.isVisible():
            muscle = self._view.muscles[0]
            self._hum.setText(draw_live(muscle, self.live, self.trace, self._view.criterion_uv))
        self.found.setText(found_thresholds(self._visit))
        measured = self._visit.meps.measured
        if (
            state := (len(trials), len(measured) + len(self._visit.guide.notices), theme.name())
        ) == self._shown:
            return
        self._shown = state
        if self.others:
            own = {trial.request for trial in trials}
            self.others.show_meps([each for each in measured if each.request.request in own])
        self._course.clear()
        numbers, percents = np.arange(1, len(trials) + 1), np.array([t.intensity for t in trials])
        responses = np.array([trial.response for trial in trials])
        self._course.plot(numbers, percents, pen=colours.line)
        for chosen, symbol, edge, fill in (
            (responses == 1, "o", colours.accent, colours.accent),
            (responses == 0, "o", colours.muted, colours.panel),
            (np.isnan(responses), "x", colours.danger, colours.danger),
        ):
            points = numbers[chosen], percents[chosen]
            dots = pg.ScatterPlotItem(*points, symbol=symbol, pen=edge, brush=fill, size=9)
            self._course.addItem(dots)
        self._course.setXRange(0.5, max(10, len(trials)) + 0.5, padding=0)
        usual, margin = (50.0, 5.0) if self._view.unit == "%" else (1.0, 0.5)
        middle = float(percents[-1]) if trials else usual
        self._course.setYRange(min([middle - margin, *percents]), max([middle + margin, *percents]))
        self._draw_meps()
        self.verdict.setText(self._words())

    def _draw_meps(self) -> None:
        meps, colours = self._view.meps, theme.colours()
        window_ms = self._visit.launch.protocol.motor.mep_ms
        self._emg.clear()
        self._emg.shade(window_ms, colours.accent, 0.1)
        for mep in meps[-6:]:
            pen = pg.mkPen(colours.accent, width=2) if mep is meps[-1] else colours.line
            self._emg.plot(mep.time_ms, mep.emg_uv, pen=pen, connect="finite")
        if meps and math.isfinite(meps[-1].size_uv):
            time_ms, emg_uv = meps[-1].time_ms, meps[-1].emg_uv
            response_uv = emg_uv[(time_ms >= window_ms[0]) & (time_ms <= window_ms[1])]
            self._draw_criterion(self._emg, (response_uv.max() + response_uv.min()) / 2)
        sizes_uv = [meps[-1].size_uv, meps[-1].rest_uv] if meps else []
        reach_uv = np.nanmax([self._view.criterion_uv, 1.0, *sizes_uv])
        self._emg.setRange(xRange=(-100, 100), yRange=(-reach_uv, reach_uv))

    def _draw_criterion(self, plot: Plot, middle_uv: float) -> list[pg.InfiniteLine]:
        """Two lines, as far apart as a response is from peak to peak."""
        size_uv, colour = self._view.criterion_uv, theme.colours().caution
        pen = pg.mkPen(colour, style=Qt.PenStyle.DashLine)
        words = {"position": 0.2, "color": colour, "anchors": [(0.5, 1), (0.5, 1)]}
        low_uv, high_uv = middle_uv - size_uv / 2, middle_uv + size_uv / 2
        return [
            plot.addLine(y=low_uv, pen=pen),
            plot.addLine(y=high_uv, pen=pen, label=f"{size_uv:g} µV", labelOpts=words),
        ]

    def _words(self) -> str:
        if not self._view.trials:
            return "No result yet."
        trial = self._view.trials[-1]
        pulse = f"{trial.intensity:g} {self._view.unit}" + (
            f", {trial.muscle}" if trial.muscle else ""
        )
        if math.isnan(trial.response):
            return f"{pulse}: rejected, {self._view.rejection or 'before the resume'}."
        size = f"{trial.mep_uv:.0f} µV, " if math.isfinite(trial.mep_uv) else ""
        if size and self._view.meps and self._view.meps[-1].clipped:
            size = f"over {size}clipped by the amplifier, "
        return f"{pulse}: {size}{'a response' if trial.response else 'no response'}."


class HotSpotPlots(StepView):
    """For a protocol that measures no MEPs elsewhere, and so has no tab for them."""

    title = "Hot spot"

    def __init__(self, view: HotSpotView, visit: Visit) -> None:
        super().__init__()
        self._view, self._visit, self._shown = view, visit, (-1, "")
        self.traces, self.ranking = LastTraces(visit.meps.muscles), Ranking()
        self.map = MapPicture(visit)
        parts = (self.traces, 2), (self.ranking, 3), (self.map, 2)
        self.setLayout(row(*parts, spacing=12, margin=8))
        self.map.setVisible(bool(visit.outside.coil))

    def refresh(self) -> None:
        self.ranking.show_view(self._view)
        self.map.show_search(self._view)
        measured = self._visit.meps.measured
        if (state := (len(measured), theme.name())) != self._shown:
            self._shown = state
            self.traces.show_meps([each for each in measured if each.step == self._view.step])


class EstimatorView(StepView):
    title = "Calibration"

    def __init__(self, fitted: Fitted, tuning: Tuning, *, hides_band: bool) -> None:
        super().__init__()
        calibration, grid = fitted.calibration, QGridLayout()
        data, keep = calibration.data, calibration.data.gates.keep or DEFAULT_KEEP
        for line, (name, scatter_deg) in enumerate(tuning.comparison.items()):
            used = name == calibration.signal.estimator
            bar = QProgressBar(textVisible=False, maximum=90, value=min(round(scatter_deg), 90))
            bar.setFixedHeight(12)
            grid.addWidget(label(f"{name} (in use)", "figure") if used else label(name), line, 0)
            grid.addWidget(label(_ESTIMATORS[name], "muted"), line, 1)
            grid.addWidget(bar, line, 2)
            grid.addWidget(label(f"{scatter_deg:.0f}°", "figure" if used else ""), line, 3)
        grid.setColumnStretch(2, 1)
        grid.setSpacing(14)
        found = f"{data.clean.mean():.0%} of {data.seconds:.0f} s was clean."
        if not (hides_band or math.isnan(fitted.snr_db)):
            found = f"Peak at {fitted.peak_hz:.1f} Hz, SNR {fitted.snr_db:.1f} dB. {found}"
        method = (
            "Circular SD against the phase seen in hindsight, on stretches that the fit had not "
            f"seen, over the {keep:.0%} of time in which each estimator is most certain. "
            "Shorter is better."
        )
        head = label(found, "figure"), label("PHASE ERROR FOR THIS SUBJECT", "heading")
        foot = label(method, "muted", wrap=True)
        self.setLayout(column(*head, grid, foot, None, spacing=16, margin=20))
