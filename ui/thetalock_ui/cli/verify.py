"""`thetalock verify`"""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("session", type=Path)


def execute(options: argparse.Namespace) -> int:
    import psutil

    from thetalock.replays.verify import verify

    verdict = verify(options.session, cores=psutil.cpu_count(logical=False) or 1)
    for difference in verdict.differences:
        print(difference)
    counts = f"{verdict.decisions} decisions and {verdict.pulses} pulses"
    checked = f"{verdict.ticks} ticks, {'all decisions and pulses' if verdict.blinded else counts}"
    noun = "difference" if verdict.count == 1 else "differences"
    print(f"{checked} checked: {verdict.count or 'no'} {noun}.")
    return 1 if verdict.count else 0
