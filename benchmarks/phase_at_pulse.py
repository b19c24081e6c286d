"""How much of a true effect of phase the analyses' estimate keeps, on real EEG.

    python -m benchmarks.phase_at_pulse DATA

An effect that follows the cosine of the true phase shrinks by the mean cosine of the estimate's
error. The truth is SciPy's zero-phase FIR filter. Filters are fitted on the first 60 % of each
recording, and judged on the rest.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy_scoring import Case, calibrated, fire
from tests.support import planted
from thetalock.analysis.data.phase_before import fit_between_pulses
from thetalock.analysis.phosphene.measures import measure_at_pulse
from thetalock.analysis.stats.effects import Effect
from thetalock.calibrate.estimators.fit import unfitted_estimator
from thetalock.calibrate.proposals import DEFAULT_KEEP
from thetalock.loop.estimators.at_pulse import estimate_at, span_before
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.store.recordings.any_format import open_recording

RHYTHMS = {
    "theta": ("Fz", (5.0, 8.0)),
    "mu": ("C3", (8.0, 13.0)),
    "beta": ("C3", (14.0, 30.0)),
    "alpha": ("O2", (8.0, 13.0)),
}
SETS = {"eegmat": "*_1.edf", "eegmmidb": "*R0[34].edf"}
UNGATED, PULSES_APART_S, LEAST_KEPT, STUDIES = 200, 4.0, 0.8, 60


def errors(case):
    """Rows of moments, estimator and its error in degrees."""
    recording, done = case.recording, calibrated(case, "calibrated")
    rate_hz, stored = recording.rate_hz, done.fit.estimator
    uv, weights = recording.read(0, recording.samples), stored.spatial[:, 0]
    pulses = rate_hz * np.arange(PULSES_APART_S, case.start_s, PULSES_APART_S)
    data = planted.held(recording.montage.names, uv.T, {"sample": pulses}, "phosphene", "", rate_hz)
    estimators = {"calibrated": stored, "fitted": fit_between_pulses(data, weights, case.band_hz)}
    for name in ("echt", "ar"):
        estimators[name] = unfitted_estimator(name, weights, stored.readout.rate_hz, case.band_hz)
    moments_s = {
        "gated": fire(case, done, 180.0, DEFAULT_KEEP).times_s,
        "ungated": np.random.default_rng(0).uniform(case.start_s + 1.2, case.end_s, UNGATED),
    }
    for moments, times_s in moments_s.items():
        true_deg = case.phase_deg(case.truths[0], times_s)
        for sample, truth_deg in zip(times_s * rate_hz, true_deg, strict=True):
            stretch = uv[slice(*span_before(sample, rate_hz))]
            for name, estimator in estimators.items():
                if found := estimate_at(estimator, stretch, sample, rate_hz):
                    yield moments, name, found.phase_deg - truth_deg


def found_studies(pools, points):
    """10 people of 380 trials. Ratings (SD 30) follow the true phase, read with real errors."""
    rng, settings, found = np.random.default_rng(points), AnalysisSettings(shuffles=200), 0
    for _ in range(STUDIES):
        scores = []
        for person in rng.permutation(len(pools))[:10]:
            true_deg = rng.uniform(0, 360, 380)
            rating = rng.normal(50, 30, 380) + points / 2 * np.cos(np.radians(true_deg))
            rows = pd.DataFrame({"rating": rating, "phase_by": "", "phase_of": ""})
            rows["phase_deg"] = true_deg + rng.choice(pools[person], 380)
            scores.append(measure_at_pulse(rows, settings).witpc_z)
        found += np.mean(scores) > 0 and Effect.of_differences(scores).p < 0.05
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds eegmat/ and eegmmidb/")
    folder = parser.parse_args().data
    rows = [
        (name, path.stem, rhythm, *row)
        for name, pattern in SETS.items()
        for path in sorted((folder / name).glob(pattern))
        for rhythm, where in RHYTHMS.items()
        for row in errors(Case(open_recording(path), *where))
    ]
    table = pd.DataFrame(rows, columns=["data", "person", "rhythm", "moments", "by", "error_deg"])
    table["cosine"] = np.cos(np.radians(table["error_deg"]))
    groups = table.groupby(["data", "rhythm", "moments", "by"], sort=False)["cosine"]
    kept = groups.mean().unstack()
    print((100 * kept).round(1).assign(n=groups.size().unstack()["calibrated"]).to_string())
    alpha = table.query("data == 'eegmat' and rhythm == 'alpha' and moments == 'ungated'")
    pools = [own.to_numpy() for _, own in alpha.query("by == 'fitted'").groupby("person").error_deg]
    for points in (0, 10, 16):
        print(f"Phosphenes, {points} points: found in {found_studies(pools, points)} of {STUDIES}")
    return int(kept.xs("gated", level="moments")["calibrated"].min() < LEAST_KEPT)


if __name__ == "__main__":
    raise SystemExit(main())
