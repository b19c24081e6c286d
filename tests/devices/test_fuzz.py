"""Every parser meets junk, damage and arbitrary splits: no crash, no hang, no wrong sample."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from thetalock import FaultError
from thetalock.devices.amplifiers import neurone_packets, rda_messages
from thetalock.devices.amplifiers.neurone import NeurOneAmplifier
from thetalock.devices.amplifiers.turbolink import TurboLinkAmplifier
from thetalock.devices.buttons import cedrus_pad
from thetalock.devices.stimulators import magpro, magstim
from thetalock.simulate.emulators import packets

JUNK = st.binary(max_size=60)
TWO = {"listen": "127.0.0.1:1", "rate_hz": 1000, "channels": ["Fz", "Pz"]}
ONES = np.ones(2, np.float32)


@st.composite
def damaged(draw, *examples):
    content = bytearray(draw(st.sampled_from(examples)))
    for _ in range(draw(st.integers(0, 3))):
        content[draw(st.integers(0, len(content) - 1))] = draw(st.integers(0, 255))
    return bytes(content[: draw(st.none() | st.integers(0, len(content)))]) + draw(
        st.just(b"") | JUNK
    )


def pieces(content, size):
    return [content[at : at + size] for at in range(0, len(content), size)]


@given(
    JUNK
    | damaged(
        packets.neurone_start(1000, [1, 2], [9, 9]),
        packets.neurone_samples(1, 1, 1000, np.array([[1, 2]])),
        packets.neurone_triggers(5, 5, 0x502),
        packets.neurone_end(9),
    )
)
def test_neurone_parsers(packet):
    neurone_packets.parse_start(packet)
    neurone_packets.parse_triggers(packet)
    if header := neurone_packets.parse_samples_header(packet):
        expected = [int.from_bytes(three, signed=True) for three in pieces(packet[28:], 3)]
        assert neurone_packets.decode_counts([packet], header.channels).ravel().tolist() == expected


# A packet's number; and None, or how it is spoilt. Neither format has a checksum, so a flipped
# bit inside a sample cannot be noticed, and is not tried.
TRAFFIC = st.lists(
    st.tuples(st.integers(0, 30), st.none() | st.integers(1, 20) | JUNK), max_size=40
)


def spoil(packet, how):
    return packet if how is None else packet[:-how] if isinstance(how, int) else b"\xee" + how


def assert_each_sample_is_in_its_place(blocks):
    place = None
    for block in filter(None, blocks):
        numbers = np.rint(block.samples_uv[:, 0])
        place = numbers[0] if place is None or block.restarted else place + block.lost_before
        assert numbers.tolist() == (place + np.arange(len(numbers))).tolist()
        assert (block.samples_uv[:, 1] == -block.samples_uv[:, 0]).all()
        place += len(numbers)


@given(TRAFFIC)
def test_neurone_traffic(traffic):
    with contextlib.closing(NeurOneAmplifier(kind="neurone", **TWO).driver()) as driver:
        sent = [
            spoil(packets.neurone_samples(n, n, 1000 * n, np.array([[10 * n, -10 * n]])), how)
            for n, how in traffic
        ]
        blocks = [driver.take(packet, at / 1000) for at, packet in enumerate(sent)]
        assert_each_sample_is_in_its_place([*blocks, driver.finish_block()])


@given(TRAFFIC, st.sampled_from([0, 2**31 - 10, 2**32 - 10]))
def test_turbolink_traffic(traffic, first):
    with contextlib.closing(TurboLinkAmplifier(kind="turbolink", **TWO).driver()) as driver:
        sent = [
            spoil(packets.turbolink_sample(first + n, n, np.float32([0] * 8 + [n, -n])), how)
            for n, how in traffic
        ]
        blocks = [driver.take(packet, at / 1000) for at, packet in enumerate(sent)]
        assert_each_sample_is_in_its_place([*blocks, driver.finish_block()])


@given(
    JUNK
    | damaged(
        packets.rda_start(1000, 0.1, ["Fz", "Pz"])[24:],
        packets.rda_data(1, np.ones((2, 2)), [(1, 0x105)])[24:],
    )
)
def test_rda_bodies(body):
    if start := rda_messages.parse_start(body):
        assert len(start.names) == len(start.resolutions_uv)
    for kind in (rda_messages.DATA_F32, rda_messages.DATA_I16):
        if data := rda_messages.parse_data(kind, body, ONES):
            assert data.samples_uv.shape[1] == 2


@given(st.lists(JUNK, max_size=8), st.integers(1, 70))
def test_rda_stream(junk, size):
    sent = [packets.rda_data(n, np.full((3, 2), n)) + gap for n, gap in enumerate(junk)]
    buffer, found = bytearray(), []
    for piece in pieces(b"".join(sent), size):
        buffer += piece
        while message := rda_messages.take_message(buffer):
            found.append(rda_messages.parse_data(*message, ONES))
    assert [data.number for data in found] == list(range(len(junk)))
    assert all((data.samples_uv == data.number).all() for data in found)


@given(st.lists(damaged(packets.rda_data(1, np.ones((3, 2)))), max_size=5))
@pytest.mark.slow
def test_rda_recovers_from_damaged_messages(messages):
    buffer, found = bytearray(b"".join(messages) + packets.rda_data(77, np.ones((3, 2)))), []
    while message := rda_messages.take_message(buffer):
        found.append(rda_messages.parse_data(*message, ONES))
    assert found[-1].number == 77


@given(
    st.lists(st.tuples(JUNK, st.binary(min_size=1, max_size=15)), max_size=6), st.integers(1, 30)
)
def test_magpro_frames(traffic, size):
    stream = b"".join(junk + magpro.frame(*body) for junk, body in traffic) + bytes(40)
    buffer, found = bytearray(), []
    for piece in pieces(stream, size):
        buffer += piece
        found += magpro.take_frames(buffer)
    assert all(magpro.frame(*body) in stream for body in found)
    remaining = iter(found)
    assert all(body in remaining for _, body in traffic)


class Script:
    """A link that answers each command with the next reply."""

    name = "The Magstim"

    def __init__(self, replies):
        self._replies, self._next = iter(replies), b""

    def write(self, _):
        self._next = next(self._replies, b"")

    def wait(self, _):
        first, self._next = self._next[:1], self._next[1:]
        return first

    def open(self):
        return b""

    read = open


@given(st.data(), st.sampled_from(["200", "rapid"]))
@pytest.mark.slow
def test_magstim_replies(data, model):
    settings = b"J\x8c050000000" if model == "200" else b"\\\x8c\x3805000100001000010"
    good = [b"Q\x8c", *[b"N 5.2.0\0"] * (model == "rapid"), b"Q\x8c", b"F\x8c240230", settings]
    replies = [magstim.signed(reply) for reply in good]
    which = data.draw(st.integers(0, len(good) - 1))
    at, value = data.draw(st.integers(0, len(replies[which]) - 1)), data.draw(st.integers(0, 255))
    changed = replies[which][:at] + bytes([value]) + replies[which][at + 1 :]
    replies[which] = data.draw(st.sampled_from([changed, changed[:at]]) | JUNK)
    driver = magstim.MagstimStimulator(kind="magstim", port="x", model=model).driver()
    driver._link = Script(replies)
    with contextlib.suppress(FaultError):
        driver.open()
        status = driver.read()
        assert (status.level, status.coil_c, status.ready) == (50, 24, True)


@given(JUNK, st.integers(1, 20))
def test_cedrus_pad_finds_its_footing_after_junk(junk, size):
    buffer, found = bytearray(), []
    for piece in pieces(junk + bytes.fromhex("6B70D2040000") * 3, size):
        buffer += piece
        found += cedrus_pad.take_events(buffer)
    assert found[-1] == ("3", 1234)
    assert len(buffer) < 7
