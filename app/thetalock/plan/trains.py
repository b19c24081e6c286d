"""Judges TMS pulse by pulse, in time. The plan and the guard both ask here.

docs/safety.md states the rule, and how far the table can be trusted.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from thetalock.model.design.safety import ApprovedPattern
from thetalock.model.pattern import BURST_PULSES, BURST_S, Pattern
from thetalock.model.stimulus import Output, Stimulus

REST_S = 5.0  # a shorter gap does not end a train
LEAST_GAP_S = 0.05  # from a stimulus's end to the next
_RATES_HZ = np.array([1, 5, 10, 20, 25])
_PERCENTS = np.arange(100, 230, 10)
# The longest train in seconds (Wassermann 1998). Some rows rise again, so each cell is the least
# of those up to it.
_LONGEST_S = np.minimum.accumulate(
    np.array(
        [
            [1800, 1800, 360, 50, 50, 50, 50, 27, 11, 11, 8, 7, 6, 0],
            [10, 10, 10, 10, 7.6, 5.2, 3.6, 2.6, 2.4, 1.6, 1.4, 1.6, 1.2, 0],
            [5, 5, 4.2, 2.9, 1.3, 0.8, 0.9, 0.8, 0.5, 0.6, 0.4, 0.3, 0.3, 0],
            [2.05, 1.6, 1.0, 0.55, 0.35, 0.25, 0.25, 0.15, 0.2, 0.25, 0.2, 0.1, 0.1, 0],
            [1.28, 0.84, 0.4, 0.24, 0.2, 0.24, 0.2, 0.12, 0.08, 0.12, 0.12, 0.08, 0.08, 0],
        ]
    ),
    axis=1,
)
# Past 25 Hz the table is silent: one burst may have as many pulses as 25 Hz allows, up to five.
_MOST_PULSES = np.minimum(np.floor(25 * _LONGEST_S[-1] + 1e-9), BURST_PULSES)
_SLACK, _SLACK_S = 0.015, 0.001  # clocks and the guard's margin make no rate or time exact


class LongTrain(NamedTuple):
    pulses: int
    rate_hz: float
    percent: float  # of the resting motor threshold
    longest_s: float  # NaN: the table does not reach that far

    def __str__(self) -> str:
        train = (
            f"{self.pulses} TMS pulses come at a mean of {self.rate_hz:.3g} Hz and "
            f"{self.percent:.0f} % of the resting threshold, with no rest of {REST_S:g} s"
        )
        if not self.longest_s > 0:
            return f"{train}, and no published limit reaches that far"
        return f"{train}, and the published limit for that is {self.longest_s:g} s"


class FastBursts(NamedTuple):
    apart_s: float

    def __str__(self) -> str:
        return f"TMS bursts come {self.apart_s:.3g} s apart, and no published limit covers that"


class PastApproval(NamedTuple):
    """Of a stimulus that nothing but its approval lets pass."""

    pattern: ApprovedPattern

    def __str__(self) -> str:
        return (
            f"its TMS pattern is approved only {self.pattern.interval_s:g} s or more apart, and "
            f"for {self.pattern.stimuli} stimuli without a rest"
        )


class PastCount(NamedTuple):
    most: int

    def __str__(self) -> str:
        return f"its TMS pattern is approved for no more than {self.most} in a stage"


Objection = LongTrain | FastBursts | PastApproval | PastCount


class _Tms(NamedTuple):
    """A stimulus's TMS. A burst is one beat, and each pulse of a longer train is one."""

    beats_s: list[float]
    per_beat: int
    last_s: float
    pulses: int
    pattern: Pattern | None  # without one, no approval can name it
    percent: float  # the highest
    table_percent: float  # less half a step of the dial, which is rounding

    @classmethod
    def of(cls, stimulus: Stimulus) -> "_Tms | None":
        if not (pulses := stimulus.dosing(Output.TMS)):
            return None
        times_s = [pulse.at_s for pulse in pulses]
        count, span_s = len(pulses), times_s[-1] - times_s[0]
        is_burst = count <= BURST_PULSES and span_s <= BURST_S
        percents = [p.judged_percent for p in pulses]
        least = [
            percent * (1 - 0.5 / pulse.level) if pulse.level >= 1 else percent
            for percent, pulse in zip(percents, pulses, strict=True)
        ]
        beats = (times_s[:1], count) if is_burst else (times_s, 1)
        return cls(*beats, times_s[-1], count, Pattern.of(times_s), max(percents), max(least))


class TmsHistory:
    """The TMS since the last rest. Ask `objection` of each stimulus, and `add` those given."""

    def __init__(self, approved: Sequence[ApprovedPattern], *, in_parts: bool = False) -> None:
        """With `in_parts`, an approved train may come shorter, as it does once it was ended."""
        self._approved, self._in_parts = approved, in_parts
        self._looked_at: tuple[Stimulus | None, _Tms | None, Objection | None] = None, None, None
        # Of the stimuli that need approval by themselves. An approved interval outlasts a rest.
        self._excepted_s = -math.inf
        self._unsent = 0
        self._begin()

    def _begin(self) -> None:
        self.last_s = self._onset_s = self._burst_s = -math.inf
        # For each beat: its time, the pulses before it, and the highest level from it on.
        self._beats = np.empty((0, 3))
        self._pulses = 0
        self._surplus = -math.inf  # the most pulses, over one a second, of a stretch up to now
        self._gentle_from = 0  # the beat from which all have been gentle
        # For each approval that the last stimulus met: its run's first beat, and its stimuli.
        self._runs: dict[ApprovedPattern, tuple[int, int]] = {}
        self._excepted = 0

    def objection_alone(self, stimulus: Stimulus) -> Objection | None:
        """What no rest before it would mend."""
        tms, unapproved = self._look_at(stimulus)
        return unapproved if tms and unapproved and not self._patterns(tms) else None

    def objection_to_count(self, stimulus: Stimulus, count: int) -> Objection | None:
        """Twice as many trains of bursts are another pattern, however long the rests."""
        tms, unapproved = self._look_at(stimulus)
        patterns = self._patterns(tms) if tms and unapproved else []
        most = max(
            (p.stimuli if p.bursts > 1 or p.up_to_hz else count for p in patterns), default=0
        )
        return PastCount(most) if 0 < most < count else None

    def objection(self, stimulus: Stimulus, onset_s: float) -> Objection | None:
        tms, unapproved = self._look_at(stimulus)
        if tms is None:
            return None
        first_s, known = onset_s + tms.beats_s[0], len(self._beats)
        has_rested = self._has_rested(first_s)
        if unapproved:
            if not (patterns := self._patterns(tms)):
                return unapproved
            apart_s, given = first_s - self._excepted_s, 0 if has_rested else self._excepted
            apart_s = math.inf if tms.pulses <= self._unsent else apart_s
            if not any(_goes_on(pattern, apart_s, given) for pattern in patterns):
                return PastApproval(patterns[0])
        if has_rested:
            return None
        approved_from = min(
            (beat for beat, _ in self._runs_with(tms, first_s).values()), default=known
        )
        apart_s = first_s - self._burst_s
        if tms.pulses > 1 and apart_s < 1 - _SLACK_S and approved_from == known:
            return FastBursts(apart_s)
        judged = min(self._gentle_with(tms, first_s), approved_from)
        if not judged or self._surplus_at(first_s) + len(tms.beats_s) - 1 < 0:
            return None
        return _longest(self._beats[:judged], self._new_beats(tms, onset_s), tms)

    def rested_s(self, stimulus: Stimulus) -> float:
        """From when nothing that has been given stands in its way."""
        tms, unapproved = self._look_at(stimulus)
        patterns = self._patterns(tms) if tms and unapproved else []
        interval_s = min((pattern.interval_s for pattern in patterns), default=-math.inf)
        return max(self.last_s + REST_S, self._excepted_s + interval_s)

    def add(self, stimulus: Stimulus, onset_s: float) -> None:
        tms, unapproved = self._look_at(stimulus)
        if tms is None:
            return
        if self._has_rested(first_s := onset_s + tms.beats_s[0]):
            self._begin()
        if unapproved:
            self._excepted_s, self._excepted = first_s, self._excepted + 1
        self._gentle_from, self._runs = (
            self._gentle_with(tms, first_s),
            self._runs_with(tms, first_s),
        )
        self._surplus = max(self._surplus_at(first_s), 0.0) + tms.pulses
        np.maximum(self._beats[:, 2], tms.table_percent, out=self._beats[:, 2])
        self._beats = np.vstack([self._beats, self._new_beats(tms, onset_s)])
        self._pulses, self._unsent = self._pulses + tms.pulses, 0
        self._onset_s, self.last_s = first_s, onset_s + tms.last_s
        self._burst_s = first_s if tms.pulses > 1 else self._burst_s

    def note_end(self, last_s: float, unsent: int) -> None:
        """The last stimulus was ended. What it lacks need not wait out an approved interval."""
        self.last_s, self._unsent = last_s, unsent

    def _look_at(self, stimulus: Stimulus) -> tuple[_Tms | None, Objection | None]:
        """Its TMS, and what would be said against that alone if nothing were approved."""
        if stimulus is not self._looked_at[0]:
            tms, unapproved = _Tms.of(stimulus), None
            if tms and tms.pulses > 1 and not _is_gentle(tms):
                unapproved = _within(np.array([p.at_s for p in stimulus.dosing(Output.TMS)]), tms)
            self._looked_at = stimulus, tms, unapproved
        return self._looked_at[1:]

    def _has_rested(self, first_s: float) -> bool:
        return first_s - self.last_s >= REST_S - 1e-6

    def _surplus_at(self, time_s: float) -> float:
        return self._surplus - (1 - _SLACK) * (time_s - self.last_s) if self._pulses else -1.0

    def _new_beats(self, tms: _Tms, onset_s: float) -> np.ndarray:
        return np.array(
            [
                (onset_s + at_s, self._pulses + n * tms.per_beat, tms.table_percent)
                for n, at_s in enumerate(tms.beats_s)
            ]
        )

    def _patterns(self, tms: _Tms) -> list[ApprovedPattern]:
        return [
            pattern
            for pattern in self._approved
            if tms.pattern
            and _names(pattern, tms.pattern, in_parts=self._in_parts)
            and tms.table_percent <= pattern.max_percent_of_threshold + 1e-9
        ]

    def _gentle_with(self, tms: _Tms, first_s: float) -> int:
        if not _is_gentle(tms):
            return len(self._beats) + len(tms.beats_s)
        return self._gentle_from if first_s - self._onset_s >= 1 - _SLACK_S else len(self._beats)

    def _runs_with(self, tms: _Tms, first_s: float) -> dict[ApprovedPattern, tuple[int, int]]:
        runs, anew = {}, (len(self._beats), 0)
        for pattern in self._patterns(tms):
            beat, given = self._runs.get(pattern, anew)
            if not _goes_on(pattern, first_s - self._onset_s, given):
                beat, given = anew
            runs[pattern] = beat, given + 1
        return runs


def peaks_hz(stimuli: Sequence[Stimulus]) -> list[float]:
    """The ends of the band in which their rate may come to lie, and between them the rates at
    which the table is strictest. NaN alone where none follows the subject's peak frequency."""
    if not (own_rate := next(filter(None, (each.own_rate for each in stimuli)), None)):
        return [math.nan]
    low_hz, high_hz = own_rate.band_hz
    past_rows_hz = np.ceil(10 * (1 + _SLACK) * _RATES_HZ + 1e-6) / 10
    within_hz = [float(each) for each in past_rows_hz if low_hz < each < high_hz]
    return [low_hz, *within_hz, high_hz]


def at_each_peak(stimulus: Stimulus) -> list[Stimulus]:
    return [stimulus.at_rate(each) for each in peaks_hz([stimulus])]


def _names(approved: ApprovedPattern, given: Pattern, *, in_parts: bool) -> bool:
    named = approved.pattern
    if in_parts and named.is_train and given.bursts <= named.bursts:
        pulses = max(given.pulses, named.pulses) if named.bursts == 1 else given.pulses
        given = given._replace(pulses=pulses, bursts=named.bursts)
    if (given.pulses, given.bursts) != (named.pulses, named.bursts):
        return False
    within_hz = named.rate_hz if named.bursts > 1 else given.rate_hz
    low_hz, high_hz = named.train_hz, approved.up_to_hz or named.train_hz
    return math.isclose(given.rate_hz, within_hz, rel_tol=_SLACK) and (
        not given.train_hz or (1 - _SLACK) * low_hz <= given.train_hz <= (1 + _SLACK) * high_hz
    )


def _goes_on(pattern: ApprovedPattern, apart_s: float, given: int) -> bool:
    return apart_s >= pattern.interval_s - _SLACK_S and given < pattern.stimuli


def _within(times_s: np.ndarray, tms: _Tms) -> Objection | None:
    """Within one stimulus, a burst is a run of pulses past the table's highest rate."""
    if tms.pattern and tms.pattern.bursts_hz > 1 / (1 - _SLACK_S):
        return FastBursts(1 / tms.pattern.bursts_hz)
    fast = np.diff(times_s) < 1 / (_RATES_HZ[-1] * (1 + _SLACK))
    onsets_s = times_s[:-1][fast & ~np.r_[False, fast[:-1]]]
    if (apart_s := np.diff(onsets_s).min(initial=math.inf)) < 1 - _SLACK_S:
        return FastBursts(float(apart_s))
    beats = np.column_stack([times_s, np.arange(len(times_s)), np.zeros_like(times_s)])
    is_even = tms.pattern and tms.pattern.bursts == 1  # so no stretch is worse than the whole
    return _longest(beats[:1] if is_even else beats, beats, tms._replace(per_beat=1))


def _is_gentle(tms: _Tms) -> bool:
    return len(tms.beats_s) == 1 and tms.percent < 100


def _longest(starts: np.ndarray, ends: np.ndarray, tms: _Tms) -> LongTrain | None:
    """Of the stretches from one of these beats to one of those, the longest past the table."""
    span_s = ends[:, 0] - starts[:, :1]
    earlier = ends[:, 1] - starts[:, 1:2]
    rate_hz = np.divide(earlier, span_s, out=np.zeros_like(span_s), where=span_s > 0)
    pulses, percent = earlier + tms.per_beat, np.maximum(starts[:, 2:], tms.table_percent)
    row = np.searchsorted(_RATES_HZ, rate_hz / (1 + _SLACK))
    column = np.searchsorted(_PERCENTS, percent - 1e-9)
    in_table, row = row < len(_RATES_HZ), np.minimum(row, len(_RATES_HZ) - 1)
    longest_s = _LONGEST_S[row, column]
    nominal_hz = np.where(rate_hz > (1 - _SLACK) * _RATES_HZ[row], _RATES_HZ[row], rate_hz)
    most = np.where(in_table, longest_s * nominal_hz + 1e-6, _MOST_PULSES[column])
    past = (rate_hz >= 1 - _SLACK) & (pulses > most)
    if not past.any():
        return None
    at = np.unravel_index(np.argmax(pulses * past), past.shape)
    level = max(tms.percent, float(percent[at[0], 0]))
    limit_s = float(longest_s[at]) if in_table[at] else math.nan
    return LongTrain(int(pulses[at]), float(rate_hz[at]), level, limit_s)
