"""Thresholds and aim on rigs that are later than they say, and have no loopback.

python -m benchmarks.landing
"""

import tempfile
from pathlib import Path

import numpy as np

from tests.session.test_landings import EMG_ONLY, MUSCLE, SEARCH, SUBJECT, aimed, run, shown_ms
from tests.support import sessions

DELAYS_MS = (0, 2, 5, 10, 16, 19, 25, 35, 50, 60)
LEARNING = 3  # pulses


def threshold_row(folder, late_ms):
    rig = {"amplifier": MUSCLE | {"late_ms": late_ms}, "virtual_subject": SUBJECT}
    session = run(folder, [SEARCH], rig, **EMG_ONLY)
    return f"{session.visit.progress.number(session.steps[0].finds):g} %"


def aim_row(folder, late_ms, max_delay_ms):
    amplifier = {"late_ms": late_ms, "rate_hz": 1000}
    session = aimed(folder, 30.0, amplifier=amplifier, timing={"max_delay_ms": max_delay_ms})
    off_ms = np.abs(shown_ms(sessions.run_until(session).visit.path, "Fz", 500))[LEARNING:]
    return f"{len(off_ms)} within {off_ms.max():.1f} ms" if len(off_ms) else "none leave"


def main():
    print("late ms | threshold (50 %) | later pulses, default limit | with max_delay_ms = 100")
    for late_ms in DELAYS_MS:
        with tempfile.TemporaryDirectory() as name:
            folders = [Path(tempfile.mkdtemp(dir=name)) for _ in range(3)]
            aims = aim_row(folders[1], late_ms, 20.0), aim_row(folders[2], late_ms, 100.0)
            print(late_ms, threshold_row(folders[0], late_ms), *aims, sep=" | ")


if __name__ == "__main__":
    main()
