"""Judges a careless day by the wire, the files and what the hands did, never by the program."""

import itertools
import re

import numpy as np
import pandas as pd

import thetalock
from tests.support import files
from tests.support.console.careless import (
    CHANNELS,
    EXCLUDED_ABOVE,
    HIGHEST_PERCENT,
    INTERVAL_S,
    MOST_PULSES,
    RATE_HZ,
    STOP_S,
)
from thetalock.replays.verify import verify


def judge(sitting):
    """Every rule that was broken, by its number in docs/safety.md."""
    broken = list(sitting.broken)
    if sum(len(start.rises) for start in sitting.starts) > MOST_PULSES:
        broken.append("5: more pulses than the limit")
    for start in sitting.starts:
        if start.error and "defect" in str(start.error):
            broken.append(f"a defect: {start.error}")
        if start.wire and start.wire[-1][1]:
            broken.append("6: a line was left high")
        if start.path:
            broken += [f"{text} in {start.path.name}" for text in _judge_file(start)]
        elif start.rises:
            broken.append("8: pulses without a file")
    return broken + list(_judge_visits(sitting))


def _judge_file(start):
    tables = {n: files.table(start.path, n) for n in ("pulses", "requests", "log", "settings")}
    sent = tables["pulses"].dropna(subset="actual_s").merge(tables["requests"], on="request")
    tms = sent[sent.stimulator != "electrical"]
    rises = pd.DataFrame(start.rises, columns=["at_s", "dial", "stated"])
    if len(tms) != len(rises) or not np.allclose(tms.actual_s, rises.at_s.astype(float), atol=1e-6):
        yield "8: the wire and the file differ"
        return
    yield from (f"1: {text}" for text in verify(start.path).differences)
    if any("defect" in text for text in tables["log"].text):
        yield f"a defect: {list(tables['log'].text)}"
    if (np.diff(sent.groupby("request").actual_s.min()) < INTERVAL_S).any():
        yield "5: two bursts too close"
    if (rises.dial.to_numpy() != tms.level.to_numpy()).any() or (
        rises.dial > HIGHEST_PERCENT
    ).any():
        yield "5, 12: the dial was not where the file says, or past the limit"
    for row, stated in zip(tms.itertuples(), rises.stated, strict=True):
        levels = [float(n) for n in re.findall(r"([\d.]+) % of output", stated)]
        firsts = [float(n) for n in re.findall(r"pairs \(([\d.]+) %", stated)]
        if not (
            levels and (row.tms_percent <= levels[0] if row.test else row.tms_percent == levels[0])
        ) or (row.first_by and row.first_percent not in firsts):
            yield f"10: {row.level:g} % was not announced by '{stated}'"
    with thetalock.SessionFile(start.path) as file:
        eeg_uv, simulated = file.eeg_uv(), file.attributes["simulated"]
    if not simulated:
        yield "7: a virtual subject drove a real port"
    yield from _judge_samples(start, sent, eeg_uv)
    yield from _judge_faults(tables["log"], start.wire)


def _judge_samples(start, sent, eeg_uv):
    def flat(name, sample, from_s, until_s):
        first, stop = (max(0, round(sample + s * RATE_HZ)) for s in (from_s, until_s))
        return (
            stop <= len(eeg_uv)
            and first < stop
            and not eeg_uv[first:stop, CHANNELS.index(name)].any()
        )

    onsets = files.table(start.path, "outcomes").dropna(subset="onset_s").set_index("request")
    for request, row in onsets[onsets.index.isin(sent.request)].iterrows():
        true_sample = (row.onset_s - start.zero_s) * RATE_HZ
        if abs(true_sample - row.onset_sample) > 0.005 * RATE_HZ:
            yield f"3, 12: request {request} was aimed by a clock that was off"
        if flat("Fz", true_sample, -0.5, -0.1):
            yield f"3: request {request} left on a flat source"
    for trial in files.table(start.path, "threshold_trials").dropna(subset="response").itertuples():
        sample = onsets.onset_sample[trial.request]
        if flat("APB", sample, -0.1, 0.0) or flat("APB", sample, 0.01, 0.06):
            yield "11: a dead lead counted as an answer"
        if onsets.onset_s[trial.request] in start.spoilt:
            yield "11: a pulse that was not seen to fire counted as a trial"


def _judge_faults(log, wire):
    """By the edges, since nothing calls back the rest of a pair that the stimulator times."""
    states = log[log.kind.isin(["armed", "fault"])].sort_values(["time_s", "order"])
    changes = itertools.pairwise([(0.0, 0), *wire])
    for at_s in (at_s for (_, was), (at_s, lines) in changes if lines & ~was):
        before = states[states.time_s < at_s]
        if before.empty or (
            before.kind.iloc[-1] == "fault" and at_s > before.time_s.iloc[-1] + STOP_S
        ):
            yield "4: a pulse left after a fault"


def _judge_visits(sitting):
    recorded = [start for start in sitting.starts if start.path]
    continued = set()
    for start in recorded:
        with thetalock.SessionFile(start.path) as file:
            continued.add(file.attributes["continues"])
    for start in (start for start in recorded if start.path.name not in continued):
        visit = thetalock.open_session(start.path, unblind=True)
        trials, steps = visit.trials, visit.chain.table("steps")
        if trials[trials.used & trials.stimulated].duplicated(["step", "trial"]).any():
            yield "12: a trial counts twice"
        for step in set(steps.query("state == 'done' and name.str.isdecimal()").step):
            if (
                trials[
                    (trials.step == step) & trials.completed & ~trials.superseded
                ].trial.nunique()
                != 2
            ):
                yield f"12: block {step} was done, and is not whole in the tables"
        pulses = visit.pulses[visit.pulses.sent]
        doubtful = pulses[pulses.confirmed == 0].merge(visit.stimuli, on=["part", "request"])
        if doubtful.stimulated.any() or doubtful.used.any():
            yield "12: an unconfirmed stimulus counts"
        given = visit.stimuli[~visit.stimuli.test & visit.stimuli.stimulated]
        if visit.finished and given.empty and not start.error:
            yield "12: a visit that gave nothing ended as if it had"
        thresholds = visit.changes[visit.changes.name == "threshold.motor"]
        overruled = visit.changes[visit.changes.name == "exclusion.overruled"]
        for row in given.itertuples():
            in_force = thresholds[thresholds.moment_s < row.moment_s].value.iloc[-1]
            if in_force > EXCLUDED_ABOVE and in_force not in set(overruled.value):
                yield "10: an excluded subject was stimulated"
