"""What amplifiers put on the wire."""

import struct
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from thetalock.devices.amplifiers import rda_messages as rda
from thetalock.devices.amplifiers.turbolink import TOKEN
from thetalock.model.arrays import Samples

_USUAL_PORTS = 0x109  # A and B take stimuli, and the parallel port codes


def neurone_start(
    rate_hz: int, inputs: Sequence[int], types: Sequence[int], ports: int = _USUAL_PORTS
) -> bytes:
    layout = f">B3xIIIH{len(inputs)}H{len(inputs)}B"
    return struct.pack(layout, 1, rate_hz, 0x80000018, ports, len(inputs), *inputs, *types)


def neurone_samples(sequence: int, first: int, time_us: int, counts: NDArray[np.int32]) -> bytes:
    bundles, channels = counts.shape
    header = struct.pack(">B3xIHHQQ", 2, sequence % 2**32, channels, bundles, first, time_us)
    return header + counts.astype(">i4").reshape(-1, 1).view(np.uint8)[:, 1:].tobytes()


def neurone_triggers(time_us: int, sample: int, bits: int) -> bytes:
    """One record for each input that the trigger channel's bits name."""
    kinds = [kind for bit, kind in ((1, 0x11), (3, 0x21), (5, 0x41), (6, 0x51)) if bits >> bit & 1]
    records = [(kind, 0) for kind in kinds] + [(0x34, bits >> 8 & 0xFF)] * bool(bits & 0xFF00)
    body = b"".join(struct.pack(">QQBB2x", time_us, sample, *record) for record in records)
    return struct.pack(">BxH4x", 3, len(records)) + body


def neurone_end(bundles: int) -> bytes:
    return struct.pack(">B3xQ", 4, bundles)


def rda_message(kind: int, body: bytes = b"") -> bytes:
    return rda.HEADER.pack(rda.GUID, rda.HEADER.size + len(body), kind) + body


def rda_start(rate_hz: float, resolution_uv: float, names: Sequence[str]) -> bytes:
    count = len(names)
    head = struct.pack(f"<Id{count}d", count, 1e6 / rate_hz, *[resolution_uv] * count)
    return rda_message(rda.START, head + b"".join(name.encode("cp1252") + b"\0" for name in names))


def rda_data(number: int, counts: Samples, triggers: Sequence[tuple[int, int]] = ()) -> bytes:
    markers = []
    for position, bits in triggers:
        for kind, code in ((b"Stimulus", bits & 0xFF), (b"Response", bits >> 8 & 0xFF)):
            texts = b"%s\0%s%3d\0" % (kind, kind[:1], code)
            markers += [struct.pack("<IIIi", 16 + len(texts), position, 1, -1) + texts] * bool(code)
    head = struct.pack("<III", number % 2**32, len(counts), len(markers))
    return rda_message(rda.DATA_F32, head + counts.astype("<f4").tobytes() + b"".join(markers))


def turbolink_sample(number: int, bits: int, values_uv: Samples, order: str = "<") -> bytes:
    header = struct.pack(f"{order}III", TOKEN, number % 2**32, bits)
    return header + values_uv.astype(f"{order}f4").tobytes()
