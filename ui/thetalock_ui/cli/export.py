"""`thetalock export`"""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("session", type=Path, help="a session file, or a folder of them")
    add("--to", required=True, metavar="FORMAT", help="bids, fif, brainvision or csv")
    add("--out", required=True, type=Path, metavar="DIR")
    add("--unblind", action="store_true", help="show the conditions of a blinded session")


def execute(options: argparse.Namespace) -> int:
    from thetalock.exports.export import export

    exported = export(options.session, options.to, options.out, unblind=options.unblind)
    for line in (*exported.notes, *(f"Written: {path}" for path in exported.files)):
        print(line)
    return 0
