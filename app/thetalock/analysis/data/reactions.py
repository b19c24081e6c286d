"""Each trial's reaction time, from its cue to the onset in the EMG."""

import math

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import Eeg
from thetalock.analysis.data.file_chain import Chain
from thetalock.analysis.data.landed import emg_samples
from thetalock.model.arrays import Floats
from thetalock.model.lab_task import NO_KEY
from thetalock.model.motor.muscles import MotorSettings

REACTION = "emg_rt_ms"
HIDES = "hides_share"
_NEAR_MS, _MOST_HIDDEN_SHARE = 18.0, 0.05  # around a stimulus and its MEP, no onset is timed
_KEY = ["part", "request"]


def reaction_times_ms(
    chain: Chain, trials: pd.DataFrame, stimuli: pd.DataFrame, motor: MotorSettings, muscle: str
) -> pd.Series:
    """NaN without a cue. The tables must not be blinded."""
    emg, cues_s = chain.emg or chain.eeg, trials["cue_s"].dropna().sort_values()
    times_ms = pd.Series(np.nan, trials.index)
    if cues_s.empty or muscle not in emg.montage:
        return times_ms
    from thetalock.dsp.voluntary import REACTION_S, reaction_ms  # SciPy is slow to load

    pulses = chain.table("pulses").groupby(_KEY)["actual_s"]
    lasted_s = (pulses.max() - pulses.min()).rename("lasted_s")
    given = stimuli[stimuli["stimulation"].isin(["active", "sham"])].join(lasted_s, _KEY)
    given = given.dropna(subset=["sample", "lasted_s"])
    onsets = emg_samples(chain, given, blinded=False) if chain.emg else given["sample"]
    # The cue is placed by the clock, which lags as much as the nearest pulse was seen to.
    aims = given.join(chain.table("outcomes").groupby(_KEY)["onset_sample"].last(), _KEY)
    aimed = emg.from_eeg(aims["onset_sample"].fillna(given["sample"]))
    lags = np.nan_to_num(onsets.to_numpy(float) - aimed)
    cues = emg.from_eeg(cues_s * chain.eeg.rate_hz)
    apart_s = -cues_s.diff(-1).fillna(-math.inf)
    for (row, until_s), cue in zip(apart_s.items(), cues, strict=True):
        cue += lags[np.abs(aimed - cue).argmin()] if len(lags) else 0.0
        from_ms = (onsets - cue) * 1e3 / emg.rate_hz
        spans_ms = np.column_stack([from_ms, from_ms + 1e3 * given["lasted_s"] + motor.mep_ms[1]])
        near = (spans_ms[:, 1] > 1e3 * REACTION_S[0]) & (spans_ms[:, 0] < 1e3 * REACTION_S[1])
        time_ms, emg_uv = _around(emg, muscle, cue, (REACTION_S[0], min(REACTION_S[1], until_s)))
        times_ms[row] = reaction_ms(time_ms, emg_uv, emg.rate_hz, motor.rest_uv, spans_ms[near])
    return times_ms


def asks_to_move(trials: pd.DataFrame) -> pd.Series:
    """A burst on a no-go trial is a false alarm, and no reaction."""
    return trials["cue_s"].notna() & (trials["expected"] != NO_KEY)


def with_hiding(trials: pd.DataFrame, motor: MotorSettings) -> pd.DataFrame:
    """Adds the share of the visit's reaction times that each trial's stimulus would hide."""
    times_ms = np.sort(trials.reindex(columns=[REACTION])[REACTION].dropna().to_numpy(float))
    at_ms = 1e3 * (trials["onset_s"] - trials["cue_s"]).to_numpy(float)
    is_dosed = trials["stimulation"].isin(["active", "sham"]) & np.isfinite(at_ms)
    first, stop = np.searchsorted(times_ms, [at_ms - _NEAR_MS, at_ms + motor.mep_ms[1] + _NEAR_MS])
    return trials.assign(**{HIDES: np.where(is_dosed, stop - first, 0) / max(len(times_ms), 1)})


def hiding_doubt(trials: pd.DataFrame) -> str:
    """A condition that lacks its early times would seem slower, even without any effect."""
    shares = trials.reindex(columns=["condition", HIDES]).groupby("condition")[HIDES].mean()
    if not shares.max() > _MOST_HIDDEN_SHARE:
        return ""
    return (
        f"the stimuli of '{shares.idxmax()}' fall on {shares.max():.0%} of the reactions and hide "
        "them, which moves its mean"
    )


def _around(
    emg: Eeg, muscle: str, cue: float, span_s: tuple[float, float]
) -> tuple[Floats, Floats]:
    first, stop = (round(cue + seconds * emg.rate_hz) for seconds in span_s)
    emg_uv = emg.read(first, stop)[:, emg.montage.index(muscle)].astype(float)
    return (np.arange(first, stop) - cue) * 1e3 / emg.rate_hz, emg_uv
