"""Level and power of the report's tests. From the project's folder:

python -m benchmarks.findings DATA [STUDY ...]

DATA holds eegmat/ and eegmmidb/, with the EDF files of those two PhysioNet sets, and may hold
MEPFeatX's meps/ID01_features.csv. The exit status is 1 if a rate or a share is out of its range.
"""

import argparse
import importlib
import tempfile
import time
from pathlib import Path

import mne
from threadpoolctl import threadpool_limits

from benchmarks.findings.frame import Run, Tally

STUDIES = sorted(
    path.stem
    for path in Path(__file__).parent.glob("[a-z]*.py")
    if "\ndef measure(" in path.read_text("utf-8")
)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("study", nargs="*", help=f"of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--studies", type=int, default=200, help="for each null")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a folder that keeps rehearsals for the next run")
    options = parser.parse_args()
    if unknown := set(options.study) - set(STUDIES):
        parser.error(f"there is no study {', '.join(unknown)}. Choose from {', '.join(STUDIES)}")
    for name in ("eegmat", "eegmmidb"):
        if not any((options.data / name).glob("*.edf")):
            parser.error(f"{options.data / name} holds no EDF file")
    failures = []
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        run = Run(options.data, options.keep or Path(scratch), options.studies, options.seed)
        run.scratch.mkdir(parents=True, exist_ok=True)
        for study in options.study or STUDIES:
            tally, start = Tally(), time.process_time()
            module = importlib.import_module(f"benchmarks.findings.{study}")
            mne.set_log_level("error")
            module.measure(run, tally)
            seconds = time.process_time() - start
            print(f"## {study} ({seconds:.0f} CPU s)\n\n{tally.table()}\n", flush=True)
            failures += tally.failures()
    print(*(f"OUT OF RANGE: {text}" for text in failures), sep="\n")
    return bool(failures)


if __name__ == "__main__":
    raise SystemExit(main())
