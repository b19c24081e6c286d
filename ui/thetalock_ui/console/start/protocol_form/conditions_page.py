"""The table of conditions, and a drawing of the selected one."""

from collections.abc import Callable, Sequence
from functools import partial

from PySide6.QtWidgets import QHeaderView

from thetalock.model.keys.key import Content, Where
from thetalock.model.stimulus import DOSES
from thetalock.plan.words import all_sensory_words, level_words, pattern_words, timing_words
from thetalock_ui.console.start.form.pages import ListPage
from thetalock_ui.console.start.protocol_form.crossing_dialog import CrossingDialog
from thetalock_ui.console.start.protocol_form.draft import PRESETS, ProtocolState
from thetalock_ui.console.stimulus_picture import StimulusPicture
from thetalock_ui.console.widgets import Panel, button, column, row

_HEADINGS = ("Name", "Comes at", "Stimulus", "TMS intensity")


class ConditionsPage(ListPage):
    state: ProtocolState

    def __init__(self, state: ProtocolState) -> None:
        super().__init__(state, "conditions", "condition", _HEADINGS)
        self.picture = StimulusPicture()
        self.picture.setFixedHeight(196)
        self.crossing: CrossingDialog | None = None
        tip = "Adds a condition for each combination of phases, intervals and intensities."
        self.buttons.insertWidget(3, button("Cross factors…", tip, self._cross))
        self.table.horizontalHeader().setSectionResizeMode(3, QHeaderView.ResizeMode.Stretch)
        self.table.setWordWrap(True)
        self.table.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        listed = Panel(column((self.table, 1), self.complaint, self.buttons, margin=12))
        left = column((listed, 1), Panel(column(self.picture, margin=8)))
        self.setLayout(row((left, 1), self.detail))

    def refresh(self) -> None:
        super().refresh()
        sketch = self.state.sketch
        name = str(self.entry[-1]) if self.entry else ""
        self.picture.show_condition(sketch, sketch.conditions.get(name))

    def _cross(self) -> None:
        self.table.setFocus()  # a name that is being typed counts first
        base = str(self.entry[-1]) if self.entry else ""
        self.crossing = CrossingDialog(self.state.draft, base, self)
        self.crossing.open()

    def _cells(self, entry: Where) -> Sequence[str]:
        sketch, name = self.state.sketch, str(entry[-1])
        if not (condition := sketch.conditions.get(name)):
            return name, "", "", ""
        stimulus = sketch.stimulus(condition)
        patterns = (f"{d.words}: {pattern_words(stimulus, d)}" for d in DOSES if stimulus.count(d))
        level = level_words([stimulus.test]) if stimulus.is_dosed else ""
        test = stimulus.test if stimulus.is_dosed else None
        if (
            test
            and not test.threshold
            and (own := condition.tms and condition.tms.percent_of_threshold)
        ):
            level = f"{own:g} % of a threshold that is not chosen yet"
        pattern = (
            "; ".join([*patterns, *all_sensory_words(stimulus)]).removeprefix("TMS: ")
            or "marker only"
        )
        return name, timing_words(condition), pattern, level

    def _heading(self, entry: Where) -> tuple[str, str]:
        draft, name = self.state.draft, str(entry[-1])
        users = [
            str(place + 1)
            for place, stage in enumerate(draft.stages())
            if any(name in part.get("conditions", ()) for part in stage.get("blocks") or [stage])
        ]
        arms = [arm for arm, own in draft.value(("arms",)).items() if own.get("condition") == name]
        used = [f"stage {', '.join(users)}"] * bool(users) + [f"the arm {arm}" for arm in arms]
        unused = "No stage uses it yet. Tick it in one, on the page Timeline."
        return name, f"Used by {' and '.join(used)}." if used else unused

    def _additions(self) -> dict[str, Callable[[], Where]]:
        return {text: partial(self._add, each) for text, each in PRESETS["conditions"].items()}

    def _add(self, usual: Content) -> Where:
        draft, condition = self.state.draft, dict(usual)
        name = condition.pop("name")
        if "phase_deg" not in condition:
            condition |= {"phase_deg": "any", "open_loop": True}
        return draft.add(self.where, condition, name)

    def _copied(self, entry: Where) -> Where:
        return self.state.draft.add(self.where, self.state.draft.stated(entry), str(entry[-1]))
