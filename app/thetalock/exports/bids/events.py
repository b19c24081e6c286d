"""`events.tsv`: a row for each trial or stimulus, each pulse, and each other mark."""

from collections import Counter
from pathlib import Path

import pandas as pd

from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.to_mne import LOST, annotations, event_name
from thetalock.analysis.data.visit_tables import KEY
from thetalock.exports.bdf import bdf_samples
from thetalock.exports.bids import files
from thetalock.exports.bids.recording import datatype_of
from thetalock.exports.pulses import pulses_that_left
from thetalock.model.cap.kinds import EMG
from thetalock.model.design.task_columns import task_columns
from thetalock.model.events import FREE_TASK
from thetalock.model.gates import GATES
from thetalock.model.stimulus import DOSES, Output

_PHASE = "Degrees; 0 is the positive peak and 180 the trough."
_COLUMNS: dict[str, str | tuple[str, str]] = {
    "trial_type": "stimulus, test, marker or no-stimulus, each with its condition; "
    "pulse, with its stimulator and level; or scene.",
    "sample": "The onset as a sample, counted from 0.",
    "block": "A main block's number, or the kind of stage.",
    "trial": "The trial's number in its block.",
    "task": "The task of the trial.",
    "variant": "The variant of the task.",
    "condition": "The protocol's condition; 'hidden' while the session is blinded.",
    "site": "The site of stimulation.",
    "status": "What became of the request: fired, marked, partial, dropped, expired, cancelled.",
    "reason": "Why there was no stimulus.",
    "target_deg": f"The phase aimed at. {_PHASE}",
    "estimated_phase_deg": f"The phase that the loop predicted for the stimulus. {_PHASE}",
    "hindsight_phase_deg": f"The phase by a zero-phase filter, where unspoilt. {_PHASE}",
    "gate_state": "'open', or what held pulses back, at the stimulus or at its window's end.",
    **{gate.key: f"{gate.label} gate: its value ({gate.unit})." for gate in GATES},
    **{f"{gate.key}_limit": f"{gate.label} gate: its threshold ({gate.unit})." for gate in GATES},
    "answer": "The subject's answer.",
    "correct": "1 for a right answer, 0 for a wrong or missing one.",
    "rating": "The rating: from 0 to 100, or a point of the task's own scale.",
    "response_time": "Seconds from the probe's flip to the press.",
    "emg_rt_ms": ("From the cue's flip to the onset in the target muscle's EMG.", "ms"),
    "used": "1 for what the analysis counts: not practice, a test, cut short or repeated later.",
    "tms_percent": ("The TMS intensity, of the stimulator's output; of a pair, the test's.", "%"),
    "electrical_ma": ("The electrical pulses' current.", "mA"),
    "sound_db": ("A sound's level, by the rig's calibration.", "dB SPL"),
    "sound": "What was played.",
    "tms_pulses": "How many TMS pulses of the stimulus left.",
    "electrical_pulses": "How many electrical pulses of the stimulus left.",
    "percent_of_threshold": ("The TMS intensity, of the threshold that it followed.", "%"),
    "delivery": "What reached the head: whole, partial, unconfirmed or none.",
    "masked": "1 if the PC played masking noise; 0 if not; n/a if the visit never had any.",
    "memory_set": "The items to be remembered.",
    "probe": "The item that was asked about.",
    "expected": "The right answer.",
    "setup": "The spatial filter in force, as its weights in sourcedata number it.",
    "part": "The visit's file, from 0. A resumed visit has several.",
    "request": "With part, it tells which pulses belong to which stimulus.",
    "stimulator": "Of a pulse: tms, tms2, electrical, sound, flash or ttl.",
    "pulse": "A pulse's number in its stimulus, from 1.",
    "anchor": "1 for the pulse that responses are timed from, such as a pair's test pulse.",
    "nibs_event_id": "The row of nibs.tsv (a draft of BIDS) whose pattern begins with this pulse.",
    "nibs_position_id": "The row of nibs/markers.tsv that says where it was given.",
}


def write_events(visit: StoredVisit, stem: Path, links: pd.DataFrame) -> None:
    """`links` has the NIBS files' keys, for the rows of `pulses_that_left`."""
    eeg, pulses = visit.eeg, pulses_that_left(visit)
    stimuli = _with_dose(visit, pulses)
    marks = annotations(visit, visit.chain).rename(columns={"name": "trial_type"})
    marks = marks[~marks["trial_type"].isin(stimuli["trial_type"])]
    parts = (
        *_trials_and_others(visit, stimuli),
        marks,
        _of_pulses(pulses, eeg.rate_hz).join(links),
    )
    rows = [row for part in parts for row in part.to_dict("records")]
    end = bdf_samples(eeg) if datatype_of(visit) == EMG else eeg.samples
    if end > eeg.samples:
        onset_s, duration_s = eeg.samples / eeg.rate_hz, (end - eeg.samples) / eeg.rate_hz
        rows.append({"onset_s": onset_s, "duration_s": duration_s, "trial_type": LOST})
    own = (name for name in task_columns(visit.protocol) if name in visit.trials)
    said = "From the task's table of trials, or a scene's answer."
    columns = _COLUMNS | {name: said for name in own if name not in _COLUMNS}
    events = pd.DataFrame(rows, columns=["onset_s", "duration_s", *columns])
    events["sample"] = (events["onset_s"].astype(float) * eeg.rate_hz).round()
    events = events[events["sample"].between(0, end - 1)]
    events = events.assign(
        onset_s=events["sample"] / eeg.rate_hz, duration_s=events["duration_s"].fillna(0)
    )
    events = events.rename(columns={"onset_s": "onset", "duration_s": "duration"})
    files.write_tsv(Path(f"{stem}_events.tsv"), events.sort_values("onset", kind="stable"))
    described = files.described(columns)
    del described["response_time"]  # BIDS defines it
    files.write_json(Path(f"{stem}_events.json"), described)


def _with_dose(visit: StoredVisit, pulses: pd.DataFrame) -> pd.DataFrame:
    """The stimuli, with what left in place of what was planned. While blinded, with neither."""
    stimuli = visit.stimuli.assign(trial_type=[*map(event_name, visit.stimuli.itertuples())])
    if visit.blinded:
        return stimuli
    for dose in DOSES:
        own = pulses[pulses["stimulator"].isin([each for each in Output if each.dose is dose])]
        counts = Counter(zip(own["part"], own["request"], strict=True))
        left = pd.Series(
            [counts[key] for key in zip(*(stimuli[k] for k in KEY), strict=True)],
            stimuli.index,
            int,
        )
        stimuli[f"{dose}_pulses"] = left
        stimuli[dose.level_key] = stimuli[dose.level_key].where(left > 0)
    heard = pulses[pulses["stimulator"] == Output.SOUND].drop_duplicates(KEY).set_index(KEY)
    stimuli[["sound", "sound_db"]] = stimuli[KEY].join(heard[["sound", "level"]], KEY)[
        ["sound", "level"]
    ]
    stimuli["percent_of_threshold"] = stimuli["percent_of_threshold"].where(
        stimuli["tms_pulses"] > 0
    )
    return stimuli


def _trials_and_others(visit: StoredVisit, stimuli: pd.DataFrame) -> tuple[pd.DataFrame, ...]:
    """Each trial at its stimulus, or at its start if it had none; and the stimuli of no trial."""
    trials = visit.trials[visit.trials["task"] != FREE_TASK]  # whose events are their stimuli
    trials = trials.rename(columns={"response_time_s": "response_time"})
    dose = [name for output in DOSES for name in (f"{output}_pulses", output.level_key)]
    own = stimuli.columns.intersection(
        [*dose, "sound", "sound_db", "percent_of_threshold", "setup"]
    )
    trials = trials.drop(columns=own, errors="ignore").join(stimuli.set_index(KEY)[own], KEY)
    given = stimuli.dropna(subset="sample")
    trials = trials.join(given.set_index(KEY)["trial_type"], KEY)
    trials["trial_type"] = [
        name if isinstance(name, str) else f"no-stimulus/{condition}".rstrip("/")
        for name, condition in zip(trials["trial_type"], trials["condition"], strict=True)
    ]
    trials["onset_s"] = trials["onset_s"].fillna(trials["start_s"])
    return trials, given[~given.set_index(KEY).index.isin(trials.set_index(KEY).index)]


def _of_pulses(pulses: pd.DataFrame, rate_hz: float) -> pd.DataFrame:
    """Without a trial's columns, so that what selects trials by them selects no pulse."""
    rows = pulses[[*KEY, "stimulator", "pulse", "anchor"]]
    keys = pulses["stimulator"].map({output.value: output.level_key for output in Output})
    with_levels = (each.level_key for each in (*DOSES, Output.SOUND))
    levels = {key: pulses["level"].where(keys == key) for key in with_levels}
    return rows.assign(onset_s=pulses["sample"] / rate_hz, trial_type=pulses["name"], **levels)
