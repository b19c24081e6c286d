"""Level and power of the phosphene report's published tests, on real EEG.

The epochs are those that `analyse` cleaned, as in `phosphene`. Each half of a person's trials is a
site. Ratings are drawn several times, and studies are drawn from those results.

In every study, subjects differ in level and in yield, and have more low ratings than high ones.
Over the visit the response fades and ratings fall. Half of the subjects come in two files, whose
ratings differ in level. Planted ratings follow the recording's own alpha.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.findings import pool
from benchmarks.findings.frame import Run, Tally
from benchmarks.findings.phosphene import CLUSTER, SITES, places, recordings
from thetalock.analysis.phosphene import measures, statistics
from thetalock.analysis.phosphene.across_subjects import sites_of
from thetalock.analysis.phosphene.ratings_section import compare_conditions
from thetalock.analysis.report.findings import FOUND, Section
from thetalock.analysis.report.group import Done, MapTests

SUBJECTS, TRIALS, DRAWS = 8, 80, 6
DRIFT, RESPONSE, RHYTHM = "drift", "a response after the pulse", "rhythm"
BY_POWER = "r = 0.5 with alpha power"
BY_PHASE = "r = 0.5 with its phase at the pulse"
BY_RESPONSE = "r = 0.35 with a response of SD 10 µV"


def phosphene_findings(done, mapped=SITES):
    """The report's own tests, without its figures."""
    section, sites, tests = Section(""), sites_of(done), MapTests(done[0].data.settings)
    for site in (site for site in sites if site.name in mapped):
        statistics.find_clusters(site, tests)
    statistics.compare_power(section, sites)
    statistics.compare_phase(section, sites, peak := statistics.find_peak(sites))
    statistics.compare_sites(section, sites, peak)
    statistics.compare_erps(section, sites)
    tests.report(section, "phosphene_clusters")
    return section


def rated(rng, of, site, case, draw=0):
    """One result, with new ratings and a new yield."""
    count, data = len(of.truth) // 2, of.done.data
    own = np.arange(count) + count * SITES.index(site)
    truth, drive = of.truth.iloc[own], rng.standard_normal(count)
    if case == RESPONSE:
        drive = 0.5 * drive + 0.87 * of.responses[draw, own]
    elif case == RHYTHM and site == SITES[0]:
        rhythm = -stats.zscore(truth["alpha"].to_numpy()) - np.sqrt(2) * np.cos(
            truth["phase"].to_numpy()
        )
        drive = drive / np.sqrt(2) + rhythm / 2
    in_first_file = (np.arange(count) < count // 3) & bool(int(data.subject[-3]) % 2)
    drive += rng.normal(-0.4, 0.3) - 0.8 * np.linspace(-1, 1, count) + 0.7 * in_first_file
    ratings, lost = 100 / (1 + np.exp(-drive)), rng.random(count) < rng.uniform(0, 0.3)

    def with_ratings(epochs):
        kept = np.isin(trials := places(of, epochs.rows), own[~lost])
        at = trials[kept] - own[0]
        rows = epochs.rows[kept].assign(rating=ratings[at], recording=in_first_file[at])
        return replace(epochs, uv=epochs.uv[kept], rows=rows)

    before, after = measures.measure_before(with_ratings(of.before), data.settings), None
    if case in (DRIFT, RESPONSE):
        after = measures.measure_response(with_ratings(of.after), data.settings)
    return Done(data, site, measures.PhospheneResult(CLUSTER, CLUSTER, (-10, 40), before, after))


def outcomes(section):
    """For each test, whether it claimed an effect; for a table's uncorrected p, in each row."""
    tables = {block.name: block.rows for block in section.blocks}

    def found(words):
        own = [finding for finding in section.findings if words in finding.what]
        return [any(finding.verdict == FOUND for finding in own)] * bool(own)

    def below(table, column, effect=""):
        rows = tables[table].to_dict("records") if table in tables else []
        return [row[column] < 0.05 for row in rows if effect in row.get("effect", "")]

    by_bin = ("phase_anova", "phase_anova_by_site")
    before = {
        "Prestimulus spectrum, TFCE": found("The spectrum before"),
        "Morlet power before the pulse, TFCE": found("Morlet power before"),
        "Alpha and beta slopes, Holm": found("a power before the pulse"),
        "Log power, high against low, t": below("prestimulus_power", "p_t"),
        "Power ANOVA, effects of rating": below("power_anova", "p", "rating"),
        "wITPC, TFCE": found("as wITPC"),
        "Mean alpha wITPC, Holm": found("Mean wITPC"),
        "Phase bins, ANOVA": [hit for table in by_bin for hit in below(table, "p")],
        "Phase bins, ANOVA with Greenhouse-Geisser": [h for t in by_bin for h in below(t, "p_gg")],
        "Between sites, Holm": found("Before the pulse, "),
    }
    after = {
        "ERP windows, Holm": found("high minus low"),
        "Voltage, TFCE": found("Voltage after"),
        "Morlet power after the pulse, TFCE": found("Morlet power after"),
    }
    return before, after


def measure_studies(run, tally, people, subjects=SUBJECTS, draws=DRAWS):
    for case, count in ((DRIFT, None), (RESPONSE, None), (RHYTHM, max(1, run.studies // 5))):
        (rng,) = run.draws(f"ratings, {case}", 1)
        own = range(draws if count is None else max(1, draws // 2))
        results = [[[rated(rng, of, s, case, n) for n in own] for s in SITES] for of in people]
        for number, rng in enumerate(run.draws(f"phosphene, {case}", count)):
            chosen = (results[n] for n in rng.permutation(len(people))[:subjects])
            done = [site[rng.integers(len(site))] for person in chosen for site in person]
            mapped = SITES[0] if case == RHYTHM else SITES[number % len(SITES)]
            section = phosphene_findings(done, [mapped])
            before, after = outcomes(section)
            if case == RHYTHM:
                for test, hits in before.items():
                    effect = BY_PHASE if "wITPC" in test or "Phase" in test else BY_POWER
                    effect = "both of these at one site" if "sites" in test else effect
                    # Of a table's rows, the one about the planted effect.
                    row = {"Log": 0, "Pha": -2}.get(test[:3], -1)
                    for hit in hits[row:][:1]:
                        tally.power(test, effect, hit)
                continue
            for test, hits in (before | after).items():
                for hit in hits:
                    if case == RESPONSE and test in after:
                        tally.power(test, BY_RESPONSE, hit)
                    else:
                        tally.null(test, case, hit)


def measure_conditions(run, tally, data):
    """The ratings alone, in conditions of unequal size."""
    for subjects, whom in ((SUBJECTS, "a group"), (1, "one subject")):
        for points, count in ((0, None), (10, max(1, run.studies // 5))):
            for rng in run.draws(f"conditions, {subjects}, {points}", count):
                sizes, parts = rng.integers(120, 240, subjects), []
                for subject, size in enumerate(sizes):
                    conditions = rng.choice(["a", "b", "c"], size, p=[0.5, 0.3, 0.2])
                    ratings = rng.normal(45, 10) + np.linspace(10, -10, size)
                    ratings += rng.normal(0, 25, size) + points * (conditions == "a")
                    part = {"subject": subject, "condition": conditions, "site": ""}
                    parts.append(pd.DataFrame(part | {"rating": ratings.clip(0, 100)}))
                compare_conditions(
                    section := Section(""), pd.concat(parts, ignore_index=True), data
                )
                test = f"Ratings between conditions, {whom}"
                found = section.findings[0].verdict == FOUND
                if points:
                    tally.power(test, f"{points} points, SD 25", found)
                else:
                    tally.null(test, DRIFT, found)


def measure(run: Run, tally: Tally) -> None:
    people = recordings(run, pool.people(run), 2 * TRIALS)
    measure_studies(replace(run, studies=max(1, run.studies // 2)), tally, people)
    measure_conditions(run, tally, people[0].done.data)
