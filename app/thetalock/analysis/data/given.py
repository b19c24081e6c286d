"""Which of a visit's stimuli and pulses count as given."""

import pandas as pd

from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import SERVED
from thetalock.model.events import reached_head
from thetalock.model.stimulus import Output


def served(visit: StoredVisit) -> pd.DataFrame:
    """The stimuli that the subject had, of every attempt, and the markers that stood for one."""
    stimuli = visit.stimuli
    reached = stimuli["delivery"].map(reached_head).astype(bool)
    return stimuli[reached | stimuli["status"].isin(SERVED)]


def pulses_of(pulses: pd.DataFrame, dose: Output) -> pd.DataFrame:
    """Those that count under this output's limits."""
    return pulses[pulses["stimulator"].isin([each for each in Output if each.dose is dose])]
