"""The session's side of the sound player: what it is to play, and whether it does."""

import math

import numpy as np

from thetalock.bus.commands import NoticeScene
from thetalock.bus.shared import Mailbox
from thetalock.bus.sound_link import Masking, MaskingShare, Reopen, is_playing
from thetalock.model.arrays import Floats
from thetalock.model.errors import FaultError, InputError
from thetalock.model.events import Flip, Stamped
from thetalock.model.sound_events import SceneSound
from thetalock.services.sound_player import PlayerSettings
from thetalock.session.backend import Backend
from thetalock.session.launch import Launch
from thetalock.session.link import Link, Waiting

_OPENS_S = 90.0


class PlayerLink:
    """Its process starts when the first sound is needed."""

    def __init__(self, launch: Launch, backend: Backend, link: Link) -> None:
        self._backend, self._link, self._board = backend, link, link.board
        self._orders, self._news = Mailbox(link.shared.to_player), Mailbox(link.shared.from_player)
        self._is_started = False
        self._is_virtual = launch.rig.amplifier.kind == "virtual"
        self._erp_scene = launch.protocol.analysis.erp.scene
        link.listeners.append(self._hear)
        self._settings = PlayerSettings(
            launch.rig.sound,
            launch.sounds,
            launch.protocol.safety.max_sound_db or 0.0,
            emulated=launch.choices.fast,
            may_emulate=bool(launch.sounds) and launch.rig.simulated,
        )

    @property
    def is_playing(self) -> bool:
        """Whether the card takes samples, silent ones or not."""
        return is_playing(self._board, self._link.now())

    @property
    def gaps(self) -> int:
        return int(self._board.sound_gaps)

    def open(self) -> Waiting[None]:
        """Raises InputError if there is nothing to play on."""
        if self._is_started and self.is_playing:
            return
        tries, give_up_s = self._board.sound_openings, self._link.now() + _OPENS_S
        if self._is_started:
            self._orders.send(Reopen())
        else:
            self._backend.start_player(self._settings)
            self._is_started = True
        while self._board.sound_openings == tries:
            if self._link.now() > give_up_s:
                raise FaultError("The sound player does not answer. Restart the computer.")
            yield
        if problem := self._board.sound_problem:
            raise InputError(problem.decode(errors="ignore"))

    def load_noise(self, noise: Floats) -> None:
        self._orders.send(Masking(noise.astype(np.float32)))

    def set_noise(self, share: float) -> None:
        """From 0 to 1, where 1 is the rig's max_volume."""
        self._orders.send(MaskingShare(share))

    def poll(self) -> None:
        for news in self._news.receive():
            if isinstance(news, SceneSound):
                self._link.record(news)
                if not math.isnan(news.onset_s):
                    self._perceive(news.showing, news.scene, news.onset_s, heard=True)

    def _hear(self, message: object) -> None:
        match message:
            case Stamped(Flip(showing, scene), flip_s) if scene == self._erp_scene:
                shown = self._link.on_screen.showing.scenes
                if not any(each.name == scene and each.sound for each in shown):
                    self._perceive(showing, scene, flip_s, heard=False)

    def _perceive(self, showing: int, scene: str, onset_s: float, *, heard: bool) -> None:
        """Only the scene that ERPs are locked to gives the virtual subject its planted P3."""
        shown = self._link.on_screen
        is_asked = shown.showing.number == showing and scene == self._erp_scene
        if self._is_virtual:
            self._link.command(NoticeScene(onset_s, shown.about if is_asked else (), heard))
