"""That drawn studies get the answers which `analyse` gives when the responses are in the files."""

import shutil
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd

import thetalock
from benchmarks.findings import drawn_studies as studies
from benchmarks.findings import protocols

PROTOCOLS = "mu-phase-mep", "mu-plasticity", "theta-working-memory"
_MS = np.arange(12, 61)  # the rehearsals' EMG has a sample each ms
_WAVE = np.sin(2 * np.pi * (_MS - 22) / 16) * ((_MS >= 22) & (_MS <= 38)) / 2


def write_meps(file, rows):
    """In place of the virtual hand's, in the first muscle."""
    samples = file["emg/samples"]
    starts = rows["emg_sample"].astype(int) - samples.attrs["first_sample"] + _MS[0]
    for start, log_uv in zip(starts, rows["value"], strict=True):
        samples[start : start + len(_MS), 0] = np.exp(log_uv) * _WAVE


def write_answers(file, rows):
    table = file["trials"][:]
    for request, percent in zip(rows["request"], rows["value"], strict=True):
        own = table["request"] == request
        is_yes = (table["expected"][own] == b"yes") == bool(percent)
        table["correct"][own], table["answer"][own] = percent / 100, np.where(is_yes, b"yes", b"no")
    file["trials"][:] = table


def compare(run, tally, name):
    rehearsed, study = protocols.prepared(run, name)
    questions, (rng,) = studies.primary_questions(rehearsed), run.draws(name, 1)
    outcome = rehearsed.outcomes[questions[0].outcome]
    planted = replace(study, share=3.0)  # the rehearsals are few and short
    rows = outcome.rows.assign(
        value=studies.responses(rng, outcome.rows, outcome, planted, run.data)
    )
    shutil.rmtree(folder := run.scratch / "planted", ignore_errors=True)
    shutil.copytree(rehearsed.folder, folder / "visits")
    for visit, own in rows.groupby("visit"):
        with h5py.File(next(folder.rglob(f"{visit}.h5")), "r+") as file:
            (write_meps if outcome.name == "mep" else write_answers)(file, own)
    thetalock.analyse(folder / "visits", folder / "report", jobs=1)
    table = pd.read_csv(next(folder.rglob("*findings.csv"))).query("main == 1")
    fast = studies.findings(rehearsed, questions, [replace(outcome, rows=rows)])
    for finding, row in zip(fast, table.to_dict("records"), strict=True):
        own = finding.row()
        for column in ("size", "ci_low", "ci_high", "p"):
            percent = 100 * row[column] / own[column]
            tally.within(f"{name}: findings.csv, as a share of the drawn", percent, 99, 101)
        alike = all(row[column] == own[column] for column in ("question", "n", "verdict"))
        tally.within(f"{name}: the same verdict", 100 * alike, 100)


def measure(run, tally):
    for name in PROTOCOLS:
        compare(run, tally, name)
