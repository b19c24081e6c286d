"""The figures in docs/analysis.md. From the project's folder: python -m benchmarks.analysis PART

Times are CPU seconds on one thread. `scale` needs 32 GB of disk, and `recovery` the eegmmidb files.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import psutil
from threadpoolctl import threadpool_limits

import thetalock
from tests import analysis_support as support
from thetalock.analysis import memory_tests, phosphene, shuffles, statistics, tfce
from thetalock.analysis.evoked import clean_evoked
from thetalock.analysis.outside import read_outside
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


def scale(folder: Path) -> None:
    others = [
        n for n in mne.channels.make_standard_montage("spherical_1005").ch_names if n[0] in "AFCP"
    ]
    names = list(dict.fromkeys([*support.CAP, "AFz", "CP6", "CP4", "TP8", "P6", "C6", *others]))
    text = load_protocol("theta-working-memory").text.partition("[analysis]")[0]
    (protocol := folder / "evoked.toml").write_text(
        text + '[analysis]\nrun = ["evoked"]\n', "utf-8"
    )
    for minutes in (10, 100):
        with tempfile.TemporaryDirectory(dir=folder) as place:
            count, path = round(60 * minutes / support.TRIAL_S), Path(place) / "s.h5"
            support.write_session(path, count - 6, names=names[:128], rate_hz=5000.0)
            for name, arguments in {
                "analyse": ["analyse", "--jobs", "1"],
                "export to BIDS": ["export", "--to", "bids"],
                "analyse evoked": ["analyse", "--protocol", protocol],
            }.items():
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


def recovery(folder: Path) -> None:
    files = [f"S001R0{number}.edf" for number in (1, 2, 3, 4)]
    for size in (1, 2, 3):
        path, names = support.real_eeg_with_pulses(folder, files, 0, size)
        data = read_outside(path, load_protocol("tep-active-sham").value, None, None)
        epochs = clean_evoked(data, data.trials, "")[0].epochs
        average, times_ms = epochs.uv.mean(axis=0), epochs.times_ms
        truth = size * support.known_potential(names, times_ms)
        truth -= truth.mean(axis=0)
        # The background that is left after averaging, taken from before the pulse.
        noise = np.roll(average, 1200, axis=1)
        noise -= noise[:, epochs.span((-500, -150))].mean(axis=1, keepdims=True)
        found, ceiling = (support.recovery(names, times_ms, a) for a in (average, truth + noise))
        print(
            f"Peak {np.abs(truth).max():.0f} µV, {len(epochs.uv)} epochs: r {found[1]:.3f} at the "
            f"site, {found[0]:.3f} on all channels; the background allows {ceiling[1]:.3f} and "
            f"{ceiling[0]:.3f}",
            flush=True,
        )


def planted(folder: Path) -> None:
    """Eight subjects a study, from files with pulse artifacts through cleaning to the report."""
    for name in ("memory", "phosphene", "tep-active-sham"):
        (study := folder / name).mkdir()
        for number in range(8):
            rng, subject = np.random.default_rng(number), f"s{number}"
            if name == "memory":
                support.write_session(study / f"{subject}.h5", 320, seed=number, subject=subject)
            elif name == "phosphene":
                for site in ("occipital", "parietal"):
                    trials = support.phosphene_trials(rng, site)
                    support.as_recording(study / f"{subject}-{site}_raw.fif", *trials, 500, subject)
            else:
                trials = support.network_trials(rng)
                support.as_recording(study / f"{subject}_raw.fif", *trials, 1000, subject)
        protocol = None if name == "memory" else name
        results = thetalock.analyse(
            study, folder / f"{name}-report", protocol=protocol, jobs=1
        ).results
        print(*results["studies"][0]["summary"], *results["warnings"], sep="\n", flush=True)
        for key, rows in results["studies"][0]["tables"].items():
            if key.endswith("clusters") or key in (
                "hubs",
                "prestimulus_power",
                "witpc_peak",
                "strongest_pairs",
            ):
                print(pd.DataFrame(rows).round(3).to_string(), flush=True)


def null(folder: Path, seeds: int = 200) -> None:
    """The EEG keeps its rhythms, and the ratings and answers are drawn without regard to it."""
    rng, found = np.random.default_rng(0), dict[str, list[bool]]()
    spectra, phases = [], []
    for _ in range(8):
        epochs = support.as_epochs(*support.phosphene_trials(rng, "parietal"), 500)
        spectra.append(phosphene.prestimulus_power(epochs)[:, -1, ::4])
        waves = mne.time_frequency.tfr_array_morlet(
            epochs.uv[:, -1:], 500, np.arange(6, 20, 1.5), 4, decim=20, output="phase"
        )
        phases.append(waves[:, 0, :, 20:36])
    for _ in range(seeds):
        ratings, order = rng.uniform(0, 100, (8, 100)), shuffles.draw_shuffles(100, 1000, rng)
        power = np.array(
            [shuffles.rank_regression(*of, order)[1] for of in zip(spectra, ratings, strict=True)]
        )
        witpc = np.array(
            [shuffles.weighted_itpc(*of, order)[1] for of in zip(phases, ratings, strict=True)]
        )
        count = 12 * 120
        trials = pd.DataFrame(
            {
                "subject": np.arange(count) // 120,
                "timing": rng.choice(["random", "180 deg"], count),
                "correct": (rng.random(count) < 0.8).astype(float),
                "response_time_s": rng.lognormal(-0.2, 0.2, count),
                "phase_deg": rng.uniform(0, 360, count),
            }
        ).assign(
            site="", stimulation="active", task="sternberg", variant="", stimulated=True, signal=""
        )
        compared = memory_tests.aimed_against_random(scored := memory_tests.scored(trials))
        anova = statistics.repeated_anova(power[:, :64:8].reshape(8, 2, 2, 2), "abc")
        for name, p in {
            "one subject's regression z": np.where(np.abs(power[:, 20]) > 1.96, 0.0, 1.0),
            "TFCE of the prestimulus spectrum": tfce.sign_flip_test(power, 5000, rng).p.min(),
            "TFCE of wITPC": tfce.sign_flip_test(witpc, 5000, rng).p.min(),
            "ANOVA": [row["p"] for row in anova],
            "paired t": compared["p"],
            "Mann-Whitney": compared["p_u"],
            "Kruskal-Wallis": memory_tests.by_phase(scored)[1]["p"],
        }.items():
            found.setdefault(name, []).extend(np.atleast_1d(p) < 0.05)
    for name, hits in found.items():
        print(f"{name}: {100 * np.mean(hits):.1f} % of {len(hits)}")


def bids(folder: Path) -> None:
    """Needs `pip install bids-validator-deno`."""
    for protocol in ("demo", "phosphene"):
        run = f"run {protocol} --headless --arm --fast --trials 2 --subject s-01 --out".split()
        subprocess.run(
            [sys.executable, "-m", "thetalock_ui", *run, folder / "in"],
            check=True,
            capture_output=True,
        )
    thetalock.export(folder / "in", "bids", folder / "bids")
    validator = Path(sys.executable).with_name("bids-validator-deno")
    printed = subprocess.run(
        [validator, folder / "bids", "--format", "json"],
        capture_output=True,
        env=os.environ | {"DENO_NO_UPDATE_CHECK": "1"},
    ).stdout
    issues = pd.DataFrame(json.loads(printed)["issues"]["issues"])
    print(f"{(issues['severity'] == 'error').sum()} errors")
    print(issues.groupby(["severity", "code"]).size().to_string())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, scale, recovery, planted, null, bids)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--keep", type=Path, help="work in this folder, and leave the files there")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        (options.keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        parts[options.part](options.keep or Path(scratch))
