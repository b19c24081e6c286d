"""How long a long visit's verdict and its copy take.

python -m benchmarks.after_visit [GIGABYTES]
"""

import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

from tests.support import motor, sessions
from thetalock.study.after_visit import after_visit
from thetalock.study.entries import SecondFolder
from thetalock.study.study import open_study

TRIALS, ROWS = 1000, 1 << 23


def main():
    gigabytes = float(sys.argv[1]) if sys.argv[1:] else 4.0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        protocol = motor.write_protocol(folder, motor.series(TRIALS))
        path = sessions.run(protocol, motor.write_rig(folder), folder)
        with h5py.File(path, "r+") as file:  # samples in place of a large cap's
            samples = file["eeg/samples"]
            noise = np.random.default_rng(0).standard_normal((ROWS, samples.shape[1]), np.float32)
            for _ in range(round(1e9 * gigabytes / noise.nbytes)):
                samples.resize(len(samples) + ROWS, 0)
                samples[-ROWS:] = noise
        (second := folder / "second").mkdir()
        open_study(path.parent).add(SecondFolder(path=str(second)))
        print(f"{TRIALS} trials, {path.stat().st_size / 1e9:.1f} GB")
        start_s = time.perf_counter()

        def tell(line):
            print(f"{time.perf_counter() - start_s:6.2f} s  {line.text}")

        after_visit(path, path.parent, tell, lambda _: None)


if __name__ == "__main__":
    main()
