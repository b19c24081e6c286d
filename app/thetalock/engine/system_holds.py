"""The rig's holds: late data, a silent EMG device, a busy stimulator, a frozen window."""

from dataclasses import dataclass

from thetalock.bus.shared import Board
from thetalock.engine import process_watch
from thetalock.engine.emg_watch import EmgWatch
from thetalock.engine.intake import Intake
from thetalock.engine.pulser import Pulser
from thetalock.engine.stimulator_watch import Supervisor
from thetalock.model.events import Request
from thetalock.model.gates import Hold

FADING_S = 0.3  # of a train's last artifact
_STALE, _DELAY, _TRAIN = int(Hold.STALE), int(Hold.DELAY), int(Hold.TRAIN)
_STIMULATOR, _CLOCK = int(Hold.STIMULATOR), int(Hold.CLOCK)


@dataclass(frozen=True)
class SystemHolds:
    board: Board
    intake: Intake
    pulser: Pulser
    supervisor: Supervisor
    emg: EmgWatch | None

    def newest_emg(self, newest_eeg: float) -> float:
        """The muscles' newest sample, as `at` last saw it."""
        return self.emg.state.newest if self.emg else newest_eeg

    def at(self, request: Request | None, newest_sample: float, moment_s: float) -> int:
        holds = process_watch.holds(self.board, moment_s)
        if self.intake.is_stale(newest_sample, moment_s):
            holds |= _STALE
        if self.intake.clock.unsure:
            holds |= _CLOCK
        if moment_s < self.pulser.train_end_s + FADING_S and not (request and request.ungated):
            holds |= _TRAIN
        if self.emg:
            holds |= self.emg.holds(request, moment_s)
        if (
            request
            and not request.is_marker
            and moment_s >= request.earliest_s - request.ahead_s - 1e-9
        ):
            ready = self.pulser.is_prepared(request) and not self.pulser.is_giving
            holds |= _STIMULATOR * (not ready or self.supervisor.holds(moment_s))
        return holds | _DELAY if self.intake.delay_holds(request, moment_s) else holds
