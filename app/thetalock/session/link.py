"""The session's side of the shared memory: what it sends, and what it has heard."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from thetalock.bus import commands
from thetalock.bus.shared import Mailbox
from thetalock.model.events import (
    Confirmation,
    Decision,
    Event,
    Flip,
    Outcome,
    PulseResult,
    Request,
    Stamped,
    VirtualTruth,
    delivery,
)
from thetalock.model.reasons import Reason
from thetalock.model.rig import Confirm
from thetalock.model.stimulus import Output
from thetalock.model.stream import StreamInfo
from thetalock.plan.scenes import (
    Answer,
    Content,
    EndScene,
    Finished,
    Redraw,
    Scene,
    Showing,
    StandIn,
)
from thetalock.session.backend import Backend
from thetalock.session.live_stream import LiveStream, SecondStream

T = TypeVar("T")
# Steps are generators. Each `yield` hands control back until the session's next turn.
Waiting = Generator[None, None, T]
_CONFIRMATION_PATIENCE_S = 1.5


@dataclass
class Ticket:
    """A request, and in time what came of it."""

    request: Request
    outcome: Outcome | None = None
    truth: VirtualTruth | None = None
    expected_error_deg: float = math.nan
    sent: int = 0  # pulses
    unconfirmed: int = 0  # of those, on stimulators that the rig checks
    trigger: Confirmation | None = None  # its first at the amplifier's trigger input

    @property
    def delivery(self) -> str:
        return delivery(len(self.request.stimulus.pulses), self.sent, self.unconfirmed)


@dataclass
class OnScreen:
    """A showing, and how far it has got."""

    showing: Showing
    onsets_s: dict[str, float] = field(default_factory=dict)
    finished: Finished | None = None
    about: tuple[str, ...] = ()  # its trial's condition and facts
    on_flip: Callable[[str, float], None] = lambda scene, time_s: None

    @property
    def scene(self) -> Scene | None:
        shown = len(self.onsets_s)
        return self.showing.scenes[shown - 1] if shown and not self.finished else None


class Link:
    def __init__(self, backend: Backend, confirm: Confirm) -> None:
        self._confirm = confirm
        self.shared, self.board, self.now = backend.shared, backend.shared.board, backend.clock.now
        self._to_engine = Mailbox(self.shared.commands)
        self._to_recorder = Mailbox(self.shared.from_session)
        self._to_screen = Mailbox(self.shared.to_screen)
        self._inboxes = Mailbox(self.shared.from_engine), Mailbox(self.shared.from_screen)
        self._numbers = itertools.count(1)
        self._tickets: dict[int, Ticket] = {}
        self.on_screen = OnScreen(Showing(0, ()))
        self.subject_window = 0  # as in `ScreenReady`
        self.last_pulse_s = -math.inf  # or marker, so that a pulseless arm waits like any other
        self.steps_served: set[int] = set()  # known before a trial's row is
        self.released = Counter[Output]()  # pulses, by the dose under which they count
        self.listeners: list[Callable[[Any], None]] = []
        self.on_record: Callable[[Event], None] = lambda _: None  # the session's own events

    def attach(self, stream: StreamInfo, emg: StreamInfo | None = None) -> None:
        self.stream = stream
        self.samples = self.shared.sample_ring(len(stream.channels))
        self.eeg = LiveStream(stream, self.samples, self.shared.sample_at, self.now)
        self.newest, self.epoch = self.eeg.newest, self.eeg.epoch
        self.emg = self.eeg  # all that reads muscles reads this: a rig's [emg], or else the EEG
        if emg:
            self.emg = SecondStream(emg, self.shared, self.now, stream.rate_hz)
            self.listeners.insert(0, self.emg.hear)

    def receive(self) -> None:
        for message in [message for inbox in self._inboxes for message in inbox.receive()]:
            event = message.event if isinstance(message, Stamped) else message
            match event:
                case Outcome():
                    ticket = self._tickets[event.request]
                    ticket.outcome, pulses = event, ticket.request.stimulus.pulses
                    unsent = pulses[len(pulses) - event.unsent :]
                    self.released.subtract(pulse.output.dose for pulse in unsent)
                    if event.happened:
                        self.last_pulse_s = max(self.last_pulse_s, event.onset_s)
                case Decision():
                    ticket = self._tickets[event.request]
                    ticket.expected_error_deg = event.expected_error_deg
                    if event.released:
                        self.steps_served.add(ticket.request.step)
                        self.released.update(p.output.dose for p in ticket.request.stimulus.pulses)
                case PulseResult() if not math.isnan(event.actual_s):
                    ticket = self._tickets[event.request]
                    ticket.sent, self.last_pulse_s = ticket.sent + 1, event.actual_s
                    ticket.unconfirmed += event.stimulator in self._confirm.witnesses
                case Confirmation():
                    ticket = self._tickets[event.request]
                    ticket.unconfirmed -= 1
                    if event.by == "trigger":
                        ticket.trigger = ticket.trigger or event
                case VirtualTruth():
                    self._tickets[event.request].truth = event
                case Flip() if event.showing == self.on_screen.showing.number:
                    self.on_screen.onsets_s[event.scene] = message.time_s
                    self.on_screen.on_flip(event.scene, message.time_s)
                case Finished() if event.showing == self.on_screen.showing.number:
                    self.on_screen.finished = event
            for listener in self.listeners:
                listener(message)

    def record(self, event: Event) -> None:
        self._to_recorder.send(Stamped(event, *self.shared.stamp(self.now())))
        self.on_record(event)

    def command(self, command: object) -> None:
        self._to_engine.send(command)

    def request(self, request: Request) -> Ticket:
        """Gives it its number."""
        request = replace(request, request=len(self._tickets) + 1)
        self._tickets[request.request] = Ticket(request)
        self.command(request)
        return self._tickets[request.request]

    def ticket(self, number: int) -> Ticket:
        return self._tickets[number]

    def cancel(self, reason: Reason) -> None:
        self.command(commands.CancelRequest(reason))

    def show(self, *scenes: Scene, files: dict[str, tuple[str, str]] | None = None) -> OnScreen:
        self.on_screen = OnScreen(Showing(next(self._numbers), scenes, files or {}))
        self._to_screen.send(self.on_screen.showing)
        return self.on_screen

    def redraw(self, content: Content) -> None:
        """For a showing of one scene."""
        showing = self.on_screen.showing
        scene = replace(showing.scenes[0], content=content)
        self.on_screen.showing = replace(showing, scenes=(scene,))
        self._to_screen.send(Redraw(showing.number, content))

    def tell_screen(self, news: EndScene | StandIn | Answer) -> None:
        self._to_screen.send(news)

    def sleep(self, seconds: float) -> Waiting[None]:
        end_s = self.now() + seconds
        while self.now() < end_s:
            yield

    def outcome(self, ticket: Ticket) -> Waiting[Outcome]:
        while ticket.outcome is None:
            yield
        return ticket.outcome

    def delivery(self, ticket: Ticket) -> Waiting[str]:
        """What reached the head, once every confirmation has had time to come."""
        yield from self.outcome(ticket)
        give_up_s = self.now() + _CONFIRMATION_PATIENCE_S
        while ticket.unconfirmed and self.now() < give_up_s:
            yield
        return ticket.delivery
