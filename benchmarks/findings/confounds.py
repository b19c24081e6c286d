"""Studies that are built to mislead: confounds, broken visits, one subject, other methods."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from unittest import mock

import numpy as np

from benchmarks.findings import drawn_studies as studies
from benchmarks.findings import protocols
from benchmarks.findings.drawn_studies import Effect
from benchmarks.findings.protocols import (
    BY_PHASE,
    at_trough,
    inhibition,
    is_after,
    is_found,
    is_pair,
    times,
)
from thetalock.analysis.motor.sections import curves, pairs
from thetalock.analysis.motor.sections.cells import MotorMeasure, cells_of
from thetalock.analysis.report.findings import FOUND

MU, MEMORY, PLASTICITY = "mu-phase-mep", "theta-working-memory", "mu-plasticity"
SICI, BANDS, CURVES = "pulsed-facilitation", "mu-against-beta", "phase-locked-curve"
ALONE = {"subjects": 1, "differ": 0.0}
MIXED, COSINE = {"method": "mixed"}, {"conditions": (), "controls": (), "predictor": "phase"}


@dataclass(frozen=True)
class Case:
    """A protocol's study, with changes. It is a null unless they give it a `share` of effects."""

    protocol: str
    changes: dict = field(default_factory=dict)  # to the `Study`
    only: tuple[int, ...] = ()  # of the primary questions; by default all
    keys: dict = field(default_factory=dict)  # that each of these gets
    claims: Callable = is_found  # of any finding
    explores: Callable | None = None  # makes findings in place of the questions
    cost: int = 1  # so many times fewer studies are drawn
    is_null: bool | None = None


def by_amplitude(rows):
    """×1.5 from the weakest fifth of the true amplitude to the strongest."""
    low, high = rows["true_doublings"].quantile([0.1, 0.9])
    return np.log(1.5) / (high - low) * rows["true_doublings"]


def one_arm_each(rows):
    """Half get the first arm, and the others share the rest."""
    arms = np.array(sorted(set(rows["arm"]), reverse=True))
    return rows[rows["arm"] == arms[np.minimum(rows["subject"] % 4, len(arms) - 1)]]


def a_third_break_off(rows):
    """Within the first tenth of their last visit."""
    visits = rows.groupby(["subject", "visit"])["value"]
    is_last = rows["visit"] == rows.groupby("subject")["visit"].transform("last")
    is_late = visits.cumcount() > visits.transform("size") / 10
    return rows[~(is_last & is_late & (rows["subject"] % 3 == 0))]


def a_third_try_twice(rows):
    """Their first attempt at the trough ended one trial after the intervention."""
    own = rows[(rows["subject"] % 3 == 0) & (rows["arm"] == "trough")]
    attempts = own[is_after(own).groupby(own["subject"]).cumsum() <= 1]
    both = rows.loc[[*attempts.index, *rows.index]].reset_index(drop=True)
    both.loc[: len(attempts) - 1, ["visit", "recording"]] = "attempt"
    return both


def at_the_bound(size, shape):
    effects = (Effect("", size, shape),)
    return {"effects": effects, "share": 1.0, "differ": 0.5}


def is_within_bound(finding):
    return "within" in finding.verdict_text


def leaves_out_zero(finding):
    return finding.effect.ci_low > 0


def is_tested(finding):
    return np.isfinite(finding.effect.p)


def exploring(module, make):
    def explore(rehearsed, outcome):
        rows = outcome.rows.assign(mep_uv=np.exp(outcome.rows["value"]))
        cells = cells_of(MotorMeasure("MEP size", is_target=True), rows, rehearsed.visit)
        with mock.patch.object(module, "_figure"):
            return [finding for section in make(cells) for finding in section.findings]

    return {"explores": explore, "claims": lambda finding: finding.verdict == FOUND}


def shifted_curve(rows):
    """By 8 % of the threshold, from the true peak to the trough."""
    levels = rows["percent_of_threshold"] + 8 * at_trough(rows)
    return protocols.curve(rows.assign(percent_of_threshold=levels))


def aimed_over_dmpfc(rows):
    return (rows["condition"] == "active-trough") & (rows["site"] == "dmpfc")


_PLANTED = {"share": 1.0}
_IN_MU = times(1.2, "", lambda rows: at_trough(rows) * (rows["arm"] == "mu"))
_BOTH_BANDS = {"effects": (), "besides": lambda rows: np.log(1.4) * at_trough(rows)}
_STRONG = times(1.3, "", lambda rows: rows["true_doublings"] > 0)
_OF_CURVES = exploring(curves, curves.curve_section)
CASES = {
    "Amplitude as a confound": {
        "connectivity": Case("connectivity", {"subjects": 15, "besides": by_amplitude}),
        "two-hemispheres": Case(
            "two-hemispheres", {"besides": lambda r: inhibition(r) + is_pair(r) * by_amplitude(r)}
        ),
    },
    "Arms of mu-plasticity": {
        "all rise by 15 %": Case(
            PLASTICITY, {"subjects": 15, "besides": lambda rows: np.log(1.15) * is_after(rows)}
        ),
        "between subjects": Case(PLASTICITY, {"subjects": 24, "happens": one_arm_each}),
        "broken attempts": Case(PLASTICITY, {"happens": a_third_try_twice}),
        "×1.3": Case(PLASTICITY, _PLANTED),
        "×1.3, broken attempts": Case(PLASTICITY, _PLANTED | {"happens": a_third_try_twice}),
    },
    "Mu against beta": {
        "×1.4 in both": Case(BANDS, _BOTH_BANDS, (2,), cost=2),
        "×1.4 in both, between subjects": Case(
            BANDS, _BOTH_BANDS | {"happens": one_arm_each}, (2,), cost=2
        ),
        "×1.2 in mu alone": Case(BANDS, _PLANTED | {"effects": (_IN_MU,)}, (2,)),
    },
    "One subject": {
        MU: Case(MU, ALONE),
        f"{SICI}, SICI of 0.4 throughout": Case(SICI, ALONE),
        MEMORY: Case(MEMORY, ALONE),
        "×1.3 in strong mu": Case(SICI, ALONE | _PLANTED | {"effects": (_STRONG,)}, (0,)),
        "×1.4 by the phase of beta": Case(
            BANDS, ALONE | {"share": np.log(1.4) / BY_PHASE.size}, (1,)
        ),
    },
    "Strong against weak mu": {
        "phase alone": Case(SICI, ALONE | _BOTH_BANDS, (0,)),
    },
    "A third break off": {
        MU: Case(MU, {"happens": a_third_break_off}),
        MEMORY: Case(MEMORY, {"happens": a_third_break_off}, cost=2),
        f"×1.2 in {MU}": Case(MU, _PLANTED | {"happens": a_third_break_off}),
    },
    "Mixed model": {
        MU: Case(MU, keys=MIXED, cost=2),
        f"{MU}, five subjects": Case(MU, {"subjects": 5}, keys=MIXED),
        PLASTICITY: Case(PLASTICITY, only=(0,), keys=MIXED, cost=2),
        f"×1.2 in {MU}": Case(MU, _PLANTED, keys=MIXED),
    },
    "Called equivalent at the bound": {
        MU: Case(
            MU,
            at_the_bound(np.log(1.1), lambda rows: rows["condition"] == "trough"),
            claims=is_within_bound,
            is_null=True,
        ),
        MEMORY: Case(
            MEMORY,
            at_the_bound(3, aimed_over_dmpfc) | {"subjects": 24},
            (0,),
            {"sites": ("dmpfc",)},
            is_within_bound,
            cost=2,
            is_null=True,
        ),
    },
    "A cosine's interval leaves out zero": {
        "one subject": Case(BANDS, ALONE, (0,), claims=leaves_out_zero),
    },
    "A best phase is given": {
        "two targets": Case(CURVES, ALONE, keys=COSINE, claims=is_tested, cost=10),
    },
    "Figures of two curves, exploratory": {
        "one subject": Case(CURVES, ALONE, **_OF_CURVES),
        "six subjects": Case(CURVES, {"subjects": 6}, **_OF_CURVES, cost=2),
        "a shift of 8 % in six": Case(
            CURVES,
            {"subjects": 6, "effects": (), "besides": shifted_curve},
            **_OF_CURVES,
            is_null=False,
        ),
    },
    "Ratios of pairs, exploratory": {
        "one subject": Case("paired-pulse", ALONE, **exploring(pairs, pairs.pair_section)),
    },
}


def count(run, tally, test, name):
    case = CASES[test][name]
    rehearsed, study = protocols.prepared(run, case.protocol)
    study, primary = replace(study, **case.changes), studies.primary_questions(rehearsed)
    questions = [
        primary[at].model_copy(update=case.keys) for at in case.only or range(len(primary))
    ]
    is_null = not study.share if case.is_null is None else case.is_null
    for rng in run.draws(f"{test}, {name}", run.studies // (case.cost if is_null else 4)):
        if case.explores:
            found = case.explores(rehearsed, studies.drawn(rng, rehearsed, "mep", study, run.data))
        else:
            found = protocols.asked(run, rng, rehearsed, study, questions)
        (tally.null if is_null else tally.power)(test, name, any(map(case.claims, found)))


def theta_phase_is_kept(run, tally):
    """The memory study's phase at the pulse. Response times tell a size far better than answers."""
    rehearsed, study = protocols.prepared(run, MEMORY)
    keys = COSINE | {"outcome": "response-time", "sites": ()}
    question = studies.primary_questions(rehearsed)[0].model_copy(update=keys)
    quiet = replace(study, effects=(Effect("", 50, at_trough),), share=1.0, differ=0.0, noise=0.02)
    for rng in run.draws("theta", 1):
        (found,) = protocols.asked(run, rng, rehearsed, quiet, [question])
        percent = 100 * found.effect.size / 50
        # Its gates serve 98 % of trials; benchmarks.phase_at_pulse holds the usual ones to 80 %.
        tally.within("A cosine on theta, with rising limits: size found", percent, -np.inf)


def measure(run, tally):
    for test, cases in CASES.items():
        for name in cases:
            count(run, tally, test, name)
    theta_phase_is_kept(run, tally)
