"""Where a visit found that its stimuli had landed."""

import math

import numpy as np
import pandas as pd

from thetalock.analysis.data.file_chain import Chain
from thetalock.analysis.data.session_emg import NOWHERE
from thetalock.dsp.landing import SteadyLag

_KEY = ["part", "request"]
MOST_LAG_MS = 2.0  # that a report passes over
_OFF_AIM_DEG, _LEAST_OFF_AIM_S = 30.0, 0.005


def found_lags(chain: Chain) -> pd.DataFrame:
    """By part: the `lag_ms` that pulses showed the aim to lack, and the `request` that did."""
    found: dict[int, tuple[float, float]] = {}
    seen = chain.table("landings").query("device == 'amplifier' and by != 'earlier pulses'")
    rigs = [part.attributes["rig"] for part in chain.parts]
    for part in reversed(range(len(rigs))):
        lag = SteadyLag(1 / chain.eeg.rate_hz)
        if part + 1 in found and rigs[part] == rigs[part + 1]:  # it may be found after a resume
            found[part] = math.inf, found[part + 1][1]
        for row in seen[seen["part"] == part].itertuples():
            lag.observe(row.late_ms / 1e3)
            if lag.is_known:
                found[part] = row.request, 1e3 * lag.lag_s
                break
    return pd.DataFrame(list(found.values()), list(found), ["request", "lag_ms"], dtype=float)


def unseen_lag_ms(chain: Chain, rows: pd.DataFrame) -> pd.Series:
    """For rows that the clock alone placed, before pulses showed it wrong. NaN for the others."""
    lags = found_lags(chain).query("lag_ms != 0")
    is_early = rows["request"] <= rows["part"].map(lags["request"])
    is_unseen = _late_s(chain, rows, "amplifier").isna()
    return rows["part"].map(lags["lag_ms"]).astype(float).where(is_early & is_unseen)


def is_off_aim(chain: Chain, late: pd.Series) -> pd.Series:
    """Whether so many samples are too much of the rhythm's cycle."""
    most_s = _OFF_AIM_DEG / 180 / sum(chain.record.protocol.signal.band_hz)
    return late.abs() > max(max(most_s, _LEAST_OFF_AIM_S) * chain.eeg.rate_hz, 1.5)


def late_samples(chain: Chain, rows: pd.DataFrame, *, blinded: bool) -> pd.Series:
    """By how many of the amplifier's samples each row's stimulus came after its aim."""
    late = _late_s(chain, rows, "amplifier") * chain.eeg.rate_hz
    # A visit without that row may still have the stimulator's trigger.
    late = late.fillna(rows.join(_by_trigger(chain), _KEY)["late"].astype(float))
    if not blinded:  # when the lag was found tells which stimuli had an artifact
        late = late.fillna(unseen_lag_ms(chain, rows) / 1e3 * chain.eeg.rate_hz)
    return _shown(late, rows, blinded)


def emg_samples(chain: Chain, rows: pd.DataFrame, *, blinded: bool) -> pd.Series:
    """Each row's place in the EMG device's samples; NaN where that was silent.

    It counts from the aim: where the EEG showed a pulse says nothing of another device's delay.
    """
    assert chain.emg
    aims = chain.table("outcomes").groupby(_KEY)["onset_sample"].last().rename("aimed")
    aimed = rows.join(aims, _KEY)["aimed"].fillna(rows["sample"]).where(rows["sample"].notna())
    own = pd.Series(chain.emg.from_eeg(aimed), rows.index).replace(NOWHERE, np.nan)
    return own + _shown(_late_s(chain, rows, "emg") * chain.emg.rate_hz, rows, blinded)


def _late_s(chain: Chain, rows: pd.DataFrame, device: str) -> pd.Series:
    landings = chain.table("landings").query("device == @device").groupby(_KEY)["late_ms"].last()
    return rows.join(landings, _KEY)["late_ms"].astype(float) / 1e3


def _shown(late: pd.Series, rows: pd.DataFrame, blinded: bool) -> pd.Series:
    """A lag of its own would tell that a stimulus had an artifact, so blinded ones share theirs."""
    late = late.fillna(0.0)
    return late.groupby(rows["part"]).transform("median").round() if blinded else late


def _by_trigger(chain: Chain) -> pd.Series:
    seen = chain.table("confirmations").query("by == 'trigger'").groupby(_KEY).first()
    aimed = chain.table("outcomes").groupby(_KEY)[["onset_sample", "onset_s"]].last()
    seen = seen.join(aimed)
    later = (seen["planned_s"] - seen["onset_s"]) * chain.eeg.rate_hz
    late = seen["confirmed_sample"] - later - seen["onset_sample"]
    return late.where(late.abs() > 1).rename("late")
