"""What the rig's `reference`, `scale` and `rail_uv` do to any amplifier."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from thetalock.devices.amplifier import Amplifier, Block
from thetalock.model.channels import Montage
from thetalock.model.device import AmplifierSettings
from thetalock.model.events import Request
from thetalock.model.moment.zone import Spot
from thetalock.model.motor.virtual_motor import Effort
from thetalock.model.signal import with_zeros
from thetalock.model.stream import StreamInfo


def as_rigged(
    amplifier: Amplifier, reference: str | None, scale: float, not_eeg: Sequence[str]
) -> Amplifier:
    return Rigged(amplifier, reference, scale, not_eeg) if reference or scale != 1 else amplifier


def open_as_rigged(amplifier: Amplifier, settings: AmplifierSettings) -> StreamInfo:
    stream = amplifier.open()
    if settings.rail_uv:
        return replace(stream, rail_uv=(settings.rail_uv,) * len(stream.channels))
    return stream


class Rigged(Amplifier):
    """A reference that the amplifier leaves out becomes the last channel, and is recorded."""

    def __init__(
        self, inner: Amplifier, reference: str | None, scale: float, not_eeg: Sequence[str]
    ) -> None:
        self._inner, self._reference, self._scale, self._not_eeg = inner, reference, scale, not_eeg
        self._adds = False
        self.silence_advice = inner.silence_advice

    @property
    def remark(self) -> str:
        return self._inner.remark

    @property
    def cautions(self) -> list[str]:
        return self._inner.cautions

    def require_triggers(self, masks: Mapping[str, int]) -> None:
        self._inner.require_triggers(masks)

    def open(self) -> StreamInfo:
        stream = self._inner.open()
        cap = Montage(stream.channels, self._not_eeg, stream.types)
        if reference := self._reference or stream.reference:
            cap = cap.with_reference(reference)
        self._adds = adds = len(cap) > len(stream.channels)
        rail_uv = stream.rail_uv and tuple(self._scale * rail for rail in stream.rail_uv)
        return replace(
            stream,
            channels=cap.names,
            rail_uv=rail_uv and rail_uv + (max(rail_uv),) * adds,
            types=stream.types and stream.types + ("",) * adds,
            reference=cap.reference,
        )

    def start(self) -> None:
        self._inner.start()

    def read(self, wanted: int, timeout_s: float) -> Block | None:
        if (block := self._inner.read(wanted, timeout_s)) is None:
            self.silence_advice = self._inner.silence_advice  # a driver may know more by now
            return None
        samples_uv = block.samples_uv
        if self._scale != 1:
            samples_uv = samples_uv * np.float32(self._scale)
        return block._replace(samples_uv=with_zeros(samples_uv) if self._adds else samples_uv)

    def follow_coil(self, spot: Callable[[], Spot | None]) -> None:
        self._inner.follow_coil(spot)

    def notice_request(self, request: Request) -> None:
        self._inner.notice_request(request)

    def notice_effort(self, effort: Effort) -> None:
        self._inner.notice_effort(effort)

    def notice_edge(self, line: str, time_s: float, request: Request | None) -> None:
        self._inner.notice_edge(line, time_s, request)

    def notice_scene(self, time_s: float, names: Collection[str], *, heard: bool) -> None:
        self._inner.notice_scene(time_s, names, heard=heard)

    def close(self) -> None:
        self._inner.close()
