"""Each series so far, by condition: how many MEPs count, their mean, and a pair's ratio."""

from thetalock.model import stages
from thetalock.session.live_visit import Visit
from thetalock_ui.console.motor.shown import (
    condition_colour,
    condition_words,
    counting_meps,
    mean_words,
    pair_ratios,
    shown_meps,
)
from thetalock_ui.console.widgets import SummaryTable


class SeriesTable(SummaryTable):
    def __init__(self, visit: Visit) -> None:
        tip = "The target muscle. A ratio is a pair's mean over that of its test pulse alone."
        super().__init__(["Step", "Condition", "Count", "Rejected", "Mean MEP", "Ratio"], tip)
        self._visit = visit

    def refresh(self) -> None:
        """Empty while blinded, since a change since the baseline hints at the arm."""
        visit, protocol = self._visit, self._visit.launch.protocol
        measured = [each for each in shown_meps(visit, None) if each.muscle in protocol.muscles[:1]]
        self.setRowCount(0)
        for step in (each for each in visit.launch.steps if each.is_series):
            own = [each for each in measured if each.step == step.number]
            # Sizes at several levels or places have no one mean.
            is_spread = isinstance(step.stage, stages.InputOutput | stages.MotorMap)
            counting, ratios = counting_meps(own), {} if is_spread else pair_ratios(visit, own)
            given = [each.request.condition for each in own]
            for place, name in enumerate(each for each in protocol.conditions if each in given):
                good = counting.get(name, [])
                self.add_row(
                    "" if place else step.label,
                    f"● {condition_words(visit, name)}",
                    str(len(good)),
                    str(given.count(name) - len(good)),
                    mean_words(good) if good and not is_spread else "",
                    ratios[name].value if name in ratios else "",
                    colours={1: condition_colour(visit, name)},
                )
        self.finish()
