"""What an amplifier says about itself."""

from collections.abc import Sequence
from dataclasses import dataclass

from thetalock.model.cap.kinds import EMG, kind_by_name
from thetalock.model.channels import Montage


@dataclass(frozen=True)
class StreamInfo:
    rate_hz: float
    channels: tuple[str, ...]
    rail_uv: tuple[float, ...] | None = None
    types: tuple[str, ...] = ()  # one for each channel, such as "EEG" or "EMG", if it states any
    reference: str = ""  # one of the channels, all zeros, or a place off the scalp
    impedances_kohm: tuple[float, ...] = ()  # in the channels' order; 0 where it states none


def muscle_montage(names: Sequence[str]) -> Montage:
    """Of an EMG device: each channel is a muscle, unless its name says what else it is."""
    return Montage(names, types=[kind_by_name(name) or EMG for name in names])
