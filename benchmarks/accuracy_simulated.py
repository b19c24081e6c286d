"""What public recordings lack: a known true phase, and TMS artifacts."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from thetalock.model.arrays import Complexes, Floats
from thetalock.model.channels import Montage
from thetalock.model.rig import VirtualSubject
from thetalock.simulate.head import DEFAULT_CHANNELS
from thetalock.simulate.resting_eeg import THETA, RestingEeg
from thetalock.store.recordings.any_format import Recording

_RATE_HZ = 500.0
_SECONDS = 240.0
_SPIKE_UV, _DECAY_UV = 50_000.0, 20_000.0
_FAST_DECAY_S = 0.02
_SLOW_UV = 1000.0


def virtual_recording(seed: int) -> tuple[Recording, Complexes]:
    """The default virtual subject at rest, and the hidden analytic signal of its theta rhythm."""
    montage = Montage(DEFAULT_CHANNELS)
    subject = RestingEeg(montage, _RATE_HZ, VirtualSubject(), np.random.default_rng(seed))
    stretches = [subject.next()]
    stretches += [subject.next() for _ in range(int(_SECONDS * _RATE_HZ / len(stretches[0][0])))]
    eeg_uv = np.concatenate([samples_uv for samples_uv, _ in stretches])
    theta = np.concatenate([rhythms.analytic(slice(None))[THETA] for _, rhythms in stretches])
    path = Path(f"virtual-{seed}")
    recording = Recording(path, montage, _RATE_HZ, len(eeg_uv), lambda a, b: eeg_uv[a:b])
    return recording, theta


def with_artifacts(recording: Recording, onsets_s: Floats, slow_decay_s: float) -> Recording:
    """Adds a spike and two decays at each onset, with another size and sign in each channel."""
    rng = np.random.default_rng(0)
    time_s = np.arange(recording.samples) / recording.rate_hz
    wave = _DECAY_UV * np.exp(-time_s / _FAST_DECAY_S) + _SLOW_UV * np.exp(-time_s / slow_decay_s)
    wave[0] += _SPIKE_UV
    artifacts = np.zeros(recording.samples)
    for onset in np.rint(onsets_s * recording.rate_hz).astype(int):
        artifacts[onset:] += wave[: len(wave) - onset]
    pattern = rng.uniform(-1.0, 1.0, len(recording.montage))
    eeg_uv = (recording.read(0, recording.samples) + np.outer(artifacts, pattern)).astype(
        np.float32
    )
    return replace(recording, read=lambda a, b: eeg_uv[a:b])
