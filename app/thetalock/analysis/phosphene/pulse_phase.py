"""The alpha phase at each pulse of a phosphene block."""

from contextlib import suppress

import numpy as np
import pandas as pd

from thetalock.analysis.cleaning.cleaner import pick
from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.phase_before import WantedRhythm, phases_before
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import KEY
from thetalock.model.errors import InputError
from thetalock.model.signal import source_weights

OWN, CLUSTER = "the source signal", "the cluster's mean"


def with_phase(data: Dataset, rows: pd.DataFrame, dropped: list[str]) -> pd.DataFrame:
    """Adds `phase_deg`, `phase_by` and `phase_of`. The `dropped` electrodes are no reference."""
    protocol, settings, montage = data.protocol, data.settings.phosphene, data.eeg.montage
    if data.blinded and any(each.phase_deg != "any" for each in protocol.conditions.values()):
        return rows  # the phase is the condition
    bad = np.isin(montage.names, data.bad_channels) | np.isin(montage.electrodes, dropped)
    good = montage.scalp & ~bad
    names = [montage.electrodes[index] for index in np.flatnonzero(good)]
    near = np.flatnonzero(good)[pick(names, settings.cluster, "phosphene.cluster")]
    weights = np.isin(np.arange(len(montage)), near) / len(near) - good / good.sum()
    rhythm, of, placed = WantedRhythm(settings.alpha_hz, weights), CLUSTER, rows
    low_hz, high_hz = settings.alpha_hz
    is_alpha = low_hz <= sum(protocol.signal.band_hz) / 2 <= high_hz
    if is_alpha and not any(arm.band_hz for arm in protocol.arms.values()):
        if isinstance(data, StoredVisit):
            rhythm, of = WantedRhythm(protocol.signal.band_hz), OWN
            placed = rows.join(data.stimuli.set_index(KEY)["setup"], KEY)
        else:
            with suppress(InputError):  # a recording made elsewhere may lack its electrodes
                own = source_weights(protocol.signal.source, montage, bad)
                rhythm, of = WantedRhythm(protocol.signal.band_hz, own), OWN
    (found,) = phases_before(data, placed, [rhythm])
    return rows.assign(phase_deg=found["phase_deg"], phase_by=found["phase_by"], phase_of=of)
