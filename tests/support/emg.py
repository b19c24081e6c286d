"""EMG recordings made elsewhere, with MEPs of known size."""

import mne
import numpy as np
import pandas as pd

from tests.support.files import SHARED

RATE_HZ, APART_S = 2000, 0.5


def save_emg(path, emg_uv, rate_hz, onsets_s, markers="TMS", names=("APB",)):
    info = mne.create_info(list(names), rate_hz, "emg")
    raw = mne.io.RawArray(1e-6 * np.atleast_2d(emg_uv), info, verbose="error")
    raw.set_annotations(mne.Annotations(onsets_s, 0, markers))
    raw.save(path, overwrite=True, verbose="error")
    return path


def laid_out(sweeps_uv, apart):
    """Sweeps that begin 50 ms before their pulse at 3 kHz, this many samples apart in noise."""
    count, length = sweeps_uv.shape
    emg_uv = np.random.default_rng(0).normal(0, 2, (count, apart))
    emg_uv[:, apart - length :] = sweeps_uv
    return emg_uv.ravel(), (np.arange(count) * apart + apart - length + 150) / 3000


def write_meps(path, sizes_uv, *, later_ms=0.0, tense=(), markers="TMS", spoil=None, **columns):
    """Each MEP begins 22 ms after its marker, plus `later_ms`. Columns make a table of trials."""
    rng, ms = np.random.default_rng(0), np.arange(APART_S * RATE_HZ) * 1e3 / RATE_HZ - 200
    turns = (ms - 22 - np.broadcast_to(later_ms, len(sizes_uv))[:, None]) / 12
    emg_uv = np.sin(2 * np.pi * turns) * ((turns > 0) & (turns < 1)) * np.c_[sizes_uv] / 2
    noise_uv = np.where(np.isin(np.arange(len(sizes_uv)), tense), 40.0, 1.0)
    emg_uv += rng.normal(0, 1, emg_uv.shape) * noise_uv[:, None]
    emg_uv = spoil(emg_uv, ms) if spoil else emg_uv
    if columns:
        pd.DataFrame(columns).to_csv(path.with_suffix(".csv"), index=False)
    onsets_s = 0.2 + APART_S * np.arange(len(sizes_uv))
    return save_emg(path, emg_uv.ravel(), RATE_HZ, onsets_s, markers)


def assert_authors_latencies(name, latencies_ms):
    """Three leg responses begin on a decay. Their authors took its crossing of zero, far later."""
    ours, theirs = np.array(latencies_ms), pd.read_csv(SHARED / f"data/meps/{name}_features.csv")
    on_decay = np.isin(np.arange(len(ours)), [6, 11, 13] if name == "ID04" else [])
    assert (np.abs(ours - theirs["Latency"])[~on_decay] <= 1.5).mean() >= 0.9
    assert (np.abs(ours[on_decay] - theirs["Latency"].median()) <= 1.5).all()
