"""A protocol's optional `[analysis]` table. docs/methods.md says which defaults are ours."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from thetalock.model.analysis.eeg_studies import CleaningRules, EvokedAnalysis, PhospheneAnalysis
from thetalock.model.analysis.erp import ErpAnalysis
from thetalock.model.analysis.motor import MotorAnalysis
from thetalock.model.analysis.ranges import Bound, Rhythm
from thetalock.model.keys.key import Rule, key
from thetalock.model.keys.paths import is_file_name
from thetalock.model.keys.shown import a_stage, either, has, has_eeg, has_muscles
from thetalock.model.table import Count, Name, NotEmpty, Number, Positive, Share, Table

__all__ = ["OWN_SIGNAL", "TEN_FIVE_MONTAGE", "AnalysisName", "AnalysisSettings", "CleaningRules"]

AnalysisName = Literal["phase", "memory", "phosphene", "evoked", "motor", "readouts", "erp"]
OWN_SIGNAL = "filter"
TEN_FIVE_MONTAGE = "spherical_1005"


class PhaseSignal(Table):
    name: Name = key(..., "Shown as")
    source: NotEmpty = OWN_SIGNAL
    """`filter` is the session's own. Or a channel expression such as `CP6:CP4,TP8`."""
    band_hz: Rhythm | None = key(None, "Rhythm's band", empty="the signal's own")


def _usual_signals() -> tuple[PhaseSignal, ...]:
    alpha = PhaseSignal(name="CP6 alpha", source="CP6:CP4,TP8,P6,C6", band_hz=(8.0, 12.0))
    return PhaseSignal(name="filter"), PhaseSignal(name="AFz", source="AFz"), alpha


def _runs(name: str, *rules: Rule) -> Rule:
    return either(has("run", name), *rules)


_READS_EEG = a_stage("read_outs", "tep", "power")
_OF_MEMORY = _runs("memory", a_stage("task", "sternberg", "visuospatial"))
_OF_PHOSPHENES = _runs("phosphene", a_stage("task", "phosphene"))
_OF_EVOKED = _runs("evoked", a_stage("task", "fixation"), _READS_EEG)
_OF_MOTOR = _runs("motor", has_muscles, _READS_EEG, a_stage("kind", "rest"))
_ANALYSES = {"phase": "Phase hit", "memory": "Memory", "phosphene": "Phosphenes"}
_ANALYSES |= {"evoked": "Evoked", "motor": "MEPs", "readouts": "Other read-outs", "erp": "ERPs"}


class MemoryAnalysis(Table):
    estimator: Literal["calibrated", "ar"] = key(
        "calibrated",
        "Phase found by",
        choices={"calibrated": "The subject's own filter", "ar": "Autoregression, as published"},
    )
    """For the phase at each stimulus, which the bins rest on."""
    signals: Annotated[tuple[PhaseSignal, ...], Field(max_length=8)] = key(
        _usual_signals, "Signals whose phase is found afterwards", entry="signal"
    )
    accuracy_bound_percent: Bound = key(None, "Smallest effect on accuracy (points)")
    response_time_bound_ms: Bound = key(None, "Smallest effect on response time")
    d_prime_bound: Bound = key(None, "Smallest effect on d prime")
    criterion_bound: Bound = key(None, "Smallest effect on the criterion")
    high_snr_db: Number | None = key(None, "A high SNR is above", empty="the site's median")

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if len({signal.name for signal in self.signals}) < len(self.signals):
            raise ValueError("two signals have one name. Give each its own")
        return self


class AnalysisSettings(Table):
    run: tuple[AnalysisName, ...] | None = key(
        None, "Analyses", choices=_ANALYSES, empty="whatever the stages call for"
    )
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**32)] = key(0, "Random seed", rare=True)
    """For ICA, shuffles and flips."""
    shuffles: Annotated[Count, Field(ge=100, le=10_000)] = key(1000, "Subject shuffles", rare=True)
    """Of each subject's trials, for its null distribution."""
    sign_flips: Annotated[Count, Field(ge=100, le=100_000)] = key(5000, "Group flips", rare=True)
    """The permutations of each group test."""
    subjects: Annotated[Count, Field(le=10_000)] | None = key(None, "Subjects planned")
    """With more than one, a single visit's report shows its results only when asked."""
    alpha: Annotated[Share, Field(gt=0, le=0.2)] = key(0.05, "Significance level")
    mains_hz: Annotated[Number, Field(ge=16, le=100)] = key(50.0, "Mains frequency")
    """The notch is ±2 Hz. Unless you state it, a recording whose hum shows 60 Hz gets that."""
    montage: NotEmpty = key(
        TEN_FIVE_MONTAGE, "Electrode positions", rare=True, shown_if=has_eeg, path=is_file_name
    )
    """One of MNE's montages, or a file relative to the protocol."""
    delay_bound_ms: Positive = key(50.0, "Delays count as matched within", shown_if=has_eeg)
    guess_bound_percent: Bound = key(
        None, "Guesses count as chance within (points from 50 %)", shown_if=a_stage("kind", "guess")
    )
    memory: MemoryAnalysis = key(MemoryAnalysis, shown_if=_OF_MEMORY)
    phosphene: PhospheneAnalysis = key(PhospheneAnalysis, "Phosphenes", shown_if=_OF_PHOSPHENES)
    evoked: EvokedAnalysis = key(EvokedAnalysis, "Evoked potentials", shown_if=_OF_EVOKED)
    motor: MotorAnalysis = key(MotorAnalysis, "MEPs and other read-outs", shown_if=_OF_MOTOR)
    erp: ErpAnalysis = key(ErpAnalysis, "ERPs", shown_if=_runs("erp", a_stage("read_outs", "erp")))
    cleaning: CleaningRules = key(CleaningRules, rare=True, shown_if=has_eeg)
