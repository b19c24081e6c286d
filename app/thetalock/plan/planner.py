"""From a protocol to one visit's steps and trials: seeded, balanced and counterbalanced."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from thetalock.model import stages
from thetalock.model.design.design import Design
from thetalock.model.errors import InputError
from thetalock.model.motor.muscles import MOTOR_SITE
from thetalock.model.stage import Part
from thetalock.plan.arms import Allocation
from thetalock.plan.catches import with_catches
from thetalock.plan.dealing import NOTHING, Dealer
from thetalock.plan.dose import refusals, train_period_s
from thetalock.plan.maps import as_series, with_places
from thetalock.plan.series import catch_trials, plan_series
from thetalock.plan.step import Step
from thetalock.plan.trains import REST_S

MOST_TRIALS, MOST_STEPS = 20_000, 500  # of one visit
_SHORT_S_PER_TRIAL, _SHORTEST_S, _SHORT_BREAK_S = 4.0, 45.0, 2.0


@dataclass(frozen=True)
class Planner:
    design: Design  # before an arm is chosen
    subject: str
    visit: int
    seed: int
    labels: Mapping[str, str]
    trial_cap: int | None = None
    keeps_pace: bool = False  # for a person, the cap shortens no interval and no break
    by_hand: bool = False  # somebody turns the TMS stimulator's dial
    other_arm: str = ""  # in place of the visit's own
    allocated: Allocation | None = None  # by a study

    @cached_property
    def allocation(self) -> Allocation:
        return self.allocated or Allocation.by_number(self.design, self.subject)

    @property
    def arm(self) -> str:
        return self.other_arm or self.allocation.arm(self.design, self.visit)

    @cached_property
    def protocol(self) -> Design:
        """As the visit's arm has it."""
        return self.design.for_arm(self.arm)

    @property
    def site(self) -> str:
        """The visit's own."""
        usual = MOTOR_SITE if self.design.muscles else ""
        return self.allocation.site(self.design, self.visit) or usual

    def steps(self) -> list[Step]:
        """Raises InputError, before any trial is drawn, if there would be too many."""
        outline: list[Step] = []
        trials = 0
        for step in self._outline():
            outline.append(step := replace(step, number=len(outline)))
            trials += self._count(step, self._rng(step, 0))
            if trials > MOST_TRIALS or len(outline) > MOST_STEPS:
                raise InputError(
                    f"With stage {step.place + 1}, a visit has over {MOST_TRIALS} trials or "
                    f"{MOST_STEPS} steps. Lower the counts, or look for a zero too many."
                )
        shared = Counter(step.label for step in outline if step.when)
        named = (_with_time(step) if shared[step.label] > 1 else step for step in outline)
        return [self.with_trials(step) for step in named]

    def steps_of_each_arm(self) -> list[list[Step]]:
        arms = [name for name, arm in self.design.arms.items() if arm.condition]
        return [replace(self, other_arm=name).steps() for name in arms or [""]]

    def plans_and_steps(self) -> tuple[list[list[Step]], list[Step]]:
        """Those of each arm, and the visit's own."""
        plans = self.steps_of_each_arm()
        return plans, self.steps() if plans[1:] else plans[0]

    def with_trials(self, step: Step, attempt: int = 0) -> Step:
        """A repeated step gets new trials, since the subject may remember the old ones."""
        stage, rng = step.stage, self._rng(step, attempt)
        if isinstance(stage, stages.Measurement):
            conditions, cap = self.protocol.conditions, self.trial_cap
            trials = plan_series(
                as_series(stage),
                step.variants,
                conditions,
                step.intervals_s,
                rng,
                cap=cap,
                by_hand=self.by_hand,
            )
            trials = with_catches(trials, step, self.protocol, rng)
            return replace(step, trials=with_places(stage, trials, rng))
        if not (task := stage.traits.task):
            return step
        count = self._count(step, rng)
        catches = round(count * stage.traits.catch_share)
        longest_s = max((variant.stimulus.longest_s for variant in step.of_any_arm), default=0.0)
        by_table = isinstance(stage, stages.TaskBlock) and bool(step.variants)
        variants = step.variants or (NOTHING,)
        dealer = Dealer(self.protocol, self.labels, task, variants, longest_s, by_table)
        trials = dealer.trials(count, catches * bool(step.variants), rng)
        trials = with_catches(trials, step, self.protocol, rng)
        shortest_s = max(step.intervals_s[0], min(trial.content.shortest_s for trial in trials))
        return replace(step, trials=trials, intervals_s=(shortest_s, shortest_s))

    @property
    def _hurries(self) -> bool:
        return bool(self.trial_cap) and not self.keeps_pace

    def _rng(self, step: Step, attempt: int) -> np.random.Generator:
        # A study without [motor] can gain a hot-spot search and keep every subject's trials.
        earlier = () if self.design.muscles else self.design.stages[: step.place]
        number = step.draw - sum(isinstance(stage, stages.HotSpot) for stage in earlier)
        return np.random.default_rng([self.seed, 3, max(number, 0), attempt])

    def _count(self, step: Step, rng: np.random.Generator) -> int:
        """The trials that can be listed."""
        stage, traits = step.stage, step.stage.traits
        if isinstance(stage, stages.Measurement):
            count = as_series(stage).trials * len(step.variants)
            return count + catch_trials(stage, count)
        count = traits.trials
        if traits.task and not count:
            some = Dealer(self.protocol, self.labels, traits.task).trials(20, 0, rng)
            count = math.ceil(step.seconds / np.mean([trial.content.usual_s for trial in some]))
        return min(count, self.trial_cap or count)

    def _outline(self) -> Iterator[Step]:
        blocks = 0
        for place, stage in enumerate(self.protocol.stages):
            if not isinstance(stage, stages.Blocks):
                yield self._step(stage, place)
                if isinstance(stage, stages.Calibration):
                    yield self._step(stages.GateReview(), place)
                continue
            first = self.allocation.rank % len(stage.blocks) if stage.counterbalance else 0
            for turn in range(stage.repeats * len(stage.blocks)):
                blocks, entry = blocks + 1, (first + turn) % len(stage.blocks)
                step = self._step(stage.blocks[entry], place)
                yield replace(
                    step,
                    entry=entry,
                    name=str(blocks),
                    label=f"Block {blocks}: {step.label}",
                    break_before_s=self.shortened(stage.break_s) if turn else 0.0,
                    refit=stage.refit and turn > 0,
                    when=stage.when or "",
                    after_s=None if turn else self._after_s(stage),
                )

    def _step(self, stage: Part, place: int) -> Step:
        traits, least_s = stage.traits, self.design.safety.min_interval_s
        seconds = traits.seconds
        if isinstance(stage, stages.Break):
            seconds = self.shortened(seconds)
        elif self.trial_cap:
            seconds = min(seconds, max(_SHORTEST_S, _SHORT_S_PER_TRIAL * self.trial_cap))
        title = stage.title({name: site.label for name, site in self.design.sites.items()})
        variants = tuple(self.protocol.variants(stage))
        least_s = max(least_s, train_period_s(self.design, [each.stimulus for each in variants]))
        most, on_hand_area = 0, isinstance(stage, stages.HotSpot | stages.MotorThreshold)
        if traits.conditions and seconds and not traits.task:
            most = math.ceil(seconds / least_s - 1e-9)
            most = min(most, traits.max_stimuli or most)
        if isinstance(stage, stages.OutsideTask):
            most = min(most, self.trial_cap or most)
        step = Step(
            number=0,
            name=traits.label or traits.kind,
            label=traits.label or title,
            stage=stage,
            place=place,
            site=traits.site or (MOTOR_SITE if on_hand_area else self.site),
            seconds=seconds,
            when=traits.when or "",
            after_s=self._after_s(stage),
            variants=variants,
            of_any_arm=tuple(self.design.variants(stage)),
            most_stimuli=most,
            intervals_s=(least_s, least_s),
            forms_before=sum(isinstance(s, stages.FormStage) for s in self.design.stages[:place]),
        )
        step = step if traits.label else _with_time(step)
        if isinstance(stage, stages.Measurement):
            return self._paced(step, stage.interval_s)
        if isinstance(stage, stages.ElectricalIntensity):
            step = replace(step, matching=(matching := self.design.matching(stage)))
            if length_s := matching.tms.length_s:  # with a rest after each, bursts make no train
                pulses, approved = len(matching.tms.pulses), self.design.safety.approved
                allowed_s = min((p.interval_s for p in approved if p.pulses == pulses), default=0)
                rested_s = max(math.ceil(10 * (REST_S + length_s) + 0.5) / 10, allowed_s, least_s)
                return replace(step, intervals_s=(rested_s, rested_s))
        if search := stage.search:
            return self._paced(step, (max(search.interval_s, least_s),) * 2)
        return step

    def _paced(self, step: Step, intervals_s: tuple[float, float]) -> Step:
        """A short rehearsal hurries, where the dose rules let it. Jitter keeps its proportion."""
        if self._hurries and step.stage.traits.trials * len(step.variants) <= MOST_TRIALS:
            share = min(self.design.safety.min_interval_s / intervals_s[0], 1.0)
            least_s = min(self.design.safety.min_interval_s, intervals_s[0])
            hurried = replace(step, intervals_s=(least_s, max(least_s, intervals_s[1] * share)))
            judged = self.with_trials(replace(hurried, variants=step.of_any_arm))
            if not refusals(self.design, [[judged]], None):
                return hurried
        return replace(step, intervals_s=intervals_s)

    def shortened(self, seconds: float) -> float:
        return min(seconds, _SHORT_BREAK_S) if self._hurries else seconds

    def _after_s(self, stage: Part) -> float | None:
        minutes = stage.traits.after_min
        return None if minutes is None else self.shortened(60 * minutes)


def _with_time(step: Step) -> Step:
    """With its place around the intervention in its label."""
    traits = step.stage.traits
    if not traits.when:
        return step
    if step.is_intervention:
        return replace(
            step, label=f"{step.label}: intervention" if traits.label else "Intervention"
        )
    time = traits.when if traits.after_min is None else f"{traits.after_min:g} min after"
    return step if step.label.endswith(time) else replace(step, label=f"{step.label} {time}")
