"""A visit as its EMG device saw it, so that what writes the EEG writes the EMG too."""

from dataclasses import replace

import numpy as np
import pandas as pd

from thetalock.analysis.data.session_emg import NOWHERE
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import KEY

_MOMENTS = ("start_s", "retention_s", "probe_flip_s", "press_s", "end_s")


def emg_view(visit: StoredVisit) -> StoredVisit:
    """Stimuli and trials count the EMG's samples. Those that it missed have none."""
    emg, eeg_hz = visit.emg, visit.eeg.rate_hz
    # By the clock: where the EEG showed a pulse says nothing of another device's delay.
    aimed = visit.chain.table("outcomes").groupby(KEY)["onset_sample"].last().rename("aimed")

    def placed(eeg_samples: pd.Series) -> pd.Series:
        return pd.Series(emg.from_eeg(eeg_samples), eeg_samples.index).replace(NOWHERE, np.nan)

    def moved(table: pd.DataFrame) -> pd.DataFrame:
        samples = placed(table.join(aimed, KEY)["aimed"].where(table["sample"].notna()))
        return table.assign(sample=samples, onset_s=samples / emg.rate_hz)

    trials = moved(visit.trials)
    for name in trials.columns.intersection(_MOMENTS):
        trials[name] = placed(trials[name] * eeg_hz) / emg.rate_hz
    return replace(visit, eeg=emg, stimuli=moved(visit.stimuli), trials=trials, bad_channels=[])
