"""A lab's own task: its table, its checks, how its trials are dealt, and its answers."""

import math
from collections import Counter

import numpy as np
import pytest

from tests.plan.test_tasks import FRAME_S, play
from tests.support import files, lab_task
from tests.support.lab_task import with_scene
from thetalock.model.errors import InputError
from thetalock.model.rig import Buttons
from thetalock.plan.crossing import FACTORS, crossed
from thetalock.plan.instructions import instruction_pages
from thetalock.plan.player import choice_for
from thetalock.plan.scenes import Answer, Grid, Picture, Scene, Words
from thetalock.session.launch import plan_visit
from thetalock.store.settings_files import load_protocol, load_texts
from thetalock_ui.cli.main import main


def trials_of(protocol, subject="s01"):
    return plan_visit(load_protocol(protocol).value, subject, 1, None, None).steps()[-1].trials


def test_each_row_of_a_spreadsheet_meets_each_condition(tmp_path):
    trials = trials_of(lab_task.write(tmp_path, trials=12))
    met = Counter((trial.condition, trial.content.facts["wort"]) for trial in trials)
    assert met == {(c, w): 3 for c in ("one", "two") for w in ("total", "Müll; =1")}
    content = next(each.content for each in trials if each.content.table_row == 2)
    cross, item, *_ = content.scenes
    assert (0.2 < cross.seconds < 0.3, item.seconds, content.expected) == (True, 0.3, "j")
    shown = [part.content for part in item.content.parts]
    assert shown == [Picture("red.png", 8.0), Words("Müll; =1", 1.0)]
    assert (content.window.after, content.window.from_s) == ("item", 0.1)


def test_a_column_names_the_condition_and_a_listed_order_is_kept(tmp_path):
    table = "wort,bild,dauer,Condition\na,,1,two\nb,,1,\nc,,1,ONE\nd,,1,catch\n"
    trials = trials_of(lab_task.write(tmp_path, table, 6, {"order": "listed"}))
    assert [each.condition for each in trials] == ["two", "", "one", "catch", "two", ""]
    assert [len(each.stimulus.pulses) for each in trials] == [1, 0, 1, 0, 1, 0]


@pytest.mark.parametrize("subject", ["s01", "s02"])
def test_deviants_are_kept_apart(subject):
    trials = trials_of("oddball", subject)
    tones = [trial.content.scenes[1].sound.tone_hz for trial in trials]
    gaps = np.diff([-1, *np.flatnonzero(np.equal(tones, 1500))])
    assert (Counter(tones), gaps.min(), gaps.max() > 6) == ({1000: 160, 1500: 40}, 3, True)


BURST = {"phase_deg": "any", "tms": files.TRIPLET}
REFUSED = {
    "none.csv cannot be read": {"task": {"table": "none.csv"}},
    "is a workbook": {"task": {"table": "trials.xlsx"}},
    "gone.png cannot be used.*Nor can lost.png": {
        "table": "wort,bild,dauer\na,gone.png,1\nb,lost.png,1"
    },
    "trials.csv cannot be used: it is no picture": {"table": "wort,bild,dauer\na,trials.csv,1"},
    "intro.png cannot be used": {"task": {"instructions": [{"picture": "intro.png"}]}},
    "beep.wav cannot be": {"task": with_scene(0, sound={"file": "beep.wav"})},
    "no column 'wrot'. Did you mean 'wort'": {"task": with_scene(1, text="{wrot}")},
    "row 2 of the table, 'long' is no number": {"table": "wort,bild,dauer\na,,1\nb,,long"},
    "right key 'k' is not among": {"table": "wort,bild,dauer,right_key\na,,1,k"},
    "more cells than there are headings": {"table": "wort,bild,dauer\na,,0,5"},
    "it has no trials": {"table": "wort,bild,dauer\n"},
    "'escape' cannot answer": {"task": with_scene(2, keys=["escape"])},
    "condition 'three', which": {"table": "wort,bild,dauer,condition\na,,1,three"},
    "No row of the table has the condition two": {"table": "wort,bild,dauer,condition\na,,1,one"},
    "may come 100 s into item": {"task": with_scene(1, stimulus_s=100)},
    "the stimulus is in cross": {"task": with_scene(0, stimulus_s=0.1)},
    "No scene of the task words has a window": {"task": with_scene(1, stimulus_s=None)},
    "waits for a phase": {"conditions": {"one": {"phase_deg": 0, "open_loop": False}}},
    "must last 0.04 s": {"conditions": {"one": BURST}, "task": with_scene(1, stimulus_s=[0, 0.03])},
    "no task 'word'. Did you mean 'words'": {"stages": [files.blocks("word", 4, ["one"])]},
    "'size' in factor": {
        "questions": [{"name": "?", "outcome": "accuracy", "factor": "size", "levels": ["2", "4"]}]
    },
    "can be due 1 s after the one before": {"safety": {"min_interval_s": 1.1}},
    "only ThetaLock writes": {"files_read": {"red.png": {"sha256": "0"}}},
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_be_run_is_named_before_the_visit(tmp_path, words):
    with pytest.raises(InputError, match=words):
        load_protocol(lab_task.write(tmp_path, **REFUSED[words]))


def test_quick_trials_may_have_a_rare_stimulus_that_is_kept_apart(tmp_path):
    table = "wort,bild,dauer,condition\n" + "a,,0.2,\n" * 3 + "b,,0.2,one\n"
    more = {"block": {"conditions": ["one"]}, "safety": {"min_interval_s": 4.0}}
    for task in ({"order": "listed"}, {"apart": {"column": "wort", "value": "b", "others": 3}}):
        assert (
            main(["plan", str(lab_task.write(tmp_path, table, 8, task, **more)), "--subject", "a"])
            == 0
        )
    with pytest.raises(InputError, match="some would not come"):
        load_protocol(lab_task.write(tmp_path, table, 8, **more))


def test_a_memory_task_can_have_its_stimulus_during_encoding(tmp_path):
    stages = [files.blocks("sternberg", 8)]
    usual = trials_of(files.write_protocol(tmp_path, stages=stages))
    tasks = {"sternberg": {"stimulus_scene": "set", "stimulus_s": [0.2, 1.5]}}
    moved = trials_of(files.write_protocol(tmp_path, stages=stages, tasks=tasks))
    windows = {(w.after, w.from_s, w.until_s) for w in (trial.content.window for trial in moved)}
    assert windows == {("set", 0.2, 1.5)}
    assert [each.content.scenes for each in moved] == [each.content.scenes for each in usual]


def test_the_instructions_show_the_mirror_rule_and_can_be_changed(tmp_path):
    def pages(**tasks):
        design = load_protocol(files.write_protocol(tmp_path, tasks=tasks)).value
        return instruction_pages(design, "visuospatial", load_texts("en"), Buttons().labels)

    (page,) = pages()
    grids = [part.content for part in page.parts[1].content.parts if isinstance(part.content, Grid)]
    kept, same, shown, mirrored = ({divmod(cell, 6) for cell in grid.cells} for grid in grids)
    assert (same, mirrored) == (kept, {(row, 5 - column) for row, column in shown})
    own = pages(
        visuospatial={"instructions": [{"text": "{yes} for {mirrored} {x}"}, {"text": "2"}]}
    )
    assert [page.parts[0].content.text for page in own] == ["J for red {x}", "2"]


def test_scenes_in_a_row_share_an_answer_and_a_later_question_has_its_own():
    def press(frame, choice):
        return Answer(1, choice, math.nan, frame * FRAME_S, "keyboard")

    scenes = (
        Scene("target", 0.5, None, "keys", ("f", "j"), ends_on_answer=False),
        Scene("wait", 2.0, None, "keys", ("f", "j"), goes_on="target"),
        Scene("sure", 1.0, None, "keys", ("1", "2")),
    )
    late = play(scenes, {31: press(29.5, "f"), 50: press(49, "2")})
    assert list(late) == [0, 30, 31, 50]
    assert {q: a.choice for q, a in late[50].answers.items()} == {"target": "f", "sure": "2"}
    early = play(scenes, {10: press(9, "j"), 20: press(19, "f")})
    assert (list(early), early[91].answer.choice) == ([0, 30, 31, 91], "j")


def test_a_key_answers_only_where_it_is_listed():
    def meanings(*keys, asks="keys"):
        scene = Scene("", 1.0, None, asks, keys)
        return [choice_for(key, scene, Buttons()) for key in ("j", "f", "num_2", "space")]

    assert meanings("yes", "2") == ["yes", None, "2", None]
    assert meanings("f", "space") == [None, "f", None, "space"]
    assert meanings("yes", "no", asks="rating") == [None] * 4


def test_factors_are_crossed():
    phase, interval, _, intensity, _ = FACTORS
    levels = {phase: [0, 180], interval: [0, 2.5], intensity: [110, 130]}
    made = crossed(lab_task.ANY_TIME, levels)
    assert len(made) == 8
    assert made["peak-alone-110pct"] == {"phase_deg": 0, "tms": {"percent_of_threshold": 110}}
    pair = {"conditioning": {"percent_of_threshold": 80, "lead_ms": 2.5}}
    assert made["trough-2.5ms-130pct"]["tms"] == pair | {"percent_of_threshold": 130}


@pytest.mark.parametrize(("pulses", "fits"), [(3, True), (6, False)])
def test_a_train_at_a_set_time_must_end_before_the_next_trials_stimulus(tmp_path, pulses, fits):
    train = lab_task.ANY_TIME | {"tms": {"pulses": pulses, "rate_hz": 2.0}}
    task = {"table": "", "scenes": [{"name": "cue", "seconds": 2.0, "stimulus_s": 0.1}]}
    protocol = lab_task.write(tmp_path, trials=2, task=task, conditions={"one": train})
    if fits:
        assert len(trials_of(protocol)) == 2
    else:
        with pytest.raises(InputError, match="before a train of this block has ended"):
            load_protocol(protocol)


def test_a_column_of_conditions_under_another_heading_is_not_ignored(tmp_path):
    table = "wort,bild,dauer,Bedingung\na,,1,two\nb,,1,One\n"
    with pytest.raises(InputError, match=r'condition = "\{bedingung\}"'):
        trials_of(lab_task.write(tmp_path, table, 4))
    trials = trials_of(lab_task.write(tmp_path, table, 4, {"condition": "{bedingung}"}))
    assert {(each.content.facts["wort"], each.condition) for each in trials} == {
        ("a", "two"),
        ("b", "one"),
    }
