"""The published method (Zrenner et al. 2020): band-pass, trim, forecast, Hilbert transform."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from thetalock.dsp.fir import analytic_spectrum, band_pass_taps
from thetalock.loop.estimators.base import Estimate
from thetalock.loop.estimators.readout import Readout, lead_ticks
from thetalock.model.arrays import Complexes, Floats, Indices

# At 250 Hz these are the published 250, 80, 40, 20 and 125 samples.
_WINDOW_S = 1.0
_FILTER_S = 0.32
_TRIM_S = 0.16
_ORDER_S = 0.08
_FORECAST_S = 0.5


@dataclass(frozen=True, eq=False)
class ArEstimator:
    """Fits a Yule-Walker model to every window anew. Its linear steps are fixed matrices."""

    spatial: Floats
    readout: Readout

    @property
    def name(self) -> str:
        return "ar"

    @property
    def window_ticks(self) -> int:
        return self._ticks(_WINDOW_S)

    def arrays(self) -> dict[str, Floats]:
        return {"spatial": self.spatial, **self.readout.arrays()}

    def __post_init__(self) -> None:
        self.predict(np.zeros((1, self.window_ticks)))  # build the matrices before the first tick

    def noise_uv2(self, source_uv: Floats) -> list[float]:
        return self.readout.noise_uv2(source_uv, self.window_ticks)

    def estimate(self, window: Floats, lead_s: float, noise_uv2: float | None = None) -> Estimate:
        if noise_uv2 is None:
            (noise_uv2,) = self.readout.noise_uv2(window[:, 0], len(window))
        index, share = self.readout.locate(lead_s)
        before, after = self.predict(window.T)[0, index : index + 2].tolist()
        return self.readout.estimate(noise_uv2, before, after, index, share)

    def predict(self, windows: Floats) -> Complexes:
        """The analytic signal at each grid lead, for windows × ticks of the source."""
        kept = windows.dot(self._band_pass)
        whole = np.concatenate([kept, *self._forecast(kept)], axis=1)[:, : len(self._hilbert)]
        return np.asarray(whole.dot(self._hilbert).view(np.complex128))

    def _forecast(self, kept: Floats) -> list[Floats]:
        """Pieces that follow one another, and may run past the forecast's end."""
        order, ahead = len(self._toeplitz), self._ticks(_FORECAST_S)
        padded = np.zeros((len(kept), kept.shape[1] + order))
        padded[:, :-order] = kept
        covariance = np.array([np.correlate(row, row[:-order]) for row in padded])
        covariance[:, 0] += 1e-12  # a flat window must not make the system singular
        weights = np.linalg.solve(covariance[:, self._toeplitz], covariance[:, 1:, None])
        # Squaring the one-step matrix forecasts many samples a product, not one a Python step.
        advance = self._shift.repeat(len(kept), 0)
        advance[:, -1] = weights[:, ::-1, 0]
        stride = 1
        while 2 * stride <= order:
            advance, stride = advance @ advance, 2 * stride
        state, pieces = kept[:, -order:, None], []
        for _ in range(0, ahead, stride):
            state = advance @ state
            pieces.append(state[:, -stride:, 0])
        return pieces

    def _ticks(self, seconds: float) -> int:
        return round(seconds * self.readout.rate_hz)

    @cached_property
    def _toeplitz(self) -> Indices:
        lags = np.arange(self._ticks(_ORDER_S))
        return np.asarray(np.abs(lags[:, None] - lags))

    @cached_property
    def _shift(self) -> Floats:
        return np.eye(len(self._toeplitz), k=1)[None]

    @cached_property
    def _band_pass(self) -> Floats:
        """Remove the mean, filter both ways with odd padding as filtfilt does, and trim."""
        count, readout = self.window_ticks, self.readout
        taps = band_pass_taps(self._ticks(_FILTER_S) | 1, readout.rate_hz, readout.band_hz)
        both_ways, edge = np.convolve(taps, taps), len(taps) - 1
        padded = np.pad(
            np.eye(count) - 1 / count, ((0, 0), (edge, edge)), "reflect", reflect_type="odd"
        )
        trim = self._ticks(_TRIM_S)
        return np.array([np.convolve(row, both_ways, "valid")[:-trim] for row in padded])

    @cached_property
    def _hilbert(self) -> Floats:
        """Ticks × (real and imaginary part of each grid lead)."""
        count = self.window_ticks - self._ticks(_TRIM_S) + self._ticks(_FORECAST_S)
        impulse = np.fft.ifft(analytic_spectrum(count))
        read_at = self.window_ticks - 1 + lead_ticks(self.readout.rate_hz)
        return np.asarray(impulse[read_at - np.arange(count)[:, None]].view(np.float64))
