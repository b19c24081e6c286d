"""Channels and epochs chosen by rule, with a person's saved decisions on top, and a sheet of it."""

import math
from collections.abc import Callable, Collection, Sequence

import mne
import numpy as np
import pandas as pd
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from thetalock.analysis import cores
from thetalock.analysis.cleaning import checks, record, review
from thetalock.analysis.cleaning.epoching import Epochs, Recipe, read_epochs
from thetalock.analysis.cleaning.medians import median
from thetalock.analysis.cleaning.spikes import without_spikes
from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.positions import places, scalp_info
from thetalock.model.arrays import Floats, Indices, Mask, Samples
from thetalock.model.cap.kinds import ECG
from thetalock.model.channels import canonical
from thetalock.model.errors import InputError

LEAST_CHANNELS, LEAST_EPOCHS = 8, 6
SPECTRUM_HZ = np.arange(1.0, 101.0)
_SHOWN_MS, _SHOWN_STEP_MS = (-500.0, 1000.0), 4.0
_SPECTRUM_TRIALS = 60
_FLAT_UV = 1e-3
Reader = Callable[[Dataset, pd.DataFrame, Sequence[int], Recipe], Epochs]


class Selection:
    def __init__(
        self,
        data: Dataset,
        rows: pd.DataFrame,
        recipe: Recipe,
        name: str,
        read: Reader = read_epochs,
    ) -> None:
        self._read = read
        self._recipe, self._rules = recipe, data.settings.cleaning
        montage, placed = data.eeg.montage, places(data)
        keys = montage.keys
        picks = [
            index
            for index, key in enumerate(keys)
            if montage.scalp[index] and key in placed and keys.index(key) == index
        ]
        if len(picks) < LEAST_CHANNELS:
            raise InputError(
                f"Only {len(picks)} EEG channels have a place in the montage "
                f"{data.settings.montage}, and cleaning needs {LEAST_CHANNELS}. "
                "Use 10-5 names, or give the cap's with --montage or as montage in [analysis]."
            )
        self._heart = [n for n, channel in enumerate(montage.channels) if channel.kind == ECG]
        self._picks, self._is_reference = picks, montage.is_reference[picks]
        half_ms = 1e3 * recipe.half_s
        span_ms = -half_ms, half_ms if read is read_epochs else recipe.gap_ms[0]
        self._data, spikes = without_spikes(data, rows, picks, span_ms, recipe.gap_ms)
        self.epochs = epochs = read(self._data, rows, picks, recipe)
        self.good: Mask = np.ones(len(picks), bool)
        step = round(_SHOWN_STEP_MS * epochs.rate_hz / 1e3)
        self._shown = np.flatnonzero(epochs.during(_SHOWN_MS))[::step]
        self.sheet = review.Sheet(
            f"{data.label}, {name}".rstrip("/"),
            name,
            str(data.review_path),
            epochs.times_ms[self._shown].tolist(),
            SPECTRUM_HZ.tolist(),
        )
        self._decisions = [d for d in review.read_decisions(data.review_path) if d.site == name]
        self.sheet.unmatched = len(self._decisions)
        flat = zip(epochs.names, montage.map_positions()[picks].round(3).tolist(), strict=True)
        self.sheet.places = {name: (x, y) for name, (x, y) in flat if math.isfinite(x)}
        times_ms = epochs.times_ms[epochs.during(record.STEPS_MS)]
        self.record = record.Cleaned(self.sheet, epochs.names, times_ms, recipe.gap_ms)
        if not data.blinded:  # only a real pulse has a recharge, so it would tell the arm
            self.sheet.warnings += map(str, spikes)
            self.record.cuts_ms = [spike.cut_ms for spike in spikes if not spike.is_pulse]

    def drop_channels(self, window_ms: tuple[float, float], spared: Collection[str]) -> None:
        """By the median over epochs of each channel's RMS, as z across the channels.

        The RMS is about the condition's median, since a large response is no noise.
        """
        epochs, spared = self.epochs, set(map(canonical, spared))
        span = epochs.span(window_ms)
        marked = np.isin(self._data.eeg.montage.names, self._data.bad_channels)[self._picks]
        # Samples lost on every channel are the epoch's trouble, not the channel's.
        silent = epochs.lost | (np.ptp(epochs.uv[..., : len(epochs.times_ms) // 3], 2) < _FLAT_UV)
        silent &= ~self._is_reference
        silent &= ~(silent | self._is_reference).all(axis=1, keepdims=True)
        files = self._groups("recording")  # a channel may fail in one of them alone
        dead = np.max([silent[trials].mean(axis=0) for trials in files], axis=0) > 0.2
        dead |= (np.ptp(epochs.uv, axis=(0, 2)) < _FLAT_UV) & ~self._is_reference
        alive = ~(marked | dead)
        self._require(int(alive.sum()), LEAST_CHANNELS, "channels carry a signal")
        groups = self._groups() if epochs.hold_pulse else [np.arange(len(epochs.uv))]

        def channel_rms(channel_uv: Samples) -> Floats:
            found = np.empty(len(channel_uv))
            for trials in groups:
                stretches = channel_uv[trials, span]
                found[trials] = np.sqrt(((stretches - median(stretches, 0)) ** 2).mean(axis=1))
            return found

        rms = np.transpose(list(cores.each(channel_rms, epochs.uv.swapaxes(0, 1))))
        centre, spread = rms[:, alive].mean(axis=1), rms[:, alive].std(axis=1, ddof=1)
        by_trial = (rms.T - centre) / np.maximum(spread, 1e-12)
        scores = np.max([np.median(by_trial[:, trials], axis=1) for trials in files], axis=0)
        average, power = epochs.uv.mean(axis=0), self._power(epochs.uv[self._spectrum_trials])
        items = []
        for index, name in enumerate(epochs.names):
            noisy = scores[index] > self._rules.channel_z and canonical(name) not in spared
            causes = {"marked bad": marked[index], "no signal": dead[index], "noisy": noisy}
            why = next((cause for cause, holds in causes.items() if holds), "")
            item = review.Item("channel", name, name, why, f"median z {scores[index]:.1f}")
            items.append(self._with_curves(item, average[index], power[index]))
        self.good = ~self._decide(items)
        if dead.sum() == 1 and not self._data.eeg.montage.reference:
            self.sheet.warnings.append(
                f"{epochs.names[dead.argmax()]} has no signal, and is taken for a dead electrode. "
                "If it is the reference, name it with --reference, or in the rig."
            )
        self._require(int(self.good.sum()), LEAST_CHANNELS, "channels are left after cleaning")

    def drop_epochs(self, peaks_uv: Floats, limit_uv: float, *, compared: bool = False) -> None:
        epochs, items = self.epochs, []
        lost = np.asarray(epochs.lost[:, self.good].any(axis=1))
        # The decay after a real pulse would tell an active trial from a sham one.
        visible = ~(epochs.during((0.0, 500.0)) & self._data.blinded)
        for number, sample in enumerate(epochs.rows["sample"]):
            peak_uv = peaks_uv[number]
            why = "samples missing" if lost[number] else "too large" if peak_uv >= limit_uv else ""
            title = f"Epoch {number + 1}, at {sample / self._data.eeg.rate_hz:.0f} s"
            peak = "" if self._data.blinded else f"reaches {peak_uv:.0f} µV; "
            item = review.Item("epoch", f"{sample:.0f}", title, why, f"{peak}limit {limit_uv:g} µV")
            field_uv = np.zeros(len(visible), np.float32)
            field_uv[self._shown] = epochs.uv[number][:, self._shown][self.good].std(axis=0)
            items.append(self._with_curves(item, field_uv * visible))
        kept, conditions = ~self._decide(items), epochs.rows["condition"]
        epochs.keep_trials(kept)
        self._require(len(epochs.uv), LEAST_EPOCHS, f"of {len(items)} epochs are clean")
        self.sheet.warnings += checks.thinned_conditions(conditions, kept, compared=compared)

    def average_reference(self) -> None:
        def refer(trial: Samples) -> None:
            trial -= trial.mean(axis=0) if self.good.all() else trial[self.good].mean(axis=0)

        cores.for_each(refer, self.epochs.uv)

    def finish(self) -> None:
        """With every channel, so that the reference is the same for every subject."""
        self._interpolate_channels()
        self.good[:] = True
        self.average_reference()
        if self.epochs.hold_pulse:
            self.epochs.subtract_baseline(self._recipe.baseline_ms)
            self.record.steps[record.AFTER] = record.averages(self.epochs, self.good)

    def _interpolate_channels(self) -> None:
        """Spherical splines. MNE interpolates an identity matrix, which gives its weights."""
        if self.good.all():
            return
        info = scalp_info(self.epochs.names, self._data)
        info["bads"] = [n for n, good in zip(info.ch_names, self.good, strict=True) if not good]
        identity = mne.EvokedArray(np.eye(len(self.good)), info, verbose="error")
        at = np.array(list(places(self._data).values()))
        sphere = np.linalg.lstsq(np.c_[2 * at, np.ones(len(at))], (at**2).sum(axis=1))
        weights = identity.interpolate_bads(origin=tuple(sphere[0][:3]), verbose="error").data
        weights = weights[~self.good].astype(np.float32)
        for trial in self.epochs.uv:
            trial[~self.good] = weights @ trial

    def _groups(self, column: str = "condition") -> list[Indices]:
        """The trials with each of its values; all as one, if some are too few to average."""
        rows = self.epochs.rows
        groups = list(rows.groupby(column).indices.values()) if column in rows else []
        enough = min(map(len, groups), default=0) >= LEAST_EPOCHS
        return groups if enough else [np.arange(len(rows))]

    def _decide(self, items: list[review.Item]) -> Mask:
        self.sheet.unmatched -= len(review.apply_decisions(items, self._decisions))
        self.sheet.items += items
        return np.array([item.removed for item in items], bool)

    def _with_curves(
        self, item: review.Item, course: Samples | Floats, power: Floats | None = None
    ) -> review.Item:
        item.course = course[self._shown].astype(float).round(2).tolist()
        if power is not None:
            item.spectrum_db = (10 * np.log10(power.astype(float) + 1e-12)).round(1).tolist()
        return item

    @property
    def _spectrum_trials(self) -> slice:
        return slice(None, None, -(-len(self.epochs.uv) // _SPECTRUM_TRIALS))

    def _power(self, trials: Samples) -> Floats:
        """Welch's spectra, with Hann windows of a second that overlap by half."""
        rate = round(self.epochs.rate_hz)
        window = scipy.signal.get_window("hann", length := min(rate, trials.shape[2])).astype(
            np.float32
        )

        def power(trial: Samples) -> Samples:
            parts = sliding_window_view(trial, length, axis=1)[:, :: length - length // 2]
            spectra = fft.rfft((parts - parts.mean(axis=2, keepdims=True)) * window, rate)
            return np.asarray((np.abs(spectra[..., SPECTRUM_HZ.astype(int)]) ** 2).mean(axis=1))

        return np.asarray(
            2 * np.mean(list(cores.each(power, trials)), axis=0) / (rate * window @ window)
        )

    def _require(self, count: int, least: int, what: str) -> None:
        if count < least:
            advice = [*self.sheet.warnings, "Check the electrodes and the limits in [analysis]."]
            raise InputError(f"Only {count} {what}, and it takes {least}. {' '.join(advice)}")
