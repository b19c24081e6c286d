"""A spatial filter's recipe, and the filter that it gives on a calibration."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

import numpy as np

from thetalock.calibrate.data import CalibrationData
from thetalock.calibrate.estimators.inputs import Progress
from thetalock.calibrate.spatial.cross_spectra import ALL_FOLDS, BROAD_HZ, FOLDS, SpatialData
from thetalock.calibrate.spatial.lcmv import Beamformer, ssd_weights
from thetalock.calibrate.spatial.pattern_check import electrode_above, suspicions
from thetalock.calibrate.spatial.region import Point, describe_point
from thetalock.calibrate.spatial.search import BeamformerChoice
from thetalock.dsp.spectrum_snr import Spectrum, spectrum_snr
from thetalock.model.arrays import Floats, Mask
from thetalock.model.errors import InputError
from thetalock.model.signal import Signal, source_weights

Record = tuple[dict[str, float | str], dict[str, Floats]]
WEAK_SNR_DB = 3.0
_WEAK_POLARITY = 0.2
_SSD_CANDIDATES = 8


@dataclass(frozen=True, eq=False)
class FilterRecipe:
    """All that is needed to make the filter again, without the head model."""

    kind: Literal["beamformer", "ssd", "fixed"]
    name: str
    channels: tuple[str, ...]
    band_hz: tuple[float, float]
    mni: Point
    electrodes_mm: Floats
    signal: Signal = ""
    regularisation: float = 0.0
    gain: Floats = field(default_factory=lambda: np.zeros(0))
    """The region's lead field: channels × dipoles × orientations."""
    dipoles_mm: Floats = field(default_factory=lambda: np.zeros((0, 3)))
    pattern: Floats = field(default_factory=lambda: np.zeros(0))
    """That of the accepted filter. A refit keeps to it, so a trough stays a trough."""
    origin: str = ""
    measured_mm: Floats = field(default_factory=lambda: np.zeros((0, 3)))
    """The head model's, kept for exports."""

    @classmethod
    def from_record(
        cls, values: Mapping[str, float | str], arrays: Mapping[str, Floats]
    ) -> "FilterRecipe":
        plain = json.loads(str(values["recipe"]))
        stored: dict[str, Any] = {k: tuple(v) if type(v) is list else v for k, v in plain.items()}
        stored |= {f.name: np.array(arrays[f.name]) for f in fields(cls) if f.name in arrays}
        return cls(**stored)

    @property
    def label(self) -> str:
        if self.kind != "beamformer":
            return self.name
        count = len(self.dipoles_mm)
        dipoles = f"{count} dipoles" if count > 1 else f"{count} dipole"
        place = f"MNI {describe_point(self.mni)}"
        return f"{self.name} at {place}, {dipoles}, λ {self.regularisation:g}"

    @property
    def setting(self) -> BeamformerChoice:
        return BeamformerChoice(self.mni, len(self.dipoles_mm), self.regularisation)

    def refit(
        self, data: CalibrationData, progress: Progress = lambda share: None
    ) -> "FilterChoice":
        """The same kind of filter, on other data or with other bad channels."""
        if tuple(data.montage.names) != self.channels:
            raise InputError("The filter was made for other channels. Calibrate again.")
        return self.apply(SpatialData(data, self.band_hz, progress))

    def apply(self, data: SpatialData, by_fold: Sequence["FilterRecipe"] = ()) -> "FilterChoice":
        """`by_fold` gives the recipe for each held-out fold, if the data chose this one."""
        above = electrode_above(self.electrodes_mm, data.good, self.mni)
        weights = self._weights(data, ALL_FOLDS)
        pattern = data.patterns(weights[:, None])[:, 0]
        agreement = np.nansum(pattern * self.pattern) if self.pattern.size else pattern[above]
        flipped = bool(agreement < 0 and self.kind != "fixed")
        if flipped:
            weights, pattern = 0.0 - weights, -pattern
        parts = []
        for fold, recipe in enumerate(by_fold or [self] * FOLDS):
            part = recipe._weights(data, ALL_FOLDS - {fold})
            parts.append(part if np.nansum(part * pattern) >= 0 or self.kind == "fixed" else -part)
        source_uv = data.held_out_uv(parts)
        spectrum = spectrum_snr(source_uv, data.clean, data.rate_hz, self.band_hz)
        return FilterChoice(
            recipe=replace(self, pattern=pattern),
            vector=weights,
            spectrum=spectrum,
            held_out_uv=source_uv,
            above=self.channels[above],
            polarity_r=data.correlation(weights, above),
            flipped=flipped,
            suspicion=suspicions(pattern[:, None], self.electrodes_mm, self.mni)[0],
            covariance=data.covariance(BROAD_HZ),
            bad=data.bad,
            clean_s=data.clean_s,
        )

    def _weights(self, data: SpatialData, folds: Collection[int]) -> Floats:
        if self.kind == "fixed":
            return source_weights(self.signal, data.montage, data.bad)
        if self.kind == "beamformer":
            beamformer = Beamformer(data, np.isfinite(self.gain[:, 0, 0]), folds)
            topography = beamformer.topography(self.gain.astype(np.float32))
            return beamformer.weights(topography[:, None], self.regularisation)[:, 0]
        candidates = ssd_weights(data, folds)[:, :_SSD_CANDIDATES]
        patterns = data.patterns(candidates, folds)
        if self.pattern.size:
            likeness = np.abs(np.nansum(patterns * self.pattern[:, None], axis=0))
            return candidates[:, int(np.argmax(likeness / np.sqrt(np.nansum(patterns**2, axis=0))))]
        verdicts = suspicions(patterns, self.electrodes_mm, self.mni)
        return candidates[:, verdicts.index("") if "" in verdicts else 0]


@dataclass(frozen=True, eq=False)
class FilterChoice:
    """The weights come from all clean data. The spectrum comes from data they did not see."""

    recipe: FilterRecipe
    vector: Floats
    """A weight for each channel of the montage."""
    spectrum: Spectrum
    held_out_uv: Floats
    above: str
    polarity_r: float
    """The source's correlation in the band with the average-referenced channel `above`."""
    flipped: bool
    suspicion: str
    covariance: Floats
    bad: Mask
    clean_s: float

    @property
    def weights(self) -> dict[str, float]:
        """Of the channels that take part."""
        pairs = zip(self.recipe.channels, self.vector, strict=True)
        return {name: float(weight) for name, weight in pairs if weight}

    @property
    def label(self) -> str:
        return self.recipe.label

    @property
    def snr_db(self) -> float:
        return self.spectrum.snr_db

    @property
    def peak_hz(self) -> float:
        return self.spectrum.peak_hz

    @property
    def polarity(self) -> str:
        relation = "Rises with" if self.polarity_r >= 0 else "Falls with"
        return f"{relation} {self.above.strip('. ')} (r = {self.polarity_r:+.2f})"

    @property
    def warnings(self) -> list[str]:
        found = []
        low, high = self.recipe.band_hz
        if self.suspicion:
            found.append(f"The pattern is {self.suspicion}.")
        if self.polarity_r < 0:
            found.append(f"The source is inverted: its troughs are peaks at {self.above}.")
        elif self.polarity_r < _WEAK_POLARITY:
            found.append(f"The source barely shows at {self.above}, so its polarity is uncertain.")
        if not self.snr_db >= WEAK_SNR_DB:
            found.append("The rhythm is weak: expect few pulses, or a wide spread of phase.")
        elif not low + 0.05 < self.peak_hz < high - 0.05:
            found.append("The peak is at the edge of the band: it may belong to another rhythm.")
        return found

    def record(self) -> Record:
        """Values, and arrays whose channel axes follow the montage."""
        parts = {f.name: getattr(self.recipe, f.name) for f in fields(self.recipe)}
        arrays = {k: v for k, v in parts.items() if isinstance(v, np.ndarray)}
        values: dict[str, float | str] = {
            "label": self.label,
            "kind": self.recipe.kind,
            "snr_db": self.snr_db,
            "peak_hz": self.peak_hz,
            "polarity_channel": self.above,
            "polarity_r": self.polarity_r,
            "sign_flipped": float(self.flipped),
            "clean_s": self.clean_s,
            "warnings": " ".join(self.warnings),
            "recipe": json.dumps({k: v for k, v in parts.items() if k not in arrays}),
        }
        return values, {k: v for k, v in arrays.items() if v.size} | {
            "weights": self.vector,
            "bad": self.bad.astype(np.float64),
            "covariance": self.covariance,
            "frequencies_hz": self.spectrum.frequencies_hz,
            "power": self.spectrum.power,
            "aperiodic": self.spectrum.aperiodic,
        }
