"""NeurOne over a real socket, LSL over a real outlet, and the file player."""

import socket
import time

import numpy as np
import pytest

from tests.support import files, wires
from thetalock.devices.amplifiers import neurone_packets as packets
from thetalock.devices.amplifiers.lsl import Lsl, LslAmplifier
from thetalock.devices.amplifiers.neurone import NeurOne, NeurOneAmplifier
from thetalock.model.channels import microvolts_per_unit
from thetalock.model.errors import InputError

pytestmark = pytest.mark.live

START = bytes.fromhex("01000000 00001388 80000018 00000109 0003 0001 0021 FFFF 09 08 80")


class Unit:
    """Sends hand-made datagrams to an open driver with two channels at 5 kHz."""

    def __init__(self):
        self.address, self._socket = wires.free_address(), socket.socket(type=socket.SOCK_DGRAM)
        listen = f"127.0.0.1:{self.address[1]}"
        settings = NeurOneAmplifier(
            kind="neurone", listen=listen, rate_hz=5000, channels=("Fz", "Pz")
        )
        self.driver = NeurOne(settings)

    def send(self, *datagrams):
        for datagram in datagrams:
            self._socket.sendto(datagram, self.address)

    def open(self, *datagrams):
        from thetalock.session.background import Job

        job = Job(lambda _: self.driver.open())
        while not job.done:
            self.send(*datagrams)
            time.sleep(0.01)
        stream = job.result()
        self.driver.start()
        return stream

    def blocks(self):
        return list(iter(lambda: self.driver.read(10**6, 0.05), None))

    def close(self):
        self.driver.close()
        self._socket.close()


@pytest.fixture
def unit():
    unit = Unit()
    yield unit
    unit.close()


def numbered(first, channels=2, rate_hz=5000):
    """Five samples whose counts are their own index."""
    counts = np.arange(first, first + 5)[:, None].repeat(channels, axis=1) % 2**23
    return wires.samples_packet(first, counts, rate_hz)


def test_the_manuals_example_packet():
    packet = bytes.fromhex(
        "02000000 0000001E 0002 0001 000000000000001E 000000000000EA60 F8E737 F8E833"
    )
    assert packets.parse_samples_header(packet) == (2, 1, 30, 60_000)
    assert packets.decode_counts([packet], 2).tolist() == [[-465097, -464845]]


def test_a_start_packet_sets_scales_and_the_trigger_channel(unit):
    unit.open(START, numbered(0, 3), numbered(5, 3))
    unit.send(
        bytes.fromhex(
            "02000000 00001388 0003 0001 0000000000001388 00000000000F4240 000064 FFFE0C 000502"
        )
    )
    (block,) = unit.blocks()
    np.testing.assert_allclose(block.samples_uv, [[10.0, -10.0]])
    assert block.triggers == [(-0.5, 0x502)]


def test_lost_repeated_reordered_short_and_junk_packets_give_no_wrong_sample(unit):
    unit.open(numbered(0), numbered(5))
    junk = [b"", b"\x02", numbered(115)[:-1], numbered(115, 3), bytes(range(200)), numbered(2**40)]
    unit.send(
        numbered(100),
        numbered(100),
        numbered(110),
        numbered(105),
        *junk,
        numbered(115),
        numbered(130),
    )
    position, lost = 100, []
    for block in unit.blocks():
        position += block.lost_before
        lost.append(block.lost_before)
        expected = np.arange(position, position := position + len(block.samples_uv))
        np.testing.assert_allclose(block.samples_uv[:, 0], 0.1 * expected, rtol=1e-6)
        assert not block.restarted
    assert (position, sum(lost)) == (135, 15)


def test_a_count_that_starts_again_is_a_restart(unit):
    unit.open(numbered(0), numbered(5))
    unit.send(numbered(90_000), *(numbered(first) for first in range(0, 400, 5)))
    assert [block.restarted for block in unit.blocks()].count(True) == 1


@pytest.mark.parametrize(
    ("shape", "words"), [({"channels": 4}, "sends 4 channels"), ({"rate_hz": 1000}, "1000 samples")]
)
def test_a_stream_unlike_the_rig_is_refused(unit, shape, words):
    with pytest.raises(InputError, match=words):
        unit.open(numbered(0, **shape), numbered(5, **shape))


def test_a_port_in_use_is_named(unit):
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(unit.address)
        with pytest.raises(InputError, match=f"Cannot listen on 127.0.0.1:{unit.address[1]}"):
            unit.driver.open()


@pytest.mark.parametrize(
    ("name", "microvolts"),
    [
        ("µV", 1),
        ("\u03bcV", 1),
        ("Microvolts", 1),
        ("uV", 1),
        ("mV", 1e3),
        ("Volts", 1e6),
        ("-6", 1),
        ("au", None),
    ],
)
def test_lsl_units(name, microvolts):
    assert microvolts_per_unit(name) == microvolts


def test_lsl_in_volts_arrives_in_microvolts():
    samples_uv = files.simulated_eeg(0.4)
    with wires.LslSender(samples_uv / 1e6, 500, files.CHANNELS, unit="volts") as sender:
        driver = Lsl(LslAmplifier(kind="lsl", stream=sender.name))
        assert driver.open().channels == tuple(files.CHANNELS)
        driver.start()
        received = []
        while sum(map(len, received)) < len(samples_uv):
            if block := driver.read(1, 0.1):
                received.append(block.samples_uv)
        driver.close()
    np.testing.assert_allclose(np.concatenate(received), samples_uv, rtol=1e-5)


def test_an_unknown_lsl_unit_is_not_guessed():
    with wires.LslSender(np.zeros((1, 2)), 500, ["Fz", "Pz"], unit="counts") as sender:
        driver = Lsl(LslAmplifier(kind="lsl", stream=sender.name))
        with pytest.raises(InputError, match=r"'counts' for Fz.*microvolts_per_unit"):
            driver.open()
        driver.close()
