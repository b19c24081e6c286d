"""The messages of BrainVision Remote Data Access. All fields are little-endian."""

import math
import re
import struct
from typing import NamedTuple

import numpy as np

from thetalock.devices.amplifier import Trigger
from thetalock.model.arrays import Samples

GUID = bytes.fromhex("8E45584396C9864CAF4A98BBF6C91450")
START, DATA_I16, STOP, DATA_F32 = 1, 2, 3, 4
HEADER = struct.Struct("<16sII")
_MAX_BYTES = 16 * 1024 * 1024
_CODE = re.compile(rb"([SR]) *(\d{1,3})")


class RdaStart(NamedTuple):
    rate_hz: float
    resolutions_uv: tuple[float, ...]
    names: tuple[str, ...]


class Data(NamedTuple):
    number: int
    samples_uv: Samples
    triggers: list[Trigger]


def take_message(buffer: bytearray) -> tuple[int, bytes] | None:
    """Removes the first whole message and any junk before it. Returns its type and body."""
    while (at := buffer.find(GUID)) >= 0:
        del buffer[:at]
        if len(buffer) < HEADER.size:
            return None
        _, size, kind = HEADER.unpack_from(buffer)
        # A message that holds the start of another was cut short.
        if not HEADER.size <= size <= _MAX_BYTES or buffer.find(GUID, 1, size + 15) >= 0:
            del buffer[:1]
            continue
        if len(buffer) < size:
            return None
        body = bytes(buffer[HEADER.size : size])
        del buffer[:size]
        return kind, body
    del buffer[: -len(GUID)]
    return None


def parse_start(body: bytes) -> RdaStart | None:
    if len(body) < 12:
        return None
    count, interval_us = struct.unpack_from("<Id", body)
    names = body[12 + 8 * count :].split(b"\0")[:-1]
    if not 0 < count <= len(names) or not 0 < interval_us < math.inf:
        return None
    resolutions_uv = struct.unpack_from(f"<{count}d", body, 12)
    if not all(0 < resolution < 1e9 for resolution in resolutions_uv):
        return None
    decoded = tuple(name.decode("cp1252", "replace") for name in names[:count])
    return RdaStart(1e6 / interval_us, resolutions_uv, decoded)


def parse_data(kind: int, body: bytes, resolutions_uv: Samples) -> Data | None:
    if len(body) < 12:
        return None
    number, points, markers = struct.unpack_from("<III", body)
    dtype, values = np.dtype("<f4" if kind == DATA_F32 else "<i2"), points * len(resolutions_uv)
    at = 12 + values * dtype.itemsize
    triggers = []
    for _ in range(markers):
        size, position = struct.unpack_from("<II", body, at) if at + 16 <= len(body) else (0, 0)
        if size < 16:
            return None
        texts = body[at + 16 : at + size].split(b"\0")
        if len(texts) > 1 and (code := _CODE.fullmatch(texts[1])):
            triggers.append(Trigger(position - 0.5, int(code[2]) << 8 * (code[1] == b"R")))
        at += size
    if not points or at != len(body):
        return None
    counts = np.frombuffer(body, dtype, values, 12).reshape(points, -1)
    with np.errstate(all="ignore"):  # the loop holds pulses on what is not finite
        return Data(number, (counts * resolutions_uv).astype(np.float32), triggers)
