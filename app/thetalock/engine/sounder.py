"""The engine's side of the sound player: hands each sound over, and learns what became of it."""

import heapq
import itertools
import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

from thetalock.bus.shared import Mailbox, Shared
from thetalock.bus.sound_link import ANSWER_S, Play, PlayAnswer
from thetalock.model.rig import SoundCard
from thetalock.model.stimulus import Pulse


class _Due(NamedTuple):
    at_s: float
    number: int
    what: Literal["hand over", "answer", "end"]
    pulse: Pulse
    planned_s: float  # at the ear


class SoundResult(NamedTuple):
    pulse: Pulse
    planned_s: float
    actual_s: float  # NaN: it was not played


class Sounder:
    """Holds the sounds of one stimulus, from its release until the last has ended."""

    def __init__(self, card: SoundCard, shared: Shared) -> None:
        self._board, self._ahead_s = shared.board, card.ahead_ms / 1e3
        self._lag_s = card.lead_s - self._ahead_s
        self._outbox, self._inbox = Mailbox(shared.sounds), Mailbox(shared.from_player)
        self._numbers = itertools.count(1)
        self._due: list[_Due] = []
        self._answers: dict[int, PlayAnswer] = {}

    @property
    def next_s(self) -> float:
        return self._due[0].at_s if self._due else math.inf

    def start(self, pulses: Iterable[Pulse], onset_s: float) -> None:
        for pulse in pulses:
            planned_s = onset_s + pulse.at_s
            at_s = planned_s - self._lag_s - self._ahead_s
            heapq.heappush(
                self._due, _Due(at_s, next(self._numbers), "hand over", pulse, planned_s)
            )

    def serve(self) -> SoundResult | None:
        """Does what is due next. Returns a sound's result, once that is known."""
        due = heapq.heappop(self._due)
        pulse, leaves_s = due.pulse, due.planned_s - self._lag_s
        if due.what == "hand over":
            self.listen()
            hushes = self._board.hushes
            self._outbox.send(Play(due.number, pulse.sound, pulse.level, leaves_s, hushes))
            heapq.heappush(self._due, due._replace(at_s=leaves_s - ANSWER_S, what="answer"))
        elif due.what == "answer":
            self.listen()
            placed = self._answers.pop(due.number, PlayAnswer(due.number, math.nan))
            if placed.lasts_s:
                end_s = placed.at_s + placed.lasts_s
                heapq.heappush(self._due, due._replace(at_s=end_s, what="end"))
            return SoundResult(pulse, due.planned_s, placed.at_s + self._lag_s)
        return None

    def listen(self) -> None:
        """Called often, since the player also reports a task's sounds here."""
        self._answers |= {m.number: m for m in self._inbox.receive() if isinstance(m, PlayAnswer)}

    def hush(self) -> list[SoundResult]:
        """Silences the player. Returns the sounds that it never got.

        One that it has may be in the card's buffer already, so its answer is still awaited.
        """
        self._board.engine_hushes += 1
        kept, self._due = sorted(self._due), sorted(d for d in self._due if d.what == "answer")
        return [SoundResult(d.pulse, d.planned_s, math.nan) for d in kept if d.what == "hand over"]
