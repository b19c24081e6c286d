"""Runs trials on the subject's screen, and asks the engine for their stimuli."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from thetalock.model import stages
from thetalock.model.design.conditions import CATCH
from thetalock.model.events import UNCONFIRMED, TrialResult
from thetalock.plan.aim import trial_aim
from thetalock.plan.planner import Step
from thetalock.plan.scenes import CONTINUE, Answer, EndScene, Scene, StandIn, Words
from thetalock.plan.trials import Trial
from thetalock.session.guide import Prompt
from thetalock.session.link import OnScreen, Ticket, Waiting
from thetalock.session.live_visit import Tally, Visit
from thetalock.session.steps.arming import checkpoint
from thetalock.session.steps.dials import set_stimulus
from thetalock.session.steps.discomfort import ask_discomfort
from thetalock.session.steps.stimulators import Levels, stimulus

_PATIENCE_S = 4.0  # in a rehearsal, before the virtual subject answers for a person
_FEEDBACK_S, _LAST_CHANCE_S = 0.8, 0.02
_FEEDBACK_COLOURS = {"right": "#7fd99a", "wrong": "#ff9a8a", "slow": "#ffd27f"}
_YIELD_TRIALS, _LEAST_YIELD, _DRY_TRIALS = 20, 0.5, 4


def instruct(visit: Visit, step: Step) -> Waiting[None]:
    """The task's instructions, until the subject or the experimenter goes on."""
    if not step.trials:
        return
    launch, link, guide = visit.launch, visit.link, visit.guide
    keys = launch.rig.buttons.labels
    grids, texts = launch.protocol.tasks.visuospatial, launch.texts
    colours = {
        "identical": _colour_name(grids.identical_colour, texts["colours"]),
        "mirrored": _colour_name(grids.mirrored_colour, texts["colours"]),
    }
    text = texts["instructions"][step.trials[0].task].format(**keys, **colours).strip()
    words = Words(f"{text}\n\n{texts['labels']['start']}")
    shown = link.show(Scene("instructions", math.inf, words, "continue"))
    guide.doing("")
    guide.offer(Prompt("The subject is reading the instructions.", ("Begin now",)))
    go_on_s = link.now() + (
        0.0 if guide.headless else _PATIENCE_S if visit.needs_stand_in else math.inf
    )
    while not (shown.finished or guide.take_reply() or link.now() >= go_on_s):
        yield
    guide.offer(None)
    visit.somebody_answers |= bool(
        shown.finished and shown.finished.answer and shown.finished.answer.choice == CONTINUE
    )
    link.show()


def run_queue(
    visit: Visit,
    step: Step,
    queue: list[Trial],
    levels: Levels | None = None,
    *,
    requeued: bool = False,
) -> Waiting[None]:
    """With `levels`, stimuli are delivered. Without, each is only a marker."""
    total = len(queue) if requeued else len(step.trials)
    warned_at, dry, waits_s = 0, 0, list[float]()
    for done, trial in enumerate(queue, total - len(queue)):
        delivered = yield from _get_ready(visit, step, trial, levels)
        results = visit.progress.results.setdefault(step.number, [])
        shown = "" if visit.launch.blinded else trial.condition
        visit.tally = Tally.of(results, done + 1, total, shown)
        visit.guide.doing(f"Trial {done + 1} of {total}.", done / total)
        result = yield from _RunningTrial(visit, step, trial, delivered, requeued, waits_s).run()
        visit.tally = Tally.of(results, done + 1, total, shown)
        if isinstance(step.stage, stages.Training) and trial.content.expected:
            yield from _feedback(visit, result)
        if isinstance(step.stage, stages.Guess) and result.stimulated:
            yield from ask_discomfort(visit, result)
        if result.request and result.condition != CATCH and result.reason != "disarmed":
            dry = 0 if result.stimulated else dry + 1
            if dry == _DRY_TRIALS:
                _warn_of_yield(visit, f"The last {dry} trials", result)
        if len(results) >= warned_at + _YIELD_TRIALS and _yield_is_low(visit, results):
            warned_at = len(results)


def _get_ready(
    visit: Visit, step: Step, trial: Trial, levels: Levels | None
) -> Waiting[dict[str, Any]]:
    """Sets the stimulators before the trial begins. Returns what its request is to deliver."""
    while True:
        yield from checkpoint(visit, step, fires=levels is not None)
        if levels is None or trial.condition in ("", CATCH):
            return {"site": step.site}
        condition = visit.launch.protocol.conditions[trial.condition]
        delivered = yield from set_stimulus(visit, stimulus(condition, levels, step.site))
        if not visit.interrupted(fires=True):
            return delivered


@dataclass
class _RunningTrial:
    visit: Visit
    step: Step
    trial: Trial
    delivered: dict[str, Any]
    requeued: bool
    waits_s: list[float]  # how long the gates made earlier trials of this run wait
    ticket: Ticket | None = None

    def run(self) -> Waiting[TrialResult]:
        shown = self.visit.link.show(*self.trial.content.scenes)
        try:
            yield from self._stimulate(shown)
            yield from self._await_answer(shown)
            if self.ticket:
                yield from self.visit.link.delivery(self.ticket)
        finally:  # also when the step is cut short, so that no trial goes unrecorded
            result = self._result(shown)
            self.visit.link.record(result)
            self.visit.progress.note_trial(result)
        return result

    def _stimulate(self, shown: OnScreen) -> Waiting[None]:
        link, trial, window = self.visit.link, self.trial, self.trial.content.window
        while window.scene not in shown.onsets_s:
            yield
        onset_s = shown.onsets_s[window.scene]
        earliest_s, latest_s = onset_s + window.from_s, onset_s + window.until_s
        moment_s = earliest_s
        if trial.condition:
            # The longest burst's time is kept free in every condition, so all have the same window.
            latest_s -= max(c.seconds for c in self.visit.launch.protocol.conditions.values())
            self.ticket = self._request(earliest_s, latest_s)
            outcome = yield from link.outcome(self.ticket)
            if outcome.happened and not self.ticket.request.open_loop:
                self.waits_s.append(outcome.onset_s - earliest_s)
            moment_s = outcome.onset_s if outcome.happened else max(link.now(), earliest_s)
        if window.ends_scene_after_s:
            link.tell_screen(
                EndScene(shown.showing.number, window.scene, moment_s + window.ends_scene_after_s)
            )

    def _request(self, earliest_s: float, latest_s: float) -> Ticket:
        launch, trial, step = self.visit.launch, self.trial, self.step
        names = getattr(step.stage, "conditions", ())
        conditions = {name: launch.protocol.conditions[name] for name in names}
        rng = np.random.default_rng([launch.planner.seed, 5, step.number, trial.number])
        aim = trial_aim(trial, conditions, rng)
        if aim["open_loop"] and not all(each.open_loop for each in conditions.values()):
            # It would come first in every window, so it borrows a gated trial's wait.
            room_s = max(latest_s - earliest_s - _LAST_CHANCE_S, 0.0)
            wait_s = rng.choice(self.waits_s) if self.waits_s else rng.uniform(0, room_s)
            earliest_s += min(float(wait_s), room_s)
        return self.visit.link.request(
            trial.condition, earliest_s=earliest_s, latest_s=latest_s, **aim, **self.delivered
        )

    def _await_answer(self, shown: OnScreen) -> Waiting[None]:
        visit, last = self.visit, self.trial.content.scenes[-1]
        while last.name not in shown.onsets_s:
            yield
        if last.asks and visit.needs_stand_in:
            flip_s, ticket = shown.onsets_s[last.name], self.ticket
            truth = ticket.truth if ticket and ticket.request.tms_pulses else None
            answer = visit.behaviour.answer(
                shown.showing.number, self.trial.content, last, flip_s, truth
            )
            at_s = (
                answer.press_s
                if visit.guide.headless
                else flip_s + min(0.9 * last.seconds, _PATIENCE_S)
            )
            visit.link.tell_screen(StandIn(answer, at_s))
        while not shown.finished:
            yield
        visit.somebody_answers |= bool(
            shown.finished.answer and shown.finished.answer.by != "virtual"
        )

    def _result(self, shown: OnScreen) -> TrialResult:
        trial, content, finished = self.trial, self.trial.content, shown.finished
        answer = (finished and finished.answer) or Answer(0, "", math.nan, math.nan, "")
        outcome = self.ticket.outcome if self.ticket else None
        last = content.scenes[-1]
        flip_s = shown.onsets_s.get(last.name, math.nan) if last.asks else math.nan
        counts = self.ticket is not None and trial.condition != CATCH
        fires = self.ticket is not None and not self.ticket.request.is_marker
        delivery = self.ticket.delivery if self.ticket and fires else ""
        return TrialResult(
            step=self.step.number,
            block=self.step.name,
            trial=trial.number,
            showing=shown.showing.number,
            task=trial.task,
            condition=trial.condition,
            variant=content.variant,
            site=self.step.site,
            memory_set=content.memory_set,
            probe=content.probe,
            expected=content.expected,
            answer=answer.choice,
            correct=float(answer.choice == content.expected)
            if content.expected and finished
            else math.nan,
            rating=answer.rating,
            answered_by=answer.by,
            start_s=shown.onsets_s.get(content.scenes[0].name, math.nan),
            probe_flip_s=flip_s,
            press_s=answer.press_s,
            response_time_s=answer.press_s - flip_s,
            request=self.ticket.request.request if self.ticket else 0,
            stimulated=bool(counts and outcome and outcome.happened and delivery != UNCONFIRMED),
            reason=outcome.reason if outcome else "",
            dropped_frames=finished.dropped_frames if finished else 0,
            completed=finished is not None,
            requeued=self.requeued,
            delivery=delivery,
        )


def _feedback(visit: Visit, result: TrialResult) -> Waiting[None]:
    verdict = "right" if result.correct else "wrong" if result.answer else "slow"
    words = Words(visit.launch.texts["labels"][verdict], 1.0, _FEEDBACK_COLOURS[verdict])
    shown = visit.link.show(Scene("feedback", _FEEDBACK_S, words))
    while not shown.finished:
        yield


def _yield_is_low(visit: Visit, results: list[TrialResult]) -> bool:
    asked = [r for r in results if r.request and r.condition != CATCH and r.reason != "disarmed"]
    recent = asked[-_YIELD_TRIALS:]
    missed = [result for result in recent if not result.stimulated]
    low = len(recent) == _YIELD_TRIALS and len(missed) > (1 - _LEAST_YIELD) * len(recent)
    if low:
        _warn_of_yield(visit, f"{len(missed)} of the last {len(recent)} trials", missed[-1])
    return low


def _warn_of_yield(visit: Visit, which: str, latest: TrialResult) -> None:
    why = "" if visit.launch.blinded else f" The latest: {latest.reason or latest.delivery}."
    visit.guide.tell(
        "warning", f"{which} got no stimulus.{why} Check the electrodes, or open the gates."
    )


def _colour_name(colour: str, names: dict[str, str]) -> str:
    """The name of the nearest colour that the texts know."""
    return names[
        min(names, key=lambda known: math.dist(*(bytes.fromhex(c[1:]) for c in (known, colour))))
    ]
