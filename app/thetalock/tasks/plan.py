"""From a protocol to one visit's steps and trials: seeded, balanced and counterbalanced."""

import hashlib
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from thetalock.model import stages
from thetalock.model.protocol import CATCH, Protocol
from thetalock.tasks.trials import Trial, make_content, target_deg

TASK_LABELS = {
    "sternberg": "Sternberg",
    "visuospatial": "visuospatial",
    "phosphene": "phosphenes",
    "fixation": "fixation",
}
_SHORT_S_PER_TRIAL, _SHORTEST_S, _SHORT_BREAK_S = 4.0, 45.0, 2.0


@dataclass(frozen=True)
class GateReview:
    """Follows each calibration."""


@dataclass(frozen=True)
class Step:
    number: int
    name: str  # a main block's number, or the kind of stage
    label: str
    stage: stages.Stage | stages.Block | GateReview
    site: str = ""
    seconds: float = 0.0  # of a timed stage
    break_before_s: float = 0.0
    refit: bool = False
    trials: tuple[Trial, ...] = ()


def default_seed(protocol: Protocol, subject: str, visit: int) -> int:
    return _hash(f"{protocol.name}\n{subject}\n{visit}")


@dataclass(frozen=True)
class Planner:
    protocol: Protocol
    subject: str
    visit: int
    seed: int
    labels: Mapping[str, str]
    trial_cap: int | None = None
    keeps_pace: bool = False  # for a person, the cap shortens no interval and no break

    @property
    def _hurries(self) -> bool:
        return bool(self.trial_cap) and not self.keeps_pace

    @property
    def site(self) -> str:
        """The visit's own site. Its order is crossed with that of the blocks."""
        sites = self.protocol.visits.sites
        return sites[(self._rank // 2 + self.visit - 1) % len(sites)] if sites else ""

    def steps(self) -> list[Step]:
        steps = [replace(step, number=number) for number, step in enumerate(self._outline())]
        return [self.with_trials(step) for step in steps]

    def with_trials(self, step: Step, attempt: int = 0) -> Step:
        """A repeated step gets new trials, since the subject may remember the old ones."""
        stage = step.stage
        if not (task := getattr(stage, "task", None)):
            return step
        rng = np.random.default_rng([self.seed, 3, step.number, attempt])
        conditions: Sequence[str] = getattr(stage, "conditions", ("",))
        if isinstance(stage, stages.Block | stages.Training):
            count = stage.trials
        else:
            usual_s = np.mean([t.content.usual_s for t in self._trials(task, [""], 20, 0, rng)])
            count = math.ceil(step.seconds / usual_s)
        count = min(count, self.trial_cap or count)
        catches = round(count * getattr(stage, "catch_share", 0.0))
        return replace(step, trials=self._trials(task, conditions, count, catches, rng))

    @property
    def _rank(self) -> int:
        number = re.search(r"(\d+)\D*$", self.subject)
        return int(number[1]) - 1 if number else _hash(self.subject)

    def _outline(self) -> Iterator[Step]:
        blocks = 0
        for stage in self.protocol.stages:
            if not isinstance(stage, stages.Blocks):
                yield self._step(stage)
                if isinstance(stage, stages.Calibration):
                    yield Step(0, "gates", "Gates", GateReview())
                continue
            first = self._rank % len(stage.blocks) if stage.counterbalance else 0
            for turn in range(stage.repeats * len(stage.blocks)):
                block = stage.blocks[(first + turn) % len(stage.blocks)]
                blocks += 1
                what = self.protocol.sites[block.site].label if block.site else None
                break_s = min(stage.break_s, _SHORT_BREAK_S) if self._hurries else stage.break_s
                yield Step(
                    0,
                    str(blocks),
                    f"Block {blocks}: {what or TASK_LABELS[block.task]}",
                    block,
                    block.site or self.site,
                    break_before_s=break_s if turn else 0.0,
                    refit=stage.refit and turn > 0,
                )

    def _step(self, stage: stages.Stage) -> Step:
        label = stage.kind.replace("-", " ").capitalize()
        site = self.protocol.site_of(stage)
        if isinstance(stage, stages.Training):
            label += f": {TASK_LABELS[stage.task]}"
        elif isinstance(stage, stages.PhospheneThreshold):
            label = f"Threshold: {self.protocol.sites[stage.site].label}"
        seconds: float = getattr(stage, "seconds", 0.0)
        if self._hurries and hasattr(stage, "interval_s"):
            stage = stage.model_copy(update={"interval_s": self.protocol.safety.min_interval_s})
        if stage.kind == "break":
            seconds = min(seconds, _SHORT_BREAK_S) if self._hurries else seconds
        elif self.trial_cap:
            seconds = min(seconds, max(_SHORTEST_S, _SHORT_S_PER_TRIAL * self.trial_cap))
        return Step(0, stage.kind, label, stage, site or self.site, seconds)

    def _trials(
        self,
        task: stages.TaskName,
        conditions: Sequence[str],
        count: int,
        catches: int,
        rng: np.random.Generator,
    ) -> tuple[Trial, ...]:
        order = [conditions[index] for index in rng.permutation(len(conditions))]
        trials = []
        for number, index in enumerate(rng.permutation(count).tolist(), 1):
            # Conditions in rounds; within each, variants and answers alternate out of step.
            turn, place = divmod(index, len(order))
            mirrored = bool((turn + place) % 2)
            in_set = bool((turn // 2 + place // 2) % 2) if task == "visuospatial" else mirrored
            name = order[place]
            phase = self.protocol.conditions[name].phase_deg if name else "any"
            content = make_content(
                task, self.protocol.tasks, self.labels, rng, in_set=in_set, mirrored=mirrored
            )
            # A catch trial waits for a phase like any other, so that its timing tells nothing.
            name = CATCH if index >= count - catches else name
            trials.append(Trial(number, task, name, target_deg(phase, rng), content))
        return tuple(trials)


@dataclass(frozen=True)
class Totals:
    trials_by_condition: dict[str, int]  # in main blocks
    seconds: float
    tms_pulses: int  # in blocks; free-running stages and test pulses come on top
    electrical_pulses: int


def totals(protocol: Protocol, steps: Sequence[Step]) -> Totals:
    counts = Counter(
        trial.condition
        for step in steps
        if isinstance(step.stage, stages.Block)
        for trial in step.trials
    )
    seconds = sum(
        step.break_before_s + max(step.seconds, sum(t.content.usual_s for t in step.trials))
        for step in steps
    )
    used = [(protocol.conditions[name], n) for name, n in counts.items() if name != CATCH]
    return Totals(
        dict(sorted(counts.items())),
        seconds,
        sum(n * condition.tms.pulses for condition, n in used if condition.tms),
        sum(n * condition.electrical.pulses for condition, n in used if condition.electrical),
    )


def _hash(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4])
