"""TMS-evoked potentials of one site of one sitting, with their networks and coupling."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from thetalock.analysis.cleaning import ongoing
from thetalock.analysis.cleaning.checks import LEAST_TRIALS
from thetalock.analysis.cleaning.cleaner import pick
from thetalock.analysis.cleaning.epoching import Epochs
from thetalock.analysis.cleaning.record import STEPS_MS, Cleaned
from thetalock.analysis.cleaning.review import Sheet
from thetalock.analysis.cleaning.tep import RATE_HZ, clean_evoked
from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.evoked import wpli_network
from thetalock.analysis.report.findings import span_text
from thetalock.analysis.report.group import Done
from thetalock.model.arrays import Floats, Indices
from thetalock.model.design.timing import locks_to_eeg


@dataclass(frozen=True, eq=False)
class Rhythms:
    wpli: Floats  # bands × channels × channels
    amplitude_by_phase: Floats  # couplings × channels × bins


@dataclass(frozen=True, eq=False)
class EvokedResponse:
    """To one condition."""

    average_uv: Floats  # channels × times
    site_trials_uv: Floats  # trials × times
    whole: Rhythms  # as published
    induced: Rhythms  # of the trials without their average, on which the verdicts rest
    matched: int  # the trials behind those two
    order: tuple[int, int]  # of its first and last trial, among all
    subtracted: bool = False  # the average of triggers without a pulse, from its potential
    lacks_triggers: bool = False  # so that the ongoing EEG which timed it has stayed


@dataclass(frozen=True, eq=False)
class EvokedResult:
    cleaned: Cleaned  # with the channels, the times and the gap
    responses: dict[str, EvokedResponse]
    after_gap_uv: float  # the largest average just after the gap, before any was removed
    projected: dict[str, EvokedResponse] | None = None  # at the site, without a decay's map
    trials: pd.DataFrame = field(default_factory=pd.DataFrame)  # each window's mean at the site

    @property
    def sheets(self) -> list[Sheet]:
        return [self.cleaned.sheet]


def analyse_evoked(
    data: Dataset, rows: pd.DataFrame, site: str, most_trials: int | None = None
) -> EvokedResult:
    rows = ongoing.with_triggers(data, rows, locks_to_eeg)
    cleaner, after_gap_uv = clean_evoked(data, rows, site)
    return evoked_result(data, cleaner.epochs, cleaner.record, after_gap_uv, most_trials)


def evoked_result(
    data: Dataset,
    epochs: Epochs,
    cleaned: Cleaned,
    after_gap_uv: float,
    most_trials: int | None = None,
) -> EvokedResult:
    responses = measure_evoked(data, epochs, most_trials)
    near = pick(epochs.names, data.settings.evoked.site_channels, "evoked.site_channels")
    waves_uv, projected_uv = (
        _site_trials(epochs, cleaned.site_weights(near, projected=each)) for each in (False, True)
    )
    projected = None
    if cleaned.decay:
        (weights, filter_), groups = cleaned.decay, epochs.rows.groupby("condition").indices
        projected = {
            name: replace(
                of,
                average_uv=of.average_uv - np.outer(weights, filter_ @ of.average_uv),
                site_trials_uv=projected_uv[groups[name]],
            )
            for name, of in responses.items()
        }
    trials = _window_means(data, epochs.rows, cleaned.times_ms, waves_uv, projected_uv)
    return EvokedResult(cleaned, responses, after_gap_uv, projected, trials)


def _site_trials(epochs: Epochs, weights: Floats) -> Floats:
    """Trials × times, each less the triggers of its timing."""
    waves_uv = np.array([weights @ trial for trial in epochs.uv[..., epochs.span(STEPS_MS)]])
    return ongoing.less_triggers(epochs.rows, waves_uv, ["condition"])


def _window_means(
    data: Dataset, rows: pd.DataFrame, times_ms: Floats, waves_uv: Floats, projected_uv: Floats
) -> pd.DataFrame:
    """A row for each pulse and window, in the shape of the read-outs' tables."""
    known = rows.columns.intersection(["recording", "step", "block", "sample", "site", "condition"])
    own = rows[known].assign(**{ongoing.LACKS: ongoing.lacks_triggers(rows)})
    gap_end_ms, tables = data.past_burst(data.settings.evoked.gap_ms)[1], [own.iloc[:0]]
    for start_ms, end_ms in map(data.past_burst, data.settings.evoked.windows_ms):
        if (
            inside := (times_ms > gap_end_ms) & (times_ms >= start_ms) & (times_ms <= end_ms)
        ).any():
            table = own.assign(
                measure=f"TEP at {span_text((start_ms, end_ms), 'ms')}",
                unit="µV",
                value=waves_uv[:, inside].mean(axis=1),
                projected=projected_uv[:, inside].mean(axis=1),
            )
            tables.append(table[~rows[ongoing.NO_PULSE]])
    return pd.concat(tables[1:] or tables, ignore_index=True)


def trials_to_match(done: Sequence[Done[EvokedResult]]) -> list[int | None]:
    """Where a contrast spans sittings, only cleaning shows how many trials all of them have."""

    def whose(each: Done[EvokedResult]) -> object:
        data = each.data
        return data.protocol.name, data.simulated, data.blinded, data.subject, each.site

    def count(each: Done[EvokedResult]) -> int:
        return min((response.matched for response in each.result.responses.values()), default=0)

    def match(each: Done[EvokedResult]) -> int | None:
        peers = [other for other in done if count(other) and whose(other) == whose(each)]
        spans = len({frozenset(other.result.responses) for other in peers}) > 1
        fewest = min(map(count, peers), default=0)
        return fewest if spans and count(each) > fewest else None

    return list(map(match, done))


def measure_evoked(
    data: Dataset, epochs: Epochs, most_trials: int | None = None
) -> dict[str, EvokedResponse]:
    """`most_trials` is what a condition in another sitting has, that these are compared with."""
    settings, shown = data.settings.evoked, epochs.span(STEPS_MS)
    site = pick(epochs.names, settings.site_channels, "evoked.site_channels")
    conditions, lacking = epochs.rows["condition"], ongoing.lacks_triggers(epochs.rows)
    groups = {
        conditions.iloc[trials[0]]: (trials, triggers)
        for trials, triggers in ongoing.matched(epochs.rows, ["condition"])
        if len(trials) >= LEAST_TRIALS
    }
    site_trials_uv = _site_trials(
        epochs, np.bincount(site, minlength=len(epochs.names)) / len(site)
    )
    # wPLI and the modulation index both fall as trials are added, so each condition gives as many.
    fewest = min([*(len(own) for own, _ in groups.values()), most_trials or len(epochs.uv)])
    network_span = epochs.span(data.past_burst(settings.network_ms))
    coupling = epochs.during(data.past_burst(settings.coupling_ms))
    highest_hz = min(settings.band_hz[1], 0.45 * data.eeg.rate_hz)

    def rhythms(trials: Indices) -> list[Rhythms]:
        """A wave that every trial has is a steady lag between channels, and between bands."""
        halved = epochs.uv[..., ::2], trials, RATE_HZ / 2, coupling[::2]
        stretches = np.array([epochs.uv[trial, :, network_span] for trial in trials])
        whole = wpli_network.wpli(stretches, RATE_HZ, highest_hz)
        stretches -= stretches.mean(axis=0)
        induced = wpli_network.wpli(stretches, RATE_HZ, highest_hz)
        return list(map(Rhythms, (whole, induced), wpli_network.amplitude_by_phase(*halved)))

    responses = {}
    for condition, (trials, triggers) in sorted(groups.items()):
        even = trials[np.linspace(0, len(trials) - 1, fewest).round().astype(int)]
        average_uv = epochs.mean_of(trials, shown)
        if triggers is not None:
            average_uv -= epochs.mean_of(triggers, shown)
        whole, induced = rhythms(even)
        responses[condition] = EvokedResponse(
            average_uv,
            site_trials_uv[trials],
            whole,
            induced,
            fewest,
            (int(trials[0]), int(trials[-1])),
            subtracted=triggers is not None,
            lacks_triggers=bool(lacking[trials[0]]),
        )
    return responses
