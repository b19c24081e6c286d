"""Judges TMS pulse by pulse, in time. The plan and the guard both ask here.

docs/safety.md states the rule, and how far the table can be trusted.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from thetalock.model.design.safety import ApprovedPattern
from thetalock.model.stimulus import Output, Stimulus

REST_S = 5.0  # a shorter gap does not end a train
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
_BURST_PULSES, _BURST_S = 5, 0.5
# Past 25 Hz the table is silent: one burst may have as many pulses as 25 Hz allows, up to five.
_MOST_PULSES = np.minimum(np.floor(25 * _LONGEST_S[-1] + 1e-9), _BURST_PULSES)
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


Objection = LongTrain | FastBursts


class _Tms(NamedTuple):
    """A stimulus's TMS. A burst is one beat, and each pulse of a longer train is one."""

    beats_s: list[float]
    per_beat: int
    last_s: float
    pulses: int
    rate_hz: float
    percent: float  # the highest
    table_percent: float  # less half a step of the dial, which is rounding

    @classmethod
    def of(cls, stimulus: Stimulus) -> _Tms | None:
        if not (pulses := stimulus.dosing(Output.TMS)):
            return None
        times_s = [pulse.at_s for pulse in pulses]
        count, span_s = len(pulses), times_s[-1] - times_s[0]
        is_burst = count <= _BURST_PULSES and span_s <= _BURST_S
        percents = [p.percent_of_resting if p.percent_of_resting > 0 else 100.0 for p in pulses]
        least = [
            percent * (1 - 0.5 / pulse.level) if pulse.level >= 1 else percent
            for percent, pulse in zip(percents, pulses, strict=True)
        ]
        rate_hz = (count - 1) / span_s if span_s else 0.0
        beats = (times_s[:1], count) if is_burst else (times_s, 1)
        return cls(*beats, times_s[-1], count, rate_hz, max(percents), max(least))


class TmsHistory:
    """The TMS since the last rest. Ask `objection` of each stimulus, and `add` those given."""

    def __init__(self, approved: Sequence[ApprovedPattern]) -> None:
        self._approved = approved
        self._looked_at: tuple[Stimulus | None, _Tms | None, Objection | None] = None, None, None
        self._begin()

    def _begin(self) -> None:
        self.last_s = self._onset_s = self._burst_s = -math.inf
        # For each beat: its time, the pulses before it, and the highest level from it on.
        self._beats = np.empty((0, 3))
        self._pulses = 0
        self._surplus = -math.inf  # the most pulses, over one a second, of a stretch up to now
        self._gentle_from = self._approved_from = 0  # the beats from which those runs have lasted
        self._pattern: ApprovedPattern | None = None
        self._in_pattern = 0

    def objection_alone(self, stimulus: Stimulus) -> Objection | None:
        """What no rest before it would mend."""
        return self._look_at(stimulus)[1]

    def objection(self, stimulus: Stimulus, onset_s: float) -> Objection | None:
        tms, alone = self._look_at(stimulus)
        if tms is None or alone or self._has_rested(tms, onset_s):
            return alone
        first_s, known = onset_s + tms.beats_s[0], len(self._beats)
        gentle_from, approved_from, _ = self._runs(tms, first_s)
        apart_s = first_s - self._burst_s
        if tms.pulses > 1 and apart_s < 1 - _SLACK_S and approved_from >= known:
            return FastBursts(apart_s)
        judged = min(gentle_from, approved_from, known)
        if not judged or self._surplus_at(first_s) + len(tms.beats_s) - 1 < 0:
            return None
        return _longest(self._beats[:judged], self._new_beats(tms, onset_s), tms)

    def add(self, stimulus: Stimulus, onset_s: float) -> None:
        if (tms := self._look_at(stimulus)[0]) is None:
            return
        if self._has_rested(tms, onset_s):
            self._begin()
        first_s, new = onset_s + tms.beats_s[0], self._new_beats(tms, onset_s)
        self._gentle_from, self._approved_from, pattern = self._runs(tms, first_s)
        self._in_pattern = 1 + (self._in_pattern if self._approved_from < len(self._beats) else 0)
        self._surplus = max(self._surplus_at(first_s), 0.0) + tms.pulses
        np.maximum(self._beats[:, 2], tms.table_percent, out=self._beats[:, 2])
        self._beats, self._pulses = np.vstack([self._beats, new]), self._pulses + tms.pulses
        self._pattern, self._onset_s, self.last_s = pattern, first_s, onset_s + tms.last_s
        self._burst_s = first_s if tms.pulses > 1 else self._burst_s

    def _look_at(self, stimulus: Stimulus) -> tuple[_Tms | None, Objection | None]:
        if stimulus is not self._looked_at[0]:
            tms, alone = _Tms.of(stimulus), None
            if tms and tms.pulses > 1 and not self._patterns(tms) and not _is_gentle(tms):
                times_s = [pulse.at_s for pulse in stimulus.dosing(Output.TMS)]
                beats = np.array([(at_s, n, 0.0) for n, at_s in enumerate(times_s)])
                alone = _longest(beats, beats, tms._replace(per_beat=1))
            self._looked_at = stimulus, tms, alone
        return self._looked_at[1:]

    def _has_rested(self, tms: _Tms, onset_s: float) -> bool:
        return onset_s + tms.beats_s[0] - self.last_s >= REST_S - 1e-6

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
            if pattern.pulses == tms.pulses
            and (tms.pulses == 1 or math.isclose(pattern.rate_hz or 0, tms.rate_hz, rel_tol=_SLACK))
            and tms.table_percent <= pattern.max_percent_of_threshold + 1e-9
        ]

    def _runs(self, tms: _Tms, first_s: float) -> tuple[int, int, ApprovedPattern | None]:
        """With this stimulus, the beats from which all are gentle, and all of one approval."""
        known, apart_s = len(self._beats), first_s - self._onset_s
        none = known + len(tms.beats_s)
        gentle_from = none
        if _is_gentle(tms):
            gentle_from = self._gentle_from if apart_s >= 1 - _SLACK_S else known
        patterns = self._patterns(tms)
        if self._pattern in patterns and self._pattern:
            in_pace = apart_s >= self._pattern.interval_s - _SLACK_S
            if in_pace and self._in_pattern < self._pattern.stimuli:
                return gentle_from, self._approved_from, self._pattern
        return gentle_from, known if patterns else none, patterns[0] if patterns else None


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
