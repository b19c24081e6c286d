"""Site × timing × stimulation: whether what aiming does under TMS depends on where the coil is."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from thetalock.analysis.memory import contrasts
from thetalock.analysis.memory.contrasts import INTERACTION, Row
from thetalock.analysis.memory.scores import BEHAVIOUR, MemoryMeasure
from thetalock.analysis.stats.cells import CellMeans
from thetalock.analysis.stats.contrasts import Contrast, Factor
from thetalock.analysis.stats.trials import tested
from thetalock.model.analysis_settings import AnalysisSettings


def site_interaction(
    trials: pd.DataFrame, settings: AnalysisSettings, measures: Sequence[MemoryMeasure] = BEHAVIOUR
) -> pd.DataFrame:
    """The interaction at one site minus that at another, in the subjects who have both."""
    if trials["site"].nunique() < 2:
        return pd.DataFrame()
    by_test: dict[tuple[str, str, str], dict[str, CellMeans]] = {}
    for names, measure, compared in contrasts.four_conditions(trials, measures):
        key = names["task"], names["timing"], measure.name
        by_test.setdefault(key, {})[names["site"]] = compared
    return contrasts.table_of(
        {"site": between, "task": task, "timing": timing, "measure": measure} | row
        for (task, timing, measure), sites in by_test.items()
        for between, row in _pairs(sites, settings)
    )


def _pairs(sites: dict[str, CellMeans], settings: AnalysisSettings) -> Iterator[tuple[str, Row]]:
    for pair in combinations(sorted(sites), 2):
        both = pd.concat([_by_subject(sites[site]) for site in pair], axis=1, join="inner")
        rows = pd.concat([sites[site].rows.assign(site=site) for site in pair])
        factors = sites[pair[0]].factor(INTERACTION), Factor.of("site", pair)
        asked = Contrast(factors, least_trials=1)
        effect = tested(rows[rows["who"].isin(both.index)], asked, settings)
        row: Row = {"unit": effect.counts, "n": effect.n}
        row |= {"first_site": both[0].mean(), "second_site": both[1].mean()}
        yield " minus ".join(pair), row | contrasts.sized(effect) | {"p": effect.p}


def _by_subject(compared: CellMeans) -> pd.Series:
    return pd.Series(compared.values @ INTERACTION, np.flatnonzero(compared.has))
