"""Turns the newest estimate into the moment at which to fire."""

import math
from collections import Counter

from thetalock.model.events import Request, Tick
from thetalock.model.gates import RHYTHM_HOLDS, Hold

MARGIN_S = 0.001  # a tick must be over before its plan falls due
_LOOKAHEAD_S = 0.1
_TEST_HOLDS = ~int(RHYTHM_HOLDS)


class Scheduler:
    """Serves one request. Each tick replaces the plan, and whichever plan falls due is fired."""

    def __init__(self, tick_s: float) -> None:
        self._tick_s = tick_s
        self.request: Request | None = None
        self.plan_s: float | None = None
        self._holds: Counter[int] = Counter()

    def serve(self, request: Request | None) -> None:
        self.request, self.plan_s = request, None
        self._holds.clear()

    def needs_phase(self, now_s: float) -> bool:
        return self.request is not None and now_s >= self.request.earliest_s - _LOOKAHEAD_S

    def update(self, tick: Tick) -> None:
        request = self.request
        if request is None or not self.needs_phase(tick.now_s):
            return
        holds = tick.holds & _TEST_HOLDS if request.test else tick.holds
        self._holds[holds] += 1
        self.plan_s = None if holds else self._next_moment(request, tick)

    def why_nothing(self) -> str:
        """What held pulses during the request's time, the commonest first."""
        total = self._holds.total()
        counts: Counter[Hold] = Counter()
        for holds, ticks in self._holds.items():
            counts.update(dict.fromkeys(Hold(holds), ticks))
        shares = [f"{hold.words()} {ticks / total:.0%}" for hold, ticks in counts.most_common(4)]
        if shares:
            return "held by " + ", ".join(shares)
        return "the phase did not come in time" if total else "no time was left to fire in"

    def _next_moment(self, request: Request, tick: Tick) -> float | None:
        moment_s = max(tick.now_s + MARGIN_S, request.earliest_s)
        previous_s = self.plan_s
        if math.isnan(request.target_deg):
            moment_s = moment_s if previous_s is None else previous_s
        else:
            if not tick.frequency_hz > 0:
                return None
            degrees_per_s = 360.0 * tick.frequency_hz
            phase_deg = tick.phase_deg + (moment_s - tick.now_s) * degrees_per_s
            to_go_deg = (request.target_deg - phase_deg) % 360.0
            imminent = previous_s is not None and previous_s - moment_s < self._tick_s
            if imminent and to_go_deg > 270.0:
                return previous_s  # the estimate stepped just past the target: keep this cycle
            moment_s += to_go_deg / degrees_per_s
        return moment_s if moment_s <= request.latest_s else None
