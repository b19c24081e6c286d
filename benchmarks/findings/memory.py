"""The levels of the exploratory and published memory tests, on drawn answers and real theta."""

from dataclasses import replace

from benchmarks.findings.real_rhythm import RealRhythm
from tests.support.memory_study import Study
from thetalock.analysis.memory import contrasts, published
from thetalock.analysis.memory.scores import ALL_TASKS, TIME
from thetalock.model.analysis_settings import AnalysisSettings

SETTINGS = AnalysisSettings(shuffles=200)
SIZES = {"Group": {"subjects": 12}, "One subject": {"subjects": 1, "block_trials": 160}}
NULLS = {
    "uneven": Study(uneven=True),
    "drift": Study(drift=True, amplitude_points=4),
}
IN_SHAM_TOO = Study(uneven=True, aimed_points=(6, 6), aimed_ms=(50, 50), trough_points=(5, 5))
# A test's name, its tables, and its column of p values.
TESTS = {
    "interaction": (["interaction"], "p"),
    "aimed against random": (["aimed_against_random"], "p"),
    "between conditions": (["between_conditions"], "p"),
    "stimulated against not": (["stimulated_against_not"], "p"),
    "Mann-Whitney": (["aimed_against_random", "stimulated_against_not"], "p_u"),
    "d\u2032 and criterion": (["interaction_detection", "aimed_against_random_detection"], "p"),
    "phase bins": (["phase_bin_tests"], "p"),
    "Kruskal-Wallis": (["phase_bin_tests"], "p_kruskal"),
    "stimulation × bin": (["stimulation_by_bin"], "p"),
    "bins of all active trials": (["phase_bin_tests_all"], "p"),
    "random trough trials as aimed": (["interaction_resorted"], "p"),
    "high SNR alone": (["interaction_high_snr"], "p"),
}


def measure(run, tally):
    rhythm = RealRhythm(run.data)
    for size in SIZES:
        nulls(run, tally, size, rhythm)
        same_effect_in_sham(run, tally, size, rhythm)


def nulls(run, tally, size, rhythm):
    for case, study in NULLS.items():
        for rng in run.draws(f"{size} {case}"):
            trials, phases = replace(study, **SIZES[size]).draw(rng, rhythm)
            answers = published.answer(trials, phases, SETTINGS)
            pair = _pooled(trials[trials["stimulation"] == "active"])
            tables = answers.tables
            tables["between_conditions"] = contrasts.between_conditions(pair, SETTINGS)
            for test, (names, column) in TESTS.items():
                for name in set(names) & set(tables):
                    for p in _first_rows(tables[name])[column]:
                        tally.null(f"{size}: {test}", case, p < 0.05)
            found = [f for f in answers.findings(SETTINGS) if f.verdict == "found"]
            further = {question.words.replace("Aimed", "180°") for question in answers.further}
            tally.null(
                f"{size}: any further finding", case, any(f.question in further for f in found)
            )


def same_effect_in_sham(run, tally, size, rhythm):
    """A null for the interactions; and a true effect at the bound, a null for equivalence."""
    for rng in run.draws(f"{size} in sham too"):
        trials, phases = map(_pooled, replace(IN_SHAM_TOO, **SIZES[size]).draw(rng, rhythm))
        for p in contrasts.interaction(trials, SETTINGS)["p"]:
            tally.null(f"{size}: interaction", "sham too", p < 0.05)
        for p in contrasts.interaction(contrasts.resorted(trials), SETTINGS)["p"]:
            tally.null(f"{size}: random trough trials as aimed", "sham too", p < 0.05)
        (p,) = contrasts.stimulation_by_phase(phases[phases["timing"] == "random"], SETTINGS)["p"]
        tally.null(f"{size}: stimulation × bin", "sham too", p < 0.05)
        row = contrasts.aimed_against_random(trials, SETTINGS, [TIME]).iloc[0]
        within = (
            -IN_SHAM_TOO.aimed_ms[0] < row["ci90_low"] < row["ci90_high"] < IN_SHAM_TOO.aimed_ms[0]
        )
        tally.null(f"{size}: called equivalent", "at the bound", within)


def _pooled(trials):
    return trials[trials["task"] == ALL_TASKS]


def _first_rows(table):
    """One row for each measure, so that the count is of independent tests: over all tasks, in
    active trials."""
    return table.drop_duplicates("measure")
