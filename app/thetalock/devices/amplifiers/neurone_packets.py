"""The datagrams of NeurOne Digital Out. All fields are big-endian."""

import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

START, SAMPLES, TRIGGERS, END = 1, 2, 3, 4
SAMPLES_HEADER = struct.Struct(">B3xIHHQQ")
_HEADER_BYTES, _HEADER_FIELDS = SAMPLES_HEADER.size, struct.Struct(">8xHHQQ")
_WORD = np.dtype(">i4")
FULL_SCALE_COUNTS = 2**23 - 1
_TRIGGER_CHANNEL = 0x80
JOIN = b"\x80\0\0\0"
_TYPES = (0x00, 0x01, 0x08, 0x09)  # EXG AC, EXG DC, Tesla AC, Tesla DC
_SOURCE_BITS = {1: 1 << 1, 2: 1 << 3, 4: 1 << 5, 5: 1 << 6}  # as in the trigger channel
_OUTPUT_MODE = 5


class Start(NamedTuple):
    rate_hz: int
    microvolts_per_count: tuple[float, ...]  # without the trigger channel
    trigger_channel: bool
    inputs: tuple[int, ...]  # the number of each channel's input
    ports: int  # three bits for each trigger port; 0 is off


class SamplesHeader(NamedTuple):
    channels: int
    bundles: int
    first: int
    time_us: int


def is_end(packet: bytes) -> bool:
    return len(packet) == 12 and packet[0] == END


def parse_start(
    packet: bytes, by_type: tuple[float, ...] = (0.001, 0.1, 0.02, 0.1)
) -> Start | None:
    if len(packet) < 18 or packet[0] != START:
        return None
    rate_hz, sample_format, ports, count = struct.unpack_from(">IIIH", packet, 4)
    if sample_format != 0x80000018 or not count or len(packet) != 18 + 3 * count:
        return None
    types = packet[18 + 2 * count :]
    signals = types[:-1] if types[-1] == _TRIGGER_CHANNEL else types
    if not set(signals) <= set(_TYPES):
        return None
    scales = tuple(by_type[_TYPES.index(kind)] for kind in signals)
    inputs = struct.unpack_from(f">{len(signals)}H", packet, 18)
    return Start(rate_hz, scales, len(signals) < count, inputs, ports)


def parse_samples_header(packet: bytes) -> SamplesHeader | None:
    fields = samples_fields(packet)
    return None if fields is None else SamplesHeader(*fields)


def samples_fields(packet: bytes) -> tuple[int, ...] | None:
    """Those of a `SamplesHeader`, which would take longer to make than they take to read."""
    if len(packet) <= _HEADER_BYTES or packet[0] != SAMPLES:
        return None
    fields = _HEADER_FIELDS.unpack_from(packet)
    return fields if len(packet) == _HEADER_BYTES + 3 * fields[0] * fields[1] else None


def decode_counts(packets: list[bytes], channels: int) -> NDArray[np.int32]:
    """Samples × channels from whole Samples packets."""
    payload = b"".join([*[packet[_HEADER_BYTES:] for packet in packets], b"\0"])
    # Read four bytes at every third one, and shift the neighbour's byte out.
    words = np.ndarray((len(payload) // 3,), _WORD, payload, 0, (3,)).astype(np.int32)
    words >>= 8
    return words.reshape(-1, channels)


def parse_triggers(packet: bytes) -> list[tuple[int, int]]:
    """For each input trigger, its microseconds since the start and its trigger-channel bits."""
    if len(packet) < 8 or len(packet) != 8 + 20 * int.from_bytes(packet[2:4]):
        return []
    return [
        (time_us, _SOURCE_BITS.get(kind >> 4, 0) | code << 8)
        for time_us, _, kind, code in struct.iter_unpack(">QQBB2x", packet[8:])
        if kind & 0x0F != _OUTPUT_MODE
    ]
