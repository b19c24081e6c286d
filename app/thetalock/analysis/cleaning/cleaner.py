"""Removes artifacts by their maps, from the channels and epochs that were selected."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from thetalock.analysis import cores
from thetalock.analysis.cleaning import components as ica
from thetalock.analysis.cleaning import decay, ongoing, pulse_tail, record, review
from thetalock.analysis.cleaning.epoching import cut_epochs, read_unfiltered
from thetalock.analysis.cleaning.probe import Probe
from thetalock.analysis.cleaning.pulse_gaps import Traces, fill_cubic
from thetalock.analysis.cleaning.selection import SPECTRUM_HZ, Selection
from thetalock.model.arrays import Floats, Samples
from thetalock.model.cap.naming import TEN_FIVE
from thetalock.model.channels import canonical
from thetalock.model.errors import InputError

_SAMPLES_PER_WEIGHT, _FIT_SAMPLES = 40, (10_000, 60_000)  # ICA has components² weights
_SLOPE_HZ, _TAIL_LAG_MS = (7.0, 70.0), 40.0
# Past the gap: what is spared of the response. Later than the first, a blink may be part of it.
_EARLY_MS, _RESPONSE_MS = 50.0, 300.0


class Cleaner(Selection):
    _probe: Probe | None = None

    def follow_probe(
        self,
        sites: Sequence[Sequence[int]],
        windows_ms: Sequence[tuple[float, float]],
        lacking: Sequence[str] = (),
    ) -> None:
        """From here on, `record.kept` says what is left of a potential at each window's site."""
        end_ms, picks = self._recipe.gap_ms[1], np.array(self._picks)[self.good].tolist()
        start_ms = pulse_tail.window_ms(end_ms, 1e3 * self._data.burst_s)[0]
        times_ms = np.arange(start_ms, end_ms + decay.FITTED_MS)
        near = np.array([np.isin(np.flatnonzero(self.good), site) for site in sites])
        self.record.windows_ms = list(windows_ms)
        self.record.kept = np.full(len(windows_ms), np.nan)
        if near.any():
            cap = self._data.eeg.montage
            self._probe = Probe.under(cap, picks, near, windows_ms, times_ms, lacking)

    def filter_in_time(self, filter_: Callable[[Floats], Floats]) -> None:
        """Across the bridged gap, which is then empty again."""
        epochs, gap = self.epochs, self.epochs.span(self._recipe.gap_ms)

        def filter_across(trial: Traces) -> None:
            fill_cubic(trial, gap, epochs.rate_hz)
            trial[:] = filter_(trial)
            trial[:, gap] = 0.0

        cores.for_each(filter_across, epochs.uv)
        if probe := self._probe:
            probe.pass_through(filter_, self._recipe.baseline_ms)
            self.record.kept = probe.kept

    def remove_pulse_tails(self) -> None:
        """Round 0: muscle and decay, by their maps in the gap. It sets the average reference."""
        self.average_reference()
        epochs, (start_ms, end_ms) = self.epochs, self._recipe.gap_ms
        window_ms = pulse_tail.window_ms(end_ms, 1e3 * self._data.burst_s)
        times_ms = np.arange(window_ms[0], end_ms + pulse_tail.FOLLOWED_MS)
        self.record.steps[record.BEFORE] = record.averages(epochs, self.good)
        picks, groups = np.array(self._picks)[self.good].tolist(), self._groups()
        samples = (epochs.rows["sample"].iloc[trials] for trials in groups)
        averages_uv = np.array(
            [read_unfiltered(self._data, own, picks, times_ms, start_ms) for own in samples]
        )
        averages_uv -= averages_uv.mean(axis=1, keepdims=True)
        # A rhythm that timed the pulses would pass for their tail.
        shares = ongoing.trigger_shares(epochs.rows, groups)
        averages_uv -= np.tensordot(shares, averages_uv, 1)
        step = round(_TAIL_LAG_MS * epochs.rate_hz / 1e3)
        before = epochs.uv[..., epochs.span((start_ms - 400, start_ms - 10))]
        # Of the change over a short time, as the averages count from just before the pulse.
        covariance = np.cov(
            np.hstack([(uv[:, step::4] - uv[:, :-step:4])[self.good] for uv in before])
        )
        sizes, limit_uv = list(map(len, groups)), self._rules.tms_muscle_uv
        window = times_ms <= window_ms[1]
        error_covariance = (1 + shares.any()) * covariance / min(sizes)
        tails = pulse_tail.find_tails(averages_uv, window, error_covariance, limit_uv)
        items = []
        for number, tail in enumerate(tails, 1):
            evidence = f"{tail.peak_uv:.0f} µV at {window_ms[0]:g} to {window_ms[1]:g} ms"
            why = ica.TMS_MUSCLE * tail.is_artifact
            items.append(self._component(0, number, tail.map, why, evidence))
            course_uv = np.interp(epochs.times_ms, times_ms, tail.course_uv, 0.0, 0.0)
            self._with_curves(items[-1], course_uv * (not self._data.blinded))
        maps = np.reshape([tail.map for tail in tails], (-1, len(picks)))[self._decide(items)].T

        def filters_with(probe_uv: Floats) -> Floats:
            average_uv = np.average(averages_uv, 0, sizes) + probe_uv
            after, error = times_ms > end_ms, covariance / sum(sizes)
            return pulse_tail.tail_filters(maps, average_uv, after, error, self._expected_uv())

        if maps.shape[1] == 1 and self._subtract_decay(maps[:, 0], covariance):
            filters = filters_with(np.zeros(averages_uv.shape[1:]))
            self.record.decay = self._widened(maps.T)[0], self._widened(filters)[0]
        else:
            self._subtract(maps, filters_with, times_ms, record.TAIL)

    def _subtract_decay(self, unit_map: Floats, covariance: Floats) -> bool:
        """By its course, if it has a decay's and projecting its map would cost the probe."""
        data, epochs, probe = self._data, self.epochs, self._probe
        onsets = epochs.rows["sample"].round().to_numpy(int)
        apart_s = np.diff(np.unique(np.r_[data.burst_samples.round(), onsets])) / data.eeg.rate_hz
        if not probe or not probe.resembles(unit_map) or np.median(apart_s) < decay.ALONE_S:
            return False
        picks, (start_ms, end_ms) = np.array(self._picks)[self.good].tolist(), self._recipe.gap_ms
        filter_ = decay.course_filter(unit_map, covariance)
        courses_uv = np.array(
            [
                filter_ @ read_unfiltered(data, [at], picks, probe.times_ms, start_ms)
                for at in onsets
            ]
        )
        # In µV at its strongest electrode, and in the condition where it is largest.
        means_uv = [unit_map.max() * courses_uv[own].mean(axis=0) for own in self._groups()]
        largest_uv = max(means_uv, key=lambda uv: abs(uv[0]))
        if not (fitted := decay.fit_decay(largest_uv, probe.times_ms, end_ms)):
            return False
        sizes_uv = np.zeros((len(onsets), len(fitted.solver), len(data.eeg.montage)))
        sizes_uv[..., picks] = (courses_uv @ fitted.solver.T)[..., None] * unit_map
        own = data.eeg.montage, data.eeg.rate_hz, data.eeg.pieces
        # From the samples as recorded, so that the gap and the resampler treat it as they did.
        data = replace(data, eeg=decay.DecaylessEeg(*own, data.eeg, fitted, onsets, sizes_uv))
        for number, (uv, _) in enumerate(cut_epochs(data, epochs.rows, self._picks, self._recipe)):
            epochs.uv[number] = uv
        self.average_reference()
        before, after = self.record.steps[record.BEFORE], record.averages(epochs, self.good)
        self.record.steps[record.TAIL] = {name: before[name] - after[name] for name in before}
        fitted_uv = unit_map[:, None] * fitted.part_of(filter_ @ probe.uv)[:, None]
        if max(ms[1] for ms in self.record.windows_ms) > end_ms + decay.QUIET_MS:
            probe.note_fit(fitted_uv)
        probe.uv -= fitted_uv
        self.record.kept = probe.kept
        return True

    def remove_components(
        self,
        round_: int,
        method: ica.Method,
        classes: Sequence[str],
        highest_hz: float,
        fit_ms: tuple[float, float] = (-np.inf, np.inf),
    ) -> None:
        epochs, end_ms = self.epochs, self._recipe.gap_ms[1]
        fitted = np.flatnonzero(epochs.during(fit_ms) & ~epochs.during(self._recipe.gap_ms))
        unknowns = min(self._rules.components, int(self.good.sum())) ** 2
        most = int(np.clip(_SAMPLES_PER_WEIGHT * unknowns, *_FIT_SAMPLES))
        stride = -(-len(fitted) * len(epochs.uv) // most)
        # Each trial starts one sample later, so that every latency takes part.
        parts = [
            trial[:, fitted[number % stride :: stride]][self.good]
            for number, trial in enumerate(epochs.uv)
        ]
        samples = np.concatenate(parts, axis=1, dtype=np.float64)
        seed = self._data.settings.seed
        unmixing, maps = ica.fit_ica(samples, self._rules.components, method, seed)
        classes = [name for name in classes if name != ica.HEARTBEAT or self._heart]
        items = self._judge(round_, unmixing, maps, classes, highest_hz)
        removed = self._decide(items)
        self._require(int((~removed).sum()), 1, f"of {len(items)} components are left")
        maps, filters = maps[:, removed], unmixing[removed]
        whole_ms, spares = np.arange(end_ms + 1, end_ms + _RESPONSE_MS), []
        if epochs.hold_pulse and removed.any():
            # ICA's filters would take the part of the response that resembles the removed maps.
            named = np.array([item.proposed for item in items])[removed]
            error_covariance = np.cov(samples) / len(epochs.uv)
            at = np.searchsorted(epochs.times_ms, whole_ms)
            average_uv = epochs.uv[..., at[0] : at[-1] + 1].mean(axis=0)[self.good][:, at - at[0]]
            # What a person removes, or goes as TMS muscle, is meant to leave the average.
            eyes, others = np.isin(named, ica.EYES), ~np.isin(named, ["", ica.TMS_MUSCLE])
            spares = [(others, _RESPONSE_MS), (eyes, _EARLY_MS)]

        def filters_with(probe_uv: Floats) -> Floats:
            own = filters.copy()
            for chosen, until_ms in spares:
                spared_uv = (average_uv + probe_uv)[:, whole_ms <= end_ms + until_ms]
                spared_uv = np.hstack([spared_uv, self._expected_uv()])
                own[chosen] = ica.sparing_filters(maps, error_covariance, spared_uv)[chosen]
            return own

        self._subtract(maps, filters_with, whole_ms, f"ICA {round_}")

    def _judge(
        self, round_: int, unmixing: Floats, maps: Floats, classes: list[str], highest_hz: float
    ) -> list[review.Item]:
        epochs, end_ms = self.epochs, self._recipe.gap_ms[1]
        # In µV at each component's strongest electrode.
        filters = self._widened(unmixing * np.abs(maps).max(axis=0)[:, None])
        groups = self._groups()
        means = [filters @ epochs.mean_of(trials) for trials in groups]
        averages = np.average(means, 0, list(map(len, groups)))
        after_pulse = epochs.during((end_ms + 1e-3, end_ms + self._rules.tms_muscle_ms))
        top_hz = max(min(_SLOPE_HZ[1], highest_hz, 0.4 * self._data.eeg.rate_hz), 2 * _SLOPE_HZ[0])
        slope_at = (_SLOPE_HZ[0] <= SPECTRUM_HZ) & (top_hz >= SPECTRUM_HZ)
        slope_at &= np.abs(SPECTRUM_HZ - self._data.settings.mains_hz) > 3
        locked_t, peak_ms = np.zeros((2, len(unmixing)))
        if epochs.hold_pulse:
            span = epochs.span((end_ms + 1e-3, end_ms + _RESPONSE_MS))
            for trials in groups:
                responses = np.array([filters @ epochs.uv[n, :, span] for n in trials])
                error = np.sqrt(responses.var(axis=0).mean(axis=1) / len(responses))
                t = np.abs(responses.mean(axis=0)).max(axis=1) / np.maximum(error, 1e-12)
                locked_t = np.maximum(locked_t, t)
            peak_ms = epochs.times_ms[span][np.abs(averages[:, span]).argmax(axis=1)]
        items, landmarks, heartbeat = [], self._landmarks(), self._ecg_r(filters)
        # A response would steepen a weak component's spectrum, and so decide whether it is muscle.
        sources = filters @ epochs.uv[self._spectrum_trials]
        for trials, mean in zip(groups, means, strict=True) if epochs.hold_pulse else ():
            sources[np.isin(np.arange(len(epochs.uv))[self._spectrum_trials], trials)] -= mean
        power = self._power(sources)
        for n, weights in enumerate(maps.T):
            component = ica.Component(
                *(weights, landmarks, averages[n], after_pulse, SPECTRUM_HZ, power[n], slope_at),
                *(heartbeat[n], locked_t[n], peak_ms[n] < end_ms + _EARLY_MS),
            )
            why, flagged, evidence = component.verdict(self._rules, classes)
            item = replace(self._component(round_, n + 1, weights, why, evidence), flagged=flagged)
            items.append(self._with_curves(item, averages[n], power[n]))
        return items

    def _component(
        self, round_: int, number: int, weights: Floats, why: str, evidence: str
    ) -> review.Item:
        names = [name for name, good in zip(self.epochs.names, self.good, strict=True) if good]
        title = f"Round {round_}, component {number}" if round_ else f"Pulse's tail, map {number}"
        shown = dict(zip(names, weights.round(4).tolist(), strict=True))
        return review.Item("component", str(round_), title, why, evidence, map=shown)

    def _subtract(
        self, maps: Floats, filters_with: Callable[[Floats], Floats], times_ms: Floats, step: str
    ) -> None:
        """The filters adapt to the average, so a probe meets those that it would have brought."""
        filters = filters_with(np.zeros((len(maps), len(times_ms))))
        if probe := self._probe:
            for uv in probe.uv:
                uv -= maps @ filters_with(uv[:, np.searchsorted(probe.times_ms, times_ms)]) @ uv
            probe.spared_uv -= maps @ filters @ probe.spared_uv
            if maps.size:
                probe.note_projection()
            self.record.kept = probe.kept
        into, out_of = self._widened(maps.T).T, self._widened(filters)
        if self.epochs.hold_pulse:
            taking = self.good[:, None] * (into - into[self.good].mean(axis=0))
            means = record.averages(self.epochs, self.good, referenced=False)
            self.record.steps[step] = {name: taking @ (out_of @ uv) for name, uv in means.items()}

        def project(trial: Samples) -> None:
            trial -= np.dot(into, out_of @ trial)

        cores.for_each(project, self.epochs.uv if len(filters) else ())

    def _expected_uv(self) -> Floats:
        """Responses to spare besides the average, in which a weak or late one hardly shows."""
        return self._probe.spared_uv if self._probe else np.zeros((int(self.good.sum()), 0))

    def _widened(self, rows: Floats) -> Samples:
        """With zeros for the dropped channels."""
        wide = np.zeros((len(rows), len(self.good)), np.float32)
        wide[:, self.good] = rows
        return wide

    def _landmarks(self) -> list[str]:
        """For each good channel, the 10-5 place that it stands for in the rules, if any."""
        cap = self._data.eeg.montage
        if cap.naming.system == TEN_FIVE:
            found = dict(enumerate(cap.keys))
        else:
            found = {cap.stand_ins[key]: key for key in ica.EYE_PLACES if key in cap.stand_ins}
        return [found.get(n, "") for n, good in zip(self._picks, self.good, strict=True) if good]

    def _ecg_r(self, filters: Samples) -> Floats:
        """Each component's correlation with the ECG before the pulse; 0 without such a channel."""
        if not self._heart:
            return np.zeros(len(filters))
        recipe = replace(self._recipe, taps=None)
        ecg = self._read(self._data, self.epochs.rows, self._heart[:1], recipe).uv
        # Differences over 10 ms, so that the beats count and slow drift does not.
        before = slice(0, ecg.shape[2] * 9 // 20, round(self.epochs.rate_hz / 100))
        a = np.hstack([filters @ np.diff(trial[:, before]) for trial in self.epochs.uv])
        b = np.hstack(list(np.diff(ecg[..., before])))
        norms = np.linalg.norm(a, axis=1) * np.linalg.norm(b)
        return np.asarray(np.abs(a @ b[0]) / np.maximum(norms, 1e-12))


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
