"""The virtual subject's hand, wired to a device of its own."""

import numpy as np

from thetalock.devices.amplifier import Amplifier, Block
from thetalock.model.arrays import Complexes
from thetalock.simulate.virtual_amplifier import VirtualSubjectAmplifier


class VirtualEmg(VirtualSubjectAmplifier):
    brain: Amplifier | None = None  # if it is virtual too, the MEPs follow its rhythms

    def _rhythms_at(self, sample: int) -> Complexes:
        if not isinstance(self.brain, VirtualSubjectAmplifier):
            return super()._rhythms_at(sample)
        seen_s, rhythms = self.brain.newest_rhythms
        ahead_s = self._start_s + sample / self._rate_hz - seen_s
        turns = ahead_s * np.array([rhythm.hz for rhythm in self._eeg.rhythms])
        return np.asarray(rhythms * np.exp(2j * np.pi * turns))

    def _make(self, count: int, arrival_s: float) -> Block:
        """It is read between other work, whose pace is not the device's."""
        due_s = self._start_s + (self._position + count - 1) / self._rate_hz + self._late_s
        return super()._make(count, due_s)
