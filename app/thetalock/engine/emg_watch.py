"""The engine's watch on a rig's `[emg]`. It only looks into shared memory, and never waits."""

import dataclasses
import math
from collections.abc import Collection

from thetalock.bus import commands
from thetalock.bus.emg_state import EmgBoard, EmgState
from thetalock.bus.shared import Mailbox, Shared
from thetalock.engine.pulser import Publish
from thetalock.model.emg_events import EmgClock, EmgGap
from thetalock.model.events import Gap, Message, Request
from thetalock.model.gates import Hold
from thetalock.model.rig import Timing
from thetalock.model.stream import StreamInfo

_EMG = int(Hold.EMG)
_TIE_S = 1.0


class EmgWatch:
    """`steps` are those that measure MEPs. Their markers wait too, or a sham would stand out."""

    def __init__(
        self, timing: Timing, steps: Collection[int], shared: Shared, publish: Publish, now_s: float
    ) -> None:
        self._steps, self._shared, self._publish = steps, shared, publish
        self._max_age_s = (timing.max_emg_age_ms + timing.emg_delay_ms) / 1e3
        self._board, self._inbox = EmgBoard(shared), Mailbox(shared.from_emg)
        opened, *self._news = self._inbox.receive()
        assert isinstance(opened, commands.Opened)
        assert isinstance(opened.result, StreamInfo)
        self.stream = opened.result
        self.read = shared.emg_ring(len(self.stream.channels)).read
        self.state = EmgState()  # as `holds` last saw it, so that one ruling has one view
        self._due_s = self._tied_s = now_s + _TIE_S  # a device takes a moment to start
        self._is_silent = False

    def holds(self, request: Request | None, moment_s: float) -> int:
        self.state = self._board.state
        return _EMG if self._is_needed(request) and not self._is_good(moment_s) else 0

    def is_heard(self, since_s: float) -> bool:
        self.state = self._board.state
        return self.state.arrival_s >= since_s and self.state.sample_s > 0

    def tie(self, request: int, moment_s: float, now_s: float) -> None:
        """Puts on record where this moment lies in both streams."""
        self._tied_s, state = now_s, self.state
        sample = state.sample_at(moment_s) if self._is_good(moment_s) else math.nan
        eeg_sample = self._shared.sample_at(moment_s)
        self._publish(EmgClock(request, eeg_sample, sample, int(state.newest)), now_s)

    def problem(self, request: Request | None, now_s: float) -> str | None:
        """Only what depends on the EMG is stopped for it."""
        if not self._is_needed(request):
            return None
        return self._board.silence(now_s, self._due_s) or None

    def review(self, request: Request | None, now_s: float) -> str | None:
        """Records what has happened. Returns a fault's words, if the EMG cannot be timed."""
        self.state, fault = self._board.state, None
        news, self._news = self._news + self._inbox.receive(), []
        for event in news:
            match event:
                case Gap():
                    self._publish(EmgGap(*dataclasses.astuple(event)), now_s)
                case Message("fault", text) if self._is_needed(request):
                    fault = text
                case Message(kind, text) if kind != "fault":
                    self._publish(event, now_s)
        silence = self._board.silence(now_s, self._due_s)
        if self._is_silent and not silence:
            self._publish(Message("warning", "The EMG device sends again."), now_s)
        elif silence and not (self._is_silent or self._is_needed(request)):
            self._publish(Message("warning", silence), now_s)
        self._is_silent = bool(silence)
        if now_s >= self._tied_s + _TIE_S:
            self.tie(0, now_s, now_s)
        return fault

    def _is_needed(self, request: Request | None) -> bool:
        return request is not None and bool(request.muscle_state or request.step in self._steps)

    def _is_good(self, moment_s: float) -> bool:
        return moment_s - self.state.time_s <= self._max_age_s and self.state.sample_s > 0
