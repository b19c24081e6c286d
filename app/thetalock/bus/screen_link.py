"""A screen's link to the session, and the screen of a headless run, which has no picture."""

from dataclasses import dataclass

from thetalock.bus.shared import Mailbox, Shared
from thetalock.model.events import Flip, Message, Stamped
from thetalock.plan.player import Player

_FRAME_S = 0.02


@dataclass(frozen=True)
class ScreenReady:
    """A real screen's first message."""

    refresh_hz: float = 0.0
    synchronised: bool = False
    description: str = ""
    problem: str = ""
    warning: str = ""
    window: int = 0  # the system's handle of it, if it shares its monitor with the console


class ScreenLink:
    """A screen's side of the shared memory."""

    def __init__(self, shared: Shared, frame_s: float) -> None:
        self._shared, self.player = shared, Player(frame_s)
        self._inbox, self._outbox = Mailbox(shared.to_screen), Mailbox(shared.from_screen)

    def listen(self) -> None:
        for news in self._inbox.receive():
            self.player.tell(news)

    def fault(self, text: str, time_s: float) -> None:
        self._shared.board.screen_stops += 1
        self._outbox.send(Stamped(Message("fault", text), *self._shared.stamp(time_s)))

    def flipped(self, flip_s: float) -> None:
        report = self.player.flipped(flip_s)
        if isinstance(report, Flip):
            self._outbox.send(Stamped(report, *self._shared.stamp(flip_s)))
        elif report:
            self._outbox.send(report)


class VirtualScreen(ScreenLink):
    """The same scenes and timing as on a real screen."""

    def __init__(self, shared: Shared) -> None:
        super().__init__(shared, _FRAME_S)

    def step(self, now_s: float) -> None:
        self.listen()
        self.player.next_scene(now_s)
        self.flipped(now_s)
