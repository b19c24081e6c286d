"""The read-out `erp`: each trial's mean in each window, after a sound, a flash or a scene."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from thetalock.analysis.cleaning import ongoing
from thetalock.analysis.cleaning.cleaner import pick
from thetalock.analysis.cleaning.epoching import Epochs
from thetalock.analysis.cleaning.erp import clean_erps, near_pulses
from thetalock.analysis.cleaning.ongoing import LACKS, LIKE, NO_PULSE
from thetalock.analysis.cleaning.review import Sheet
from thetalock.analysis.cleaning.selection import LEAST_EPOCHS
from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import KEY, SERVED
from thetalock.analysis.motor import timeline
from thetalock.analysis.report.findings import counted, span_text
from thetalock.model.analysis.erp import ERP, ErpWindow
from thetalock.model.arrays import Floats
from thetalock.model.design.conditions import CATCH
from thetalock.model.design.timing import locks_to_eeg, sensory_at_s
from thetalock.model.errors import InputError
from thetalock.model.stimulus import SENSORY, Output

ERP_MS = np.arange(-200.0, 1000.1, 4.0)
# Columns: what the figure draws a trial by; which stimulators' responses reach into its window;
# and whether its scene's onset follows its stimulus's.
GROUP, PULSED, FOLLOWS = "group", "pulsed", "follows_stimulus"
_RESPONSE_MS = 500.0  # of the EEG to a pulse
_LOCKED_S = 0.03
_OF_STEP = ["stage", "series", "time", "after_min", "minutes", "in_order"]


@dataclass(eq=False)
class Erps:
    trials: pd.DataFrame = field(default_factory=pd.DataFrame)  # a row for each, and each window
    curves: dict[tuple[str, str, str], Floats] = field(default_factory=dict)  # window, time, group
    channels: dict[str, list[str]] = field(default_factory=dict)  # by window
    sheets: list[Sheet] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    subtracted: bool = False  # the average of triggers without a stimulus
    has_gaps: bool = False  # around TMS or electrical pulses


def has_erps(data: Dataset) -> bool:
    return any(ERP in part.traits.read_outs for part in data.protocol.parts())


def measure_words(window: ErpWindow) -> str:
    return f"{window.name} at {span_text(window.ms, 'ms')}"


def analyse_erps(visit: StoredVisit) -> Erps:
    found = Erps()
    try:
        _measure(visit, found)
    except InputError as error:
        found.notes.append(f"Its ERPs were left out. {error}")
    return found


def _measure(visit: StoredVisit, found: Erps) -> None:
    settings = visit.settings.erp
    if visit.blinded:
        raise InputError("They could tell a trial's condition. Unblind it.")
    if len(rows := _locked_trials(visit)) < LEAST_EPOCHS:
        raise InputError(f"It has {counted(len(rows), 'usable trial')}, and takes {LEAST_EPOCHS}.")
    pulses = _dosed_pulses(visit)
    cells = (rows["time"] + " " + rows[GROUP]).str.strip().mask(rows[NO_PULSE], rows["condition"])
    cleaner = clean_erps(visit, rows.assign(condition=cells), pulses["sample"].to_numpy(float))
    epochs, rows = cleaner.epochs, rows.loc[cleaner.epochs.rows.index]
    found.sheets.append(cleaner.sheet)
    rows[LACKS], given = ongoing.lacks_triggers(rows), ~rows[NO_PULSE].to_numpy()
    found.subtracted, tables = not given.all(), []
    gaps = near_pulses(visit, epochs, pulses["sample"].to_numpy(), visit.settings.evoked.gap_ms)
    found.has_gaps = bool(gaps.any())
    for window in settings.windows:
        site = pick(epochs.names, window.channels, "erp.windows")
        found.channels[window.name] = [epochs.names[index] for index in site]
        waves_uv = epochs.uv[:, site].mean(axis=1)
        if settings.reference:
            waves_uv -= epochs.uv[:, pick(epochs.names, settings.reference, "erp.reference")].mean(
                1
            )
        waves_uv = ongoing.less_triggers(rows, waves_uv, ("condition",))
        span = epochs.span(window.ms)
        values_uv = np.where(gaps[:, span].any(axis=1), np.nan, waves_uv[:, span].mean(axis=1))
        pulsed = _pulsed(visit, epochs, pulses, (settings.baseline_ms[0], window.ms[1]))
        measured = {"measure": measure_words(window), "unit": "µV", "value": values_uv}
        tables.append(rows.assign(**measured, **{PULSED: pulsed})[given])
        for (time, group), trials in (
            rows[given].groupby(["time", GROUP], sort=False).indices.items()
        ):
            mean_uv = waves_uv[given][trials].mean(axis=0)
            mean_uv[gaps[given][trials].mean(axis=0) > 0.5] = np.nan
            found.curves[window.name, time, group] = np.interp(ERP_MS, epochs.times_ms, mean_uv)
    own = {"subject": visit.subject, "recording": visit.label, "visit": visit.label}
    found.trials = pd.concat(tables, ignore_index=True).drop(columns=[NO_PULSE, LIKE]).assign(**own)
    found.notes += timeline.doubts(found.trials, "ERP")


def _locked_trials(visit: StoredVisit) -> pd.DataFrame:
    """With `sample` at each ERP's zero, and with the triggers that stand for the ongoing EEG."""
    settings, trials = visit.settings.erp, visit.trials
    steps = visit.plan.loc[visit.plan["read_outs"].str.contains(ERP), "step"]
    rows = trials[trials["used"] & trials["step"].isin(steps) & (trials["condition"] != CATCH)]
    if (by := settings.by or "condition") not in rows:
        raise InputError(f"Its trials have no column '{by}'. Correct `by` in [analysis.erp].")
    of_steps = timeline.steps_of(visit).set_index("step")[_OF_STEP]
    rows = rows.drop(columns=_OF_STEP, errors="ignore").join(of_steps, "step")
    groups = rows[by].astype(str).str.removesuffix(".0")
    rows = rows.assign(**{GROUP: groups, FOLLOWS: False}, arm=str(visit.attributes["arm"]))
    if not settings.scene:
        counts = visit.stimuli.set_index(KEY)[[f"{output}_pulses" for output in SENSORY]].sum(
            axis=1
        )
        perceived = rows.join(counts.rename("perceived"), KEY)["perceived"] > 0
        rows = rows[rows["stimulated"] & perceived].dropna(subset="sample")
        if rows.empty:
            return rows
        return ongoing.with_triggers(visit, rows, locks_to_eeg, ["series", "time"], sensory_at_s)
    # A trial that asked for its stimulus in vain belongs to no condition.
    rows = rows[rows["status"].isin([*SERVED, ""])].dropna(subset="start_s")
    onsets = _scene_samples(visit, rows, settings.scene)
    spread = (onsets - rows["sample"]).groupby(rows["condition"]).transform("std")
    rows = rows.assign(sample=onsets, **{FOLLOWS: spread < _LOCKED_S * visit.eeg.rate_hz})
    return rows.dropna(subset="sample").assign(**{NO_PULSE: False, LIKE: ""}).reset_index(drop=True)


def _scene_samples(visit: StoredVisit, trials: pd.DataFrame, scene: str) -> pd.Series:
    """NaN for a trial that did not show it, or whose sound a Stop silenced."""
    rate_hz, showing = visit.eeg.rate_hz, ["part", "showing", "scene"]
    flips = visit.chain.table("flips").query("scene == @scene").dropna(subset="sample")
    sounds = visit.chain.table("scene_sounds").drop_duplicates(showing)[[*showing, "onset_s"]]
    flips = flips.merge(sounds, "left", showing, indicator=True).sort_values("sample")
    later_s = (flips["onset_s"] - flips["time_s"]).astype(float)
    later_s = later_s.where(flips["_merge"] == "both", visit.settings.erp.screen_lag_ms / 1e3)
    flipped = np.append(flips["sample"], np.inf)
    own = np.searchsorted(flipped, (trials["start_s"] - 0.005) * rate_hz)
    samples = np.append(flips["sample"] + later_s * rate_hz, np.nan)[own]
    return pd.Series(samples, trials.index).where(flipped[own] <= trials["end_s"] * rate_hz)


def _dosed_pulses(visit: StoredVisit) -> pd.DataFrame:
    """Each where it landed, with the `dose` under which it counts."""
    sent = visit.pulses[visit.pulses["sent"]]
    after_s = sent["actual_s"] - sent.groupby(KEY)["actual_s"].transform("min")
    onsets = sent[KEY].join(visit.stimuli.set_index(KEY)["sample"], KEY)["sample"]
    doses = [Output(name).dose.words for name in sent["stimulator"]]
    placed = sent.assign(sample=onsets + after_s * visit.eeg.rate_hz, dose=doses)
    return placed[~placed["stimulator"].isin(SENSORY)].dropna(subset="sample")


def _pulsed(
    visit: StoredVisit, epochs: Epochs, pulses: pd.DataFrame, span_ms: tuple[float, float]
) -> list[str]:
    """For each trial, the kinds of pulse whose own response reaches into this span."""
    kinds: list[list[str]] = [[] for _ in epochs.uv]
    for dose, own in pulses.groupby("dose"):
        near = near_pulses(visit, epochs, own["sample"].to_numpy(), (0.0, _RESPONSE_MS))
        for trial in np.flatnonzero(near[:, epochs.span(span_ms)].any(axis=1)):
            kinds[trial].append(str(dose))
    return [" and ".join(each) for each in kinds]
