"""`thetalock info`"""

import argparse
import json
import sys
from pathlib import Path

from thetalock_ui.cli.arguments import Commands


def add_command(commands: Commands) -> None:
    parser = commands.add_parser("info", help="describe a recording or a session")
    parser.add_argument("file", type=Path)
    parser.add_argument("--json", action="store_true", help="print it for programs")
    parser.set_defaults(execute=_execute)


def _execute(options: argparse.Namespace) -> int:
    from thetalock.store.recordings import open_recording, scale_warning

    recording = open_recording(options.file)
    names, sd_uv = recording.montage.names, recording.median_sd_uv()
    if options.json:
        facts = {"rate_hz": recording.rate_hz, "channels": names, "seconds": recording.seconds}
        print(json.dumps(facts | {"median_sd_uv": sd_uv}))
    else:
        print(f"rate_hz       {recording.rate_hz:g}")
        print(f"seconds       {recording.seconds:.1f}")
        print(f"median_sd_uv  {sd_uv:.3g}")
        print(f"channels      {len(names)}: {', '.join(names)}")
    if warning := scale_warning(sd_uv):
        print(f"thetalock: {warning}", file=sys.stderr)
    return 0
