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
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w
from threadpoolctl import threadpool_limits

import thetalock
from thetalock.analysis.power.pilot import read_pilots
from thetalock.analysis.questions.asking import answer
from thetalock.analysis.stats.trials import Subjects
from thetalock.model.design.design import Design
from thetalock.store.settings_files import load_protocol
from thetalock_ui.cli.main import main as command

PILOTS, STUDIES, SIZES, MOST_OFF = 10, 1000, (6, 12, 20), 0.15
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
            "questions": [{"name": "Two arms", "outcome": "mep", "arms": ["sici", "single"]}],
            "stages": [THRESHOLD, PAIRS | {"conditions": ["arm"], "trials": 20}],
        },
        {"sici_ratio": 0.7},
        {"Two arms": -30.0},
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


def share_found(subjects: Subjects, size: int, design: Design) -> float:
    """Of studies of this size, drawn with replacement and in equal arms."""
    rng, groups = np.random.default_rng(size), [list(own.values()) for own in subjects.groups]
    # Each must pass its share of the level, as the prediction takes it.
    found, settings = 0, design.analysis
    level = settings.alpha / len(design.questions)
    for _ in range(STUDIES):
        drawn = [
            {str(n): own[rng.integers(len(own))] for n in range(size // len(groups))}
            for own in groups
        ]
        estimate = replace(subjects, groups=drawn).estimate(settings)
        found += estimate.effect(subjects.differences, "subject").p < level
    return found / STUDIES


def compare(name: str, case: Case, folder: Path, pool: int) -> bool:
    """Whether all predictions for the effect that the pool shows are in range."""
    loaded = load_protocol(protocol := rehearse(name, case, folder, pool))
    design, is_near = loaded.value, True
    _, outcome, _ = read_pilots(folder / "pool", loaded, design.questions[0], lambda _: None)
    for question in design.questions:
        whole, planted = (
            answer(question, outcome, design, design.analysis),
            case.planted[question.name],
        )
        power = partial(thetalock.power, protocol, max(SIZES), question=question.name)
        first, seen = power(planted, pilot=folder / "pilots"), whole.finding.effect.size
        if question.predictor:  # which is seen on the estimated phase, and planted on the true one
            kept = math.log1p(first.estimated_effect / 100) / math.log1p(planted / 100)
            seen = 100 * math.expm1(math.log1p(seen / 100) / kept)
        second = power(seen, **{key: own.value for key, own in first.assumptions.items()})
        print(f"\n{question.name}: {planted:g} planted, {first.estimated_effect:.3g} expected.")
        print(f"{whole.finding.effect.n} subjects show {whole.finding.size_text}.")
        print(*first.assumption_lines, sep="\n")
        print("| Subjects | Found | Predicted, for the effect seen | and planted |")
        for size in SIZES:
            found = share_found(whole.subjects, size, design)
            shares = found, second.curve[size], first.curve[size]
            is_near &= abs(shares[0] - shares[1]) <= MOST_OFF
            print(f"| {size} | {' | '.join(f'{100 * own:.0f} %' for own in shares)} |", flush=True)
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
