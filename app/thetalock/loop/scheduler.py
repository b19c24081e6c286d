"""Turns the newest estimate into the moment at which to fire."""

import math
from collections import Counter
from collections.abc import Mapping

from thetalock.loop.states.awaited_state import AwaitedState
from thetalock.model.events import Request, Tick
from thetalock.model.gates import RHYTHM_HOLDS, Hold, RisingLimit
from thetalock.model.reasons import Cause, Reason

MARGIN_S = 0.001  # a tick must be over before its plan falls due
_LOOKAHEAD_S = 0.1
_UNGATED_HOLDS, _RISING_LIMIT = ~int(RHYTHM_HOLDS), int(Hold.RISING_LIMIT)
_GOLDEN_DEG = 137.50776405  # its multiples cover the circle evenly


class Scheduler:
    """Serves one request. Each tick replaces the plan, and whichever plan falls due is fired."""

    def __init__(self, tick_s: float, awaited: Mapping[str, AwaitedState]) -> None:
        self._tick_s, self._awaited = tick_s, awaited
        self._state: AwaitedState | None = None
        self.rising_limit: RisingLimit | None = None
        self.request: Request | None = None
        self.plan_s: float | None = None
        self._holds: Counter[int] = Counter()

    def serve(self, request: Request | None) -> None:
        self.request, self.plan_s = request, None
        self._state = self._awaited.get(request.waits_as or request.condition) if request else None
        self._holds.clear()

    def needs_phase(self, now_s: float) -> bool:
        return self.is_near(now_s, _LOOKAHEAD_S)

    def is_near(self, now_s: float, within_s: float) -> bool:
        """Whether a plan could fall due so soon."""
        request = self.request
        return request is not None and now_s >= request.earliest_s - request.ahead_s - within_s

    @property
    def due_s(self) -> float:
        """When the guard must rule on the plan."""
        if self.plan_s is None or self.request is None:
            return math.inf
        return self.plan_s - self.request.ahead_s

    def update(self, tick: Tick, second_hz: float) -> Tick:
        """Returns the tick with the holds that this request brings, and without those it lifts."""
        request = self.request
        if request is None or not self.is_near(tick.now_s, _LOOKAHEAD_S):
            return tick
        if request.ungated:
            holds = tick.holds & _UNGATED_HOLDS
            moment_s = self._next_moment(
                request, tick.now_s, request.target_deg, tick.phase_deg, tick.frequency_hz
            )
        else:
            moment_s, holds = self._judge(request, tick, second_hz)
            tick = tick if holds == tick.holds else tick._replace(holds=holds)
        self._holds[holds] += 1
        self.plan_s = None if holds else moment_s
        return tick

    def why_nothing(self) -> Reason:
        """What held pulses during the request's time, the commonest first."""
        total = self._holds.total()
        counts: Counter[Hold] = Counter()
        for holds, ticks in self._holds.items():
            counts.update(dict.fromkeys(Hold(holds), ticks))
        if not counts:
            return Reason(Cause.NO_PHASE if total else Cause.NO_TIME)
        shares = [(int(hold), round(ticks / total, 6)) for hold, ticks in counts.most_common(4)]
        return Reason(Cause.HELD_THROUGHOUT, sum(shares, ()))

    def _judge(self, request: Request, tick: Tick, second_hz: float) -> tuple[float | None, int]:
        """The next moment at which the phase is right, and what would hold a pulse then."""
        state, holds, target_deg = self._state, tick.holds, request.target_deg
        phase_deg, frequency_hz = tick.phase_deg, tick.frequency_hz
        if state and math.isnan(target_deg) and state.second_phase_deg is not None:
            target_deg = state.second_phase_deg
            phase_deg, frequency_hz = tick.second_phase_deg, second_hz
        if (rising := self.rising_limit) and not (state and state.sets_amplitude):
            end_s = min(request.latest_s, request.earliest_s + rising.longest_s)
            if not tick.expected_error_deg <= rising.limit_deg(end_s - tick.now_s):
                holds |= _RISING_LIMIT
            # With a chance at every tick, "any" phase would come earlier than an aimed one.
            target_deg = request.request * _GOLDEN_DEG if math.isnan(target_deg) else target_deg
        moment_s = self._next_moment(request, tick.now_s, target_deg, phase_deg, frequency_hz)
        if state:
            ahead_s = 0.0 if moment_s is None else moment_s - tick.now_s
            holds = holds & ~state.replaced | state.unmet(tick, second_hz, ahead_s)
        return moment_s, holds

    def _next_moment(
        self, request: Request, now_s: float, target_deg: float, now_deg: float, frequency_hz: float
    ) -> float | None:
        moment_s = max(now_s + MARGIN_S + request.ahead_s, request.earliest_s)
        previous_s = self.plan_s
        if math.isnan(target_deg):
            moment_s = moment_s if previous_s is None else previous_s
        else:
            if not frequency_hz > 0:
                return None
            degrees_per_s = 360.0 * frequency_hz
            phase_deg = now_deg + (moment_s - now_s) * degrees_per_s
            to_go_deg = (target_deg - phase_deg) % 360.0
            imminent = previous_s is not None and previous_s - moment_s < self._tick_s
            if imminent and to_go_deg > 270.0:
                return previous_s  # the estimate stepped just past the target: keep this cycle
            moment_s += to_go_deg / degrees_per_s
        return moment_s if moment_s <= request.latest_s else None
