"""The phase and amplitude that each stimulus really met."""

import numpy as np
import pandas as pd

from thetalock.analysis.data import state_before
from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.phase_before import WantedRhythm, phases_before
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.model.errors import InputError
from thetalock.model.signal import source_weights

COLUMNS: tuple[str, ...] = ("phase_deg", *state_before.COLUMNS, "phase_ar_deg", "phase_by")
_CLEAN_S = 1.2  # the estimate reads 1.1 s, which must hold no earlier pulse


def with_rhythm(data: Dataset, stimuli: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Adds COLUMNS, and says why if it cannot."""
    stimuli = stimuli.assign(**dict.fromkeys(COLUMNS, np.nan) | {"phase_by": ""})
    if data.blinded or not (data.protocol.has_eeg and data.eeg.montage.scalp.any()):
        return stimuli, []
    stored = isinstance(data, StoredVisit)
    montage, signal = data.eeg.montage, data.protocol.signal
    try:
        bad = np.isin(montage.names, data.bad_channels)
        fixed = None if stored else source_weights(signal.source, montage, bad)
    except InputError as error:
        return stimuli, [f"The phase at its pulses is unknown. {str(error).split('. ')[0]}."]
    band_hz, crowded = signal.band_hz, stimuli["interval_s"] < _CLEAN_S
    wanted = stimuli[~stimuli["test"] & ~crowded]
    rhythms = [WantedRhythm(band_hz, fixed), WantedRhythm(band_hz, fixed, published=True)]
    best, published = phases_before(data, wanted, rhythms)
    stimuli.update(best[["phase_deg", "amplitude_uv", "phase_by"]].dropna())
    stimuli["phase_ar_deg"] = published["phase_deg"]
    if isinstance(data, StoredVisit):  # a mean over the last half second is the steadier amplitude
        stimuli.update(state_before.states_before(data, wanted))
    return stimuli, []
