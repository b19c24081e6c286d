"""The one player: the masking noise, a task's sounds and stimuli share its open stream.

It has a process of its own, since a card with a short buffer can wait for no window and no engine.
"""

import gc
import math
import multiprocessing
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

from thetalock.bus import system
from thetalock.bus.shared import Mailbox, Segment, Shared
from thetalock.bus.sound_link import ANSWER_S, Masking, MaskingShare, Play, PlayAnswer, Reopen
from thetalock.devices.clock import Clock, RealClock
from thetalock.devices.sound import UNTIMED_BUFFER_S, Card, real_stream, timed_buffer_s, too_slow
from thetalock.dsp.masking import SOUND_RATE_HZ
from thetalock.dsp.mixer import Mixer
from thetalock.dsp.sounds import gain
from thetalock.model.arrays import Samples
from thetalock.model.errors import InputError
from thetalock.model.events import Flip, Stamped
from thetalock.model.rig import SoundCard
from thetalock.model.sound_events import SceneSound
from thetalock.plan.scenes import Showing
from thetalock.simulate.emulators.sound_card import EmulatedStream, Microphone, tell_emulator

_TRIED_S, _PATIENCE_S = 0.3, 3.0  # a card plays silence for this long before it is judged
_ANSWER_BY_S = ANSWER_S + 0.0003
_TURN_S, _EMULATED_TURN_S = 0.02, 0.001


@dataclass(frozen=True)
class PlayerSettings:
    card: SoundCard
    sounds: Mapping[str, Samples] = field(default_factory=dict)  # by name
    max_db: float = 0.0
    emulated: bool = False
    may_emulate: bool = False  # nobody listens, so a card that does not serve stops nothing


class SoundPlayer:
    """Call `step` every few milliseconds."""

    def __init__(self, settings: PlayerSettings, shared: Shared, clock: Clock) -> None:
        self._settings, self._shared, self._clock = settings, shared, clock
        self._board, self._orders = shared.board, Mailbox(shared.to_player)
        self._outbox = Mailbox(shared.from_player)
        self.mixer = Mixer(gain(settings.max_db, settings.card.scale_db))
        self._card: Card | None = None
        self.emulated: EmulatedStream | None = None
        self._is_emulated = settings.emulated or bool(settings.card.emulator_port)
        self._tried_until_s = math.inf
        self._open()

    def step(self) -> None:
        for order in self._orders.receive():
            match order:
                case Masking(noise):
                    self.mixer.noise = noise
                case MaskingShare(share):
                    volume = min(max(share, 0.0), 1.0) * self._settings.card.max_volume
                    self.mixer.wanted_noise_gain = volume
                case Reopen():
                    self.close()
                    self._open(look_again=True)
        if self.emulated:
            self.emulated.step()
        if self._card and self._tried_until_s < math.inf:
            self._judge(self._card)
        elif self._card and not self._card.is_active:
            self._board.sound_problem = b"The sound device has stopped."

    def close(self) -> None:
        if self._card:
            self._card.close()
        self._card = self.emulated = None
        self.mixer.wanted_noise_gain = 0.0

    def _open(self, *, look_again: bool = False) -> None:
        settings, shared = self._settings, self._shared
        self._plays, self._showings, self._flips = map(
            _from_now, (shared.sounds, shared.to_screen, shared.from_screen)
        )
        self._waiting: list[tuple[Play, Flip | None]] = []
        self._showing, self._hushes = Showing(0, ()), self._board.hushes
        self._showing_stops = self._board.stops
        self._tried_until_s = self._clock.now() + _PATIENCE_S
        buffer_s = timed_buffer_s(settings.card) if settings.sounds else UNTIMED_BUFFER_S
        real = real_stream(settings.card, look_again=look_again)
        try:
            stream = self._emulate if self._is_emulated else real
            self._card = Card(self._fill, self._clock, buffer_s, stream)
        except InputError as error:
            self._report(str(error))

    def _emulate(self, latency_s: float, callback: Callable[..., None]) -> EmulatedStream:
        self.emulated = EmulatedStream(self._clock, latency_s, callback)
        if port := self._settings.card.emulator_port:
            self.emulated.on_block = Microphone(partial(tell_emulator, port))
        return self.emulated

    def _judge(self, card: Card) -> None:
        if card.played_s >= _TRIED_S or self.emulated:
            is_timed = self._settings.sounds and not self.emulated
            self._report(too_slow(self._settings.card, card.needs_ms) if is_timed else "")
        elif self._clock.now() > self._tried_until_s:
            self._report("The sound device opens, and takes no samples. Name another in [sound].")

    def _report(self, problem: str) -> None:
        self._board.sound_needs_ms = self._card.needs_ms if self._card else 0
        if problem:
            self.close()
        if problem and self._settings.may_emulate and not self._is_emulated:
            self._is_emulated = True
            self._open()
            return
        self._tried_until_s = math.inf
        self._board.sound_problem = problem.encode()[:511]
        self._board.sound_is_emulated = self._is_emulated
        self._board.sound_openings += 1

    def _fill(self, out: Samples, leaves_s: float, ran_dry: bool) -> None:
        """On the card's own thread."""
        board = self._board
        board.sound_beat_s = self._clock.now()
        board.sound_gaps += ran_dry and self.mixer.is_sounding
        self._waiting += [(play, None) for play in self._plays.receive()]
        if self._settings.sounds:
            self._follow_screen()
        if (hushes := board.hushes) != self._hushes:
            self._hushes = hushes
            self.mixer.hush()
        self._waiting = [each for each in self._waiting if not self._place(*each, out, leaves_s)]
        self.mixer.fill(out)

    def _follow_screen(self) -> None:
        """After a Stop the present trial runs out, and does so in silence."""
        flips = [each for each in self._flips.receive() if isinstance(each, Stamped)]
        for news in self._showings.receive():
            if isinstance(news, Showing):
                self._showing, self._showing_stops = news, self._board.stops
        for flip, flip_s, *_ in flips:
            if isinstance(flip, Flip) and flip.showing == self._showing.number:
                sound = next(s.sound for s in self._showing.scenes if s.name == flip.scene)
                if sound:
                    at_s = flip_s + self._settings.card.ahead_ms / 1e3
                    hushes = self._showing_stops + self._board.engine_hushes
                    self._waiting.append((Play(0, sound.name, sound.level_db, at_s, hushes), flip))

    def _place(self, play: Play, flip: Flip | None, out: Samples, leaves_s: float) -> bool:
        """Returns whether it is settled. A stimulus is on time or silent; a scene's may be late."""
        settings, row = self._settings, Mixer.row_of(play.at_s, leaves_s)
        samples = settings.sounds.get(play.sound)
        allowed = play.hushes == self._hushes and play.level_db <= settings.max_db
        if allowed and row >= len(out):
            return False
        on_time = row >= -1 and play.at_s - self._clock.now() > _ANSWER_BY_S
        at_s, lasts_s = math.nan, 0.0
        if samples is not None and allowed and (on_time or flip):
            row, own_gain = max(row, 0), gain(play.level_db, settings.card.scale_db)
            if self.mixer.start(samples, own_gain, row, gives_way=flip is not None):
                at_s, lasts_s = leaves_s + row / SOUND_RATE_HZ, len(samples) / SOUND_RATE_HZ
        if flip:
            heard_s = at_s + (settings.card.lag_ms or 0.0) / 1e3
            onset = heard_s, self._shared.sample_at(heard_s)
            self._outbox.send(
                SceneSound(flip.showing, flip.scene, play.sound, play.level_db, *onset)
            )
        else:
            self._outbox.send(PlayAnswer(play.number, at_s, lasts_s))
        return True


def _from_now(segment: Segment) -> Mailbox:
    return Mailbox(segment, segment.written.value)


def run_player(settings: PlayerSettings, shared: Shared) -> None:
    """The process."""
    system.ignore_signals()
    parent, clock = multiprocessing.parent_process(), RealClock()
    assert parent
    gc.freeze()  # a full collection would outlast the card's buffer
    player = SoundPlayer(settings, shared, clock)
    try:
        while parent.is_alive() and not shared.board.closing:
            player.step()
            clock.sleep_until(clock.now() + (_EMULATED_TURN_S if player.emulated else _TURN_S))
    finally:
        player.close()
