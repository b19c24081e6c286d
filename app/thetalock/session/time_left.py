"""How long the rest of a visit will take: the plan's open steps, and the waits for the EEG."""

import math

from thetalock.model.gates import Thresholds
from thetalock.plan.step import Step, start_times_s
from thetalock.plan.summary import duration_words
from thetalock.session.fitting.fit import Fitted
from thetalock.session.live_visit import Visit


class TimeLeft:
    """Call `poll` often. Pauses, and the time that answers take, come on top."""

    def __init__(self, visit: Visit) -> None:
        self._visit, self._polled_s = visit, visit.link.now()
        self._step: Step | None = None
        self._spent_s = 0.0  # of the present step
        self._tuned: tuple[Fitted | None, Thresholds] | None = None
        self._waits_s: dict[int, float] = {}

    def poll(self, step: Step | None) -> None:
        visit, before_s = self._visit, self._polled_s
        self._polled_s = visit.link.now()
        if step is not self._step:
            self._step, self._spent_s = step, 0.0
        if step and not visit.paused and not visit.since_intervention_s < (step.after_s or 0.0):
            asks = visit.guide.prompt and visit.guide.prompt.text
            if step.stage.search or step.stage.by_hand_s or not asks:
                self._spent_s += self._polled_s - before_s

    def seconds(self) -> float:
        visit = self._visit
        steps = [step for step in visit.launch.steps if step.number not in visit.progress.states]
        since_s = visit.since_intervention_s
        lengths_s = [self._left_s(step) for step in steps]
        return start_times_s(steps, lengths_s, 0.0 if math.isnan(since_s) else -since_s)[-1]

    def words(self) -> str:
        hours, minutes = divmod(math.ceil(self.seconds() / 60), 60)
        return f"{hours} h {minutes:02d} min" if hours else f"{minutes} min"

    def _left_s(self, step: Step) -> float:
        visit = self._visit
        usual_s = max(each.usual_s for each in visit.launch.as_in_any_arm(step))
        spent_s = self._spent_s if self._step and step.number == self._step.number else 0.0
        if step.seconds or not step.trials:
            return max(min(usual_s - spent_s, self._stored_s(step)), 0.0)
        results = visit.progress.results.get(step.number, [])
        trials = len(step.listed().open(results))
        each_s = (usual_s - step.break_before_s) / len(step.trials) + self._wait_s(step)
        return trials * each_s + (0.0 if results else max(step.break_before_s - spent_s, 0.0))

    def _stored_s(self, step: Step) -> float:
        """A timed stage that was interrupted has stored what it has left."""
        progress = self._visit.progress
        stored_s = progress.number(f"left_s.{step.number}.{progress.attempts[step.number]}")
        return math.inf if math.isnan(stored_s) else stored_s

    def _wait_s(self, step: Step) -> float:
        tuning = self._visit.tuning
        if self._tuned != (tuning.fitted, tuning.thresholds):
            self._tuned, self._waits_s = (tuning.fitted, tuning.thresholds), {}
        if step.number not in self._waits_s:
            self._waits_s[step.number] = expected_wait_s(self._visit, step)
        return self._waits_s[step.number]


def expected_wait_s(visit: Visit, step: Step) -> float:
    """What the gates add to each interval of a series, by the calibration; 0 where unknown.

    While blinded it is the wait of a step that waits throughout, whichever this one is.
    """
    tuning, launch = visit.tuning, visit.launch
    if not (tuning.fitted and step.is_series and launch.disclosure.waits_for_eeg(step)):
        return 0.0
    intervals_s = max(each.intervals_s for each in launch.as_in_any_arm(step))
    wait_s = tuning.fitted.previewer.paced_wait_s(tuning.thresholds, sum(intervals_s) / 2)
    share = 1.0 if launch.disclosure.blinded else step.waiting_share
    return 0.0 if math.isnan(wait_s) else share * wait_s


def pace_words(visit: Visit, step: Step, trials: int) -> str:
    """The rate is part of the dose. Empty for a step that does not wait for the EEG."""
    if not (trials > 1 and (wait_s := expected_wait_s(visit, step))):
        return ""
    each_s = sum(step.intervals_s) / 2 + wait_s
    conditions = visit.launch.disclosure.protocol.conditions.values()
    about = "at most" if any(each.state for each in conditions) else "about"
    return (
        f"With the waits for the EEG, expect {about} {60 / each_s:.2g} a minute, "
        f"which makes {duration_words(trials * each_s)}."
    )
