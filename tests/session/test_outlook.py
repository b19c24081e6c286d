"""The time left, the summary of each block, and the electrodes' trend, against what happened."""

import math
import re

import numpy as np
import pytest

from tests.support import files, sessions
from thetalock.model.events import TrialResult
from thetalock.session.block_summary import BlockScore, summaries
from thetalock.session.steps.blocks import OnBreak

ANY_TIME = {"phase_deg": "any", "open_loop": True, "tms": {}}


def begin(folder, stages, amplifier=files.SLOW_RATE, choices=(), **changes):
    protocol = files.write_protocol(folder, stages=stages, **changes)
    rig = files.write_rig(folder, amplifier=amplifier)
    return sessions.begin(protocol, rig, folder, seed=1, **dict(choices))


def two_blocks(task):
    return files.blocks(task, 4, ["active", "sham"]) | {"repeats": 2, "break_s": 4}


def test_a_score_leaves_out_wrong_answers_times_and_counts_a_repeated_trial_once():
    def result(trial, correct, seconds, stimulated, condition="a"):
        own = {"correct": correct, "response_time_s": seconds, "stimulated": stimulated}
        return TrialResult(0, "1", trial, condition=condition, request=trial, **own)

    results = [result(1, 1, 0.4, True), result(2, 0, 9.0, False), result(3, 1, 0.6, False)]
    results += [result(4, 1, 0.8, False, "catch"), result(2, 1, 1.0, True)]
    words = "4 trials, correct 80%, unanswered 1, stimulated 67%, response time 0.70 s"
    assert BlockScore.of(results).words() == words
    shares = [
        BlockScore.of(own, blinded=True).stimulated_share for own in (results[:1], results[3:4])
    ]
    assert shares == [1, 1]  # or a catch trial would be seen to be one


@pytest.mark.slow
@pytest.mark.parametrize("blinded", [False, True])
def test_a_blocks_summary_agrees_with_the_file_and_is_pooled_while_blinded(tmp_path, blinded):
    session = begin(tmp_path, [two_blocks("phosphene")], choices={"blinded": blinded})
    sessions.run_until(session, lambda: isinstance(session.guide.view, OnBreak))
    (first,) = summaries(session.visit)
    assert list(first.by_condition) == ([] if blinded else ["active", "sham"])
    sessions.run_until(session)
    trials = files.table(session.visit.path, "trials").query("step == 0")
    assert first.pooled.rating == pytest.approx(trials.rating.mean())
    assert first.pooled.stimulated_share == trials.stimulated.mean()
    logged = "".join(files.table(session.visit.path, "log").text)
    assert first.words() in logged
    assert f"rating {trials.rating.mean():.1f}" in first.words()


@pytest.mark.slow
def test_while_blinded_a_block_of_one_condition_shows_no_rating(tmp_path):
    apart = [files.blocks("phosphene", 2, [name])["blocks"][0] for name in ("active", "sham")]
    stages = [{"kind": "blocks", "blocks": apart, "break_s": 0}]
    session = sessions.run_until(begin(tmp_path, stages, choices={"blinded": True}))
    assert [math.isnan(each.pooled.rating) for each in summaries(session.visit)] == [True, True]


def foreseen_and_real(session, every_s=5.0):
    """Each forecast of the time left, and the time that the visit then really took."""
    sessions.run_until(session, lambda: session.current)
    seen = []
    while session.current and not session.over:
        seen.append((session.time_left.seconds(), session.link.now(), session.current.number))
        until_s = session.link.now() + every_s
        while session.link.now() < until_s and session.current:
            session.step()
    end_s = session.link.now()
    session.close()
    return [(left_s, end_s - at_s, step) for left_s, at_s, step in seen]


@pytest.mark.slow
def test_the_time_left_follows_trials_breaks_and_the_wait_after_an_intervention(tmp_path):
    series = {"kind": "series", "conditions": ["a"], "trials": 5, "interval_s": [3, 3]}
    series["read_outs"] = []
    stages = [
        {"kind": "break", "seconds": 12},
        series | {"when": "intervention"},
        {"kind": "rest", "seconds": 10, "when": "after", "after_min": 0.5},
    ]
    session = begin(tmp_path, stages, conditions={"a": ANY_TIME})
    seen = foreseen_and_real(session)
    assert len(seen) > 10
    assert max(abs(left_s - real_s) for left_s, real_s, _ in seen) < 5


@pytest.mark.thorough
def test_the_rate_that_is_announced_has_the_waits_for_the_eeg(tmp_path):
    series = {"kind": "series", "conditions": ["a"], "trials": 50, "interval_s": [1, 1.2]}
    stages = [
        {"kind": "calibration", "seconds": 80.0},
        series | {"when": "intervention", "read_outs": []},
    ]
    gates = {"amplitude_uv": "auto", "keep": 0.28}
    session = begin(tmp_path, stages, conditions={"a": {"phase_deg": 180, "tms": {}}}, gates=gates)
    left_s, real_s, _ = next(each for each in foreseen_and_real(session, 2.0) if each[2] == 2)
    assert real_s > 1.5 * 55  # which is the plan's length
    assert left_s == pytest.approx(real_s, rel=0.3)
    rate = re.search(r"expect about (\d+) a minute", sessions.said(session, "info"))
    assert int(rate[1]) == pytest.approx(60 * 50 / real_s, rel=0.3)


@pytest.mark.slow
def test_drying_electrodes_are_named_until_they_are_mended(tmp_path):
    session = begin(tmp_path, [{"kind": "break", "seconds": 400}], {"rate_hz": 128, "chunk_ms": 64})
    rng, (f3, pz) = np.random.default_rng(0), map(files.CHANNELS.index, ("F3", "Pz"))

    def dry(samples_uv, seconds):
        dryness = np.clip((seconds - 100) / 40, 0, 1) * (seconds < 200)
        samples_uv[:, f3] += 18 * dryness * rng.standard_normal(len(seconds))
        samples_uv[:, pz] += 30 * dryness * np.sin(2 * np.pi * 50 * seconds)
        if 75 < seconds[0] < 85:  # the subject chews
            samples_uv += 60 * rng.standard_normal(samples_uv.shape)

    trend = sessions.pass_time(sessions.spoil(session, dry), 100).signal_trend
    assert (trend.state, sessions.said(session).count("sinking")) == ("steady", 0)
    sessions.pass_time(session, 95)
    assert {name: why.split(" from")[0] for name, why in trend.to_mend.items()} == {
        "F3": "noise",
        "Pz": "mains hum",
    }
    assert "F3 (noise" in sessions.said(session)
    sessions.pass_time(session, 60)
    assert trend.state == "steady"
    session.close()
    assert "Mend in the next break" in "".join(files.table(session.visit.path, "log").text)
