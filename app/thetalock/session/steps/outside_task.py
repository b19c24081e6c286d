"""A stage in which a lab's own task says which condition is to come, and when."""

import math

import numpy as np

from thetalock.model import stages
from thetalock.model.events import TrialResult, reached_head
from thetalock.plan.aim import aim
from thetalock.plan.planner import Step
from thetalock.session.guide import Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Tally, Visit
from thetalock.session.outside.task import OpenStage, TaskDesk
from thetalock.session.outside.task_trials import TaskTrials
from thetalock.session.steps import blocks
from thetalock.session.steps.arming import checkpoint
from thetalock.session.steps.dials import set_stimulus
from thetalock.session.steps.stimulators import Levels, stimulus

END_STAGE = "End the stage"
_LAST_RESPONSE_S = 10.0
_LEAST_SHARE = 0.25  # of its asks, under which the stage has not done its job


def outside_task(visit: Visit, step: Step, stage: stages.OutsideTask) -> Waiting[None]:
    """After an interruption it goes on for the time and the stimuli that were left."""
    desk, tally = visit.outside.task, blocks.FreeTally(visit, step)
    assert desk
    most = min(stage.max_stimuli, visit.launch.planner.trial_cap or stage.max_stimuli)
    desk.begin(None)
    try:
        left = most - tally.count
        extent = f"The lab's task chooses up to {left} stimuli within {tally.left_s:.0f} s."
        levels = yield from blocks.prepare(visit, step, extent, left)
        assert levels
        serving = _Serving(visit, step, desk, levels, tally, most)
        desk.begin(serving.stage)
        yield from serving.run()
    finally:
        tally.store()
        desk.end()
    rows = [row for row in visit.progress.results.get(step.number, []) if row.condition]
    asked = len(serving.stage.tried | {row.trial for row in rows})
    text = f"{tally.count} of {asked} asks were served" if asked else "the task asked for nothing"
    why = next((row.reason for row in reversed(rows) if row.reason), "")
    if not blocks.judge(visit, step, tally.count < max(1, _LEAST_SHARE * asked), text, why):
        visit.guide.tell("info", f"{step.label}: {text}.")


class _Serving:
    def __init__(
        self,
        visit: Visit,
        step: Step,
        desk: TaskDesk,
        levels: Levels,
        tally: blocks.FreeTally,
        most: int,
    ) -> None:
        assert isinstance(step.stage, stages.OutsideTask)
        self._visit, self._step, self._desk = visit, step, desk
        self._levels, self._tally, self._most = levels, tally, most
        self._rng = np.random.default_rng([visit.launch.planner.seed, 3, step.number, tally.count])
        self._results = visit.progress.results.setdefault(step.number, [])
        self._end_s = math.inf
        self.stage = OpenStage(
            step.stage.conditions,
            visit.launch.protocol.safety.min_interval_s,
            TaskTrials(step, {row.trial for row in self._results}, self._store),
            {row.trial for row in self._results if _was_served(row.stimulated, row.delivery)},
            most - tally.count,
            lambda: visit.interrupted(fires=True),
        )

    def run(self) -> Waiting[None]:
        visit, stage = self._visit, self.stage
        while self._tally.left_s > 0 and stage.left > 0 and not stage.ended:
            if stage.is_halted() or stage.ready_s == math.inf:
                if stage.asked:
                    self._desk.give_up(stage, "paused")
                stage.ready_s = math.inf
                yield from checkpoint(visit, self._step, fires=True)
                stage.ready_s = visit.link.now()
                self._end_s = stage.ready_s + self._tally.left_s
            elif stage.asked:
                yield from self._serve()
            else:
                self._offer_to_end()
                yield from self._turn()
        yield from self._await_last_response()

    def _serve(self) -> Waiting[None]:
        visit, link, stage = self._visit, self._visit.link, self.stage
        trial = stage.asked
        assert trial
        assert trial.ask
        condition = visit.launch.protocol.conditions[trial.ask.ask]
        fields = yield from set_stimulus(visit, stimulus(condition, self._levels, self._step.site))
        if why := self._hindrance():
            self._desk.give_up(stage, why)
            return
        from_s, until_s = stage.window_s
        fields |= aim(condition, self._rng) | {"earliest_s": max(from_s, link.now())}
        ticket = link.request(trial.ask.ask, latest_s=until_s, **fields)
        self._desk.follow(stage, ticket)
        while ticket.outcome is None and not (why := self._hindrance()):
            yield from self._turn()
        if ticket.outcome is None:
            link.cancel(why)
        outcome = yield from link.outcome(ticket)
        stage.asked = None
        if _was_served(outcome.happened, ticket.delivery):
            stage.served.add(trial.number)
            stage.left -= 1
            self._tally.count += 1
            self._tally.store()

    def _hindrance(self) -> str:
        if self.stage.is_halted():
            return "paused"
        return self.stage.withdrawn or "the stage's time is up" * (self._tally.left_s <= 0)

    def _turn(self) -> Waiting[None]:
        visit, tally, desk = self._visit, self._tally, self._desk
        yield
        tally.set_left(self._end_s - visit.link.now())
        text = f"Stimuli so far: {tally.count} of at most {self._most}. {desk.problem}"
        share = max(tally.count / self._most, 1 - tally.left_s / self._step.seconds)
        visit.guide.doing(text.strip(), share)

    def _offer_to_end(self) -> None:
        """For a task that has gone without saying that it has ended."""
        guide, wanted = self._visit.guide, bool(self._desk.problem and self.stage.tried)
        if guide.take_reply():
            self.stage.ended = True
        elif wanted != bool(guide.prompt):
            guide.offer(Prompt("", (END_STAGE,)) if wanted else None)

    def _await_last_response(self) -> Waiting[None]:
        link, stage = self._visit.link, self.stage
        stage.left, give_up_s = 0, link.now() + _LAST_RESPONSE_S
        if stage.asked:
            self._desk.give_up(stage, "the stage ended")
        while (last := stage.trials.latest) and link.now() < give_up_s:
            if not last.waits and (last.response or stage.ended or not last.ticket):
                return
            yield

    def _store(self, result: TrialResult) -> None:
        visit = self._visit
        visit.link.record(result)
        visit.progress.note_trial(result)
        visit.tally = Tally.of(self._results, self._tally.count, self._most, "")


def _was_served(happened: bool, delivery: str) -> bool:
    """Part of a stimulus counts, since the subject has had it."""
    return happened or reached_head(delivery)
