"""The middle and the right of the console, once samples flow."""

import math

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import QMessageBox, QStackedWidget, QTabWidget, QWidget

from thetalock.calibrate.signal_check import SignalReport
from thetalock.model.errors import InputError
from thetalock.plan.step import Step
from thetalock.session.block_summary import summaries
from thetalock.session.fitting.fit import Fitted
from thetalock.session.live_feed import COLUMNS
from thetalock.session.live_visit import Visit
from thetalock.session.session import Session
from thetalock.session.steps.blocks import OnBreak
from thetalock.session.steps.calibration import FilterView
from thetalock.session.steps.forms import EarlierForms, FormView
from thetalock.session.steps.motor.maximum import MaximumView
from thetalock.session.steps.searches.hot_spot import HotSpotView
from thetalock.session.steps.searches.thresholds import ThresholdView
from thetalock_ui.console.layouts import LAYOUTS, Beside, StepLayout, View, layout_of
from thetalock_ui.console.live.arming_view import ArmingView
from thetalock_ui.console.live.calibration_views import EstimatorView, RecordingView
from thetalock_ui.console.live.eeg_view import EegView
from thetalock_ui.console.live.evoked_view import EvokedView
from thetalock_ui.console.live.form_views import EarlierFormsPage, FormPage
from thetalock_ui.console.live.gates_panel import GatesPanel
from thetalock_ui.console.live.hot_spot_view import HotSpotPlots
from thetalock_ui.console.live.log_view import LogView
from thetalock_ui.console.live.maximum_view import MaximumPlots
from thetalock_ui.console.live.rose import MarkersView
from thetalock_ui.console.live.signal_view import SignalCheckView
from thetalock_ui.console.live.source_view import SourceView
from thetalock_ui.console.live.step_views import StepView, WordsView
from thetalock_ui.console.live.summary_view import SummaryView
from thetalock_ui.console.live.threshold_view import ThresholdPlots
from thetalock_ui.console.live.train_view import TrainView
from thetalock_ui.console.motor.muscle_strip import MuscleStrip
from thetalock_ui.console.motor.panel import MepPanel
from thetalock_ui.console.motor.shown import is_concealed
from thetalock_ui.console.motor.traces import LiveTraces
from thetalock_ui.console.outside.bullseye import TargetView
from thetalock_ui.console.outside.strip import OutsideStrip
from thetalock_ui.console.source_filter.panel import FilterPanel
from thetalock_ui.console.widgets import Panel, button, column, holder, question, row


class LiveArea(QStackedWidget):
    def __init__(self, session: Session, visit: Visit) -> None:
        super().__init__()
        self._session, self._visit, names = session, visit, visit.link.stream.channels
        self._feed = visit.feed
        rate_hz = self._feed.tick_rate_hz
        self.eeg, self.source = EegView(names, rate_hz), SourceView(names, rate_hz)
        self.gates = GatesPanel(visit, rate_hz)
        self.evoked, self.log = EvokedView(visit), LogView(session)
        self.summary = SummaryView(session, visit)
        self.tabs = QTabWidget()
        self.tabs.setMinimumHeight(200)  # or a tab that is not in front could enlarge the window
        self.tabs.tabBar().setFocusPolicy(Qt.FocusPolicy.TabFocus)
        protocol, coil = visit.launch.protocol, visit.outside.coil
        self.has_eeg = protocol.has_eeg
        self.meps = MepPanel(visit) if protocol.muscles else None
        self.emg = LiveTraces(visit) if protocol.muscles else None
        self.muscle = MuscleStrip(visit)
        self.outside = OutsideStrip(visit) if visit.launch.rig.outside else None
        self.target = TargetView(visit, wide=True) if coil else None
        self.side_target = TargetView(visit, wide=False) if coil else None
        for widget, title in (
            (self.eeg if self.has_eeg else None, "EEG"),
            (self.emg, "EMG"),
            (self.meps, "MEPs"),
            (self.evoked if self.has_eeg else None, "Evoked"),
            (self.target, "Coil"),
            (self.summary, "Summary"),
            (self.log, "Log and notes"),
        ):
            if widget:
                self.tabs.addTab(widget, title)
        tip = "Shows the gates in a step that does not need them, or puts them away."
        self.gates_switch = button("Gates", tip, self._switch_gates, "switch")
        self.gates_switch.setCheckable(True)
        if self.has_eeg:
            self.tabs.setCornerWidget(self.gates_switch)
        QShortcut(QKeySequence("F2"), self, self._begin_note)
        QShortcut(QKeySequence("Ctrl+Tab"), self, self._next_tab)
        self.source.setMinimumHeight(150)
        self.eeg.marked.connect(self._toggle_bad)
        strips = filter(None, [self.outside, self.muscle])
        middle = column((self.tabs, 3), *strips, (self.source, 1))
        sides = [(self.side_target, 1)] if self.side_target else []
        self.addWidget(holder(row((middle, 3), *sides, self.gates)))
        self.plan = StepLayout(View.WORDS)
        self.step_view: StepView | None = None
        self.card_view: ArmingView | None = None
        self.filter_panel: FilterPanel | None = None
        self.question: QMessageBox | None = None
        self._step: Step | None = None
        self._view: object = self  # which no step shows
        self._front: QWidget = self.log  # the step's own tab
        self._gates_wanted: bool | None = None  # by the switch, for this step
        self._holds = 0.0
        self._named_for: object = None
        self._arrange()

    def draw(self) -> None:
        """One frame."""
        news = self._feed.take()
        if len(news.ticks):
            for part in (self.eeg, self.source, self.gates) if self.has_eeg else ():
                part.add(news)
            if isinstance(self.step_view, RecordingView):
                self.step_view.add(news)
            self._holds = float(news.ticks[-1, COLUMNS["holds"]])
        for target in (self.target, self.side_target):  # a hand steers by it
            if target and target.isVisible():
                target.refresh()

    def refresh(self) -> None:
        """Text and lamps, a few times a second."""
        self._follow(self._session.current)
        visit, step = self._visit, self._step  # whose panels stay until the next step begins
        self._follow_card()
        self._arrange()
        if self.has_eeg:
            self._refresh_eeg()
        if self.outside:
            large = any(each and each.isVisible() for each in (self.target, self.side_target))
            self.outside.refresh(has_large_target=large)
        if Beside.MUSCLE in self.plan.beside:
            self.muscle.refresh(step, self._holds)
        if self.meps and self.meps.isVisible():
            self.meps.refresh(step, self._view)
        if self.emg and self.emg.isVisible():
            self.emg.refresh(concealed=is_concealed(visit, step) or math.isnan(self._holds))
        if self.summary.isVisible():
            self.summary.refresh()
        self.log.refresh()
        if self.step_view:
            self.step_view.refresh()

    def show_card(self) -> bool:
        """Brings the arming card to the front. Returns whether it had been seen already."""
        shown = self.card_view
        was_there = shown is not None and self.tabs.currentWidget() is shown
        self._follow_card()
        if self.card_view:
            self.tabs.setCurrentWidget(self.card_view)
        return was_there and shown is not None and shown is self.card_view and shown.read_on()

    def _refresh_eeg(self) -> None:
        visit, tuning = self._visit, self._visit.tuning
        if (named_for := (tuning.bad.tobytes(), tuning.fitted)) != self._named_for:
            self._named_for, (low, high) = named_for, visit.launch.protocol.signal.band_hz
            self.source.title.setText(f"SOURCE  {tuning.source_name}, {low:g}–{high:g} Hz")
        self.source.show_state(self._holds, visit.link.board.faulty_channel)
        self.eeg.show_bad(tuning.bad)
        self.gates.refresh()
        if self.evoked.isVisible():
            self.evoked.refresh()

    def _follow(self, step: Step | None) -> None:
        visit, view = self._visit, self._visit.guide.view
        is_between = step is None and self._step and not visit.guide.prompt
        if (step is self._step and view is self._view) or is_between:
            return
        if step is not self._step:
            self._gates_wanted = None
        self._step, self._view, self.plan = step, view, layout_of(visit, step)
        if isinstance(view, OnBreak):  # a block's own break too
            self.plan = LAYOUTS["break"]
        waits = step is not None and visit.launch.disclosure.waits_for_eeg(step)
        self.source.heeds_rhythm = waits or self.plan.view is View.FIT
        is_writing = self.tabs.currentWidget() is self.log and self.log.note.hasFocus()
        self._drop(self.step_view)
        if self.filter_panel and (frame := self.widget(1)):
            self.filter_panel.close()
            self.removeWidget(frame)
            frame.deleteLater()
        self.step_view = self.filter_panel = None
        if isinstance(view, FilterView):
            self.filter_panel = panel = FilterPanel(view.workbench)
            view.selected = lambda: panel.choice
            self.setCurrentIndex(self.addWidget(Panel(column(panel))))
        self._front = front = self._view_for(view) or self._usual_view(step)
        if isinstance(front, StepView):
            self.step_view = front
            front.channel_clicked.connect(self._toggle_bad)
            self.tabs.addTab(front, front.title)
        if not is_writing:
            self.tabs.setCurrentWidget(front)

    def _view_for(self, view: object) -> QWidget | None:
        """For what a step has brought to show."""
        visit = self._visit
        match view:
            case SignalReport() if self.has_eeg:
                return SignalCheckView(view, visit.tuning)
            case ThresholdView():
                return ThresholdPlots(view, visit)
            case MaximumView():
                return MaximumPlots(view)
            case HotSpotView() if not self.meps:
                return HotSpotPlots(view, visit)
            case Fitted():
                hides_band = not visit.launch.disclosure.shows_band
                return EstimatorView(view, visit.tuning, hides_band=hides_band)
            case OnBreak() if self.has_eeg or summaries(visit):
                return self.summary
            case FormView():
                return FormPage(view)
            case EarlierForms():
                return EarlierFormsPage(view)
        return None

    def _usual_view(self, step: Step | None) -> QWidget:
        """For a step that brings nothing, or has not yet."""
        if self.plan.view is View.SPECTRUM:
            return RecordingView(self._visit)
        if self.plan.view is View.HITS:
            return MarkersView(self._visit.responses.phases)
        if self.plan.view is View.TRAINS and step:
            return TrainView(self._visit, step)
        standing = {
            View.EEG: self.eeg,
            View.ELECTRODES: self.eeg if self.has_eeg else self.emg,
            View.TARGET: self.target,
            View.SUMMARY: self.summary,
            **dict.fromkeys((View.MEPS, View.MAP, View.PLACES), self.meps),
        }
        return standing.get(self.plan.view) or WordsView(self._session)

    def _follow_card(self) -> None:
        prompt, step = self._visit.guide.prompt, self._session.current
        card, protocol = prompt.card if prompt else None, self._visit.launch.disclosure.protocol
        if card is (self.card_view.card if self.card_view else None):
            return
        self._drop(self.card_view)
        self.card_view = ArmingView(card, step, protocol) if card and step else None
        if self.card_view:
            self.tabs.addTab(self.card_view, "Arming")
        if not self.log.note.hasFocus():
            self.tabs.setCurrentWidget(self.card_view or self._front)

    def _drop(self, tab: QWidget | None) -> None:
        if tab:
            if self.tabs.currentWidget() is tab:
                self.tabs.setCurrentIndex(0)
            self.tabs.removeTab(self.tabs.indexOf(tab))
            tab.deleteLater()

    def _arrange(self) -> None:
        """The card takes the room of source and gates, and between trials so do the summaries."""
        beside, front = self.plan.beside, self.tabs.currentWidget()
        looks_back = front in (self.summary, self.evoked) and self._visit.guide.prompt
        if looks_back or (self.card_view and front is self.card_view):
            beside &= ~(Beside.SOURCE | Beside.GATES)
        is_gated = Beside.GATES in beside
        is_in_use = (
            self.gates.controls.underMouse()
        )  # the last gate may just have been switched off
        idle_too = bool(self._gates_wanted or self.plan.view is View.FIT or is_in_use)
        rose = not isinstance(front, MarkersView)
        has_gates = self.has_eeg and self.gates.make_room(with_idle_gates=idle_too, with_rose=rose)
        has_gates &= is_gated if self._gates_wanted is None else self._gates_wanted
        self.gates.setVisible(has_gates)
        self.gates_switch.setChecked(has_gates and not self.gates.controls.isHidden())
        self.source.setVisible(Beside.SOURCE in beside)
        self.muscle.setVisible(Beside.MUSCLE in beside)
        self.muscle.names_holds = Beside.SOURCE not in self.plan.beside
        if self.outside:
            self.outside.setVisible(bool(self._step and self._step.fires) or front is self.target)
        if self.side_target and (coil := self._visit.outside.coil):
            aims = Beside.COIL in beside and bool(coil.target and not coil.target.roams)
            self.side_target.setVisible(aims and not has_gates and front is not self.target)

    def _switch_gates(self) -> None:
        self._gates_wanted = self.gates_switch.isChecked()
        self._arrange()
        self.gates.refresh_histograms()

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
