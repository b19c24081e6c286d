"""A stage in which a lab's own task says which condition is to come, and when."""

import math

import numpy as np

from thetalock.model import stages
from thetalock.model.design.conditions import CATCH
from thetalock.model.events import OUTSIDE_TASK
from thetalock.model.reasons import NO_REASON, Cause, Reason
from thetalock.model.stimulus import NO_STIMULUS
from thetalock.plan.sources import was_served
from thetalock.plan.step import Step
from thetalock.plan.trials import CLOCK, Aim, Content, StimulusWindow, Trial
from thetalock.session.guide import Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.outside.task import OpenStage, TaskDesk
from thetalock.session.outside.task_trials import TaskTrials
from thetalock.session.steps.blocks import LEAST_SHARE
from thetalock.session.steps.registry import run_stage
from thetalock.session.trial_row import RunningTrial
from thetalock.session.trials.runner import Conduct, Runner

END_STAGE = "End the stage"
_LAST_RESPONSE_S = 10.0


@run_stage.register(stages.OutsideTask)
def outside_task(stage: stages.OutsideTask, visit: Visit, step: Step) -> Waiting[None]:
    """After an interruption it goes on for the time and the stimuli that were left."""
    desk = visit.outside.task
    assert desk
    asking = _Asking(visit, step, desk)
    desk.begin(None)
    with asking.runner as runner:
        try:
            yield from runner.prepare()
            yield from runner.arm()
            desk.begin(asking.stage)
            yield from asking.run()
        finally:
            desk.end()
    rows = [row for row in runner.results if row.condition]
    served, asked = len(asking.stage.served), len(asking.stage.tried | {row.trial for row in rows})
    text = f"{served} of {asked} asks were served" if asked else "the task asked for nothing"
    runner.watch.why = next((str(row.reason) for row in reversed(rows) if row.reason), "")
    runner.judge(text, short=served < max(1, LEAST_SHARE * asked))


class _Asking:
    """The source of these trials: it waits for the task's next ask."""

    def __init__(self, visit: Visit, step: Step, desk: TaskDesk) -> None:
        self._visit, self._step, self._desk = visit, step, desk
        conduct = Conduct(
            self._extent, lambda: self.stage.left, self._status, hindrance=self._hindrance
        )
        self.runner = runner = Runner(visit, step, conduct)
        assert runner.clock
        self._clock, served = runner.clock, {r.trial for r in runner.results if was_served(r)}
        self._rng = np.random.default_rng([visit.launch.planner.seed, 3, step.draw, len(served)])
        self.stage = OpenStage(
            step.stage.traits.conditions,
            visit.launch.protocol.safety.min_interval_s,
            TaskTrials(step, {row.trial for row in runner.results}, runner.record),
            served,
            step.most_stimuli - len(served) - step.unrecorded(visit.progress.crashes[step.number]),
            lambda: visit.interrupted(fires=True),
        )

    def run(self) -> Waiting[None]:
        stage = self.stage
        while self._clock.left_s > 0 and stage.left > 0 and not stage.ended:
            if stage.is_halted() or stage.ready_s == math.inf:
                if stage.asked:
                    self._desk.give_up(stage, Reason(Cause.PAUSED))
                stage.ready_s = math.inf
                yield from self.runner.arm()
                stage.ready_s = self._visit.link.now()
            elif stage.asked:
                yield from self._serve()
            else:
                self._offer_to_end()
                self._clock.tick()
                self._visit.guide.doing(self._status(), self._clock.share)
                yield
        yield from self._await_last_response()

    def _serve(self) -> Waiting[None]:
        stage, asked = self.stage, self.stage.asked
        assert asked
        assert asked.ask
        variants, name = self._step.variants, asked.ask.ask
        like = next((each for each in variants if each.condition == name), None)
        like = like or variants[self._rng.integers(len(variants))]
        conditions = self._visit.launch.protocol.conditions
        aim, stimulus = Aim.of(conditions[like.condition], self._rng), like.stimulus
        if name == CATCH:
            aim, stimulus = aim.as_catch(like.condition), NO_STIMULUS
        content = Content((), StimulusWindow(CLOCK, *stage.window_s))
        trial = Trial(asked.number, OUTSIDE_TASK, name, content, aim, stimulus)
        running = RunningTrial(self._step, trial)
        for _ in self.runner.deliver(running):
            if running.ticket and not asked.ticket:
                self._desk.follow(stage, running.ticket)
            yield
        if not running.ticket:
            self._desk.give_up(stage, self._hindrance())
        stage.asked = None
        if was_served(running.row):
            stage.served.add(trial.number)
            stage.left -= 1

    def _extent(self, _: object) -> str:
        left, left_s = self.stage.left, self._clock.left_s
        return f"The lab's task chooses up to {left} stimuli within {left_s:.0f} s."

    def _status(self, _: object = None) -> str:
        served, most = len(self.stage.served), self._step.most_stimuli
        return f"Stimuli so far: {served} of at most {most}. {self._desk.problem}".strip()

    def _hindrance(self) -> Reason:
        if self.stage.is_halted():
            return Reason(Cause.PAUSED)
        return self.stage.withdrawn or (NO_REASON if self._clock.left_s else Reason(Cause.TIME_UP))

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
            self._desk.give_up(stage, Reason(Cause.STAGE_ENDED))
        while (last := stage.trials.latest) and link.now() < give_up_s:
            if not last.waits and (last.response or stage.ended or not last.ticket):
                return
            yield
