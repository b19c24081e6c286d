"""A series of stimuli without a task: MEPs, a curve, pairs, or an intervention."""

import math
from collections import deque
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from thetalock.dsp.sigmoid import Sigmoid, fit_sigmoid
from thetalock.loop.delivery import longest_change_s, on_rig
from thetalock.model import stages
from thetalock.model.events import SERIES_TASK, UNCONFIRMED, WHOLE, TrialResult, reached_head
from thetalock.model.motor.arms import ARM
from thetalock.plan.planner import Step
from thetalock.plan.scenes import Cross, Scene, Words
from thetalock.plan.series import SeriesTrial
from thetalock.session.guide import Prompt
from thetalock.session.link import Ticket, Waiting
from thetalock.session.live_visit import Delivery, Tally, Visit
from thetalock.session.long_holds import HoldExplainer
from thetalock.session.mep_watch import MeasuredMep
from thetalock.session.steps.arming import checkpoint, get_armed
from thetalock.session.steps.blocks import await_fit
from thetalock.session.steps.dials import set_stimulus
from thetalock.session.steps.dose_words import conditions_of, stimulus_words
from thetalock.session.steps.muscle import Muscle
from thetalock.session.steps.searches.pulses import MOST_REJECTIONS, mend
from thetalock.session.steps.stimulators import Levels, find_levels, stimulus

_WAIT_S = 10.0  # for a stimulus's moment, before its trial goes to the end of the queue
_HEADLESS_MISSES = 12  # in a row, after which nobody is going to mend the cause
_REPEAT_SHARE = 0.25  # of the planned stimuli, the most that rejected trials may add
_LEAST_SHARE = 0.75
_AFTER_HANDS_S = 1.0  # no pulse follows a click, or a turn of the dial, sooner
_CUE_AFTER_S = 0.5
_NO_TASK: dict[str, Any] = {
    **dict.fromkeys(("memory_set", "probe", "expected", "answer", "answered_by"), ""),
    **dict.fromkeys(("correct", "rating", "probe_flip_s", "press_s", "response_time_s"), math.nan),
}


@dataclass
class SeriesView:
    step: int
    stage: stages.Measurement
    muscle: Muscle | None
    counted: list[MeasuredMep] = field(default_factory=list)  # of the target muscle
    curves: dict[str, Sigmoid | None] = field(default_factory=dict)  # by condition; % of output

    def count(self, measured: MeasuredMep) -> None:
        self.counted.append(measured)
        if isinstance(self.stage, stages.InputOutput):
            name = measured.request.condition
            own = [each for each in self.counted if each.request.condition == name]
            sizes_uv = [each.mep.size_uv for each in own if each.mep]
            self.curves[name] = fit_sigmoid([each.request.tms_percent for each in own], sizes_uv)


def series(visit: Visit, step: Step, stage: stages.Measurement) -> Waiting[None]:
    """After an interruption it goes on with the trials that have not had their stimulus."""
    guide, protocol = visit.guide, visit.launch.protocol
    muscle = Muscle(visit, protocol.muscles[0]) if protocol.muscles else None
    guide.view = view = SeriesView(step.number, stage, muscle)
    if guide.headless and not visit.link.board.armed:
        guide.tell("info", f"{step.label} was not given.")
        return
    yield from await_fit(visit)
    levels = yield from find_levels(visit, conditions_of(visit, step), step)
    run = _Run(visit, step, stage, levels, view)
    if run.queue:
        if muscle and (run.judges or stage.muscle_state != "any"):
            yield from muscle.check()
        yield from get_armed(visit, step, run.delivery())
        yield from run.give_all()
    good, asked = len(run.good), len(step.series)
    text = f"{good} of {asked} trials {'count' if run.judges else 'got their stimulus'}"
    why = f" ({run.why})" if run.why and good < asked and not visit.launch.blinded else ""
    short = good < _LEAST_SHARE * asked
    visit.judge_step(step, f"only {text}{why}." * short)
    if not short:
        guide.tell("info", f"{step.label}: {text}{why}.")
    if isinstance(stage, stages.InputOutput) and not visit.launch.blinded:
        named = len(stage.conditions) > 1
        text = " ".join(
            f"{n}: " * named + _curve_words(view.curves.get(n)) for n in stage.conditions
        )
        guide.tell("info", text)
        yield from guide.ask(Prompt(text, ("Continue",)))


class _Run:
    def __init__(
        self, visit: Visit, step: Step, stage: stages.Measurement, levels: Levels, view: SeriesView
    ) -> None:
        self._visit, self._step, self._stage = visit, step, stage
        self._levels, self._view = levels, view
        # An intervention is a dose, so none of its stimuli is given twice.
        self.judges = "mep" in stage.read_outs and step.when != "intervention"
        self._results = visit.progress.results.setdefault(step.number, [])
        given = [result for result in self._results if reached_head(result.delivery)]
        self.good = {r.trial for r in self._results if r.stimulated and not r.reason}
        over = self.good if self.judges else self.good | {result.trial for result in given}
        self.queue = deque(trial for trial in step.series if trial.number not in over)
        repeats = math.ceil(_REPEAT_SHARE * len(step.series)) * self.judges
        self._left = len(step.series) + repeats - len(given)  # stimuli
        self._last_s = -math.inf
        self._waits_s: list[float] = []  # of the trials that waited for the EEG
        self._rng = np.random.default_rng([visit.launch.planner.seed, 6, step.number])
        self._waiter = HoldExplainer(visit)
        # Otherwise the conditions that need a slow change of intensity would wait longer.
        rig = visit.launch.rig
        stimuli = {each.condition + str(each.percent_of_threshold): each for each in step.series}
        change_s = longest_change_s((on_rig(self._fields(t), rig) for t in stimuli.values()), rig)
        needed_s = change_s + _AFTER_HANDS_S if change_s else 0.0
        self._extra_s = max(0.0, math.ceil(needed_s - stage.interval_s[0]))
        self.why = ""

    def delivery(self) -> Delivery:
        visit, step, stage = self._visit, self._step, self._stage
        low_s, high_s = (seconds + self._extra_s for seconds in stage.interval_s)
        apart = f"{low_s:g}" if low_s == high_s else f"{low_s:g} to {high_s:g}"
        words = f"{visit.site_words(step.site)}{len(self.queue)} trials, {apart} s apart. "
        if arm := visit.launch.planner.arm * (not visit.launch.blinded):
            words = f"This visit's arm: {arm}. {words}"
        if self._extra_s:
            words += f"That is {self._extra_s:g} s more than planned, for the stimulator to reset. "
        words += stimulus_words(visit, step, self._levels, self._left)
        return Delivery(words, masked=True, first=self._fields(self.queue[0]))

    def give_all(self) -> Waiting[None]:
        visit, misses, rejections = self._visit, 0, 0
        while self.queue and self._left > 0:
            trial = self.queue[0]
            visit.delivery = replace(visit.delivery, first=self._fields(trial))
            result = yield from self._give(trial)
            reached = reached_head(result.delivery)
            self._left -= reached
            if not reached and visit.interrupted(fires=True):
                continue
            self.queue.popleft()
            if result.stimulated and not result.reason:
                self.good.add(trial.number)
                misses = rejections = 0
                continue
            self.why = result.reason or f"the stimulus was {result.delivery}"
            if self.judges or not reached:
                self.queue.append(trial)
            misses, rejections = (0, rejections + 1) if reached else (misses + 1, rejections)
            if misses >= _HEADLESS_MISSES and visit.guide.headless:
                return
            if reached and rejections % MOST_REJECTIONS == 0:
                yield from mend(visit, self.why)

    def _give(self, trial: SeriesTrial) -> Waiting[TrialResult]:
        visit, link, guide, step = self._visit, self._visit.link, self._visit.guide, self._step
        name = visit.launch.planner.arm if trial.condition == ARM else ""
        shown = "" if visit.launch.blinded else name or trial.condition
        done, total = len(self.good), len(step.series)
        visit.tally = Tally.of(self._results, done + 1, total, shown)
        fields: dict[str, Any] | None = None
        while fields is None or visit.interrupted(fires=True):
            yield from checkpoint(visit, step, fires=True)
            fields = yield from set_stimulus(visit, self._fields(trial))
        due_s = self._last_s + trial.interval_s + self._extra_s
        due_s = max(due_s, link.now() + self._least_lead_s(trial))
        earliest_s = due_s + self._matching_wait_s(trial)
        self._show_cue(earliest_s)
        times = {"earliest_s": earliest_s, "latest_s": earliest_s + _WAIT_S}
        ticket, measured = link.request(trial.condition, **times, **trial.aim, **fields), None
        try:
            while ticket.outcome is None:
                waiting = self._waiter.words(step) if link.now() > earliest_s else ""
                guide.doing(f"Trial {done + 1} of {total}.{waiting}", done / total)
                if visit.paused:  # which does not end a marker's request
                    link.cancel("paused")
                    yield from link.outcome(ticket)
                yield
            if not math.isnan(onset_s := ticket.outcome.onset_s):
                self._last_s = onset_s
                self._waiter.restart()
                self._waits_s += [onset_s - due_s] * (not ticket.request.open_loop)
            yield from link.delivery(ticket)
            measured = yield from visit.meps.of(ticket)
        finally:  # also when the step is cut short, so that no trial goes unrecorded
            result = self._result(trial, ticket, measured)
            link.record(result)
            visit.progress.note_trial(result)
        if measured and not measured.rejection:
            self._view.count(measured)
        if self._stage.cue:
            yield from link.sleep(_CUE_AFTER_S)
        return result

    def _fields(self, trial: SeriesTrial) -> dict[str, Any]:
        protocol = self._visit.launch.protocol
        condition = protocol.condition_at(self._stage, trial.condition, trial.percent_of_threshold)
        return stimulus(condition, self._levels, self._step.site)

    def _least_lead_s(self, trial: SeriesTrial) -> float:
        lead_s = min(_AFTER_HANDS_S, trial.interval_s / 2)
        return lead_s + self._stage.cue_s * bool(self._stage.cue)

    def _matching_wait_s(self, trial: SeriesTrial) -> float:
        """A longer wait gives a larger MEP, so an open-loop trial waits as a gated one has."""
        if self._stage.match_intervals and trial.aim.get("open_loop") and self._waits_s:
            return float(self._rng.choice(self._waits_s))
        return 0.0

    def _show_cue(self, earliest_s: float) -> None:
        link, stage = self._visit.link, self._stage
        if stage.cue:
            cross = Scene("fixation", earliest_s - stage.cue_s - link.now(), Cross())
            link.show(cross, Scene("cue", math.inf, Words(stage.cue, 1.0)))

    def _result(
        self, trial: SeriesTrial, ticket: Ticket, measured: MeasuredMep | None
    ) -> TrialResult:
        outcome, share = ticket.outcome, trial.percent_of_threshold
        delivery = "" if ticket.request.is_marker else ticket.delivery
        rejection = measured.rejection if measured and self.judges and delivery == WHOLE else ""
        return TrialResult(
            step=self._step.number,
            block=self._step.name,
            trial=trial.number,
            showing=0,
            task=SERIES_TASK,
            condition=trial.condition,
            variant="" if math.isnan(share) else f"{share:g} %",
            site=self._step.site,
            **_NO_TASK,
            start_s=ticket.request.earliest_s,
            request=ticket.request.request,
            stimulated=bool(outcome and outcome.happened and delivery != UNCONFIRMED),
            reason=rejection or (outcome.reason if outcome else ""),
            dropped_frames=0,
            completed=outcome is not None,
            requeued=any(result.trial == trial.number for result in self._results),
            delivery=delivery,
        )


def _curve_words(curve: Sigmoid | None) -> str:
    if curve is None:
        return "No curve fits: the MEPs do not rise with the intensity."
    if not curve.reached_plateau:
        return "The curve has not reached its plateau, so its midpoint is uncertain."
    return (
        f"The curve has its midpoint at {curve.midpoint_percent:.0f} % of output, "
        f"and its plateau at {curve.high_uv / 1e3:.1f} mV."
    )
