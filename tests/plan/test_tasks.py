"""Trial plans, and the frame-by-frame player."""

import csv
import io
import math
from collections import Counter

import pandas as pd
import pytest

from thetalock.model.events import Flip
from thetalock.plan.player import Player
from thetalock.plan.scenes import Answer, EndScene, Finished, Scene, Showing, StandIn
from thetalock.store.settings_files import load_texts
from thetalock_ui.cli.main import main

FRAME_S = 1 / 60


@pytest.fixture
def plan(capsys):
    def plan(protocol, subject="s01", *more):
        assert main(["plan", protocol, "--subject", subject, *more]) == 0
        rows = pd.DataFrame(csv.DictReader(io.StringIO(capsys.readouterr().out)))
        return rows[rows.block.str.isdecimal()]

    return plan


def test_the_working_memory_plan(plan):
    trials = plan("theta-working-memory")
    tasks = trials.groupby("block").task.first()
    assert list(tasks) == ["sternberg", "visuospatial"] * 3
    for block, rows in trials.groupby("block"):
        each = 35 if tasks[block] == "sternberg" else 65
        assert sorted(Counter(rows.condition).values()) == [each] * 4
        assert (rows.expected == "yes").sum() == 2 * each
        cells = rows.groupby(["condition", "variant", "expected"]).size()
        assert cells.max() - cells.min() <= 1
    assert Counter(trials.variant) == {"": 420, "identical": 390, "mirrored": 390}


def test_every_memory_trial_follows_its_rule(plan):
    for trial in plan("theta-working-memory").itertuples():
        if trial.task == "sternberg":
            assert len(set(trial.memory_set) - set("AEIOUY")) == 8
            assert (trial.probe in trial.memory_set) == (trial.expected == "yes")
            continue
        shown, probe = (
            {divmod(int(n), 6) for n in text.split()} for text in (trial.memory_set, trial.probe)
        )
        mirrored = {(row, 5 - column) for row, column in shown}
        right = mirrored if trial.variant == "mirrored" else shown
        assert len(shown) == len(probe) == 4
        assert mirrored != shown
        assert (probe == right) == (trial.expected == "yes")
        if probe != right:
            assert math.dist(*(probe ^ right)) == 1


def test_the_other_plans(plan):
    phosphene = plan("phosphene")
    assert Counter(phosphene.condition) == {"pulse": 760, "catch": 40}
    assert list(phosphene.groupby("block").site.first()) == ["occipital", "parietal"] * 4
    assert Counter(plan("tep-active-sham").condition) == {"active": 80, "sham": 80}
    locked = plan("phosphene-alpha-locked").query("condition != 'catch'")
    assert Counter(locked.target_deg) == dict.fromkeys(["0.0", "90.0", "180.0", "270.0"], 100)


def test_order_is_counterbalanced_and_seeded(plan):
    firsts = [plan("theta-working-memory", f"s0{n}", "--trials", "4").iloc[0] for n in range(1, 5)]
    assert len({(first.task, first.site) for first in firsts}) == 4
    assert plan("theta-working-memory", "s01", "--visit", "2").site.iloc[0] != firsts[0].site
    assert plan("demo").equals(plan("demo"))
    assert not plan("demo").equals(plan("demo", "s01", "--seed", "7"))


def test_both_languages_have_every_text():
    english, german = load_texts("en"), load_texts("de")
    assert {k: set(v) for k, v in english.items()} == {k: set(v) for k, v in german.items()}


def play(scenes, news=(), skipped=()):
    """Reports by frame number. `news` maps a frame to what arrives just before it."""
    player, reports = Player(FRAME_S), {}
    player.tell(Showing(1, scenes))
    for frame in (frame for frame in range(400) if frame not in skipped):
        if frame in news:
            player.tell(news[frame])
        player.next_scene(frame * FRAME_S)
        if report := player.flipped(frame * FRAME_S):
            reports[frame] = report
    return reports


def test_scenes_last_whole_frames_and_dropped_ones_are_counted():
    reports = play(
        (Scene("set", 0.505), Scene("retention", 2.0), Scene("probe", 1.0)), skipped={50, 51, 90}
    )
    assert reports == {
        0: Flip(1, "set", 2, 0),
        30: Flip(1, "retention", 3, 0),
        150: Flip(1, "probe", 4, 3),
        210: Finished(1, None, 3),
    }


def test_only_a_press_after_the_probes_flip_counts():
    def press(frame, choice):
        return Answer(1, choice, math.nan, frame * FRAME_S, "keyboard")

    news = {20: press(19.5, "no"), 32: press(29.9, "no"), 45: (right := press(44.3, "yes"))}
    news[35] = StandIn(press(40, "no"), 1.5)
    reports = play((Scene("retention", 0.5), Scene("probe", 2.0, None, "keys")), news)
    assert reports[45] == Finished(1, right, 0)


def test_the_session_can_end_a_scene():
    reports = play(
        (Scene("fixation", 5.0), Scene("rating", 1.0)), {10: EndScene(1, "fixation", 1.0)}
    )
    assert list(reports) == [0, 60, 120]
