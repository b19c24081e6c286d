"""A visit's memory trials, and the phase before each unaimed pulse."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import weighted_sum
from thetalock.analysis.data.stored_visit import Visit
from thetalock.analysis.data.visit_tables import KEY
from thetalock.dsp.decimate import SMOOTH, Decimator
from thetalock.loop.estimators.ar import ArEstimator
from thetalock.loop.estimators.readout import Readout
from thetalock.model.analysis_settings import OWN_SIGNAL
from thetalock.model.arrays import Floats
from thetalock.model.errors import InputError
from thetalock.model.signal import source_weights

MEMORY_TASKS = ("sternberg", "visuospatial")
BEFORE_PULSE_S = 0.01


@dataclass(frozen=True, eq=False)
class MemoryResult:
    trials: pd.DataFrame
    phases: pd.DataFrame  # a row for each random trial and signal
    notes: list[str]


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
            if (
                weights is not None
                and np.isfinite(source_uv := weighted_sum(stretch, weights)).all()
            ):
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
