"""How long a study takes to open: the first time, and from then on.

python -m benchmarks.study [SUBJECTS...]
"""

import shutil
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import h5py

from tests.support import motor, sessions
from thetalock.study.study import open_study

VISITS = 3


def make_study(folder, subjects):
    """Copies of one short visit, each with a subject, a number and a date of its own."""
    arms = {name: {"condition": "single"} for name in "abc"}
    protocol = motor.write_protocol(folder, motor.series(20, ["arm"]), arms=arms)
    model = sessions.run(protocol, motor.write_rig(folder), folder)
    (study := folder / "study").mkdir()
    first = datetime.now().astimezone() - timedelta(days=400)
    for number in range(subjects * VISITS):
        subject, visit = f"s{number // VISITS + 1:04}", number % VISITS + 1
        with h5py.File(shutil.copy(model, study / f"{subject}_{visit}.h5"), "r+") as file:
            started = (first + timedelta(hours=number)).isoformat()
            file.attrs.update(subject=subject, visit=visit, started=started, study="[]")
    return study


def seconds(work):
    start_s = time.perf_counter()
    work()
    return time.perf_counter() - start_s


def main():
    for subjects in map(int, sys.argv[1:] or (200, 2000)):
        with tempfile.TemporaryDirectory() as name:
            study = make_study(Path(name), subjects)
            command = [sys.executable, "-m", "thetalock_ui", "study", study, "--json"]

            def run(command=command):
                subprocess.run(command, check=True, stdout=subprocess.DEVNULL)

            first_s, later_s = seconds(run), min(seconds(run) for _ in range(3))
            own_s = min(seconds(lambda s=study: open_study(s).cohorts) for _ in range(3))
            print(
                f"{subjects} subjects: `thetalock study` takes {first_s:.1f} s the first time, and "
                f"then {later_s:.2f} s. Without Python's start and imports, {own_s:.2f} s."
            )


if __name__ == "__main__":
    main()
