"""What a noisy electrode does to the pulses of `replay`, with and without the shift watch.

python benchmarks/noisy_electrode.py RECORDING... [--estimator calibrated]
"""

import argparse
from collections import defaultdict
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from scipy import signal

from thetalock.dsp.circular import circular_sd_deg
from thetalock.dsp.hindsight import hindsight_analytic
from thetalock.model.design.signals import SignalSettings
from thetalock.replays.replay import calibrate_recording, fire_along
from thetalock.store.recordings.any_format import open_recording

BAND_HZ, CALIBRATE_S, LONGEST_S = (5.0, 8.0), 60.0, 160.0
# Its size, and how long it lasts in each turn. Each turn takes another electrode.
NOISES = {"none": (0, 16, 16), "5 µV": (5, 12, 16), "16 µV": (16, 12, 16), "bouts": (16, 2, 8)}


def pulses_of(path, estimator, rng):
    """For each pulse during the noise: the noise, the watch, its error and its expected error."""
    recording = open_recording(path)
    rate_hz = recording.rate_hz
    eeg_uv = recording.read(0, int(min(recording.seconds - 2, LONGEST_S) * rate_hz))
    settings = SignalSettings(source="Fz", band_hz=BAND_HZ, estimator=estimator)
    fitted = calibrate_recording(recording, "Fz", settings, CALIBRATE_S)
    setup, weights = fitted.setup, fitted.fit.estimator.spatial[:, 0]
    setups = {"off": replace(setup, norms=replace(setup.norms, shift=None)), "on": setup}
    truth = hindsight_analytic(eeg_uv @ weights, rate_hz, BAND_HZ)
    times_s = np.arange(len(eeg_uv)) / rate_hz
    others = np.flatnonzero(recording.montage.scalp & (np.abs(weights) < 0.3))
    band = signal.butter(4, (1, 30), "band", fs=rate_hz, output="sos")
    for name, (size_uv, lasts_s, turn_s) in NOISES.items():
        noisy_uv, during = eeg_uv.copy(), np.zeros(len(eeg_uv), bool)
        for start_s in np.arange(CALIBRATE_S + 2, times_s[-1] - 2, turn_s):
            during |= (on := (times_s >= start_s) & (times_s < start_s + lasts_s))
            noise = signal.sosfilt(band, rng.normal(size=len(on)) * on)
            noisy_uv[:, rng.choice(others)] += size_uv * noise / noise[on].std()
        played = replace(recording, samples=len(eeg_uv), read=lambda a, b, uv=noisy_uv: uv[a:b])
        for watch, used in setups.items():
            given = SimpleNamespace(signal=settings, data=fitted.data, setup=used)
            for pulse in fire_along(played, given, fitted.propose(), 180.0, CALIBRATE_S):
                if pulse.time_s < times_s[-1] - 1 and during[round(pulse.time_s * rate_hz)]:
                    error_deg = np.angle(-np.interp(pulse.time_s, times_s, truth), deg=True)
                    yield name, watch, error_deg, pulse.expected_error_deg


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="+")
    parser.add_argument("--estimator", default="calibrated")
    options, found, rng = parser.parse_args(), defaultdict(list), np.random.default_rng(0)
    for path in options.recordings:
        for name, watch, *errors_deg in pulses_of(path, options.estimator, rng):
            found[name, watch].append(errors_deg)
    for name in NOISES:
        for watch in ("off", "on"):
            real_deg, expected_deg = np.reshape(found[name, watch], (-1, 2)).T
            rms_deg = np.sqrt(np.mean(expected_deg**2))
            print(
                f"{name}, watch {watch}: {len(real_deg)} pulses, scatter "
                f"{circular_sd_deg(real_deg):.1f}°, expected {rms_deg:.1f}°"
            )


if __name__ == "__main__":
    main()
