"""The course of TEPs, induced power and the resting spectrum on real EEG, through `analyse`.

One visit is rehearsed, and copies of its file get real EEG: one half of a person's recording before
the intervention, and the other after. Each is analysed in both orders, and once with the
recording's own rhythms scaled afterwards. A subject of a study gets one such visit for each arm.
Response times are drawn, since no EEG bears on them.
"""

import shutil
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd

import thetalock
from benchmarks.findings import pool
from benchmarks.findings.frame import Run, Tally
from tests.support import files, motor, planted, sessions
from thetalock.analysis.questions.asking import answer
from thetalock.analysis.report.findings import FOUND, TrialValues
from thetalock.model.design.question import Question

SUBJECTS, PROBES, REST_S, STEP = 12, 26, 29, 2
FORWARD, SWAPPED, PLANTED = "forward", "swapped", "planted"
_DB, _UV, _MS = 3.0, 5.0, 40.0
_GAIN = 10 ** (_DB / 20)
QUESTIONS = {
    "TEP at 80 to 140 ms": ({"outcome": "tep", "window_ms": (80, 140)}, f"{_UV:g} µV at 110 ms"),
    "induced theta power": ({"outcome": "induced-power", "band": "theta"}, f"{_DB:g} dB"),
    "resting alpha power": ({"outcome": "resting-power", "band": "alpha"}, f"−{_DB:g} dB"),
}
# Each protocol's arms without the effect, and what is planted for its questions.
PROTOCOLS = {
    "frontal-alpha": (("random", "itbs"), [f"−{_DB:g} dB", f"{_DB:g} dB", f"−{_DB:g} dB"]),
    "prefrontal-theta": (("peak",), [f"{_DB:g} dB", f"{_MS:g} ms"]),
}


def _rehearsed(folder, names):
    probes = motor.series(PROBES, read_outs=["tep", "power"], interval_s=[2.1, 2.2])
    rest = {"kind": "rest", "seconds": REST_S}
    stages = [
        *(rest | {"when": "before"}, probes | {"when": "before"}),
        motor.series(1, when="intervention", read_outs=[], interval_s=[2.1, 2.2]),
        *(probes | {"when": "after"}, rest | {"when": "after"}),
    ]
    analysis = pool.QUICK | {"motor": {"site_channels": ["F3"]}}
    protocol = files.write_protocol(
        folder, stages=stages, conditions={"single": motor.SINGLE}, analysis=analysis
    )
    amplifier = {"rate_hz": planted.RATE_HZ // STEP, "chunk_ms": 16, "channels": names}
    return sessions.run(protocol, files.write_rig(folder, amplifier=amplifier), folder)


def _write(rng, folder, session, onsets, path, version):
    names, real_uv = planted.read_real([path])
    copy = shutil.copy(session, folder / f"{path.stem}-{version}.h5")
    with h5py.File(copy, "r+") as file:
        halves = np.array_split(real_uv, 2, axis=1)[:: -1 if version == SWAPPED else 1]
        lengths = onsets[PROBES], STEP * len(file["eeg/samples"]) - onsets[PROBES]
        uv = np.hstack(
            [
                np.pad(of, [(0, 0), (0, max(n - of.shape[1], 0))], "reflect")[:, :n]
                for of, n in zip(halves, lengths, strict=True)
            ]
        )
        if version == PLANTED:
            after, resting = np.zeros(uv.shape[1]), np.arange(uv.shape[1]) > onsets[-1] + 1000
            after[np.add.outer(onsets[-PROBES:], range(700))] = 1
            for band_hz, gains in (
                ((4, 8), after * (_GAIN - 1)),
                ((13, 30), after * (_GAIN - 1)),
                ((8, 13), resting * (1 / _GAIN - 1)),
            ):
                uv += (gains * pool.own_rhythm(uv, band_hz).real).astype(np.float32)
            planted.add(uv, onsets[-PROBES:], planted.potential(names, "F3", 0.55, -_UV, 110, 18))
        planted.add(uv, onsets, planted.potential(names, "F3", 0.55, -10, 110, 18))
        planted.add_artifacts(rng, names, uv, onsets, "biphasic")
        file["eeg/samples"][:] = uv[:, ::STEP].T
        file.attrs["subject"] = f"{path.stem}-{version}"


def _as_visit(done, subject, arm):
    own = {"subject": subject, "arm": arm, "visit": subject + arm, "recording": subject + arm}
    tables = [table.assign(**own) for table in done.result.tables]
    return replace(
        done, data=replace(done.data, subject=subject), result=replace(done.result, tables=tables)
    )


def _response_times(rng, arms, gain_ms):
    """40 trials at each time, with practice that speeds all arms alike."""
    levels = [[f"s{n}" for n in range(SUBJECTS)], arms, ["before", "after"], range(40)]
    rows = pd.MultiIndex.from_product(levels, names=["subject", "arm", "time", "trial"]).to_frame(
        index=False
    )
    rows = rows.assign(
        visit=rows["subject"] + rows["arm"], in_order=True, step=rows["time"] == "after"
    )
    usual_ms = rows["visit"].map({name: rng.normal(750, 80) for name in rows["visit"].unique()})
    faster_ms = rows["step"] * (30 + gain_ms * (rows["arm"] == arms[0]))
    times_ms = usual_ms * rng.lognormal(0, 0.22, len(rows)) - faster_ms
    return TrialValues("response-time", "response time", rows.assign(value=times_ms))


def measure(run: Run, tally: Tally) -> None:
    paths, folder = pool.people(run), run.scratch / "courses"
    folder.mkdir()
    session = _rehearsed(run.scratch, planted.read_real(paths[:1])[0])
    onsets = STEP * thetalock.open_session(session).stimuli["sample"].round().to_numpy(int)
    for path in paths:
        for version in (FORWARD, SWAPPED, PLANTED):
            _write(
                next(run.draws(f"courses {path.name}", 1)), folder, session, onsets, path, version
            )
    done = pool.analysed(folder)
    data = next(iter(done.values())).data

    def visits(rng, arm, *versions):
        people = [[done[f"{path.stem}-{version}"] for version in versions] for path in paths]
        chosen = pool.drawn(rng, people, SUBJECTS)
        return [_as_visit(each, f"s{n}", arm) for n, each in enumerate(chosen)]

    def changes(group):
        outcomes = {each.words: each for each in pool.readout_outcomes(group)}
        for words, (keys, effect) in QUESTIONS.items():
            question = Question(name=words, times=("after", "before"), **keys)
            yield (
                words,
                effect,
                answer(question, outcomes[words], data.protocol, data.settings).finding.verdict
                == FOUND,
            )

    for rng in run.draws("courses"):
        for words, _, found in changes(visits(rng, "", FORWARD, SWAPPED)):
            tally.null(f"The course of {words}", "no change", found)
    for rng in run.draws("courses, planted", max(1, run.studies // 5)):
        for words, effect, found in changes(visits(rng, "", PLANTED)[:8]):
            tally.power(f"The course of {words}", f"{effect}, 8 subjects", found)
    for path in paths:
        for *_, found in changes([done[f"{path.stem}-{FORWARD}"]]):
            tally.null("One subject's course, all three", "no change", found)
    plain = FORWARD, SWAPPED
    cases = {
        "no change": (plain, plain),
        "all arms change or not, alike": ((*plain, PLANTED),) * 2,
        PLANTED: ((PLANTED,), plain),
    }
    for protocol, (controls, effects) in PROTOCOLS.items():
        for case, (first, second) in cases.items():
            is_planted = case == PLANTED
            for rng in run.draws(
                f"{protocol}, {case}", max(1, run.studies // (5 if is_planted else 2))
            ):
                group = visits(rng, "trough", *first)
                group += [each for arm in controls for each in visits(rng, arm, *second)]
                times = _response_times(rng, ["trough", *controls], _MS * is_planted)
                findings = pool.primary_findings(
                    protocol, [*pool.readout_outcomes(group), times], data.settings
                )
                pool.count_primary(tally, protocol, findings, case, effects * is_planted)
