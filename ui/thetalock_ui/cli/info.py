"""`thetalock info`"""

import argparse
import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from thetalock.store.recordings.any_format import Recording

_MOST_MARKERS = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path)
    parser.add_argument("--json", action="store_true", help="print it for programs")
    parser.add_argument("--cap", action="store_true", help="add each channel's type and place")
    add_cap_options(parser)


def add_cap_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--reference", metavar="NAME", help="the electrode that is absent or all zeros")
    add("--montage", metavar="NAME_OR_FILE", help="the cap's places: MNE's montage, or your file")


def tell(kind: str, text: str) -> None:
    if kind == "warning":
        print(f"thetalock: warning: {text}", file=sys.stderr)
    else:
        print(text)


def open_and_warn(path: Path) -> "Recording":
    """Says what is doubtful about a recording before any work on it can fail."""
    from thetalock.store.recordings.any_format import open_recording

    recording = open_recording(path)
    for warning in recording.warnings():
        tell("warning", f"{path.name}: {warning}")
    return recording


def _facts(recording: "Recording") -> dict[str, object]:
    names = recording.montage.names
    return {"rate_hz": recording.rate_hz, "channels": names, "seconds": recording.seconds}


def execute(options: argparse.Namespace) -> int:
    from thetalock.head.recorded_cap import with_cap
    from thetalock.model.cap_words import describe, doubts, listed
    from thetalock.store.record.files import SESSION_SUFFIXES
    from thetalock.store.recordings.session_emg import open_emg

    recording = open_and_warn(options.file)
    names, sd_uv = recording.montage.names, recording.median_sd_uv()
    cap = with_cap(recording, options.reference, options.montage).montage
    emg = open_emg(options.file) if options.file.suffix.lower() in SESSION_SUFFIXES else None
    if options.json:
        facts = _facts(recording) | ({"emg": _facts(emg)} if emg else {})
        understood = {
            "naming": cap.naming.system,
            "reference": cap.reference or cap.stated_reference or None,
            "cap": [asdict(channel) for channel in cap.channels],
            "notes": doubts(cap),
        }
        print(json.dumps(facts | {"median_sd_uv": sd_uv} | (understood if options.cap else {})))
        return 0
    print(f"rate_hz       {recording.rate_hz:g}")
    print(f"seconds       {recording.seconds:.1f}")
    print(f"median_sd_uv  {sd_uv:.3g}")
    print(f"channels      {len(names)}: {', '.join(names)}")
    if emg:
        muscles = ", ".join(emg.montage.names)
        print(f"emg           {emg.seconds:.1f} s at {emg.rate_hz:g} Hz: {muscles}")
    print("cap           " + f"\n{'':14}".join([*describe(cap), *doubts(cap)]))
    if options.cap:
        rows = [("name", "type", "type from", "place from", "reference")]
        rows += [(c.name, c.kind, c.kind_from, c.place_from, c.reference) for c in cap.channels]
        widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
        for row in rows:
            print(f"{'':14}" + "".join(map(str.ljust, row, widths)).rstrip())
    for stream in recording.streams:
        own = stream.recording
        print(f"stream        '{stream.name}', {own.rate_hz:g} Hz: {listed(own.montage.names, 70)}")
    if markers := recording.markers():
        counts = [f"'{name}' {len(at)} times" for name, at in markers.items()]
        more = f", and {len(counts) - _MOST_MARKERS} others" if len(counts) > _MOST_MARKERS else ""
        print(f"markers       {', '.join(counts[:_MOST_MARKERS])}{more}")
    return 0
