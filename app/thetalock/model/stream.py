"""What an amplifier says about itself."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StreamInfo:
    rate_hz: float
    channels: tuple[str, ...]
    rail_uv: tuple[float, ...] | None = None
