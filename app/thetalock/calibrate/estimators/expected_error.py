"""Learn from held-out errors how far off an estimate is likely to be."""

import numpy as np

from thetalock.calibrate.estimators.held_out import HeldOut
from thetalock.calibrate.estimators.inputs import FitData
from thetalock.dsp.fir import band_pass_taps, causal_filter, trailing_mean
from thetalock.loop.estimators.readout import Readout, lead_ticks, scatter_deg, strength
from thetalock.model.arrays import Floats

_NOISE_FILTER_S = 0.08
_NOISE_TOP_HZ = 30.0  # muscle and mains above this say little about the band


def fit_readout(data: FitData, held_out: HeldOut) -> tuple[Readout, Floats]:
    """The readout, and the expected error that it gives at `data.lead_s` for each tick.

    `held_out.every_tick` ends with the two grid leads around that lead.
    """
    low, high = data.band_hz
    wide_hz = (low / 2, min(max(_NOISE_TOP_HZ, 1.5 * high), 0.45 * data.rate_hz))
    smoother = band_pass_taps(round(_NOISE_FILTER_S * data.rate_hz), data.rate_hz, wide_hz)
    taps = np.convolve(data.whitener, smoother)
    noise = causal_filter(data.source_uv, taps)
    noise_uv2 = trailing_mean(noise**2, data.window_ticks - len(taps) + 1)

    ticks, predicted = held_out.sampled_ticks, held_out.every_lead
    truth = data.truth[ticks[:, None] + lead_ticks(data.rate_hz)]
    strengths = strength(np.abs(predicted), noise_uv2[ticks, None])
    scales = _honest_scales(strengths, np.cos(np.angle(predicted * truth.conj())))
    readout = Readout(data.rate_hz, data.band_hz, taps, scales)

    index, share = readout.locate(data.lead_s)
    mix = np.array([1.0 - min(share, 1.0), min(share, 1.0)])
    present = strength(np.abs(held_out.every_tick[:, -2:]) @ mix, noise_uv2)
    return readout, scatter_deg(present * (scales[index : index + 2] @ mix))


def _honest_scales(strengths: Floats, cosines: Floats) -> Floats:
    """For each lead (column), the SNR per strength at which expected and real scatter agree.

    Only the stronger half counts, since that is where pulses are given.
    """
    stronger = np.argsort(strengths, axis=0)[len(strengths) // 2 :]
    strengths = np.take_along_axis(strengths, stronger, axis=0)
    observed = np.take_along_axis(cosines, stronger, axis=0).mean(axis=0)
    low, high = np.full((2, len(observed)), [[-20.0], [20.0]])  # bisect the logarithm
    for _ in range(16):
        middle = (low + high) / 2
        expected = np.exp(-(np.radians(scatter_deg(strengths * np.exp(middle))) ** 2) / 2)
        bold = expected.mean(axis=0) > observed
        low, high = np.where(bold, low, middle), np.where(bold, middle, high)
    return np.asarray(np.exp(low))
