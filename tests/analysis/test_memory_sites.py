"""Site × timing × stimulation, on studies whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.support.memory_study import Study
from thetalock.analysis.memory import published, scores
from thetalock.analysis.memory.sites import site_interaction
from thetalock.model.analysis_settings import AnalysisSettings

SETTINGS = AnalysisSettings(shuffles=200)


def two_sites(rng, subjects, block_trials, dmpfc, ppc, **more):
    """Each site's effect of aiming, in points, in active and in sham trials."""
    drawn = [
        Study(subjects, block_trials, aimed_points=points, **more).draw(rng)[0].assign(site=site)
        for site, points in (("dmpfc", dmpfc), ("ppc", ppc))
    ]
    return scores.scored(pd.concat(drawn).query("task == 'sternberg'").reset_index(drop=True))


def test_opposite_effects_at_two_sites_are_found():
    trials = two_sites(np.random.default_rng(0), 12, 160, (10, 0), (-10, 0))
    accuracy, time, *_ = published.answer(trials, trials[:0], SETTINGS).findings(SETTINGS)
    assert accuracy.what == "accuracy, sternberg (dmpfc minus ppc)"
    assert (accuracy.verdict, time.verdict) == ("found", "inconclusive")
    assert accuracy.effect.ci_low < 20 < accuracy.effect.ci_high


def test_it_is_the_paired_test_of_those_who_have_both_sites():
    trials = two_sites(np.random.default_rng(1), 6, 80, (10, 0), (0, 0)).assign(stimulated=True)
    trials = trials.query("not (subject == 's0' and site == 'ppc')")
    means = trials.pivot_table("accuracy_percent", "subject", ["site", "stimulation", "timing"])
    expected = stats.ttest_1samp(means.dropna() @ np.array([1, -1, -1, 1, -1, 1, 1, -1]), 0)
    (row,) = site_interaction(trials, SETTINGS, [scores.ACCURACY]).itertuples()
    assert (row.n, row.p) == (5, pytest.approx(expected.pvalue))
    assert (row.ci_low, row.ci_high) == pytest.approx(expected.confidence_interval())


@pytest.mark.thorough
@pytest.mark.parametrize("subjects", [1, 12])
def test_what_sites_share_or_sham_shares_is_found_at_the_tests_level(subjects):
    rng, found = np.random.default_rng(2), 0
    for _ in range(200):
        trials = two_sites(rng, subjects, 160, (10, 4), (0, -6), uneven=True)
        found += site_interaction(trials, SETTINGS, [scores.ACCURACY])["p"].item() < 0.05
    print(f"{found} of 200")
    assert 2 <= found <= 19
