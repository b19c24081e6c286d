"""What `power --pilot` predicts, beside the share of rehearsed studies that find the effect.

python -m benchmarks.power [CASE ...] [--pool N] [--folder DIR]

Each case rehearses a shortened protocol with `run --fast` on virtual subjects with a planted
effect. The first few are pilots. Studies are drawn from the files of the others, and each is
answered as the report answers it. The exit status is 1 if a prediction is out of its range.
"""

import argparse
import contextlib
import io
import math
import os
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import tomli_w
from threadpoolctl import threadpool_limits

import thetalock
from thetalock.analysis.power.pilot import read_pilots
from thetalock.analysis.questions.asking import answer, trials_for
from thetalock.analysis.stats.trials import estimated
from thetalock.store.settings_files import load_protocol
from thetalock_ui.cli.main import main as command

PILOTS, STUDIES, SIZES, MOST_OFF = 10, 300, (6, 12, 20), 0.15
CAP = [
    "Fp1",
    "Fp2",
    "Fz",
    "Pz",
    "Cz",
    "F7",
    "F8",
    "O1",
    "O2",
    "C3",
    "FC1",
    "FC5",
    "CP1",
    "CP5",
    "APB",
]
PULSE = {"tms": {"pulses": 1}}
COMMON = {
    "format": 1,
    "safety": {"min_interval_s": 1.5, "max_tms_pulses": 1000, "max_tms_percent": 100},
    "intensity": {"threshold": "resting", "percent_of_threshold": 120},
    "motor": {"muscles": ["APB"]},
}
MU = {"source": "C3:FC1,FC5,CP1,CP5", "band_hz": [8.0, 13.0]}
THRESHOLD = {"kind": "motor-threshold", "name": "resting", "exclude_above_percent": 100}
SERIES = {"kind": "series", "interval_s": [1.5, 2.0]}
PAIRS = SERIES | {"interval_s": [5.1, 5.5]}


class Case(NamedTuple):
    protocol: dict[str, Any]
    subject: dict[str, Any]  # of the rig's [virtual_subject]
    planted: dict[str, float]  # by question


CASES = {
    "phase": Case(
        {
            "signal": MU,
            "conditions": {
                name: PULSE | {"phase_deg": degrees}
                for name, degrees in (
                    ("peak", 0),
                    ("falling", 90),
                    ("trough", 180),
                    ("rising", 270),
                )
            },
            "questions": [
                {"name": "Trough against peak", "outcome": "mep", "conditions": ["trough", "peak"]},
                {"name": "Cosine", "outcome": "mep", "predictor": "phase"},
            ],
            "stages": [
                THRESHOLD,
                {"kind": "calibration", "seconds": 40.0},
                SERIES | {"conditions": ["peak", "falling", "trough", "rising"], "trials": 15},
            ],
        },
        {"mep_phase_effect": 0.3},
        {"Trough against peak": 30.0, "Cosine": 30.0},
    ),
    "arms": Case(
        {
            "visits": {"arms_by": "subject"},
            "arms": {"sici": {"condition": "sici"}, "single": {"condition": "single"}},
            "conditions": {
                "test": PULSE | {"phase_deg": "any", "open_loop": True},
                "single": PULSE | {"phase_deg": "any", "open_loop": True},
                "sici": {"phase_deg": "any", "open_loop": True}
                | {
                    "tms": {
                        "pulses": 1,
                        "conditioning": {
                            "lead_ms": 2.5,
                            "threshold": "resting",
                            "percent_of_threshold": 80,
                        },
                    }
                },
            },
            "questions": [
                {"name": "Change between two arms", "outcome": "mep"}
                | {"times": ["after", "before"], "arms": ["sici", "single"]}
            ],
            "stages": [
                THRESHOLD,
                PAIRS | {"when": "before", "conditions": ["test"], "trials": 20},
                SERIES | {"when": "intervention", "conditions": ["test"], "trials": 1},
                PAIRS | {"when": "after", "conditions": ["arm"], "trials": 20},
            ],
        },
        {"sici_ratio": 0.7},
        {"Change between two arms": -30.0},
    ),
    "memory": Case(
        {
            "motor": {},
            "intensity": {"tms_percent": 50},
            "signal": {"source": "Fz", "band_hz": [5.0, 8.0]},
            "conditions": {"active": PULSE | {"phase_deg": 180}, "sham": {"phase_deg": 180}},
            "tasks": {
                "sternberg": {"fixation_s": [0.2, 0.3], "set_s": 0.3, "retention_s": 1.5}
                | {"stimulus_from_s": 0.2, "stimulus_before_probe_s": 0.1}
            },
            "questions": [
                {"name": "Accuracy", "outcome": "accuracy", "conditions": ["active", "sham"]}
            ],
            "stages": [
                {"kind": "calibration", "seconds": 40.0},
                {"kind": "blocks"}
                | {
                    "blocks": [
                        {"task": "sternberg", "trials": 60, "conditions": ["active", "sham"]}
                    ]
                },
            ],
        },
        {"memory_phase_effect": 0.1},
        {"Accuracy": 10.0},
    ),
}


def rehearse(name: str, case: Case, folder: Path, pool: int) -> Path:
    """Gives the protocol. Subjects who are already there are kept."""
    folder.mkdir(parents=True, exist_ok=True)
    content, protocol, rig = (
        COMMON | {"name": name} | case.protocol,
        folder / "p.toml",
        folder / "r.toml",
    )
    channels, chunk_ms = (CAP, 24) if "signal" in content else (["APB"], 48)
    amplifier = {"kind": "virtual", "channels": channels, "chunk_ms": chunk_ms}
    devices = {
        "format": 1,
        "amplifier": amplifier | {"rate_hz": 1000 if content["motor"] else 250},
        "trigger": {"kind": "simulated"},
        "tms": {"kind": "simulated"},
        "screen": {"fullscreen": False, "width_cm": 24.0, "distance_cm": 60.0},
        "virtual_subject": case.subject,
    }
    protocol.write_text(tomli_w.dumps(content), "utf-8")
    rig.write_text(tomli_w.dumps(devices), "utf-8")
    for number in range(1, PILOTS + pool + 1):
        out, subject = folder / ("pilots" if number <= PILOTS else "pool"), f"v{number:03}"
        words = [
            "run",
            protocol,
            "--rig",
            rig,
            "--subject",
            subject,
            "--out",
            out,
            "--seed",
            number,
        ]
        if not any(out.rglob(f"*{subject}*.h5")):
            with contextlib.redirect_stdout(io.StringIO()):
                if command([*map(str, words), "--fast", "--headless", "--arm"]):
                    print(f"{subject} of '{name}' did not end well.")
    return protocol


def compare(name: str, case: Case, folder: Path, pool: int) -> bool:
    """Whether all predictions for the pool's own effect are in range."""
    loaded = load_protocol(protocol := rehearse(name, case, folder, pool))
    design, rng, is_near = loaded.value, np.random.default_rng(0), True
    # Each is found if it passes its share of the level, as the prediction takes it.
    settings = design.analysis.model_copy(update={"alpha": 0.05 / len(design.questions)})
    _, outcome, _ = read_pilots(folder / "pool", loaded, design.questions[0], lambda _: None)
    for question in design.questions:
        whole = answer(question, outcome, design, settings).finding
        rows, asked = trials_for(question, outcome.rows, design)
        arms = [[own for _, own in of.groupby("subject")] for _, of in rows.groupby("arm")]
        first = thetalock.power(protocol, 2, 1, question=question.name, pilot=folder / "pilots")
        figures = {key: own.value for key, own in first.assumptions.items()}
        print(f"\n{question.name}: {case.planted[question.name]:g} planted, {whole.size_text} seen")
        print(*first.assumption_lines, sep="\n")
        # A cosine's size is that on the estimated phase, and the prediction's on the true one.
        own = whole.effect.size
        if question.predictor:
            own = 100 * math.expm1(math.log1p(own / 100) / first.estimated_effect)
        print("| Subjects | Found | Predicted for the effect seen | planted |\n|---|---|---|---|")
        for size in SIZES:
            found = 0
            for _ in range(STUDIES):
                drawn = [arms[n % len(arms)] for n in range(size)]
                table = pd.concat(
                    of[rng.integers(len(of))].assign(subject=n) for n, of in enumerate(drawn)
                )
                estimate = estimated(table, asked, settings)
                found += estimate.effect(settings).p < settings.alpha
            predicted = [
                thetalock.power(protocol, size, effect, question=question.name, **figures).power
                for effect in (own, case.planted[question.name])
            ]
            is_near &= abs(predicted[0] - found / STUDIES) <= MOST_OFF
            shares = (f"{100 * share:.0f} %" for share in (found / STUDIES, *predicted))
            print(f"| {size} | {' | '.join(shares)} |", flush=True)
    return is_near


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="*", help=f"of {', '.join(CASES)}; by default all")
    parser.add_argument("--pool", type=int, default=30, help="subjects, besides the pilots")
    parser.add_argument("--folder", type=Path, help="keeps the sessions, and uses them again")
    options = parser.parse_args()
    if unknown := set(options.case) - set(CASES):
        parser.error(f"there is no case {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        os.environ["THETALOCK_DATA"] = scratch
        folder = options.folder or Path(scratch)
        near = [compare(n, CASES[n], folder / n, options.pool) for n in options.case or CASES]
    print(f"\n{time.process_time():.0f} CPU s")
    return not all(near)


if __name__ == "__main__":
    raise SystemExit(main())
