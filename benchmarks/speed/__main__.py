"""Times every feature through each interface, on a small and a ten times larger input.

    xvfb-run python -m benchmarks.speed [FEATURE ...] [--against PYTHON]

It prints a Markdown table. PYTHON is that of another installation, such as the last release's:
the two take turns at each piece of work. Linux only; run it with nothing else going on.
The real-time loop has its own benchmark, loop.py.
"""

import argparse
import sys
import tempfile
from itertools import zip_longest
from pathlib import Path

from benchmarks.speed.features import FEATURES
from benchmarks.speed.program import FailedError, Program

SCALES = {"small": 1, "large": 10}


def cost_of(work, ours):
    """Another release may lack a feature. Ours must not fail."""
    try:
        return work() if work else None
    except FailedError:
        if ours:
            raise
        return None


def pieces(feature, program, scale, ours):
    found = feature(program, scale)
    while piece := cost_of(lambda: next(found, None), ours):
        yield piece


def cell(value, form):
    return "" if value is None else form.format(value)


def row(name, size, cost, other):
    cells = [name, size, *map(cell, cost, ("{:.2f} s", "{:.1f} s", "{:.2f} GB"))]
    for ours_s, other_s in zip(cost[:2], other or (None, None), strict=False):
        cells.append(f"{other_s:.2f} s, {other_s / ours_s:.1f}×" if other_s else "")
    return f"| {' | '.join(cells)} |"


def compare(feature, size, ours, other):
    scale = SCALES[size]
    theirs = (
        pieces(feature, other, scale, ours=False) if other and feature.__name__ != "mne" else ()
    )
    for piece, their in zip_longest(pieces(feature, ours, scale, ours=True), theirs):
        name, work = piece
        their_work = their[1] if their and their[0] == name else None
        print(row(name, size, work(), cost_of(their_work, ours=False)), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("features", nargs="*", help=f"of {', '.join(FEATURES)}; all by default")
    parser.add_argument("--against", type=Path, metavar="PYTHON")
    parser.add_argument("--sizes", nargs="+", choices=SCALES, default=list(SCALES))
    options = parser.parse_args()
    if unknown := set(options.features) - set(FEATURES):
        parser.error(f"there is no feature {min(unknown)}")
    with tempfile.TemporaryDirectory() as here, tempfile.TemporaryDirectory() as there:
        ours = Program(Path(sys.executable), Path(here))
        other = options.against and Program(options.against.absolute(), Path(there))
        for program in filter(None, (ours, other)):  # fills the caches of bytecode and of the head
            options_text = "--headless --arm --fast --trials 4 --subject s01 --seed 7 --out first"
            program.command("run", "theta-working-memory", *options_text.split())
        print("| Work | Input | Time | CPU | Memory | The other's time | The other's CPU |")
        print("|---" * 7 + "|")
        for name, feature in FEATURES.items():
            if name in (options.features or FEATURES):
                for size in options.sizes:
                    compare(feature, size, ours, other)


if __name__ == "__main__":
    main()
