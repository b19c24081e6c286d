"""Where a visit found that its stimuli had landed."""

import pandas as pd

from thetalock.analysis.data.file_chain import Chain

_KEY = ["part", "request"]


def late_samples(chain: Chain, rows: pd.DataFrame, device: str, rate_hz: float) -> pd.Series:
    """By how many of this device's samples each row's stimulus came after its aim."""
    landings = chain.table("landings").query("device == @device").groupby(_KEY)["late_ms"].last()
    late = rows.join(landings, _KEY)["late_ms"].astype(float) * rate_hz / 1e3
    if device == "amplifier":  # a visit without that row may still have the stimulator's trigger
        late = late.fillna(rows.join(_by_trigger(chain), _KEY)["late"].astype(float))
    return late.fillna(0.0)


def _by_trigger(chain: Chain) -> pd.Series:
    seen = chain.table("confirmations").query("by == 'trigger'").groupby(_KEY).first()
    aimed = chain.table("outcomes").groupby(_KEY)[["onset_sample", "onset_s"]].last()
    seen = seen.join(aimed)
    later = (seen["planned_s"] - seen["onset_s"]) * chain.eeg.rate_hz
    late = seen["confirmed_sample"] - later - seen["onset_sample"]
    return late.where(late.abs() > 1).rename("late")
