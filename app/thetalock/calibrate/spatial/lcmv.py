"""The linearly constrained minimum-variance beamformer, and spatio-spectral decomposition."""

from collections.abc import Collection

import numpy as np

from thetalock.calibrate.spatial.cross_spectra import BROAD_HZ, LEAST_CHANNELS, SpatialData
from thetalock.calibrate.spatial.region import aligned_mean
from thetalock.model.arrays import Floats, Mask, Samples
from thetalock.model.errors import CalibrationError

_EMPTY_SHARE = 1e-6  # of the mean variance: above the rounding of float32 samples with an offset
_SSD_REGULARISATION = 0.01
_SSD_GAP_HZ, _SSD_FLANK_HZ = 1.0, 2.0


class Covariance:
    """Under the average reference, in the directions that the data fill.

    Weights from it sum to zero, so they give the same source under any reference.
    """

    def __init__(self, matrix: Floats) -> None:
        centred = matrix - matrix.mean(axis=0)
        variances, directions = np.linalg.eigh(centred - centred.mean(axis=1, keepdims=True))
        self._mean = float(variances.mean())
        filled = variances > _EMPTY_SHARE * self._mean
        if filled.sum() < 2 or self._mean < 1e-9 * np.trace(matrix) / len(matrix):
            raise CalibrationError(
                "The channels are flat, or all carry the same signal. "
                "Check the reference and ground electrodes, and look for bridges of gel."
            )
        self._variances, self._directions = variances[filled], directions[:, filled]

    def whitener(self, regularisation: float) -> Floats:
        """W, such that W·Wᵀ is the regularised inverse."""
        return np.asarray(self._directions / np.sqrt(self._variances + regularisation * self._mean))

    def lcmv(self, topographies: Floats, regularisation: float) -> Floats:
        """C⁻¹l / (lᵀC⁻¹l) for each column l."""
        whitener = self.whitener(regularisation)
        white = whitener.T @ topographies
        return np.asarray(whitener @ white / np.sum(white**2, axis=0))


class Beamformer:
    """LCMV on some folds of the calibration, and on the channels that the head model has."""

    def __init__(self, data: SpatialData, covered: Mask, folds: Collection[int]) -> None:
        self.used = _enough(data.inner & covered)
        among = np.ix_(self.used, self.used)
        self.covariance = Covariance(data.covariance(BROAD_HZ, folds)[among])
        self._in_band = data.covariance(data.band_hz, folds)[among]

    def topography(self, gain: Samples) -> Floats:
        """Of a region (channels × dipoles × orientations), on the used channels."""
        columns = gain[self.used].astype(np.float64)
        if columns.shape[2] == 1:
            return aligned_mean(columns[:, :, 0])
        return aligned_mean(columns @ self._orientation(columns.mean(axis=1)))

    def weights(self, topographies: Floats, regularisation: float) -> Floats:
        """All channels × topographies."""
        weights = np.zeros((len(self.used), topographies.shape[1]))
        weights[self.used] = self.covariance.lcmv(topographies, regularisation)
        return weights

    def _orientation(self, columns: Floats) -> Floats:
        """Without a cortex to be normal to: that which best explains the rhythm."""
        whitener = self.covariance.whitener(_SSD_REGULARISATION)
        basis, strengths, back = np.linalg.svd(whitener.T @ columns, full_matrices=False)
        seen = strengths > 1e-4 * strengths[0]
        filters = whitener @ basis[:, seen]
        best = np.linalg.eigh(filters.T @ self._in_band @ filters)[1][:, -1]
        return np.asarray(back[seen].T @ (best / strengths[seen]))


def ssd_weights(data: SpatialData, folds: Collection[int]) -> Floats:
    """All channels × components, by falling ratio of the band to its flanks (Nikulin 2011)."""
    used, (low, high) = _enough(data.inner), data.band_hz
    below = (max(low - _SSD_GAP_HZ - _SSD_FLANK_HZ, 0.5), low - _SSD_GAP_HZ)
    above = (high + _SSD_GAP_HZ, high + _SSD_GAP_HZ + _SSD_FLANK_HZ)
    flanks = data.covariance(below, folds) + data.covariance(above, folds)
    whitener = Covariance(flanks[np.ix_(used, used)]).whitener(_SSD_REGULARISATION)
    in_band = data.covariance(data.band_hz, folds)[np.ix_(used, used)]
    weights = np.zeros((len(used), whitener.shape[1]))
    weights[used] = whitener @ np.linalg.eigh(whitener.T @ in_band @ whitener)[1][:, ::-1]
    return np.asarray(weights * np.nanmax(np.abs(data.patterns(weights, folds)), axis=0))


def _enough(used: Mask) -> Mask:
    if used.sum() < LEAST_CHANNELS:
        raise CalibrationError(
            f"Only {used.sum()} good inner scalp channels are left, and this filter needs "
            f"{LEAST_CHANNELS}. Mend electrodes, or use an electrode or a Laplacian as the signal."
        )
    return used
