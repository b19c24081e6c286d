"""Where a visit has got to. A running session keeps it, and a resumed one reads it back."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from thetalock.loop.setup import Setup
from thetalock.model.arrays import Floats
from thetalock.model.design.design import Design
from thetalock.model.events import (
    SEARCH_TASK,
    UNCONFIRMED,
    Outcome,
    Request,
    Setting,
    StepChange,
    TrialResult,
    reached_head,
)
from thetalock.model.moment.outside_events import MapPoint
from thetalock.plan.levels import threshold_setting
from thetalock.store.record.files import (
    RULINGS,
    VisitFile,
    maybe_given,
    unsent_pulses,
    was_closed,
)
from thetalock.store.session_file.kept_open import opened

RUNNING = ("started", "continued")  # states of a step


@dataclass
class Progress:
    settings: dict[str, Setting] = field(default_factory=dict)
    filter_arrays: dict[str, Floats] = field(default_factory=dict)
    states: dict[int, str] = field(default_factory=dict)
    ever_done: set[int] = field(default_factory=set)
    attempts: Counter[int] = field(default_factory=Counter)
    results: dict[int, list[TrialResult]] = field(default_factory=dict)
    points: dict[int, list[MapPoint]] = field(default_factory=dict)  # by step, like the results
    setup: Setup | None = None  # the last calibrated one
    crashes: Counter[int] = field(default_factory=Counter)  # by the step that each cut off

    def number(self, name: str) -> float:
        """A setting's value; NaN if it was never set."""
        return self.settings[name].value if name in self.settings else math.nan

    def exclusions(self, protocol: Design) -> Iterator[tuple[str, float, str]]:
        """Thresholds that exclude the subject: the setting that overrules each, it, and words."""
        for name, search in protocol.resting_thresholds.items():
            threshold, highest = self.number(threshold_setting(name)), search.exclude_above_percent
            overruled = "exclusion.overruled" if name == "motor" else f"exclusion.overruled.{name}"
            if threshold > highest and self.number(overruled) != threshold:
                text = f"The motor threshold, {threshold:g} %, is above {highest:g} %."
                yield overruled, threshold, text

    def note_step(self, change: StepChange) -> None:
        step = change.step
        if change.state == "repeated":
            self.attempts[step] += 1
            self.results.pop(step, None)
            self.points.pop(step, None)
            self.states.pop(step, None)
        elif change.state == "reopened":  # an intervention keeps what it has given
            self.states.pop(step, None)
        elif change.state in ("done", "skipped"):
            self.ever_done |= {step} if change.state == "done" else set()
            # A repeat that is given up leaves the earlier attempt in force.
            self.states[step] = "done" if step in self.ever_done else "skipped"

    def note_trial(self, result: TrialResult) -> None:
        if _is_kept(result):
            self.results.setdefault(result.step, []).append(result)


def read_progress(files: Iterable[VisitFile]) -> Progress:
    progress = Progress()
    for file in files:
        _note_file(progress, file)
    return progress


def _note_file(progress: Progress, file: VisitFile) -> None:
    events = file.stamped(Setting, StepChange, TrialResult, MapPoint, *RULINGS)
    # A kill can come between a stimulus and its trial's row. It must not be given again.
    rowless = maybe_given(events)
    unsent = {e.request for e, *_ in events if isinstance(e, Outcome) and e.status == "dropped"}
    for row, *_ in events:  # one that was cut short can be written before its stimulus leaves
        if isinstance(row, TrialResult) and (_is_kept(row) or row.request in unsent):
            rowless.pop(row.request, None)
    names = {event.step: event.name for event, *_ in events if isinstance(event, StepChange)}
    left = unsent_pulses(events)  # a row can be written before its train has been ended
    last, own = None, dict[str, list[Setting]]()
    # Of one moment, the request belongs after the change of step.
    for event, *_ in sorted(events, key=lambda e: (e.time_s, isinstance(e.event, Request))):
        if isinstance(event, StepChange):
            progress.note_step(last := event)
        elif isinstance(event, TrialResult):
            progress.note_trial(replace(event, unsent=left[event.request]))
        elif isinstance(event, MapPoint):
            progress.points.setdefault(event.step, []).append(event)
        elif isinstance(event, Request) and event.step >= 0 and event.request in rowless:
            row = _unconfirmed(event, names.get(event.step, ""))
            progress.note_trial(replace(row, unsent=left[event.request]))
        elif isinstance(event, Setting):
            progress.settings[event.name] = event
            own.setdefault(event.name, []).append(event)
    if last and last.state in RUNNING and not was_closed(events):
        progress.crashes[last.step] += 1
    for recipe in own.get("filter.recipe", [])[-1:]:
        progress.filter_arrays = _arrays(file, f"filter/{recipe.value:.0f}/")
    for setting in reversed(own.get("setup", [])):
        if arrays := _arrays(file, f"setup/{setting.value:.0f}/"):
            setup = Setup.from_arrays(setting.text, arrays)
            progress.setup = setup if setup.calibrated else None
            break


def _is_kept(result: TrialResult) -> bool:
    return result.completed or reached_head(result.delivery)


def _arrays(file: VisitFile, prefix: str) -> dict[str, Floats]:
    found: dict[str, Floats] = {}
    for path in file.paths:
        with opened(path) as part:
            found |= part.arrays(prefix)
    return found


def _unconfirmed(request: Request, block: str) -> TrialResult:
    return TrialResult(
        request.step,
        block,
        request.trial,
        task=SEARCH_TASK if request.test else "",
        condition=request.condition,
        site=request.site,
        request=request.request,
        delivery=UNCONFIRMED,
        level=request.stimulus.test.level,
    )
