"""`thetalock info`"""

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from thetalock_ui.cli.arguments import Commands

if TYPE_CHECKING:
    from thetalock.store.recordings.any_format import Recording


def add_command(commands: Commands) -> None:
    parser = commands.add_parser("info", help="describe a recording or a session")
    parser.add_argument("file", type=Path)
    parser.add_argument("--json", action="store_true", help="print it for programs")
    parser.set_defaults(execute=_execute)


def open_and_warn(path: Path) -> "Recording":
    """Says what is doubtful about a recording before any work on it can fail."""
    from thetalock.store.recordings.any_format import open_recording

    recording = open_recording(path)
    for warning in recording.warnings():
        print(f"thetalock: warning: {path.name}: {warning}", file=sys.stderr)
    return recording


def _execute(options: argparse.Namespace) -> int:
    recording = open_and_warn(options.file)
    names, sd_uv = recording.montage.names, recording.median_sd_uv()
    if options.json:
        facts = {"rate_hz": recording.rate_hz, "channels": names, "seconds": recording.seconds}
        print(json.dumps(facts | {"median_sd_uv": sd_uv}))
    else:
        print(f"rate_hz       {recording.rate_hz:g}")
        print(f"seconds       {recording.seconds:.1f}")
        print(f"median_sd_uv  {sd_uv:.3g}")
        print(f"channels      {len(names)}: {', '.join(names)}")
    return 0
