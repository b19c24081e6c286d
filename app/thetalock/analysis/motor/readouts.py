"""A design's read-outs besides MEPs: TEPs, TMS-induced power, the resting spectrum and a task.

Each gives a value for every trial. All times of a visit share one cleaning, so that cleaning
cannot make them differ.
"""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import mne
import numpy as np
import pandas as pd
import scipy

from thetalock.analysis.cleaning import components, ongoing
from thetalock.analysis.cleaning.cleaner import Cleaner, pick
from thetalock.analysis.cleaning.epoching import Epochs, Recipe, read_before
from thetalock.analysis.cleaning.ongoing import LACKS, NO_PULSE
from thetalock.analysis.cleaning.record import Cleaned
from thetalock.analysis.cleaning.review import Sheet
from thetalock.analysis.cleaning.selection import LEAST_EPOCHS
from thetalock.analysis.cleaning.tep import clean_evoked
from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.motor import timeline
from thetalock.analysis.motor.timeline import REST_EPOCH_S
from thetalock.analysis.report.findings import counted, span_text
from thetalock.analysis.report.order import rest_marks
from thetalock.model.arrays import Floats, Indices, Mask
from thetalock.model.design.question import BANDS_HZ
from thetalock.model.design.timing import locks_to_eeg, selects_eeg
from thetalock.model.errors import InputError
from thetalock.model.signal import signal_names
from thetalock.model.stage import AFTER

TEP, POWER, REST, TASK = "tep", "power", "rest", "task"
PROJECTED = "projected"  # a TEP's value without the map of a decay that was fitted
TEP_MS, SPECTRUM_HZ = np.arange(-100.0, 401.0), np.arange(2.0, 40.1, 0.5)
POWER_BASELINE_MS, REST_LIMIT_UV = (-900.0, -400.0), 300.0
WAVELET_HZ, PICTURE_MS = np.arange(4.0, 30.1), np.arange(-300.0, 601.0, 10)
_REST_RATE_HZ, _WAVELET_STEP = 250.0, 10
_OWN_S, _CLEAR_S = 0.01, 1.5  # since a burst ended: the baseline, with its wavelets
_CELL = ("condition",)  # within the pulses that share their triggers
_OF_TRIAL = ["step", "series", "time", "after_min", "minutes", "in_order", "stage", "condition"]


@dataclass(eq=False)
class Readouts:
    channels: list[str] = field(default_factory=list)
    tables: list[pd.DataFrame] = field(default_factory=list)  # with `kind`, `measure` and `value`
    curves: dict[tuple[str, str, str], Floats] = field(default_factory=dict)  # kind, time, name
    cap: list[str] = field(default_factory=list)
    # By time and condition: windows × cap, and WAVELET_HZ × PICTURE_MS.
    scalps: dict[tuple[str, str], Floats] = field(default_factory=dict)
    spectrograms: dict[tuple[str, str], Floats] = field(default_factory=dict)
    gap_ms: tuple[float, float] = (0.0, 0.0)
    sheets: list[Sheet] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    cleaned: Cleaned | None = None  # of the TEPs
    windows: list[str] = field(default_factory=list)  # their measures, in the order of its `kept`
    subtracted: bool = False  # the average of triggers without a pulse

    @property
    def arm(self) -> str:
        return str(self.tables[0]["arm"].iloc[0]) if self.tables and len(self.tables[0]) else ""

    def add(self, rows: pd.DataFrame, kind: str, measure: str, unit: str, values: Floats) -> None:
        optional = ("arm", "tms_percent", "level", "sample", "site", LACKS)
        kept = [name for name in (*_OF_TRIAL, *optional) if name in rows]
        self.tables.append(rows[kept].assign(kind=kind, measure=measure, unit=unit, value=values))


def has_readouts(data: Dataset) -> bool:
    return any(
        own.kind == REST
        or (own.kind == "blocks" and own.when == AFTER)
        or {TEP, POWER} & set(own.read_outs)
        for own in (stage.traits for stage in data.protocol.stages)
    )


def analyse_readouts(data: Dataset) -> Readouts:
    found = Readouts()
    for what, measure in (("TMS-EEG", _responses), ("resting EEG", _rest), ("task", _task)):
        try:
            measure(data, found)
        except InputError as error:
            found.notes.append(f"Its {what} was left out. {error}")
    own = {"subject": data.subject, "recording": data.label, "visit": data.label}
    found.tables = [table.assign(**own) for table in found.tables]
    what = "TEP, induced power, resting EEG or task score"
    found.notes += timeline.doubts(pd.concat(found.tables), what) if found.tables else []
    return found


def _site_channels(data: Dataset) -> tuple[str, ...]:
    protocol, montage = data.protocol, data.eeg.montage
    if named := data.settings.motor.site_channels:
        return named
    sites = [protocol.sites[name] for name in set(data.stimuli["site"]) & set(protocol.sites)]
    names = [site.electrode for site in sites if site.electrode] if len(sites) == 1 else []
    names += signal_names(protocol.signal.source, montage)[:1]
    known = [montage.electrodes[montage.index(name)] for name in names if name in montage]
    return tuple(known[:1]) or data.settings.evoked.site_channels


def _responses(data: Dataset, found: Readouts) -> None:
    rows = timeline.stimuli_of(data)
    rows = rows[rows["used"] & rows["read_outs"].str.contains(f"{TEP}|{POWER}")]
    if rows.empty or not data.eeg.montage.scalp.any():
        return
    if data.blinded and not rows["alike"].all():
        raise InputError("Its conditions differ in their pulses, which would show. Unblind it.")
    if len(rows) < LEAST_EPOCHS:
        raise InputError(f"It has {counted(len(rows), 'usable pulse')}, and takes {LEAST_EPOCHS}.")
    # The gap need not be as long as the intervention's bursts.
    longest_s, listed = (rows["lead_ms"] + rows["burst_ms"]).max() / 1e3, data.protocol.conditions
    short = [n for n, c in listed.items() if data.protocol.stimulus(c).length_s <= longest_s + 1e-6]
    evoked = data.settings.evoked.model_copy(update={"site_channels": _site_channels(data)})
    data = replace(
        data,
        given=frozenset(short).union(rows["condition"]),
        settings=data.settings.model_copy(update={"evoked": evoked}),
    )
    rows = rows.assign(level=rows["percent_of_threshold"].where(rows["stage"] == "input-output"))
    is_timed = selects_eeg if rows["read_outs"].str.contains(POWER).any() else locks_to_eeg
    rows = ongoing.with_triggers(data, rows, is_timed, ["series", "time"])
    cells = (rows["time"] + " " + rows["condition"]).str.strip()
    cells = cells.mask(rows[NO_PULSE], rows["condition"])
    cleaner, _ = clean_evoked(data, rows.assign(condition=cells), "TMS-EEG", "readouts")
    epochs, found.gap_ms = cleaner.epochs, data.past_burst(evoked.gap_ms)
    rows, site = rows.loc[epochs.rows.index], _picked(epochs, data, found)
    rows[LACKS] = ongoing.lacks_triggers(rows)
    found.sheets.append(cleaner.sheet)
    found.subtracted = bool(rows[NO_PULSE].any())
    if (wanted := rows["read_outs"].str.contains(TEP).to_numpy()).any():
        found.cleaned = cleaner.record
        _potentials(data, epochs, site, wanted, rows[wanted], found)
    power = _morlet_power(epochs, site, rows)
    _spectrograms(epochs, power, rows, found)
    wanted = rows["read_outs"].str.contains(POWER).to_numpy() & ~follows_at_once(data, rows)
    if wanted.any():
        _induced(data, epochs, power[wanted], rows[wanted], found)


def follows_at_once(data: Dataset, rows: pd.DataFrame) -> Mask:
    """A step's first pulse whose baseline of power holds the step before's last stimulus."""
    samples = rows["sample"].to_numpy(float)
    ends = np.zeros(0) if data.blinded else data.burst_ends  # they would tell the arm
    ages_s = (samples[:, None] - ends) / data.eeg.rate_hz
    is_first = samples == rows.groupby("step")["sample"].transform("min").to_numpy(float)
    return np.asarray(is_first & ((ages_s > _OWN_S) & (ages_s < _CLEAR_S)).any(axis=1))


def _potentials(
    data: Dataset,
    epochs: Epochs,
    site: list[int],
    wanted: Mask,
    rows: pd.DataFrame,
    found: Readouts,
) -> None:
    assert found.cleaned
    weights = (found.cleaned.site_weights(site, projected=each) for each in (False, True))
    waves_uv, projected_uv = (
        ongoing.less_triggers(
            rows, (of.astype(np.float32) @ epochs.uv)[wanted].astype(float), _CELL
        )
        for of in weights
    )
    pulsed = ~rows[NO_PULSE].to_numpy()
    for window_ms in map(data.past_burst, data.settings.evoked.windows_ms):
        span = epochs.span(window_ms)
        found.windows.append(f"TEP at {span_text(window_ms, 'ms')}")
        found.add(rows[pulsed], TEP, found.windows[-1], "µV", waves_uv[pulsed, span].mean(axis=1))
        found.tables[-1][PROJECTED] = projected_uv[pulsed, span].mean(axis=1)
    spans = (epochs.span(data.past_burst(ms)) for ms in data.settings.evoked.windows_ms)
    scalps_uv = np.hstack([epochs.uv[..., span].mean(axis=2)[wanted] for span in spans])
    scalps_uv, found.cap = ongoing.less_triggers(rows, scalps_uv, _CELL)[pulsed], epochs.names
    for (time, name), trials in _shown(rows).items():
        found.scalps[time, name] = scalps_uv[trials].mean(axis=0).reshape(-1, len(found.cap))
        wave_uv = waves_uv[pulsed][trials].mean(axis=0)
        found.curves[TEP, time, name] = np.interp(TEP_MS, epochs.times_ms, wave_uv)


def _morlet_power(epochs: Epochs, site: list[int], rows: pd.DataFrame) -> Floats:
    """Of what is left of each trial without the average of its own time and condition."""
    cycles, options = np.clip(WAVELET_HZ / 2, 3, 7), {"decim": _WAVELET_STEP, "verbose": "error"}

    def power_at(channel: int) -> Floats:
        uv = epochs.uv[:, channel, None].astype(float)
        left_uv = np.zeros(uv.shape)
        for trials in rows.groupby(["time", "condition"]).indices.values():
            left_uv[trials] = uv[trials] - uv[trials].mean(axis=0) * (len(trials) > 1)
        power = mne.time_frequency.tfr_array_morlet(
            left_uv, epochs.rate_hz, WAVELET_HZ, cycles, output="power", **options
        )
        return np.asarray(power[:, 0])

    # One at a time, since each channel of a long visit takes some hundred MB.
    return np.asarray(sum(map(power_at, site)) / len(site))


def _spectrograms(epochs: Epochs, power: Floats, rows: pd.DataFrame, found: Readouts) -> None:
    times_ms, power_db = epochs.times_ms[::_WAVELET_STEP], 10 * np.log10(power + 1e-12)
    before_db = power_db[..., epochs.during(POWER_BASELINE_MS)[::_WAVELET_STEP]].mean(axis=2)
    shown = np.searchsorted(times_ms, PICTURE_MS).clip(max=len(times_ms) - 1)
    change_db = (power_db[..., shown] - before_db[..., None]).reshape(len(rows), -1)
    change_db = ongoing.less_triggers(rows, change_db, _CELL)[~rows[NO_PULSE].to_numpy()]
    for place, trials in _shown(rows).items():
        found.spectrograms[place] = change_db[trials].mean(axis=0).reshape(len(WAVELET_HZ), -1)


def _induced(
    data: Dataset, epochs: Epochs, power: Floats, rows: pd.DataFrame, found: Readouts
) -> None:
    windows_ms = data.past_burst(data.settings.motor.power_ms), POWER_BASELINE_MS
    after, before = (
        power[..., epochs.during(ms)[::_WAVELET_STEP]].mean(axis=2) for ms in windows_ms
    )
    pulsed = ~rows[NO_PULSE].to_numpy()
    change_db = ongoing.less_triggers(rows, 10 * np.log10(after / before), _CELL)[pulsed]
    for name, (low_hz, high_hz) in BANDS_HZ.items():
        band = (low_hz <= WAVELET_HZ) & (high_hz >= WAVELET_HZ)
        band_db = change_db[:, band].mean(axis=1)
        found.add(rows[pulsed], POWER, f"induced {name} power", "dB", band_db)
    for (time, name), trials in _shown(rows).items():
        mean_db = np.interp(SPECTRUM_HZ, WAVELET_HZ, change_db[trials].mean(axis=0), np.nan, np.nan)
        found.curves[POWER, time, name] = mean_db


def _shown(rows: pd.DataFrame) -> dict[tuple[str, str], Indices]:
    """Each curve's places among the pulses."""
    return dict(rows[~rows[NO_PULSE]].groupby(["time", "condition"], sort=False).indices)


def _rest(data: Dataset, found: Readouts) -> None:
    if not isinstance(data, StoredVisit) or (rows := _rest_epochs(data)).empty:
        return
    if len(rows) < LEAST_EPOCHS:
        raise InputError(f"It takes {LEAST_EPOCHS * REST_EPOCH_S:g} s, and has less.")
    taps = mne.filter.create_filter(None, _REST_RATE_HZ, 1.0, 42.0, verbose="error")
    whole_ms = (-1e3 * REST_EPOCH_S, 0.0)
    recipe = Recipe(REST_EPOCH_S, _REST_RATE_HZ, (-1.0, 1.0), whole_ms, lambda *_: None, taps)
    by_time = rows.assign(condition=rows["time"])
    cleaner = Cleaner(data, by_time, recipe, "readouts/rest", read_before)
    epochs = cleaner.epochs
    cleaner.drop_channels(whole_ms, _site_channels(data))
    good_uv = (trial[cleaner.good] for trial in epochs.uv)
    peaks_uv = np.array([np.abs(uv - uv.mean(axis=0)).max() for uv in good_uv])
    cleaner.drop_epochs(peaks_uv, REST_LIMIT_UV)
    cleaner.average_reference()
    cleaner.remove_components(1, "infomax", components.EYES, SPECTRUM_HZ[-1])
    cleaner.finish()
    found.sheets.append(cleaner.sheet)
    rows, site_uv = rows.loc[epochs.rows.index], epochs.uv[:, _picked(epochs, data, found)]
    hz, power = scipy.signal.welch(
        site_uv.astype(float), epochs.rate_hz, nperseg=round(2 * epochs.rate_hz)
    )
    power = power.mean(axis=1)
    for name, (low_hz, high_hz) in BANDS_HZ.items():
        band_db = 10 * np.log10(power[:, (hz >= low_hz) & (hz < high_hz)].mean(axis=1))
        found.add(rows, REST, f"resting {name} power", "dB", band_db)
    for time, trials in rows.groupby("time", sort=False).indices.items():
        spectrum_db = 10 * np.log10(power[trials].mean(axis=0))
        found.curves[REST, time, REST] = np.interp(SPECTRUM_HZ, hz, spectrum_db)


def _rest_epochs(visit: StoredVisit) -> pd.DataFrame:
    """Each ends at its `sample`."""
    marks, length, rows = rest_marks(visit), REST_EPOCH_S * visit.eeg.rate_hz, []
    for start, end in pairwise(marks.itertuples()):
        if start.value == 1 and end.value == 0 and start.part == end.part:
            ends = np.arange(start.sample + length, end.sample + 1, length)
            rows += [{"step": start.step, "sample": sample} for sample in ends]
    table = pd.DataFrame(rows, columns=["step", "sample"]).astype({"step": int})
    return _placed(visit, table).assign(condition=REST)


def _task(data: Dataset, found: Readouts) -> None:
    if not isinstance(data, StoredVisit):
        return
    trials = data.trials[data.trials["used"] & data.trials["correct"].notna()]
    rows = _placed(data, trials[["step", "task", "correct", "response_time_s"]])
    rows = rows[rows["time"] != ""].assign(condition="")
    for task, own in rows.groupby("task"):
        found.add(own, TASK, f"{task} accuracy", "points", 100 * own["correct"].to_numpy(float))
        right = own[(own["correct"] == 1) & (own["response_time_s"] > 0)]
        logs = np.log(right["response_time_s"].to_numpy(float))
        found.add(right, TASK, f"{task} response time", "%", logs)


def _placed(visit: StoredVisit, rows: pd.DataFrame) -> pd.DataFrame:
    steps = timeline.steps_of(visit).set_index("step")
    return rows.join(steps, "step", how="inner").assign(arm=str(visit.attributes.get("arm", "")))


def _picked(epochs: Epochs, data: Dataset, found: Readouts) -> list[int]:
    site = pick(epochs.names, _site_channels(data), "motor.site_channels")
    found.channels = [epochs.names[index] for index in site]
    return site
