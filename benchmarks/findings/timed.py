"""TEPs and induced power of pulses that the EEG times, on real EEG and through `analyse`.

The decoder is a hard case: it forecasts the deepest trough of the recording's own mu at C3.
Controls come at any moment. Half of each kind get a pulse with one and the same potential, and the
others are catch trials. For the null, each file is also analysed with those halves exchanged.
"""

import numpy as np
import pandas as pd

from benchmarks.findings import pool
from benchmarks.findings.frame import Run, Tally
from tests.support import planted
from thetalock.analysis.questions.asking import answer
from thetalock.analysis.report.findings import FOUND, WITHHELD
from thetalock.model.design.question import Question

PROTOCOL, NAMES, SUBJECTS = "decoder-triggered", ("forecast", "control"), 10
APART_MS, _WAIT_MS, _MORE_UV = 1500, 300, 5
NULL, MIRRORED, PLANTED, NO_CATCHES = "null", "mirrored", "planted", "bare"
QUESTIONS = {
    "TEP at 30 to 55 ms": {"outcome": "tep", "window_ms": (30, 55)},
    "TEP at 80 to 140 ms": {"outcome": "tep", "window_ms": (80, 140)},
    "induced alpha power": {"outcome": "induced-power", "band": "alpha"},
}


def _write(rng, folder, path, version):
    names, uv = planted.read_real([path])
    mu = pool.own_rhythm(uv[names.index("C3")] - uv.mean(axis=0), (8, 13)).real
    starts = np.arange(2200, uv.shape[1] - 2600, APART_MS)
    kinds = np.concatenate([rng.permutation(4) for _ in starts[::4]])[: len(starts)]
    troughs = mu[np.add.outer(starts, range(_WAIT_MS))].argmin(axis=1)
    is_forecast, pulsed = kinds < 2, (kinds % 2 == 0) ^ (version == MIRRORED)
    samples = starts + np.where(is_forecast, troughs, rng.integers(_WAIT_MS, size=len(starts)))
    for at_ms, width_ms, size_uv in ((45, 7, -6), (110, 18, -10)):
        planted.add(
            uv, samples[pulsed], planted.potential(names, "C3", 0.55, size_uv, at_ms, width_ms)
        )
    if version == PLANTED:
        more_uv = planted.potential(names, "C3", 0.55, -_MORE_UV)
        planted.add(uv, samples[pulsed & is_forecast], more_uv)
    planted.add_artifacts(rng, names, uv, samples[pulsed], "biphasic")
    timings = np.where(is_forecast, *NAMES)
    rows = pd.DataFrame({"sample": samples, "condition": np.where(pulsed, timings, "catch")})
    rows = rows.assign(waits_as=np.where(pulsed, "", timings))
    pool.write(
        folder, f"{path.stem}-{version}", names, uv, rows[pulsed | (version != NO_CATCHES)], 2
    )


def _findings(done):
    data, outcomes = done[0].data, {each.words: each for each in pool.readout_outcomes(done)}
    return {
        words: answer(
            Question(name=words, conditions=NAMES, **keys),
            outcomes[words],
            data.protocol,
            data.settings,
        ).finding
        for words, keys in QUESTIONS.items()
    }


def measure(run: Run, tally: Tally) -> None:
    folder, paths = run.scratch / "timed", pool.people(run)
    for path in paths:
        for version in (NULL, MIRRORED, PLANTED, NO_CATCHES):
            _write(next(run.draws(f"timed {path.name}", 1)), folder, path, version)
    stages = [
        {
            "kind": "series",
            "conditions": NAMES,
            "trials": 30,
            "interval_s": [2, 3],
            "muscle_state": "any",
            "read_outs": ["tep", "power"],
        }
    ]
    done = pool.analysed(folder, PROTOCOL, stages, **pool.QUICK)

    def of(*versions):
        return [[done[f"{path.stem}-{version}"] for version in versions] for path in paths]

    for rng in run.draws("timed, null"):
        group = pool.drawn(rng, of(NULL, MIRRORED), SUBJECTS)
        for words, finding in _findings(group).items():
            tally.null(f"Between timings, {words}", "with catch trials", finding.effect.p < 0.05)
        findings = pool.primary_findings(
            PROTOCOL, pool.readout_outcomes(group), group[0].data.settings
        )
        pool.count_primary(tally, PROTOCOL, findings, "with catch trials")
    for (own,) in of(NULL):
        for finding in _findings([own]).values():
            tally.null(
                "Between timings, one subject, all three",
                "with catch trials",
                finding.effect.p < 0.05,
            )
    for rng in run.draws("timed, planted", max(1, run.studies // 5)):
        group = pool.drawn(rng, of(PLANTED), SUBJECTS)
        findings = pool.primary_findings(
            PROTOCOL, pool.readout_outcomes(group), group[0].data.settings
        )
        pool.count_primary(tally, PROTOCOL, findings, "", [f"{_MORE_UV} µV more at 45 ms"])
        for words, finding in _findings(pool.drawn(rng, of(NO_CATCHES), SUBJECTS)).items():
            test = f"Without catch trials, {words}"
            tally.null(test, "no effect", finding.verdict == FOUND)
            tally.power(test, "no effect, p is below 0.05", finding.effect.p < 0.05)
            tally.power(test, "no effect, the verdict is withheld", finding.verdict == WITHHELD)
