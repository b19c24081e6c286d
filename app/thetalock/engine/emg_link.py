"""Reads a rig's `[emg]` into shared memory, in a process of its own: a device may hang."""

import contextlib
import dataclasses
import math
import multiprocessing
import time
from collections.abc import Callable

from thetalock.bus import commands, system
from thetalock.bus.emg_state import EmgBoard, EmgState
from thetalock.bus.shared import Mailbox, Shared
from thetalock.devices.amplifier import Amplifier, Block
from thetalock.devices.amplifiers.as_rigged import as_rigged, open_as_rigged
from thetalock.devices.clock import Clock, RealClock
from thetalock.engine.stream_intake import StreamIntake
from thetalock.loop.sample_clock import SampleClock
from thetalock.model.errors import FaultError, InputError, ThetaLockError
from thetalock.model.events import Event, Gap, Message, PulseResult, Request, Stamped
from thetalock.model.motor.virtual_motor import Effort
from thetalock.model.rig import Rig
from thetalock.model.stream import StreamInfo

_WAIT_S, _RETRY_S = 0.02, 1.0
_PATIENCE_S = 10.0  # until then a stalled connection may still bring its backlog
_BLOCK_S = 0.002  # to ask for at once, so that a fast stream costs no more than a slow one


class _Intake(StreamIntake):
    _after_a_step = ", so MEPs may seem that much later. Relieve the computer that sends them."


class EmgLink:
    """Call `open`, then `step` over and over. `make` gives a driver that has opened nothing."""

    def __init__(
        self, rig: Rig, make: Callable[[], Amplifier], shared: Shared, clock: Clock
    ) -> None:
        assert rig.emg
        self._settings, self._timing, self._make = rig.emg, rig.timing, make
        self._shared, self._clock, self._posts = shared, clock, EmgBoard(shared)
        self._outbox = Mailbox(shared.from_emg)
        # A virtual muscle must be told what a real one feels.
        self._news = Mailbox(shared.from_engine) if rig.emg.kind == "virtual" else None
        self._commands = Mailbox(shared.commands) if self._news else None
        self._requests: dict[int, Request] = {}
        self._device: Amplifier | None = None
        self._started = self._interrupted = False
        self._arrival_s, self._retry_s = math.nan, -math.inf

    def open(self) -> bool:
        """Answers with `Opened`."""
        try:
            self._stream = stream = self._connect()
        except ThetaLockError as error:
            self._outbox.send(commands.Opened(InputError(f"[emg]: {error}")))
            return False
        self._outbox.send(commands.Opened(stream))
        # A step of the clock shifts an MEP in its window, however old the gate lets samples be.
        clock = SampleClock(stream.rate_hz, self._timing.max_sample_age_ms / 1e3)
        ring = self._shared.emg_ring(len(stream.channels))
        self._intake = _Intake(stream, ring, clock, self._publish)
        assert self._device
        for text in self._device.cautions:
            self._publish(Message("warning", text))
        return True

    def step(self, timeout_s: float) -> None:
        """A device that fails is closed, and opened again until it returns."""
        waits = not self._shared.board.engine_beat_s  # and with it the recorder
        if waits or self._clock.now() < self._retry_s:
            self._clock.sleep_until(self._clock.now() + timeout_s)
            return
        try:
            self._read(self._device or self._reconnect(), timeout_s)
        except ThetaLockError as error:
            if self._started:
                self._publish(Message("info", str(error)))
            self.close()
            self._interrupted, self._retry_s = True, self._clock.now() + _RETRY_S

    def close(self) -> None:
        device, self._device, self._started = self._device, None, False
        if device:
            with contextlib.suppress(ThetaLockError):
                device.close()

    def _connect(self) -> StreamInfo:
        self._device = as_rigged(self._make(), None, self._settings.scale, ())
        return open_as_rigged(self._device, self._settings)

    def _reconnect(self) -> Amplifier:
        if self._connect() != self._stream:
            self._advise("It is back, but with other channels, range or rate. Restore them.")
            raise InputError("The stream has changed.")
        assert self._device
        return self._device

    def _read(self, device: Amplifier, timeout_s: float) -> None:
        if not self._started:
            self._advise(device.silence_advice)
            device.start()
            self._started, self._give_up_s = True, self._clock.now() + _PATIENCE_S
        for message in self._news.receive() if self._news else ():
            match message:
                case Stamped(Request() as request):
                    self._requests[request.request] = request
                    device.notice_request(request)
                case Stamped(PulseResult(number, line, actual_s=at_s)) if not math.isnan(at_s):
                    device.notice_edge(line, at_s, self._requests[number])
        for command in self._commands.receive() if self._commands else ():
            if isinstance(command, Effort):
                device.notice_effort(command)
        wanted = math.ceil(_BLOCK_S * self._stream.rate_hz)
        block = device.read(wanted, timeout_s)
        if not block:
            self._advise(device.silence_advice)
            if self._settings.is_live and self._clock.now() > self._give_up_s:
                raise FaultError("Its connection is open, but silent.")
        while block:  # without a timeout, all that is there
            self._take(block)
            block = None if timeout_s else device.read(wanted, 0.0)

    def _take(self, block: Block) -> None:
        intake, clock = self._intake, self._intake.clock
        if self._interrupted and intake.count:
            lost = round((block.arrival_s - self._arrival_s) * self._stream.rate_hz)
            block = block._replace(lost_before=max(0, lost - len(block.samples_uv)), restarted=True)
        self._interrupted, self._arrival_s = False, block.arrival_s
        self._give_up_s = block.arrival_s + _PATIENCE_S
        for _ in intake.take(block):
            pass
        if lost_line := intake.review_clock():
            self._publish(Message("fault", lost_line))
        time_s = clock.time_s(newest := intake.count - 1)
        sample_s = math.nan if clock.unsure else (clock.time_s(newest + 1e6) - time_s) / 1e6
        delay_s = self._timing.emg_delay_ms / 1e3
        self._posts.post(EmgState(newest, time_s - delay_s, sample_s, block.arrival_s))

    def _advise(self, advice: str) -> None:
        self._shared.board.emg_advice = advice.encode(errors="replace")[:500]

    def _publish(self, event: Event, time_s: float = math.nan) -> None:
        """The engine puts it on record. What else a device says is about the EEG."""
        if isinstance(event, Message):
            self._outbox.send(dataclasses.replace(event, text=f"EMG device: {event.text}"))
        elif isinstance(event, Gap):
            self._outbox.send(event)


def run_emg_link(rig: Rig, shared: Shared) -> None:
    """The process."""
    system.ignore_signals()
    parent = multiprocessing.parent_process()
    assert parent
    assert rig.emg
    with contextlib.closing(EmgLink(rig, rig.emg.driver, shared, RealClock())) as link:
        opened = link.open()
        while not shared.board.closing and parent.is_alive():
            if opened:
                link.step(_WAIT_S)
            else:  # the session tells why
                time.sleep(_WAIT_S)
