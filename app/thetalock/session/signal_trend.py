"""Whether the electrodes are getting worse over the visit, as when their gel dries."""

from collections import deque
from typing import NamedTuple

import numpy as np

from thetalock.calibrate.signal_check import check_signal
from thetalock.model import stages
from thetalock.model.arrays import Floats, Mask
from thetalock.model.cap_words import listed
from thetalock.plan.step import Step
from thetalock.session.live_visit import Visit

_EVERY_S, _READING_S, _AFTER_PULSE_S = 5.0, 1.0, 1.0
_READINGS = 12  # whose median is compared, so that a cough or a swallow condemns nothing
_MENDED_SHARE = 0.75  # of its limit, under which an electrode leaves the list again
_MOST_NAMED = 6


class _NoiseMeasure(NamedTuple):
    field: str  # of a signal check's report
    words: str
    times: float  # it is too high at this many times its first value,
    least_rise_uv: float  # if it has also risen by this much


_MEASURES = (
    _NoiseMeasure("fast_uv", "noise", 2.0, 3.0),
    _NoiseMeasure("mains_uv", "mains hum", 2.5, 10.0),
    _NoiseMeasure("noise_uv", "noise", 4.0, 20.0),  # a drowsy subject's alpha grows too
)


class SignalTrend:
    """Compares each electrode's last minute with its first, after the latest signal check."""

    def __init__(self, visit: Visit) -> None:
        self._visit, self._read_s = visit, visit.link.now()
        self._recent: deque[Floats] = deque(maxlen=_READINGS)  # each is measures × channels
        self._first_uv: Floats | None = None
        self._readings = 0
        self._told: set[str] = set()
        self.to_mend: dict[str, str] = {}  # by electrode, why; the worst first
        self.course: list[tuple[float, float, float]] = []  # time, median and highest ratio

    @property
    def state(self) -> str:
        return "sinking" if self.to_mend else "steady" if self.course else "–"

    def words(self) -> str:
        if not self.to_mend:
            return "The signal is steady." if self.course else ""
        named = listed((f"{name} ({why})" for name, why in self.to_mend.items()), _MOST_NAMED)
        return f"The signal is sinking. Mend in the next break: {named}."

    def poll(self, step: Step | None) -> None:
        visit, link = self._visit, self._visit.link
        now_s, rate_hz = link.now(), link.stream.rate_hz
        if step and isinstance(step.stage, stages.SignalCheck):
            self._restart()
            return
        due_s = max(self._read_s + _EVERY_S, link.last_pulse_s + _AFTER_PULSE_S + _READING_S)
        if now_s < due_s or not (step and visit.launch.protocol.has_eeg):
            return
        self._read_s, samples_uv = now_s, link.newest(_READING_S)
        if not np.isfinite(samples_uv).any(axis=1).all():  # lost samples are no electrode's fault
            return
        in_use = visit.tuning.montage.measured & ~visit.tuning.bad
        report = check_signal(samples_uv, rate_hz, in_use)
        values_uv = [getattr(report, measure.field) for measure in _MEASURES]
        self._recent.append(np.array([*values_uv, report.flat]))
        self._readings += 1
        if self._readings == _READINGS:
            self._first_uv = np.median(self._recent, axis=0)
        if self._first_uv is not None and in_use.any():
            self._judge(self._first_uv, np.median(self._recent, axis=0), in_use)

    def _restart(self) -> None:
        self._recent.clear()
        self._first_uv, self._readings, self._told = None, 0, set()
        self.to_mend, self.course = {}, []

    def _judge(self, first_uv: Floats, now_uv: Floats, in_use: Mask) -> None:
        visit, names = self._visit, self._visit.tuning.montage.names
        limits_uv = [
            np.maximum(each.times * own, own + each.least_rise_uv)
            for each, own in zip(_MEASURES, first_uv, strict=False)
        ]
        shares, worst = now_uv[:-1] / limits_uv, (now_uv[:-1] / limits_uv).argmax(axis=0)
        alive = in_use & (first_uv[-1] < 0.5)  # a reference is flat from the start
        found = {names[index]: "flat" for index in np.flatnonzero(alive & (now_uv[-1] > 0.5))}
        for index in np.argsort(-shares.max(axis=0)).tolist():
            name, at = names[index], (worst[index], index)
            if in_use[index] and shares[at] >= (_MENDED_SHARE if name in self.to_mend else 1.0):
                rise = f"from {first_uv[at]:.0f} to {now_uv[at]:.0f} µV"
                found[name] = f"{_MEASURES[at[0]].words} {rise}"
        was_sinking, self.to_mend = bool(self.to_mend), found
        if alive.any():
            ratios = now_uv[0, alive] / np.maximum(first_uv[0, alive], 1e-3)
            self.course.append((self._read_s, float(np.median(ratios)), float(ratios.max())))
        if found.keys() - self._told:
            self._told |= found.keys()
            visit.guide.tell("warning", self.words())
        elif was_sinking and not found:
            self._told.clear()
            visit.guide.tell("info", "The signal is steady again.")
