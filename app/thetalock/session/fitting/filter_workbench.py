"""The spatial filters on offer after a calibration, for the console and for headless runs."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from thetalock.calibrate.data import CalibrationData
from thetalock.calibrate.estimators.fit import FitData, fit_estimator
from thetalock.calibrate.estimators.inputs import Progress
from thetalock.calibrate.spatial.cross_spectra import SpatialData
from thetalock.calibrate.spatial.laplacian import surrounding
from thetalock.calibrate.spatial.pattern_check import electrode_above
from thetalock.calibrate.spatial.region import as_point, check_target
from thetalock.calibrate.spatial.search import BeamformerChoice, search
from thetalock.dsp.circular import circular_sd_deg
from thetalock.head.cap_places import places_mm
from thetalock.head.files import fingerprint
from thetalock.head.load import Head, load_head
from thetalock.head.mesh import unit_vectors
from thetalock.head.register import CENTRE_MNI_MM
from thetalock.model.arrays import Floats
from thetalock.model.errors import CalibrationError
from thetalock.model.head_settings import BeamformerSettings
from thetalock.session.fitting.filter_recipe import FilterChoice, FilterRecipe
from thetalock.store.weights import read_weights

SEARCH_MARGIN_DB = 0.5


class FilterWorkbench:
    """`choices` has the keys `beamformer`, `searched`, `ssd`, `laplacian`, `electrode`, `file`.

    Without a `head` there is no beamformer. Each `progress` may raise to cancel.
    """

    def __init__(
        self,
        settings: BeamformerSettings,
        data: CalibrationData,
        head: Head | None,
        band_hz: tuple[float, float],
        *,
        estimator: str = "calibrated",
        folder: Path = Path(),
        subject: str = "",
        progress: Progress = lambda share: None,
    ) -> None:
        self.settings, self.head, self.estimator = settings, head, estimator
        self.folder, self.subject = folder, subject
        self.data = SpatialData(data, band_hz, lambda share: progress(0.5 * share))
        self.choices: dict[str, FilterChoice] = {}
        self.search_note = ""
        self._fill(lambda share: progress(0.5 + 0.5 * share))

    @property
    def proposal(self) -> FilterChoice:
        return self.choices[self.proposed]

    @property
    def placed_channels(self) -> list[str]:
        """The good scalp channels whose place is known."""
        placed = self.data.good & np.isfinite(self.electrodes_mm[:, 0])
        return [self.data.montage.names[index] for index in np.flatnonzero(placed)]

    def with_head(self, changes: Mapping[str, Any], progress: Progress) -> "FilterWorkbench":
        """A workbench on the same data, with other head files in the settings."""
        other = copy.copy(self)
        other.settings = self.settings.model_copy(update=changes)
        inputs = other.settings, self.data.montage, self.folder, self.subject
        other.head = load_head(*inputs, lambda share: progress(0.8 * share))
        other.choices = {key: choice for key, choice in self.choices.items() if key == "file"}
        other.search_note = ""
        other._fill(lambda share: progress(0.8 + 0.2 * share))
        return other

    def beamformer(self, setting: BeamformerChoice) -> FilterChoice:
        return self._region_recipe(setting).apply(self.data)

    def search(self, start: BeamformerChoice, progress: Progress) -> FilterChoice | None:
        """The best beamformer near `start`, if any passes the guard. Sets `search_note`."""
        assert self.head
        check_target(self.head.lead_field.mni_mm, start.mni)
        radius_mm = self.settings.search_mm
        found = search(
            self.data, self.head.lead_field, self.electrodes_mm, start, radius_mm, progress
        )
        if not found:
            self.search_note = (
                "The search found nothing: every setting followed the eyes, posterior alpha or "
                "a place far from the target."
            )
            return None
        self.search_note = (
            f"The search tried {found.tried} settings within {radius_mm:g} mm, and refused "
            f"{found.refused} for their scalp pattern."
        )
        recipe = self._region_recipe(found.best)
        origin = f"{recipe.origin}\nStarted from {start}. {self.search_note}"
        recipe = replace(recipe, name="Searched beamformer", origin=origin)
        return recipe.apply(self.data, [self._region_recipe(s) for s in found.best_without_fold])

    def search_wins(self) -> bool:
        plain, found = self.choices["beamformer"], self.choices["searched"]
        return bool(plain.suspicion) or found.snr_db > plain.snr_db + SEARCH_MARGIN_DB

    def electrode(self, name: str) -> FilterChoice:
        """Against the mean of the good scalp channels."""
        return self._on_scalp(name, "Electrode", name).apply(self.data)

    def laplacian(self, name: str) -> FilterChoice:
        """Against four neighbours."""
        montage = self.data.montage
        centre = montage.index(name)
        around = surrounding(self.electrodes_mm - CENTRE_MNI_MM, self.data.good, centre)
        listed = ",".join(montage.electrodes[index] for index in around)
        signal = f"{montage.electrodes[centre]}:{listed}"
        return self._on_scalp(name, "Laplacian", signal).apply(self.data)

    def from_file(self, path: Path) -> FilterChoice:
        recipe = self._recipe("fixed", f"Weights from {path.name}", signal=read_weights(path))
        return replace(recipe, origin=fingerprint(path)).apply(self.data)

    def phase_error_deg(self, choice: FilterChoice, progress: Progress) -> float:
        """The estimator's circular SD on this source alone, in the stronger half of the time."""
        source = choice.held_out_uv[:, None].astype(np.float32)
        one, data = np.ones(1), self.data
        given = FitData(source, data.rate_hz, one, one < 0, data.clean, data.band_hz)
        try:
            fit = fit_estimator(self.estimator, given, progress)
        except CalibrationError:
            return float("nan")
        predicted, truth = fit.predicted[fit.scored], fit.truth[fit.scored]
        strong = np.abs(predicted) >= np.median(np.abs(predicted))
        return circular_sd_deg(np.angle(predicted[strong] * truth[strong].conj(), deg=True))

    def map_positions(self) -> Floats:
        """Channels × 2 for a scalp map: by name, or from the head for a cap with other names."""
        named = self.data.montage.map_positions()
        if np.isfinite(named[self.data.good, 0]).mean() > 0.9:
            return named
        x, y, z = unit_vectors(self.electrodes_mm - CENTRE_MNI_MM).T
        radii: Floats = np.arccos(z) / np.radians(95)  # Fpz, T8 and Oz lie about 95° from the top
        return unit_vectors(np.column_stack([x, y])) * radii[:, None]

    def _fill(self, progress: Progress) -> None:
        settings, montage = self.settings, self.data.montage
        self.electrodes_mm = places_mm(montage)
        if self.head:
            measured = self.head.electrodes_mm
            self.electrodes_mm = np.where(np.isfinite(measured), measured, self.electrodes_mm)
        above = montage.names[electrode_above(self.electrodes_mm, self.data.good, settings.mni)]
        self.choices["ssd"] = self._recipe("ssd", "Data-driven (SSD)").apply(self.data)
        progress(0.1)
        self.choices |= {"laplacian": self.laplacian(above), "electrode": self.electrode(above)}
        self.proposed = "ssd"
        if self.head:
            count = len(self.head.lead_field.nearest(settings.mni, settings.dipoles))
            start = BeamformerChoice(settings.mni, count, settings.regularisation)
            self.choices["beamformer"] = self.beamformer(start)
            self.proposed = "beamformer"
            if settings.search and (found := self.search(start, lambda s: progress(0.2 + 0.8 * s))):
                self.choices["searched"] = found
                if self.search_wins():
                    self.proposed = "searched"
        progress(1.0)

    def _recipe(self, kind: Any, name: str, **rest: Any) -> FilterRecipe:
        channels, band_hz, mni = self.data.montage.names, self.data.band_hz, self.settings.mni
        if self.head:
            rest["measured_mm"] = self.head.measured_mm
        return FilterRecipe(kind, name, channels, band_hz, mni, self.electrodes_mm, **rest)

    def _on_scalp(self, channel: str, kind: str, signal: str) -> FilterRecipe:
        recipe = self._recipe("fixed", f"{kind} {signal.replace('.', '')}", signal=signal)
        place = self.electrodes_mm[self.data.montage.index(channel)]
        return replace(recipe, mni=as_point(place))

    def _region_recipe(self, setting: BeamformerChoice) -> FilterRecipe:
        assert self.head
        whole = self.head.lead_field
        check_target(whole.mni_mm, setting.mni)
        region = whole.nearest(setting.mni, setting.dipoles)
        origins = [*self.head.sources, *self.head.notes, self.settings.model_dump_json()]
        recipe = self._recipe(
            "beamformer",
            "Beamformer",
            regularisation=setting.regularisation,
            gain=whole.gain[:, region].astype(np.float64),
            dipoles_mm=whole.mni_mm[region],
            origin="\n".join(origins),
        )
        return replace(recipe, mni=setting.mni)
