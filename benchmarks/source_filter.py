"""Time and memory from the end of a calibration to a proposed filter.

Run: python benchmarks/source_filter.py
The EEG is 8 min of 126 channels at 5 kHz: noise from the cortex, with theta at the DMPFC.
It passes the decimator as it would while being recorded; that time is not counted.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import mne
import numpy as np
from scipy.signal import lfilter

from thetalock.calibrate.data import CalibrationData
from thetalock.calibrate.spatial.search import BeamformerChoice
from thetalock.dsp.decimate import Decimator
from thetalock.head.load import Head, load_head
from thetalock.model.arrays import Samples
from thetalock.model.channels import Montage, map_position
from thetalock.model.design.signals import GateSettings
from thetalock.model.head_settings import BeamformerSettings
from thetalock.session.fitting.filter_workbench import FilterWorkbench

SECONDS, RATE_HZ, CHANNELS = 480, 5000, 126


@contextmanager
def timed(what: str) -> Iterator[None]:
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    print(
        f"{what:52}{time.process_time() - cpu:6.2f} s CPU{time.perf_counter() - wall:7.2f} s wall"
    )


def record(head: Head, settings: BeamformerSettings) -> Samples:
    random, field = np.random.default_rng(1), head.lead_field
    dipoles = [*field.nearest(settings.mni, 1), *random.choice(len(field.mni_mm), 300)]
    mixing = field.gain[:, dipoles, 0].T / np.abs(field.gain).mean()
    ticks = SECONDS * 250
    sources = lfilter([1], [1, -0.97], random.standard_normal((ticks, len(dipoles)), "f"), axis=0)
    poles = np.poly(0.99 * np.exp(np.array([2j, -2j]) * np.pi * 6.5 / 250))
    sources[:, 0] = lfilter([1], poles, random.standard_normal(ticks))
    slow = (0.2 * sources @ mixing).astype(np.float32)
    del sources
    decimator, frames = Decimator(RATE_HZ, CHANNELS), np.empty((ticks, 3, CHANNELS), np.float32)
    for start in range(0, ticks, 250):
        block = np.repeat(slow[start : start + 250], RATE_HZ // 250, axis=0)
        frames[start : start + 250] = decimator.push(block + random.random(block.shape, "f") * 9)
    return frames


def peak_memory_gb() -> float:
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e9
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e9 if sys.platform == "darwin" else peak * 1024 / 1e9


def main() -> None:
    names = mne.channels.make_standard_montage("fsaverage_1005").ch_names
    montage = Montage([name for name in names if map_position(name)][:CHANNELS])
    settings = BeamformerSettings()
    with tempfile.TemporaryDirectory() as cache:
        os.environ["THETALOCK_CACHE"] = cache
        with timed("Template head, first time"):
            load_head(settings, montage, Path(), "")
        with timed("Template head, another cap"):
            load_head(settings, Montage(montage.names[:-1]), Path(), "")
        with timed("Template head, from the cache"):
            head = load_head(settings, montage, Path(), "")
    frames = record(head, settings)
    with timed("End of recording to proposal, search included"):
        data = CalibrationData(frames, 250.0, montage, np.zeros(CHANNELS, bool), GateSettings())
        bench = FilterWorkbench(settings, data, head, (5.0, 8.0))
        proposal = bench.proposal
    with timed("A changed region, dipole count or regularisation"):
        bench.beamformer(BeamformerChoice((-6.0, 50.0, 38.0), 20, 0.1))
    with timed("The search alone"):
        bench.search(BeamformerChoice(settings.mni, 7, 0.05), lambda share: None)
    with timed("The phase error of one filter"):
        bench.phase_error_deg(proposal, lambda share: None)
    with timed("A refit after a channel is marked bad"):
        proposal.recipe.refit(data)
    print(f"Peak memory {peak_memory_gb():.2f} GB; SNR of the proposal {proposal.snr_db:.1f} dB")


if __name__ == "__main__":
    main()
