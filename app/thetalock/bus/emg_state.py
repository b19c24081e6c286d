"""How a rig's `[emg]` stands. Its reader says so, and the engine and the session look."""

import math
from typing import NamedTuple

import numpy as np

from thetalock.bus.shared import RowRing, Shared

SILENCE_S = 1.0


class EmgState(NamedTuple):
    newest: float = -1.0  # sample
    time_s: float = math.nan  # when a pulse would have had to leave to coincide with it
    sample_s: float = math.nan  # NaN while the clock is unsure
    arrival_s: float = -math.inf

    def sample_at(self, time_s: float) -> float:
        return self.newest + (time_s - self.time_s) / self.sample_s


class EmgBoard:
    """A ring and not the board's fields, so that no reader gets half of an update."""

    def __init__(self, shared: Shared) -> None:
        self._ring = RowRing(shared.emg_states, len(EmgState._fields), np.float64)
        self._board, self._seen, self._state = shared.board, 0, EmgState()

    def post(self, state: EmgState) -> None:
        self._ring.append(state)

    @property
    def state(self) -> EmgState:
        if (written := self._ring.written) != self._seen:
            row = self._ring.read(written - 1, written)[0]
            self._seen, self._state = written, EmgState(*row.tolist())
        return self._state

    def silence(self, now_s: float, since_s: float = -math.inf) -> str:
        """A fault's words, if no sample has come for long. Before `since_s` none was due."""
        if now_s - max(self.state.arrival_s, since_s) <= SILENCE_S:
            return ""
        advice = self._board.emg_advice.decode(errors="ignore")
        return (
            f"The EMG device has sent nothing for {SILENCE_S:g} s. {advice} ThetaLock connects "
            "again by itself. If the EMG does not return, restart the session to resume it."
        )
