"""Shipped protocols, rehearsed on replayed EEG and read back by `analyse`.

The loop and its gates choose every moment. The true rhythm comes from SciPy alone, on the source
recording, and is only for planting effects.
"""

import hashlib
import shutil
import tomllib
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from unittest import mock

import cloudpickle
import mne
import numpy as np
import pandas as pd
import tomli_w
from scipy import signal

import thetalock
from tests.support import files, sessions
from thetalock.analysis import catalogue, study
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.questions.section import outcome_for
from thetalock.analysis.report.findings import Section, TrialValues
from thetalock.model.design.question import OF_TASKS, PHASE
from thetalock.model.design.usual_questions import questions_of
from thetalock.model.stage import INTERVENTION
from thetalock.plan.planner import Planner
from thetalock.store.settings_files import load_protocol, load_rig

RATE_HZ, CALIBRATION_S = 128, 60.0
CHANNELS = ["Fp1", "Fp2", "F3", "Fz", "F4", "T3", "C3", "Cz", "C4", "T4", "P3", "Pz", "P4"]
# The recordings have 19 electrodes, and no head model.
SOURCES = {"C3": "C3:F3,Cz,P3,T3", "C4": "C4:F4,Cz,P4,T4", "beamformer": "Fz"}
_MUSCLES = ["APB", "FDI", "APB left"]
_LEFT_OUT = "form", "signal-check", "hot-spot", "navigation", "markers", "training", "guess"


@dataclass(frozen=True, eq=False)
class Rehearsals:
    """A small study of one protocol. Its trials also have `_truth` and `_times_as_many`."""

    folder: Path
    visit: StoredVisit  # any of them
    outcomes: dict[str, TrialValues]


@cache
def rehearsals(data: Path, scratch: Path, name: str, people: int, trials: int) -> Rehearsals:
    """Each person comes to every visit, with up to `trials` in each step. Kept in `scratch`."""
    text = tomli_w.dumps(_shortened(name))
    digest = hashlib.sha256(text.encode()).hexdigest()[:8]
    home = scratch / f"{name}-{people}-{trials}-{digest}"
    if not (kept := home / "trials.pickle").exists():
        recordings = sorted(data.glob("eegmat/*_1.edf"))[:people]
        sources = {f"s{number:02}": path for number, path in enumerate(recordings, 1)}
        if not (home / "out").exists():
            _rehearse(text, sources, trials, home)
        kept.write_bytes(cloudpickle.dumps(_read(home / "out", sources, trials)))
    first, outcomes = cloudpickle.loads(kept.read_bytes())
    return Rehearsals(home / "out", thetalock.open_session(home / "out" / first), outcomes)


def _shortened(name):
    content = tomllib.loads(load_protocol(name).text)
    content.pop("beamformer", None)
    content.get("gates", {}).pop("coil", None)
    content.get("visits", {}).pop("min_days_apart", None)
    content.get("analysis", {}).get("memory", {}).pop("signals", None)
    for table in (content[key] for key in ("signal", "second_signal") if key in content):
        table["source"] = SOURCES.get(table["source"].partition(":")[0], table["source"])
    content["stages"] = [stage for stage in content["stages"] if stage["kind"] not in _LEFT_OUT]
    for stage in content["stages"]:
        if stage["kind"] == "calibration":
            stage["seconds"] = min(stage["seconds"], CALIBRATION_S)
    return content


def _rehearse(text, sources, trials, home):
    shutil.rmtree(work := home / "work", ignore_errors=True)
    work.mkdir(parents=True)
    (protocol := work / "protocol.toml").write_text(text, "utf-8")
    design, rig = load_protocol(protocol).value, tomllib.loads(load_rig("rehearsal").text)
    rig["emg"] = {"kind": "virtual", "rate_hz": 1000, "chunk_ms": 50, "channels": _MUSCLES}
    del rig["trigger"]["lines"]["loopback"]
    for number, (subject, source) in enumerate(sources.items()):
        played = files.write_recording(work / f"{subject}_raw.fif", _eeg(source), RATE_HZ, CHANNELS)
        rig["amplifier"] = {"kind": "file", "path": played.name, "repeat": True}
        (wiring := work / "rig.toml").write_text(tomli_w.dumps(rig), "utf-8")
        for visit in range(max(1, len(design.arms), len(design.visits.sites))):
            seed = 10 * number + visit
            sessions.run(protocol, wiring, work, subject=subject, trial_cap=trials, seed=seed)
    (work / "out").rename(home / "out")  # a failed run leaves none
    shutil.rmtree(work)


@cache
def _eeg(path):
    """Samples × CHANNELS. The recordings end flat."""
    raw = mne.io.read_raw_edf(path, verbose="error")
    rate_hz = round(raw.info["sfreq"])
    uv = 1e6 * raw.get_data([f"EEG {name}" for name in CHANNELS])[:, : -2 * rate_hz]
    return signal.resample_poly(uv, RATE_HZ, rate_hz, axis=1).T


def _analysed(folder, out):
    """What the questions of `analyse` are put to. Its slow parts that hand over none are off."""
    needed = [each for each in catalogue.ANALYSES if each.name not in ("phase", "memory")]
    unneeded = "quality_section", "moment_sections", "methods_section", "channels_section"
    with (
        mock.patch.object(catalogue, "ANALYSES", needed),
        mock.patch.multiple(study, **dict.fromkeys(unneeded, lambda *_: [])),
        mock.patch.multiple(Section, figure=mock.DEFAULT, glance=mock.DEFAULT),
        mock.patch.object(study, "questions_section", wraps=study.questions_section) as section,
    ):
        thetalock.analyse(folder, out, jobs=1)
    visits, _, outcomes = section.call_args.args
    return visits, outcomes


def _read(folder, sources, trials):
    visits, measured = _analysed(folder, folder.with_name("report"))
    truth = pd.concat(_truth(visit, _eeg(sources[visit.subject])) for visit in visits)
    sizes = pd.concat(_times_as_many(visit, trials) for visit in visits)
    design, outcomes = visits[0].protocol, {}
    for question in questions_of(design):
        if question.outcome in outcomes:
            continue
        if question.outcome in OF_TASKS:  # so that its trials have their phase
            question = question.model_copy(update={"predictor": PHASE})
        outcome = outcome_for(question, design, visits, measured)
        rows = outcome.rows.join(sizes, ["visit", "step"])
        rows = rows.join(truth, ["visit", "request"]) if "request" in rows else rows
        outcomes[question.outcome] = replace(outcome, rows=rows.reset_index(drop=True))
    return visits[0].paths[0].relative_to(folder), outcomes


def _truth(visit, eeg_uv):
    """By visit and request."""
    design, rows = visit.protocol.for_arm(visit.attributes["arm"]), visit.stimuli
    first, second = (
        _analytic(eeg_uv, each) for each in (design.signal, design.second_signal or design.signal)
    )
    apart = np.exp(1j * np.angle(first * second.conj()))
    locking = abs(signal.lfilter(np.ones(RATE_HZ // 2), 1, apart))
    courses = {
        "true_deg": np.degrees(np.unwrap(np.angle(first))),
        "true_doublings": np.log2(abs(first) / np.median(abs(first))),  # of the amplitude
        "true_in_phase": apart.real,  # 1 with the second signal, and -1 against it
        "true_locking": locking - np.median(locking),  # over the half second before
    }
    at = rows["sample"] % (len(eeg_uv) + 1)  # the player loses a sample at its seam
    table = pd.DataFrame(
        {name: np.interp(at, np.arange(len(eeg_uv)), own) for name, own in courses.items()},
        rows.index,
    )
    during = rows["step"].isin(visit.plan.loc[visit.plan["when"] == INTERVENTION, "step"])
    return table.assign(
        true_troughs=-np.cos(np.radians(table["true_deg"][during])).mean(),  # of the intervention
        visit=visit.label,
        request=rows["request"],
    ).set_index(["visit", "request"])


def _times_as_many(visit, trials):
    """By visit and step: the trials or seconds of the whole protocol, for each one rehearsed."""

    def sizes(cap):
        planner = Planner(visit.protocol, visit.subject, 1, 0, defaultdict(str), cap)
        return {(s.place, s.entry): len(s.trials) or s.seconds or 1 for s in planner.steps()}

    whole, short, plan = sizes(None), sizes(trials), visit.chain.record.plan
    places = {(visit.label, number): (step.stage, step.entry) for number, step in plan.items()}
    return pd.Series(
        {key: whole[at] / short[at] for key, at in places.items()}, name="times_as_many"
    )


def _analytic(eeg_uv, wanted):
    centre, _, around = wanted.source.partition(":")
    eeg = pd.DataFrame(eeg_uv, columns=CHANNELS)
    centre = centre if centre in eeg else "Cz"  # a protocol without EEG names none
    source_uv = eeg[centre] - eeg[around.split(",") if around else CHANNELS].mean(axis=1)
    band = signal.butter(2, wanted.band_hz, "bandpass", fs=RATE_HZ, output="sos")
    return signal.hilbert(signal.sosfiltfilt(band, source_uv))
