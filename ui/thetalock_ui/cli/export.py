"""`thetalock export`"""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("session", type=Path, help="a session file, or a folder of them")
    add("--to", required=True, metavar="FORMAT", help="bids, fif, brainvision or csv")
    add("--out", required=True, type=Path, metavar="DIR")
    add("--unblind", action="store_true", help="show the conditions of a blinded session")
    add("--by", default="", metavar="NAME", help="who unblinds, for the study's record")
    add(
        "--include",
        default="",
        metavar="WHO",
        help="subjects to export despite their status: IDs, excluded, withdrawn, pilot or all",
    )
    add("--keep-dates", action="store_true", help="keep the real dates, and the files' names")
    add("--notes", action="store_true", help="add the experimenter's notes")
    add("--answers", action="store_true", help="add the answers on forms, screening included")
    add(
        "--positions",
        metavar="FILE",
        help="measured electrodes; {subject} and {visit} in its name are filled in",
    )


def execute(options: argparse.Namespace) -> int:
    from thetalock.exports.export import export

    exported = export(
        options.session,
        options.to,
        options.out,
        unblind=options.unblind,
        by=options.by,
        include=options.include,
        keep_dates=options.keep_dates,
        notes=options.notes,
        answers=options.answers,
        positions=options.positions,
    )
    for line in (*exported.notes, *(f"Written: {path}" for path in exported.files)):
        print(line)
    return 0
