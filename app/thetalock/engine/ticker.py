"""Makes the loop's ticks: each at once while a plan is near, and else several together."""

from collections import deque
from collections.abc import Callable

from thetalock.bus.shared import Shared
from thetalock.devices.clock import Clock
from thetalock.engine.intake import Intake
from thetalock.engine.system_holds import SystemHolds
from thetalock.loop.holds import Holds
from thetalock.loop.loop import Loop
from thetalock.model.events import Tick

# Ticks are put off for so long, since several at once cost far less each. Each keeps its own time
# and holds, so it comes out the same. None is put off once a plan could fall due within _NEAR_S.
PUT_OFF_S, _NEAR_S = 0.025, 0.015


class Ticker:
    def __init__(
        self,
        loop: Loop,
        intake: Intake,
        shared: Shared,
        clock: Clock,
        *,
        system: SystemHolds,
        holds: Holds,
        serve_edges: Callable[[], None],
        put_off_s: float,
        is_followed: bool,
    ) -> None:
        """Another program that follows the ticks gets each at once."""
        self._loop, self._scheduler, self._intake = loop, loop.scheduler, intake
        self._board, self._ring, self._clock = shared.board, shared.tick_ring(), clock
        self._system, self._holds, self._serve_edges = system, holds, serve_edges
        self._put_off_s, self._is_followed = put_off_s, is_followed
        # No edge is served while frames are measured.
        loop.most_at_once = round(2 * put_off_s * loop.decimator.tick_rate_hz)
        self._put_off: deque[tuple[float, float, int]] = deque()  # the arguments of those ticks
        self.newest: Tick | None = None

    def plan_s(self) -> float | None:
        """None stands while ticks are put off, since each of them will replace it."""
        return None if self._put_off else self._scheduler.plan_s

    def advance(self) -> None:
        """Makes the ticks of the samples that have come, or puts them off."""
        loop, intake, board, now_s = self._loop, self._intake, self._board, self._clock.now()
        request, step = self._scheduler.request, loop.decimator.step
        given = self._system.at(request, intake.count - 1, now_s)
        newest_emg = self._system.newest_emg(intake.count - 1)
        samples = range((board.ticks + 1) * step - 1, intake.count, step)
        if not (self._is_followed or self._scheduler.is_near(now_s, _NEAR_S)):
            holds = self._holds.at(request, now_s, given, newest_emg)
            for sample in samples:
                self._put_off.append((intake.pulse_time_s(sample), now_s, holds))
            board.ticks += len(samples)
            return
        self.catch_up()
        for sample in samples:
            loop.has_frame()  # first, so that the estimate is for as late a moment as it can be
            now_s = self._clock.now()
            holds = self._holds.at(request, now_s, given, newest_emg)
            board.ticks += 1
            self._make(intake.pulse_time_s(sample), now_s, holds)
        board.faulty_channel = loop.faulty_channel

    def catch_up(self) -> None:
        """Makes the ticks that were put off. This comes before all that would change them."""
        if self._put_off:
            while self._put_off:
                self._make(*self._put_off.popleft())
            self._board.faulty_channel = self._loop.faulty_channel

    def catch_up_if_near(self) -> None:
        if self._put_off and self._scheduler.is_near(self._clock.now(), _NEAR_S):
            self.catch_up()

    def catch_up_if_old(self, now_s: float, quiet: bool) -> None:
        """Unless it is `quiet`, an edge is about to fall due, and they may wait twice as long."""
        if self._put_off and now_s >= self._put_off[0][1] + self._put_off_s * (1 if quiet else 2):
            self.catch_up()

    def _make(self, time_s: float, now_s: float, holds: int) -> None:
        self.newest = self._loop.tick(time_s, now_s, holds)
        self._ring.append(self.newest)
        self._serve_edges()
