"""Phase accuracy of the estimators on public recordings, as Markdown tables.

    python benchmarks/accuracy.py EEGMAT_FOLDER EEGMMIDB_FOLDER [--tables NAME ...]

The folders hold EDF files of PhysioNet's EEGMAT (Subject*_1.edf) and EEG Motor Movement/Imagery
(*R03.edf, *R04.edf). The first 60 % of each recording calibrates; the pulses that the product's
replay gives in the rest are pooled. Needs the `benchmark` extra. All tables take about 30 minutes.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from accuracy_scoring import (
    COLUMNS,
    MEEGKIT,
    Case,
    Pulses,
    calibrated,
    fire,
    fire_adapting,
    fire_in_trials,
    run,
    run_at_rate,
)
from accuracy_simulated import virtual_recording, with_artifacts
from threadpoolctl import threadpool_limits

from thetalock.calibrate.estimators.fit import ESTIMATORS
from thetalock.calibrate.preview import Previewer
from thetalock.calibrate.proposals import DEFAULT_KEEP
from thetalock.dsp.circular import circular_mean_deg, circular_sd_deg
from thetalock.model.gates import DEFAULT_SERVED_SHARE
from thetalock.session.fitting.fit import FitTarget
from thetalock.session.launch import plan_visit
from thetalock.store.recordings.any_format import open_recording
from thetalock.store.settings_files import load_protocol

Sets = dict[str, tuple[Case, ...]]
Rows = Iterator[list[str]]

THETA_HZ, ALPHA_HZ, BETA_HZ = (5.0, 8.0), (8.0, 13.0), (14.0, 22.0)
TARGETS_DEG = {"peak": 0.0, "falling": 90.0, "trough": 180.0, "rising": 270.0}
MAIN = "EEGMAT, Fz, 5–8 Hz"
_ARTIFACT_EVERY_S = 4.0
_BIN_HALF_WIDTH_DEG = 2.5
_LEAST_PULSES = 30


def estimators(sets: Sets) -> Rows:
    """Each estimator at the trough, at the pulse rate of the default settings"""
    yield ["Data", "Estimator", *COLUMNS]
    for label, cases in sets.items():
        default = run(cases)
        yield [label, ESTIMATORS[0], *default.cells()]
        for name in (*ESTIMATORS[1:], MEEGKIT):
            yield [label, name, *run_at_rate(cases, name, default.per_minute).cells()]


def trials(sets: Sets) -> Rows:
    """One pulse a window: the fixed gate, the patient one, and the shipped memory protocol's"""
    yield ["Data", "Gate", "Windows", "Trials served", *COLUMNS[1:]]
    protocol = load_protocol("theta-working-memory").value
    shipped_s = FitTarget.of(protocol, plan_visit(protocol, "s01", 1, None, None).steps()).windows_s
    for label, cases in sets.items():
        fits = [(case, calibrated(case, "calibrated")) for case in cases]
        for windows_s in [(2.1,), *[shipped_s] * (label == MAIN)]:
            gates = {
                "fixed": [done.propose(protocol.gates.keep) for _, done in fits],
                "patient": [
                    Previewer(done, 180.0, windows_s).propose(DEFAULT_SERVED_SHARE)
                    for _, done in fits
                ],
            }
            for name, each in gates.items():
                runs = {
                    (window_s,): [
                        fire_in_trials(*fit, thresholds, window_s)
                        for fit, thresholds in zip(fits, each, strict=True)
                    ]
                    for window_s in set(windows_s)
                }
                pooled = {tuple(sorted(set(windows_s))): [r for rs in runs.values() for r in rs]}
                for lengths_s, parts in (runs | pooled).items():
                    pulses, count = Pulses.pool(p for p, _ in parts), sum(n for _, n in parts)
                    served = f"{len(pulses.times_s) / count:.1%} of {count}"
                    lengths = " and ".join(f"{length_s:g}" for length_s in lengths_s)
                    yield [label, name, f"{lengths} s", served, *pulses.cells()[1:]]


def targets(sets: Sets) -> Rows:
    """The default estimator at each target"""
    yield ["Data", "Target", *COLUMNS]
    for label, cases in sets.items():
        for name, target_deg in TARGETS_DEG.items():
            yield [label, name, *run(cases, target_deg).cells()]


def beta(sets: Sets) -> Rows:
    """The default estimator in the beta band (C3, 14–22 Hz)"""
    yield ["Data", *COLUMNS]
    for label, cases in sets.items():
        if "Fz" in label:
            in_beta = tuple(Case(case.recording, "C3", BETA_HZ) for case in cases)
            yield [label.split(",")[0], *run(in_beta).cells()]


def honesty(sets: Sets) -> Rows:
    """Real SD (and pulses) by expected error ±2.5°, over all targets and a wider gate"""
    expected_deg = (15, 20, 30, 40, 50)
    yield ["Data", *(f"Expected {each}°" for each in expected_deg)]
    for label, cases in sets.items():
        runs = [run(cases, target_deg) for target_deg in TARGETS_DEG.values()]
        pulses = Pulses.pool([*runs, run(cases, keep=0.7)])
        bins = [
            pulses.fir_error_deg[np.abs(pulses.expected_deg - each) < _BIN_HALF_WIDTH_DEG]
            for each in expected_deg
        ]
        cells = [f"{circular_sd_deg(b):.1f}° ({len(b)})" for b in bins]
        yield [
            label,
            *(c if len(b) >= _LEAST_PULSES else "–" for b, c in zip(bins, cells, strict=True)),
        ]


def lengths(sets: Sets) -> Rows:
    """The default estimator by length of calibration (EEGMAT, Fz, 5–8 Hz)"""
    yield ["Calibration", *COLUMNS]
    for seconds in (12.0, 20.0, 30.0, 60.0):
        yield [f"{seconds:g} s", *run(sets[MAIN], calibrate_s=seconds).cells()]
    yield ["about 110 s", *run(sets[MAIN]).cells()]


def people(sets: Sets) -> Rows:
    """The default estimator's SD for each person, and for other draws of as many people"""
    yield ["Data", "Best person", "Worst person", "Pooled, 5–95 % of draws"]
    for label in (label for label in sets if "EEGMAT" in label):
        errors_deg = [run((case,)).fir_error_deg for case in sets[label]]
        draws = np.random.default_rng(0).integers(len(errors_deg), size=(2000, len(errors_deg)))
        pooled = [circular_sd_deg(np.hstack([errors_deg[n] for n in draw])) for draw in draws]
        each = [circular_sd_deg(errors) for errors in errors_deg]
        low, high = np.percentile(pooled, [5, 95])
        yield [label, f"{min(each):.1f}°", f"{max(each):.1f}°", f"{low:.1f}–{high:.1f}°"]


def adapting(sets: Sets) -> Rows:
    """The default estimator and its gates, refitted every 10 s on all the EEG so far"""
    yield ["Data", *COLUMNS]
    for label, cases in sets.items():
        yield [label, *Pulses.pool(fire_adapting(case, 10.0) for case in cases).cells()]


def artifacts(sets: Sets) -> Rows:
    """The first pulse after a 70 mV artifact whose last 1 mV decays slowly (EEGMAT, Fz, 5–8 Hz)"""
    yield ["Slow decay", "Pulses", "Median wait", "Bias", "SD, FIR truth of the clean signal"]
    calibrations = [(case, calibrated(case, "calibrated")) for case in sets[MAIN]]
    for decay_s in (None, 0.05, 0.2, 0.5):
        errors_deg, waits_s = [], []
        for case, calibration in calibrations:
            onsets_s = np.arange(case.start_s, case.end_s - _ARTIFACT_EVERY_S, _ARTIFACT_EVERY_S)
            spoilt = case
            if decay_s:
                spoilt = replace(case, recording=with_artifacts(case.recording, onsets_s, decay_s))
            times_s = np.append(fire(spoilt, calibration, 180.0, DEFAULT_KEEP).times_s, np.inf)
            first_s = times_s[np.searchsorted(times_s, onsets_s + 0.01)]
            served = first_s - onsets_s < _ARTIFACT_EVERY_S
            errors_deg += list(case.phase_deg(case.truths[0], first_s[served]) - 180.0)
            waits_s += list((first_s - onsets_s)[served])
        label = f"{decay_s * 1e3:g} ms" if decay_s else "no artifact"
        yield [label, str(len(waits_s)), f"{np.median(waits_s):.2f} s", *_bias_and_sd(errors_deg)]


def virtual(_: Sets) -> Rows:
    """Four virtual subjects (Fz, 5–8 Hz, default gates), against the hidden oscillator"""
    yield ["Estimator", "Pulses a minute", "Bias", "SD, true phase", "SD, FIR truth"]
    subjects = [virtual_recording(seed) for seed in range(4)]
    for name in ESTIMATORS:
        errors_deg, parts = [], []
        for recording, hidden in subjects:
            case = Case(recording, "Fz", THETA_HZ)
            parts.append(fire(case, calibrated(case, name), 180.0, DEFAULT_KEEP))
            errors_deg += list(case.phase_deg(hidden, parts[-1].times_s) - 180.0)
        rate, _bias, fir_sd, *_rest = Pulses.pool(parts).cells()
        yield [name, rate, *_bias_and_sd(errors_deg), fir_sd]


def _bias_and_sd(errors_deg: list[float]) -> list[str]:
    return [f"{circular_mean_deg(errors_deg):+.1f}°", f"{circular_sd_deg(errors_deg):.1f}°"]


TABLES: dict[str, Callable[[Sets], Rows]] = {
    table.__name__: table
    for table in (
        estimators,
        trials,
        targets,
        beta,
        honesty,
        lengths,
        people,
        adapting,
        artifacts,
        virtual,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("eegmat", type=Path)
    parser.add_argument("eegmmidb", type=Path)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    args = parser.parse_args()

    def cases(
        folder: Path, pattern: str, electrode: str, band_hz: tuple[float, float]
    ) -> tuple[Case, ...]:
        if not (paths := sorted(folder.glob(pattern))):
            parser.error(f"{folder} has no file like {pattern}.")
        return tuple(Case(open_recording(path), electrode, band_hz) for path in paths)

    sets = {
        MAIN: cases(args.eegmat, "*_1.edf", "Fz", THETA_HZ),
        "EEGMAT, O2, 8–13 Hz": cases(args.eegmat, "*_1.edf", "O2", ALPHA_HZ),
        "EEGMMIDB, Fz, 5–8 Hz": cases(args.eegmmidb, "*R0[34].edf", "Fz", THETA_HZ),
    }
    for name in args.tables:
        rows = TABLES[name](sets)
        header = next(rows)
        print(f"\n### {TABLES[name].__doc__}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
        for row in rows:
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
