"""A lab's own task asks for stimuli, and can do no more than that."""

import json
import math
import random
import shutil

import h5py
import pytest

from tests.support import files
from tests.support.outside import SIMULATED, linked, verified
from tests.support.sessions import answer_until, next_prompt, pass_time, run_until, said
from thetalock.devices.inputs.source import Heard
from thetalock.model.errors import InputError
from thetalock.model.moment import task_speech
from thetalock.replays.verify import verify
from thetalock.session.guide import Reply
from thetalock.session.steps.outside_task import END_STAGE

STAGE = {"kind": "outside-task", "conditions": ["active"], "max_stimuli": 5, "seconds": 60.0}
RIG = {"outside_task": SIMULATED}


class Task:
    """Takes the place of the virtual task."""

    def __init__(self, folder, protocol=None, **choices):
        self.session = session = linked(
            folder, {"stages": [STAGE]} | (protocol or {}), RIG, **choices
        )
        outside = run_until(session, lambda: session.visit).visit.outside
        outside._virtual_task, self.desk, self.heard = None, outside.task, []
        self.desk._say = lambda text, _: self.heard.append(json.loads(text))

    def ready(self):
        run_until(self.session, lambda: self.desk.state == "ready")
        return self.wait(1.5)

    def wait(self, seconds):
        pass_time(self.session, seconds)
        return self

    def say(self, age_s=0.0, **message):
        self.desk.hear(Heard(json.dumps(message), self.session.link.now() - age_s))
        return self.heard[-1]

    def ask(self, trial, condition="active", **more):
        return self.say(**{"ask": condition, "trial": trial, "until_s": 1.0} | more)

    def statuses(self, trial):
        return [each["status"] for each in self.heard if each.get("trial") == trial]

    @property
    def pulses(self):
        return self.session.link.board.tms_pulses


@pytest.fixture(scope="module")
def rehearsed(tmp_path_factory):
    protocol = {"stages": [STAGE | {"conditions": ["active", "sham"], "max_stimuli": 6}]}
    return verified(linked(tmp_path_factory.mktemp("task"), protocol, RIG))


def test_the_virtual_task_gets_what_it_asks_for_and_fills_the_trials_table(rehearsed):
    trials, messages = files.table(rehearsed, "trials"), files.table(rehearsed, "task_messages")
    assert trials["trial"].tolist() == [1, 2, 3, 4, 5, 6]
    assert trials["condition"].value_counts().to_dict() == {"active": 3, "sham": 3}
    assert trials["stimulated"].all()
    assert trials["markers"].str.fullmatch(r"cue 0\.000; probe \d\.\d{3}").all()
    assert trials["response_time_s"].between(0.2, 1.2).all()
    assert ((trials["answer"] == trials["variant"]) == trials["correct"]).all()
    onsets_s = files.table(rehearsed, "outcomes").set_index("request").loc[trials["request"]]
    asked_s = messages.query("kind == 'ask'")["sent_s"].to_numpy()[:6]
    assert (onsets_s["onset_s"] - asked_s).between(0.2, 2.2).all()


def test_verify_notices_a_stimulus_that_the_task_did_not_ask_for(rehearsed, tmp_path):
    with h5py.File(copy := shutil.copy(rehearsed, tmp_path / "copy.h5"), "r+") as file:
        rows = file["task_messages"][:]
        rows["text"] = [text.replace(b'"ask": "sham"', b'"ask": "active"') for text in rows["text"]]
        file["task_messages"][:] = rows
    assert sum("not what the task asked" in text for text in verify(copy).differences) == 3


def test_stale_repeated_unknown_and_malformed_asks_fire_nothing(tmp_path):
    task = Task(tmp_path)
    assert "No outside-task stage" in task.ask(1)["reason"]
    task.ready()
    for words, message in {
        "Choose among: active": {"condition": "sham"},
        "time stamp": {"age_s": 1.1, "until_s": 9.0},
        "LSL's own clock": {"age_s": -1.7e9},
        "send at once": {"age_s": float("nan")},
        "has passed": {"age_s": 0.5, "until_s": 0.4},
        "unknown key 'tms_percent'": {"tms_percent": 99},
        "unknown key 'arm'": {"arm": True},
        "window is empty": {"from_s": 2.0},
        "until_s": {"until_s": 61.0},
    }.items():
        answer = task.ask(1, **message)
        assert answer["trial"] == 1
        assert words in answer["reason"]
    assert task.wait(1.0).pulses == 0
    assert said(task.session).count("refused") == 6  # one of them before the stage
    task.ask(2, from_s=0.5), task.ask(2), task.ask(3)
    task.wait(1.2).ask(2)
    assert task.statuses(2) == ["accepted", "repeated", "fired", "repeated"]
    assert task.statuses(3) == ["refused"]
    task.say(end=True)
    trials = files.table(verified(task.session), "trials")
    assert trials["stimulated"].tolist() == [0, 1, 0]
    assert task.pulses == 3


def test_an_ask_ends_with_a_pause_a_cancel_or_a_lost_task_and_never_arms(tmp_path):
    task = Task(tmp_path, attended=True)
    session = task.session
    answer_until(session, "Arm and start")
    assert task.ask(9)["status"] == "refused"
    assert not task.wait(1.0).session.link.board.armed
    session.answer(Reply("Arm and start"))
    task.ready().ask(1, from_s=0.5)
    task.wait(0.1).session.stop()
    assert task.ask(2)["reason"] == "The stage is paused."
    assert task.wait(1.5).statuses(1) == ["accepted", "cancelled"]
    assert task.heard[-1]["state"] == "paused"
    session.answer(Reply(next_prompt(session).choices[0]))
    run_until(session, lambda: task.desk.state == "ready")
    assert "before the arming" in task.ask(2, age_s=0.5, until_s=5.0)["reason"]
    task.wait(0.1).ask(3, from_s=0.5)
    task.wait(0.1).say(cancel=True)
    task.wait(1.0).ask(4, from_s=0.5)
    task.wait(0.1).desk.note_problem("It is gone.")
    assert [task.wait(0.5).statuses(n) for n in (3, 4)] == [["accepted", "cancelled"]] * 2
    assert task.pulses == 0
    assert session.guide.prompt.choices == (END_STAGE,)
    task.desk.note_problem("")
    assert task.wait(0.1).ask(1)["status"] == "accepted"  # it never had its stimulus
    assert task.wait(1.1).pulses == 3
    assert session.guide.prompt is None
    task.ask(5, from_s=0.5)
    task.wait(0.1).session.skip("enough")
    assert task.wait(1.0).statuses(5) == ["accepted", "cancelled"]
    assert task.pulses == 3
    session.close()
    assert verify(session.visit.path).differences == []


def test_an_eager_task_gets_no_more_than_the_limits_also_across_a_resume(tmp_path):
    task = Task(tmp_path).ready()
    trial = 0
    while task.pulses < 9:
        task.wait(0.1).ask(trial := trial + 1)
    task.wait(0.2).session.close()
    onsets_s = files.table(task.session.visit.path, "outcomes")["onset_s"].dropna()
    assert onsets_s.diff().min() >= 0.5

    task = Task(tmp_path, resume=True).ready()
    assert task.heard[-1]["next_trial"] == trial + 1
    assert task.ask(1)["status"] == "repeated"
    while task.desk.state == "ready":
        task.wait(0.1).ask(trial := trial + 1)
    assert task.ask(trial + 1)["status"] == "refused"
    assert "asks were served (Another ask is open" in str(run_until(task.session).error)
    assert verify(task.session.visit.path).differences == []
    assert task.pulses == 15


def test_a_late_response_finds_its_trial(tmp_path):
    task = Task(tmp_path).ready()
    task.ask(1)
    task.wait(1.1).say(marker="cue", trial=2)
    task.say(response=7.0, trial=1, rt_s=0.4, correct=0)
    task.desk.hear(Heard("plain text", task.session.link.now() + 0.25))
    task.say(end=True)
    first, second = files.table(verified(task.session), "trials").itertuples()
    assert (first.answer, first.correct, first.response_time_s) == ("7", 0, 0.4)
    assert (second.request, second.markers) == (0, "cue 0.000; plain text 0.250")


def test_a_task_that_never_asks_fails_the_visit(tmp_path):
    session = run_until(Task(tmp_path, {"stages": [STAGE | {"seconds": 1.0}]}).session)
    assert "the task asked for nothing" in str(session.error)


def test_a_rig_that_cannot_serve_the_task_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"Add \[outside_task\]"):
        linked(tmp_path, {"stages": [STAGE]}, {})
    conditions = {
        n: {"phase_deg": 0.0, "tms": {"tms_percent": p}} for n, p in (("a", 40), ("b", 50))
    }
    protocol = {"conditions": conditions, "safety": {"max_tms_percent": 60}}
    protocol["stages"] = [STAGE | {"conditions": ["a", "b"]}]
    with pytest.raises(InputError, match="nobody can turn a dial"):
        linked(tmp_path, protocol, RIG | {"tms": {"kind": "manual"}})


def test_any_text_is_understood_or_refused():
    rng, understood = random.Random(0), set()
    keys = sorted({key for kind in task_speech.KINDS.values() for key in kind.model_fields})
    cells = [None, True, 0, 1, -1, 2.5, 1e308, 10**400, math.nan, math.inf, [1], {"a": 1}]
    cells += ["", "active", "1", "\0", "\ud800", "ü" * 60, "{"]
    good = [{"ask": "a", "trial": 1, "until_s": 2}, {"response": "x"}, {"marker": "m"}]
    good += [{"end": True}, {"cancel": True}]
    texts = ['{"ask":' + "[" * 990, '{"end":true,"END":true}', '{"trial":' + "9" * 980 + "}"]
    for _ in range(600):
        changes = {rng.choice(keys): rng.choice(cells) for _ in range(rng.randrange(3))}
        text = json.dumps(rng.choice(good) | changes)
        at = rng.randrange(len(text))
        texts += [text, text[:at] + rng.choice('"{}[],:\\x') + text[at + 1 :]]
    for text in texts:
        assert (task_speech.trial_in(text) or 0) >= 0
        try:
            said = task_speech.understand(text)
        except InputError:
            continue
        understood.add(type(said))
        if isinstance(said, task_speech.Ask):
            assert 0 <= said.from_s < said.until_s <= task_speech.MOST_AHEAD_S
    assert understood == set(task_speech.KINDS.values())


@pytest.mark.parametrize("empty", ['""', '" "', "[]", "null", "NaN"])
def test_each_languages_empty_value_is_a_miss_or_is_left_out(empty):
    miss = task_speech.understand(f'{{"response": {empty}, "correct": false}}')
    assert (miss.response, miss.correct) == ("", False)
    rest = ", ".join(f'"{key}": {empty}' for key in ("rt_s", "rating", "correct", "trial"))
    assert task_speech.understand(f'{{"response": "a", {rest}}}').model_dump() == {
        "response": "a",
        **dict.fromkeys(("rt_s", "rating", "correct", "trial")),
    }


def test_a_miss_a_trial_zero_and_milliseconds_reach_the_table_as_what_they_are(tmp_path):
    task = Task(tmp_path).ready()
    task.ask(0)
    task.wait(1.1).say(response="", correct=0, rt_s=0, trial=0)
    assert task.say(respons="left")["trial"] is None
    task.say(response=["left"], correct=-1, rt_s=430, trial=1)
    task.say(end=True)
    missed, slow = files.table(verified(task.session), "trials").itertuples()
    assert task.statuses(0) == ["accepted", "fired"]
    assert (missed.trial, missed.stimulated, missed.answer, missed.correct) == (0, 1, "", 0)
    assert (slow.answer, slow.correct) == ("left", 1)
    assert all(map(math.isnan, (missed.response_time_s, missed.press_s, slow.response_time_s)))
    assert "milliseconds" in said(task.session)
