"""The middle and the right of the console, once samples flow."""

import math

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import QMessageBox, QStackedWidget, QTabWidget

from thetalock.calibrate.signal_check import SignalReport
from thetalock.model.errors import InputError
from thetalock.session.fitting.fit import Fitted
from thetalock.session.live_feed import COLUMNS
from thetalock.session.live_visit import Visit
from thetalock.session.session import Session
from thetalock.session.steps.calibration import FilterView
from thetalock.session.steps.forms import EarlierForms, FormView
from thetalock.session.steps.motor.maximum import MaximumView
from thetalock.session.steps.motor.series import SeriesView
from thetalock.session.steps.searches.hot_spot import HotSpotView
from thetalock.session.steps.searches.thresholds import ThresholdView
from thetalock_ui.console.live.eeg_view import EegView
from thetalock_ui.console.live.evoked_view import EvokedView
from thetalock_ui.console.live.form_views import EarlierFormsPage, FormPage
from thetalock_ui.console.live.gates_panel import GatesPanel
from thetalock_ui.console.live.log_view import LogView
from thetalock_ui.console.live.maximum_view import MaximumPlots
from thetalock_ui.console.live.source_view import SourceView
from thetalock_ui.console.live.step_views import (
    EstimatorView,
    HotSpotPlots,
    SignalCheckView,
    StepView,
    ThresholdPlots,
)
from thetalock_ui.console.motor.muscle_strip import MuscleStrip
from thetalock_ui.console.motor.panel import MepPanel
from thetalock_ui.console.motor.shown import is_concealed, shows_source
from thetalock_ui.console.motor.traces import LiveTraces
from thetalock_ui.console.outside.strip import OutsideStrip
from thetalock_ui.console.source_filter.panel import FilterPanel
from thetalock_ui.console.widgets import Panel, column, holder, question, row


class LiveArea(QStackedWidget):
    def __init__(self, session: Session, visit: Visit) -> None:
        super().__init__()
        self._session, self._visit, names = session, visit, visit.link.stream.channels
        self._feed = visit.feed
        rate_hz = self._feed.tick_rate_hz
        self.eeg, self.source = EegView(names, rate_hz), SourceView(names, rate_hz)
        self.gates = GatesPanel(visit, rate_hz)
        self.evoked, self.log = EvokedView(visit), LogView(session)
        self.tabs = QTabWidget()
        self.tabs.tabBar().setFocusPolicy(Qt.FocusPolicy.TabFocus)
        protocol = visit.launch.protocol
        self.has_eeg = protocol.has_eeg
        self.meps = MepPanel(visit) if protocol.muscles else None
        self.emg = LiveTraces(visit) if protocol.muscles else None
        self.muscle = MuscleStrip(visit) if protocol.muscles else None
        self.outside = OutsideStrip(visit) if visit.launch.rig.outside else None
        for widget, title in (
            (self.eeg if self.has_eeg else None, "EEG"),
            (self.emg, "EMG"),
            (self.meps, "MEPs"),
            (self.evoked if self.has_eeg else None, "Evoked"),
            (self.log, "Log and notes"),
        ):
            if widget:
                self.tabs.addTab(widget, title)
        QShortcut(QKeySequence("F2"), self, self._begin_note)
        QShortcut(QKeySequence("Ctrl+Tab"), self, self._next_tab)
        self.source.setFixedHeight(142)
        self.eeg.clicked.connect(self._toggle_bad)
        middle = column((self.tabs, 1), *filter(None, [self.outside, self.muscle]), self.source)
        self.addWidget(holder(row((middle, 1), self.gates)))
        self.source.setVisible(shows_source(visit, session.current))
        self.gates.setVisible(self.has_eeg)
        self.step_view: StepView | None = None
        self.filter_panel: FilterPanel | None = None
        self.question: QMessageBox | None = None
        self._view: object = None
        self._holds = 0.0

    def draw(self) -> None:
        """One frame."""
        news = self._feed.take()
        if len(news.ticks):
            for part in (self.eeg, self.source, self.gates) if self.has_eeg else ():
                part.add(news)
            self._holds = float(news.ticks[-1, COLUMNS["holds"]])

    def refresh(self) -> None:
        """Text and lamps, a few times a second."""
        visit, step = self._visit, self._session.current
        if visit.guide.view is not self._view:
            self._show_view(visit.guide.view)
        is_form = isinstance(self.step_view, FormPage)  # it needs the room
        self.source.setVisible(shows_source(visit, step) and not is_form)
        self.gates.setVisible(self.has_eeg and not is_form)
        if self.has_eeg:
            self._refresh_eeg()
        if self.outside:
            self.outside.refresh()
        if self.muscle:
            self.muscle.refresh(step, self._holds)
        if self.meps and self.meps.isVisible():
            self.meps.refresh(step)
        if self.emg and self.emg.isVisible():
            self.emg.refresh(concealed=is_concealed(visit, step) or math.isnan(self._holds))
        self.log.refresh()
        if self.step_view:
            self.step_view.refresh()

    def _refresh_eeg(self) -> None:
        visit, tuning = self._visit, self._visit.tuning
        low, high = visit.launch.protocol.signal.band_hz
        self.source.title.setText(
            f"SOURCE  {tuning.source_name}, {low:g}–{high:g} Hz, {tuning.setup.estimator.name}"
        )
        self.source.show_state(self._holds, visit.link.board.faulty_channel)
        self.eeg.show_bad(tuning.bad)
        self.gates.refresh()
        if self.evoked.isVisible():
            self.evoked.refresh()

    def _show_view(self, view: object) -> None:
        self._view, tuning = view, self._visit.tuning
        if self.step_view:
            if self.tabs.currentWidget() is self.step_view:
                self.tabs.setCurrentIndex(0)
            self.tabs.removeTab(self.tabs.indexOf(self.step_view))
            self.step_view.deleteLater()
        if self.filter_panel and (frame := self.widget(1)):
            self.filter_panel.close()
            self.removeWidget(frame)
            frame.deleteLater()
        self.step_view = self.filter_panel = None
        match view:
            case SignalReport() if self.has_eeg:
                self.step_view = SignalCheckView(view, tuning)
            case ThresholdView():
                self.step_view = ThresholdPlots(view, self._visit)
            case MaximumView():
                self.step_view = MaximumPlots(view)
            case HotSpotView() if self.meps:
                self.tabs.setCurrentWidget(self.meps)
            case HotSpotView():
                self.step_view = HotSpotPlots(view, self._visit)
            case SeriesView() if self.meps:
                hidden = is_concealed(self._visit, self._session.current)
                of_eeg = self.has_eeg and (hidden or "mep" not in view.stage.read_outs)
                self.tabs.setCurrentWidget(self.eeg if of_eeg else self.meps)
            case Fitted():
                hides_band = not self._visit.launch.disclosure.shows_band
                self.step_view = EstimatorView(view, tuning, hides_band=hides_band)
            case FormView():
                self.step_view = FormPage(view)
            case EarlierForms():
                self.step_view = EarlierFormsPage(view)
            case FilterView():
                self.filter_panel = panel = FilterPanel(view.workbench)
                view.selected = lambda: panel.choice
                self.setCurrentIndex(self.addWidget(Panel(column(panel))))
        if self.step_view:
            self.step_view.channel_clicked.connect(self._toggle_bad)
            self.tabs.setCurrentIndex(self.tabs.addTab(self.step_view, self.step_view.title))

    def _begin_note(self) -> None:
        self.tabs.setCurrentWidget(self.log)
        self.log.note.setFocus()

    def _next_tab(self) -> None:
        self.tabs.setCurrentIndex((self.tabs.currentIndex() + 1) % self.tabs.count())

    def _offer_stand_in(self, index: int, other: str) -> None:
        name = self._visit.tuning.montage.names[index]
        text = f"{name} carries the signal. Without it, pulses would follow {other} in its place."
        if self.question:
            self.question.deleteLater()
        use = {f"Use {other}": lambda: self._toggle_bad(index, stand_in=True)}
        self.question = question(self, text, use)
        self.question.show()

    def _toggle_bad(self, index: int, *, stand_in: bool = False) -> None:
        tuning, guide = self._visit.tuning, self._visit.guide
        try:
            other = "" if tuning.bad[index] or stand_in else tuning.stand_in_for(index)
            if other:
                self._offer_stand_in(index, other)
                return
            tuning.mark({index: not tuning.bad[index]}, stand_in=stand_in)
        except InputError as error:
            guide.tell("warning", str(error))
        else:
            mark = "bad" if tuning.bad[index] else "good"
            guide.tell("info", f"{tuning.montage.names[index]} is marked {mark}.")
