"""EEG with a known source, for the tests of head models and spatial filters."""

from functools import cache
from pathlib import Path

import mne
import numpy as np
from scipy import signal

from thetalock.calibrate.data import CalibrationData
from thetalock.dsp.decimate import Decimator
from thetalock.head.load import Head, load_head
from thetalock.model.arrays import Floats
from thetalock.model.channels import Montage
from thetalock.model.design.signals import GateSettings
from thetalock.model.head_settings import BeamformerSettings

RATE_HZ, THETA_HZ, DMPFC = 250.0, (5.0, 8.0), (-4.0, 52.0, 36.0)
NAMES = tuple(mne.channels.make_standard_montage("biosemi64").ch_names)
CAP = Montage(NAMES)


@cache
def template_head() -> Head:
    return load_head(BeamformerSettings(), CAP, Path(), "")


def band_pass(values: Floats, band_hz: tuple[float, float], rate_hz: float = RATE_HZ) -> Floats:
    sections = signal.butter(4, band_hz, "bandpass", fs=rate_hz, output="sos")
    return signal.sosfiltfilt(sections, values, axis=0)


def rhythm(seed: int, count: int, band_hz: tuple[float, float], rate_hz: float = RATE_HZ) -> Floats:
    values = band_pass(np.random.default_rng(seed).normal(size=count), band_hz, rate_hz)
    return values / values.std()


def topography(mni: tuple[float, float, float]) -> Floats:
    field = template_head().lead_field
    column = field.gain[:, field.nearest(mni, 1)[0], 0].astype(float)
    column -= column.mean()
    return column / column[np.abs(column).argmax()]


def background_uv(seed: int, seconds: float = 60) -> Floats:
    """Aperiodic noise from 200 dipoles, and a little from each electrode."""
    random, count = np.random.default_rng(seed), round(seconds * RATE_HZ)
    gain = template_head().lead_field.gain[:, :, 0]
    sources = signal.lfilter([1], [1, -0.98], random.normal(size=(count, 200)), axis=0)
    eeg = sources @ gain[:, random.choice(gain.shape[1], 200)].T
    return 12 * eeg / eeg.std() + random.normal(size=eeg.shape)


@cache
def planted() -> tuple[Floats, Floats]:
    """The EEG, and the theta at the DMPFC that is in it."""
    eeg = background_uv(1)
    theta = rhythm(2, len(eeg), (5.8, 6.8))
    return eeg + 4 * np.outer(theta, topography(DMPFC)), theta


def calibration(
    eeg_uv: Floats, montage: Montage = CAP, bad: tuple[str, ...] = ()
) -> CalibrationData:
    frames = Decimator(RATE_HZ, len(montage)).push(eeg_uv.astype(np.float32))
    marked = np.isin(montage.names, bad)
    return CalibrationData(frames, RATE_HZ, montage, marked, GateSettings())


def correlation(eeg_uv: Floats, weights: Floats, truth: Floats) -> float:
    return float(np.corrcoef(band_pass(eeg_uv @ weights, THETA_HZ), truth)[0, 1])
