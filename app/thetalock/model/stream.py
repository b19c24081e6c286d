"""What an amplifier says about itself."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StreamInfo:
    rate_hz: float
    channels: tuple[str, ...]
    rail_uv: tuple[float, ...] | None = None
    types: tuple[str, ...] = ()  # one for each channel, such as "EEG" or "EMG", if it states any
    reference: str = ""  # one of the channels, all zeros, or a place off the scalp
