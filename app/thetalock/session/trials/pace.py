"""When each trial's stimulus may come: its window, a matched wait, and the pace of a series."""

import math

import numpy as np

from thetalock.plan.step import Step
from thetalock.plan.trials import LAST_STIMULUS, Trial
from thetalock.session.live_visit import Visit

AFTER_HANDS_S = 1.0  # no paced pulse follows a click, or a turn of the dial, sooner
_LAST_CHANCE_S = 0.02
_LATE_TRIALS, _LATE_SHARE, _LATE_S = 4, 0.1, 0.02


class Pace:
    def __init__(self, visit: Visit, step: Step) -> None:
        self._visit, self._step = visit, step
        self.extra_s = 0.0  # on each interval, for the stimulator to reset
        self._rng = np.random.default_rng([visit.launch.planner.seed, 6, step.draw])
        self._waits_s: list[float] = []  # how long the gates made trials wait
        self._last_s = self._due_s = -math.inf
        self._late = 0  # stimuli in a row

    def window_s(self, trial: Trial, scene_s: float | None) -> tuple[float, float]:
        """The earliest and the latest moment. `scene_s` is the onset of the window's scene."""
        visit, window, now_s = self._visit, trial.content.window, self._visit.link.now()
        self._due_s, room_s = (scene_s or 0.0) + window.from_s, window.until_s - window.from_s
        if scene_s is not None:
            # The longest stimulus's time is kept free in each condition, so all have one window.
            room_s -= max((v.stimulus.longest_s for v in self._step.of_any_arm), default=0.0)
            return self._due_s + self._matching_wait_s(trial, room_s), self._due_s + room_s
        if window.after != LAST_STIMULUS:
            earliest_s = self._due_s + self._matching_wait_s(trial, room_s)
            return max(earliest_s, now_s), self._due_s + room_s
        traits = self._step.stage.traits
        ready_s = max(visit.guide.answered_s + min(AFTER_HANDS_S, window.from_s), now_s)
        if self._step.contracts and self._last_s <= visit.guide.answered_s:  # the gauge begins now
            ready_s = max(ready_s, now_s + (visit.launch.protocol.motor.contraction_lead_s or 0.0))
        self._due_s = max(
            self._last_s + window.from_s + self.extra_s,
            ready_s + (traits.cue_s if traits.cue else 0.0),
        )
        earliest_s = self._due_s + self._matching_wait_s(trial, math.inf)
        return earliest_s, earliest_s + room_s + visit.launch.protocol.safety.min_interval_s

    def note_onset(self, trial: Trial, onset_s: float) -> None:
        visit, step = self._visit, self._step
        if not trial.aim.open_loop:
            free_s = max(self._due_s, self._last_s + step.intervals_s[0])
            self._waits_s.append(max(onset_s - free_s, 0.0))
        planned_s, real_s = trial.content.window.from_s + self.extra_s, onset_s - self._last_s
        # Where nothing is waited for and the rate is the treatment, a slower one is another.
        undisturbed = visit.guide.answered_s < self._last_s and not self._waits_s
        is_treatment = step.is_series and (step.is_intervention or planned_s < 1)
        is_late = real_s > planned_s + max(_LATE_SHARE * planned_s, _LATE_S)
        is_late &= is_treatment and undisturbed and not visit.launch.protocol.gates.inputs
        self._last_s, self._late = onset_s, self._late + 1 if is_late else 0
        if self._late == _LATE_TRIALS:
            visit.halt(
                step,
                f"Stimuli come {real_s:.3g} s apart, and {planned_s:.3g} s was announced. Mend "
                "what holds them, or raise interval_s to what the rig can follow.",
            )

    def _matching_wait_s(self, trial: Trial, room_s: float) -> float:
        """An open-loop trial would come first in every window, so it borrows a gated one's wait."""
        conditions, step = self._visit.launch.protocol.conditions, self._step
        mixed = not all(conditions[variant.condition].open_loop for variant in step.variants)
        if not (trial.aim.open_loop and mixed and step.stage.traits.match_intervals):
            return 0.0
        room_s = max(room_s - _LAST_CHANCE_S, 0.0)
        if self._waits_s:
            return min(float(self._rng.choice(self._waits_s)), room_s)
        return float(self._rng.uniform(0, room_s)) if room_s < math.inf else 0.0
