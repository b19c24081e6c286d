"""Takes each safety rule out of a copy of the source, and expects the rule's test to fail.

The exit status is 1 if a listed fragment or test is missing, or if any loss goes unnoticed.
"""

import argparse
import compileall
import contextlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from importlib.util import cache_from_source
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parent.parent
_SOURCES = ("app", "ui")
# No bytecode is written, so none of a changed file can outlive the change.
_PYTEST = (sys.executable, "-B", "-m", "pytest", "-q", "-p", "no:cacheprovider")
_TIMEOUT_S = 90  # without its rule, a test may wait for a fault that never comes
_WINDOW_TIMEOUT_S = 60  # Qt's event loop does not let pytest's own timeout through
_TESTS_FAILED = 1  # pytest's status; the others mean that the test did not run
# A name that no longer exists fails a test with or without the rule.
_STALE = re.compile(r"NameError|ImportError|ModuleNotFound|AttributeError: (?!'NoneType')")


def read(path):
    return path.read_text("utf-8") if path.is_file() else ""


def problem_with(removal):
    source = read(ROOT / removal["file"])
    if (count := source.count(removal["code"])) != 1:
        return f"{removal['file']} holds this {count} times, not once: {removal['code']}"
    try:
        compile(source.replace(removal["code"], removal["without"]), removal["file"], "exec")
    except SyntaxError as error:
        return f"{removal['file']} does not compile without the rule: {error}"
    file, _, name = removal["test"].partition("::")
    if f"def {name.partition('[')[0]}(" not in read(ROOT / "tests" / file):
        return f"There is no test {removal['test']}"
    return None


def live_tests(removals):
    """The functions among their tests that are marked `live`, as `file::name`."""
    files = sorted({f"tests/{each['test'].partition('::')[0]}" for each in removals})
    command = [*_PYTEST, "--collect-only", "-m", "live", *files]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    if run.returncode not in (0, 5):  # 5: none is live
        sys.exit(f"{run.stdout}{run.stderr}The tests cannot be collected.")
    return {line.removeprefix("tests/").partition("[")[0] for line in run.stdout.splitlines()}


def noticed(removal, copy):
    path, began_s = copy / removal["file"], time.perf_counter()
    original = read(path)
    path.write_text(original.replace(removal["code"], removal["without"]), "utf-8")
    Path(cache_from_source(path)).unlink(missing_ok=True)
    folders = [*(str(copy / folder) for folder in _SOURCES), os.environ.get("PYTHONPATH")]
    search_path = os.pathsep.join(filter(None, folders))
    run = subprocess.run(
        [
            *_PYTEST,
            "--exitfirst",
            "--tb=short",
            f"--timeout={_TIMEOUT_S}",
            f"tests/{removal['test']}",
        ],
        cwd=ROOT,
        env=os.environ | {"PYTHONPATH": search_path, "THETALOCK_HANG_S": str(_WINDOW_TIMEOUT_S)},
        capture_output=True,
        text=True,
        check=False,
    )
    path.write_text(original, "utf-8")
    end_orphans(search_path)
    reasons = [line[1:].strip() for line in run.stdout.splitlines() if line.startswith("E  ")]
    verdict = "".join(reasons[:1])
    failed = run.returncode == _TESTS_FAILED and not _STALE.match(verdict)
    if not failed:
        verdict = f"UNNOTICED, with status {run.returncode}. {verdict}"
    print(f"{time.perf_counter() - began_s:3.0f} s  {removal['rule']}: {verdict[:90]}", flush=True)
    return failed


def end_orphans(search_path):
    """A broken engine may outlive its test. Only the copy's processes have this search path."""
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if process.environ().get("PYTHONPATH") == search_path:
                process.kill()


def work_off(queues):
    """One worker, with one copy of the source. Returns the removals that went unnoticed."""
    unnoticed = []
    with tempfile.TemporaryDirectory() as folder:
        for source in _SOURCES:
            skipped = shutil.ignore_patterns("__pycache__")
            shutil.copytree(ROOT / source, Path(folder, source), ignore=skipped)
        compileall.compile_dir(folder, quiet=1)
        for queue in queues:
            while removal := take(queue):
                if not noticed(removal, Path(folder)):
                    unnoticed.append(removal)
    return unnoticed


def take(queue):
    with contextlib.suppress(IndexError):  # another worker may take the last one
        return queue.popleft()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the rules, files or tests that contain one")
    parser.add_argument("--check", action="store_true", help="only look for fragments and tests")
    parser.add_argument("--workers", type=int, default=2, help="removals at a time (default: 2)")
    options = parser.parse_args()
    removals = tomllib.loads(read(Path(__file__).with_suffix(".toml")))["removals"]
    chosen = [
        each
        for each in removals
        if any(
            word in each[key] for word in options.words or [""] for key in ("rule", "file", "test")
        )
    ]
    if not chosen:
        parser.error("no rule, file or test contains any of these words")
    problems = [f"{each['rule']}: {text}" for each in chosen if (text := problem_with(each))]
    print(*problems, f"{len(chosen) - len(problems)} of {len(chosen)} entries hold.", sep="\n")
    if problems or options.check:
        return int(bool(problems))

    # Two live tests at once would compete for ports and rigs, and fail for that reason alone.
    names, live, others = live_tests(chosen), deque(), deque()
    for each in chosen:
        (live if each["test"].partition("[")[0] in names else others).append(each)
    shares = [[live, others], *[[others]] * (options.workers - 1)]
    with ThreadPoolExecutor(len(shares)) as pool:
        unnoticed = [each["rule"] for found in pool.map(work_off, shares) for each in found]
    print(f"{len(chosen) - len(unnoticed)} of {len(chosen)} removals made a test fail.")
    for rule in unnoticed:
        print(f"Unnoticed: {rule}")
    return int(bool(unnoticed))


if __name__ == "__main__":
    sys.exit(main())
