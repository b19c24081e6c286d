"""Large inputs that no rehearsal gives."""

import shutil
import sys
from datetime import datetime, timedelta
from pathlib import Path

import h5py
import mne
import numpy as np
from scipy import signal

from tests.support.analysis import CAP

RATE_HZ = 1000


def write_recording(path, seconds):
    """Red noise on a cap, with theta at Fz that waxes and wanes."""
    rng = np.random.default_rng(seconds)
    noise = rng.standard_normal((len(CAP) + 1, seconds * RATE_HZ))
    eeg_uv = signal.lfilter([1], [1, -0.98], noise[1:])
    theta = signal.sosfilt(
        signal.butter(2, (5.5, 7), "bandpass", fs=RATE_HZ, output="sos"), noise[0]
    )
    eeg_uv[CAP.index("Fz")] += 10 * theta / theta.std()
    info = mne.create_info(list(CAP), RATE_HZ, "eeg")
    mne.io.RawArray(1e-6 * eeg_uv, info, verbose="error").save(path, verbose="error")


def write_study(folder, subjects, visit):
    """Copies of one visit, each with a subject and a date of its own."""
    folder.mkdir()
    first = datetime.now().astimezone() - timedelta(days=400)
    for number in range(subjects):
        subject, started = f"s{number + 1:04}", first + timedelta(hours=number)
        with h5py.File(shutil.copy(visit, folder / f"{subject}.h5"), "r+") as file:
            file.attrs.update(subject=subject, started=started.isoformat(), study="[]")


if __name__ == "__main__":
    kind, path, count, *more = sys.argv[1:]
    {"recording": write_recording, "study": write_study}[kind](Path(path), int(count), *more)
