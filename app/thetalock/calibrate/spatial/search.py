"""Search for the region, dipole count and λ that give the rhythm its best SNR."""

from dataclasses import dataclass
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from thetalock.calibrate.estimators.inputs import Progress
from thetalock.calibrate.spatial.cross_spectra import ALL_FOLDS, FOLDS, SpatialData
from thetalock.calibrate.spatial.lcmv import Beamformer
from thetalock.calibrate.spatial.pattern_check import suspicions
from thetalock.calibrate.spatial.region import LeadField, Point, as_point
from thetalock.dsp.spectrum_snr import irasa
from thetalock.model.arrays import Floats

COUNTS = (1, 4, 12, 30)
REGULARISATIONS = (0.003, 0.01, 0.03, 0.1, 0.3)
_MAX_CENTRES = 60
_COST_DB_PER_MM = 0.02  # among equals, stay near the target


class BeamformerChoice(NamedTuple):
    mni: Point
    dipoles: int
    regularisation: float


@dataclass(frozen=True)
class Found:
    best: BeamformerChoice
    best_without_fold: list[BeamformerChoice]
    """What the search finds when it never sees a fold. Those folds give its honest SNR."""
    tried: int
    refused: int


def search(
    data: SpatialData,
    lead_field: LeadField,
    electrodes_mm: Floats,
    start: BeamformerChoice,
    radius_mm: float,
    progress: Progress,
) -> Found | None:
    """Nested cross-validation. None if the guard refuses every setting."""
    regions = [(start.mni, start.dipoles), *product(_centres(lead_field, start, radius_mm), COUNTS)]
    gains = [lead_field.gain[:, lead_field.nearest(*region)] for region in regions]
    lambdas = sorted({start.regularisation, *REGULARISATIONS})
    settings = [BeamformerChoice(*region, value) for value in lambdas for region in regions]
    moved_mm = np.linalg.norm(np.array([setting.mni for setting in settings]) - start.mni, axis=1)
    bins = data.bins((0.0, data.top_hz + 1))
    spectra = data.cross_spectra[:, bins].astype(np.float32)
    powers: dict[tuple[frozenset[int], int], Floats] = {}
    allowed = {}
    topographies = None
    trainings = [frozenset(f) for n in (0, 1, 2) for f in combinations(ALL_FOLDS, FOLDS - n)]
    for done, folds in enumerate(trainings):
        progress(done / len(trainings))
        beamformer = Beamformer(data, lead_field.covered, folds)
        if topographies is None or lead_field.gain.shape[2] > 1:  # free dipoles turn with the data
            topographies = np.column_stack([beamformer.topography(gain) for gain in gains])
        weights = np.hstack([beamformer.weights(topographies, value) for value in lambdas])
        verdicts = suspicions(data.patterns(weights, folds), electrodes_mm, start.mni)
        allowed[folds] = np.array([not verdict for verdict in verdicts])
        single = weights.astype(np.float32)
        for fold in ALL_FOLDS - folds:
            by_bin = [np.sum(single * (spectrum @ single), 0) for spectrum in spectra[fold]]
            powers[folds, fold] = np.array(by_bin)

    def best(folds: frozenset[int]) -> BeamformerChoice:
        power = np.maximum(sum(powers[folds - {fold}, fold] for fold in folds), 1e-30)
        in_band = data.bins(data.band_hz)
        background = irasa(data.frequencies_hz[bins], power, data.frequencies_hz[in_band])
        score_db = 10 * np.log10(np.mean(power[in_band] / background, axis=0))
        score_db = np.where(allowed[folds], score_db - _COST_DB_PER_MM * moved_mm, -np.inf)
        return settings[int(score_db.argmax())] if allowed[folds].any() else start

    if not allowed[ALL_FOLDS].any():
        return None
    by_fold = [best(ALL_FOLDS - {fold}) for fold in range(FOLDS)]
    return Found(best(ALL_FOLDS), by_fold, len(settings), int(np.sum(~allowed[ALL_FOLDS])))


def _centres(lead_field: LeadField, start: BeamformerChoice, radius_mm: float) -> list[Point]:
    """Dipoles spread evenly around the target, in its hemisphere."""
    places = lead_field.mni_mm.round(1)
    gaps = np.linalg.norm(places - start.mni, axis=1)
    near = (gaps <= radius_mm) & ((places[:, 0] * start.mni[0] >= 0) | (abs(start.mni[0]) < 2))
    places, gaps, centres = places[near], gaps[near], [start.mni]
    while len(centres) < _MAX_CENTRES and gaps.any():
        centres.append(as_point(places[gaps.argmax()]))
        gaps = np.minimum(gaps, np.linalg.norm(places - centres[-1], axis=1))
    return centres
