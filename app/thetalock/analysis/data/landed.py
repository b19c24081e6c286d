"""Where a visit found that its stimuli had landed."""

import numpy as np
import pandas as pd

from thetalock.analysis.data.file_chain import Chain
from thetalock.analysis.data.session_emg import NOWHERE

_KEY = ["part", "request"]


def late_samples(chain: Chain, rows: pd.DataFrame, *, blinded: bool) -> pd.Series:
    """By how many of the amplifier's samples each row's stimulus came after its aim."""
    late = _late_s(chain, rows, "amplifier") * chain.eeg.rate_hz
    # A visit without that row may still have the stimulator's trigger.
    late = late.fillna(rows.join(_by_trigger(chain), _KEY)["late"].astype(float))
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
