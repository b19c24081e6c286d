"""`thetalock filter` on real EEG with a planted source, and on bad input."""

import argparse
import csv
from functools import cache

import mne
import numpy as np
import pytest
from scipy.signal import hilbert

from tests.support.files import SHARED, needs_shared
from tests.support.sources import DMPFC, NAMES, band_pass, planted, rhythm
from thetalock.model.errors import InputError
from thetalock.replays.replay import replay
from thetalock_ui.cli.filter import add_arguments, execute

FORWARD = SHARED / "data/headmodel" / "fsaverage5_126ch-fwd.fif"


def run(recording, out, *more, mni=DMPFC):
    parser = argparse.ArgumentParser()
    add_arguments(parser)
    words = [recording, "--mni", *mni, "--out", out, *more]
    options = parser.parse_args([str(word) for word in words])
    assert execute(options) == 0
    with out.open(encoding="utf-8") as file:
        return {row["channel"]: float(row["weight"]) for row in csv.DictReader(file)}


def save(path, eeg_uv, names, rate_hz):
    info = mne.create_info(list(names), rate_hz, "eeg")
    mne.io.RawArray(eeg_uv.T / 1e6, info, verbose="error").save(path, verbose="error")
    return path


@cache
def outside_model():
    forward = mne.read_forward_solution(FORWARD, verbose="error")
    forward = mne.convert_forward_solution(forward, force_fixed=True, verbose="error")
    mni_mm = mne.transforms.apply_trans(
        mne.transforms.invert_transform(forward["mri_head_t"]), forward["source_rr"]
    )
    return forward["sol"]["data"], mni_mm * 1e3, forward.ch_names


@needs_shared
@pytest.mark.parametrize("band_hz", [(5, 8), (1, 40)])
@pytest.mark.parametrize(
    ("recording", "model"), [("S001R03", "template"), ("S003R03", "fif"), ("S001R04", "turned")]
)
@pytest.mark.slow
@pytest.mark.thorough
def test_theta_planted_in_real_eeg_is_recovered(tmp_path, recording, model, band_hz):
    gain, mni_mm, labels = outside_model()
    raw = mne.io.read_raw_edf(SHARED / "data/eegmmidb" / f"{recording}.edf", verbose="error")
    raw.drop_channels(["T9..", "T10."])
    keys = [label.upper() for label in labels]
    rows = [keys.index(name.strip(".").upper()) for name in raw.ch_names]
    column = gain[rows, np.linalg.norm(mni_mm - DMPFC, axis=1).argmin()]
    column = column - column.mean()
    eeg, afz = raw.get_data().T[:-200] * 1e6, raw.ch_names.index("Afz.")
    theta = rhythm(1, len(eeg), (5.5, 7.0), 160)
    noise_uv = band_pass(eeg[:, afz] - eeg.mean(axis=1), band_hz, 160).std()
    eeg += 0.66 * noise_uv * np.outer(theta, column / column[afz])

    def correlation(source):
        return np.corrcoef(band_pass(source, band_hz, 160), theta)[0, 1]

    options = {"template": [], "fif": ["--forward", FORWARD, "--no-search"]}.get(model)
    if options is None:
        signs = np.random.default_rng(2).choice([-1, -1, 1], gain.shape[1]).astype(np.float32)
        np.savez(tmp_path / "l.npz", leadfield=gain * signs, pos=mni_mm, label=labels, unit="mm")
        options = ["--forward", tmp_path / "l.npz", "--forward-frame", "MNI"]
    path = save(tmp_path / "planted_raw.fif", eeg, raw.ch_names, 160)
    weights = run(path, tmp_path / "w.csv", *options)
    assert correlation(eeg[:, afz] - eeg.mean(axis=1)) == pytest.approx(0.55, abs=0.04)
    assert correlation(eeg @ [weights[name] for name in raw.ch_names]) >= 0.85


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return save(tmp_path_factory.mktemp("filter") / "theta_raw.fif", planted()[0], NAMES, 250)


@pytest.mark.slow
def test_its_csv_is_a_signal_for_replay(recording, tmp_path):
    out = tmp_path / "new folder" / "w.csv"
    weights = run(recording, out, "--bad", "fp1,Cz", "--seconds", 40)
    assert (list(weights), weights["Fp1"], weights["Cz"]) == (list(NAMES), 0, 0)
    pulses = replay(recording, signal=str(out), band_hz=(5, 8), target_deg=180, calibrate_s=40)
    hit = hilbert(planted()[1])[[round(pulse.time_s * 250) for pulse in pulses]]
    assert len(hit) >= 5
    assert np.cos(np.angle(hit)).mean() < -0.7


@pytest.mark.parametrize(
    ("options", "mni", "message"),
    [
        ([], (-4, 95, 60), "outside the brain"),
        ([], (-0.004, 0.052, 0.036), "looks like metres"),
        (["--seconds", 8], DMPFC, "Too little clean EEG"),
        (["--band", 8, 5], DMPFC, "low edge first"),
        (["--regularisation", -1], DMPFC, "regularisation"),
        (["--bad", "Fzz"], DMPFC, "Did you mean Fz"),
        (["--forward", "none.fif"], DMPFC, "no forward model at"),
        (["--forward", "a.fif", "--positions", "b.elc"], DMPFC, "not both"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(recording, tmp_path, options, mni, message):
    with pytest.raises(InputError, match=message):
        run(recording, tmp_path / "w.csv", *options, mni=mni)
    assert not (tmp_path / "w.csv").exists()


def test_it_never_writes_over_the_recording(recording):
    with pytest.raises(InputError, match="one of the inputs"):
        run(recording, recording)
