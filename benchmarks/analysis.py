"""Figures for docs/validation.md. From the project's folder: python -m benchmarks.analysis PART

Times are CPU seconds on one thread. `scale` needs 32 GB of disk.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import mne
import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from tests.analysis import test_effects as effects
from tests.support import analysis as support
from thetalock.analysis.stats import shuffles, tfce
from thetalock.store.settings_files import load_protocol


def speed(folder: Path) -> None:
    rng = np.random.default_rng(0)
    data, ratings = rng.standard_normal((400, 60, 1500), np.float32), rng.uniform(0, 100, 400)
    start = time.process_time()
    shuffles.rank_regression(data, ratings, shuffles.draw_shuffles(400, 1000, rng))
    print(f"1,000 shuffles of 400 × 60 × 1,500: {time.process_time() - start:.1f} s")
    start = time.process_time()
    tfce.sign_flip_test(rng.standard_normal((17, 40, 91)), 5000, rng)
    print(f"5,000 flips with TFCE of 17 × 40 × 91: {time.process_time() - start:.1f} s")


def scale(folder: Path, only: list[str] | None) -> None:
    others = [
        n for n in mne.channels.make_standard_montage("spherical_1005").ch_names if n[0] in "AFCP"
    ]
    names = list(dict.fromkeys([*support.CAP, "AFz", "CP6", "CP4", "TP8", "P6", "C6", *others]))
    text = load_protocol("theta-working-memory").text.partition("[analysis]")[0]
    for analysis in ("evoked", "phosphene"):
        (folder / f"{analysis}.toml").write_text(f'{text}[analysis]\nrun = ["{analysis}"]', "utf-8")
    for minutes in (10, 100):
        with tempfile.TemporaryDirectory(dir=folder) as place:
            count, path = round(60 * minutes / support.TRIAL_S), Path(place) / "s.h5"
            support.write_session(path, count - 6, names=names[:128], rate_hz=5000.0, rated=True)
            for name, arguments in {
                "memory": ["analyse", "--jobs", "1"],
                "bids": ["export", "--to", "bids"],
                "evoked": ["analyse", "--protocol", folder / "evoked.toml"],
                "phosphene": ["analyse", "--protocol", folder / "phosphene.toml"],
            }.items():
                if only and name not in only:
                    continue
                with tempfile.TemporaryDirectory(dir=place) as out:
                    cpu_s, peak = _measure([*arguments, path, "--out", out])
                size = f"{minutes} min, {path.stat().st_size / 1e9:.1f} GB"
                print(f"{size}, {name}: {cpu_s:.0f} s, {peak / 1e9:.2f} GB", flush=True)


def _measure(arguments: list[str | Path]) -> tuple[float, int]:
    command = [sys.executable, "-m", "thetalock_ui", *map(str, arguments)]
    process = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    cpu_s, peak = 0.0, 0
    while process.status() != psutil.STATUS_ZOMBIE and process.poll() is None:
        cpu_s, peak = sum(process.cpu_times()[:2]), max(peak, process.memory_info().rss)
        time.sleep(0.02)
    printed = process.communicate()[0]
    if process.returncode or "left out" in printed or "failed" in printed:
        raise SystemExit(f"The command did not do all its work: {printed}")
    return cpu_s, peak


def planted(folder: Path) -> None:
    """Eight subjects a study, from files with pulse artifacts through cleaning to results.json."""
    for protocol, check in {
        None: effects.check_memory,
        "phosphene": effects.check_phosphenes,
        "tep-active-sham": effects.check_networks,
    }.items():
        if not (study := folder / (protocol or "memory")).exists():
            study.mkdir()
            for number in range(8):
                _plant(study, protocol, number)
        check(effects.reported(study, protocol=protocol)[0])
        results = json.loads((study / "report/results.json").read_text("utf-8"))
        print(f"{study.name}: every effect came back.", *results["studies"][0]["summary"], sep="\n")


def _plant(study: Path, protocol: str | None, number: int) -> None:
    rng, subject = np.random.default_rng(number), f"s{number}"
    if protocol == "phosphene":
        for site in ("occipital", "parietal"):
            trials = support.phosphene_trials(rng, site)
            support.as_recording(study / f"{subject}-{site}_raw.fif", *trials, 500, subject)
    elif protocol:
        trials = support.network_trials(rng, deep=True)
        support.as_recording(study / f"{subject}_raw.fif", *trials, 1000, subject)
    else:
        support.write_session(study / f"{subject}.h5", 320, seed=number, subject=subject)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, scale, planted)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--keep", type=Path, help="work in this folder, and leave the files there")
    parser.add_argument(
        "--only", nargs="+", choices=("memory", "bids", "evoked", "phosphene"), help="for scale"
    )
    options = parser.parse_args()
    parts["scale"] = partial(scale, only=options.only)
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        (options.keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        parts[options.part](options.keep or Path(scratch))
