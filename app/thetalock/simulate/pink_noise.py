"""Noise of unit variance, whose power falls as 1/f from 0.5 to 50 Hz."""

import numpy as np

from thetalock.model.arrays import Floats

_POLES_HZ, _ZEROS_HZ = np.array([0.5, 2.3, 11.0, 50.0]), np.array([1.2, 5.5, 26.0])


class PinkFilter:
    """Poles and zeros in turn, as a sum of leaky integrators.

    A stretch takes one product, where scipy.signal takes longer to call, and far longer to import.
    """

    def __init__(self, rate_hz: float, sources: int, count: int) -> None:
        """For stretches of `count` samples."""
        self._rate_hz, self._count = rate_hz, count
        self._poles = poles = np.exp(-2 * np.pi * _POLES_HZ / rate_hz)
        zeros = np.exp(-2 * np.pi * _ZEROS_HZ / rate_hz)
        others = 1 - poles[:, None] / poles + np.eye(len(poles))
        shares = (1 - zeros[:, None] / poles).prod(axis=0) / others.prod(axis=0)
        self._shares = shares / np.sqrt(shares @ (1 / (1 - np.outer(poles, poles))) @ shares)
        ages = np.arange(count)
        left = poles[:, None] ** ages
        response = np.triu((self._shares @ left)[ages - ages[:, None]])
        # From the white samples and the integrators before them, to the pink ones and those after.
        carried = (self._shares * poles)[:, None] * left
        self._step = np.block([[response, left[:, ::-1].T], [carried, np.diag(poles**count)]])
        self._last: Floats = np.zeros((sources, count + len(poles)))

    def __call__(self, white: Floats) -> Floats:
        """Sources × samples, which the next call overwrites."""
        self._last[:, : self._count] = white
        self._last = self._last.dot(self._step)
        return np.asarray(self._last[:, : self._count])

    def density(self, hz: float) -> float:
        """Its power per Hz."""
        delay = np.exp(-2j * np.pi * hz / self._rate_hz)
        return float(abs((self._shares / (1 - self._poles * delay)).sum()) ** 2 * 2 / self._rate_hz)
