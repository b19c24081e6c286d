"""The checks that every visit gets: its yield, its answers and its pulses."""

import pandas as pd

from thetalock.analysis.data.landed import MOST_LAG_MS, found_lags
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import DOUBTFUL
from thetalock.analysis.report.findings import Check, counted

LOW_YIELD, LATE_MS = 0.5, 1.0


def visit_checks(visit: StoredVisit, stimulated_percent: float) -> list[Check]:
    trials, pulses = visit.trials[visit.trials["used"]], visit.pulses
    deliveries = visit.stimuli.loc[~visit.stimuli["test"], "delivery"]

    def none_of(name: str, found: pd.Series, noun: str, doubt: str) -> Check:
        """`doubt` has {} where the count goes."""
        words = doubt.format(counted(found.sum(), noun) if noun else f"{found.sum():,}")
        return Check.at_most(name, found.sum(), 0, visit.label, words)

    untimed = (trials["answer"] != "") & trials["response_time_s"].isna()
    few = f"Only {stimulated_percent:.0f} % of its trials were stimulated."
    late, unconfirmed = pulses["error_ms"] > LATE_MS, pulses["confirmed"] == 0
    checks = [
        Check.at_least("stimulated_percent", stimulated_percent, 100 * LOW_YIELD, visit.label, few),
        none_of("untimed_answers", untimed, "", "Some of its answers have no response time."),
        none_of("late_pulses", late, "pulse", f"{{}} left over {LATE_MS:g} ms late."),
        none_of(
            "unconfirmed_pulses", unconfirmed, "", "Nothing confirms that {} of its pulses fired."
        ),
    ]
    for kind in DOUBTFUL:
        doubt = f"{{}} of its stimuli were {kind}, and join no contrast."
        checks.append(none_of(f"{kind}_stimuli", deliveries == kind, "", doubt))
    if not visit.blinded:  # only a real pulse shows a lag
        lag_ms = max(found_lags(visit.chain)["lag_ms"], key=abs, default=0.0)
        lagged = (
            f"Its pulses landed {abs(lag_ms):.0f} ms {'later' if lag_ms > 0 else 'earlier'} than "
            "the rig says. What came before that was known is moved by as much here. Correct the "
            "rig's [timing]."
        )
        missed = "{} of its stimuli landed far from the phase aimed at, and join no contrast."
        checks.append(Check.at_most("lag_ms", abs(lag_ms), MOST_LAG_MS, visit.label, lagged))
        checks.append(none_of("off_aim_stimuli", visit.stimuli["off_aim"], "", missed))
    return checks


def steps_done(visit: StoredVisit) -> set[int]:
    """The steps that were ended as done, or all of whose trials ran before Skip was pressed."""
    steps, trials = visit.chain.table("steps"), visit.trials
    ran = trials[trials["completed"] & ~trials["superseded"]].groupby("step")["trial"].nunique()
    whole = (n for n, step in visit.chain.record.plan.items() if ran.get(n, 0) >= step.trials > 0)
    return {*steps.loc[steps["state"] == "done", "step"], *whole}
