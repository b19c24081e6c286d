"""Each amplifier's driver, over a real socket."""

import contextlib
import socket
import time

import numpy as np
import pytest

from tests.support.emulated import NEURONE, opened, until
from thetalock import FaultError, InputError
from thetalock.devices.amplifiers.lsl import LslAmplifier
from thetalock.devices.amplifiers.rda import RdaAmplifier
from thetalock.session.background import Job
from thetalock.simulate.emulators import packets

pytestmark = pytest.mark.live
# A packet for each sample, and under Wine each costs three calls to a server that all tests share.
TURBOLINK = NEURONE | {"kind": "turbolink", "rate_hz": 250}


@pytest.mark.parametrize(
    "amplifier",
    [
        NEURONE,
        NEURONE | {"trigger_channel": True, "join": "127.0.0.1:1", "microvolts_per_count": 50.0},
        TURBOLINK | {"aux": ["FDI"]},
        TURBOLINK | {"byte_order": "big", "aux_first": False},
        {"kind": "rda", "server": "127.0.0.1:1"},
        {"kind": "lsl", "stream": "x", "trigger_channel": "TRIGGER"},
    ],
    ids=lambda keys: "-".join([keys["kind"], *list(keys)[4:]]),
)
def test_amplifiers_give_microvolts_and_triggers(amplifier):
    with opened("amplifier", amplifier=amplifier) as (driver, emulator):
        driver.start()
        blocks = [until(lambda: driver.read(10, 0.1))]
        emulator.subject.notice_edge("loopback", time.perf_counter(), None)
        while not any(block.triggers for block in blocks) or len(blocks) < 30:
            blocks += filter(None, [driver.read(10, 0.1)])
    assert 1 < np.median(np.concatenate([b.samples_uv for b in blocks]).std(axis=0)) < 100
    assert not any(block.restarted for block in blocks)
    assert "join" not in amplifier or "Scaled as its start packet says" in driver.remark


def test_neurone_says_when_the_measurement_was_stopped():
    with opened("amplifier") as (driver, emulator):
        emulator.unplug()
        until(lambda: "was stopped" in driver.silence_advice, lambda: driver.read(100, 0.01))


def test_rda_reports_lost_blocks_restarts_and_a_closed_connection():
    start, counts = packets.rda_start(1000, 0.5, ["Fz", "Pz"]), np.ones((10, 2))
    with socket.create_server(("127.0.0.1", 0)) as server:
        settings = RdaAmplifier(kind="rda", server=f"127.0.0.1:{server.getsockname()[1]}")
        with contextlib.closing(settings.driver()) as driver:
            opening = Job(lambda _: driver.open())
            with server.accept()[0] as client:
                data = [packets.rda_data(number, counts) for number in (5, 8, 0)]
                client.sendall(start + data[0] + data[1] + packets.rda_message(3) + start + data[2])
            assert opening.result().channels == ("Fz", "Pz")
            blocks = [driver.read(1, 30) for _ in data]
            assert [(b.lost_before, b.restarted) for b in blocks] == [(0, 0), (20, 0), (0, 1)]
            with pytest.raises(FaultError, match="closed the connection"):
                driver.read(1, 30)


def test_two_lsl_streams_of_one_name_need_a_source_id():
    import pylsl  # after conftest has confined it to this computer

    name = f'Bob\'s "EEG" {time.perf_counter_ns()}'
    infos = [pylsl.StreamInfo(name, "EEG", 2, 500, "float32", name[-9:] + n) for n in "ab"]
    outlets = [pylsl.StreamOutlet(info) for info in infos]
    keys = {"kind": "lsl", "stream": name, "channels": ["Fz", "Pz"], "microvolts_per_unit": 1.0}
    with contextlib.closing(LslAmplifier(**keys, source_id=name[-9:] + "b").driver()) as driver:
        assert driver.open().rate_hz == 500
    with pytest.raises(InputError, match="2 LSL streams"):
        until(lambda: not LslAmplifier(**keys).driver().open())
    del outlets
