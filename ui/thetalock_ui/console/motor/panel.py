"""The tab for MEPs: each muscle's last one, and beside it what the present step makes of them."""

import itertools

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QWidget

from thetalock.model import stages
from thetalock.plan.step import Step
from thetalock.session.live_visit import Visit
from thetalock.session.mep_watch import MeasuredMep
from thetalock.session.steps.motor.maps import MapView
from thetalock.session.steps.motor.series import SeriesView
from thetalock.session.steps.searches.hot_spot import HotSpotView
from thetalock_ui.console import theme
from thetalock_ui.console.large import LargeFigure, LargeText
from thetalock_ui.console.motor.map_picture import MapPicture
from thetalock_ui.console.motor.ranking import Ranking
from thetalock_ui.console.motor.shown import (
    condition_colour,
    found_thresholds,
    is_concealed,
    pair_ratios,
    reaction_words,
    shown_meps,
)
from thetalock_ui.console.motor.sizes import SizesPlot, fit_curves
from thetalock_ui.console.motor.traces import LastTraces
from thetalock_ui.console.widgets import column, combo, holder, label, row

_SPREAD = stages.InputOutput, stages.MotorMap
_MOST_RATIOS = 5
_SIZES_AFTER_MS = 40  # in a turn of their own, since a fit beside all the rest would hold Stop up


class MepPanel(QWidget):
    def __init__(self, visit: Visit) -> None:
        super().__init__()
        self._visit, protocol = visit, visit.launch.protocol
        self._topic: object = None
        self._counts = 0, 0
        self.traces, self.ranking = LastTraces(protocol.muscles), Ranking()
        self.sizes = SizesPlot(visit)
        self._due: tuple[list[MeasuredMep], Step | None, object, bool] = [], None, None, True
        self.sizes_timer = QTimer(self, singleShot=True, interval=_SIZES_AFTER_MS)
        self.sizes_timer.timeout.connect(self._show_sizes)
        self.thresholds = label("", "muted", shrinks=True)
        self.reaction = label("", "figure", shrinks=True)
        self.muscle = combo(protocol.muscles, "The muscle whose sizes are plotted.")
        self.blinded = label("Blinded: this step's MEPs would tell its conditions.", "call")
        self.blinded.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.map = MapPicture(visit)
        views = row((self.sizes, 1), (self.ranking, 1), (self.map, 1))
        self.ratios = [LargeFigure(40) for _ in range(_MOST_RATIOS)]
        for each in self.ratios:
            each.setToolTip("The mean size after this pair, over that after its test pulse alone.")
        ratios = row(*[(each, 1) for each in self.ratios], spacing=12)
        right = column(ratios, self.reaction, (views, 1), row((self.thresholds, 1), self.muscle))
        self.condition = LargeText(22)
        left = column(self.condition, (self.traces, 1), spacing=0)
        self._sides = row((left, 4), (right, 5), spacing=12)
        self._views = holder(self._sides)
        self.setLayout(column((self._views, 1), (self.blinded, 1), margin=8))
        for later in (self.ranking, self.map, self.blinded, self.condition, *self.ratios):
            later.hide()

    def refresh(self, step: Step | None, view: object) -> None:
        visit, muscle = self._visit, self.muscle.currentText()
        self.thresholds.setText(found_thresholds(visit))
        self.reaction.setText(words := reaction_words(visit, step))
        self.reaction.setVisible(bool(words))
        searches, maps = isinstance(view, HotSpotView), isinstance(view, MapView)
        concealed = is_concealed(visit, step)
        if isinstance(view, HotSpotView):
            self.ranking.show_view(view)
            self.map.show_search(view)
        elif isinstance(view, MapView):
            mapped = visit.launch.steps[view.step]
            self.map.show_map(view, muscle, concealed=is_concealed(visit, mapped))
        trials = sum(map(len, visit.progress.results.values()))
        topic, counts = (
            (id(view), id(step), muscle, theme.name()),
            (len(visit.meps.measured), trials),
        )
        if not (is_new := topic != self._topic) and counts == self._counts:
            return
        self._topic, self._counts = topic, counts
        self.blinded.setVisible(concealed and not maps)
        self._views.setVisible(maps or not concealed)  # the coil must still be led
        self.ranking.setVisible(searches)
        self.map.setVisible(maps or (searches and bool(visit.outside.coil)))
        self._sides.setStretch(1, 9 if searches and visit.outside.coil else 5)
        self.sizes.setVisible(not (searches or maps))
        self.muscle.setVisible(self.muscle.count() > 1 and not searches)
        measured = shown_meps(visit, step)
        self._show_last([each for each in measured if not step or each.step == step.number])
        own = [each for each in measured if each.muscle == muscle and not each.request.test]
        self._show_ratios(own, step)
        if not (searches or maps):
            self._due = own, step, view, self.muscle.currentIndex() == 0
            self._show_sizes() if is_new else self.sizes_timer.start()

    def _show_sizes(self) -> None:
        visit, (own, step, view, is_target) = self._visit, self._due
        if isinstance(view, SeriesView) and isinstance(view.stage, stages.InputOutput):
            own = [each for each in own if each.step == view.step]
            curves = view.curves if is_target else fit_curves(own)
            self.sizes.show_curves(own, {} if is_concealed(visit, step) else curves)
        else:  # the sizes of a curve, a map or an intervention would swamp those that are compared
            past = [each for each in visit.launch.steps if not step or each.number != step.number]
            given = {each.number for each in past if each.when == "intervention"}
            curved = {each.number for each in past if isinstance(each.stage, _SPREAD)}
            self.sizes.show_course(
                [each for each in own if each.step not in given | curved],
                [each.time_s for each in own if each.step in given],
            )

    def _show_last(self, measured: list[MeasuredMep]) -> None:
        """With its condition, since the task panel names the one that is to come."""
        visit, name = self._visit, measured[-1].request.condition if measured else ""
        words = visit.launch.disclosure.condition(name)
        # A search's pulses are named "test", as a condition may be.
        is_named = words in visit.launch.protocol.coloured and not measured[-1].request.test
        colour = condition_colour(visit, name) if is_named else ""
        self.condition.show_text(f"Last: {words}", colour or "text")
        self.condition.setVisible(is_named)
        self.traces.show_meps(measured, colour)

    def _show_ratios(self, own: list[MeasuredMep], step: Step | None) -> None:
        """Of the present step, or the last. Sizes at several levels or places have no one ratio."""
        step = step or (self._visit.launch.steps[own[-1].step] if own else None)
        compared = step is not None and not isinstance(step.stage, _SPREAD)
        own = [each for each in own if step and compared and each.step == step.number]
        ratios = pair_ratios(self._visit, own)
        order = [name for name in self._visit.launch.protocol.conditions if name in ratios]
        for figure, name in itertools.zip_longest(self.ratios, order[:_MOST_RATIOS]):
            figure.setVisible(name is not None)
            if name is not None:
                colour = condition_colour(self._visit, name)
                figure.show_figure(ratios[name].value, ratios[name].caption, colour)
