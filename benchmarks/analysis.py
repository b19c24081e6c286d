"""Figures for docs/validation.md. From the project's folder: python -m benchmarks.analysis PART

Times are CPU seconds. `scale` runs on Linux. It measures each analysis and export of one visit of
126 EEG channels and two muscles at 5 kHz, with a stimulus every 7.5 s. `scale --minutes 180` needs
33 GB of disk. To stay within that, the session's samples become holes before it is exported, so an
export writes all its bytes but reads zeros, without waiting for the disk.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import h5py
import mne
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.speed.program import Program
from tests.analysis import test_effects as effects
from tests.support import analysis as support
from thetalock.analysis.stats import shuffles, tfce
from thetalock.exports.export import FORMATS
from thetalock.store.settings_files import load_protocol


def speed(folder: Path) -> None:
    rng = np.random.default_rng(0)
    data, ratings = rng.standard_normal((400, 60, 1500), np.float32), rng.uniform(0, 100, 400)
    start = time.process_time()
    shuffles.RankRegression(ratings, shuffles.draw_shuffles(400, 1000, rng)).of(data)
    print(f"1,000 shuffles of 400 × 60 × 1,500: {time.process_time() - start:.1f} s")
    start = time.process_time()
    tfce.sign_flip_test(rng.standard_normal((17, 40, 91)), 5000, rng)
    print(f"5,000 flips with TFCE of 17 × 40 × 91: {time.process_time() - start:.1f} s")


ANALYSES, EXPORTS = ("memory", "phase", "motor", "evoked", "phosphene"), FORMATS


def scale(folder: Path, only: list[str] | None, lengths_min: list[float]) -> None:
    others = [
        n for n in mne.channels.make_standard_montage("spherical_1005").ch_names if n[0] in "AFCP"
    ]
    names = list(dict.fromkeys([*support.CAP, "AFz", "CP6", "CP4", "TP8", "P6", "C6", *others]))
    names = [*names[:126], "APB", "FDI"]
    text = load_protocol("theta-working-memory").text.partition("[analysis]")[0]
    for minutes in lengths_min:
        with tempfile.TemporaryDirectory(dir=folder) as place:
            count, path = round(60 * minutes / support.TRIAL_S), Path(place) / "s.h5"
            with ProcessPoolExecutor(1) as pool:  # Linux counts our memory into our children's peak
                options = {"names": names, "rate_hz": 5000.0, "rated": True}
                pool.submit(support.write_session, path, count - 6, **options).result()
            program = Program(Path(sys.executable), Path(place))
            size, has_holes = f"{minutes:g} min, {path.stat().st_size / 1e9:.1f} GB", False
            for name in (name for name in (*ANALYSES, *EXPORTS) if not only or name in only):
                words: list[str | Path] = ["export", "--to", name]
                if name in ANALYSES:
                    protocol = Path(place, f"{name}.toml")
                    protocol.write_text(f'{text}[analysis]\nrun = ["{name}"]', "utf-8")
                    words = ["analyse", "--protocol", protocol]
                    words += ["--muscles", "APB,FDI"] * (name == "motor")
                elif not has_holes:
                    _make_holes(path)
                    has_holes = True
                with tempfile.TemporaryDirectory(dir=place) as out:
                    cost = _measure(program, [*words, path, "--out", out])
                print(f"{size}, {name}: {cost}", flush=True)


def _make_holes(path: Path) -> None:
    chunks, runs = [], []
    with h5py.File(path) as file:
        file["eeg/samples"].id.chunk_iter(lambda each: chunks.append((each.byte_offset, each.size)))
    for start, size in sorted(chunks):
        if runs and sum(runs[-1]) == start:
            runs[-1][1] += size
        else:
            runs.append([start, size])
    for start, size in runs:
        subprocess.run(["fallocate", "-p", "-o", str(start), "-l", str(size), path], check=True)


def _measure(program: Program, words: list[str | Path]) -> str:
    cost, *printed = program.run("-m", "thetalock_ui", *words)
    if re.search("was left out|failed", text := "".join(printed)):
        raise SystemExit(f"The command did not do all its work: {text}")
    return f"{cost.cpu_s:.0f} s of CPU, {cost.wall_s:.0f} s in all, {cost.peak_gb:.2f} GB"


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
    parser.add_argument("--only", nargs="+", choices=(*ANALYSES, *EXPORTS), help="for scale")
    parser.add_argument("--minutes", nargs="+", type=float, default=[10, 100], help="for scale")
    options = parser.parse_args()
    parts["scale"] = partial(scale, only=options.only, lengths_min=options.minutes)
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        (folder := (options.keep or Path(scratch)).absolute()).mkdir(parents=True, exist_ok=True)
        parts[options.part](folder)
