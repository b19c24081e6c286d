"""Scatter, level, yield and phase error, measured in pilot visits as the report would read them.

It never unblinds, and gives no figure of any condition, arm or effect.
"""

import math
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from thetalock.analysis.catalogue import Analysis, analyses_of
from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.phase_before import WantedRhythm, phases_before
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import is_main
from thetalock.analysis.jobs import JobFailure, finished, plan, run_jobs
from thetalock.analysis.power.assumptions import OF_ANSWERS, Assumed, Figures, defaults
from thetalock.analysis.power.planned import PlannedTrials
from thetalock.analysis.power.simulation import Progress, spread_factor, trial_covariance
from thetalock.analysis.questions.asking import trials_for
from thetalock.analysis.questions.section import outcome_for
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import TrialValues, counted
from thetalock.analysis.stats.trials import CELL_COLUMNS, Subjects, estimated, numbered
from thetalock.analysis.stats.values import predictor
from thetalock.analysis.study import read_datasets
from thetalock.model.design.conditions import CATCH
from thetalock.model.design.question import (
    OF_EMG,
    OF_MAPS,
    OF_TASKS,
    OUTCOMES,
    PHASE,
    Question,
)
from thetalock.model.errors import InputError
from thetalock.model.motor.arms import ARM
from thetalock.model.protocol import Protocol
from thetalock.store.session_file.kept_open import opening_once
from thetalock.store.settings_files import Loaded
from thetalock.study.entries import PILOT
from thetalock.study.ids import folded

LEAST_TRIALS, LEAST_SUBJECTS = 20, 6
_MOST_PHASES = 200  # of a visit
_SURE_OF_LOW_SD = 0.8


@dataclass(frozen=True)
class Pilots:
    figures: Figures
    notes: list[str]


def read_pilots(
    path: Path, loaded: Loaded[Protocol], question: Question, progress: Progress
) -> tuple[list[Dataset], TrialValues, list[str]]:
    """The visits, the question's outcome in them, and what was left out."""
    protocol = loaded.value
    visits, skipped = read_datasets(path, loaded, PILOT)
    datasets = _nearest(visits, protocol)
    outcome, failures = _outcome(datasets, protocol, question, progress)
    count = len(_with_value(outcome, question)) if outcome else 0
    least = 1 if question.outcome in OF_MAPS else LEAST_TRIALS
    if not outcome or count < least:
        hidden = ["Blinded visits withhold what would tell their conditions."]
        why = failures or (hidden if outcome and any(data.blinded for data in datasets) else [])
        raise InputError(
            f"{path} has {counted(count, 'usable trial')} of {OUTCOMES[question.outcome][0]}, and "
            f"pilots need {least}. {' '.join([*why[:1], 'Choose other visits, or none.'])}"
        )
    return datasets, outcome, [f"{n} was left out. {why}" for n, why in skipped.items()] + failures


@opening_once()
def measure(
    path: Path, loaded: Loaded[Protocol], planned: PlannedTrials, progress: Progress
) -> Pilots:
    """What the pilots cannot tell is left out, and a note says so."""
    question, protocol = planned.question, loaded.value
    datasets, outcome, left_out = read_pilots(path, loaded, question, progress)
    every, is_blinded = _with_value(outcome, question), any(data.blinded for data in datasets)
    rows, subjects = every, None
    if not is_blinded:
        chosen, asked = trials_for(question, outcome.rows, protocol)
        subjects = estimated(chosen, asked, protocol.analysis)
        rows = chosen if any(subjects.groups) else every
    found = _figures(planned, datasets, outcome.rows, rows, subjects if rows is not every else None)
    names = counted(every["subject"].nunique(), "subject")
    notes = [f"The pilots are {counted(len(rows), 'trial')} of {names}."]
    if any(data.simulated for data in datasets):
        notes.append("They are rehearsals, so their figures are the virtual subject's.")
    if rows is every:
        why = "are blinded, and stay so" if is_blinded else "lack this question's contrast"
        notes.append(f"They {why}. Their trials are pooled, so any effect counts as scatter.")
    elif "subject_sd" not in found:
        notes.append(f"The SD between subjects takes {LEAST_SUBJECTS} with the whole contrast.")
    return Pilots(found, notes + left_out)


def _with_value(outcome: TrialValues, question: Question) -> pd.DataFrame:
    return outcome.rows.dropna(subset="correct" if question.outcome in OF_ANSWERS else "value")


def _nearest(datasets: Sequence[Dataset], protocol: Protocol) -> list[Dataset]:
    """People before rehearsals, and then this protocol before others."""

    def rank(data: Dataset) -> tuple[bool, bool]:
        return data.simulated, folded(data.protocol.name) != folded(protocol.name)

    return [data for data in datasets if rank(data) == min(map(rank, datasets))]


def _outcome(
    datasets: Sequence[Dataset], protocol: Protocol, question: Question, progress: Progress
) -> tuple[TrialValues | None, list[str]]:
    """Also why any visit could not be analysed."""
    jobs = [job for job in plan(*datasets) if _may_measure(job.analysis, question)]
    with tempfile.TemporaryDirectory() as cache:
        done = run_jobs(jobs, Path(cache), 1, None, lambda n, _: progress(n / (len(jobs) + 1)))
    outcomes = list[TrialValues]()
    for analysis in dict.fromkeys(each for data in datasets for each in analyses_of(data)):
        if results := list(finished(done, analysis).values()):
            with plots.style():
                made = analysis.report(datasets, results)
            sections = made if isinstance(made, list) else [made]
            outcomes += [each for section in sections for each in section.outcomes]
    failures = [
        f"{job.name} was left out. {r.why}" for job, r in done.items() if isinstance(r, JobFailure)
    ]
    return outcome_for(question, protocol, datasets, outcomes), failures


def _may_measure(analysis: Analysis, question: Question) -> bool:
    """Cleaning the EEG takes minutes, so only what can bear on the question is run."""
    if question.outcome in OF_TASKS:
        return bool(question.predictor) and analysis.name in ("memory", "phosphene")
    is_of_emg = question.outcome in (*OF_EMG, *OF_MAPS)
    return (analysis.name == "motor") == is_of_emg and analysis.name not in ("phase", "memory")


def _figures(
    planned: PlannedTrials,
    datasets: Sequence[Dataset],
    every: pd.DataFrame,
    rows: pd.DataFrame,
    subjects: Subjects | None,
) -> dict[Assumed, float]:
    """`rows` are the question's trials if it has `subjects`, and else all that have a value."""
    question, usual = planned.question, defaults(planned)
    groups = [list(group.values()) for group in subjects.groups if group] if subjects else []
    if groups:
        trial_sd = float(np.concatenate([o.residuals for g in groups for o in g]).std())
    else:
        trial_sd = _within_cells(rows, rows["value"], "condition")
    found: dict[Assumed, float] = {
        "trial_sd": trial_sd / math.sqrt((planned.rows["widening"] ** 2).mean()),
        "yield_percent": _yield_percent(datasets, every, question),
    }
    if "accuracy_percent" in usual:  # half a trial keeps a perfect score from being certain
        right = (rows if question.outcome in OF_ANSWERS else every)["correct"].dropna()
        found["accuracy_percent"] = (
            100 * (right.sum() + 0.5) / (len(right) + 1) if len(right) else math.nan
        )
    if question.predictor == PHASE:
        found["phase_error_deg"] = _phase_error_deg(datasets, rows)
    elif question.predictor:
        found["predictor_sd"] = _within_cells(rows, predictor(rows, question.predictor))
    found = {name: value for name, value in found.items() if name in usual and value > 0}
    if (free := sum(len(group) - 1 for group in groups)) >= LEAST_SUBJECTS - 1:
        sizes = [np.array([own.sizes for own in group]) for group in groups]
        whole = sum(((own - own.mean(axis=0)) ** 2).sum() for own in sizes) / free
        figures = usual | found
        of_trials = trial_covariance((o for g in groups for o in g), figures.get("trial_sd", 0.0))
        likeliest, highest = (
            math.sqrt(max(variance - np.trace(of_trials), 0.0) / len(of_trials))
            / spread_factor(planned, figures)
            for variance in (whole, whole * free / special.chdtri(free, _SURE_OF_LOW_SD))
        )
        # Few subjects often seem alike by chance, and a study sized on that would be too small.
        found["subject_sd"] = float(np.clip(usual["subject_sd"], likeliest, highest))
    return found


def _within_cells(rows: pd.DataFrame, values: pd.Series, *more: str) -> float:
    """Their SD. NaN if no cell has two."""
    cells = values.groupby(numbered(rows, [*CELL_COLUMNS, *more]))
    free = int((cells.count() - 1).clip(lower=0).sum())
    return math.sqrt(((values - cells.transform("mean")) ** 2).sum() / free) if free else math.nan


def _yield_percent(datasets: Sequence[Dataset], rows: pd.DataFrame, question: Question) -> float:
    """Of the trials that were begun. One that was run again until it counted is no loss."""
    if question.outcome in (*OF_MAPS, "resting-power") or "visit" not in rows:
        return math.nan
    column = "correct" if question.outcome in (*OF_ANSWERS, "response-time") else "value"
    rows = rows.dropna(subset=column if rows[column].notna().any() else "value")
    begun = counts = 0
    for data in datasets:
        own = rows[rows["visit"] == data.label]
        if isinstance(data, StoredVisit) and len(own):
            trials = data.trials[is_main(data.trials) & ~data.trials["superseded"]]
            for name in {"step", "condition"} & set(own):
                # A stage's `arm` has the name of its condition in a table of responses.
                trials = trials[trials[name].isin([*own[name].unique(), ARM])]
            trials = trials[trials["condition"] != CATCH].drop_duplicates(["step", "trial"])
            begun, counts = begun + len(trials), counts + min(len(own), len(trials))
    return 100 * counts / begun if begun else math.nan


def _phase_error_deg(datasets: Sequence[Dataset], rows: pd.DataFrame) -> float:
    """What each subject's calibration expects at these stimuli, as one SD that keeps as much."""
    errors = [pd.Series(dtype=float)]
    for data in datasets:
        if isinstance(data, StoredVisit) and data.protocol.has_eeg and not data.blinded:
            given = data.stimuli[data.stimuli["used"] & is_main(data.stimuli)].dropna(
                subset="sample"
            )
            given = given[given["condition"].isin(rows["condition"])]
            some = given[:: len(given) // _MOST_PHASES + 1]
            (found,) = phases_before(data, some, [WantedRhythm(data.protocol.signal.band_hz)])
            errors.append(found["expected_error_deg"])
    kept = np.exp(-(np.radians(pd.concat(errors)) ** 2) / 2).mean()
    return math.degrees(math.sqrt(-2 * math.log(kept))) if kept > 0 else math.nan
