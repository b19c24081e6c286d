"""Raises and lowers the trigger lines. Nothing else writes to the box."""

import bisect
import contextlib
import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from thetalock.devices.clock import Clock
from thetalock.devices.trigger_box import TriggerBox
from thetalock.engine.sounder import Sounder, SoundResult
from thetalock.loop.guard import Guard
from thetalock.model.device import ON_LINES, Lines
from thetalock.model.errors import FaultError
from thetalock.model.events import Event, Outcome, PulseResult, Request
from thetalock.model.reasons import NO_REASON, Cause, Reason
from thetalock.model.stimulus import Output, Pulse

Publish = Callable[[Event, float], None]
_HANDOVER_S = 0.00025
_SLOW_WRITE_S = 0.005  # a sound USB box takes one or two milliseconds
_LEAST_LOW_S = 0.0002  # a stimulator could miss a shorter gap, and the pulse after it
_MOST_SKIPPED = 2  # late bursts of a train, in a row


def moments(request: Request, leads_s: Mapping[Output, float]) -> list[tuple[float, list[Pulse]]]:
    """Each time after a burst's start at which lines rise, and their pulses."""

    def rises_s(pulse: Pulse) -> float:
        return round(pulse.at_s - leads_s.get(pulse.output, 0.0), 6)

    edges = (p for p in request.stimulus.pulses if p.has_edge and p.output is not Output.SOUND)
    together = groupby(sorted(edges, key=rises_s), rises_s)
    return [(offset_s, list(pulses)) for offset_s, pulses in together]


class _Plan(NamedTuple):
    """A request's pulses by what gives them. For a long train, sorting them takes milliseconds."""

    request: Request
    rises: list[tuple[float, list[Pulse]]]
    made: list[Pulse]
    sounds: list[Pulse]


class Pulser:
    def __init__(
        self,
        box: TriggerBox,
        lines: Lines,
        pulse_s: float,
        guard: Guard,
        clock: Clock,
        *,
        stopped: Callable[[], bool],
        publish: Publish,
        notice_edge: Callable[[str, float, Request | None], None],
        sample_at: Callable[[float], float],
        sounder: Sounder,
        leads_s: Mapping[Output, float],
    ) -> None:
        """`leads_s` is by how much a line must rise before its pulse arrives."""
        self._sounder, self._leads_s = sounder, leads_s
        self._is_open = self._has_risen = False  # of the present stimulus
        self._box, self._lines, self._pulse_s = box, lines, pulse_s
        self._guard, self._clock, self._stopped = guard, clock, stopped
        self._publish, self._notice_edge, self._sample_at = publish, notice_edge, sample_at
        self._masks = {output: _mask(getattr(lines, output)) for output in ON_LINES}
        self._level = 0
        self._request: Request | None = None
        self._onset_s = math.nan
        self._rises: deque[tuple[float, list[Pulse]]] = deque()
        self._unstarted: deque[Pulse] = deque()  # what the stimulator will make of coming edges
        self._plan: _Plan | None = None
        self._start_s = math.nan  # as planned
        self._sent_s = 0.0  # the latest pulse that has left, after that start
        self._skipped, self._is_ended = 0, False  # of a train
        self._made: deque[PulseResult] = deque()  # what it is making, which nothing can recall
        self._broken_by = NO_REASON
        self._falls: deque[tuple[float, int]] = deque()
        self._fell_s: dict[int, float] = {}
        self._signal_falls: dict[int, float] = {}  # of codes and probes, which may be late
        self.next_edge_s = math.inf

    @property
    def busy(self) -> bool:
        return self.next_edge_s < math.inf

    @property
    def is_giving(self) -> bool:
        """A stimulus has been released, and has not ended."""
        return self._is_open

    @property
    def train_end_s(self) -> float:
        return self._guard.train_end_s

    @property
    def is_between_bursts(self) -> bool:
        """Of a train: no pulse of the burst that began last is still to come."""
        if not (self._request and self._rises and self._has_risen) or self._made:
            return False
        return self._rises[0][1][0].at_s >= self._request.stimulus.next_burst_s(self._sent_s)

    @property
    def takes_signals(self) -> bool:
        return True

    def foresee(self, request: Request) -> _Plan:
        """Asked early, it costs no time at the first pulse."""
        if not self._plan or self._plan.request is not request:
            made = [pulse for pulse in request.stimulus.pulses if not pulse.has_edge]
            sounds = request.stimulus.by(Output.SOUND)
            self._plan = _Plan(request, moments(request, self._leads_s), made, sounds)
        return self._plan

    def prepare(self, request: Request | None) -> None:
        """Called often while a request waits. Lines that we time need no preparing."""

    def is_prepared(self, request: Request) -> bool:
        return True

    def start_burst(self, request: Request, onset_s: float) -> None:
        """For a burst that the guard has admitted."""
        self._request, self._onset_s = request, math.nan
        self._is_open, self._has_risen = True, False
        self._start_s, self._sent_s, self._skipped, self._is_ended = onset_s, 0.0, 0, False
        _, rises, made, sounds = self.foresee(request)
        self._rises.extend([(onset_s + offset_s, pulses) for offset_s, pulses in rises])
        self._sounder.start(sounds, onset_s)
        self._unstarted = deque(made)
        self._broken_by = NO_REASON
        self._find_next_edge()

    def serve_edge(self) -> None:
        """Waits for the next edge, and makes it."""
        if self._falls and self._falls[0][0] <= self.next_edge_s:
            # Sleeping, not spinning: the system needs this core to send the rising edge on.
            self._clock.sleep_until(self.next_edge_s)
            mask = self._falls.popleft()[1]
            self._write(self._level & ~mask)
            self._fell_s[mask] = self._clock.now()
            self._conclude()
        elif self._made and self._made[0].actual_s <= self.next_edge_s:
            self._clock.sleep_until(self.next_edge_s)
            self._record_made()
        elif self._rises and self._rises[0][0] <= self.next_edge_s:
            self._rise()
        else:
            self._serve_sound()
        self._find_next_edge()

    def abort(self, reason: Reason) -> None:
        """Drops what is left of a burst and lowers every line."""
        self._falls.clear()
        self._signal_falls.clear()
        if self._level:
            with contextlib.suppress(FaultError):  # the box's own check reports it
                self._write(0)
        if self._rises or self._sounder.next_s < math.inf:
            self._drop_rest(reason)
        while self._made:
            self._record_made()
        self._conclude()
        self._find_next_edge()

    def send_code(self, code: int, seconds: float) -> None:
        """A task event. Its bits go to the code lines alone, which no stimulator can share."""
        every = sum(_mask(line) for line in self._lines.codes)
        bits = sum(_mask(line) for bit, line in enumerate(self._lines.codes) if code >> bit & 1)
        self._write(self._level & ~every | bits)
        self._signal_falls[every] = self._clock.now() + seconds

    def send_probe(self, seconds: float) -> float:
        """Pulses the loopback line, and returns when."""
        mask, now_s = _mask(self._lines.loopback), self._clock.now()
        self._write(self._level | mask)
        self._signal_falls[mask] = now_s + seconds
        self._notice_edge("loopback", now_s, None)
        return now_s

    def lower_signals(self, now_s: float) -> None:
        if not self._signal_falls:
            return
        for mask in [mask for mask, end_s in self._signal_falls.items() if end_s <= now_s]:
            del self._signal_falls[mask]
            self._write(self._level & ~mask)

    def _rise(self) -> None:
        planned_s, pulses = self._rises[0]
        mask = self._lines_of(pulses)
        fell_s = max((at_s for m, at_s in self._fell_s.items() if m & mask), default=-math.inf)
        self._clock.spin_until(fell_s + _LEAST_LOW_S)
        if (began_s := self._admit(planned_s)) is not None:
            self._write(self._level | mask)
            now_s = self._time_left(began_s)
            # The system may need this core to send the byte on, so the bookkeeping waits.
            self._clock.sleep_until(now_s + min(_HANDOVER_S, self._pulse_s / 2))
            for length_s, lines in self._lengths(pulses).items():
                bisect.insort(self._falls, (now_s + length_s, lines))
            self._record(now_s)
            if now_s > began_s and self._rises:  # the next pulse would follow too closely
                self._drop_late(Reason(Cause.PREVIOUS_LATE))

    def _lengths(self, pulses: list[Pulse]) -> dict[float, int]:
        """The lines, by how long they stay high."""
        lengths: dict[float, int] = {}
        for pulse in pulses:
            length_s = pulse.lasts_s or self._pulse_s
            lengths[length_s] = lengths.get(length_s, 0) | self._masks[pulse.output]
        return lengths

    def _serve_sound(self) -> None:
        self._clock.spin_until(self._sounder.next_s)
        if self._stopped() and self._guard.armed:
            self._guard.armed = False
            self._drop_rest(Reason(Cause.DISARMED))
        elif result := self._sounder.serve():
            if math.isnan(result.actual_s) and not self._broken_by:
                self._drop_rest(Reason(Cause.SOUND_LATE), result)
            else:
                self._record_sound(result)
        self._conclude()

    def _record_sound(self, result: SoundResult) -> None:
        pulse, planned_s, actual_s = result
        row = self._unsent(pulse, planned_s)
        if math.isnan(actual_s):
            self._publish(replace(row, reason=self._broken_by), planned_s)
            return
        self._note_onset(actual_s - pulse.at_s)
        self._sent_s = max(self._sent_s, pulse.at_s)  # so a train's burst has begun with its sound
        self._publish(replace(row, actual_s=actual_s), actual_s)
        self._notice_edge(row.stimulator, actual_s, self._request)

    def _note_onset(self, onset_s: float) -> None:
        if math.isnan(self._onset_s):
            self._onset_s = onset_s
            self._guard.note_onset(onset_s)

    def _lines_of(self, pulses: list[Pulse]) -> int:
        return sum(self._masks[pulse.output] for pulse in pulses)

    def _time_left(self, began_s: float) -> float:
        """After a slow write, all that is known is that the edge has left by now."""
        now_s = self._clock.now()
        return now_s if now_s - began_s > _SLOW_WRITE_S else began_s

    def _admit(self, planned_s: float) -> float | None:
        """Waits for the planned time. Returns the present one, if the guard lets a line rise."""
        self._clock.spin_until(planned_s)
        if self._stopped():
            self._guard.armed = False
        now_s = self._clock.now()
        if refusal := self._guard.admit_pulse(planned_s, now_s):
            (self._drop_late if refusal.cause is Cause.LATE else self._drop_rest)(refusal)
            return None
        return now_s

    def _record(self, now_s: float) -> None:
        request, (planned_s, pulses) = self._request, self._rises.popleft()
        assert request is not None
        self._has_risen, self._skipped = True, 0
        self._sent_s = max(self._sent_s, pulses[0].at_s)
        self._note_onset(now_s + self._leads_s.get(pulses[0].output, 0.0) - pulses[0].at_s)
        reason = Reason(Cause.SLOW_WRITE) if now_s - planned_s > _SLOW_WRITE_S else NO_REASON
        for pulse in pulses:
            lead_s = self._leads_s.get(pulse.output, 0.0)
            unsent = self._unsent(pulse, planned_s + lead_s)
            sent = replace(unsent, actual_s=now_s + lead_s, reason=reason)
            self._publish(sent, sent.actual_s)
            self._notice_edge(sent.stimulator, sent.actual_s, request)
            until_s = request.stimulus.next_burst_s(pulse.at_s)
            for made in self._take_unstarted(until_s, pulse.output):
                actual_s = made.planned_s + (now_s - planned_s)
                self._made.append(replace(made, actual_s=actual_s, reason=reason))
        self._conclude()

    def _take_unstarted(self, until_s: float, output: Output | None = None) -> list[PulseResult]:
        taken, coming = [], self._unstarted
        while coming and coming[0].at_s < until_s and output in (None, coming[0].output):
            taken.append(self._unsent(coming[0], self._start_s + coming.popleft().at_s))
        return taken

    def _unsent(self, pulse: Pulse, planned_s: float) -> PulseResult:
        assert self._request is not None
        number, stimulator = self._request.request, pulse.output.value
        return PulseResult(number, stimulator, planned_s, math.nan, level=pulse.level)

    def _record_made(self) -> None:
        pulse = self._made.popleft()
        self._publish(pulse, pulse.actual_s)
        self._notice_edge(pulse.stimulator, pulse.actual_s, self._request)
        self._conclude()

    def _drop_rest(self, reason: Reason, *missed: SoundResult) -> None:
        """What remains of a broken pattern would be another stimulus, so none of it is sent."""
        self._is_ended = True
        self._drop(reason, math.inf)
        for result in (*missed, *self._sounder.hush()):
            self._record_sound(result)
        self._conclude()

    def _drop_late(self, reason: Reason) -> None:
        """A train that has begun loses that one burst, and keeps its pace."""
        assert self._request is not None
        stimulus, self._skipped = self._request.stimulus, self._skipped + 1
        if stimulus.is_train and self._has_risen and self._skipped <= _MOST_SKIPPED:
            self._drop(reason, stimulus.next_burst_s(self._rises[0][1][0].at_s))
            self._conclude()
        else:
            self._drop_rest(reason)

    def _drop(self, reason: Reason, until_s: float) -> None:
        dropped = []
        while self._rises and self._rises[0][1][0].at_s < until_s:
            at_s, pulses = self._rises.popleft()
            dropped += [self._unsent(p, at_s + self._leads_s.get(p.output, 0.0)) for p in pulses]
        for pulse in dropped + self._take_unstarted(until_s):
            self._publish(replace(pulse, reason=reason), pulse.planned_s)
        self._broken_by = reason

    def _conclude(self) -> None:
        """Only after the last pulse: the session may then set the stimulator anew."""
        sensory = self._masks[Output.FLASH] | self._masks[Output.TTL]
        lasts = self._sounder.next_s < math.inf or any(mask & sensory for _, mask in self._falls)
        if self._rises or self._made or lasts or not self._is_open:
            return
        assert self._request is not None
        self._is_open = False
        reason = self._broken_by
        status = "dropped" if math.isnan(self._onset_s) else "partial" if reason else "fired"
        onset = (self._onset_s, self._sample_at(self._onset_s))
        stimulus, unsent = self._request.stimulus, 0
        if self._is_ended and stimulus.is_train:
            from_s = -math.inf if status == "dropped" else stimulus.next_burst_s(self._sent_s)
            unsent = sum(pulse.at_s >= from_s for pulse in stimulus.pulses)
        outcome = Outcome(self._request.request, status, reason, *onset, unsent)
        self._publish(outcome, self._clock.now())

    def _write(self, level: int) -> None:
        self._level |= level  # if the write fails, these lines may be high
        self._box.write(level)
        self._level = level

    def _find_next_edge(self) -> None:
        self.next_edge_s = min(
            self._rises[0][0] if self._rises else math.inf,
            self._falls[0][0] if self._falls else math.inf,
            self._made[0].actual_s if self._made else math.inf,
            self._sounder.next_s,
        )


def _mask(line: int | None) -> int:
    return 0 if line is None else 1 << line
