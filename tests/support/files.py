"""Protocols, rigs and recordings for tests."""

import copy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w

from thetalock import SessionFile
from thetalock.devices.clock import VirtualClock
from thetalock.model.rig import VirtualAmplifier, VirtualSubject
from thetalock.simulate.virtual_amplifier import VirtualSubjectAmplifier
from thetalock.store.record.dose import dose_so_far
from thetalock.store.record.files import VisitFile

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the public test data is absent")

CHANNELS = ["Fp1", "Fp2", "F3", "Fz", "F4", "C3", "Cz", "C4", "Pz", "O1", "O2", "APB"]
TRIPLET = {"pulses": 3, "rate_hz": 100.0}
PAIR = {"pulses": 2, "rate_hz": 50.0}
GATES_OFF = dict.fromkeys(
    ["blink_uv", "noise_uv", "instability", "amplitude_uv", "expected_error_deg"], False
)
# So that tests may give these faster than the published limits allow.
APPROVAL = {"interval_s": 0.05, "stimuli": 5000, "max_percent_of_threshold": 250, "approval": "A1"}
APPROVED = [TRIPLET | APPROVAL, {"pulses": 1} | APPROVAL]
PROTOCOL = {
    "format": 1,
    "name": "Test",
    "signal": {"source": "Fz", "band_hz": [5.0, 8.0], "estimator": "echt"},
    "gates": GATES_OFF,
    "safety": {"min_interval_s": 0.5, "max_tms_pulses": 3000, "approved": APPROVED},
    "conditions": {
        "active": {"phase_deg": 180.0, "tms": TRIPLET, "electrical": PAIR},
        "sham": {"phase_deg": 180.0, "electrical": PAIR},
    },
    "stages": [{"kind": "stimulation", "seconds": 10.0, "conditions": ["active"]}],
}
RIG = {
    "format": 1,
    "amplifier": {"kind": "virtual", "rate_hz": 500, "channels": CHANNELS, "chunk_ms": 8},
    "trigger": {"kind": "simulated"},
    "tms": {"kind": "simulated"},
    "electrical": {"kind": "simulated"},
    "screen": {"fullscreen": False, "width_cm": 24.0, "distance_cm": 60.0},
}
SLOW_RATE = {"rate_hz": 128, "chunk_ms": 16}  # an amplifier that halves a test's time
BRIEF = {"fixation": {"before_s": [0.5, 0.6], "wait_s": 1.0, "after_s": 0.1}}


def merged(base, changes):
    """Tables are merged, unless their kind changes. None removes a key."""
    result = copy.deepcopy(base)
    for key, value in changes.items():
        old = result.get(key)
        if isinstance(value, dict) and isinstance(old, dict) and "kind" not in value:
            value = merged(old, value)
        result[key] = value
    return {key: value for key, value in result.items() if value is not None}


def write_protocol(folder, **changes):
    path = folder / "protocol.toml"
    path.write_text(tomli_w.dumps(merged(PROTOCOL, changes)), encoding="utf-8")
    return path


def write_rig(folder, **changes):
    path = folder / "rig.toml"
    path.write_text(tomli_w.dumps(merged(RIG, changes)), encoding="utf-8")
    return path


def blocks(task, trials, conditions=("active", "sham"), **more):
    block = {"task": task, "trials": trials, "conditions": list(conditions)}
    return {"kind": "blocks", "blocks": [block | more]}


def table(path, name):
    with SessionFile(path) as file:
        return pd.DataFrame(file.table(name))


def simulated_eeg(seconds, rate_hz=500, channels=CHANNELS, seed=1, **subject):
    settings = VirtualAmplifier(kind="virtual", rate_hz=rate_hz, channels=channels, chunk_ms=100)
    clock = VirtualClock()
    amplifier = VirtualSubjectAmplifier(settings, VirtualSubject(**subject), {}, seed, clock)
    amplifier.start()
    return np.concatenate([amplifier.read(1, 1.0).samples_uv for _ in range(round(10 * seconds))])


def write_recording(path, samples_uv, rate_hz, channels=CHANNELS):
    import mne

    info = mne.create_info(list(channels), rate_hz, "eeg")
    raw = mne.io.RawArray(samples_uv.T.astype(float) / 1e6, info, verbose="error")
    raw.save(path, verbose="error")
    return path


def hindsight_phase_deg(signal_uv, rate_hz, band_hz, samples):
    """The phase at fractional samples, by SciPy alone."""
    from scipy import signal

    taps = signal.firwin(int(rate_hz) | 1, band_hz, pass_zero=False, fs=rate_hz)
    band = signal.fftconvolve(signal_uv - signal_uv.mean(), np.convolve(taps, taps), "same")
    radians = np.unwrap(np.angle(signal.hilbert(band)))
    return np.degrees(np.interp(samples, np.arange(len(radians)), radians)) % 360


def bias_and_sd_deg(errors_deg):
    mean = np.exp(1j * np.radians(np.asarray(errors_deg))).mean()
    return np.degrees(np.angle(mean)), np.degrees(np.sqrt(-2 * np.log(min(abs(mean), 1.0))))


def pulses_received(path):
    """TMS and electrical pulses, as a new start would count them from this file."""
    file = VisitFile.read(path)
    dose, _ = dose_so_far([file], file.protocol_name)
    return dose.tms_pulses, dose.electrical_pulses
