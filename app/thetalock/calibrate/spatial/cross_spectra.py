"""Calibration EEG as a spatial filter needs it: cross-spectra, in parts that can be held out."""

import re
from collections.abc import Collection
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from thetalock.calibrate.data import CalibrationData
from thetalock.calibrate.estimators.inputs import Progress
from thetalock.dsp.spectrum_snr import IRASA_FACTORS, fade_at_gaps, without_gaps
from thetalock.model.arrays import Floats, Mask, Samples
from thetalock.model.cap.naming import TEN_FIVE
from thetalock.model.channels import Montage
from thetalock.model.errors import CalibrationError

FOLDS = 4
ALL_FOLDS = frozenset(range(FOLDS))
LEAST_CHANNELS = 8
LEAST_CLEAN_S = 20.0
BROAD_HZ = (1.0, 45.0)
_WINDOW_S = 2.0
_OUTER_RADIUS = 1.15  # on the flat map, between the rings numbered 7 and 9


def inner_channels(montage: Montage) -> Mask:
    """Scalp channels without the ring numbered 9 and 10, which lies on muscle."""
    if montage.naming.system == TEN_FIVE:
        outer = [bool(re.search(r"\D(9|1[012])H?$", key)) for key in montage.keys]
    else:
        outer = (np.linalg.norm(montage.map_positions(), axis=1) > _OUTER_RADIUS).tolist()
    return np.logical_and(montage.scalp, np.logical_not(outer))


class SpatialData:
    """The folds are consecutive stretches with equal shares of the clean time."""

    def __init__(
        self, data: CalibrationData, band_hz: tuple[float, float], progress: Progress
    ) -> None:
        eeg_uv, clean, rate_hz, bad = data.eeg_uv, data.clean, data.rate_hz, data.bad
        self.clean, self.rate_hz, self.band_hz = clean, rate_hz, band_hz
        self.montage, self.bad = data.montage, bad.copy()
        self.good = data.good
        self.inner: Mask = inner_channels(data.montage) & ~bad
        fade = fade_at_gaps(clean, rate_hz)
        self.clean_s = float(fade.sum() / rate_hz)
        if self.clean_s < LEAST_CLEAN_S:
            raise CalibrationError(
                f"Too little clean EEG for a spatial filter: {int(self.clean_s)} s of "
                f"{len(clean) / rate_hz:.0f} s are free of blinks, noise and gaps, and "
                f"{LEAST_CLEAN_S:.0f} s are needed. Mark noisy channels as bad, or record longer."
            )
        self.eeg_uv = np.zeros(eeg_uv.shape, np.float32, order="F")
        for channel in np.flatnonzero(~bad):
            progress(0.6 * channel / len(bad))
            self.eeg_uv[:, channel] = without_gaps(eeg_uv[:, channel].astype(float), clean, rate_hz)
        cuts = np.searchsorted(np.cumsum(fade), fade.sum() * np.arange(1, FOLDS) / FOLDS)
        self.folds = [slice(*ends) for ends in pairwise([0, *cuts, len(clean)])]
        every_hz = np.fft.rfftfreq(round(_WINDOW_S * rate_hz), 1 / rate_hz).astype(np.float64)
        self.frequencies_hz = every_hz[every_hz <= max(BROAD_HZ[1], self.top_hz) + 1]
        spectra = []
        for number, fold in enumerate(self.folds):
            progress(0.6 + 0.4 * number / FOLDS)
            spectra.append(self._cross_spectra(self.eeg_uv[fold], fade[fold]))
        self.cross_spectra: Floats = np.array(spectra)
        """Folds × frequencies × channels × channels: the real part, in µV² a bin."""

    @property
    def top_hz(self) -> float:
        """The highest frequency that IRASA looks at."""
        return float(self.band_hz[1] * IRASA_FACTORS[-1])

    def bins(self, band_hz: tuple[float, float]) -> slice:
        edges = np.searchsorted(self.frequencies_hz, [band_hz[0] - 0.1, band_hz[1] + 0.1])
        return slice(*edges)

    def covariance(
        self, band_hz: tuple[float, float], folds: Collection[int] = ALL_FOLDS
    ) -> Floats:
        parts = [self.cross_spectra[fold, self.bins(band_hz)].sum(axis=0) for fold in folds]
        return np.asarray(np.mean(parts, axis=0))

    def patterns(self, weights: Floats, folds: Collection[int] = ALL_FOLDS) -> Floats:
        """Channels × filters: what each output in the band looks like on the scalp.

        In µV of average-referenced EEG for each µV of output; NaN off the good scalp channels.
        """
        shared = self.covariance(self.band_hz, folds) @ weights
        patterns = shared / np.maximum(np.sum(weights * shared, axis=0), 1e-300)
        return np.where(self.good[:, None], patterns - patterns[self.good].mean(axis=0), np.nan)

    def correlation(self, weights: Floats, channel: int) -> float:
        """Between a filter's output and one average-referenced channel, in the band."""
        referenced = np.eye(len(weights))[channel] - self.good / self.good.sum()
        pair = np.column_stack([weights, referenced])
        (first, shared), (_, second) = pair.T @ self.covariance(self.band_hz) @ pair
        return float(shared / np.sqrt(max(first * second, 1e-300)))

    def held_out_uv(self, weights_by_fold: list[Floats]) -> Floats:
        """The source, with each fold passed through its own filter."""
        pairs = zip(self.folds, weights_by_fold, strict=True)
        parts = [self.eeg_uv[fold] @ weights.astype(np.float32) for fold, weights in pairs]
        return np.concatenate(parts, dtype=np.float64)

    def _cross_spectra(self, eeg_uv: Samples, fade: Floats) -> Floats:
        size, count = round(_WINDOW_S * self.rate_hz), len(self.frequencies_hz)
        windows = sliding_window_view(fade, size)[:: size // 2] * np.hanning(size + 1)[:-1]
        segments = sliding_window_view(eeg_uv, size, axis=0)[:: size // 2]
        total = np.zeros((count, eeg_uv.shape[1], eeg_uv.shape[1]))
        for start in range(0, len(windows), 64):
            part = slice(start, start + 64)
            spectra = np.fft.rfft(segments[part] * windows[part, None])[:, :, :count].T
            parts = np.concatenate([spectra.real, spectra.imag], axis=2).copy()
            total += parts @ parts.swapaxes(1, 2)
        return np.asarray(total * 2 / (size * np.sum(windows**2)))
