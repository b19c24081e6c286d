"""Whether a tick is in the state that a condition waits for."""

from thetalock.model.design.signals import GateSettings
from thetalock.model.events import Tick
from thetalock.model.gates import Gate, Hold
from thetalock.model.moment.states import State


class AwaitedState:
    """A State, in the form in which each tick can afford to check it."""

    def __init__(self, state: State, gates: GateSettings) -> None:
        self._gates = [(gate, Tick._fields.index(gate.column)) for gate in state.gates]
        self.second_phase_deg = state.second_phase_deg
        self._difference_deg = state.phase_difference_deg
        self._phase, self._difference = (
            Gate("off_deg", hold, high=state.within_deg, if_unknown=Hold.STATE_UNKNOWN)
            for hold in (Hold.SECOND_PHASE, Hold.PHASE_DIFFERENCE)
        )
        self.sets_amplitude = Hold.POWER in state.holds
        self.replaced = int(replaced_gates(state, gates))

    def unmet(self, tick: Tick, second_hz: float, ahead_s: float) -> int:
        """The holds for a pulse `ahead_s` after this tick."""
        holds = 0
        for gate, column in self._gates:
            holds |= gate.holds(tick[column])
        if self.second_phase_deg is not None:
            then_deg = tick.second_phase_deg + 360.0 * second_hz * ahead_s
            holds |= self._phase.holds(_off_deg(then_deg - self.second_phase_deg))
        if self._difference_deg is not None:
            difference_deg = tick.phase_deg - tick.second_phase_deg
            holds |= self._difference.holds(_off_deg(difference_deg - self._difference_deg))
        return holds


def _off_deg(angle_deg: float) -> float:
    return abs((angle_deg + 180.0) % 360.0 - 180.0)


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
