"""Kills a whole recording session at random moments, and mends the file each time.

    python benchmarks/kills.py [COUNT]

Linux only. The amplifier is the file player, so each stored sample has a known value.
"""

import multiprocessing
import os
import signal
import sys
import tempfile
import time
from pathlib import Path

if __name__ == "__main__":  # the engine and the recorder import this file too, and need none of it
    import h5py
    import mne
    import numpy as np

    from thetalock.replays.verify import verify
    from thetalock.session.launch import Choices, prepare
    from thetalock.session.session import Session
    from thetalock.store.recordings.any_format import open_recording
    from thetalock.store.session_file.recover import recover

RATE_HZ, CHANNELS = 5000, ("Fp1", "Fp2", "Pz", "Fz", *(f"E{n}" for n in range(5, 127)))
FORK = multiprocessing.get_context("fork")
PROTOCOL = """
format = 1
name = "Kills"
signal = { source = "Fz:Pz", band_hz = [5.0, 8.0], estimator = "echt" }
safety = { min_interval_s = 0.2, max_tms_pulses = 1000 }
conditions.trough = { phase_deg = 180.0, tms = { pulses = 3, rate_hz = 100.0 } }
stages = [{ kind = "stimulation", seconds = 60.0, conditions = ["trough"] }]

[gates]
blink_uv = false
noise_uv = false
instability = false
amplitude_uv = false
expected_error_deg = false
"""
RIG = """
format = 1
amplifier = { kind = "file", path = "eeg_raw.fif" }
trigger = { kind = "simulated" }
tms = { kind = "simulated" }
"""


def record(folder, out, written):
    os.setsid()
    files = [str(folder / name) for name in ("protocol.toml", "rig.toml")]
    session = Session(prepare(Choices(*files, "s01", out, headless=True, arm=True)))
    while not session.over:
        session.step()
        written.value = session.link.shared.samples.written.value
        time.sleep(0.002)


def kill_once(folder, eeg_uv, after_samples):
    """Returns the seconds that were lost."""
    with tempfile.TemporaryDirectory() as out:
        written = FORK.RawValue("q")
        process = FORK.Process(target=record, args=(folder, Path(out), written))
        process.start()
        while written.value < after_samples:
            assert process.is_alive()
            time.sleep(0.001)
        os.killpg(process.pid, signal.SIGKILL)
        process.join()
        time.sleep(0.2)
        (path,) = Path(out).glob("*.h5")
        assert recover(path).original
        with h5py.File(path) as file:
            kept_uv = file["eeg/samples"][:]
        assert np.array_equal(kept_uv, eeg_uv[: len(kept_uv)])
        assert not (differences := verify(path).differences), differences
        return (written.value - len(kept_uv)) / RATE_HZ


def main(count):
    rng = np.random.default_rng(0)
    info = mne.create_info(list(CHANNELS), RATE_HZ, "eeg")
    raw = mne.io.RawArray(rng.normal(0, 1e-5, (len(CHANNELS), 4 * RATE_HZ)), info, verbose="error")
    with tempfile.TemporaryDirectory() as name:
        tempfile.tempdir, folder = name, Path(name)  # a killed session leaves its scratch behind
        raw.save(folder / "eeg_raw.fif", verbose="error")
        eeg_uv = open_recording(folder / "eeg_raw.fif").read(0, 4 * RATE_HZ)
        (folder / "protocol.toml").write_text(PROTOCOL)
        (folder / "rig.toml").write_text(RIG)
        lost_s = [kill_once(folder, eeg_uv, rng.integers(1, 2.5 * RATE_HZ)) for _ in range(count)]
    print(
        f"{count} kills, all mended. Lost: median {np.median(lost_s):.2f} s, most "
        f"{max(lost_s):.2f} s"
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
