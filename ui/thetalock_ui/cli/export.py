"""`thetalock export`"""

import argparse
from pathlib import Path

from thetalock_ui.cli.arguments import Commands


def add_command(commands: Commands) -> None:
    parser = commands.add_parser("export", help="write a session as BIDS, FIF, BrainVision or CSV")
    add = parser.add_argument
    add("session", type=Path, help="a session file, or a folder of them")
    add("--to", required=True, metavar="FORMAT", help="bids, fif, brainvision or csv")
    add("--out", required=True, type=Path, metavar="DIR")
    add("--unblind", action="store_true", help="show the conditions of a blinded session")
    parser.set_defaults(execute=_execute)


def _execute(options: argparse.Namespace) -> int:
    from thetalock.exports.export import export

    exported = export(options.session, options.to, options.out, unblind=options.unblind)
    for line in (*exported.notes, *(f"Written: {path}" for path in exported.files)):
        print(line)
    return 0
