"""What cleaning keeps of planted potentials, and what it takes of an artifact, through `analyse`.

Half of the trials get a pulse, an artifact and the potential. The same recording without the
potential is taken off, so that the background's own average does not count. It is cleaned with the
very filters of the first run. Cleaned afresh, a component at a rule's limit may go in one run only,
and its background would pass for a loss or a gain; that figure is only reported.
"""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.findings import pool
from benchmarks.findings.frame import Run, Tally
from tests.support import planted
from tests.support.analysis import pattern
from thetalock.analysis.cleaning import components, decay, pulse_tail
from thetalock.analysis.cleaning.selection import Selection
from thetalock.analysis.report.withholding import KEPT_PERCENT, loss_doubt

DECAY, _ANY = "a decay", (-np.inf, np.inf)
# All that adapts to the data. Given what these return, cleaning is linear.
_ADAPTIVE = (
    (pulse_tail, "find_tails"),
    (pulse_tail, "tail_filters"),
    (decay, "course_filter"),
    (decay, "fit_decay"),
    (components, "fit_ica"),
    (components, "sparing_filters"),
    (Selection, "_decide"),
)
_DECIDE = Selection._decide
# For each analysis: its protocol, and each window with the centre and SD of its peak.
ANALYSES = {
    "evoked": ("tep-active-sham", {(30, 55): (45, 7), (80, 140): (110, 18), (140, 250): (190, 30)}),
    "phosphene": ("phosphene", {(40, 80): (62, 8), (180, 220): (200, 20), (300, 800): (450, 90)}),
}
TIME_CONSTANTS = [
    ((2500, 6), (80, 90)),
    ((900, 3), (150, 40)),
    ((600, 10), (40, 200)),
    ((300, 25),),
]


@dataclass(frozen=True)
class Case:
    paths: tuple[Path, ...]
    artifact: str = DECAY  # or a kind of `planted.muscle`, or none
    size_uv: float = 6.0
    depth: float = 0.55
    waves: tuple[tuple[float, float], ...] = TIME_CONSTANTS[0]  # of a decay: µV and ms
    trials: int = 76


def _write(run, folders, label, case, analysis, site):
    """With the potential into the first folder, and without it into the others."""
    (rng,), (names, uv) = run.draws(f"cleaning {label}", 1), planted.read_real(case.paths)
    samples = planted.onsets(rng, uv, case.trials)
    active = rng.permutation(case.trials) < case.trials // (2 if analysis == "evoked" else 1)
    rows = pd.DataFrame({"sample": samples, "condition": np.where(active, "active", "sham")})
    rows["rating"] = rng.uniform(0, 100, case.trials)
    if case.artifact == DECAY:
        temple = pattern(names, "F7", 0.25) - 0.7 * pattern(names, "T7", 0.25)
        course_uv = sum(size * np.exp(-planted.MS / ms) for size, ms in case.waves)
        wave_uv = np.outer(pattern(names, site[0], 0.35) + 0.3 * temple, course_uv)
        planted.add(uv, samples[active], wave_uv, rng.normal(1, 0.2, active.sum()))
    kind = "" if case.artifact == DECAY else case.artifact
    artifact_uv = planted.add_artifacts(rng, names, uv, samples[active], kind)
    for folder in folders[1:]:
        pool.write(folder, label, names, uv, rows)
    peaks = ANALYSES[analysis][1].values()
    truth_uv = sum(
        planted.potential(names, site[0], case.depth, -case.size_uv, *at) for at in peaks
    )
    planted.add(uv, samples[active], truth_uv)
    pool.write(folders[0], label, names, uv, rows)
    return [of - of.mean(axis=0) for of in (truth_uv, artifact_uv)]


def _analysed(folder, analysis, site, rules, tape=None, replay=False):
    """Each subject's cleaning. What adapts is added to `tape`, or with `replay` taken from it."""

    def taped(function):
        def call(*arguments):
            if replay:
                if function is _DECIDE:  # which also fills the sheet
                    function(*arguments)
                return tape.pop(0)
            tape.append(function(*arguments))
            return tape[-1]

        return call

    channels = {"site_channels": site}
    if analysis == "phosphene":
        channels = {"cluster": site, "early_channel": site[0], "late_channel": site[0]}
    with ExitStack() as stack:
        for owner, name in _ADAPTIVE if tape is not None else ():
            stack.enter_context(patch.object(owner, name, taped(getattr(owner, name))))
        settings = {analysis: channels, "shuffles": 100, "sign_flips": 100, "cleaning": rules}
        done = pool.analysed(folder, ANALYSES[analysis][0], **settings)
    cleaned = {label: each.result.cleaned for label, each in done.items()}
    return {label: of if analysis == "evoked" else of[1] for label, of in cleaned.items()}


def _response(cleaned):
    """Channels × the first 500 ms."""
    after = cleaned.steps["after"]
    waves_uv = after["active"] - after.get("sham", 0.0)
    return np.array([np.interp(np.arange(500), cleaned.times_ms, of) for of in waves_uv])


def measure_cases(run, tally, analysis, site, cases, afresh=False, **rules):
    """`site` begins with the electrode under the coil."""
    folders = [run.scratch / f"{analysis}-{site[0]}-{n}" for n in range(2 + afresh)]
    cases, tape = {f"s{n:02}": case for n, case in enumerate(cases)}, []
    truths = {n: _write(run, folders, n, case, analysis, site) for n, case in cases.items()}
    given = _analysed(folders[0], analysis, site, rules, tape)
    plain = _analysed(folders[1], analysis, site, rules, tape, replay=True)
    fresh = _analysed(folders[2], analysis, site, rules) if afresh else {}
    for label, case in cases.items():
        cleaned, (truth_uv, artifact_uv) = given[label], truths[label]
        near = [cleaned.names.index(name) for name in site]
        probed = dict(zip(cleaned.windows_ms, 100 * cleaned.kept, strict=True))
        beside = {"": "no artifact", DECAY: DECAY}.get(case.artifact, "a muscle artifact")
        for window_ms in ANALYSES[analysis][1]:
            inside = np.ix_(near, range(window_ms[0] + 1, min(window_ms[1], 500)))

            def kept(other, inside=inside, cleaned=cleaned, truth_uv=truth_uv):
                found_uv = _response(cleaned) - _response(other)
                return 100 * found_uv[inside].mean() / truth_uv[inside].mean()

            percent, what = kept(plain[label]), f"`{analysis}` keeps, under {beside}"
            print(
                analysis, site, label, window_ms, f"{percent:.0f} {probed[window_ms]:.0f}", end=" "
            )
            print(
                f"{kept(fresh[label]):.0f}" if fresh else "", case.artifact, case.waves, flush=True
            )
            if loss_doubt([probed[window_ms]]):
                tally.within(f"{what}, where the verdict is withheld", percent, *_ANY)
            else:
                tally.within(f"{what}, where a verdict is given", percent, *KEPT_PERCENT)
            if fresh:
                tally.within(f"{what}, against a fresh cleaning", kept(fresh[label]), *_ANY)
        if artifact_uv.any():
            after = slice(start := round(cleaned.gap_ms[1]) + 1, start + 30)
            left_uv, had_uv = (
                _response(plain[label])[:, after].ravel(),
                artifact_uv[:, after].ravel(),
            )
            removed = 100 * (1 - abs(left_uv @ had_uv) / (had_uv @ had_uv))
            tally.within(f"`{analysis}` removes of a muscle artifact's own pattern", removed, 80)


def measure(run: Run, tally: Tally) -> None:
    """On 19 channels of twelve people, and on 64 uncleaned channels of another."""
    people = [(path,) for path in pool.people(run)]
    dense = tuple(sorted(run.data.glob("eegmmidb/S001R0[13].edf")))

    def decays(paths):
        return [
            Case(own, DECAY, (3, 6)[n % 2], (0.3, 0.55)[n // 2 % 2], TIME_CONSTANTS[(n + 1) % 4])
            for n, own in enumerate(paths)
        ]

    usual = [Case(own, depth=(0.3, 0.55)[n % 2]) for n, own in enumerate(people)]
    muscles = [
        Case(people[n], kind, size_uv, depth)
        for n, (kind, size_uv, depth) in enumerate(
            [("", 4, 0.3), ("ringing", 4, 0.55), ("ringing", 12, 0.3), ("biphasic", 32, 0.55)]
        )
    ]
    measure_cases(run, tally, "evoked", ["F3"], muscles)
    measure_cases(run, tally, "evoked", ["C3"], decays(people[:4]))
    measure_cases(run, tally, "evoked", ["P4", "Pz"], decays(people[4:8]))
    measure_cases(run, tally, "evoked", ["Fz"], [Case(dense)])
    measure_cases(run, tally, "phosphene", ["O2", "P4"], [*decays(people[8:]), *muscles[:2]])
    measure_cases(run, tally, "evoked", ["F3", "F7"], usual, afresh=True)
