"""From a protocol to one visit's steps and trials: seeded, balanced and counterbalanced."""

import hashlib
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from thetalock.model import stages
from thetalock.model.design.conditions import CATCH
from thetalock.model.motor.muscles import MOTOR_SITE
from thetalock.model.motor.stimuli import threshold_words
from thetalock.model.protocol import Protocol
from thetalock.plan.series import SeriesTrial, choose_arm, plan_series
from thetalock.plan.trials import Trial, make_content, target_deg

TASK_LABELS = {
    "sternberg": "Sternberg",
    "visuospatial": "visuospatial",
    "phosphene": "phosphenes",
    "fixation": "fixation",
    "guess": "guess",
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
    stage: stages.Stage | stages.TaskBlock | GateReview
    site: str = ""
    seconds: float = 0.0  # of a timed stage
    break_before_s: float = 0.0
    refit: bool = False
    trials: tuple[Trial, ...] = ()
    series: tuple[SeriesTrial, ...] = ()
    when: str = ""  # before, intervention or after
    after_s: float | None = None  # it waits until this long after the intervention

    @property
    def contracts(self) -> bool:
        """The subject holds the target muscle tense."""
        stage = self.stage
        if isinstance(stage, stages.MotorThreshold):
            return stage.criterion == "active" and bool(stage.muscle)
        return isinstance(stage, stages.Measurement) and stage.muscle_state == "active"

    @property
    def needs_screen(self) -> bool:
        return bool(self.trials or self.contracts or getattr(self.stage, "cue", None))

    @property
    def usual_s(self) -> float:
        """Without the wait for its time, and with prompt answers."""
        trials_s = sum(trial.content.usual_s for trial in self.trials)
        series_s = sum(trial.interval_s for trial in self.series)
        return self.break_before_s + max(self.seconds, trials_s, series_s)


def default_seed(protocol: Protocol, subject: str, visit: int) -> int:
    return _hash(f"{protocol.name}\n{subject}\n{visit}")


def arm_of(protocol: Protocol, subject: str, visit: int) -> str:
    """Empty if the protocol has none."""
    if not protocol.arms:
        return ""
    within = visit if protocol.visits.arms_by == "visit" else None
    return choose_arm(list(protocol.arms), _rank(subject), within, _hash(protocol.name))


@dataclass(frozen=True)
class Planner:
    protocol: Protocol  # as the visit's arm has it
    subject: str
    visit: int
    seed: int
    labels: Mapping[str, str]
    trial_cap: int | None = None
    keeps_pace: bool = False  # for a person, the cap shortens no interval and no break
    by_hand: bool = False  # somebody turns the TMS stimulator's dial

    def __post_init__(self) -> None:
        object.__setattr__(self, "protocol", self.protocol.for_arm(self.arm))

    @property
    def arm(self) -> str:
        return arm_of(self.protocol, self.subject, self.visit)

    @property
    def _hurries(self) -> bool:
        return bool(self.trial_cap) and not self.keeps_pace

    @property
    def site(self) -> str:
        """The visit's own site. Its order is crossed with that of the blocks."""
        sites = self.protocol.visits.sites
        if not sites:
            return MOTOR_SITE if self.protocol.muscles else ""
        return sites[(_rank(self.subject) // 2 + self.visit - 1) % len(sites)]

    def steps(self) -> list[Step]:
        steps = [replace(step, number=number) for number, step in enumerate(self._outline())]
        return [self.with_trials(step) for step in steps]

    def with_trials(self, step: Step, attempt: int = 0) -> Step:
        """A repeated step gets new trials, since the subject may remember the old ones."""
        stage = step.stage
        rng = np.random.default_rng([self.seed, 3, step.number, attempt])
        if isinstance(stage, stages.Measurement):
            cap, by_hand = self.trial_cap, self.by_hand
            series = plan_series(self.protocol, stage, rng, cap=cap, by_hand=by_hand)
            return replace(step, series=series)
        if not (task := getattr(stage, "task", None)):
            return step
        conditions: Sequence[str] = getattr(stage, "conditions", ("",))
        if isinstance(stage, stages.TaskBlock | stages.Training):
            count = stage.trials
        else:
            usual_s = np.mean([t.content.usual_s for t in self._trials(task, [""], 20, 0, rng)])
            count = math.ceil(step.seconds / usual_s)
        count = min(count, self.trial_cap or count)
        catches = round(count * getattr(stage, "catch_share", 0.0))
        return replace(step, trials=self._trials(task, conditions, count, catches, rng))

    def _outline(self) -> Iterator[Step]:
        blocks = 0
        for stage in self.protocol.stages:
            if not isinstance(stage, stages.Blocks):
                yield self._step(stage)
                if isinstance(stage, stages.Calibration):
                    yield Step(0, "gates", "Gates", GateReview())
                continue
            first = _rank(self.subject) % len(stage.blocks) if stage.counterbalance else 0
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
                    when=stage.when or "",
                    after_s=None if turn else self._after_s(stage),
                )

    def _step(self, stage: stages.Stage) -> Step:
        label = stage.kind.replace("-", " ").capitalize()
        site = self.protocol.site_of(stage)
        if isinstance(stage, stages.Training):
            label += f": {TASK_LABELS[stage.task]}"
        elif isinstance(stage, stages.PhospheneThreshold):
            label = f"Threshold: {self.protocol.sites[stage.site].label}"
        elif isinstance(stage, stages.MotorThreshold):
            label = (words := threshold_words(stage.name))[0].upper() + words[1:]
        seconds: float = getattr(stage, "seconds", 0.0)
        if self._hurries and (given := getattr(stage, "interval_s", None)):
            least_s = self.protocol.safety.min_interval_s
            shortest: object = least_s
            if isinstance(given, tuple):  # a jittered one keeps its jitter, in proportion
                shortest = tuple(min(s, s * least_s / given[0]) for s in given)
            stage = stage.model_copy(update={"interval_s": shortest})
        if stage.kind == "break":
            seconds = min(seconds, _SHORT_BREAK_S) if self._hurries else seconds
        elif self.trial_cap:
            seconds = min(seconds, max(_SHORTEST_S, _SHORT_S_PER_TRIAL * self.trial_cap))
        step = Step(0, stage.kind, label, stage, site or self.site, seconds)
        if not isinstance(stage, stages.Measurement | stages.Rest):
            return step
        time = stage.when if stage.after_min is None else f"{stage.after_min:g} min after"
        label = "Intervention" if time == "intervention" else f"{_measured(stage)} {time or ''}"
        return replace(
            step,
            name=stage.label or stage.kind,
            label=stage.label or label.strip(),
            when=stage.when or "",
            after_s=self._after_s(stage),
        )

    def _after_s(self, stage: stages.Timed) -> float | None:
        if stage.after_min is None:
            return None
        return min(60 * stage.after_min, _SHORT_BREAK_S if self._hurries else math.inf)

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
    trials_by_condition: dict[str, int]  # in main blocks and series
    seconds: float
    tms_pulses: int  # in those; free-running stages, guesses and test pulses come on top
    electrical_pulses: int


def totals(protocol: Protocol, steps: Sequence[Step]) -> Totals:
    blocks = [step.trials for step in steps if type(step.stage) is stages.TaskBlock]
    counts = Counter(trial.condition for trials in blocks for trial in trials)
    counts.update(trial.condition for step in steps for trial in step.series)
    # An arm that is not yet chosen counts as the one with the most pulses.
    arms = [protocol.for_arm(name) for name in protocol.arms] or [protocol]

    def pulses(role: str) -> int:
        return max(
            sum(
                n * each.conditions[name].pattern.get(f"{role}_pulses", 0)
                for name, n in counts.items()
                if name != CATCH
            )
            for each in arms
        )

    by_condition = dict(sorted(counts.items()))
    return Totals(by_condition, start_times_s(steps)[-1], pulses("tms"), pulses("electrical"))


def start_times_s(steps: Sequence[Step]) -> list[float]:
    """Of each step, and last the visit's end."""
    times_s, now_s, ended_s = [], 0.0, 0.0
    for step in steps:
        times_s.append(now_s := max(now_s, 0.0 if step.after_s is None else ended_s + step.after_s))
        now_s += step.usual_s
        ended_s = now_s if step.when == "intervention" else ended_s
    return [*times_s, now_s]


def _measured(stage: stages.Measurement | stages.Rest) -> str:
    if isinstance(stage, stages.Rest):
        return "Resting EEG"
    if isinstance(stage, stages.InputOutput):
        return "Input-output curve"
    return "MEPs" if "mep" in stage.read_outs else "TEPs" if stage.read_outs else "Stimuli"


def _rank(subject: str) -> int:
    number = re.search(r"(\d+)\D*$", subject)
    return int(number[1]) - 1 if number else _hash(subject)


def _hash(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4])
