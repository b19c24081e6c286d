"""A visit's memory trials, and the phase before each pulse."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from thetalock.analysis.data.phase_before import PUBLISHED, WantedRhythm, phases_before
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import KEY
from thetalock.model.analysis_settings import OWN_SIGNAL
from thetalock.model.errors import InputError
from thetalock.model.signal import source_weights

MEMORY_TASKS = ("sternberg", "visuospatial")
_OF_TRIAL = ["block", "trial", "site", "task", "variant", "stimulation", "correct"]


@dataclass(frozen=True, eq=False)
class MemoryResult:
    trials: pd.DataFrame  # with `snr_db`, and `own_phase_deg` of the signal that aimed the pulses
    phases: pd.DataFrame  # a row for each stimulated trial and signal
    notes: list[str]


def analyse_memory(visit: StoredVisit) -> MemoryResult:
    trials = visit.trials[visit.trials["used"] & visit.trials["task"].isin(MEMORY_TASKS)]
    trials = trials.join(visit.stimuli.set_index(KEY)["setup"], KEY)
    # Only random trials fill the bins. While blinded, none is known as such.
    known = trials["stimulated"] & (trials["stimulation"] != "none")
    known &= trials.loc[known, "timing"].str.startswith("random").any() and visit.protocol.has_eeg
    pulsed = trials[known].dropna(subset="sample")
    montage, band_hz = visit.eeg.montage, visit.protocol.signal.band_hz
    bad, notes, signals = np.isin(montage.names, visit.bad_channels), [], []
    for signal in visit.settings.memory.signals if len(pulsed) else ():
        try:
            own = signal.source.lower() == OWN_SIGNAL
            signals.append((signal, None if own else source_weights(signal.source, montage, bad)))
        except InputError as error:
            cause = str(error).split(". ")[0]
            notes.append(f"The phase of '{signal.name}' was not computed. {cause}.")
    published = visit.settings.memory.estimator == PUBLISHED
    rhythms = [WantedRhythm(s.band_hz or band_hz, own, published) for s, own in signals]
    rows = [
        (row.Index, signal.name, row.phase_deg, row.phase_by)
        for (signal, _), found in zip(signals, phases_before(visit, pulsed, rhythms), strict=True)
        for row in found.dropna(subset="phase_deg").itertuples()
    ]
    phases = pd.DataFrame(rows, columns=["row", "signal", "phase_deg", "phase_by"])
    phases = phases.astype({"row": int}).sort_values("row", kind="stable", ignore_index=True)
    aimed_by = [s.name for s, fixed in signals if fixed is None and s.band_hz in (None, band_hz)]
    own_deg = phases[phases["signal"].isin(aimed_by[:1])].set_index("row")["phase_deg"]
    trials = trials.assign(
        own_phase_deg=own_deg.astype(float), snr_db=visit.latest("signal.snr_db")
    )
    phases = phases.join(trials[[*_OF_TRIAL, "timing", "requeued"]], "row").drop(columns="row")
    return MemoryResult(trials, phases, notes)
