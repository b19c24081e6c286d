"""What it costs to settle a stimulus early, as a sound must be, on recorded mu rhythms.

    python benchmarks/foresight.py EEGMMIDB_FOLDER

The folder holds runs (*R03.edf, *R04.edf) of PhysioNet's EEG Motor Movement/Imagery set.
The first 60 s of each calibrate, and the product's replay aims at the troughs of the rest.
"""

import sys
from pathlib import Path

import numpy as np
from scipy import signal

from thetalock.dsp.circular import circular_mean_deg, circular_sd_deg
from thetalock.replays.replay import replay
from thetalock.store.recordings.any_format import open_recording

BAND_HZ, AHEADS_MS, CALIBRATE_S = (8.0, 13.0), (0, 15, 30, 50, 70, 100), 60.0
WEIGHTS = {"C3": 1.0} | dict.fromkeys(("FC1", "FC5", "CP1", "CP5"), -0.25)


def errors_deg(path: Path, ahead_ms: float) -> np.ndarray:
    """Against a zero-phase filter and the Hilbert transform, by SciPy alone."""
    recording = open_recording(path)
    uv, rate_hz = np.concatenate(list(recording.blocks())), recording.rate_hz
    source = sum(weight * uv[:, recording.montage.index(name)] for name, weight in WEIGHTS.items())
    sections = signal.butter(2, BAND_HZ, "bandpass", fs=rate_hz, output="sos")
    radians = np.unwrap(np.angle(signal.hilbert(signal.sosfiltfilt(sections, source))))
    aim = {"band_hz": BAND_HZ, "target_deg": 180.0, "calibrate_s": CALIBRATE_S}
    pulses = replay(recording, signal=WEIGHTS, **aim, ahead_ms=ahead_ms, tell=lambda *_: None)
    samples = [p.time_s * rate_hz for p in pulses if p.time_s < recording.seconds - 2]
    return np.degrees(np.interp(samples, np.arange(len(radians)), radians)) - 180


def main() -> None:
    paths = sorted(Path(sys.argv[1]).glob("*R0[34].edf"))
    print(f"{len(paths)} recordings\n\n| Ahead (ms) | Stimuli | Bias | SD |\n|---|---|---|---|")
    for ahead_ms in AHEADS_MS:
        errors = np.concatenate([errors_deg(path, ahead_ms) for path in paths])
        bias_deg, sd_deg = circular_mean_deg(errors), circular_sd_deg(errors)
        print(f"| {ahead_ms} | {len(errors)} | {bias_deg:+.0f}° | {sd_deg:.0f}° |", flush=True)


if __name__ == "__main__":
    main()
