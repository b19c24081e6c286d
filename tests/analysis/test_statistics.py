"""Each statistic against an independent implementation or a worked answer."""

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, signal, stats
from statsmodels.stats.anova import AnovaRM
from statsmodels.stats.multitest import multipletests

from tests.support import analysis as support
from thetalock.analysis.cleaning import components, pulse_gaps
from thetalock.analysis.cleaning.epoching import detrended
from thetalock.analysis.evoked import wpli_network, wpli_tests
from thetalock.analysis.phosphene import measures
from thetalock.analysis.report import group
from thetalock.analysis.stats import classical, shuffles, tfce, trials
from thetalock.analysis.stats.contrasts import Contrast, Slope
from thetalock.calibrate.estimators.fit import unfitted_estimator
from thetalock.dsp.circular import wrap_deg
from thetalock.dsp.decimate import Decimator
from thetalock.loop.estimators.at_pulse import estimate_at, span_before
from thetalock.model.analysis_settings import AnalysisSettings, CleaningRules


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def z_by_loop(statistic, ratings, order):
    null = [statistic(ratings[each]) for each in order]
    return (statistic(ratings) - np.mean(null)) / np.std(null, ddof=1)


def test_rank_regression_is_scipys_slope_of_ranks(rng):
    ratings, data = rng.integers(0, 12, 40).astype(float), rng.standard_normal((40, 3))
    data[:, 1], data[:, 2] = data[:, 1].round(), 5.0  # ties, and a flat channel
    order = shuffles.draw_shuffles(40, 100, rng)
    slopes, z = shuffles.RankRegression(ratings, order).of(data)
    for cell in range(2):

        def slope(of, cell=cell):
            return stats.linregress(stats.rankdata(of), stats.rankdata(data[:, cell])).slope

        assert slopes[cell] == pytest.approx(slope(ratings), abs=1e-5)
        assert z[cell] == pytest.approx(z_by_loop(slope, ratings, order), abs=1e-4)
    assert z[2] == 0


def test_witpc_is_the_length_of_the_weighted_mean(rng):
    ratings, phases = rng.uniform(0, 100, 50), rng.uniform(-3, 3, 50)
    order = shuffles.draw_shuffles(50, 100, rng)
    length, z = shuffles.WeightedItpc(ratings, order).of(phases[:, None])

    def witpc(of):
        return abs(np.mean(of * np.exp(1j * phases)))

    assert (length[0], z[0]) == pytest.approx(
        (witpc(ratings), z_by_loop(witpc, ratings, order)), 1e-3
    )


@pytest.mark.parametrize("shape", [(40,), (7, 9)])
def test_tfce_gives_mnes_scores_and_p_values(rng, shape):
    maps = ndimage.uniform_filter1d(rng.standard_normal((7, *shape)), 3)
    maps[..., 2:5] += 1.5
    maps[..., -2:] -= 0.9
    ours = tfce.sign_flip_test(maps, 5000, rng)
    steps = {"start": 0, "step": tfce.STEP}
    scores, _, p, _ = mne.stats.permutation_cluster_1samp_test(maps, steps, "all", verbose="error")
    assert ours.t == pytest.approx(stats.ttest_1samp(maps, 0).statistic)
    assert ours.enhanced == pytest.approx(scores)
    assert ours.p.ravel() == pytest.approx(p, abs=1.01 / 64)
    assert ours.p.min() < 0.05


def test_the_test_of_wpli_pairs_gives_mnes_max_t(rng):
    differences = rng.standard_normal((7, 2, 4, 4))
    differences[:, 1, 0, 2] += 3
    ours = wpli_tests.pair_test(differences, AnalysisSettings())
    cells = differences[:, :, *np.triu_indices(4, 1)].reshape(7, -1)
    t, p, _ = mne.stats.permutation_t_test(cells, "all", verbose="error")
    assert ours.t == pytest.approx(t)
    assert ours.p == pytest.approx(p, abs=1.01 / 64)
    assert np.flatnonzero(ours.p < 0.05).tolist() == [7]


@pytest.mark.slow
def test_tfce_keeps_false_positives_near_five_percent(rng):
    noise = ndimage.uniform_filter1d(rng.standard_normal((300, 8, 30)), 5)
    assert (
        0.02
        < np.mean([tfce.sign_flip_test(maps, 200, rng).p.min() < 0.05 for maps in noise])
        < 0.08
    )


def test_anova_agrees_with_statsmodels_and_mne(rng):
    values = rng.standard_normal((9, 2, 3, 4))
    table = group.tidy(values, "y", s=range(9), a=range(2), b=range(3), c=range(4))
    theirs = AnovaRM(table, "y", "s", list("abc")).fit().anova_table
    rows = classical.repeated_anova(values, "abc")
    assert len(rows) == 7
    for row in rows:
        expected = theirs.loc[row["effect"].replace(" × ", ":")].tolist()
        assert [row[key] for key in ("f", "df", "df_error", "p")] == pytest.approx(expected)
    # Greenhouse and Geisser's epsilon, from the eigenvalues of the double-centred covariance.
    centring = np.eye(4) - 1 / 4
    roots = np.linalg.eigvalsh(centring @ np.cov(values[:, 0, 0].T) @ centring)
    epsilon = roots.sum() ** 2 / (3 * (roots**2).sum())
    f = mne.stats.f_mway_rm(values[:, 0, 0], [4], "A")[0].item()
    corrected = stats.f.sf(f, 3 * epsilon, 24 * epsilon)
    assert classical.repeated_anova(values[:, 0, 0], "c")[0]["p_gg"] == pytest.approx(corrected)


def test_classical_tests_give_the_worked_answers():
    row = classical.paired([3, 5, 7, np.nan], [2, 3, 4, 0])  # differences of 1, 2 and 3
    assert [row[k] for k in ("n", "dz", "t", "p")] == pytest.approx([3, 2, 12**0.5, 0.07418], 1e-3)
    assert classical.mann_whitney([4, 5, 6], [1, 2, 3]) == pytest.approx(
        {"u": 9, "rank_biserial": 1, "p_u": 0.1}
    )
    assert classical.kruskal([[1, 2], [3, 4], [5, 6], []])["h"] == pytest.approx(32 / 7)
    assert np.isnan([classical.paired([1, 1])["p"], classical.kruskal([[1, 1], [1]])["p"]]).all()
    p = [0.01, 0.04, 0.03, 0.5]
    assert classical.holm([*p, np.nan])[:4] == pytest.approx(multipletests(p, method="holm")[1])
    assert classical.phase_bin([350, 44, 46, 180, 300, -90], 4).tolist() == [0, 0, 1, 2, 3, 3]


def test_wpli_follows_its_definition(rng):
    trials = rng.standard_normal((20, 3, 250)).astype(np.float32)
    spectra = np.fft.rfft(signal.detrend(trials) * signal.windows.tukey(250, 0.1))
    lag = (spectra[:, 0] * spectra[:, 2].conj()).imag[:, 8:14]
    expected = (np.abs(lag.mean(axis=0)) / np.abs(lag).mean(axis=0)).mean()
    found = wpli_network.wpli(trials, 250.0, 100.0)[1]
    assert (found[0, 2], found[2, 0]) == pytest.approx((expected, expected), 1e-4)


def test_graph_measures_of_a_kite():
    edges = np.zeros((5, 5), bool)
    edges[[0, 0, 0, 0, 1], [1, 2, 3, 4, 2]] = True
    nodes, whole = wpli_network.graph_measures(edges | edges.T)
    assert nodes["degree"].tolist() == [4, 2, 2, 1, 1]
    assert nodes["clustering"].tolist() == pytest.approx([1 / 6, 1, 1, 0, 0])
    assert nodes["path_length"].tolist() == [1, 1.5, 1.5, 1.75, 1.75]
    assert nodes["betweenness"].tolist() == pytest.approx([5 / 6, 0, 0, 0, 0])
    assert nodes["hub_score"].tolist() == [4, 0, 0, 0, 0]
    assert (whole["path_length"], whole["global_efficiency"]) == pytest.approx((1.5, 0.75))


def test_modulation_index_of_a_known_depth(rng):
    assert wpli_network.modulation_index(np.array([np.ones(18), np.eye(18)[0]])) == pytest.approx(
        [0, 1]
    )
    seconds, radians = np.arange(2000) / 500, rng.uniform(0, 6.28, 20)
    slow = support.wave(5.7, seconds, radians)
    uv = (slow + (1 + 0.5 * slow) * support.wave(60, seconds, 3 * radians))[:, None]
    window = (seconds > 2) & (seconds < 2.5)
    bins, _ = wpli_network.amplitude_by_phase(uv, np.arange(20), 500, window)
    expected = stats.entropy(1 + 0.5 * np.cos((np.arange(18) + 0.5) * np.pi / 9), np.ones(18))
    found = wpli_network.modulation_index(bins[wpli_network.COUPLINGS.index(("theta", "gamma")), 0])
    assert found == pytest.approx(expected / np.log(18), 0.05)


def test_spectra_and_wavelets_agree_with_scipy_and_mne(rng):
    uv, rows = support.phosphene_trials(rng, "occipital", 12)
    epochs = support.as_epochs(uv, rows, 500)
    before = uv[:, 0, epochs.during((-1000, -50))]
    power = signal.periodogram(before, 500, np.hamming(before.shape[1]), 5000, "linear")[1]
    spectra = (detrended(before.astype("f4")) @ measures.fourier_kernel(500)).view("c8")
    assert np.allclose(np.abs(spectra) ** 2, power[:, 20:501], 1e-2, 1e-5)
    waves = mne.time_frequency.tfr_array_morlet(
        uv[:, :1], 500, measures.WAVELET_HZ, measures.WAVELET_CYCLES, zero_mean=True
    )[:, 0][..., np.isin(epochs.times_ms, measures.AFTER_MS)]
    kernel = measures.wavelet_kernel(-1500, 1500, 500, tuple(measures.AFTER_MS))
    found = (uv[:, 0].astype("f4") @ kernel).view("c8").reshape(waves.shape)
    assert np.abs(found - waves).max() < 1e-3 * np.abs(waves).max()


@pytest.mark.parametrize("rate_hz", [160.0, 1450.0, 5000.0])
def test_phase_after_the_fact_is_that_at_the_pulse(rng, rate_hz):
    seconds = np.arange(*span_before(0, rate_hz)) / rate_hz
    truth = np.arange(0, 360, 30)
    waves = support.wave(6.4, seconds, np.radians(truth)) + 300
    waves += 0.05 * rng.standard_normal(waves.shape)
    ar = unfitted_estimator("ar", np.ones(1), Decimator(rate_hz, 1).tick_rate_hz, (5, 8))
    found = [estimate_at(ar, wave[:, None], 0, rate_hz).phase_deg for wave in waves]
    assert abs(wrap_deg(found - truth).mean()) < 10


def test_gaps_are_filled_past_a_spike(rng):
    truth = 20 * np.sin(2 * np.pi * 3 * np.arange(400) / 1000)[None]
    cubic, spline = (truth + 0.05 * rng.standard_normal((1, 400)) for _ in range(2))
    cubic[:, 100:135] = spline[:, 100:150] = 1e4
    spline[:, 153] = 300
    pulse_gaps.fill_cubic(cubic, slice(100, 135), 1000)
    pulse_gaps.fill_robust_spline(spline, slice(100, 150), 1000)
    assert np.abs(cubic - truth).max() < 0.5
    assert np.abs(spline - truth)[:, 100:150].max() < 3


@pytest.mark.parametrize("method", ["fastica", "infomax"])
def test_ica_finds_the_sources_of_rank_deficient_data(rng, method):
    sources, mixing = rng.laplace(size=(3, 4000)), rng.standard_normal((6, 3))
    unmixing, maps = components.fit_ica(mixing @ sources, 30, method, 0)
    assert maps.shape == (6, 3)
    assert (
        np.abs(np.corrcoef(unmixing @ mixing @ sources, sources)[:3, 3:]).max(axis=0) > 0.99
    ).all()


@pytest.mark.parametrize(
    ("expected", "peaks", "changes"),
    [
        ([], {}, {}),
        (["TMS muscle"], {}, {"average": 1 + 50.0 * (np.arange(100) == 55)}),
        (["blink"], {"Fp1": -9, "Fp2": -9}, {}),
        (["lateral eye"], {"F7": 9, "F8": -9}, {}),
        (["muscle"], {}, {"power": np.ones(60)}),
        (["electrode"], {"C4": 30}, {}),
        (["heartbeat"], {}, {"heartbeat_r": 0.7}),
    ],
)
def test_each_rule_names_its_artifact(expected, peaks, changes):
    hz = np.arange(1.0, 61)
    weights = np.cos(np.arange(21)) + [peaks.get(name, 0) for name in support.CAP]
    usual = {"average": np.ones(100), "after_pulse": np.arange(100) == 55, "power": 1 / hz}
    component = components.Component(
        weights, support.CAP, spectrum_hz=hz, slope_at=hz > 6, **usual | changes
    )
    assert [
        name for name, (fits, _) in component.tests(CleaningRules()).items() if fits
    ] == expected


@pytest.mark.parametrize(
    ("targets_deg", "steps", "is_fitted"),
    [([180], 1, False), ([0, 180], 1, False), ([0, 120, 240], 3, False), ([0, 120, 240], 1, True)],
)
def test_a_cosine_needs_phases_around_the_circle_within_a_step(rng, targets_deg, steps, is_fitted):
    phases_deg = np.resize(targets_deg, 60) + rng.normal(0, 12, 60)
    values = 0.5 * np.cos(np.radians(phases_deg)) + rng.normal(0, 0.1, 60)
    rows = pd.DataFrame({"phase_deg": phases_deg, "value": values, "step": np.arange(60) % steps})
    asked = Contrast(slope=Slope("phase_deg", is_phase=True))
    effect = trials.tested(rows.assign(subject="s"), asked, AnalysisSettings())
    assert effect.size == pytest.approx(1.0 if is_fitted else np.nan, abs=0.1, nan_ok=True)
