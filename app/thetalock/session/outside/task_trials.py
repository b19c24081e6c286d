"""Gathers what a lab's own task says about each trial into a row of the trials table."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from thetalock.model.events import OUTSIDE_TASK, TrialResult
from thetalock.model.moment.task_speech import Ask, Response
from thetalock.model.reasons import NO_REASON, Reason
from thetalock.plan.step import Step
from thetalock.plan.trials import Content, Trial
from thetalock.session.link import Ticket
from thetalock.session.trial_row import RunningTrial

_MOST_MARKERS = 40  # of one trial; the table of messages has them all


@dataclass
class TaskTrial:
    number: int
    start_s: float
    again: bool  # it has a row already
    markers: list[tuple[str, float]] = field(default_factory=list)
    ask: Ask | None = None
    ticket: Ticket | None = None
    reason: Reason = NO_REASON  # for which its ask came to no request
    waits: bool = False  # for its ask's outcome
    response: Response | None = None
    press_s: float = math.nan

    def result(self, step: Step) -> TrialResult:
        ask, response = self.ask, self.response
        content = Content.paced(0.0, (ask and ask.variant) or "")
        trial = Trial(self.number, OUTSIDE_TASK, ask.ask if ask else "", content)
        row = RunningTrial(step, trial, self.again, self.ticket).row
        correct, rating, rt_s = (
            math.nan if (value := getattr(response, key, None)) is None else float(value)
            for key in ("correct", "rating", "rt_s")
        )
        markers = self.markers[:_MOST_MARKERS]
        return replace(
            row,
            answer=response.response if response else "",
            correct=correct,
            rating=rating,
            answered_by=OUTSIDE_TASK if response and response.response else "",
            start_s=self.start_s,
            probe_flip_s=self.press_s - rt_s,
            press_s=self.press_s,
            response_time_s=rt_s,
            reason=row.reason if self.ticket else self.reason,
            completed=not self.waits,
            markers="; ".join(f"{text} {at_s - self.start_s:.3f}" for text, at_s in markers),
        )


class TaskTrials:
    """A trial stays open until the next has begun; or the one after, if it has no response yet."""

    def __init__(self, step: Step, stored: set[int], store: Callable[[TrialResult], None]) -> None:
        self._step, self._store = step, store
        self._open: dict[int, TaskTrial] = {}
        self.stored = stored

    @property
    def next_number(self) -> int:
        return max((0, *self._open, *self.stored)) + 1

    @property
    def latest(self) -> TaskTrial | None:
        return next(reversed(self._open.values()), None)

    def find(self, number: int | None, at_s: float, *, again: bool = False) -> TaskTrial | None:
        """A number that is new begins a trial. None if there is none, or its row is written."""
        if number is None:
            return self.latest
        if number not in self._open and (again or number not in self.stored):
            self._open[number] = TaskTrial(number, at_s, number in self.stored)
            for age, trial in enumerate(list(reversed(self._open.values()))):
                if not trial.waits and age > (trial.response is None):
                    self._close(trial)
        return self._open.get(number)

    def close(self) -> None:
        for trial in list(self._open.values()):
            self._close(trial)

    def _close(self, trial: TaskTrial) -> None:
        self.stored.add(self._open.pop(trial.number).number)
        self._store(trial.result(self._step))
