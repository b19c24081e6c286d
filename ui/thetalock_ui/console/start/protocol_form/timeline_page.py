"""The visit from first stage to last, with durations and pulses."""

from collections.abc import Callable, Sequence
from functools import partial

from PySide6.QtWidgets import QHeaderView

from thetalock.model.keys.key import Content, Where, keys_of, kind_words
from thetalock.model.motor.arms import ARM
from thetalock.model.motor.stimuli import NERVE_THRESHOLDS
from thetalock.plan.summary import StageExtent, duration_words, timeline
from thetalock_ui.console.start.form.draft import unused
from thetalock_ui.console.start.form.pages import ListPage
from thetalock_ui.console.start.protocol_form.draft import PRESETS, ProtocolState
from thetalock_ui.console.start.protocol_form.timeline_strip import Bar, TimelineStrip
from thetalock_ui.console.widgets import Panel, button, column, row

_HEADINGS = ("", "Stage", "Starts at", "Lasts", "TMS", "Electrical")
_NEEDS_CALIBRATION = "before any calibration"
_CRITERIA = {"resting": "resting (RMT)", "active": "active (AMT)", "1mv": "for MEPs of 1 mV"}


class TimelinePage(ListPage):
    state: ProtocolState

    def __init__(self, state: ProtocolState) -> None:
        super().__init__(state, "stages", "stage", _HEADINGS)
        self.strip = TimelineStrip()
        self._spans: dict[int, StageExtent] = {}
        self.table.horizontalHeader().setSectionResizeMode(1, QHeaderView.ResizeMode.Stretch)
        self.table.horizontalHeader().setMaximumSectionSize(1000)
        self.up = button("Up", "Moves the stage earlier.", lambda: self._move(-1), key="Alt+Up")
        self.down = button("Down", "Moves it later.", lambda: self._move(1), key="Alt+Down")
        self.buttons.insertWidget(2, self.up)
        self.buttons.insertWidget(3, self.down)
        tip = "Adds the stage that this one needs, just before it."
        self.calibrate = button("Add a calibration before it", tip, self._add_calibration)
        self.foot.addLayout(row(self.calibrate, None))
        self.strip.clicked.connect(self.select)
        left = Panel(column(self.strip, (self.table, 1), self.complaint, self.buttons, margin=12))
        self.setLayout(row((left, 1), self.detail))

    def refresh(self) -> None:
        state, stages = self.state, self.state.draft.stages()
        self._spans = dict(zip(state.stage_places, timeline(state.plans), strict=True))
        super().refresh()
        place = int(self.entry[-1]) if self.entry else -1
        problems = state.review.within(self.entry) if self.entry else []
        self.calibrate.setVisible(any(_NEEDS_CALIBRATION in each.text for each in problems))
        self.up.setEnabled(place > 0)
        self.down.setEnabled(0 <= place < len(stages) - 1)
        self.table.setColumnHidden(5, not any(s.electrical_pulses for s in self._spans.values()))
        bars = [Bar(at, span, stages[at].get("when", "")) for at, span in self._spans.items()]
        self.strip.show_bars(bars, place)

    def _cells(self, entry: Where) -> Sequence[str]:
        place = int(entry[-1])
        what = str(place + 1), _stage_words(self.state.draft.stated(entry), self._kind_words(entry))
        if not (span := self._spans.get(place)):
            return (*what, "", "", "", "")
        about = "≈ " * span.is_guess
        pulses = (f"{about}{n}" if n else "" for n in (span.tms_pulses, span.electrical_pulses))
        start = f"{span.start_s / 60:.0f} min"
        lasts = ("at least " if span.waits else about) + duration_words(span.seconds)
        return (*what, start, lasts, *pulses)

    def _heading(self, entry: Where) -> tuple[str, str]:
        about = keys_of(self.state.draft.table_at(entry))["kind"].help
        return f"{int(entry[-1]) + 1}. {self._kind_words(entry)}", about

    def _kind_words(self, entry: Where) -> str:
        return kind_words(self.state.draft.table_at(entry), self.state.draft.stated(entry)["kind"])

    def _additions(self) -> dict[str, Callable[[], Where]]:
        fresh = dict(PRESETS["stages"])
        for kind, table in self.state.draft.key_at(self.where).tables.items():
            if all(stage["kind"] != kind for stage in fresh.values()):
                fresh[kind_words(table, kind)] = {"kind": kind}
        return {text: partial(self._add, stage) for text, stage in fresh.items()}

    def _add(self, stage: Content) -> Where:
        """What leaves no choice is filled in."""
        draft = self.state.draft
        keys = keys_of(draft.key_at(self.where).table_of(stage))
        conditions = list(draft.defined("conditions"))
        if "conditions" in keys and len(conditions) == 1:
            stage = {"conditions": conditions} | stage
        if stage["kind"] == "motor-threshold":  # or it would replace the first one's result
            name = unused(stage.get("name", "motor").lower(), draft.defined("thresholds"))
            stage = stage | {"name": name}
        if stage["kind"] == "nerve-threshold":
            usual = str(stage.get("name", stage.get("criterion", "sensory"))).lower()
            name = unused(usual, draft.defined(NERVE_THRESHOLDS))
            stage = stage if name == usual else stage | {"name": name}
        return draft.add(self.where, stage, after=self.entry or ())

    def _add_calibration(self) -> None:
        draft, place = self.state.draft, self._place
        stage = next(each for each in PRESETS["stages"].values() if each["kind"] == "calibration")
        draft.add(self.where, stage, after=(*self.where, place - 1))
        self.select(place + 1)

    def _copied(self, entry: Where) -> Where:
        return self._add(self.state.draft.stated(entry))

    def _move(self, by: int) -> None:
        self._go_to(lambda: self.state.draft.move(self.entry or (), self._place + by))


def _stage_words(stage: Content, kind: str) -> str:
    parts = stage.get("blocks") or [stage]
    names = dict.fromkeys(name for part in parts for name in part.get("conditions", ()))
    tasks = dict.fromkeys(part["task"] for part in parts if "task" in part)
    details = [*tasks] or ["the arm's condition" if name == ARM else name for name in names]
    if stage["kind"] == "motor-threshold":
        criterion = _CRITERIA.get(str(stage.get("criterion", "resting")).lower(), "")
        name = stage.get("name", "motor")
        details = [criterion] if name in ("motor", "active", "1mv") else [criterion, name]
    if stage["kind"] == "nerve-threshold":
        details = [stage.get("name", stage.get("criterion", "sensory"))]
    what = stage.get("label") or kind
    details = details or ([stage["form"]] if "form" in stage else [])
    if when := stage.get("when"):
        minutes = f"{stage['after_min']} min " if stage.get("after_min") else ""
        what = f"{minutes}{when}".capitalize() + f" · {what}"
    details = list(dict.fromkeys(filter(None, details or [stage.get("site")])))
    return what + f": {', '.join(details)}" * bool(details)
