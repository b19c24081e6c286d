"""Writes real EEG as a lab's files, has `analyse` read them, and keeps what it found in each.

Studies are then drawn from those results, since cleaning each one anew would take days.
"""

import shutil
import tomllib
from unittest.mock import patch

import numpy as np
import pandas as pd
import tomli_w
from scipy import signal

import thetalock
from tests.support import files, planted
from tests.support.analysis import save_recording
from thetalock.analysis import study
from thetalock.analysis.jobs import JobFailure
from thetalock.analysis.motor.sections import readouts
from thetalock.analysis.questions.asking import answer
from thetalock.analysis.report.findings import FOUND, UNTESTED, WITHHELD, corrected, span_text
from thetalock.analysis.report.group import Done
from thetalock.model.design.usual_questions import band_of
from thetalock.store.settings_files import load_protocol

QUICK = {"shuffles": 200, "cleaning": {"components": 10}}  # [analysis], to save time


def people(run):
    return sorted(run.data.glob("eegmat/*_1.edf"))


def write(folder, label, names, uv, rows, step=1):
    """A recording and its table of trials. `rows` have `sample`; every `step`th one is kept."""
    folder.mkdir(parents=True, exist_ok=True)
    path, rate_hz = folder / f"{label}_raw.fif", planted.RATE_HZ // step
    save_recording(path, names, rate_hz, uv[:, ::step], [])
    table = rows.assign(onset_s=rows["sample"] / planted.RATE_HZ).drop(columns="sample")
    table.assign(subject=table.get("subject", label)).to_csv(path.with_suffix(".csv"), index=False)
    return path


def analysed(folder, protocol=None, stages=None, **analysis):
    """Each job's result, by its subject. The shipped protocol gains `stages` and `analysis`."""
    path, results, run_jobs = None, {}, study.run_jobs
    if protocol:
        (shipped,) = (files.ROOT / "protocols").rglob(f"{protocol}.toml")
        content = files.merged(tomllib.loads(shipped.read_text("utf-8")), {"analysis": analysis})
        content["stages"] = [*content["stages"], *(stages or ())]
        (path := folder.with_suffix(".toml")).write_text(tomli_w.dumps(content), "utf-8")

    def keeping(*arguments):
        results.update(run_jobs(*arguments))
        return results

    # No report is made of the pool as a whole: it holds each person several times.
    with patch.multiple(study, run_jobs=keeping, _sections=lambda *_: []):
        report = thetalock.analyse(folder, folder.with_suffix(".out"), protocol=path, jobs=1)
    troubles = [of.why for of in results.values() if isinstance(of, JobFailure)]
    troubles += report.results["skipped"]
    assert not troubles, troubles
    shutil.rmtree(folder)
    return {job.data.subject: Done(job.data, job.site, of) for job, of in results.items()}


def drawn(rng, pool, subjects):
    """One of each chosen person's results."""
    chosen = (pool[number] for number in rng.permutation(len(pool))[:subjects])
    return [own[rng.integers(len(own))] for own in chosen]


def own_rhythm(uv, band_hz):
    """The analytic signal in hindsight, along the last axis. Only the planting may know it."""
    band = signal.butter(2, band_hz, "bandpass", fs=planted.RATE_HZ, output="sos")
    return signal.hilbert(signal.sosfiltfilt(band, uv))


def primary_findings(protocol, outcomes, settings):
    """The shipped protocol's primary questions, answered and corrected as its report does."""
    design, findings = load_protocol(protocol).value, []
    for question in (each for each in design.questions if each.primary):
        which = span_text(question.window_ms, "ms") if question.window_ms else ""
        which = which or band_of(question, design)
        fitting = (
            o for o in outcomes if o.name == question.outcome and which in ("", None, o.which)
        )
        findings.append(answer(question, next(fitting), design, settings).finding)
    return corrected(findings)


def count_primary(tally, protocol, findings, case, effects=None):
    """Without `effects`, a null. Otherwise they say what was planted for each question."""
    answered = np.mean([each.verdict not in (UNTESTED, WITHHELD) for each in findings])
    tally.within(f"`{protocol}`: primary questions that get a verdict", 100 * answered, 100)
    if not effects:
        found = any(each.verdict == FOUND for each in findings)
        tally.null(f"`{protocol}`: any primary question", case, found)
    for finding, effect in zip(findings, effects or (), strict=False):
        tally.power(f"`{protocol}`: {finding.question}", effect, finding.verdict == FOUND)


def readout_outcomes(done):
    """What the report hands to the questions, without its figures and further tests."""
    tables = pd.concat([table for each in done for table in each.result.tables], ignore_index=True)
    return [
        outcome
        for kind, rows in tables.groupby("kind")
        for outcome in readouts._outcomes(
            kind, readouts.comparable(rows)[0].assign(stratum=0.0), done
        )
    ]
