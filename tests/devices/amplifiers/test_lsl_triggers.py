"""Triggers over real liblsl, as the makers' programs send them."""

import contextlib
import os
import time

import numpy as np
import pylsl
import pytest

from tests.support import emulated
from thetalock.devices.amplifiers import lsl
from thetalock.model.errors import FaultError, InputError

pytestmark = pytest.mark.live


@pytest.fixture(autouse=True)
def _no_twins(monkeypatch):
    monkeypatch.setattr(lsl, "_TWIN_S", 0.01)


@pytest.mark.parametrize(
    "keys",
    [
        {"trigger_channel": "Markers"},
        {"trigger_channel": "Markers", "active_low_mask": 255},
        {"trigger_stream": "markers"},
    ],
)
def test_each_edge_is_heard_once_and_on_its_own_bit(keys):
    amplifier = {"kind": "lsl", "stream": "EEG", "channels": ["Fz", "Pz", "Markers"], **keys}
    rig = emulated.RIG | {"amplifier": amplifier, "timing": {"loopback_mask": 4}}
    rig["trigger"] = emulated.TTL | {"lines": {"tms": 0, "electrical": 1, "loopback": 2}}
    with emulated.Bench(rig) as lab:
        unit, heard = lab.emulators["amplifier"], []
        driver = lab.rig.amplifier.model_copy(update=unit.keys).driver()
        with contextlib.closing(driver):
            driver.open()
            driver.start()
            for _ in range(3):
                emulated.until(lambda: driver.read(1, 0.1))
                unit.subject.notice_edge("loopback", time.perf_counter(), None)
                count, after = len(heard), 0
                while after < 20:
                    if block := driver.read(1, 0.1):
                        heard += [bits for _, bits in block.triggers]
                        after += len(block.samples_uv) * (len(heard) > count)
    assert heard == [4, 4, 4]


@contextlib.contextmanager
def two_streams(kind="string"):
    name = f"test-{os.getpid()}-{time.perf_counter_ns()}"
    eeg = pylsl.StreamOutlet(pylsl.StreamInfo(name, "EEG", 1, 500, "float32", name))
    markers = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-M", "Markers", 1, 0, kind, name))
    keys = {"channels": ("Fz",), "microvolts_per_unit": 1.0, "trigger_stream": f"{name}-M"}
    with contextlib.closing(lsl.LslAmplifier(kind="lsl", stream=name, **keys).driver()) as driver:
        driver.open()
        driver.start()
        yield eeg, markers, driver


@pytest.mark.parametrize(
    ("kind", "words"), [("string", ["S  2", "New Segment", "S  2", "0"]), ("int32", [2, 0, 2, 0])]
)
def test_a_marker_finds_its_sample_whether_it_comes_before_or_after_it(kind, words):
    heard, count = [], 0

    def read():
        nonlocal count
        if block := driver.read(1, 0.01):
            heard.extend((count + position, bits) for position, bits in block.triggers)
            count += len(block.samples_uv)

    with two_streams(kind) as (eeg, markers, driver):
        eeg.push_chunk(np.zeros((10, 1), np.float32), 100.0)
        emulated.until(lambda: count == 10, read)
        # The second chunk is stamped as it is pushed, 7 ms late.
        for word, stamp_s in zip(words, [99.990, 99.992, 100.023, 100.025], strict=True):
            markers.push_sample([word], stamp_s)
        emulated.until(lambda: driver._markers.inlet.samples_available() == 4)
        for stamp_s in (100.027, 100.047):
            eeg.push_chunk(np.zeros((10, 1), np.float32), stamp_s)
        emulated.until(lambda: count == 30, read)
    assert heard == [(3.5, 2), (16.5, 2)]


def test_markers_on_another_clock_are_a_fault():
    def stream():
        while True:
            eeg.push_sample([0.0])
            driver.read(1, 0.01)

    with two_streams() as (eeg, markers, driver):
        markers.push_sample(["1"], time.time())
        with pytest.raises(FaultError, match="not stamped by the EEG's clock"):
            stream()


def test_triggers_come_from_one_place():
    keys = {"kind": "lsl", "stream": "EEG", "trigger_channel": "T", "trigger_stream": "M"}
    with pytest.raises(InputError, match="trigger_channel or trigger_stream"):
        emulated.Bench(emulated.RIG | {"amplifier": keys})
