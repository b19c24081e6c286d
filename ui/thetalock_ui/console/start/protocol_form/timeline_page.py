"""The visit from first stage to last, with durations and pulses."""

from collections.abc import Callable, Sequence
from functools import partial

from PySide6.QtWidgets import QHeaderView

from thetalock.bench.summary import Span, duration_words, timeline
from thetalock.model.motor.arms import ARM
from thetalock_ui.console.start.protocol_form import relevance
from thetalock_ui.console.start.protocol_form.fields import State
from thetalock_ui.console.start.protocol_form.keys import (
    WORDS,
    Content,
    Where,
    keys_of,
    kind_of,
    stage_name,
)
from thetalock_ui.console.start.protocol_form.pages import ListPage
from thetalock_ui.console.start.protocol_form.timeline_strip import Bar, TimelineStrip
from thetalock_ui.console.widgets import Panel, button, column, row

_HEADINGS = ("", "Stage", "Starts at", "Lasts", "TMS", "Electrical")


class TimelinePage(ListPage):
    def __init__(self, state: State) -> None:
        super().__init__(state, "stages", "stage", _HEADINGS)
        self.strip = TimelineStrip()
        self._spans: dict[int, Span] = {}
        self.table.horizontalHeader().setSectionResizeMode(1, QHeaderView.ResizeMode.Stretch)
        self.table.horizontalHeader().setMaximumSectionSize(1000)
        self.up = button("Up", "Moves the stage earlier.", lambda: self._move(-1), key="Alt+Up")
        self.down = button("Down", "Moves it later.", lambda: self._move(1), key="Alt+Down")
        self.buttons.insertWidget(2, self.up)
        self.buttons.insertWidget(3, self.down)
        self.strip.clicked.connect(self.select)
        left = Panel(column(self.strip, (self.table, 1), self.complaint, self.buttons, margin=12))
        self.setLayout(row((left, 1), self.detail))

    def refresh(self) -> None:
        review, stages = self.state.review, self.state.draft.stages()
        self._spans = dict(zip(review.stage_places, timeline(review.sketch), strict=True))
        super().refresh()
        place = int(self.entry[-1]) if self.entry else -1
        self.up.setEnabled(place > 0)
        self.down.setEnabled(0 <= place < len(stages) - 1)
        self.table.setColumnHidden(5, not any(s.electrical_pulses for s in self._spans.values()))
        bars = [Bar(at, span, stages[at].get("when", "")) for at, span in self._spans.items()]
        self.strip.show_bars(bars, place)

    def _cells(self, entry: Where) -> Sequence[str]:
        place = int(entry[-1])
        what = (str(place + 1), _stage_words(self.state.draft.stated(entry)))
        if not (span := self._spans.get(place)):
            return (*what, "", "", "", "")
        about = "≈ " * span.is_guess
        pulses = (f"{about}{n}" if n else "" for n in (span.tms_pulses, span.electrical_pulses))
        start = f"{span.start_s / 60:.0f} min"
        return (*what, start, about + duration_words(span.seconds), *pulses)

    def _heading(self, entry: Where) -> tuple[str, str]:
        kind = self.state.draft.stated(entry)["kind"]
        about = WORDS["stages"].get(kind, {}).get("about", "")
        return f"{int(entry[-1]) + 1}. {stage_name(kind)}", about

    def _additions(self) -> dict[str, Callable[[], Where]]:
        kinds = [str(kind_of(table)) for table in self.state.draft.key_at(self.where).tables]
        fresh: dict[str, Content] = {}
        for kind in dict.fromkeys(k for k in (*WORDS["stages"], *kinds) if k in kinds):
            usual = WORDS["stages"].get(kind, {}).get("new") or {stage_name(kind): {}}
            fresh |= {text: {"kind": kind} | stage for text, stage in usual.items()}
        return {text: partial(self._add, stage) for text, stage in fresh.items()}

    def _add(self, stage: Content) -> Where:
        """What leaves no choice is filled in."""
        draft = self.state.draft
        keys = keys_of(draft.key_at(self.where).table_of(stage))
        conditions = list(relevance.defined(draft, "conditions"))
        if "conditions" in keys and len(conditions) == 1:
            stage = stage | {"conditions": conditions}
        return draft.add_stage(stage, self.entry or ())

    def _copied(self, entry: Where) -> Where:
        return self.state.draft.add_stage(self.state.draft.stated(entry), entry)

    def _move(self, by: int) -> None:
        self._go_to(lambda: self.state.draft.move(self.entry or (), self._place + by))


def _stage_words(stage: Content) -> str:
    parts = stage.get("blocks") or [stage]
    names = dict.fromkeys(name for part in parts for name in part.get("conditions", ()))
    tasks = dict.fromkeys(part["task"] for part in parts if "task" in part)
    details = [*tasks] or ["the arm's condition" if name == ARM else name for name in names]
    if stage["kind"] == "motor-threshold":
        details = [stage.get("name", "motor")]
    what = stage.get("label") or stage_name(stage["kind"])
    if when := stage.get("when"):
        minutes = f"{stage['after_min']} min " if stage.get("after_min") else ""
        what = f"{minutes}{when}".capitalize() + f" · {what}"
    details = list(dict.fromkeys(filter(None, details or [stage.get("site")])))
    return what + f": {', '.join(details)}" * bool(details)
