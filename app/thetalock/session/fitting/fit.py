"""The slow part of a calibration. It runs on a thread, and touches nothing of the session."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from thetalock.calibrate.calibration import FittedCalibration, calibrate
from thetalock.calibrate.data import CalibrationData
from thetalock.calibrate.estimators.fit import ESTIMATORS
from thetalock.calibrate.preview import Previewer, held_out_sd_deg
from thetalock.calibrate.proposals import DEFAULT_KEEP
from thetalock.dsp.decimate import Decimator
from thetalock.dsp.fir import project
from thetalock.dsp.spectrum_snr import Spectrum, spectrum_snr
from thetalock.model.arrays import Floats, Samples
from thetalock.model.errors import CalibrationError
from thetalock.model.gates import Thresholds
from thetalock.model.protocol import Protocol
from thetalock.model.signal import Signal, source_weights
from thetalock.plan.step import Step
from thetalock.session.background import Progress
from thetalock.session.fitting.filter_recipe import FilterChoice, FilterRecipe
from thetalock.store.recordings.any_format import open_recording

_FREE_RUNNING_WINDOW_S = 2.0
_WINDOW_QUANTILES = np.linspace(0.025, 0.975, 20)


@dataclass(frozen=True)
class FitTarget:
    """The target and the times to hit it in, as the protocol's trials have them."""

    target_deg: float
    windows_s: tuple[float, ...]  # each stands for an equal share of the trials

    @classmethod
    def of(cls, protocol: Protocol, steps: list[Step]) -> "FitTarget":
        phases = [
            c.phase_deg for c in protocol.conditions.values() if isinstance(c.phase_deg, float)
        ]
        windows = [t.content.window for s in steps if s.has_task for t in s.trials if t.condition]
        lengths_s = [window.until_s - window.from_s for window in windows]
        some_s = np.quantile(
            lengths_s or [_FREE_RUNNING_WINDOW_S], _WINDOW_QUANTILES, method="nearest"
        )
        return cls(phases[0] if phases else 180.0, tuple(some_s.round(3).tolist()))


@dataclass(frozen=True, eq=False)
class Fitted:
    calibration: FittedCalibration
    previewer: Previewer
    proposal: Thresholds
    weights: Floats
    filter: FilterChoice | None
    spectrum: Spectrum

    @property
    def snr_db(self) -> float:
        return self.spectrum.snr_db

    @property
    def peak_hz(self) -> float:
        return self.spectrum.peak_hz


def fit(
    data: CalibrationData,
    source: Signal | FilterRecipe | FilterChoice,
    protocol: Protocol,
    aim: FitTarget,
    lead_s: float,
    progress: Progress,
    second: Signal | None = None,
) -> Fitted:
    if isinstance(source, FilterRecipe):
        source = source.refit(data, lambda share: progress(0.0))
    choice = source if isinstance(source, FilterChoice) else None
    signal = source.weights if isinstance(source, FilterChoice) else source
    weights = source_weights(signal, data.montage, data.bad)
    part = 1.0 if second is None else 0.5
    calibration = calibrate(
        data, weights, protocol.signal, lead_s, lambda done: progress(part * done)
    )
    if protocol.measures_states:
        others = None if second is None else source_weights(second, data.montage, data.bad)
        calibration = calibration.with_states(
            protocol, others, lead_s, lambda done: progress(part + part * done)
        )
    _ = calibration.setup  # made here, and not on the thread that must answer Stop
    previewer = Previewer(calibration, aim.target_deg, aim.windows_s)
    if choice:
        spectrum = choice.spectrum
    else:
        source_uv = project(data.eeg_uv, weights)
        spectrum = spectrum_snr(source_uv, data.clean, data.rate_hz, protocol.signal.band_hz)
    return Fitted(calibration, previewer, previewer.propose(), weights, choice, spectrum)


def compare_estimators(fitted: Fitted, lead_s: float, progress: Progress) -> dict[str, float]:
    """Each estimator's held-out circular SD, when each may choose the same share of the time."""
    own, scatter_deg = fitted.calibration, {}
    for done, name in enumerate(ESTIMATORS):

        def share(part: float, done: int = done) -> None:
            progress((done + part) / len(ESTIMATORS))

        result = own.fit if name == own.signal.estimator else own.refit(name, lead_s, share)
        scatter_deg[name] = held_out_sd_deg(result, own.data.gates.keep or DEFAULT_KEEP)
    return scatter_deg


def read_frames(path: Path, first_sample: int, stop_sample: int, progress: Progress) -> Samples:
    """A calibration's EEG from the session file in which it was recorded."""
    recording = open_recording(path)
    decimator, parts = Decimator(recording.rate_hz, len(recording.montage)), []
    for block in recording.blocks(first_sample, stop_sample):
        progress(0.0)
        parts.append(decimator.push(block))
    if not parts:
        raise CalibrationError(f"{path.name} lacks the calibration EEG. Calibrate again.")
    return np.concatenate(parts)
