"""Whether a tick is in the state that a condition waits for."""

import math

from thetalock.model.design.signals import GateSettings
from thetalock.model.events import Tick
from thetalock.model.gates import Hold
from thetalock.model.moment.states import State

_UNKNOWN, _SECOND_PHASE = int(Hold.STATE_UNKNOWN), int(Hold.SECOND_PHASE)
_DIFFERENCE = int(Hold.PHASE_DIFFERENCE)


class StateGate:
    """A State, in the form in which each tick can afford to check it."""

    def __init__(self, state: State, gates: GateSettings) -> None:
        self._windows = [
            (Tick._fields.index(measure.column), low, high, int(measure.hold))
            for measure, (low, high) in state.windows
        ]
        self.second_phase_deg = state.second_phase_deg
        self._difference_deg, self._within_deg = state.phase_difference_deg, state.within_deg
        self.sets_amplitude = Hold.POWER in state.holds
        self.replaced = int(replaced_gates(state, gates))

    def unmet(self, tick: Tick, second_hz: float, ahead_s: float) -> int:
        """The holds for a pulse `ahead_s` after this tick."""
        holds = 0
        for column, low, high, hold in self._windows:
            if not low <= (value := tick[column]) <= high:
                holds |= _UNKNOWN if math.isnan(value) else hold
        if self.second_phase_deg is not None:
            then_deg = tick.second_phase_deg + 360.0 * second_hz * ahead_s
            holds |= self._off(then_deg - self.second_phase_deg, _SECOND_PHASE)
        if self._difference_deg is not None:
            difference_deg = tick.phase_deg - tick.second_phase_deg
            holds |= self._off(difference_deg - self._difference_deg, _DIFFERENCE)
        return holds

    def _off(self, by_deg: float, hold: int) -> int:
        if math.isnan(by_deg):
            return _UNKNOWN
        return hold if abs((by_deg + 180.0) % 360.0 - 180.0) > self._within_deg else 0


def replaced_gates(state: State, gates: GateSettings) -> Hold:
    """A window of amplitude takes the place of the automatic gates that ask for a strong rhythm.

    They would starve a condition of low power. A number that the protocol gives still holds.
    """
    settings = {
        Hold.AMPLITUDE: gates.amplitude_uv,
        Hold.EXPECTED_ERROR: gates.expected_error_deg,
        Hold.INSTABILITY: gates.instability,
    }
    automatic = sum(hold for hold, setting in settings.items() if setting == "auto")
    return Hold(automatic if Hold.POWER in state.holds else 0)
