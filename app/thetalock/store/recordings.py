"""Any recording as microvolts: what MNE reads, and our own sessions."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from thetalock.model.arrays import Samples
from thetalock.model.channels import Montage
from thetalock.model.errors import InputError

_BLOCK_VALUES = 2_000_000
_SD_STRETCHES, _SD_STRETCH_S = 30, 10.0
_PLAUSIBLE_SD_UV = (0.1, 20_000.0)


@dataclass(frozen=True)
class Recording:
    path: Path
    montage: Montage
    rate_hz: float
    samples: int
    read: Callable[[int, int], Samples]  # from, up to: samples × channels

    @property
    def seconds(self) -> float:
        return self.samples / self.rate_hz

    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[Samples]:
        stop = self.samples if stop is None else min(stop, self.samples)
        size = _BLOCK_VALUES // len(self.montage)
        for first in range(start, stop, size):
            yield self.read(first, min(first + size, stop))

    def median_sd_uv(self) -> float:
        """The median over EEG channels. A long recording is judged on evenly spread stretches."""
        size = max(1, round(min(_SD_STRETCH_S * self.rate_hz, _BLOCK_VALUES / len(self.montage))))
        stride = max(size, self.samples // _SD_STRETCHES)
        count, total, squares = np.zeros((3, len(self.montage)))
        for start in range(0, self.samples, stride):
            block = self.read(start, min(start + size, self.samples)).astype(np.float64)
            known = np.isfinite(block)
            block[~known] = 0.0
            count += known.sum(axis=0)
            total += block.sum(axis=0)
            squares += (block * block).sum(axis=0)
        chosen = (self.montage.scalp if self.montage.scalp.any() else True) & (count > 1)
        if not chosen.any():
            return 0.0
        variance = squares[chosen] / count[chosen] - (total[chosen] / count[chosen]) ** 2
        return float(np.median(np.sqrt(np.maximum(variance, 0.0))))


def scale_warning(median_sd_uv: float) -> str | None:
    if _PLAUSIBLE_SD_UV[0] <= median_sd_uv <= _PLAUSIBLE_SD_UV[1]:
        return None
    return (
        f"The EEG's median SD is {median_sd_uv:.3g} µV, which is implausible. "
        "Check the unit that the file or stream states."
    )


def open_recording(path: Path | str) -> Recording:
    path = Path(path)
    if not path.exists():
        raise InputError(f"The recording {path} does not exist. Check the path.")
    if path.suffix.lower() in (".h5", ".hdf5"):
        return _open_session(path)
    return _open_with_mne(path)


def _open_session(path: Path) -> Recording:
    from thetalock.store.session_reader import SessionFile

    with SessionFile(path) as session:
        montage, rate_hz, samples = session.montage, session.rate_hz, session.samples

    def read(start: int, stop: int) -> Samples:
        with SessionFile(path) as session:
            return session.eeg_uv(start, stop)

    return Recording(path, montage, rate_hz, samples, read)


def _open_with_mne(path: Path) -> Recording:
    import mne  # slow, and most commands do without

    readers = {".edf": "read_raw_edf", ".bdf": "read_raw_bdf", ".vhdr": "read_raw_brainvision"}
    # `read_raw` imports every reader there is, which takes a second.
    reader = getattr(mne.io, readers.get(path.suffix.lower(), "read_raw"))
    raw = _through_mne(path, lambda: reader(path, verbose="error"))
    volts = np.array(
        [channel["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V for channel in raw.info["chs"]]
    )
    types = np.array(raw.get_channel_types())
    scale = np.where(volts & (types != "stim"), 1e6, 1.0)
    if path.suffix.lower() == ".nxe":
        scale = scale / 1e6  # MNE gives Nexstim's microvolts as if they were volts
    montage = Montage(raw.ch_names)
    if (types == "eeg").any():
        montage.scalp &= types == "eeg"

    def read(start: int, stop: int) -> Samples:
        data = _through_mne(path, lambda: raw.get_data(start=start, stop=stop, verbose="error"))
        return np.ascontiguousarray(data.T * scale, np.float32)

    return Recording(path, montage, float(raw.info["sfreq"]), int(raw.n_times), read)


def _through_mne(path: Path, action: Callable[[], Any]) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return action()
    except Exception as error:  # MNE's readers raise nearly anything on a damaged file
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        raise InputError(
            f"{path} cannot be read as a recording: {cause.rstrip('.')}. "
            "Check that it is whole, or export it as EDF, BrainVision or FIF."
        ) from None
