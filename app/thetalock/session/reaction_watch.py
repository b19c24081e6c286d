"""Times the target muscle's reaction to each cue, for the console."""

import math
from typing import NamedTuple

import numpy as np

from thetalock.dsp.voluntary import REACTION_S, reaction_ms
from thetalock.model.events import Outcome, Stamped
from thetalock.model.motor.muscles import MotorSettings
from thetalock.session.link import Link, Waiting


class Reaction(NamedTuple):
    step: int
    time_ms: float  # NaN if it is not known


class ReactionWatch:
    def __init__(self, link: Link, settings: MotorSettings) -> None:
        self._link, self._settings = link, settings
        self._waiting: list[Waiting[None]] = []
        self._stimuli_s: list[tuple[float, float]] = []  # each with its MEP
        self.timed: list[Reaction] = []
        link.listeners.append(self._hear)

    def note_cue(self, step: int, flip_s: float) -> None:
        if self._settings.muscles:
            self._waiting.append(self._time(step, flip_s))

    def poll(self) -> None:
        self._waiting = [work for work in self._waiting if next(work, True) is None]

    def _hear(self, message: object) -> None:
        outcome = message.event if isinstance(message, Stamped) else None
        if isinstance(outcome, Outcome) and outcome.status in ("fired", "partial"):
            stimulus = self._link.ticket(outcome.request).request.stimulus
            until_s = outcome.onset_s + stimulus.length_s + self._settings.mep_ms[1] / 1e3
            if stimulus.is_dosed:
                self._stimuli_s = [*self._stimuli_s[-8:], (outcome.onset_s, until_s)]

    def _time(self, step: int, flip_s: float) -> Waiting[None]:
        emg, settings, found_ms = self._link.emg, self._settings, math.nan
        epoch = yield from emg.epoch(emg.sample_at(flip_s), *REACTION_S)
        if epoch is not None:
            rate_hz, emg_uv = emg.info.rate_hz, epoch[:, emg.montage.index(settings.muscles[0])]
            time_ms = 1e3 * (REACTION_S[0] + np.arange(len(epoch)) / rate_hz)
            spans_ms = 1e3 * (np.reshape(self._stimuli_s, (-1, 2)) - flip_s)
            found_ms = reaction_ms(
                time_ms, emg_uv.astype(float), rate_hz, settings.rest_uv, spans_ms
            )
        self.timed.append(Reaction(step, found_ms))
