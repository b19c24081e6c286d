"""How long the commands take, from start to exit.

    python benchmarks/speed.py RECORDING...

The recordings need an Fz channel. The first 60 % of each is calibration.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from thetalock.store.recordings.any_format import open_recording


def seconds_of(words, folder):
    environment, start_s = os.environ | {"THETALOCK_CACHE": folder}, time.perf_counter()
    command = [sys.executable, "-m", "thetalock_ui", *map(str, words)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=environment)
    return time.perf_counter() - start_s


with tempfile.TemporaryDirectory() as folder:
    speeds = []
    for path in sys.argv[1:]:
        length_s = open_recording(path).seconds
        options = f"--signal Fz --band 5 8 --target 180 --calibrate {0.6 * length_s}".split()
        speeds.append(
            length_s / seconds_of(["replay", path, *options, "--out", f"{folder}/p.csv"], folder)
        )
    if speeds:
        print(
            f"replay: median {statistics.median(speeds):.0f} times real time, least "
            f"{min(speeds):.0f}"
        )
    words = "run theta-working-memory --headless --arm --fast --trials 8 --subject s01 --out"
    print(f"{words}: {seconds_of([*words.split(), folder], folder):.0f} s, with an empty cache")
