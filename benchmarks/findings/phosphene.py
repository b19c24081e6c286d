"""The phosphene protocols' questions on real EEG, through `analyse`.

Each person's file has 380 pulses, on five shifted passes through their recording. Ratings are then
drawn anew for each study. They drift, and where planted they follow the recording's own rhythm at
O2, as a zero-phase filter shows it before any pulse was added. The tests get only what `analyse`
estimated from before each pulse.
"""

from dataclasses import dataclass, replace
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.findings import pool
from benchmarks.findings.frame import Run, Tally
from tests.support import planted
from thetalock.analysis.phosphene import measures, statistics
from thetalock.analysis.phosphene.across_subjects import sites_of
from thetalock.analysis.phosphene.correlations import link
from thetalock.analysis.phosphene.ratings import Ratings
from thetalock.analysis.phosphene.section import rating_outcome
from thetalock.analysis.report.findings import EQUIVALENT, FOUND, Section
from thetalock.analysis.stats.effects import Effect

SITES, CLUSTER, AIMS = (
    ("occipital", "parietal"),
    ["P4", "O2", "Pz"],
    ("peak", "falling", "trough", "rising"),
)
SUBJECTS, TRIALS, APART_MS, SD = 10, 380, 2400, 30.0
PARTS = 6  # of each response's size, independent, so that ratings can follow one at a time


@dataclass
class Recording:
    done: object
    truth: pd.DataFrame  # by sample: the true `phase`, and log2 amplitudes `alpha` and `beta`
    responses: np.ndarray  # PARTS × trials
    before: object  # the cleaned epochs of the cluster
    after: object


def _write(rng, folder, path, trials):
    names, uv = planted.read_real([path])
    at_o2 = uv[names.index("O2")] - uv.mean(axis=0)
    alpha, beta = (pool.own_rhythm(at_o2, band_hz) for band_hz in ((8, 13), (13, 20)))
    parts, samples, sources = [], [], []
    while len(samples) < trials:
        first = rng.integers(APART_MS)
        own = np.arange(2200, uv.shape[1] - first - 1800, APART_MS)[: trials - len(samples)]
        own += rng.integers(100, size=len(own))
        part = uv[:, first : first + own[-1] + 1700]
        samples += list(own + sum(each.shape[1] for each in parts))
        parts.append(part + (parts[-1][:, -1:] - part[:, :1] if parts else 0))
        sources += list(own + first)
    uv, samples, last_s = (
        np.hstack(parts),
        np.array(samples),
        np.add.outer(sources, range(-1000, 0)),
    )
    levels = [np.log2(np.abs(of[last_s]).mean(axis=1)) for of in (alpha, beta)]
    truth = pd.DataFrame({"phase": np.angle(alpha[sources]), "alpha": levels[0], "beta": levels[1]})
    responses, fading = rng.standard_normal((PARTS, trials)), np.linspace(2.5, 0.5, trials)
    response_uv = planted.potential(names, "O2", 0.5, -10, 200, 20)
    response_uv += planted.potential(names, "Pz", 0.5, 5, 520, 120)
    planted.add(uv, samples, response_uv, fading + responses.sum(axis=0) / np.sqrt(PARTS))
    planted.add_artifacts(rng, names, uv, samples, "ringing")
    rows = pd.DataFrame(
        {"sample": samples, "site": SITES[0], "rating": rng.uniform(0, 100, trials)}
    )
    pool.write(folder, path.stem, names, uv, rows, step=2)
    return truth.assign(sample=samples / 2), responses


def recordings(run, paths, trials=TRIALS, **analysis):
    folder, kept = run.scratch / "phosphene", {"measure_before": [], "measure_response": []}
    (rng,) = run.draws("phosphene recordings", 1)
    truths = [_write(rng, folder, path, trials) for path in paths]

    def keeping(name):
        measure = getattr(measures, name)

        def call(epochs, *others):
            near = [epochs.names.index(each) for each in CLUSTER]
            kept[name].append(replace(epochs, uv=epochs.uv[:, near], names=CLUSTER))
            return measure(epochs, *others)

        return call

    settings = pool.QUICK | {"sign_flips": 1000, "phosphene": {"early_channel": "O2"}} | analysis
    with patch.multiple(measures, **{name: keeping(name) for name in kept}):
        done = pool.analysed(folder, "phosphene", **settings)
    assert list(done) == [path.stem for path in paths]
    found = zip(done.values(), truths, *kept.values(), strict=True)
    return [Recording(own, *truth, *epochs) for own, truth, *epochs in found]


def places(of, rows):
    """Of these rows among the trials that were planted."""
    return np.abs(
        np.subtract.outer(rows["sample"].to_numpy(), of.truth["sample"].to_numpy())
    ).argmin(1)


def rated(rng, of, site, points=(0, 0, 0), trials=slice(None)):
    """`points`: from the alpha peak to its trough, and for each halving of alpha and of beta."""
    done, rows = of.done, of.done.result.trials
    truth, count = of.truth.iloc[places(of, rows)], len(rows)
    drives = [-np.cos(truth["phase"]) / 2, *(truth[n].mean() - truth[n] for n in ("alpha", "beta"))]
    ratings = rng.normal(45, 5) + np.linspace(8, -8, count) + rng.normal(0, SD, count)
    rows = rows.assign(site=site, rating=ratings + np.dot(points, drives))[trials]
    settings, before = done.data.settings, done.result.before
    own, bands_uv = Ratings.of(rows, settings), before.bands_uv[trials]
    ranks = stats.rankdata(np.c_[own.values, bands_uv], axis=0)
    band_r = np.array([link(ranks[:, 0], ranks[:, [n]], own.basis).r for n in (1, 2)])
    before = replace(before, ratings=own, band_r=band_r, phases_rad=before.phases_rad[trials])
    at_pulse = measures.measure_at_pulse(rows.assign(phase_by="", phase_of=""), settings)
    return replace(
        done, site=site, result=replace(done.result, before=before, trials=rows, at_pulse=at_pulse)
    )


def _at_pulse(done):
    statistics.compare_phase_at_pulse(section := Section(""), sites_of(done))
    return section.findings[0]


def _by_fft(done):
    """Whether the published phase finds it: the alpha mean of wITPC at O2."""
    scores = []
    for before, cluster in ((each.result.before, each.result.cluster) for each in done):
        ratings, phases = before.ratings, before.phases_rad[:, cluster.index("O2"), ::5]
        scores.append(ratings.witpc().of(phases)[1].mean())
    effect = Effect.of_differences(scores)
    return effect.p < 0.05 and effect.size > 0


def _aimed(done):
    """Each trial as if it had aimed at the nearest of four phases."""
    rows = done.result.trials.dropna(subset="phase_deg")
    nearest = (rows["phase_deg"] / 90).round().astype(int) % 4
    rows = rows.assign(condition=np.take(AIMS, nearest), target_deg=90.0 * nearest)
    return replace(done, result=replace(done.result, trials=rows))


def measure_questions(run, tally, people, subjects=SUBJECTS):
    settings = people[0].done.data.settings
    for points, slope in ((0, 0), (10, 6), (16, 0)):
        count, effect = max(1, run.studies * 3 // 10) if points else None, f"{points} points"
        for rng in run.draws(f"phosphene, {points}", count):
            chosen = pool.drawn(rng, [[each] for each in people], subjects)
            occipital = [rated(rng, of, SITES[0], (points, slope, 0)) for of in chosen]
            finding, by_fft = _at_pulse(occipital), _by_fft(occipital)
            hits = {
                "wITPC of the phase at the pulse": finding.verdict == FOUND,
                "wITPC at −525 ms": by_fft,
            }
            for test, hit in hits.items():
                tally.power(test, effect, hit) if points else tally.null(test, "drift", hit)
            tally.power(
                "The phase is called equivalent to none", effect, finding.verdict == EQUIVALENT
            )
            if points == 16:
                continue
            both = occipital + [rated(rng, of, SITES[1], (0, 0, slope)) for of in chosen]
            per_halving = f"{slope} points for each halving"
            effects = [per_halving, f"{effect} from peak to trough", per_halving] * bool(points)
            findings = pool.primary_findings("phosphene", [rating_outcome(both)], settings)
            pool.count_primary(tally, "phosphene", findings, "drift", effects)
            name, aimed = "phosphene-alpha-locked", rating_outcome(list(map(_aimed, occipital)))
            findings = pool.primary_findings(name, [aimed], settings)
            pool.count_primary(tally, name, findings, "drift", effects[1:2])


def measure_visits(run, tally, people):
    """One subject's alpha power, in one visit, with a false start beside it, or over two days."""
    visits = {
        "one visit": [slice(None)],
        "with a false start of 10 trials": [slice(10), slice(10, None)],
        "over two days": [slice(190), slice(190, None)],
    }
    for slope in (0, 10):
        for case, parts in visits.items():
            for rng in run.draws(f"visits, {slope}", run.studies // (2 if slope else 1)):
                of = people[rng.integers(len(people))]
                done = [rated(rng, of, SITES[0], (0, slope, 0), part) for part in parts]
                statistics.compare_power(section := Section(""), sites_of(done))
                test = "One subject's alpha and beta power, Holm"
                if slope:
                    effect = f"{slope} points for each halving, {case}"
                    tally.power(test, effect, section.findings[0].verdict == FOUND)
                else:
                    tally.null(test, case, any(f.verdict == FOUND for f in section.findings))


def measure(run: Run, tally: Tally) -> None:
    people = recordings(run, pool.people(run))
    for of in people:
        rows = of.done.result.trials.dropna(subset="phase_deg")
        errors = np.radians(rows["phase_deg"]) - of.truth["phase"].to_numpy()[places(of, rows)]
        tally.within("The phase at the pulse keeps of an effect", 100 * np.cos(errors).mean(), 0)
    measure_questions(run, tally, people)
    measure_visits(run, tally, people)
