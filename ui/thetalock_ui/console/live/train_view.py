"""A series of trains: how far it has got, when the next one comes, and the muscles meanwhile."""

import math

from PySide6.QtWidgets import QProgressBar

from thetalock.plan.step import Step
from thetalock.session.live_visit import Visit
from thetalock.session.pulse_count import pulse_count
from thetalock_ui.console.large import LargeFigure
from thetalock_ui.console.live.step_views import StepView
from thetalock_ui.console.motor.shown import is_concealed
from thetalock_ui.console.motor.traces import LiveTraces
from thetalock_ui.console.widgets import column, row


class TrainView(StepView):
    title = "Trains"

    def __init__(self, visit: Visit, step: Step) -> None:
        super().__init__()
        self._visit, self._step = visit, step
        self.emg = LiveTraces(visit) if visit.launch.protocol.muscles else None
        self.train, self.due, self.count = (LargeFigure(56 if self.emg else 96) for _ in range(3))
        self._bar = QProgressBar(textVisible=False)
        self._bar.setFixedHeight(14)
        figures = row((self.train, 1), (self.due, 1), (self.count, 1), spacing=20)
        parts = (
            (figures, self._bar, (self.emg, 1)) if self.emg else (None, figures, self._bar, None)
        )
        self.setLayout(column(*parts, spacing=12, margin=12))

    def refresh(self) -> None:
        visit, tally, count = self._visit, self._visit.tally, pulse_count(self._visit)
        self.train.show_figure(f"{tally.trial} of {tally.trials}" if tally.trials else "–", "Train")
        self._bar.setRange(0, max(tally.trials, 1))
        self._bar.setValue(tally.trial)
        left_s = visit.due_s - visit.link.now()
        if visit.launch.disclosure.blinded:  # when a train is asked for can tell its length
            self.due.hide()
        elif math.isinf(left_s) or not visit.link.board.armed:
            self.due.show_figure("–", "Until the next train")
        elif left_s > 0:
            self.due.show_figure(f"{math.ceil(left_s)} s", "Until the next train")
        else:
            self.due.show_figure("Now", "Hold the coil still", "caution")
        self.count.show_figure(f"{count.sent:,}", f"{count.what} in this session")
        if self.emg and self.isVisible():
            self.emg.refresh(concealed=is_concealed(visit, self._step))
