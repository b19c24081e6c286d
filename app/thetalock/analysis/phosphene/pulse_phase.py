"""The alpha phase at each pulse of a phosphene block."""

from contextlib import suppress

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.phase_before import WantedRhythm, phases_before
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import KEY
from thetalock.model.arrays import Mask
from thetalock.model.channels import canonical
from thetalock.model.errors import InputError
from thetalock.model.signal import source_weights

OWN, CLUSTER = "the source signal", "the cluster's mean"
_SLIGHT_SHARE = 0.1  # of the largest weight: one electrode of an average reference has less


def with_phase(data: Dataset, rows: pd.DataFrame, dropped: list[str]) -> pd.DataFrame:
    """Adds `phase_deg`, `phase_by` and `phase_of`. The `dropped` electrodes are no reference."""
    protocol, settings, montage = data.protocol, data.settings.phosphene, data.eeg.montage
    if data.blinded and any(each.phase_deg != "any" for each in protocol.conditions.values()):
        return rows  # the phase is the condition
    bad = np.isin(montage.names, data.bad_channels) | np.isin(montage.electrodes, dropped)
    low_hz, high_hz = settings.alpha_hz
    is_alpha = low_hz <= sum(protocol.signal.band_hz) / 2 <= high_hz
    rhythm, of, placed = None, OWN, rows
    if is_alpha and not any(arm.band_hz for arm in protocol.arms.values()):
        if isinstance(data, StoredVisit):
            placed = rows.join(data.stimuli.set_index(KEY)["setup"], KEY)
            if not _rests_on(data, placed, np.isin(montage.electrodes, dropped)):
                rhythm = WantedRhythm(protocol.signal.band_hz)
        else:
            with suppress(InputError):  # a recording made elsewhere may lack its electrodes
                own = source_weights(protocol.signal.source, montage, bad)
                rhythm = WantedRhythm(protocol.signal.band_hz, own)
    if rhythm is None:
        good, cluster = montage.scalp & ~bad, set(map(canonical, settings.cluster))
        near = good & np.array([canonical(name) in cluster for name in montage.electrodes])
        if not near.any():
            return rows
        rhythm, of = WantedRhythm(settings.alpha_hz, near / near.sum() - good / good.sum()), CLUSTER
    (found,) = phases_before(data, placed, [rhythm])
    return rows.assign(phase_deg=found["phase_deg"], phase_by=found["phase_by"], phase_of=of)


def _rests_on(visit: StoredVisit, rows: pd.DataFrame, electrodes: Mask) -> bool:
    """Whether any of them had a weight in a signal that was in use at these pulses."""
    setups = rows[["part", "setup"]].fillna(0).astype(int).drop_duplicates().to_numpy().tolist()
    used = (visit.chain.source_weights(part, setup) for part, setup in setups)
    sizes = (np.abs(weights) for weights in used if weights is not None)
    return any((size[electrodes] > _SLIGHT_SHARE * size.max()).any() for size in sizes)
