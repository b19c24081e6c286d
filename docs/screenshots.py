"""Remakes the manual's pictures from what the window tests see. Linux only.

    python docs/screenshots.py [NAME ...]

Run it in the environment that `python run.py test` installs.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).parent
LIVE, START = "tests/console/live", "tests/console/start"
MOTOR = "tests/console/motor/test_visit.py::test_an_emg_only_visit_from_hot_spot_to_pairs"
TESTS = {
    "console": f"{LIVE}/test_over_lsl.py",
    "gates": f"{LIVE}/test_over_lsl.py",
    "arming-card": MOTOR,
    "threshold": MOTOR,
    "meps": MOTOR,
    "motor-map": (
        "tests/console/motor/test_map.py::test_the_search_shows_its_places_and_the_map_grows"
    ),
    "power": f"{START}/protocol_form/test_power_page.py",
    "protocol-form": (
        f"{START}/protocol_form/test_form.py"
        "::test_a_plasticity_design_is_built_from_nothing_and_planned"
    ),
    "task-form": f"{START}/protocol_form/test_tasks_page.py",
    "rig-form": f"{START}/test_rig_form.py::test_a_click_in_the_picture_opens_that_device",
    "study": f"{START}/test_study.py::test_the_list_tells_what_is_next_and_one_button_starts_it",
    "source-filter": (
        f"{LIVE}/test_page.py::test_choosing_a_source_filter_and_setting_gates_for_a_share"
    ),
}

names = sys.argv[1:] or list(TESTS)
with tempfile.TemporaryDirectory() as folder:
    subprocess.run(
        [sys.executable, "-m", "pytest", *{TESTS[name] for name in names}],
        cwd=DOCS.parent,
        env=os.environ | {"THETALOCK_SCREENSHOTS": folder},
        check=True,
    )
    for name in names:
        shutil.copy(Path(folder, f"{name}.png"), DOCS)
