"""Measures the MEP of every TMS stimulus, in each muscle that the step watches."""

import math
from dataclasses import dataclass

from thetalock.dsp.mep import (
    EPOCH_S,
    RESPONSE_UV,
    Mep,
    burst_window_ms,
    measure_mep,
    rejection,
    samples_of_sweep,
)
from thetalock.loop.muscle_level import MuscleLevel
from thetalock.model import stages
from thetalock.model.channels import canonical
from thetalock.model.events import MepResult, Outcome, Request, Stamped
from thetalock.model.motor.muscles import MotorSettings
from thetalock.model.reasons import Reason
from thetalock.model.stimulus import Output
from thetalock.plan.step import Step
from thetalock.session.landings import Landings
from thetalock.session.link import Link, Ticket, Waiting
from thetalock.session.reaction_watch import ReactionWatch

_AT_ONCE = 3  # muscles that are measured in one turn


@dataclass(frozen=True)
class MeasuredMep:
    request: Request
    muscle: str
    time_s: float
    step: int
    mep: Mep | None  # None if its samples were lost
    rejection: Reason  # why it does not count
    window_ms: tuple[float, float]  # in which it was measured


class MepWatch:
    def __init__(self, link: Link, landings: Landings, settings: MotorSettings) -> None:
        self._landings = landings
        self._link, self._settings, self._emg = link, settings, link.emg
        self._montage = link.emg.montage
        self._gate = (
            MuscleLevel(settings, link.emg.info, link.emg.samples.read)
            if settings.muscles
            else None
        )
        self._waiting: dict[int, Waiting[None]] = {}
        self._deciding: dict[int, MeasuredMep] = {}  # by request
        self._counted: dict[int, set[str]] = {}  # by step: the muscles that decide a search
        self._response_uv: dict[int, float] = {}  # by step: the size that its search asks for
        self._step, self._reads_meps = -1, False
        self._silence_s: dict[int, float] = {}  # by step: how long a sweep may wait for its end
        self.window_uv = (0.0, math.inf)  # of the target muscle's activity, in the present step
        self.maximum_uv = math.nan  # of which that is a share, if it is
        self.muscles: list[str] = []  # of the present step, its target first
        self.measured: list[MeasuredMep] = []
        self.reactions = ReactionWatch(link, settings)
        link.listeners.append(self._hear)

    @property
    def busy(self) -> bool:
        return bool(self._waiting)

    def begin(self, step: Step, maximum_uv: float = math.nan) -> None:
        stage, settings, names = step.stage, self._settings, list(self._settings.muscles)
        self._step, self._reads_meps = step.number, "mep" in stage.traits.read_outs
        self._silence_s[step.number] = step.intervals_s[0] if step.contracts else 0.0
        self.maximum_uv = (
            maximum_uv if step.contracts and settings.contraction_percent else math.nan
        )
        self.window_uv = settings.window_uv("active" if step.contracts else "rest", maximum_uv)
        if "muscle_state" in type(stage).model_fields and stage.traits.muscle_state == "any":
            self.window_uv = (0.0, math.inf)
        if muscle := stage.traits.muscle:
            names = [muscle, *names, *(name for name in stage.traits.also if name in self._montage)]
        elif stage.search:  # the subject answers it, and the hand has no say
            names = []
        if isinstance(stage, stages.MotorThreshold) and muscle:
            self._response_uv[step.number] = stage.mep_uv
            self.window_uv = self.window_uv if step.contracts else (0.0, stage.max_rest_uv)
        self._counted[step.number] = set(map(canonical, stage.traits.counted_muscles))
        self.muscles = list({canonical(name): name for name in names}.values())

    def level_uv(self) -> float:
        """The target muscle's activity now, as the gate sees it. NaN if its lead is dead."""
        return self._gate.level_uv(self._emg.samples.written - 1) if self._gate else math.nan

    def poll(self) -> None:
        self.reactions.poll()
        self._waiting = {n: work for n, work in self._waiting.items() if next(work, True) is None}

    def of(self, ticket: Ticket) -> Waiting[MeasuredMep | None]:
        """The one that decides its trial, once measured. None if there is nothing to measure."""
        while ticket.request.request in self._waiting:
            yield
        return self._deciding.get(ticket.request.request)

    def _hear(self, message: object) -> None:
        outcome = message.event if isinstance(message, Stamped) else None
        if isinstance(outcome, Outcome) and outcome.status in ("fired", "partial"):
            ticket = self._link.ticket(outcome.request)
            stimulus = ticket.request.stimulus
            is_swept = self._reads_meps or not stimulus.is_train
            if stimulus.count(Output.TMS) and self.muscles and is_swept:
                work = self._measure(ticket, outcome, self.muscles, self._step, self.window_uv)
                self._waiting[outcome.request] = work

    def _measure(
        self,
        ticket: Ticket,
        outcome: Outcome,
        muscles: list[str],
        step: int,
        window_uv: tuple[float, float],
    ) -> Waiting[None]:
        link, request, stream = self._link, ticket.request, self._emg.info
        burst_ms = 1e3 * (request.stimulus.length_s - request.stimulus.test.at_s)
        window_ms = burst_window_ms(self._settings.mep_ms, burst_ms)
        after = samples_of_sweep(stream.rate_hz, request.stimulus.length_s, self._silence_s[step])
        until_s = after / stream.rate_hz
        landed, _ = yield from self._landings.of(ticket, self._emg)
        epoch = yield from self._emg.epoch(landed, EPOCH_S[0], until_s)
        delivery = yield from link.delivery(ticket)
        found: list[MeasuredMep] = []
        for muscle in muscles:
            if found and len(found) % _AT_ONCE == 0:
                yield  # or many muscles would hold the console, and so Stop, up
            index, mep = self._montage.index(muscle), None
            if epoch is not None:
                mep = measure_mep(
                    epoch[:, index].astype(float),
                    stream.rate_hz,
                    stream.rail_uv[index] if stream.rail_uv else math.inf,
                    window_ms=window_ms,
                    test_ms=1e3 * request.stimulus.test.at_s,
                    burst_ms=burst_ms,
                    spacing_ms=1e3 * request.stimulus.summary.tms_spacing_s,
                    contracted_uv=self._settings.rest_uv if self._silence_s[step] else math.inf,
                )
            why = rejection(
                muscle,
                mep,
                delivery,
                window_uv,
                is_target=muscle == muscles[0],
                response_uv=self._response_uv.get(step, RESPONSE_UV),
            )
            found.append(MeasuredMep(request, muscle, outcome.onset_s, step, mep, why, window_ms))
        for each in found:
            self._keep(each)

    def _keep(self, measured: MeasuredMep) -> None:
        self.measured.append(measured)
        number, why = measured.request.request, measured.rejection
        deciding = self._deciding.setdefault(number, measured)
        if canonical(measured.muscle) in self._counted[measured.step]:
            self._deciding[number] = max(deciding, measured, key=_weight)
        figures = [math.nan] * 5
        if mep := measured.mep:
            figures = [mep.size_uv, mep.latency_ms, mep.rest_uv, mep.hum_uv, mep.first_size_uv]
        size, latency, rest, hum, first = figures
        verdict = bool(why), why, bool(mep and mep.clipped)
        later = (mep.area_uv_ms, mep.silent_ms) if mep else (math.nan, math.nan)
        self._link.record(
            MepResult(number, measured.muscle, size, latency, rest, hum, first, *verdict, *later)
        )


def _weight(measured: MeasuredMep) -> float:
    """Among muscles that all count, a rejection decides, and otherwise the largest response."""
    return measured.mep.size_uv if measured.mep and not measured.rejection else math.inf
