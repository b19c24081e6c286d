"""The phase that markers really hit and that pulses met, and the rhythm's SNR."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import weighted_sum
from thetalock.analysis.data.phase_before import WantedRhythm, phases_before
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.dsp.circular import wrap_deg
from thetalock.dsp.decimate import Decimator
from thetalock.dsp.hindsight import HALF_SPAN_S, hindsight_kernel
from thetalock.dsp.spectrum_snr import Spectrum, spectrum_snr
from thetalock.model.gates import Hold
from thetalock.model.stage import INTERVENTION

_MAX_SPECTRUM_TICKS = 450_000  # 30 min
_SPOILT = Hold.BLINK | Hold.NOISE | Hold.LOST | Hold.FLAT | Hold.RAILED | Hold.NOT_FINITE


@dataclass(frozen=True, eq=False)
class PhaseResult:
    markers: pd.DataFrame
    per_minute: float
    spectrum: Spectrum
    stimuli: pd.DataFrame  # those that aimed at a phase; none while blinded


def analyse_phase(visit: StoredVisit) -> PhaseResult:
    """Accuracy is from markers alone: a real pulse spoils the second that follows it."""
    stimuli, rate_hz = visit.stimuli, visit.eeg.rate_hz
    asked = stimuli[stimuli["used"] & (stimuli["stimulation"] == "none")]
    unaimed = [name for name, each in visit.protocol.conditions.items() if each.open_loop]
    asked = asked[~asked["condition"].isin(unaimed)]  # they mark a trial, and no phase
    markers = asked[asked["status"] == "marked"].dropna(subset="sample")
    kernel = hindsight_kernel(rate_hz, visit.protocol.signal.band_hz)[::-1]
    half, weights_of = len(kernel) // 2, cache(visit.chain.source_weights)
    phases_deg = np.full(len(markers), np.nan)
    spoilt_from = visit.burst_samples - HALF_SPAN_S * rate_hz
    spoilt_until = visit.burst_ends + (HALF_SPAN_S + 0.1) * rate_hz
    for index, row in enumerate(markers.itertuples()):
        near_pulse = (row.sample > spoilt_from) & (row.sample < spoilt_until)
        weights = weights_of(row.part, int(np.nan_to_num(row.setup)))
        if weights is not None and not near_pulse.any():
            centre = round(row.sample)
            source_uv = weighted_sum(visit.eeg.read(centre - half, centre + half + 1), weights)
            phases_deg[index] = np.angle(source_uv @ kernel, deg=True) % 360
    table = markers[["onset_s", "condition", "target_deg"]].assign(
        phase_deg=phases_deg,
        error_deg=wrap_deg(phases_deg - markers["target_deg"].to_numpy()),
        timing=markers["timing"],
    )
    by_step = markers.groupby(["part", "step"])["onset_s"]
    span_s = float((by_step.max() - by_step.min()).sum())
    per_minute = 60 * (len(markers) - by_step.ngroups) / span_s if span_s else np.nan
    table = table.dropna(subset="phase_deg")
    return PhaseResult(table, per_minute, _spectrum(visit, asked), _aimed_stimuli(visit))


def _aimed_stimuli(visit: StoredVisit) -> pd.DataFrame:
    """Those that landed off their aim count too, and all that an intervention ever gave."""
    stimuli, plan = visit.stimuli, visit.plan
    in_dose = stimuli["step"].isin(plan.loc[plan["when"] == INTERVENTION, "step"])
    counts = stimuli["used"] | stimuli["off_aim"] | (in_dose & ~stimuli["test"])
    aimed = stimuli[counts & stimuli["stimulated"] & (not visit.blinded)]
    aimed = aimed.dropna(subset=["sample", "target_deg"])
    (found,) = phases_before(visit, aimed, [WantedRhythm(visit.protocol.signal.band_hz)])
    table = aimed[["onset_s", "condition", "target_deg"]].assign(
        intervention=in_dose[aimed.index], arm=str(visit.attributes.get("arm", ""))
    )
    return table.join(found[["phase_deg", "expected_error_deg", "phase_by"]])


def _spectrum(visit: StoredVisit, asked: pd.DataFrame) -> Spectrum:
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
        for burst in zip(visit.burst_samples, visit.burst_ends, strict=True):
            spoilt = burst + np.array([-0.05, 0.5]) * visit.eeg.rate_hz
            clean[slice(*np.searchsorted(ticks["sample"], spoilt))] = False
    return spectrum_snr(source_uv, clean, rate_hz, visit.protocol.signal.band_hz)
