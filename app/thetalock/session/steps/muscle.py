"""The EMG lead that a motor threshold depends on."""

import math
from collections import Counter

import numpy as np

from thetalock.dsp.mep import EPOCH_S, Mep, measure_mep, without_hum
from thetalock.model.arrays import Floats
from thetalock.model.errors import FaultError
from thetalock.model.stage import Part
from thetalock.session.guide import Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit

_SWEEPS = 3  # of an epoch's length each
_AFTER_PULSES_S = 1.0  # until those sweeps are free of them
_ADVICE = "Check that its lead is plugged in, and its electrodes are on."


class Muscle:
    def __init__(self, visit: Visit, name: str) -> None:
        self.name, self._visit, self._emg = name, visit, visit.link.emg
        self._index, stream = self._emg.montage.index(name), self._emg.info
        self.rate_hz = stream.rate_hz
        self._rail_uv = stream.rail_uv[self._index] if stream.rail_uv else math.inf
        self._sweep = round((EPOCH_S[1] - EPOCH_S[0]) * stream.rate_hz)

    def problem(self) -> str:
        """Why the newest samples cannot be believed, or nothing."""
        if silence := self._emg.silence():
            return silence
        problems = Counter[str]()
        for sweep_uv in self._newest():
            problems[self._measure(sweep_uv).problem_words] += 1
            if 2 * max(problems.values()) > _SWEEPS:  # the rest cannot outvote it
                break
        problem = problems.most_common(1)[0][0] if problems else ""
        return problem and f"The EMG channel {self.name} is {problem}. {_ADVICE}"

    def check(self) -> Waiting[None]:
        """Returns once the lead is alive. Silence from a dead one is no missing response."""
        guide, link = self._visit.guide, self._visit.link
        while self._emg.samples.written < _SWEEPS * self._sweep and not self._emg.silence():
            yield
        while problem := self.problem():
            if (left_s := link.last_pulse_s + _AFTER_PULSES_S - link.now()) > 0:
                yield from link.sleep(left_s)  # a train's artifacts are no fault of the lead
                continue
            if guide.headless:
                raise FaultError(problem)
            guide.tell("warning", problem)
            yield from guide.ask(Prompt(problem, ("Check again",)))

    def live(self) -> tuple[Floats, float]:
        """The newest samples without hum, and the hum's amplitude."""
        sweeps = [np.nan_to_num(sweep_uv, posinf=0, neginf=0) for sweep_uv in self._newest()]
        cleaned = [self._without_hum(sweep_uv) for sweep_uv in sweeps]
        if not cleaned:
            return np.zeros(0), math.nan
        return np.concatenate([uv for uv, _ in cleaned]), cleaned[-1][1]

    def _without_hum(self, sweep_uv: Floats) -> tuple[Floats, float]:
        """Fitted on the quieter half, since a twitch in the fit would show as hum around it."""
        early = without_hum(sweep_uv, self.rate_hz, self._sweep // 2)
        late_uv, hum_uv = without_hum(sweep_uv[::-1], self.rate_hz, self._sweep // 2)
        return min(early, (late_uv[::-1], hum_uv), key=lambda fit: np.median(np.abs(fit[0])))

    def _measure(self, sweep_uv: Floats) -> Mep:
        return measure_mep(sweep_uv, self.rate_hz, self._rail_uv)

    def _newest(self) -> Floats:
        stop = 0 if self._emg.silence() else self._emg.samples.written
        count = min(_SWEEPS, stop // self._sweep) * self._sweep
        samples_uv = self._emg.samples.read(stop - count, stop)[:, self._index]
        return samples_uv.astype(float).reshape(-1, self._sweep)


def counted_muscles(visit: Visit, stage: Part) -> list[Muscle]:
    """Those that decide a search, its own first."""
    traits, montage = stage.traits, visit.link.emg.montage
    if traits.muscle and (missing := [name for name in traits.also if name not in montage]):
        loss = "so the search goes without" if traits.any_muscle else "to show as well"
        visit.guide.tell("warning", f"The rig has no channel {', '.join(missing)}, {loss}.")
    return [Muscle(visit, name) for name in traits.counted_muscles if name in montage]


def lead_problems(visit: Visit) -> str:
    """Of every muscle that the protocol measures."""
    protocol, montage = visit.launch.protocol, visit.link.emg.montage
    searched = [name for stage in protocol.stages for name in stage.traits.counted_muscles]
    names = dict.fromkeys(name for name in [*protocol.muscles, *searched] if name in montage)
    return " ".join(filter(None, dict.fromkeys(Muscle(visit, name).problem() for name in names)))
