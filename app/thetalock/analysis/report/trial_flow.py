"""What became of the experiment's trials: planned, given, rejected by cause, and analysed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import DOUBTFUL, KEY, is_main
from thetalock.analysis.report.findings import Section, counted
from thetalock.model.design.conditions import CATCH
from thetalock.model.stage import INTERVENTION

_ALL = "all"
TrialKey = tuple[str, int, int]  # its session, part and request
Rejected = dict[TrialKey, str]  # with the cause


def report_trial_flow(section: Section, visits: Sequence[StoredVisit], rejected: Rejected) -> None:
    frames = [own for visit in visits if len(own := _given(visit, rejected))]
    if not frames:
        return
    given = pd.concat(frames, ignore_index=True)
    planned = sum(int(_steps(visit)["trials"].sum()) for visit in visits)
    groups = {} if visits[0].blinded else dict(list(given.groupby("condition")))
    groups.pop("", None)
    rows: list[dict[str, Any]] = [
        {
            "condition": name,
            "planned": planned if own is given and planned else np.nan,
            "given": len(own),
            "rejected": int((own["cause"] != "").sum()),
            "analysed": int((own["cause"] == "").sum()),
        }
        for name, own in [(_ALL, given), *groups.items()]
    ]
    section.table(
        "trial_flow",
        "The flow of trials, without practice, searches and interventions. Given: every try, with "
        "or without its stimulus. "
        "Analysed: it got what was planned, and every analysis kept it.",
        rows,
    )
    causes = [
        {"condition": name, "cause": cause, "trials": count}
        for name, own in [(_ALL, given), *groups.items()]
        for cause, count in own.loc[own["cause"] != "", "cause"].value_counts().items()
    ]
    section.table("trials_rejected", "Each rejected trial, under its first cause.", causes)
    total = rows[0]
    why = ", ".join(f"{e['trials']:,} {e['cause']}" for e in causes if e["condition"] == _ALL)
    text = f"Trials: {planned:,} were planned and " if planned else "Trials: "
    text += f"{counted(len(given), 'was', 'were')} given, further tries included; "
    text += f"{counted(total['rejected'], 'was', 'were')} rejected ({why}), " if why else ""
    section.methods.append(f"{text}{total['analysed']:,} analysed.")


def _steps(visit: StoredVisit) -> pd.DataFrame:
    return visit.plan[is_main(visit.plan) & (visit.plan["when"] != INTERVENTION)]


def _given(visit: StoredVisit, rejected: Rejected) -> pd.DataFrame:
    trials, doses = visit.trials, visit.plan.loc[visit.plan["when"] == INTERVENTION, "step"]
    trials = trials[(is_main(trials) | trials["used"]) & ~trials["step"].isin(doses)]
    first_causes = {
        "step repeated": trials["superseded"],
        "cut short": ~trials["completed"],
        **{f"stimulus {kind}": trials["delivery"] == kind for kind in DOUBTFUL},
        "without their stimulus": ~(trials["stimulated"] | trials["condition"].isin(["", CATCH])),
    }
    keys = trials[KEY].itertuples(index=False)
    later = [rejected.get((visit.label, part, request), "") for part, request in keys]
    causes = np.select(list(first_causes.values()), list(first_causes), np.array(later, object))
    return trials[["condition"]].assign(cause=causes)
