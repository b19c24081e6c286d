"""`thetalock analyse`"""

import argparse
import sys
from pathlib import Path

from thetalock_ui.cli.arguments import count
from thetalock_ui.cli.info import add_cap_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("path", type=Path, metavar="SESSION_OR_FOLDER")
    add("--out", required=True, type=Path, metavar="DIR")
    add("--unblind", action="store_true", help="show the conditions of blinded sessions")
    add("--by", default="", metavar="NAME", help="who unblinds, for the study's record")
    add(
        "--include",
        default="",
        metavar="WHO",
        help="subjects to analyse despite their status: IDs, excluded, withdrawn, pilot or all",
    )
    add("--notes", action="store_true", help="put the experimenter's free notes in the report")
    add("--results", action="store_true", help="show those of one visit of a group study")
    add("--protocol", help="take [analysis] and the questions from this path or shipped name")
    add("--trials", type=Path, metavar="CSV", help="trials made elsewhere, or BIDS events")
    add(
        "--marker", metavar="NAME", help="its pulse marker or channel; several are parted by commas"
    )
    add("--muscles", metavar="A,B", help="the EMG channels whose MEPs to measure, target first")
    add("--gain", metavar="G", help="an amplifier's gain to take out: 1000, or APB=1000,FDI=500")
    add_cap_options(parser)
    add("--jobs", type=count, metavar="N", help="steps at a time (default: one a visit, up to 4)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def execute(options: argparse.Namespace) -> int:
    from thetalock.analysis.analyse import analyse

    report = analyse(
        options.path,
        options.out,
        unblind=options.unblind,
        by=options.by,
        include=options.include,
        notes=options.notes,
        results=options.results,
        protocol=options.protocol,
        trials=options.trials,
        marker=options.marker,
        muscles=options.muscles,
        gain=options.gain,
        reference=options.reference,
        montage=options.montage,
        jobs=options.jobs,
        scheduler=options.scheduler,
        progress=lambda share, text: print(f"{share:4.0%} {text}", file=sys.stderr, flush=True),
    )
    for study in report.results["studies"]:
        print(study["protocol"], *study["summary"], sep="\n  ")
    for warning in report.results["warnings"]:
        print(f"To check: {warning}")
    print(f"Report written to {report.path}")
    return 0
