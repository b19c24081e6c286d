"""BrainVision, written block by block: pybv would need the whole recording in memory."""

from collections.abc import Callable
from pathlib import Path

from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.to_mne import finite
from thetalock.exports.pulses import marks

_BLOCK_VALUES = 4_000_000


def write_brainvision(visit: StoredVisit, header: Path, report: Callable[[float], None]) -> Path:
    eeg, data, markers = visit.eeg, header.with_suffix(".eeg"), header.with_suffix(".vmrk")
    samples = eeg.samples
    header.unlink(missing_ok=True)  # written last, so that a cancelled export does not open
    size = _BLOCK_VALUES // len(eeg.montage)
    with data.open("wb") as file:
        for first in range(0, samples, size):
            file.write(finite(eeg.read(first, min(first + size, samples))).astype("<f4").data)
            report(min(first + size, samples) / samples)
    common = ["", "[Common Infos]", "Codepage=UTF-8", f"DataFile={data.name}"]
    started = f",{visit.started:%Y%m%d%H%M%S%f}" if visit.started else ""
    lines = [f"New Segment,,1,1,0{started}"]
    for onset_s, duration_s, name in marks(visit).itertuples(index=False):
        at, count = round(onset_s * eeg.rate_hz), max(1, round(duration_s * eeg.rate_hz))
        kind = "Bad Interval" if duration_s else "Comment"
        lines.append(f"{kind},{_escaped(name)},{at + 1},{count},0")
    _write_lines(
        markers,
        "Brain Vision Data Exchange Marker File, Version 1.0",
        *common,
        *("", "[Marker Infos]"),
        *(f"Mk{number}={mark}" for number, mark in enumerate(lines, 1)),
    )
    _write_lines(
        header,
        "Brain Vision Data Exchange Header File Version 1.0",
        *common,
        *(f"MarkerFile={markers.name}", "DataFormat=BINARY", "DataOrientation=MULTIPLEXED"),
        *(f"NumberOfChannels={len(eeg.montage)}", f"SamplingInterval={1e6 / eeg.rate_hz!r}"),
        *("", "[Binary Infos]", "BinaryFormat=IEEE_FLOAT_32", "", "[Channel Infos]"),
        *(
            f"Ch{n}={_escaped(channel.name)},{_escaped(channel.reference)},1,µV"
            for n, channel in enumerate(eeg.montage.channels, 1)
        ),
    )
    return header


def _escaped(text: str) -> str:
    return " ".join(text.split()).replace(",", r"\1")


def _write_lines(path: Path, *lines: str) -> None:
    path.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\r\n")
