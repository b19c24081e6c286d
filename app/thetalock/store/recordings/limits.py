"""Size limits for recordings, checked before any is loaded. docs/files.md lists them."""

from pathlib import Path

from thetalock.model.errors import InputError

MAX_STREAMED_BYTES = 100_000_000_000
MAX_LOADED_BYTES = 2_000_000_000
MAX_TEXT_BYTES = 500_000_000
MAX_FILE_CHANNELS = 1024
MAX_HOURS = 48


def check_streamable(path: Path) -> None:
    if (size := path.stat().st_size) > MAX_STREAMED_BYTES:
        raise InputError(
            f"{path.name} has {size / 1e9:.0f} GB, and a recording may have "
            f"{MAX_STREAMED_BYTES / 1e9:g} GB. Export a part of it."
        )


def check_loadable(path: Path, size: int) -> None:
    if size > MAX_LOADED_BYTES:
        raise InputError(
            f"{path.name} holds {size / 1e9:.1f} GB. Its format must be loaded whole, so it may "
            f"hold {MAX_LOADED_BYTES / 1e9:g} GB. Export it as binary BrainVision, or a part of it."
        )


def check_shape(path: Path, channels: int, rate_hz: float, samples: int = 0) -> None:
    if not 1 <= channels <= MAX_FILE_CHANNELS:
        raise InputError(
            f"{path.name} has {channels} channels, and a recording may have 1 to "
            f"{MAX_FILE_CHANNELS}. Export the EEG channels."
        )
    if not 0 < rate_hz < float("inf"):
        raise InputError(f"{path.name} gives {rate_hz:g} Hz as its rate. Export it again.")
    if (hours := samples / rate_hz / 3600) > MAX_HOURS:
        raise InputError(
            f"{path.name} spans {hours:.0f} hours, and a recording may span {MAX_HOURS}. "
            "Export a part of it."
        )
