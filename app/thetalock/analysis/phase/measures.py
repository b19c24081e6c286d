"""The phase that markers really hit, the rhythm's SNR, and the phase before unaimed pulses."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from thetalock.analysis.data.stored_visit import Visit
from thetalock.analysis.data.visit_tables import KEY
from thetalock.dsp.circular import wrap_deg
from thetalock.dsp.decimate import SMOOTH, Decimator
from thetalock.dsp.hindsight import HALF_SPAN_S, hindsight_kernel
from thetalock.dsp.spectrum_snr import Spectrum, spectrum_snr
from thetalock.loop.estimators.ar import ArEstimator
from thetalock.loop.estimators.readout import Readout
from thetalock.model.analysis_settings import OWN_SIGNAL
from thetalock.model.arrays import Floats, Samples
from thetalock.model.errors import InputError
from thetalock.model.gates import Hold
from thetalock.model.signal import source_weights

MEMORY_TASKS = ("sternberg", "visuospatial")
BEFORE_PULSE_S = 0.01
_MAX_SPECTRUM_TICKS = 450_000  # 30 min
_SPOILT = Hold.BLINK | Hold.NOISE | Hold.LOST | Hold.FLAT | Hold.RAILED | Hold.NOT_FINITE


@dataclass(frozen=True, eq=False)
class PhaseResult:
    markers: pd.DataFrame
    per_minute: float
    spectrum: Spectrum


@dataclass(frozen=True, eq=False)
class MemoryResult:
    trials: pd.DataFrame
    phases: pd.DataFrame  # a row for each random trial and signal
    notes: list[str]


def analyse_phase(visit: Visit) -> PhaseResult:
    """From markers alone: a real pulse spoils the second that follows it."""
    stimuli, rate_hz = visit.stimuli, visit.eeg.rate_hz
    asked = stimuli[stimuli["used"] & (stimuli["stimulation"] == "none")]
    markers = asked[asked["status"] == "marked"].dropna(subset=["target_deg", "sample"])
    kernel = hindsight_kernel(rate_hz, visit.protocol.signal.band_hz)[::-1]
    half, weights_of = len(kernel) // 2, cache(visit.chain.source_weights)
    phases_deg = np.full(len(markers), np.nan)
    for index, row in enumerate(markers.itertuples()):
        since_s = (row.sample - visit.burst_samples) / rate_hz
        near_pulse = (
            (since_s > -HALF_SPAN_S) & (since_s < HALF_SPAN_S + visit.burst_s + 0.1)
        ).any()
        weights = weights_of(row.part, int(np.nan_to_num(row.setup)))
        if weights is not None and not near_pulse:
            centre = round(row.sample)
            source_uv = _source(visit.eeg.read(centre - half, centre + half + 1), weights)
            phases_deg[index] = np.angle(source_uv @ kernel, deg=True) % 360
    table = markers[["onset_s", "condition", "target_deg"]].assign(
        phase_deg=phases_deg, error_deg=wrap_deg(phases_deg - markers["target_deg"].to_numpy())
    )
    by_step = markers.groupby(["part", "step"])["onset_s"]
    span_s = float((by_step.max() - by_step.min()).sum())
    per_minute = 60 * (len(markers) - by_step.ngroups) / span_s if span_s else np.nan
    return PhaseResult(table.dropna(subset="phase_deg"), per_minute, _spectrum(visit, asked))


def analyse_memory(visit: Visit) -> MemoryResult:
    trials = visit.trials[visit.trials["used"] & visit.trials["task"].isin(MEMORY_TASKS)]
    trials = trials.join(visit.stimuli.set_index(KEY)["setup"], KEY)
    # While blinded, random trials cannot be told from aimed ones.
    random = trials[trials["stimulated"] & (trials["timing"] == "random")].dropna(subset="sample")
    montage, notes, signals = visit.eeg.montage, [], []
    bad = np.isin(montage.names, visit.bad_channels)
    for signal in visit.settings.memory.signals if len(random) else ():
        try:
            own = signal.source.lower() == OWN_SIGNAL
            signals.append((signal, None if own else source_weights(signal.source, montage, bad)))
        except InputError as error:
            cause = str(error).split(". ")[0]
            notes.append(f"The phase of '{signal.name}' was not computed. {cause}.")
    band_hz, weights_of = visit.protocol.signal.band_hz, cache(visit.chain.source_weights)
    rows = []
    for row in random.itertuples():
        stop = int(np.floor(row.sample - BEFORE_PULSE_S * visit.eeg.rate_hz)) + 1
        stretch = visit.eeg.read(stop - round(1.1 * visit.eeg.rate_hz), stop)
        lead_s = (row.sample - (stop - 1)) / visit.eeg.rate_hz
        for signal, fixed in signals:
            weights = (
                weights_of(row.part, int(np.nan_to_num(row.setup))) if fixed is None else fixed
            )
            if weights is not None and np.isfinite(source_uv := _source(stretch, weights)).all():
                phase = forecast_phase_deg(
                    source_uv, visit.eeg.rate_hz, signal.band_hz or band_hz, lead_s
                )
                rows.append((row.Index, signal.name, phase))
    phases = pd.DataFrame(rows, columns=["row", "signal", "phase_deg"]).astype({"row": int})
    of_trial = ["block", "trial", "site", "task", "variant", "stimulation", "correct"]
    return MemoryResult(trials, phases.join(trials[of_trial], "row").drop(columns="row"), notes)


def forecast_phase_deg(
    source_uv: Floats, rate_hz: float, band_hz: tuple[float, float], lead_s: float
) -> float:
    """The published autoregressive estimate, `lead_s` past the last sample."""
    decimator = Decimator(rate_hz, 1)
    whole = source_uv[len(source_uv) % decimator.step :] - source_uv.mean()
    ticks = decimator.push(whole[:, None].astype(np.float32))[:, SMOOTH].astype(np.float64)
    estimator = _estimator(decimator.tick_rate_hz, band_hz)
    return estimator.estimate(
        ticks[-estimator.window_ticks :], lead_s + decimator.delay_s
    ).phase_deg


@cache
def _estimator(tick_rate_hz: float, band_hz: tuple[float, float]) -> ArEstimator:
    return ArEstimator(np.ones((1, 1)), Readout.uncalibrated(tick_rate_hz, band_hz))


def _source(samples_uv: Samples, weights: Floats) -> Floats:
    """Channels without weight may be NaN."""
    used = samples_uv[:, weights != 0]
    return np.asarray(np.where(np.isfinite(used), used, np.nan) @ weights[weights != 0])


def _spectrum(visit: Visit, asked: pd.DataFrame) -> Spectrum:
    """Of the source as the loop saw it, over the step with the most markers."""
    rate_hz = Decimator(visit.eeg.rate_hz, 1).tick_rate_hz
    source_uv, clean = np.zeros(0), np.zeros(0, bool)
    steps = [rows for _, rows in asked.dropna(subset="tick").groupby(["part", "step"])]
    if steps:
        rows = max(steps, key=len)
        first, last = int(rows["tick"].min()), int(rows["tick"].max())
        stop = min(last, first + _MAX_SPECTRUM_TICKS)
        ticks = visit.chain.ticks(int(rows["part"].iloc[0]), first, stop)
        source_uv = ticks["source_uv"].to_numpy(float)
        clean = (ticks["holds"].to_numpy() & int(_SPOILT)) == 0
        for onset in visit.burst_samples:
            spoilt = onset + np.array([-0.05, visit.burst_s + 0.5]) * visit.eeg.rate_hz
            clean[slice(*np.searchsorted(ticks["sample"], spoilt))] = False
    return spectrum_snr(source_uv, clean, rate_hz, visit.protocol.signal.band_hz)
