"""Passes each tick's values through the EEG's gates, and remembers those that linger."""

from collections import deque
from collections.abc import Mapping, Sequence

from thetalock.model.events import Tick
from thetalock.model.gates import GATES, Thresholds


class GateBank:
    def __init__(self, tick_rate_hz: float, lingers_s: Mapping[str, float]) -> None:
        """`lingers_s` take the place of the gates' own, by their keys."""
        self._lingers = {
            gate.key: round(lingers_s.get(gate.key, gate.linger_s) * tick_rate_hz) for gate in GATES
        }
        self._history: deque[Sequence[float]] = deque(maxlen=max(self._lingers.values()) + 1)
        self.set_thresholds(Thresholds())

    def set_thresholds(self, thresholds: Thresholds) -> None:
        """The recent past is judged again, so a change acts at once in both directions."""
        self._gates = [
            (Tick._fields.index(gate.column), gate.low, gate.high, gate, self._lingers[gate.key])
            for gate in thresholds.gates
        ]
        self._ticks = 0
        self._closed_until: dict[int, int] = {}  # by hold, the last tick
        for values in [self._history.popleft() for _ in range(len(self._history))]:
            self.update(values)

    def update(self, values: Sequence[float]) -> int:
        """Takes a tick's columns up to `holds`, and returns those of the closed gates."""
        self._history.append(values)
        self._ticks = ticks = self._ticks + 1
        holds, closed_until = 0, self._closed_until
        for column, low, high, gate, linger in self._gates:
            if not low <= values[column] <= high and (closed := gate.holds(values[column])):
                closed_until[closed] = ticks + linger
        for hold, last in closed_until.items():
            if last >= ticks:
                holds |= hold
        return holds
