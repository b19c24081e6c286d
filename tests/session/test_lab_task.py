"""A lab's own task from its files to the report, with planted values."""

import hashlib

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import thetalock
from tests.support import files, lab_task, sessions
from thetalock.model.errors import InputError
from thetalock.replays.verify import verify
from thetalock.store.pictures import read_picture
from thetalock.store.settings_files import load_protocol
from thetalock.study.amendments import differences
from thetalock_ui.cli.main import main

EFFECTS = [
    {"column": "Set size", "value": 4, "response_time_s": 0.2, "mep_ratio": 2.0},
    {"value": "two", "rating": 20, "accuracy": -0.5},
]
BY_SIZE = {"factor": "set_size", "levels": ["4", "2"]}
QUESTIONS = [
    {"name": "slower", "outcome": "response-time"} | BY_SIZE,
    {"name": "larger", "outcome": "mep"} | BY_SIZE,
    {"name": "surer", "outcome": "rating", "conditions": ["two", "one"]},
]


def small_rig(folder, **more):
    return files.write_rig(folder, amplifier=files.SLOW_RATE | {"channels": ["Fz", "Cz"]}, **more)


@pytest.mark.slow
def test_planted_values_reach_the_tables_the_questions_and_the_exports(tmp_path):
    rest = {"scenes": [*lab_task.SCENES, {"name": "rest", "seconds": 0.3}]}
    of_emg = {"signal": None, "gates": None, "motor": {"muscles": ["APB"]}, "questions": QUESTIONS}
    protocol = lab_task.write(tmp_path, trials=60, task=rest, **of_emg)
    subject = {"motor_threshold_percent": 42, "tension_per_min": 0}
    subject["tasks"] = {"accuracy": 1.0, "effects": EFFECTS}
    amplifier = {"rate_hz": 1000, "chunk_ms": 20, "channels": ["APB"]}
    rig = files.write_rig(tmp_path, amplifier=amplifier, virtual_subject=subject)
    path = sessions.run(protocol, rig, tmp_path)
    checksum = hashlib.sha256((tmp_path / "red.png").read_bytes()).hexdigest()
    for name in ("trials.csv", "red.png"):
        (tmp_path / name).unlink()  # the session needs them no more

    assert verify(path).differences == []
    visit = thetalock.open_session(path)
    trials = visit.trials
    assert visit.protocol.files_read["red.png"].sha256 == checksum
    rows = trials[["wort", "set_size", "expected", "dauer", "table_block"]].drop_duplicates()
    assert sorted(rows.to_numpy().tolist()) == [
        ["Müll; =1", 4, "j", 0.3, "b"],
        ["total", 2, "f", 0.2, "a"],
    ]
    assert (trials.correct == (trials.answer == trials.right_key.str.lower())).all()
    assert np.allclose(trials.wait_onset_s - trials.item_onset_s, trials.dauer, atol=0.021)
    assert trials.stimulated.sum() >= 58
    assert np.allclose(trials.pulse_delay_s[trials.stimulated], 0.1, atol=0.003)
    assert np.allclose(trials.press_s - trials.item_onset_s, trials.response_time_s, atol=0.003)
    assert (trials.sure_rating == trials.rating).all()

    out = tmp_path / "report"
    assert main(["analyse", str(path), "--out", str(out)]) == 0
    found = pd.read_csv(out / "tables" / "findings.csv").query("main == 1").set_index("question")
    for name, planted in {"slower": 200, "larger": 100, "surer": 20}.items():
        assert found.verdict[name] == "found"
        assert found["size"][name] == pytest.approx(planted, rel=0.35)
    described = pd.read_csv(out / "tables" / "task_words_by_condition.csv").set_index("condition")
    assert described.correct_percent.tolist() == [100, pytest.approx(50, abs=20)]
    assert set(pd.read_csv(out / "tables" / "meps.csv").set_size) == {2, 4}
    assert main(["export", str(path), "--to", "bids", "--out", str(tmp_path / "bids")]) == 0
    (events,) = (tmp_path / "bids").rglob("*emg/*_events.tsv")
    assert set(pd.read_csv(events, sep="\t").wort.dropna()) == {"total", "Müll; =1"}


def test_a_changed_file_bars_a_resume_and_is_an_amendment(tmp_path):
    protocol, rig = lab_task.write(tmp_path, trials=4), small_rig(tmp_path)
    before, picture = load_protocol(protocol).value, (tmp_path / "red.png").read_bytes()
    session = sessions.begin(protocol, rig, tmp_path)
    planned = [trial.content.table_row for trial in session.steps[0].trials]
    sessions.run_until(session, lambda: session.visit and session.visit.tally.trial == 3)
    session.close()

    Image.new("RGB", (40, 20), "blue").save(tmp_path / "red.png")
    with pytest.raises(InputError, match=r"file red\.png has changed"):
        sessions.begin(protocol, rig, tmp_path, resume=True)
    (change,) = differences(before, load_protocol(protocol).value)
    assert (change.key, change.reaches_subject) == ("files_read.red.png.sha256", True)
    with pytest.raises(InputError, match="changed since the visit began"):
        read_picture(tmp_path / "red.png", before.files_read["red.png"].sha256)

    (tmp_path / "red.png").write_bytes(picture)
    trials = thetalock.open_session(sessions.run(protocol, rig, tmp_path, resume=True)).trials
    assert trials[trials.used].table_row.tolist() == planned
    assert trials[trials.used].sure_onset_s.is_monotonic_increasing


def test_no_trial_is_shown_without_its_picture(tmp_path):
    protocol = lab_task.write(tmp_path, trials=3, block={"conditions": []})
    session = sessions.begin(protocol, small_rig(tmp_path), tmp_path, attended=True)
    sessions.run_until(session, lambda: session.visit and session.visit.tally.trial == 1)
    (tmp_path / "red.png").rename(tmp_path / "moved.png")
    assert sessions.next_prompt(session).choices == ("Continue",)
    assert len(session.visit.progress.results[0]) == 1
    (tmp_path / "moved.png").rename(tmp_path / "red.png")
    trials = thetalock.open_session(sessions.run_until(session).visit.path).trials
    assert trials.trial.tolist() == [1, 2, 3]


def test_a_table_that_names_the_conditions_is_hidden_while_blinded(tmp_path):
    table = "wort,bild,dauer,condition,right_key\na,,0.2,one,f\nb,,0.3,two,j\n"
    protocol = lab_task.write(tmp_path, table, 2)
    path = sessions.run(protocol, small_rig(tmp_path), tmp_path, blinded=True)
    trials = thetalock.open_session(path).trials
    assert not {"wort", "table_condition", "table_row", "wait_onset_s"} & set(trials)
    assert set(trials.expected) | set(trials.answer) == {"hidden"}
    assert trials.pulse_delay_s.isna().all()
