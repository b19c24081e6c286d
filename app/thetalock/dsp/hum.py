"""Fits mains hum where a muscle is quiet, so that it can be taken out of a response."""

import functools

import numpy as np

from thetalock.model.arrays import Floats

SHORT_MS = 30.0  # within less, a slope or a quiet muscle's own noise looks like hum
_MAINS_HZ = np.add.outer((50.0, 60.0), np.linspace(-0.5, 0.5, 21)).ravel()
_HARMONICS = (1, 2, 3)


def mains(emg_uv: Floats, rate_hz: float, head: int, tail: int) -> Floats:
    """Each harmonic of the hum, learnt from so many samples at the start and at the end.

    A notch would ring with the pulse, and a fit across the response would take some of it. The
    end pins the frequency, and counts for as much as it is quiet.
    """
    waves, parts = _hum_models(rate_hz, len(emg_uv), head, tail)
    seen = [part.detrended(emg_uv) for part in parts]
    sums = [uv @ part.waves for part, uv in zip(parts, seen, strict=True)]
    weights = np.array([1.0, 0.0][: len(parts)])
    for _ in range(3 if tail else 1):
        gram = sum(w * part.gram for w, part in zip(weights, parts, strict=True))
        moment = np.tensordot(weights, sums, 1)
        sizes = np.linalg.solve(gram + 1e-9 * np.eye(waves.shape[2]), moment[..., None])[..., 0]
        best = (sizes * moment).sum(axis=1).argmax()
        left = [uv - part.waves[best] @ sizes[best] for part, uv in zip(parts, seen, strict=True)]
        variances = np.array([np.mean(uv**2) for uv in left]) + 1e-12
        weights = np.minimum(variances[0] / variances, 1.0)
    harmonics: Floats = (waves[best] * sizes[best]).T.reshape(2, len(_HARMONICS), -1).sum(axis=0)
    return harmonics


class _Stretch:
    """Samples that show the hum, on a slow course of their own."""

    def __init__(self, waves: Floats, where: slice, degree: int) -> None:
        self._where = where
        across = np.linspace(-1, 1, waves[:, where].shape[1])
        self._trend = np.linalg.qr(np.vander(across, degree + 1))[0]
        self.waves: Floats = waves[:, where] - self._trend @ (self._trend.T @ waves[:, where])
        self.gram: Floats = self.waves.transpose(0, 2, 1) @ self.waves

    def detrended(self, emg_uv: Floats) -> Floats:
        own_uv = emg_uv[self._where]
        return np.asarray(own_uv - self._trend @ (self._trend.T @ own_uv))


@functools.lru_cache(maxsize=12)
def _hum_models(rate_hz: float, count: int, head: int, tail: int) -> tuple[Floats, list[_Stretch]]:
    """For each frequency that mains may have, its waves: whole, and where they are fitted."""
    hz = np.multiply.outer(_MAINS_HZ, _HARMONICS)[:, None]
    radians = 2 * np.pi * hz * np.arange(count)[:, None] / rate_hz
    short = 1e3 * head / rate_hz < SHORT_MS
    # Mains has little of its even harmonic, which would let 60 Hz pass for 50 in so few samples.
    present = (hz < 0.48 * rate_hz) & ((np.array(_HARMONICS) % 2 > 0) | bool(tail or not short))
    waves = np.concatenate([np.cos(radians) * present, np.sin(radians) * present], axis=2)
    parts = [_Stretch(waves, slice(head), 0 if short else 1)]
    if tail:
        parts.append(_Stretch(waves, slice(count - tail, count), 2))  # the response still fades
    return waves, parts
