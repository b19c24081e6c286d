"""A visit's EMG from a second device, on a sample axis of its own."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from thetalock.analysis.data.dataset import Eeg
from thetalock.model.arrays import Floats
from thetalock.store.recordings.recording import Recording
from thetalock.store.recordings.session_emg import open_emg

NOWHERE = -1e9  # a sample that no file has, and that so reads as lost
_REACH_S = 1.0  # the streams are tied about this often


@dataclass(frozen=True)
class SessionEmg(Eeg):
    eeg_rate_hz: float
    ties: Floats = field(compare=False)  # rows of an EEG sample and the EMG's; the first ascend

    def from_eeg(self, eeg_samples: ArrayLike) -> Floats:
        """From the nearest tie. Between two there may be a gap, which no line would bridge."""
        samples = np.asarray(eeg_samples, float)
        if not len(self.ties):
            return np.where(np.isnan(samples), np.nan, NOWHERE)
        eeg, emg = self.ties.T
        nearest = np.searchsorted((eeg[:-1] + eeg[1:]) / 2, samples)
        later = samples - eeg[nearest]
        found = emg[nearest] + later * (self.rate_hz / self.eeg_rate_hz)
        untied = np.isnan(emg[nearest]) | (np.abs(later) >= _REACH_S * self.eeg_rate_hz)
        return np.where(untied & ~np.isnan(samples), NOWHERE, found)

    @cached_property
    def _recordings(self) -> list[Recording]:
        return list(filter(None, (open_emg(piece.path) for piece in self.pieces)))
