"""The hot-spot search of a protocol that measures no MEPs elsewhere, and so has no tab for them."""

from thetalock.session.live_visit import Visit
from thetalock.session.steps.searches.hot_spot import HotSpotView
from thetalock_ui.console import theme
from thetalock_ui.console.live.step_views import StepView
from thetalock_ui.console.motor.map_picture import MapPicture
from thetalock_ui.console.motor.ranking import Ranking
from thetalock_ui.console.motor.traces import LastTraces
from thetalock_ui.console.widgets import row


class HotSpotPlots(StepView):
    title = "Hot spot"

    def __init__(self, view: HotSpotView, visit: Visit) -> None:
        super().__init__()
        self._view, self._visit, self._shown = view, visit, (-1, "")
        self.traces, self.ranking = LastTraces(visit.meps.muscles), Ranking()
        self.map = MapPicture(visit)
        parts = (self.traces, 1), (self.ranking, 1), (self.map, 1)
        self.setLayout(row(*parts, spacing=12, margin=8))
        self.map.setVisible(bool(visit.outside.coil))

    def refresh(self) -> None:
        self.ranking.show_view(self._view)
        self.map.show_search(self._view)
        measured = self._visit.meps.measured
        if (state := (len(measured), theme.name())) != self._shown:
            self._shown = state
            self.traces.show_meps([each for each in measured if each.step == self._view.step])
