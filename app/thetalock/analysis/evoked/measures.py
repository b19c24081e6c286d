"""TMS-evoked potentials of one site of one sitting, with their networks and coupling."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from thetalock.analysis.cleaning.checks import LEAST_TRIALS
from thetalock.analysis.cleaning.cleaner import pick
from thetalock.analysis.cleaning.epoching import Epochs
from thetalock.analysis.cleaning.record import STEPS_MS, Cleaned
from thetalock.analysis.cleaning.review import Sheet
from thetalock.analysis.cleaning.tep import RATE_HZ, clean_evoked
from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.evoked import wpli_network
from thetalock.analysis.report.group import Done
from thetalock.model.arrays import Floats, Indices, Samples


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


@dataclass(frozen=True, eq=False)
class EvokedResult:
    cleaned: Cleaned  # with the channels, the times and the gap
    responses: dict[str, EvokedResponse]
    after_gap_uv: float  # the largest average just after the gap, before any was removed
    projected: dict[str, EvokedResponse] | None = None  # at the site, without a decay's map

    @property
    def sheets(self) -> list[Sheet]:
        return [self.cleaned.sheet]


def analyse_evoked(
    data: Dataset, rows: pd.DataFrame, site: str, most_trials: int | None = None
) -> EvokedResult:
    cleaner, after_gap_uv = clean_evoked(data, rows, site)
    responses = measure_evoked(data, cleaner.epochs, most_trials)
    projected = _projected(data, cleaner.epochs, cleaner.record, responses)
    return EvokedResult(cleaner.record, responses, after_gap_uv, projected)


def _projected(
    data: Dataset, epochs: Epochs, cleaned: Cleaned, responses: dict[str, EvokedResponse]
) -> dict[str, EvokedResponse] | None:
    if not cleaned.decay:
        return None
    site = pick(epochs.names, data.settings.evoked.site_channels, "evoked.site_channels")
    waves_uv = cleaned.site_weights(site, projected=True) @ epochs.uv[..., epochs.span(STEPS_MS)]
    (weights, filter_), groups = cleaned.decay, epochs.rows.groupby("condition").indices
    return {
        name: replace(
            of,
            average_uv=of.average_uv - np.outer(weights, filter_ @ of.average_uv),
            site_trials_uv=waves_uv[groups[name]],
        )
        for name, of in responses.items()
    }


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
    groups = {
        condition: trials
        for condition, trials in epochs.rows.groupby("condition").indices.items()
        if len(trials) >= LEAST_TRIALS
    }
    # wPLI and the modulation index both fall as trials are added, so each condition gives as many.
    fewest = min([*map(len, groups.values()), most_trials or len(epochs.uv)])
    network_span = epochs.span(data.past_burst(settings.network_ms))
    coupling = epochs.during(data.past_burst(settings.coupling_ms))
    highest_hz = min(settings.band_hz[1], 0.45 * data.eeg.rate_hz)

    def rhythms(trials: Indices, less_uv: Samples) -> Rhythms:
        stretches = (epochs.uv[n, :, network_span] - less_uv[:, network_span] for n in trials)
        halved = epochs.uv[..., ::2], trials, RATE_HZ / 2, coupling[::2], less_uv[:, ::2]
        return Rhythms(
            wpli_network.wpli(stretches, RATE_HZ, highest_hz),
            wpli_network.amplitude_by_phase(*halved),
        )

    responses = {}
    for condition, trials in groups.items():
        even = trials[np.linspace(0, len(trials) - 1, fewest).round().astype(int)]
        waves = epochs.uv[trials, :, shown]
        responses[condition] = EvokedResponse(
            waves.mean(axis=0, dtype=np.float64),
            waves[:, site].mean(axis=1, dtype=np.float64),
            rhythms(even, np.zeros_like(epochs.uv[0])),
            # A wave that every trial has is a steady lag between channels, and between bands.
            rhythms(even, np.asarray(sum(epochs.uv[n] for n in even)) / fewest),
            fewest,
            (int(trials[0]), int(trials[-1])),
        )
    return responses
