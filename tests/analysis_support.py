"""Recordings and groups with planted effects, for the analysis tests and benchmarks."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy import signal

from thetalock.model.channels import Montage, map_position
from thetalock.simulate.head import SphereHead

SHARED = Path(__file__).parents[2] / "shared"
CAP = "Fp1 Fp2 F7 F3 Fz F4 F8 FC3 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 Oz O2".split()


def pattern(names, place, depth=0.5):
    place = map_position(place) if isinstance(place, str) else place
    return SphereHead(Montage(names), np.random.default_rng(0)).pattern(place, depth)


def bump(ms, at, width):
    return np.exp(-0.5 * ((ms - at) / width) ** 2)


def save_recording(path, names, rate_hz, uv, onsets_s, marker="TMS"):
    raw = mne.io.RawArray(uv * 1e-6, mne.create_info(names, rate_hz, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(onsets_s, 0, marker))
    raw.save(path, overwrite=True, verbose="error")
    return path


def known_potential(names, ms):
    """Channels × times: the usual peaks after a prefrontal pulse, each from its own source."""
    peaks = [
        (45, 7, -8, "F3", 0.55),
        (62, 8, 8, "FC1", 0.55),
        (105, 18, -14, "FC3", 0.65),
        (185, 30, 12, "Cz", 0.7),
        (280, 30, -5, "CPz", 0.65),
    ]
    return sum(
        uv * np.outer(pattern(names, place, depth), bump(ms, at, width))
        for at, width, uv, place, depth in peaks
    )


def real_eeg_with_pulses(folder, files, seed, pulses=80, rate_hz=1600):
    """eegmmidb EEG with a known potential under pulse, muscle and decay artifacts."""
    rng, parts, onsets, offset = np.random.default_rng(seed), [], [], 0
    for name in files:
        raw = mne.io.read_raw_edf(SHARED / "data/eegmmidb" / name, verbose="error")
        eeg = raw.get_data()[:, :-160] * 1e6
        parts.append(signal.resample_poly(eeg.astype(np.float32), rate_hz // 160, 1, axis=1))
        usable = np.arange(2.5, eeg.shape[1] / 160 - 2.7, 4.2)
        onsets += list(offset + (rate_hz * (usable + rng.uniform(0, 0.2, len(usable)))).astype(int))
        offset += parts[-1].shape[1]
    names, uv, onsets = [n.strip(".") for n in raw.ch_names], np.hstack(parts), onsets[:pulses]
    ms = np.arange(rate_hz) * 1e3 / rate_hz
    potential, coil = known_potential(names, ms), pattern(names, "F3", 0.3)
    muscle = pattern(names, "F7", 0.25) - 0.7 * pattern(names, "FT7", 0.25)
    decay = pattern(names, "F5", 0.15) - 0.6 * pattern(names, "FC3", 0.15)
    for onset in onsets:
        sizes = rng.normal(1, 0.2, 2)
        uv[:, onset : onset + rate_hz] += (
            potential
            + np.outer(coil, 50_000 * (ms < 2))
            + np.outer(muscle, 2500 * sizes[0] * np.sin(2 * np.pi * ms / 16) * np.exp(-ms / 11))
            + np.outer(decay, 500 * sizes[1] * np.exp(-ms / 45))
        )
    path = save_recording(folder / "real_raw.fif", names, rate_hz, uv, np.array(onsets) / rate_hz)
    pd.DataFrame({"condition": ["active"] * len(onsets)}).to_csv(path.with_suffix(".csv"))
    return path, names


def recovery(names, times_ms, average_uv):
    """r with the known potential from 30 to 300 ms: over all channels, and at the site."""
    inside = (times_ms >= 30) & (times_ms <= 300)
    truth = known_potential(names, times_ms[inside])
    truth, found = truth - truth.mean(axis=0), average_uv[:, inside]
    site = [n.upper() in ("F5", "F3", "F1", "F7", "AF3", "FC3", "FC5") for n in names]
    return (
        np.corrcoef(truth.ravel(), found.ravel())[0, 1],
        np.corrcoef(truth[site].mean(axis=0), found[site].mean(axis=0))[0, 1],
    )
