"""A protocol's tables, and what follows from them."""

from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from thetalock.model import stages as kinds
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.design.conditions import Condition, Intensity
from thetalock.model.design.matching import Matching
from thetalock.model.design.quality import QualitySettings
from thetalock.model.design.question import Question
from thetalock.model.design.safety import Safety
from thetalock.model.design.signals import NO_EEG, GateSettings, SignalSettings
from thetalock.model.gates import GATES
from thetalock.model.head_settings import BeamformerSettings
from thetalock.model.keys.key import Where, key
from thetalock.model.keys.shown import a_condition, has, has_eeg
from thetalock.model.lab_task import LabTask
from thetalock.model.moment.states import StateSettings
from thetalock.model.motor.arms import ARM, Arm
from thetalock.model.motor.muscles import MOTOR_SITE, MotorSettings
from thetalock.model.motor.stimuli import Level
from thetalock.model.stage import Firing, Part, TaskName
from thetalock.model.stimulus import NO_STIMULUS, Stimulus
from thetalock.model.table import Name, NotNegative, Number, Positive, Table
from thetalock.model.task_settings import TaskSettings
from thetalock.model.trial_table import FileRead, TrialTable, parse_rows

_NO_SIGNAL = SignalSettings.model_construct(source=NO_EEG, band_hz=(8.0, 13.0), estimator="echt")
_LEFT_MU, _RIGHT_MU = (
    {"source": source, "band_hz": [8, 13]}
    for source in ("C3:FC1,FC5,CP1,CP5", "C4:FC2,FC6,CP2,CP6")
)
_ARMS_BY = {
    "visit": "Between visits: each subject gets every arm",
    "subject": "Between subjects: each gets one arm",
}


class Variant(NamedTuple):
    """One of the things that a part delivers."""

    condition: str
    percent_of_threshold: float  # NaN outside a curve
    stimulus: Stimulus


class Site(Table):
    label: str = key(..., "Shown as")
    mni: tuple[Number, Number, Number] | None = key(None, "Place, MNI x y z (mm)")
    electrode: str | None = key(None, "Nearest electrode")
    prompt: Annotated[str, Field(max_length=200)] = key("", "Reminder for the experimenter")
    """Shown before each step there, such as where the spacer and the sham electrodes go."""

    @property
    def place_words(self) -> str:
        mni = f" (MNI {', '.join(f'{mm:g}' for mm in self.mni)})" if self.mni else ""
        return self.label + mni + (f", over {self.electrode}" if self.electrode else "")


class Visits(Table):
    sites: tuple[Name, ...] = key(
        (), "One visit for each site", refers="sites", shown_if=has("/sites"), editor="ordered"
    )
    """Their order is allocated to each subject."""
    min_days_apart: NotNegative = key(0.0, "Least time between visits (days)")
    """An earlier visit needs your decision in the console, and a headless run refuses it."""
    max_change_percent: Positive = key(10.0, "Largest change of a threshold or current")
    """Of the last visit's value. A larger one is questioned; a headless run ends at a rise."""
    arms_by: Literal["visit", "subject"] = key(
        "visit", "Arms differ", choices=_ARMS_BY, shown_if=has("/arms")
    )
    """Either way they are allocated at random, in balanced blocks."""


class Design(Table):
    format: Literal[1]
    name: Name = key(..., "Study's name")
    """A subject's sessions under one name count as visits of one study."""
    description: str = ""
    """Shown on the start page."""
    language: Literal["en", "de"] = key(
        "en", "Subject's language", choices={"en": "English", "de": "German"}
    )
    blinded: bool = key(False, "Always blind the experimenter")
    """Hides conditions and arms from the experimenter, in every session."""
    signal: SignalSettings = key(_NO_SIGNAL, "Record EEG, and follow a rhythm", fresh=_LEFT_MU)
    """Without it, a visit records EMG alone and no stimulus waits for the EEG."""
    second_signal: SignalSettings | None = key(
        None, "Follow a second signal", shown_if=has_eeg, fresh=_RIGHT_MU
    )
    """Conditions can wait for it. It is an electrode or a weights CSV, and needs a calibration."""
    states: StateSettings = key(StateSettings, "Brain states", shown_if=a_condition("state"))
    gates: GateSettings = key(GateSettings, "When pulses wait")
    beamformer: BeamformerSettings = key(
        BeamformerSettings, shown_if=has("signal/source", "beamformer")
    )
    safety: Safety = key(..., "Limits, as your ethics committee approved them")
    intensity: Intensity = key(Intensity, "Usual intensity, for conditions without their own")
    sites: dict[Name, Site] = key(dict, "Sites of the coil", entry="site")
    """A motor experiment at one hot spot needs none."""
    visits: Visits = Field(default_factory=Visits)
    arms: Annotated[dict[Name, Arm], Field(max_length=12)] = key(dict, entry="arm")
    """They differ in one condition, or in the rhythm's band."""
    motor: MotorSettings = key(MotorSettings, "EMG")
    conditions: dict[Name, Condition] = key(dict, entry="condition")
    questions: Annotated[tuple[Question, ...], Field(max_length=30)] = key((), entry="question")
    """What the study is for. Without any, the report asks what follows from the design."""
    tasks: TaskSettings = key(TaskSettings, "Timing and looks")
    lab_tasks: Annotated[dict[TaskName, LabTask], Field(max_length=20)] = key(
        dict, "Your own tasks", entry="task"
    )
    """A block, a training or a calibration runs one by its name."""
    files_read: dict[str, FileRead] = key(dict, entry="file", shown_if=lambda *_: False)
    """Not for you to write. A session's copy of the protocol keeps here, by path, the checksum of
    each file that the tasks name, and the cells of each table."""
    analysis: AnalysisSettings = key(AnalysisSettings, "Report")
    quality: QualitySettings = key(QualitySettings, "When a visit passes")
    """Judged as soon as a visit has ended."""
    stages: Annotated[tuple[kinds.Stage, ...], Field(min_length=1, max_length=100)] = key(
        ..., entry="stage"
    )

    @model_validator(mode="before")
    @classmethod
    def _complete(cls, given: Any) -> Any:
        """Without EEG the gates on it are off, and searches are those of the target muscle."""
        if not isinstance(given, dict):
            return given
        if "signal" not in given and isinstance(gates := given.get("gates", {}), dict):
            given = given | {"gates": {gate.key: False for gate in GATES} | gates}
        match given:
            case {"motor": {"muscles": [target, *_]}, "stages": [*stages]}:
                own = [{"muscle": target} | s if _is_motor_search(s) else s for s in stages]
                return given | {"stages": own}
        return given

    @property
    def calibrates(self) -> bool:
        return any(isinstance(stage, kinds.Calibration) for stage in self.stages)

    def parts(self) -> Iterator[Part]:
        """The stages in order, with each `blocks` stage opened up."""
        return (part for _, part in self.placed_parts())

    def placed_parts(self) -> Iterator[tuple[Where, Part]]:
        for place, stage in enumerate(self.stages):
            if isinstance(stage, kinds.Blocks):
                yield from ((("stages", place, "blocks", n), b) for n, b in enumerate(stage.blocks))
            else:
                yield ("stages", place), stage

    @property
    def has_eeg(self) -> bool:
        return self.signal.source.strip().lower() != NO_EEG

    @property
    def measures_states(self) -> bool:
        return bool(self.second_signal) or any(each.state for each in self.conditions.values())

    @property
    def muscles(self) -> tuple[str, ...]:
        """Those in which every TMS stimulus is measured."""
        return self.motor.muscles

    @property
    def coloured(self) -> list[str]:
        """Conditions and arms in the order of their colours, for console, review and report."""
        return [name for name in dict.fromkeys((*self.conditions, *self.arms)) if name != ARM]

    @property
    def allocates(self) -> bool:
        """Whether its subjects differ in their sites or arms."""
        return bool(self.visits.sites or self.arms)

    @property
    def visit_count(self) -> int:
        """Of one subject."""
        return max(1, len(self.visits.sites), len(self.arms) * (self.visits.arms_by == "visit"))

    def for_arm(self, name: str) -> Self:
        """As a visit of this arm runs it. No name gives the protocol itself."""
        if not name:
            return self
        arm = self.arms[name]
        own = {ARM: self.conditions[arm.condition]} if arm.condition else {}
        signal = self.signal.model_copy(update={"band_hz": arm.band_hz or self.signal.band_hz})
        paced = arm.model_dump(include={"trials", "interval_s"}, exclude_none=True)
        stages = tuple(
            each.model_copy(update=paced)
            if paced and isinstance(each, kinds.Series) and ARM in each.conditions
            else each
            for each in self.stages
        )
        changed = {"conditions": self.conditions | own, "signal": signal, "stages": stages}
        return self.model_copy(update=changed)

    def trial_table(self, task: str) -> TrialTable:
        """Empty for a task without one."""
        own = self.lab_tasks.get(task)
        read = self.files_read.get(own.table) if own else None
        return parse_rows(read.cells if read else own.rows if own else "")

    def place_words(self, site: str) -> str:
        """Empty for a site that has no name."""
        if site in self.sites:
            return self.sites[site].place_words
        return "the motor hot spot" if site == MOTOR_SITE else ""

    def condition_names(self, part: Part) -> list[str]:
        """Before an arm is chosen, its place is taken by the conditions of all arms."""
        arms = [arm.condition for arm in self.arms.values() if arm.condition]
        return [
            each
            for name in part.traits.conditions
            for each in (arms if name == ARM and arms and ARM not in self.conditions else [name])
        ]

    def variants(self, part: Part) -> list[Variant]:
        """What a part delivers: each condition, and in a curve each at every intensity."""
        traits, variants = part.traits, []
        for name in self.condition_names(part):
            for share in traits.percents_of_threshold:
                condition, stimulus = self.conditions.get(name), NO_STIMULUS
                if condition and isinstance(part, Firing):
                    own = traits.threshold or (condition.tms.threshold if condition.tms else None)
                    curve = Level(threshold=own, percent_of_threshold=share) if share > 0 else None
                    stimulus = self.stimulus(condition, curve)
                variants.append(Variant(name, share, stimulus))
        return variants

    def delivered(self, *parts: Part) -> list[Condition]:
        """The conditions for which these parts, or all, drive stimulators."""
        firing = [part for part in parts or self.parts() if isinstance(part, Firing)]
        return [self.conditions[name] for part in firing for name in self.condition_names(part)]

    def stimuli(self, *parts: Part) -> list[Stimulus]:
        """Of these parts or of all, with the TMS that searches give at a planned level."""
        found = []
        for part in parts or self.parts():
            found += [variant.stimulus for variant in self.variants(part)]
            if isinstance(part, kinds.ElectricalIntensity):
                found.append(self.matching(part).tms)
            elif part.search and part.search.at_intensity:
                found.append(Stimulus((self.intensity.pulse(),)))
        return found

    @property
    def is_only_sensory(self) -> bool:
        """Whether it has stimuli or ERPs, and no stimulator fires in it."""
        stimuli, parts = self.stimuli(), list(self.parts())
        if any(each.is_dosed for each in stimuli) or any(part.search for part in parts):
            return False
        return any(stimuli) or any("erp" in part.traits.read_outs for part in parts)

    def matching(self, stage: kinds.ElectricalIntensity) -> Matching:
        """From the conditions at its site, and the same in every arm, so that it tells none."""
        earlier = self.stages[: self.stages.index(stage)]
        known = {each.name for each in earlier if isinstance(each, kinds.MotorThreshold)}
        known |= {"", self.intensity.threshold or ""}
        of_arms = [arm.condition for arm in self.arms.values() if arm.condition]
        conditions = [
            self.conditions[each]
            for part in (() if stage.single_pulses else self.parts())
            if isinstance(part, Firing) and not isinstance(part, kinds.InputOutput)
            if not stage.site or part.site in (None, stage.site)
            for name in part.conditions
            for each in (of_arms if name == ARM and of_arms else [name])
            if each in self.conditions
        ]
        conditions = [c for c in conditions if not (c.electrical and c.electrical.is_stated)]
        ready = [c for c in conditions if {p.threshold for p in self.stimulus(c).pulses} <= known]
        return Matching.of(ready, self.intensity)

    def stimulus(self, condition: Condition, test_level: Level | None = None) -> Stimulus:
        return condition.stimulus(
            self._usual if condition.electrical else self.intensity, test_level, self.signal.band_hz
        )

    @property
    def matches_current(self) -> bool:
        return any(isinstance(stage, kinds.ElectricalIntensity) for stage in self.stages)

    @property
    def _usual(self) -> Intensity:
        """A current that will be matched is unknown until then."""
        unknown = {"electrical_ma": None} if self.matches_current else {}
        return self.intensity.model_copy(update=unknown)

    @property
    def nerve_thresholds(self) -> dict[str, kinds.NerveThreshold]:
        return {each.name: each for each in self.stages if isinstance(each, kinds.NerveThreshold)}

    def nerves_of(self, stimuli: Iterable[Stimulus]) -> list[str]:
        """Where the thresholds were found that their currents follow."""
        names = {pulse.threshold for each in stimuli for pulse in each.pulses}
        return sorted({own.nerve for name, own in self.nerve_thresholds.items() if name in names})

    @property
    def motor_thresholds(self) -> dict[str, kinds.MotorThreshold]:
        return {each.name: each for each in self.stages if isinstance(each, kinds.MotorThreshold)}

    @property
    def second_coils_muscles(self) -> tuple[str, ...]:
        searches = self.motor_thresholds.values()
        return tuple(s.muscle for s in searches if s.muscle and s.stimulator == "second")

    @property
    def resting_thresholds(self) -> dict[str, kinds.MotorThreshold]:
        searches = self.motor_thresholds.items()
        return {name: each for name, each in searches if each.criterion == "resting"}


def _is_motor_search(stage: object) -> bool:
    return isinstance(stage, dict) and stage.get("kind") in ("motor-threshold", "hot-spot")
