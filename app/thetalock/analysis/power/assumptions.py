"""What a simulation takes for granted: each figure as given, from pilots, or else a default."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
from scipy import special

from thetalock.analysis.power.planned import PlannedTrials, predictor_column
from thetalock.analysis.stats.values import DOUBLING, PREDICTOR_COLUMNS
from thetalock.model.arrays import Floats
from thetalock.model.design.question import (
    AMPLITUDE,
    OF_BANDS,
    OF_MAPS,
    OF_WINDOWS,
    PERCENT,
    PHASE,
    PREDICTORS,
    OutcomeName,
)
from thetalock.model.errors import InputError

Assumed = Literal[
    "trial_sd", "subject_sd", "accuracy_percent", "yield_percent", "phase_error_deg", "predictor_sd"
]
NAMES: tuple[Assumed, ...] = get_args(Assumed)
Figures = Mapping[Assumed, float]
GIVEN, FROM_PILOTS, DEFAULT = "given", "from the pilots", "default"
OF_ANSWERS = "accuracy", "d-prime", "criterion"  # whose trials are right or wrong
LABELS: dict[Assumed, str] = {
    "trial_sd": "SD between trials",
    "subject_sd": "SD of the true effect between subjects",
    "accuracy_percent": "Right answers",
    "yield_percent": "Planned trials that count",
    "phase_error_deg": "SD of the phase's error",
    "predictor_sd": "SD of the predictor",
}
_RANGES: dict[Assumed, tuple[float, float]] = {
    "trial_sd": (1e-6, 1e6),
    "subject_sd": (0, 1e6),
    "accuracy_percent": (1, 99.9),
    "yield_percent": (1, 100),
    "phase_error_deg": (0, 180),
    "predictor_sd": (1e-6, 1e6),
}
_MOST_LOG_SD = 5.0  # more is surely meant as a percentage
_GATED_DEG, _UNGATED_DEG = 30.0, 55.0  # which keep 87 and 63 % of a cosine
_AMPLITUDE_SD = 0.7  # doublings
_QUANTILES = {
    AMPLITUDE: "amplitude_quantiles",
    "second-amplitude": "second_amplitude_quantiles",
    "locking": "locking_quantiles",
}


class Usual(NamedTuple):
    """SDs in the outcome's unit, or of its natural log if that is the percent."""

    trial: float
    contrast: float  # between subjects, of a true difference within a series
    series: float  # of a subject's true level, from one time or visit to the next
    subject: float  # of that level between subjects
    effect: float  # in the question's unit, if it names no smallest one


USUAL: dict[OutcomeName, Usual] = {
    "mep": Usual(0.65, 0.1, 0.18, 0.6, 10),
    "mep-area": Usual(0.65, 0.1, 0.18, 0.6, 10),
    "mep-latency": Usual(1.0, 0.2, 0.3, 1.5, 0.3),
    "silent-period": Usual(20, 5, 10, 30, 10),
    "emg-reaction-time": Usual(50, 10, 15, 35, 15),
    "accuracy": Usual(math.nan, 2, 3, 8, 3),
    "response-time": Usual(200, 15, 35, 120, 25),
    "d-prime": Usual(math.nan, 0.15, 0.2, 0.6, 0.25),
    "criterion": Usual(math.nan, 0.08, 0.12, 0.25, 0.15),
    "rating": Usual(30, 3, 6, 15, 5),
    "tep": Usual(8, 1, 0.8, 3, 1),
    "erp": Usual(12, 2, 1.5, 4, 2),
    "induced-power": Usual(5, 0.4, 0.5, 1.5, 1),
    "resting-power": Usual(2.5, 0.5, 0.8, 4, 1),
    "map-area": Usual(0.15, 0.15, 0.12, 0.4, 20),
    "map-volume": Usual(0.25, 0.2, 0.25, 0.7, 30),
    "column": Usual(1, 0.1, 0.2, 0.7, 0.2),
}


@dataclass(frozen=True)
class Assumption:
    label: str
    value: float
    unit: str
    source: str

    @property
    def figure(self) -> str:
        return np.format_float_positional(self.value, 3, fractional=False, trim="-")

    def __str__(self) -> str:
        amount = f"{self.figure} {self.unit}".replace(" °", "°").strip()
        return f"{self.label}: {amount} ({self.source})"


def assumed(planned: PlannedTrials, pilots: Figures, given: Figures) -> dict[Assumed, Assumption]:
    """Only those that bear on the question."""
    sources = {GIVEN: given, FROM_PILOTS: pilots, DEFAULT: (usual := defaults(planned))}
    return {
        name: next(
            Assumption(LABELS[name], float(own[name]), unit_of(name, planned), source)
            for source, own in sources.items()
            if name in own
        )
        for name in usual
    }


def check(given: Figures, unit: str) -> None:
    for name, value in given.items():
        least, most = _RANGES[name]
        if is_log := unit == PERCENT and name in ("trial_sd", "subject_sd"):
            most = _MOST_LOG_SD
        if not least <= value <= most:
            lowest = "above 0" if 0 < least < 1 else f"from {least:g}"
            hint = " It is an SD of natural logs: 0.1 is about 10 %." if is_log else ""
            raise InputError(
                f"'{LABELS[name]}' cannot be {value:g}. Give a number {lowest} up to "
                f"{most:,.10g}.{hint}"
            )


def defaults(planned: PlannedTrials) -> dict[Assumed, float]:
    question, outcome = planned.question, planned.question.outcome
    found: dict[Assumed, float] = {}
    if outcome not in OF_ANSWERS:
        found["trial_sd"] = USUAL[outcome].trial
    found["subject_sd"] = _usual_spread(planned)
    if outcome in (*OF_ANSWERS, "response-time"):
        found["accuracy_percent"] = 80.0
    is_cleaned = outcome in (*OF_WINDOWS, *OF_BANDS)
    found["yield_percent"] = 100.0 if outcome in OF_MAPS else 85.0 if is_cleaned else 95.0
    if question.predictor == PHASE:
        is_gated = planned.rows["is_gated"].mean() > 0.5 and _has_gates(planned)
        found["phase_error_deg"] = _GATED_DEG if is_gated else _UNGATED_DEG
    elif question.predictor and predictor_column(question.predictor) not in planned.rows:
        usual = {"locking": 0.2}.get(question.predictor, _AMPLITUDE_SD)
        scores = state_scores(planned, planned.rows, np.random.default_rng(0))
        usual *= round(float(scores.std()), 1)
        found["predictor_sd"] = usual if question.predictor in PREDICTORS else 1.0
    return found


def unit_of(name: Assumed, planned: PlannedTrials) -> str:
    question = planned.question
    if name == "predictor_sd":
        step = PREDICTOR_COLUMNS.get(question.predictor or "", ("", ""))[1]
        return "doublings" if step == DOUBLING else ""
    if name in ("trial_sd", "subject_sd"):
        return "log units" if question.unit == PERCENT else question.unit
    return "°" if name == "phase_error_deg" else "%"


def state_scores(planned: PlannedTrials, rows: pd.DataFrame, rng: np.random.Generator) -> Floats:
    """The predictor as normal scores, each within the quantiles that its condition waits for."""
    key, low, high = _QUANTILES.get(planned.question.predictor or "", ""), 0.0, 1.0
    windows = {
        name: getattr(own.state, key, None) or (low, high)
        for name, own in planned.design.conditions.items()
    }
    codes, names = pd.factorize(rows["condition"])
    edges = np.array([windows.get(name, (low, high)) for name in names])[codes]
    return np.asarray(special.ndtri(np.clip(rng.uniform(*edges.T), 1e-4, 1 - 1e-4)))


def _has_gates(planned: PlannedTrials) -> bool:
    gates = planned.design.gates
    return gates.amplitude_uv is not False or gates.expected_error_deg is not False


def _usual_spread(planned: PlannedTrials) -> float:
    """Each further time, site or visit that a contrast takes in adds a wander of its own."""
    usual, within = USUAL[planned.question.outcome], planned.within
    mixed = planned.meeting_in("visit", "step", "site")
    apart = [factor for factor in within if factor not in mixed]
    if planned.asked.slope or len(apart) < len(within):
        one = usual.contrast
    else:
        one = usual.series if apart else usual.subject
    return float(f"{one * math.sqrt(2) ** len(apart):.2g}")
