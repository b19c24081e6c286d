"""A visit's plan is a list of steps. Duration and dose are reckoned here, and nowhere else."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from thetalock.model import stages
from thetalock.model.design.design import Variant
from thetalock.model.design.matching import TOLERANCE, Matching
from thetalock.model.events import PlannedStep, reached_head
from thetalock.model.motor.stimuli import PHOSPHENE
from thetalock.model.stage import INTERVENTION, Firing, Part
from thetalock.model.stimulus import Output
from thetalock.plan.levels import CURRENT, NERVE, threshold_setting
from thetalock.plan.scenes import Scene
from thetalock.plan.sources import Listed, Results, counts, was_served, was_shown
from thetalock.plan.trials import Trial

REPEAT_SHARE = 0.25  # of a series' planned stimuli, the most that rejected trials may add
_UNFLUSHED_S = 0.5  # a crash can lose this much of the record, since pulses are held after it


@dataclass(frozen=True)
class Step:
    number: int
    name: str  # a main block's number, a label, or the kind of stage
    label: str
    stage: Part
    place: int  # of its stage in the protocol
    entry: int = 0  # of a main block, among the blocks of its stage
    site: str = ""
    seconds: float = 0.0  # of a timed stage
    break_before_s: float = 0.0
    refit: bool = False
    when: str = ""  # before, intervention or after
    after_s: float | None = None  # it waits until this long after the intervention
    variants: tuple[Variant, ...] = ()  # what it delivers
    of_any_arm: tuple[Variant, ...] = ()  # what it might, for all that a blinded person knows
    trials: tuple[Trial, ...] = ()  # if they can be listed
    most_stimuli: int = 0  # if they cannot
    intervals_s: tuple[float, float] = (0.0, 0.0)  # from one stimulus to the next
    matching: Matching | None = None  # what an electrical-intensity stage gives
    forms_before: int = 0

    @property
    def draw(self) -> int:
        """Seeds it in place of its number, so that a study can gain forms and keep its trials."""
        return self.number - self.forms_before

    @property
    def kind(self) -> str:
        """As the protocol names its stage."""
        return "blocks" if isinstance(self.stage, stages.TaskBlock) else self.stage.traits.kind

    @property
    def fires(self) -> bool:
        only_shows = isinstance(self.stage, stages.TaskBlock) and not self.stage.conditions
        return (isinstance(self.stage, Firing) and not only_shows) or self.stage.search is not None

    @property
    def is_intervention(self) -> bool:
        """A dose, so none of its stimuli is given twice."""
        return self.when == INTERVENTION

    @property
    def is_series(self) -> bool:
        return isinstance(self.stage, stages.Measurement)

    @property
    def has_trains(self) -> bool:
        return any(variant.stimulus.is_train for variant in self.variants)

    @property
    def has_task(self) -> bool:
        return bool(self.trials and self.trials[0].content.scenes)

    @cached_property
    def questions(self) -> list[Scene]:
        """One for each way in which its trials are answered."""
        asking = (scene for trial in self.trials for scene in trial.content.questions)
        return list({(scene.asks, scene.keys): scene for scene in asking}.values())

    @property
    def contracts(self) -> bool:
        """The subject holds the target muscle tense."""
        return self.stage.traits.muscle_state == "active"

    @property
    def needs_screen(self) -> bool:
        asks = isinstance(self.stage, stages.FormStage) and self.stage.asks == "subject"
        asks |= isinstance(self.stage, stages.MaximalContraction)
        return bool(self.has_task or self.contracts or self.stage.traits.cue or asks)

    @property
    def repeats_rejected(self) -> bool:
        """A trial counts only with an MEP that does."""
        measures = "mep" in self.stage.traits.read_outs and not self.is_intervention
        return measures or bool((search := self.stage.search) and not search.at_intensity)

    @property
    def finds(self) -> str:
        """The setting of the threshold or current that it searches, if any."""
        match stage := self.stage:
            case stages.MotorThreshold():
                return threshold_setting(stage.name)
            case stages.PhospheneThreshold():
                return threshold_setting(PHOSPHENE, stage.site)
            case stages.NerveThreshold():
                return NERVE + stage.name
        return CURRENT if isinstance(stage, stages.ElectricalIntensity) else ""

    @property
    def is_exact(self) -> bool:
        """Otherwise its time and pulses are a guess, or the most."""
        return not (self.most_stimuli or self.stage.search or self.stage.by_hand_s)

    @cached_property
    def waiting_share(self) -> float:
        """Of a series' trials, those that wait for the EEG on top of their interval."""
        waiting = sum(not trial.aim.open_loop for trial in self.trials if self.is_series)
        return waiting / len(self.trials) if waiting else 0.0

    @cached_property
    def usual_s(self) -> float:
        """Without the waits for its time and for the EEG, and with prompt answers."""
        search = self.stage.search
        search_s = search.usual_rounds * search.interval_s if search else 0.0
        trials_s = sum(max(each.content.usual_s, each.stimulus.length_s) for each in self.trials)
        return self.break_before_s + self.stage.by_hand_s + max(self.seconds, trials_s, search_s)

    def unrecorded(self, crashes: int) -> int:
        """The stimuli of an intervention that these crashes may have left off the record."""
        if not self.is_intervention:
            return 0
        # Elsewhere each stimulus is asked for as the one before it ends, and so is on record.
        asks_late = isinstance(self.stage, stages.OutsideTask) or (
            self.has_task and min(t.content.window.from_s for t in self.trials) < _UNFLUSHED_S
        )
        return crashes * max(math.floor(_UNFLUSHED_S / self.intervals_s[0] + 1e-9), asks_late)

    def listed(self, spare: int = 0, crashes: int = 0) -> Listed:
        """The source of its trials. `spare` stimuli may go to trials that were rejected."""
        trials = self.trials[: max(0, len(self.trials) - self.unrecorded(crashes))]
        if self.has_task and self.is_intervention:
            return Listed(trials, lambda result: was_shown(result) or was_served(result))
        if self.has_task:
            return Listed(trials, was_shown)
        if self.has_trains and not self.repeats_rejected:
            return Listed(trials, was_served, completes_trains=True)
        return Listed(trials, counts if self.repeats_rejected else was_served, len(trials) + spare)

    def pulses(self, dose: Output, so_far: Results = ()) -> int:
        """Those that it has still to give, if no trial is repeated."""
        if self.trials:
            return sum(trial.stimulus.count(dose) for trial in self.listed().open(so_far))
        if search := self.stage.search:
            given = [result.variant for result in so_far if reached_head(result.delivery)]
            rounds = max(search.usual_rounds - len(given) // len(search.outputs), 0)
            if own := self.matching:
                coming = [own.tms, own.electrical] * rounds * (TOLERANCE not in given)
                coming += own.tolerance[given.count(TOLERANCE) :]
                return sum(stimulus.count(dose) for stimulus in coming)
            return rounds * sum(output.dose is dose for output in search.outputs)
        left = max(self.most_stimuli - sum(map(was_served, so_far)), 0)
        sizes = sorted((variant.stimulus.count(dose) for variant in self.variants), reverse=True)
        if isinstance(self.stage, stages.OutsideTask) or not sizes:  # any may come every time
            return left * max(sizes, default=0)
        rounds, more = divmod(left, len(sizes))
        return rounds * sum(sizes) + sum(sizes[:more])

    def planned(self, extra_s: float = 0.0) -> PlannedStep:
        """As the file keeps it. `extra_s` is what the rig adds to each interval."""
        traits = self.stage.traits
        intervals_s = [each + extra_s if self.is_series else math.nan for each in self.intervals_s]
        return PlannedStep(
            step=self.number,
            kind=traits.kind,
            name=self.name,
            label=self.label,
            stage=self.place,
            entry=self.entry,
            site=self.site,
            when=self.when,
            after_s=math.nan if self.after_s is None else self.after_s,
            task=self.trials[0].task if self.trials else "",
            read_outs=" ".join(traits.read_outs),
            trials=len(self.trials),
            bare_trials=sum(not trial.condition for trial in self.trials),
            tms_pulses=self.pulses(Output.TMS),
            electrical_pulses=self.pulses(Output.ELECTRICAL),
            is_exact=self.is_exact,
            seconds=self.usual_s,
            shortest_interval_s=intervals_s[0],
            longest_interval_s=intervals_s[1],
        )


def start_times_s(
    steps: Sequence[Step], lengths_s: Sequence[float] = (), ended_s: float = 0.0
) -> list[float]:
    """Of each step, and last the visit's end.

    For the rest of a visit, `lengths_s` is what the steps have left, and `ended_s` is when the
    intervention ended.
    """
    times_s, now_s = [], 0.0
    for step, length_s in zip(steps, lengths_s or [each.usual_s for each in steps], strict=True):
        times_s.append(now_s := max(now_s, 0.0 if step.after_s is None else ended_s + step.after_s))
        now_s += length_s
        ended_s = now_s if step.is_intervention else ended_s
    return [*times_s, now_s]
