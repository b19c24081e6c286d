"""Level and power of the evoked report's tests on real EEG, through `analyse`.

Each person's EEG is given a potential in active and sham trials, and a pulse and a muscle artifact
in the active ones alone, which are also fewer. For a null it is analysed twice, with the two sets
of trials exchanged, so that the pool holds no chance difference. Studies are drawn from that pool.
Subjects differ in level and in trials, and the potential fades over the visit.
"""

from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.findings import pool
from benchmarks.findings.frame import Run, Tally
from tests.support import planted
from tests.support.analysis import known_potential, pattern, wave
from thetalock.analysis.evoked import statistics, wpli_tests
from thetalock.analysis.evoked.across_subjects import SiteGroup
from thetalock.analysis.evoked.wpli_section import edge_table
from thetalock.analysis.report.findings import FOUND, Section
from thetalock.analysis.report.group import MapTests

PROTOCOL, PEOPLE, SUBJECTS, TRIALS = "tep-active-sham", 10, 8, 64
ONE_FILE, TWO_FILES, PLANTED = "one file", "separate files", "planted"
LARGER = "a wave twice as large in active"  # a null for the networks and the coupling alone
_EARLY, _POTENTIAL, _NETWORK = "5 µV more at 45 ms", "5 µV more at 105 ms", "4 µV of lagged beta"
TESTS = {
    "The potential under": ("the potential, TFCE", _POTENTIAL),
    "The mean under": ("windows, Holm", _POTENTIAL),
    "wPLI of single": ("wPLI pairs, largest t", _NETWORK),
    ("Mean wPLI", "graph's"): ("graph measures, Holm", _NETWORK),
    " coupling": ("coupling, Holm", "3 µV of gamma, 90 % modulated"),
}


def _write(rng, folder, path, case, mirrored, trials):
    """The same generator and `mirrored` gives the same EEG, with active and sham exchanged."""
    names, uv = planted.read_real([path])
    trials -= rng.integers(trials // 5)
    uv = uv[:, : 2200 * trials + 4600] * np.float32(rng.uniform(0.7, 1.4))
    samples, fewer = planted.onsets(rng, uv, trials), trials * 3 // 8
    places = rng.permutation(trials) if case != TWO_FILES else np.arange(trials)
    active = (trials - 1 - places if mirrored else places) < fewer
    sizes = rng.uniform(0.5, 1.5) * np.linspace(1.2, 0.8, trials)
    if case == LARGER:  # which does not fade, or what varies would be larger in active too
        sizes = sizes.mean() * (1 + active)
    planted.add(uv, samples, known_potential(names, planted.MS), sizes)
    planted.add_artifacts(rng, names, uv, samples[active], rng.choice(["ringing", "biphasic"]))
    if case == PLANTED:
        _plant(rng, names, uv, samples[active])
    rows = pd.DataFrame({"sample": samples, "condition": np.where(active, "active", "sham")})
    subject = f"{path.stem}-{mirrored}"
    for number, own in enumerate((rows[active], rows[~active]) if case == TWO_FILES else [rows]):
        start, stop = max(own["sample"].min() - 2200, 0), own["sample"].max() + 2200
        own = own.assign(sample=own["sample"] - start, subject=subject)
        pool.write(folder, f"{subject}-{number}", names, uv[:, start:stop], own)


def _plant(rng, names, uv, samples):
    planted.add(uv, samples, planted.potential(names, "F3", 0.55, -5, 105, 18))
    planted.add(uv, samples, planted.potential(names, "F3", 0.55, -5, 45, 7))
    seconds = planted.MS[:600] / 1e3
    for sample in samples:
        theta, gamma = rng.uniform(0, 2 * np.pi, (2, 1))
        bursts = wave(45, seconds, gamma, 3) * (1 + wave(6, seconds, theta, 0.9))
        sources = [("F3", wave(6, seconds, theta, 10) + bursts)]
        for hz in (15, 19, 23, 27):
            beta = rng.uniform(0, 2 * np.pi, 1)
            sources += [
                ("Cz", wave(hz, seconds, beta, 2)),
                ("P4", wave(hz, seconds, beta + 1.6, 2)),
            ]
        planted.add(uv, [sample], sum(np.outer(pattern(names, at), of) for at, of in sources))


def evoked_findings(done):
    """The report's own tests, without its figures."""
    section, subjects, tests = Section(""), SiteGroup("", done), MapTests(done[0].data.settings)
    statistics.compare_potentials(section, subjects, tests)
    statistics.compare_windows(section, subjects)
    if len(done) > 1:
        mean = subjects.with_difference(subjects.wpli)[subjects.difference].mean(axis=0)
        statistics.compare_pairs(section, subjects, edge_table(subjects, {"": mean}))
        statistics.compare_graphs(section, subjects)
        statistics.compare_coupling(section, subjects)
    return section.findings + tests.findings


def _count(tally, case, findings, whose=""):
    for words, (test, effect) in TESTS.items():
        words = words if isinstance(words, tuple) else [words]
        if own := [each for each in findings if any(word in each.what for word in words)]:
            found = any(finding.verdict == FOUND for finding in own)
            name = f"{whose}{test.replace('TFCE', 'clusters') if whose else test}"
            name = name if name.startswith("wPLI") else name[0].upper() + name[1:]
            if case == PLANTED:
                tally.power(name, effect, found)
            else:
                tally.null(name, case, found)


def measure_case(run, tally, case, paths, subjects=SUBJECTS, trials=TRIALS, **analysis):
    folder, count = run.scratch / "evoked", max(1, run.studies // 5) if case == PLANTED else None
    versions = range(1 if case == PLANTED else 2)
    for path in paths:
        for mirrored in versions:
            (rng,) = run.draws(f"evoked, {case}, {path.name}", 1)
            _write(rng, folder, path, case, mirrored, trials)
    done = pool.analysed(folder, PROTOCOL, **pool.QUICK | {"sign_flips": 500} | analysis)
    people = [[done[f"{path.stem}-{mirrored}"] for mirrored in versions] for path in paths]
    with patch.object(wpli_tests, "graph_rows", _remembering(wpli_tests.graph_rows)):
        for rng in run.draws(f"evoked, {case}", count):
            group = pool.drawn(rng, people, subjects)
            if case == LARGER:
                findings = evoked_findings(group)
                _count(tally, case, [each for each in findings if "evoked wave" in each.what])
                statistics.compare_coupling(section := Section(""), SiteGroup("", group))
                published = section.blocks[-1].rows["p_holm"].min() < 0.05
                tally.power("Coupling with the wave in it, as published", LARGER, published)
                continue
            _count(tally, case, evoked_findings(group))
            outcomes = list(statistics.window_outcomes([SiteGroup("", group)]))
            findings = pool.primary_findings(PROTOCOL, outcomes, group[0].data.settings)
            pool.count_primary(tally, PROTOCOL, findings, case, [_EARLY, _POTENTIAL] * bool(count))
    if case in (ONE_FILE, PLANTED):  # one subject's blocks differ by their time
        for rng in run.draws(f"evoked, one subject, {case}", count):
            (own,) = pool.drawn(rng, people, 1)
            findings = evoked_findings([own if count else _anew(rng, own)])
            _count(tally, case, findings, "one subject, ")


def _anew(rng, done):
    """A pool has too few subjects for this test, so their cleaned trials are dealt out again."""
    responses = done.result.responses
    trials = rng.permutation(np.vstack([of.site_trials_uv for of in responses.values()]))
    parts = np.split(trials, [len(responses["active"].site_trials_uv)])
    dealt = {
        name: replace(of, site_trials_uv=uv)
        for (name, of), uv in zip(responses.items(), parts, strict=True)
    }
    table = done.result.trials
    names = table.drop_duplicates("sample").set_index("sample")["condition"]
    table = table.assign(
        condition=table["sample"].map(names.sample(frac=1, random_state=rng).set_axis(names.index))
    )
    return replace(done, result=replace(done.result, responses=dealt, trials=table))


def _remembering(graph_rows):
    """A pool's graphs come up again and again."""

    @cache
    def known(content, shape, share):
        return graph_rows(np.frombuffer(content).reshape(shape), share)

    return lambda wpli, share: known(wpli.astype(float).tobytes(), wpli.shape, share)


def measure(run: Run, tally: Tally) -> None:
    run = replace(run, studies=max(1, run.studies // 2))
    for case in (ONE_FILE, TWO_FILES, LARGER, PLANTED):
        measure_case(run, tally, case, pool.people(run)[:PEOPLE])
