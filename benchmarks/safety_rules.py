"""Takes each safety rule out of a copy of the source, and expects the rule's test to fail.

    python benchmarks/safety_rules.py [WORD...]

Words limit it to the rules that contain one. The exit status is 1 if any loss goes unnoticed.
"""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parent.parent
_SOURCES = ("app", "ui")
# Without its rule, a test may wait for a fault that never comes.
_PYTEST = (sys.executable, "-B", "-m", "pytest", "-xq", "--timeout=90")
_TESTS_FAILED = 1  # pytest's status; the others mean that the test did not run


def noticed(removal, copy):
    path = copy / removal["file"]
    original = path.read_text("utf-8")
    if original.count(removal["code"]) != 1:
        sys.exit(f"{removal['file']} must hold this exactly once: {removal['code']}")
    changed = original.replace(removal["code"], removal["without"])
    compile(changed, path, "exec")
    path.write_text(changed, "utf-8")
    search_path = os.pathsep.join(str(copy / folder) for folder in _SOURCES)
    run = subprocess.run(
        [*_PYTEST, f"tests/{removal['test']}"],
        cwd=ROOT,
        env=os.environ | {"PYTHONPATH": search_path},
        capture_output=True,
        text=True,
        check=False,
    )
    path.write_text(original, "utf-8")
    end_orphans(search_path)
    reasons = [line[1:].strip() for line in run.stdout.splitlines() if line.startswith("E  ")]
    failed = run.returncode == _TESTS_FAILED
    verdict = "".join(reasons[:1]) if failed else f"UNNOTICED, with status {run.returncode}"
    print(f"{removal['rule']}: {verdict[:90]}", flush=True)
    return failed


def end_orphans(search_path):
    """A broken engine may outlive its test. Only the copy's processes have this search path."""
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if process.environ().get("PYTHONPATH") == search_path:
                process.kill()


def main(words):
    removals = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))["removals"]
    with tempfile.TemporaryDirectory() as folder:
        for source in _SOURCES:
            skipped = shutil.ignore_patterns("__pycache__")
            shutil.copytree(ROOT / source, Path(folder, source), ignore=skipped)
        chosen = [each for each in removals if any(word in each["rule"] for word in words)]
        results = [noticed(each, Path(folder)) for each in chosen]
    print(f"{sum(results)} of {len(results)} removals made a test fail.")
    return 0 if results and all(results) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or [""]))
