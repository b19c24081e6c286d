"""Cleaning by rule, with a person's saved decisions on top. It keeps a sheet of what it did."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
from scipy import signal

from thetalock.analysis.cleaning import checks, review
from thetalock.analysis.cleaning import components as ica
from thetalock.analysis.cleaning.epoching import Recipe, read_epochs
from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.positions import places, scalp_info
from thetalock.model.arrays import Floats, Mask, Samples
from thetalock.model.cap.kinds import ECG
from thetalock.model.cap.naming import TEN_FIVE
from thetalock.model.channels import canonical
from thetalock.model.errors import InputError

LEAST_CHANNELS, LEAST_EPOCHS = 8, 6
_SAMPLES_PER_WEIGHT, _FIT_SAMPLES = 40, (10_000, 60_000)  # ICA has components² weights
_SHOWN_MS, _SHOWN_STEP_MS = (-500.0, 1000.0), 4.0
_SPECTRUM_HZ, _SLOPE_HZ = np.arange(1.0, 101.0), (7.0, 70.0)
_SPECTRUM_TRIALS = 60
_FLAT_UV = 1e-3


class Cleaner:
    def __init__(self, data: Dataset, rows: pd.DataFrame, recipe: Recipe, name: str) -> None:
        self._data, self._recipe, self._rules = data, recipe, data.settings.cleaning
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
        self.epochs = epochs = read_epochs(data, rows, picks, recipe)
        self.good: Mask = np.ones(len(picks), bool)
        step = round(_SHOWN_STEP_MS * epochs.rate_hz / 1e3)
        self._shown = np.flatnonzero(epochs.during(_SHOWN_MS))[::step]
        self.sheet = review.Sheet(
            f"{data.label}, {name}".rstrip("/"),
            name,
            str(data.review_path),
            epochs.times_ms[self._shown].tolist(),
            _SPECTRUM_HZ.tolist(),
        )
        self._decisions = [d for d in review.read_decisions(data.review_path) if d.site == name]
        self.sheet.unmatched = len(self._decisions)
        flat = zip(epochs.names, montage.map_positions()[picks].round(3).tolist(), strict=True)
        self.sheet.places = {name: (x, y) for name, (x, y) in flat if math.isfinite(x)}

    def drop_channels(self, window_ms: tuple[float, float], spared: Collection[str]) -> None:
        """By the median over epochs of each channel's RMS, as z across the channels."""
        epochs, spared = self.epochs, set(map(canonical, spared))
        span = epochs.span(window_ms)
        marked = np.isin(self._data.eeg.montage.names, self._data.bad_channels)[self._picks]
        # Samples lost on every channel are the epoch's trouble, not the channel's.
        dead = (epochs.lost & ~epochs.lost.all(axis=1, keepdims=True)).mean(axis=0) > 0.2
        dead |= np.median(np.ptp(epochs.uv[..., : len(epochs.times_ms) // 3], axis=2), 0) < _FLAT_UV
        dead &= ~self._is_reference
        alive = ~(marked | dead)
        self._require(int(alive.sum()), LEAST_CHANNELS, "channels carry a signal")
        rms = np.array([np.sqrt((trial[:, span] ** 2).mean(axis=1)) for trial in epochs.uv])
        centre, spread = rms[:, alive].mean(axis=1), rms[:, alive].std(axis=1, ddof=1)
        scores = np.median((rms.T - centre) / np.maximum(spread, 1e-12), axis=1)
        average, power = epochs.uv.mean(axis=0), self._power(epochs.uv)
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
        key = f"{self.sheet.site.partition('/')[0]}.gap_ms"
        self.sheet.warnings += checks.stray_artifacts(
            epochs, self.good, self._recipe.gap_ms, 1e3 * self._data.burst_s, key
        )
        self._require(int(self.good.sum()), LEAST_CHANNELS, "channels are left after cleaning")

    def drop_epochs(self, peaks_uv: Floats, limit_uv: float, *, compared: bool = False) -> None:
        epochs, items = self.epochs, []
        lost = np.asarray(epochs.lost[:, self.good].any(axis=1))
        # The decay after a real pulse would tell an active trial from a sham one.
        visible = ~(epochs.during((0.0, 500.0)) & self._data.blinded)
        for number, (sample, peak_uv) in enumerate(
            zip(epochs.rows["sample"], peaks_uv, strict=True)
        ):
            why = "samples missing" if lost[number] else "too large" if peak_uv >= limit_uv else ""
            title = f"Epoch {number + 1}, at {sample / self._data.eeg.rate_hz:.0f} s"
            peak = "" if self._data.blinded else f"reaches {peak_uv:.0f} µV; "
            item = review.Item("epoch", f"{sample:.0f}", title, why, f"{peak}limit {limit_uv:g} µV")
            items.append(
                self._with_curves(item, epochs.uv[number, self.good].std(axis=0) * visible)
            )
        kept, conditions = ~self._decide(items), epochs.rows["condition"]
        epochs.keep_trials(kept)
        self._require(len(epochs.uv), LEAST_EPOCHS, f"of {len(items)} epochs are clean")
        self.sheet.warnings += checks.thinned_conditions(conditions, kept, compared=compared)

    def remove_components(
        self,
        round_: int,
        method: ica.Method,
        classes: Sequence[str],
        highest_hz: float,
        fit_ms: tuple[float, float] = (-np.inf, np.inf),
    ) -> None:
        epochs, settings = self.epochs, self._data.settings
        names = [name for name, good in zip(epochs.names, self.good, strict=True) if good]
        fitted = np.flatnonzero(epochs.during(fit_ms) & ~epochs.during(self._recipe.gap_ms))
        unknowns = min(self._rules.components, len(names)) ** 2
        most = int(np.clip(_SAMPLES_PER_WEIGHT * unknowns, *_FIT_SAMPLES))
        stride = -(-len(fitted) * len(epochs.uv) // most)
        # Each trial starts one sample later, so that every latency takes part.
        parts = [
            trial[:, fitted[number % stride :: stride]][self.good]
            for number, trial in enumerate(epochs.uv)
        ]
        samples = np.concatenate(parts, axis=1, dtype=np.float64)
        unmixing, maps = ica.fit_ica(samples, self._rules.components, method, settings.seed)
        wide = np.zeros((len(unmixing), len(self.good)), np.float32)
        wide[:, self.good] = unmixing
        sources = wide @ epochs.uv
        averages, power, heartbeat = (
            sources.mean(axis=0),
            self._power(sources),
            self._ecg_r(sources),
        )
        end_ms = self._recipe.gap_ms[1]
        after_pulse = epochs.during((end_ms + 1e-3, end_ms + self._rules.tms_muscle_ms))
        top_hz = max(min(_SLOPE_HZ[1], highest_hz, 0.4 * self._data.eeg.rate_hz), 2 * _SLOPE_HZ[0])
        slope_at = (_SLOPE_HZ[0] <= _SPECTRUM_HZ) & (top_hz >= _SPECTRUM_HZ)
        slope_at &= np.abs(_SPECTRUM_HZ - settings.mains_hz) > 3
        items, landmarks = [], self._landmarks()
        for index, weights in enumerate(maps.T):
            tests = ica.Component(
                weights,
                landmarks,
                averages[index],
                after_pulse,
                _SPECTRUM_HZ,
                power[index],
                slope_at,
                heartbeat[index],
            ).tests(self._rules)
            tried = [c for c in tests if c in classes and (c != ica.HEARTBEAT or self._heart)]
            item = review.Item(
                "component",
                str(round_),
                f"Round {round_}, component {index + 1}",
                next((name for name in tried if tests[name][0]), ""),
                "; ".join(tests[name][1] for name in tried),
                map=dict(zip(names, weights.round(4).tolist(), strict=True)),
            )
            size = np.abs(weights).max()  # curves in µV at the component's strongest electrode
            items.append(self._with_curves(item, averages[index] * size, power[index] * size**2))
        removed = self._decide(items)
        self._require(int((~removed).sum()), 1, f"of {len(items)} components are left")
        for trial, courses in zip(epochs.uv, sources, strict=True):
            trial[self.good] -= maps[:, removed].astype(np.float32) @ courses[removed]

    def average_reference(self) -> None:
        for trial in self.epochs.uv:
            trial -= trial[self.good].mean(axis=0)

    def interpolate_channels(self) -> None:
        """Spherical splines. MNE interpolates an identity matrix, which gives its weights."""
        if self.good.all():
            return
        info = scalp_info(self.epochs.names, self._data)
        info["bads"] = [n for n, good in zip(info.ch_names, self.good, strict=True) if not good]
        identity = mne.EvokedArray(np.eye(len(self.good)), info, verbose="error")
        at = np.array(list(places(self._data).values()))
        sphere = np.linalg.lstsq(np.c_[2 * at, np.ones(len(at))], (at**2).sum(axis=1))
        weights = identity.interpolate_bads(origin=tuple(sphere[0][:3]), verbose="error").data
        for trial in self.epochs.uv:
            trial[~self.good] = weights[~self.good] @ trial

    def _landmarks(self) -> list[str]:
        """For each good channel, the 10-5 place that it stands for in the rules, if any."""
        cap = self._data.eeg.montage
        if cap.naming.system == TEN_FIVE:
            found = dict(enumerate(cap.keys))
        else:
            found = {cap.stand_ins[key]: key for key in ica.EYE_PLACES if key in cap.stand_ins}
        return [found.get(n, "") for n, good in zip(self._picks, self.good, strict=True) if good]

    def _decide(self, items: list[review.Item]) -> Mask:
        self.sheet.unmatched -= len(review.apply_decisions(items, self._decisions))
        self.sheet.items += items
        return np.array([item.removed for item in items])

    def _with_curves(
        self, item: review.Item, course: Samples, power: Floats | None = None
    ) -> review.Item:
        item.course = course[self._shown].astype(float).round(2).tolist()
        if power is not None:
            item.spectrum_db = (10 * np.log10(power.astype(float) + 1e-12)).round(1).tolist()
        return item

    def _power(self, trials: Samples) -> Floats:
        rate_hz = self.epochs.rate_hz
        some = trials[:: -(-len(trials) // _SPECTRUM_TRIALS)]
        spectra = [signal.welch(trial, rate_hz, nperseg=round(rate_hz))[1] for trial in some]
        return np.asarray(np.mean(spectra, axis=0)[:, _SPECTRUM_HZ.astype(int)])

    def _ecg_r(self, sources: Samples) -> Floats:
        """Each component's correlation with the ECG before the pulse; 0 without such a channel."""
        if not self._heart:
            return np.zeros(sources.shape[1])
        recipe = replace(self._recipe, taps=None)
        ecg = read_epochs(self._data, self.epochs.rows, self._heart[:1], recipe).uv
        # Differences over 10 ms, so that the beats count and slow drift does not.
        before = slice(0, ecg.shape[2] * 9 // 20, round(self.epochs.rate_hz / 100))
        a, b = (np.hstack(list(np.diff(x[..., before]))) for x in (sources, ecg))
        norms = np.linalg.norm(a, axis=1) * np.linalg.norm(b)
        return np.asarray(np.abs(a @ b[0]) / np.maximum(norms, 1e-12))

    def _require(self, count: int, least: int, what: str) -> None:
        if count < least:
            raise InputError(
                f"Only {count} {what}, and it takes {least}. "
                + " ".join(
                    [*self.sheet.warnings, "Check the electrodes and the limits in [analysis]."]
                )
            )


def pick(names: Sequence[str], wanted: Sequence[str], setting: str) -> list[int]:
    """Those of `wanted` that the cap has."""
    keys = [canonical(name) for name in names]
    found = [keys.index(key) for key in dict.fromkeys(map(canonical, wanted)) if key in keys]
    if not found:
        raise InputError(
            f"The cap has none of {', '.join(wanted)}. Set {setting} in the protocol's "
            "[analysis] table, and give that protocol with --protocol."
        )
    return found
