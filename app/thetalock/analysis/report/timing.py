"""Did the conditions get their stimuli alike: as often, and as late?"""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import HIDDEN
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import is_main
from thetalock.analysis.report.findings import Section, p_text
from thetalock.analysis.stats.cells import CellMeans, with_cells
from thetalock.analysis.stats.classical import holm
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.design.conditions import CATCH
from thetalock.model.events import FREE_TASK, SERIES_TASK

_QUARTILES = {"q1": 0.25, "median": 0.5, "q3": 0.75}


def report_conditions(section: Section, visits: Sequence[StoredVisit]) -> None:
    every = pd.concat([v.trials.assign(session=v.label, subject=v.subject) for v in visits])
    asked = every[is_main(every) & ~every["condition"].isin(["", CATCH])]
    section.table(
        "yield",
        "Trials by condition. Planned: begun, without those run again. Stimulated: got the whole "
        "stimulus. Kept: stimulated and used. The wait runs from the opening of the window.",
        _yields(asked[~asked["superseded"]]),
    )
    pulsed = every[every["used"] & every["stimulated"] & (every["timing"] != HIDDEN)]
    pulsed = pulsed[~pulsed["task"].isin([SERIES_TASK, FREE_TASK])]  # their waits have no window
    settings = visits[0].settings
    compared = section.table(
        "delay_tests",
        "The wait of one timing minus another's, within task and block. p: a rank test within "
        "those, across trials.",
        delay_tests(pulsed, settings),
    )
    for row in compared.to_dict("records"):
        (section.warnings if row["differ"] else section.summary).append(_words(row, settings))


def delay_tests(trials: pd.DataFrame, settings: AnalysisSettings) -> pd.DataFrame:
    """Timings differ if chance does not explain it, and the bound may not cover it."""
    waits_s = trials["pulse_delay_s"].fillna(trials["wait_s"])
    table, rows = with_cells(trials).assign(wait_ms=1e3 * waits_s), []
    for pair in combinations(sorted(set(table["timing"])), 2):
        group = pd.Index(pair).get_indexer(table["timing"])
        compared = CellMeans(table, table["wait_ms"], group, 2)
        if len(compared.values):
            effect, test = compared.test(compared.factor(), settings), compared.rank_test()[0]
            reach_ms = max(-effect.ci90_low, effect.ci90_high)
            rows.append(
                {"timing": pair[0], "against": pair[1], "stimuli": test["n"]}
                | {"difference_ms": effect.size, "ci_low": effect.ci_low, "ci_high": effect.ci_high}
                | {"p": test["p"], "within_bound": bool(reach_ms < settings.delay_bound_ms)}
            )
    if (tests := pd.DataFrame(rows)).empty:
        return tests
    tests["p_holm"] = holm(tests["p"])
    return tests.assign(differ=(tests["p_holm"] < settings.alpha) & ~tests["within_bound"])


def _words(row: dict[str, Any], settings: AnalysisSettings) -> str:
    first, second = (row[key].replace(" deg", "°") for key in ("timing", "against"))
    low, high = row["ci_low"], row["ci_high"]
    interval = f"95 % CI {low:z.0f} to {high:z.0f}; " if np.isfinite(low) else ""
    facts = (
        f"{first} minus {second} is {row['difference_ms']:z.0f} ms "
        f"({interval}rank test {p_text(row['p_holm'])})"
    )
    if row["differ"]:
        remedy = ' As a control, phase_deg = "uniform" waits as an aimed condition does.'
        return (
            f"The conditions' delays differ: {facts}. What looks like an effect of the brain's "
            f"state may be one of delay.{remedy if second == 'random' else ''}"
        )
    if row["within_bound"]:
        return f"The conditions' delays match within ±{settings.delay_bound_ms:g} ms: {facts}."
    return (
        f"The conditions' delays may differ by over {settings.delay_bound_ms:g} ms, though the "
        f"rank test finds no difference: {facts}."
    )


def _yields(trials: pd.DataFrame) -> list[dict[str, Any]]:
    rows = []
    for names, part in trials.groupby(keys := ["session", "site", "task", "variant", "condition"]):
        kept = part[part["used"] & part["stimulated"]]
        planned, waits_s = part.drop_duplicates(["step", "trial"]), kept["wait_s"].astype(float)
        row: dict[str, Any] = dict(zip(keys, names, strict=True))
        row |= {"planned": len(planned), "stimulated": part["stimulated"].sum(), "kept": len(kept)}
        row["kept_percent"] = 100 * len(kept.drop_duplicates(["step", "trial"])) / len(planned)
        row |= {f"wait_{name}_s": waits_s.quantile(q) for name, q in _QUARTILES.items()}
        unstimulated = part[part["used"] & ~part["stimulated"]]
        rows.append(row | {"unstimulated_right_percent": 100 * unstimulated["correct"].mean()})
    return rows
