"""A careless experimenter works the console through one seeded day after another.

    xvfb-run -s '-screen 0 1400x900x24' python -m benchmarks.careless [MINUTES [FIRST_SEED]]

The exit status is 1 if any safety rule was broken.
"""

import itertools
import os
import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path

from PySide6.QtCore import QEvent
from PySide6.QtWidgets import QApplication

from tests.support import files
from tests.support.console import careless
from tests.support.console.careless_judge import judge


def main(minutes=60.0, first_seed=100):
    application, totals = QApplication(["careless"]), Counter()
    end_s, escaped = time.perf_counter() + 60 * minutes, []
    sys.excepthook = lambda *error: escaped.append("".join(traceback.format_exception(*error)))
    for seed in itertools.count(int(first_seed)):
        with tempfile.TemporaryDirectory() as folder, careless.one_step_a_turn():
            os.environ.update(THETALOCK_SETTINGS=f"{folder}/settings.ini", THETALOCK_LOGS=folder)
            os.environ["THETALOCK_DATA"] = f"{folder}/doses"  # each day has a new subject
            try:
                sitting = careless.Sitting(Path(folder), seed).live(150, (0.2, 0.4, 0.6)[seed % 3])
                broken = judge(sitting)
                paths = [start.path for start in sitting.starts if start.path]
                kinds = Counter(kind for path in paths for kind in files.table(path, "log").kind)
                totals.update(actions=len(sitting.log), starts=len(paths))
                totals.update({kind: kinds[kind] for kind in ("armed", "fault", "finished")})
                totals.update(tms_pulses=sum(len(start.rises) for start in sitting.starts))
            except Exception:
                broken = [traceback.format_exc()]
        broken, escaped[:] = broken + escaped, []
        application.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        totals.update(days=1, days_with_a_broken_rule=bool(broken))
        print(f"Seed {seed}: {'; '.join(broken[:5]) or 'sound'}. {dict(totals)}", flush=True)
        if time.perf_counter() > end_s:
            break
    return int(totals["days_with_a_broken_rule"] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
