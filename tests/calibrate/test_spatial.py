"""Spatial filters and their SNR, against MNE, neurodsp and planted sources."""

import pickle
import warnings
from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy import signal

from tests.support.sources import (
    CAP,
    DMPFC,
    NAMES,
    RATE_HZ,
    THETA_HZ,
    background_uv,
    band_pass,
    calibration,
    correlation,
    planted,
    rhythm,
    template_head,
    topography,
)
from thetalock.calibrate.spatial.lcmv import Covariance
from thetalock.calibrate.spatial.pattern_check import suspicions
from thetalock.calibrate.spatial.region import LeadField
from thetalock.calibrate.spatial.search import BeamformerChoice
from thetalock.dsp.spectrum_snr import IRASA_FACTORS, spectrum_snr
from thetalock.model.errors import CalibrationError, InputError
from thetalock.model.head_settings import BeamformerSettings
from thetalock.session.fitting.filter_recipe import FilterRecipe
from thetalock.session.fitting.filter_workbench import FilterWorkbench
from thetalock.store.weights import write_weights

with warnings.catch_warnings(action="ignore"):  # its docstrings have invalid escapes
    from neurodsp.aperiodic import compute_irasa

PLAIN = BeamformerSettings(search=False)


def workbench(eeg_uv, settings=PLAIN, head=None, bad=()):
    return FilterWorkbench(
        settings, calibration(eeg_uv, bad=bad), head or template_head(), THETA_HZ
    )


@pytest.fixture(scope="module")
def bench():
    return workbench(planted()[0], BeamformerSettings())


@pytest.mark.parametrize(("rank", "regularisation"), [(63, 0.05), (63, 0.0), (40, 0.05)])
@pytest.mark.slow
def test_weights_agree_with_mne(rank, regularisation):
    info = mne.create_info(list(NAMES), RATE_HZ, "eeg").set_montage("biosemi64")
    eeg = planted()[0] - planted()[0].mean(axis=1, keepdims=True)
    kept = np.linalg.svd(eeg, full_matrices=False)[2][:rank]
    matrix = np.cov((eeg @ kept.T @ kept).T)
    with mne.use_log_level("error"):
        raw = mne.io.RawArray(eeg.T, info).set_eeg_reference(projection=True)
        places = {"rr": np.array([[0, 0.05, 0.07], [0.04, 0, 0.08]]), "nn": np.eye(3)[[2, 0]]}
        space = mne.setup_volume_source_space(pos=places)
        forward = mne.make_forward_solution(info, None, space, mne.make_sphere_model())
        forward = mne.convert_forward_solution(forward, force_fixed=True)
        covariance = mne.Covariance(matrix, list(NAMES), [], raw.info["projs"], len(eeg))
        white = mne.Covariance(kept.T @ kept, list(NAMES), [], raw.info["projs"], len(eeg))
        filters = mne.beamformer.make_lcmv(
            raw.info,
            forward,
            covariance,
            regularisation,
            white,
            weight_norm=None,
            rank={"eeg": rank},
        )
    expected = filters["weights"] @ filters["whitener"] @ filters["proj"]
    weights = Covariance(matrix).lcmv(forward["sol"]["data"].astype(float), regularisation)
    np.testing.assert_allclose(weights.T, expected, atol=1e-5 * np.abs(expected).max())


def test_covariance_is_that_of_the_band_passed_eeg(bench):
    expected = np.cov(band_pass(planted()[0], (0.75, 45.25)).T)
    found = bench.proposal.covariance
    assert np.linalg.norm(found - expected) < 0.1 * np.linalg.norm(expected)


@pytest.mark.parametrize("amplitude", [0.0, 1.5, 4.0])
def test_snr_agrees_with_neurodsp_irasa_under_mne_multitaper(amplitude):
    noise = signal.lfilter([1], [1, -0.99], np.random.default_rng(3).normal(size=120_000))
    source = noise + amplitude * rhythm(4, len(noise), (5.8, 6.8))
    found = spectrum_snr(source, np.ones(len(source), bool), RATE_HZ, THETA_HZ)
    hz, aperiodic, _ = compute_irasa(source, RATE_HZ, (3, 20), IRASA_FACTORS, nperseg=1250)
    power, _ = mne.time_frequency.psd_array_multitaper(
        source.reshape(-1, 1250), RATE_HZ, 2.99, 20, 1.2, normalization="full", verbose="error"
    )
    ratio_db = 10 * np.log10(power.mean(axis=0) / aperiodic)
    background = np.interp(hz, found.frequencies_hz, found.aperiodic)
    assert np.abs(10 * np.log10(background / aperiodic)).mean() < 0.25
    assert found.snr_db == pytest.approx(ratio_db[(hz >= 5) & (hz <= 8)].max(), abs=0.5)
    assert not amplitude or found.peak_hz == pytest.approx(6.3, abs=0.21)


def test_snr_ignores_what_is_not_clean():
    source = planted()[0][:, NAMES.index("AFz")] + 20_000
    clean = np.arange(len(source)) % 900 > 150
    whole = spectrum_snr(source, clean | True, RATE_HZ, THETA_HZ)
    spoilt = spectrum_snr(np.where(clean, source, 1e6), clean, RATE_HZ, THETA_HZ)
    assert spoilt.snr_db == pytest.approx(whole.snr_db, abs=1.0)
    assert np.isnan(spectrum_snr(source, clean & False, RATE_HZ, THETA_HZ).snr_db)
    assert np.isnan(spectrum_snr(source * 0, clean, RATE_HZ, THETA_HZ).snr_db)


def test_every_filter_has_the_right_polarity_and_the_table_ranks_them(bench):
    eeg, theta = planted()
    found = {key: correlation(eeg, choice.vector, theta) for key, choice in bench.choices.items()}
    assert min(found["beamformer"], found["searched"], found["ssd"]) > 0.9
    assert 0.6 < found["electrode"] < found["beamformer"]
    assert found["laplacian"] > 0.6
    best, single = bench.choices["beamformer"], bench.choices["electrode"]
    assert best.snr_db > single.snr_db + 2
    errors = [bench.phase_error_deg(choice, lambda share: None) for choice in (best, single)]
    assert 0 < errors[0] < errors[1] < 60
    assert (best.above, best.warnings) == ("AFz", [])


def test_reference_offsets_and_lead_field_signs_change_nothing(bench):
    eeg, head = planted()[0], template_head()
    signs = np.random.default_rng(5).choice([-1e-3, 1e-3], len(head.lead_field.mni_mm))
    gain = (head.lead_field.gain - head.lead_field.gain[7]) * signs[:, None].astype(np.float32)
    turned = replace(head, lead_field=LeadField(gain, head.lead_field.mni_mm))
    common = 8 * rhythm(6, len(eeg), (2, 20))[:, None] + np.linspace(-9e3, 9e3, len(NAMES))
    expected = bench.choices["beamformer"].vector
    found = workbench(eeg + common, head=turned).proposal.vector
    np.testing.assert_allclose(found, expected, atol=0.01 * np.abs(expected).max())
    assert abs(found.sum()) < 1e-9


def test_bad_and_outer_channels_get_no_weight_and_bridges_do_no_harm():
    eeg, theta = planted()
    spoilt = eeg.copy()
    spoilt[:, NAMES.index("Fz")] = np.nan
    spoilt[:, NAMES.index("C3")] = spoilt[:, NAMES.index("C1")]
    choice = workbench(spoilt, PLAIN.model_copy(update={"regularisation": 0}), bad=("Fz",)).proposal
    assert set(NAMES) - set(choice.weights) == {"Fz", "P9", "P10"}
    assert correlation(np.nan_to_num(spoilt), choice.vector, theta) > 0.8


def test_search_finds_a_source_that_the_target_misses():
    eeg = background_uv(7)
    theta = rhythm(8, len(eeg), (5.8, 6.8))
    eeg += 4 * np.outer(theta, topography((-9.0, 46.0, 42.0)))
    found = workbench(eeg, BeamformerSettings())
    assert found.proposed == "searched"
    assert abs(correlation(eeg, found.proposal.vector, theta)) > 0.9
    assert abs(correlation(eeg, found.choices["beamformer"].vector, theta)) < 0.8


@pytest.mark.slow
def test_search_does_not_flatter_itself_on_noise():
    gains_db = []
    for seed in range(4):
        choices = workbench(background_uv(seed, 30), BeamformerSettings()).choices
        gains_db.append(choices["searched"].snr_db - choices["beamformer"].snr_db)
    assert np.mean(gains_db) < 0.5


@pytest.mark.parametrize(
    ("place_mm", "named"), [((0, 100, -20), "eyes"), ((10, -115, 40), "posterior alpha")]
)
@pytest.mark.slow
def test_stronger_rhythms_from_the_eyes_or_the_back_are_not_taken(place_mm, named):
    eeg, theta = planted()
    electrodes = template_head().electrodes_mm
    decoy = np.exp(-np.linalg.norm(electrodes - place_mm, axis=1) / 35)
    assert named in suspicions((decoy - decoy.mean())[:, None], electrodes, DMPFC)[0]
    eeg = eeg + 15 * np.outer(rhythm(9, len(eeg), (7.0, 7.8)), decoy / decoy.max())
    choices = workbench(eeg, BeamformerSettings()).choices
    for key in ("searched", "ssd"):
        assert correlation(eeg, choices[key].vector, theta) > 0.8


@pytest.mark.parametrize("key", ["searched", "ssd", "laplacian", "electrode"])
@pytest.mark.slow
def test_a_record_is_enough_to_refit_without_a_channel(bench, key):
    (eeg, theta), choice = planted(), bench.choices[key]
    recipe = pickle.loads(pickle.dumps(FilterRecipe.from_record(*choice.record())))
    same = recipe.refit(calibration(eeg))
    assert (same.label, same.weights) == (choice.label, pytest.approx(choice.weights))
    lost = "F1" if recipe.kind == "fixed" else "AFz"
    without = recipe.refit(calibration(eeg, bad=(lost,)))
    assert lost not in without.weights
    assert correlation(eeg, without.vector, theta) > correlation(eeg, choice.vector, theta) - 0.1


def test_weights_from_a_file_are_kept_as_they_are_and_an_inversion_is_named(bench, tmp_path):
    write_weights(tmp_path / "w.csv", {"afz": -1.0, "Cz": 1.0})
    choice = bench.from_file(tmp_path / "w.csv")
    assert choice.weights == {"AFz": -1.0, "Cz": 1.0}
    assert any("inverted" in warning for warning in choice.warnings)


def test_the_data_driven_filter_needs_no_head():
    eeg, theta = planted()
    choice = FilterWorkbench(PLAIN, calibration(eeg), None, THETA_HZ).proposal
    assert correlation(eeg, choice.vector, theta) > 0.9


def test_what_cannot_work_is_named(bench):
    eeg = planted()[0]
    with pytest.raises(CalibrationError, match=r"Too little clean EEG.* of 60 s"):
        workbench(np.where(np.arange(len(eeg))[:, None] < 3000, eeg, np.nan))
    with pytest.raises(CalibrationError, match="same signal"):
        workbench(np.repeat(eeg[:, :1], len(CAP), axis=1))
    with pytest.raises(CalibrationError, match="good inner scalp channels"):
        workbench(eeg, bad=tuple(set(NAMES) - {"Fp1", "Fp2", "Pz", "Fz"}))
    with pytest.raises(InputError, match="outside the brain"):
        bench.beamformer(BeamformerChoice((-4.0, 90.0, 60.0), 5, 0.05))
