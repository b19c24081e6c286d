"""Whether a visit meets the lab's `[quality]`. No figure tells a blinded visit's conditions."""

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from thetalock.model.blinding import is_secret
from thetalock.model.channels import Montage
from thetalock.model.design.conditions import CATCH
from thetalock.model.events import (
    FREE_TASK,
    PARTIAL,
    Decision,
    Hit,
    Outcome,
    PlannedStep,
    Request,
    Setting,
    StepChange,
    TrialResult,
)
from thetalock.model.stage import INTERVENTION
from thetalock.model.stimulus import DOSES
from thetalock.plan.levels import CURRENT, LOWERED
from thetalock.store.record.files import VisitFile
from thetalock.store.record.progress import RUNNING
from thetalock.store.record.visit_record import VisitRecord

_LEAST_HITS = 10


class Criterion(NamedTuple):
    """One of the lab's own criteria for a visit."""

    name: str  # phase_error_deg, yield_percent, bad_channels_percent, dose_ or intensity_percent
    value: float
    limit: float
    passed: bool
    words: str


@dataclass
class _Attempt:
    """At a step. Stimuli of all conditions, catch trials and an arm's markers count alike."""

    stimuli: float = 0  # a train that was ended counts by its share
    asked: set[int] = field(default_factory=set)  # trials
    served: set[int] = field(default_factory=set)
    done: bool = False


class _Tally:
    def __init__(self, record: VisitRecord) -> None:
        self._record = record
        self.dosed = {n: s for n, s in record.plan.items() if is_secret(record.part_of(s))}
        self._attempts = defaultdict[int, list[_Attempt]](lambda: [_Attempt()])
        self.with_catches: set[int] = set()  # steps
        self.errors_deg: list[float] = []
        self.expected_deg: list[float] = []
        self.settings: dict[str, float] = {}
        self._train_pulses: dict[tuple[int, int], int] = {}  # of the whole, by step and trial
        self.least_share, self._first_ma = 1.0, math.nan
        for file in record.files:
            self._note_file(file)

    def in_force(self, step: int) -> list[_Attempt]:
        """The last attempt that was done, or the fullest; of an intervention, all."""
        attempts = self._attempts[step]
        if self.dosed[step].when == INTERVENTION:
            return attempts
        return [each for each in attempts if each.done][-1:] or [
            max(attempts, key=lambda each: each.stimuli)
        ]

    def _note_file(self, file: VisitFile) -> None:
        step, aimed, requests = -1, set[int](), dict[int, Request]()
        kinds = StepChange, Setting, Request, Decision, Outcome, Hit, TrialResult
        for event, *_ in file.stamped(*kinds):
            if isinstance(event, Request):
                requests[event.request] = event
            match event:
                case StepChange(number, _, "repeated"):
                    self._attempts[number].append(_Attempt())
                case StepChange(number, _, state):
                    step = number if state in RUNNING else step
                    self._attempts[number][-1].done |= state == "done"
                case Setting(name, value):
                    self.settings[name] = value
                # In a blinded step, only some conditions aim, and only sham can be measured.
                case Request() if math.isfinite(event.target_deg) and not event.ungated:
                    if not (self._record.blinded and step in self.dosed):
                        aimed.add(event.request)
                case Hit(request, target_deg, phase_deg) if request in aimed:
                    self.errors_deg.append(phase_deg - target_deg)
                case Decision(released=True) if event.request in aimed:
                    self.expected_deg += [event.expected_error_deg] * (event.expected_error_deg > 0)
                case Outcome() if step in self.dosed:
                    if event.happened or event.status == "partial":
                        self._attempts[step][-1].stimuli += self._share(requests, event)
                        self._note_intensity()
                case TrialResult() if event.request and event.completed:
                    if event.condition == CATCH:
                        self.with_catches.add(event.step)
                    elif event.task != FREE_TASK:
                        attempt = self._attempts[event.step][-1]
                        attempt.asked.add(event.trial)
                        is_train = (event.step, event.trial) in self._train_pulses
                        if event.stimulated or (is_train and event.delivery == PARTIAL):
                            attempt.served.add(event.trial)

    def _share(self, requests: dict[int, Request], outcome: Outcome) -> float:
        """Of its trial's whole stimulus."""
        if not (request := requests.get(outcome.request)):
            return 1.0
        trial, pulses = (request.step, request.trial), len(request.stimulus.pulses)
        if request.stimulus.is_train:
            self._train_pulses[trial] = max(self._train_pulses.get(trial, 0), pulses)
        whole = self._train_pulses.get(trial)
        return (pulses - outcome.unsent) / whole if whole and pulses else 1.0

    def _note_intensity(self) -> None:
        """By the settings, since the pulses' own levels would tell the conditions."""

        def number(name: str) -> float:
            return self.settings.get(name, math.nan)

        self._first_ma = self._first_ma if self._first_ma > 0 else number(CURRENT)
        shares = [number(LOWERED + dose) / number(f"{LOWERED}{dose}.from") for dose in DOSES]
        shares.append(number(CURRENT) / self._first_ma)
        self.least_share = min([self.least_share, *(share for share in shares if share > 0)])


def criteria(record: VisitRecord) -> list[Criterion]:
    """Those that the visit has something to judge by. Raises one of `UNREADABLE`."""
    tally = _Tally(record)
    judges = _phase, _yield, _channels, _dose
    return [criterion for judge in judges for criterion in judge(record, tally)]


def _phase(record: VisitRecord, tally: _Tally) -> Iterator[Criterion]:
    design, limit = record.protocol, record.protocol.quality.max_phase_error_deg
    if record.blinded and any(arm.band_hz for arm in design.arms.values()):
        return  # one band is easier to hit than another
    if len(errors_deg := tally.errors_deg) >= _LEAST_HITS:
        closeness = statistics.fmean(math.cos(math.radians(each)) for each in errors_deg)
        error_deg = min(math.degrees(math.sqrt(-2 * math.log(max(closeness, 1e-9)))), 180.0)
        how = f"over {len(errors_deg):,} hits"
    elif len(tally.expected_deg) >= _LEAST_HITS:  # real pulses spoil the hindsight
        error_deg, how = statistics.fmean(tally.expected_deg), "as the estimator expected it"
    else:
        return
    error_deg = round(error_deg, 1) + 0.0
    words = f"Phase error: {error_deg:g}° {how}; at most {limit:g}°."
    yield Criterion("phase_error_deg", error_deg, limit, error_deg <= limit, words)


def _only_marks(record: VisitRecord, step: PlannedStep) -> bool:
    """Whether a condition may have no stimulus. In a blinded visit, to say which would tell."""
    variants = record.protocol.variants(record.part_of(step))
    return record.blinded or not all(each.stimulus for each in variants)


def _yield(record: VisitRecord, tally: _Tally) -> Iterator[Criterion]:
    attempts = [each for step in tally.dosed for each in tally.in_force(step)]
    if asked := sum(len(each.asked) for each in attempts):
        served = sum(len(each.served) for each in attempts)
        percent, limit = _percent(served, asked), record.protocol.quality.min_yield_percent
        marks = any(_only_marks(record, step) for step in tally.dosed.values())
        noun = "stimulus or marker" if marks else "stimulus"
        words = f"Yield: {served:,} of {asked:,} trials got their {noun}, {percent:g} %"
        words += f"; at least {limit:g} %."
        yield Criterion("yield_percent", percent, limit, percent >= limit, words)


def _channels(record: VisitRecord, tally: _Tally) -> Iterator[Criterion]:
    scalp = Montage.stored(record.files[-1].attributes).scalp.nonzero()[0]
    if record.protocol.has_eeg and len(scalp):
        bad = sum(tally.settings.get(f"bad.{index}") == 1 for index in scalp)
        percent = _percent(bad, len(scalp))
        limit = record.protocol.quality.max_bad_channels_percent
        words = f"Bad channels: {bad} of {len(scalp)}, {percent:g} %; at most {limit:g} %."
        yield Criterion("bad_channels_percent", percent, limit, percent <= limit, words)


def _dose(record: VisitRecord, tally: _Tally) -> Iterator[Criterion]:
    """An intervention is judged on its own, so that no measurement makes up for it."""
    quality, planned = record.protocol.quality, Counter[str]()
    given, with_empty = defaultdict[str, float](float), set[str]()
    for number, step in tally.dosed.items():
        what = "Intervention" if step.when == INTERVENTION else "Dose"
        count = step.trials - step.bare_trials
        if not (count or record.files[0].attributes["trial_cap"]) and what == "Intervention":
            count = record.part_of(step).traits.max_stimuli or 0
        if count:  # any other timed stage gives what comes
            planned[what] += count
            if number in tally.with_catches or _only_marks(record, step):
                with_empty.add(what)
            given[what] += sum(each.stimuli for each in tally.in_force(number))
    least, most = quality.min_dose_percent, quality.max_dose_percent
    for what, count in planned.items():
        percent = _percent(given[what], count)
        noun = "trials, with or without a stimulus" if what in with_empty else "stimuli"
        words = f"{what}: {round(given[what], 2):,g} of {count:,} planned {noun}, {percent:g} %"
        words += f"; from {least:g} to {most:g} %."
        limit, name = most if percent > most else least, f"{what.lower()}_percent"
        yield Criterion(name, percent, limit, least <= percent <= most, words)
    if tally.least_share < 1:
        percent, limit = _percent(tally.least_share, 1), quality.min_intensity_percent
        words = f"Intensity: lowered to {percent:g} % of the planned; at least {limit:g} %."
        yield Criterion("intensity_percent", percent, limit, percent >= limit, words)


def _percent(part: float, whole: float) -> float:
    return round(100 * part / whole, 1)
