"""Samples in, a plan out. The same code runs live, in replay and in verification.

What rests on the EEG alone is measured in NumPy, for as many frames at once as are waiting. What
also rests on the time, a gate or the request is plain Python, tick by tick. The ticks are the same
however the samples came.

Only compiled code would be much faster: Numba costs each process 0.8 s at its start and 150 MB,
and a C extension needs a compiler or a wheel for each system.
"""

import math
from collections.abc import Mapping

import numpy as np

from thetalock.dsp.decimate import SMOOTH, Decimator
from thetalock.dsp.gate_values import BLINK_WINDOW_S, NOISE_WINDOW_S, Instability, ticks_in
from thetalock.loop.electrodes import ElectrodeWatch, ShiftWatch
from thetalock.loop.estimators.base import MAX_LEAD_S, Estimate
from thetalock.loop.gates import GateBank
from thetalock.loop.health import SignalHealth
from thetalock.loop.scheduler import Scheduler
from thetalock.loop.setup import Setup
from thetalock.loop.source_window import SourceWindow
from thetalock.loop.states.awaited_state import AwaitedState
from thetalock.loop.states.watch import StateWatch
from thetalock.loop.window import MOST_AT_ONCE, BlinkWindow
from thetalock.model.arrays import Floats, Samples
from thetalock.model.design.design import Design
from thetalock.model.design.signals import GateSettings
from thetalock.model.events import Tick
from thetalock.model.gates import Hold, Thresholds
from thetalock.model.moment.states import State, StateSettings
from thetalock.model.stream import StreamInfo

_SETTLING, _ELECTRODE = int(Hold.SETTLING), int(Hold.ELECTRODE)
_DISTURBED = int(Hold.BLINK | Hold.NOISE | Hold.FLAT | Hold.RAILED | Hold.TRAIN)
_NO_ESTIMATE = Estimate(math.nan, math.nan, math.nan, math.nan)


class Loop:
    """`push` samples, call `tick` while it `has_frame`, and read `scheduler.plan_s`."""

    def __init__(
        self,
        stream: StreamInfo,
        band_hz: tuple[float, float],
        gates: GateSettings,
        setup: Setup,
        states: Mapping[str, State] | None = None,
        state_settings: StateSettings | None = None,
    ) -> None:
        """`states` are those that conditions wait for, by the condition's name."""
        self.decimator = Decimator(stream.rate_hz, len(stream.channels))
        awaited = {name: AwaitedState(state, gates) for name, state in (states or {}).items()}
        self.scheduler = Scheduler(1 / self.decimator.tick_rate_hz, awaited)
        self._state_settings = state_settings or StateSettings()
        self.ticks = 0
        self.next_sample = self.decimator.step - 1  # the newest one of the coming tick
        self.most_at_once = MOST_AT_ONCE  # fewer frames take less time in one piece
        self._samples: list[Samples] = []
        self._frames: Samples = np.empty((0, 3, len(stream.channels)), np.float32)
        self._row = 0  # the next tick's, in those
        self._stream, self._gate_settings = stream, gates
        self._instability = Instability(self.decimator.tick_rate_hz, band_hz)
        self._thresholds = Thresholds()
        self.configure(setup)

    @classmethod
    def of_protocol(cls, stream: StreamInfo, protocol: Design, setup: Setup) -> "Loop":
        states = {name: each.state for name, each in protocol.conditions.items() if each.state}
        return cls(stream, protocol.signal.band_hz, protocol.gates, setup, states, protocol.states)

    @property
    def faulty_channel(self) -> int:
        """The channel behind the latest hold that one channel caused, or -1."""
        if self._electrodes and self._electrodes.noisy and not self.health.holds:
            return int(self._watched[self._electrodes.faulty_channel])
        return self.health.faulty_channel

    def configure(self, setup: Setup) -> None:
        """Starts afresh, so pulses are held until the windows have filled again."""
        rate_hz, gates = self.decimator.tick_rate_hz, self._gate_settings
        estimator, second = setup.estimator, setup.states and setup.states.second
        self._watched = np.flatnonzero(setup.watched)
        sources = [estimator.spatial, *([second.spatial] if second else [])]
        self._spatial = np.hstack([*sources, setup.blink_pairs])[self._watched]
        self._components = estimator.spatial.shape[1]
        self._first_pair = sum(each.shape[1] for each in sources)
        pairs = range(self._first_pair, self._spatial.shape[1])
        self._scalar_columns = np.array([0, self._components if second else 0, *pairs])
        length = max(estimator.window_ticks, self._instability.window_ticks)
        self.window_s = length / rate_hz  # of the EEG that an estimate rests on
        self._source = SourceWindow(estimator, length)
        self._second = second and SourceWindow(second, length)
        self._source_spans = self._source.window.spans(self._instability.window_ticks)[:, :, 0]
        self._states = setup.states and StateWatch(
            setup.states, self._state_settings, rate_hz, length
        )
        self._blink_ticks = ticks_in(BLINK_WINDOW_S, rate_hz)
        self._blinks = BlinkWindow(self._blink_ticks, [0.0] * setup.blink_pairs.shape[1])
        self._projected: Floats = np.zeros((1, self._spatial.shape[1]))
        self._frames, self._row = self._frames[self._row :], 0
        self._noise_uv: list[float] = []  # for each frame that has been measured
        self.health = SignalHealth(
            self._watched, self._stream.rail_uv, ticks_in(NOISE_WINDOW_S, rate_hz), length
        )
        norms = setup.norms
        self._electrodes = norms and ElectrodeWatch(norms, rate_hz)
        self._shifts = norms and norms.shift and ShiftWatch(norms.surprise, norms.shift)
        lingers_s = {
            "blink_uv": gates.blink_hold_s,
            "noise_uv": estimator.window_ticks / rate_hz,
            "instability": gates.instability_hold_s,
        }
        self._gates = GateBank(rate_hz, lingers_s)
        self._starting, self._settled = True, self.ticks + length
        self._standing_holds = 0 if setup.calibrated else int(Hold.UNCALIBRATED)
        self._heeded = 0 if setup.unused else ~0
        self.set_thresholds(self._thresholds)

    def set_thresholds(self, thresholds: Thresholds) -> None:
        self._thresholds = thresholds
        self._gates.set_thresholds(thresholds)
        self.scheduler.rising_limit = thresholds.rising_limit
        self.scheduler.plan_s = None

    def begin_at(self, tick: int) -> None:
        """Before any sample, for a loop that takes up a recording in its midst."""
        self.ticks, self.next_sample = tick, (tick + 1) * self.decimator.step - 1

    def memory(self) -> object:
        """What may outlast every window and gate. Where two loops agree in it, they go on alike.

        States rest on minutes of the past, so loops that measure them never agree.
        """
        electrodes = self._electrodes and self._electrodes.memory()
        plan_s = self.scheduler.plan_s
        return self._states, electrodes, plan_s and round(plan_s, 9)

    def push(self, samples_uv: Samples) -> None:
        """No work is done on them until a tick needs them."""
        self._samples.append(samples_uv.copy())  # a driver may use its buffer again

    def has_frame(self) -> bool:
        """Whether a tick can be made. The longer part of its work is then done."""
        if self._row < len(self._noise_uv):
            return True
        frames = self._frames[self._row :]
        if not len(frames) and (blocks := self._samples):
            frames = self.decimator.push(np.concatenate(blocks) if blocks[1:] else blocks[0])
            self._samples = []
        self._frames, self._row, self._noise_uv = frames, 0, []
        if len(frames):
            self._measure(frames[: self.most_at_once])
        return bool(self._noise_uv)

    def tick(
        self, time_s: float, now_s: float, system_holds: int = 0, *, lazy: bool = False
    ) -> Tick:
        """`time_s` is the moment of the frame's newest sample, on the clock that pulses use.

        A `lazy` tick has no estimate unless a plan depends on it. The plans are the same.
        """
        if self._row >= len(self._noise_uv):
            self.has_frame()
        row, usable, health = self._row, self._usable, self.health
        noise = self._noise_uv[row]
        source_uv, second_uv, *pairs_uv = self._scalars[row]
        self._row = row + 1
        health.advance()
        if usable:
            health.check_source(source_uv)
        if self._starting and usable:  # a step up from zero would look like a blink
            self._blinks, self._starting = BlinkWindow(self._blink_ticks, pairs_uv), False
        blink = self._blinks.push(pairs_uv)

        lead_s = now_s - time_s + self.decimator.delay_s
        lead_s = 0.0 if lead_s < 0.0 else MAX_LEAD_S if lead_s > MAX_LEAD_S else lead_s
        first, second = _NO_ESTIMATE, None
        if not lazy or self._states or self.scheduler.needs_phase(now_s):
            first = self._source.estimate(row, lead_s)
        phase, frequency, amplitude, error = first
        if self._shifts and first is not _NO_ESTIMATE:
            error = self._shifts.expected_error_deg(first, row if usable else -1)
        if self._second:
            if usable:
                health.check_source(second_uv, 1)
            second = self._second.estimate(row, lead_s)
        holds = system_holds | self._standing_holds | health.holds & self._heeded
        instability = self._instabilities[row]
        if self.ticks < self._settled:
            holds |= _SETTLING
            instability = amplitude = error = math.nan
        values = (
            self.next_sample,
            time_s,
            now_s,
            source_uv if usable else math.nan,
            phase % 360.0,
            frequency,
            amplitude,
            error,
            blink,
            noise,
            instability,
        )
        holds |= self._gates.update(values)
        if electrodes := self._electrodes:
            if usable and not holds & _DISTURBED:
                electrodes.push(self._watched_uv[row])
            else:
                electrodes.skip()
            holds |= _ELECTRODE * electrodes.noisy

        states = self._states.update(first, second, noise, holds) if self._states else ()
        tick = Tick(*values, holds, *states)
        self.ticks += 1
        self.next_sample += self.decimator.step
        return self.scheduler.update(tick, second.frequency_hz if second else math.nan)

    def _measure(self, frames: Samples) -> None:
        self._usable, self._noise_uv = self.health.look_ahead(frames)
        count = len(self._noise_uv)
        if self._usable:
            self._watched_uv = frames[:count, SMOOTH].take(self._watched, 1).astype(np.float64)
            # Frame by frame, so that no rounding depends on how many have come.
            self._projected = projected = np.vecmat(self._watched_uv, self._spatial)
            if self._shifts:
                self._shifts.extend(self._watched_uv)
        else:  # the last good value stands in, and health holds the pulses
            projected = self._projected[-1:].repeat(count, axis=0)
        self._source.extend(projected[:, : self._components])
        if self._second:
            self._second.extend(projected[:, self._components : self._first_pair])
        self._scalars: list[list[float]] = projected.take(self._scalar_columns, 1).tolist()
        spans = self._source_spans[self._source.window.new]
        self._instabilities: list[float] = self._instability(spans).tolist()
