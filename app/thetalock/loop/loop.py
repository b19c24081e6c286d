"""Frames in, a plan out. The same code runs live, in replay and in verification.

A tick is plain NumPy. Only compiled code would be much faster: Numba costs each process 0.8 s at
its start and 150 MB, and a C extension needs a compiler or a wheel for each system.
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
from thetalock.loop.states.awaited_state import AwaitedState
from thetalock.loop.states.watch import StateWatch
from thetalock.loop.window import BlinkWindow, Window
from thetalock.model.arrays import Samples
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
    """Push samples into `decimator`, pass each frame to `tick`, and read `scheduler.plan_s`."""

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
        self._stream, self._gate_settings = stream, gates
        self._instability = Instability(self.decimator.tick_rate_hz, band_hz)
        self._thresholds = Thresholds()
        self.configure(setup)

    @classmethod
    def of_protocol(cls, stream: StreamInfo, protocol: Design, setup: Setup) -> "Loop":
        states = {name: each.state for name, each in protocol.conditions.items() if each.state}
        return cls(stream, protocol.signal.band_hz, protocol.gates, setup, states, protocol.states)

    @property
    def next_sample(self) -> int:
        """The newest sample of the coming tick."""
        return (self.ticks + 1) * self.decimator.step - 1

    @property
    def faulty_channel(self) -> int:
        """The channel behind the latest hold that one channel caused, or -1."""
        if self._electrodes and self._electrodes.noisy and not self.health.holds():
            return int(self._watched[self._electrodes.faulty_channel])
        return self.health.faulty_channel

    def configure(self, setup: Setup) -> None:
        """Starts afresh, so pulses are held until the windows have filled again."""
        rate_hz, gates = self.decimator.tick_rate_hz, self._gate_settings
        self._estimator = estimator = setup.estimator
        self._watched = np.flatnonzero(setup.watched)
        self._second = second = setup.states and setup.states.second
        sources = [estimator.spatial, *([second.spatial] if second else [])]
        self._spatial = np.hstack([*sources, setup.blink_pairs])[self._watched]
        self._components = estimator.spatial.shape[1]
        self._first_pair = sum(each.shape[1] for each in sources)
        length = max(estimator.window_ticks, self._instability.window_ticks)
        self.window_s = length / rate_hz  # of the EEG that an estimate rests on
        self._window = Window(length, self._components)
        self._second_window = Window(length, self._first_pair - self._components)
        self._states = setup.states and StateWatch(
            setup.states, self._state_settings, rate_hz, length
        )
        self._blink_ticks = ticks_in(BLINK_WINDOW_S, rate_hz)
        self._blinks = BlinkWindow(self._blink_ticks, [0.0] * setup.blink_pairs.shape[1])
        self._projected = np.zeros(self._spatial.shape[1])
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

    def tick(
        self,
        frame: Samples,
        time_s: float,
        now_s: float,
        system_holds: int = 0,
        *,
        lazy: bool = False,
    ) -> Tick:
        """`time_s` is the moment of the frame's newest sample, on the clock that pulses use.

        A `lazy` tick has no estimate unless a plan depends on it. The plans are the same.
        """
        usable, noise = self.health.check_channels(frame)
        if usable:  # otherwise the last good value stands in, and health holds the pulses
            watched_uv = frame[SMOOTH].take(self._watched)
            self._projected = watched_uv.dot(self._spatial)
            self.health.check_source(self._projected.item(0))
            if self._shifts:
                self._shifts.push(watched_uv)
        projected, estimator = self._projected, self._estimator
        pairs_uv = projected[self._first_pair :].tolist()
        if usable and self._starting:  # a step up from zero would look like a blink
            self._blinks, self._starting = BlinkWindow(self._blink_ticks, pairs_uv), False
        self._window.push(projected[: self._components])
        blink = self._blinks.push(pairs_uv)

        lead_s = min(max(now_s - time_s + self.decimator.delay_s, 0.0), MAX_LEAD_S)
        first = _NO_ESTIMATE
        if not lazy or self._states or self.scheduler.needs_phase(now_s):
            first = estimator.estimate(self._window.newest(estimator.window_ticks), lead_s)
        phase, frequency, amplitude, error = first
        if self._shifts and first is not _NO_ESTIMATE:
            error = self._shifts.expected_error_deg(first)
        second = self._follow_second(lead_s, usable) if self._second else None
        holds = system_holds | self._standing_holds | self.health.holds() & self._heeded
        if self.ticks < self._settled:
            holds |= _SETTLING
            instability = amplitude = error = math.nan
        else:
            source = self._window.newest(self._instability.window_ticks)[:, 0]
            instability = float(self._instability(source))
        source_uv = projected.item(0) if usable else math.nan
        values = (
            self.next_sample,
            time_s,
            now_s,
            source_uv,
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
                electrodes.push(watched_uv)
            else:
                electrodes.skip()
            holds |= _ELECTRODE * electrodes.noisy

        states = self._states.update(first, second, noise, holds) if self._states else ()
        tick = Tick(*values, holds, *states)
        self.ticks += 1
        return self.scheduler.update(tick, second.frequency_hz if second else math.nan)

    def _follow_second(self, lead_s: float, usable: bool) -> Estimate:
        assert self._second
        if usable:
            self.health.check_source(self._projected.item(self._components), 1)
        self._second_window.push(self._projected[self._components : self._first_pair])
        return self._second.estimate(self._second_window.newest(self._second.window_ticks), lead_s)
