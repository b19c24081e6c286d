"""Forms, and that no pulse leaves while one of them waits for a decision."""

import math
import shutil
from dataclasses import replace

import pytest
import tomli_w

from tests.support import files, sessions
from tests.support.studies import count_as_a_person
from thetalock import InputError
from thetalock.plan.scenes import Answer
from thetalock.session.guide import Reply
from thetalock.session.steps.forms import SAVE, TAKE_OVER, EarlierForms
from thetalock.store.answers import fill
from thetalock.store.settings_files import load_form
from thetalock.study.changes import SubjectEditor, name_second_folder
from thetalock.study.history import subject_history
from thetalock.study.overview import Sight
from thetalock.study.study import open_study
from thetalock_ui.cli.main import main

SEIZURE = {"key": "seizure", "text": "Ever had a seizure?", "flag": ["yes"]}
OWN = {"kind": "form", "label": "Checks", "questions": [SEIZURE]}
FIRES = {"kind": "stimulation", "seconds": 1.5, "conditions": ["active"]}
EVENT = {"what": "Fainted " * 99, "severity": "mild", "serious": "no", "related": "no"}
EVENT["action"] = "Lay down"


@pytest.fixture
def begin(tmp_path):
    """Sessions that a test leaves open are closed."""
    begun = []

    def start(*stages, attended=True, protocol=None, folder=tmp_path, **choices):
        conditions = {"active": {"phase_deg": "any"}}
        changes = {"stages": list(stages or (OWN, FIRES)), "conditions": conditions}
        path = files.write_protocol(tmp_path, **changes | (protocol or {}))
        rig = files.write_rig(tmp_path, amplifier=files.SLOW_RATE)
        begun.append(sessions.begin(path, rig, folder, attended=attended, **choices))
        return begun[-1]

    yield start
    for session in begun:
        session.close()


def answer_form(session, **answers):
    sessions.answer_until(session, SAVE)
    session.guide.view.typed = lambda: answers
    session.answer(Reply(SAVE))
    return sessions.pass_time(session, 0.1)


def pulses(session):
    """Of an eager experimenter, who takes each first choice and also arms unasked."""
    start_s, before = session.link.now(), session.link.released.total()

    def is_late():
        if barred := session.visit and session.visit.forms.barring:
            session.arm()
        fired = session.link.released.total() > before
        return fired or session.link.now() > start_s + (3 if barred else 20)

    count = sessions.run_until(session, is_late).link.released.total() - before
    assert count or not session.link.board.armed
    return count


def decide(session, decision="go on"):
    session.decide(session.visit.forms.barring, decision, "Dr Roth", "Febrile, at age 2")


def subject(tmp_path):
    return open_study(tmp_path / "out").cohorts[0].subjects[0]


def adverse_event():
    return fill(load_form("adverse-event"), EVENT, "Ada")


def test_a_flagged_answer_bars_every_pulse_until_a_named_person_decides(begin, tmp_path):
    session = answer_form(begin(), seizure="yes")
    assert not pulses(session)
    assert "named person" in session.guide.activity
    session.repeat(0, "to answer otherwise")
    assert not pulses(answer_form(session, seizure="no"))
    for by, reason, missing in ((" ", "fine", "name"), ("Dr Roth", " ", "reason")):
        with pytest.raises(InputError, match=missing):
            session.decide(session.visit.forms.barring, "go on", by, reason)
    decide(session)
    assert pulses(session)
    session.close()
    first, second = subject(tmp_path).forms
    assert (first.flagged, first.decision, first.decided_by) == (("seizure",), "go on", "Dr Roth")
    assert (second.answers, second.flagged) == ({"seizure": "no"}, ())


def test_skipping_a_form_that_can_flag_needs_a_decision(begin):
    harmless = OWN | {"label": "Mood", "questions": [{"key": "glad", "text": "Glad?"}]}
    session = begin(harmless, OWN, FIRES)
    for barring in (0, 1):
        sessions.answer_until(session, SAVE)
        session.skip("on paper")
        assert len(session.visit.forms.barring) == barring
    assert not pulses(session)
    decide(session)
    assert pulses(session)


@pytest.mark.parametrize("then", [{"resume": True}, {"visit": 1}, {"protocol": {"name": "Other"}}])
def test_a_flag_outlives_a_kill(begin, tmp_path, then):
    first = sessions.pass_time(answer_form(begin(), seizure="yes"), 2.1)  # past a flush
    shutil.copy(first.visit.path, tmp_path / "killed")
    first.close()
    (tmp_path / "killed").replace(first.visit.path)
    session = begin(**then)
    assert not pulses(session)
    decide(session)
    assert pulses(session)
    session.close()
    assert pulses(begin(visit=3))


def test_a_flag_follows_the_person_into_another_folder(begin, tmp_path, monkeypatch):
    count_as_a_person(monkeypatch)
    answer_form(begin(), seizure="yes").close()
    (tmp_path / "b").mkdir()
    session = answer_form(begin(folder=tmp_path / "b"), seizure="no")
    assert not pulses(session)
    decide(session)
    assert pulses(session)
    session.close()
    assert pulses(answer_form(begin(folder=tmp_path / "b", visit=2), seizure="no"))


def test_a_form_whose_answers_a_crash_lost_counts_as_skipped(begin):
    session = begin()
    sessions.answer_until(session, SAVE)
    session.visit.change(session.current, "done")
    sessions.pass_time(session, 0.1).close()
    assert not pulses(begin(resume=True))


def test_ending_the_visit_allows_no_later_pulse_and_excluding_no_later_visit(begin, tmp_path):
    decide(first := answer_form(begin(), seizure="yes"), "end")
    assert first.over
    second = begin(resume=True)
    assert not pulses(second)
    decide(second, "exclude")
    assert subject(tmp_path).standing[:2] == ("excluded", "Febrile, at age 2")
    with pytest.raises(InputError, match="excluded"):
        begin()


@pytest.mark.parametrize("when", ["armed", "about to arm"])
def test_an_adverse_event_disarms_and_needs_a_decision(begin, tmp_path, when):
    session = begin(FIRES | {"seconds": 20.0})
    sessions.answer_until(session, "Arm and start")
    if when == "armed":
        sessions.run_until(session, lambda: session.link.released)
    session.record_adverse_event(adverse_event())
    sessions.pass_time(session, 0.1)
    assert (session.link.board.armed, session.guide.prompt) == (False, None)
    assert not pulses(session)
    decide(session)
    assert pulses(session)
    session.close()
    assert subject(tmp_path).adverse_events[0].answers["what"] == EVENT["what"].strip()


def test_an_adverse_event_after_the_visit_is_shown_and_decided_at_the_next(begin, tmp_path):
    sessions.run_until(begin(FIRES)).record_adverse_event(adverse_event())
    headless = sessions.run_until(begin(FIRES, attended=False))
    assert "named person" in str(headless.error)
    assert not headless.link.released
    assert "Fainted" not in " ".join(files.table(headless.visit.path, "log").text)
    session = begin(FIRES, visit=2)
    assert not pulses(session)
    decide(session)
    sessions.run_until(session)
    assert subject(tmp_path).adverse_events[0].decided_by == "Dr Roth"
    sessions.next_prompt(third := begin(FIRES))
    view = third.guide.view
    assert isinstance(view, EarlierForms)
    assert "Fainted" in view.texts[0]
    assert "Dr Roth decided to go on: Febrile" in view.texts[0]
    assert pulses(third)


def test_a_late_adverse_event_is_its_visits_is_copied_and_names_who_decided(begin, tmp_path):
    first = sessions.run_until(begin(FIRES))
    (second := tmp_path / "second").mkdir()
    name_second_folder(first.launch.admission.study, second, "E01")
    first.record_adverse_event(adverse_event())
    assert first.late_copy.result()[-1].is_good
    assert open_study(second).cohorts[0].subjects[0].adverse_events
    session = begin(FIRES, visit=2, experimenter="E02")
    assert not pulses(session)
    session.decide(session.visit.forms.barring, "exclude", "Dr Who", "Fainted")
    sessions.run_until(session)
    study = open_study(tmp_path / "out")
    (known,) = study.cohorts[0].subjects
    assert (known.standing.by, known.run_of(known.adverse_events[0]).visit) == ("Dr Who", 1)
    assert "as Dr Who decided" in " ".join(each.text for each in known.runs[1].deviations)
    history = {h.title: h.lines for h in subject_history(study, study.cohorts[0], known, Sight())}
    assert "Between visits" not in history
    assert "Dr Who: exclude. Reason: Fainted" in [line.text for line in history["Visit 1"]]


def test_only_a_stored_adverse_event_is_named_as_a_pauses_cause(begin):
    session = begin(FIRES)
    sessions.run_until(session, lambda: session.link.released)
    session.pause_for_adverse_event()
    assert session.deviations.found[-1].text == "It was paused."
    session.record_adverse_event(adverse_event())
    assert "adverse event" in session.deviations.found[-1].text


def test_a_virtual_answer_replaces_nothing_that_was_typed(begin, tmp_path):
    session = begin({"kind": "form", "form": "screening"}, FIRES, attended=False)
    study, (cohort,) = session.launch.admission.study, session.launch.admission.study.cohorts
    SubjectEditor(study, cohort, cohort.subjects[0]).describe({"age_years": 101}, "E01")
    sessions.run_until(session)
    person = subject(tmp_path).demographics
    assert (person.age_years, bool(person.sex)) == (101, True)


def test_a_form_is_asked_once_and_a_virtual_answer_spares_no_person(begin, tmp_path, monkeypatch):
    stages = {"kind": "form", "form": "screening", "once": True}, FIRES
    first, second = (sessions.run_until(begin(*stages, attended=False)) for _ in range(2))
    assert set(files.table(first.visit.path, "answers").by) == {"virtual subject"}
    assert files.table(second.visit.path, "answers").empty
    assert subject(tmp_path).demographics.age_years >= 18
    count_as_a_person(monkeypatch)
    with pytest.raises(InputError, match="--answers"):
        begin(*stages, attended=False)
    assert "Give an answer" in answer_form(begin(*stages)).guide.prompt.text


def test_a_headless_run_on_a_person_takes_a_file_of_answers(begin, tmp_path, monkeypatch, capsys):
    count_as_a_person(monkeypatch)
    begin(FIRES, OWN).close()  # the form comes after the pulses
    path, out = tmp_path / "answers.toml", tmp_path / "out"
    words = ["run", tmp_path / "protocol.toml", "--rig", tmp_path / "rig.toml", "--out", out]

    def run(who, answers):
        path.write_text(tomli_w.dumps(answers), "utf-8")
        more = ["--subject", who, "--headless", "--arm", "--fast", "--answers", path]
        status = main(list(map(str, words + more)))
        fired = sum(len(files.table(file, "pulses")) for file in out.glob(f"{who}*.h5"))
        return status, fired > 0, capsys.readouterr().err

    for answers, cause in (
        ({}, "must be answered"),
        ({"Checks": {}}, "Checks.seizure"),
        ({"Checks": {"seizure": "maybe"}}, "yes, no"),
        ({"Checks": {"seizure": False, "siezure": True}}, "no such question"),
        ({"Check": {}}, "[Checks]"),
    ):
        status, fired, said = run("a", answers)
        assert (status, fired, cause in said) == (2, False, True)
    assert run("b", {"Checks": {"seizure": True}})[:2] == (1, False)
    assert run("c", {"Checks": {"seizure": False}})[:2] == (0, True)


def test_the_subject_answers_by_buttons_and_mouse_in_german(begin, tmp_path, monkeypatch):
    count_as_a_person(monkeypatch)
    stage = {"kind": "form", "form": "screening", "asks": "subject"}
    session, seen = begin(stage, FIRES, protocol={"language": "de"}), []

    def give(key="", rating=math.nan):
        link = session.link
        while not (link.on_screen.scene and link.on_screen.scene.asks):
            session.step()
        seen.append((shown := link.on_screen).scene.content)
        if key:
            assert session.take_key(key)
        else:
            link.tell_screen(Answer(shown.showing.number, "", rating, link.now(), "mouse"))
        while link.on_screen is shown:
            session.step()

    give(rating=50.0)  # a click without a move, and the yes button without a mark, take nothing
    give("j")
    give(rating=100 * 29.5 / 110)
    for key in "ffj":
        give(key)
    give(rating=100.0)
    give("j")
    assert (seen[3].labels, seen[5].marked) == (("weiblich", "männlich", "divers"), 1)
    session.answer(Reply(TAKE_OVER))
    sessions.pass_time(session, 0.1)
    assert session.guide.view.form.questions[0].key == "family_epilepsy"
    session.close()
    (form,) = (known := subject(tmp_path)).forms
    assert form.answers == {
        "age_years": "30",
        "sex": "male",
        "handedness": "both",
        "seizure": "yes",
    }
    assert (form.by, form.bars_pulses, known.demographics.age_years) == ("subject", True, 30)


def test_forms_change_no_trial_of_a_seed(begin):
    series = FIRES | {"seconds": 4.0, "conditions": ["active", "sham"], "catch_share": 0.4}
    stages = files.blocks("sternberg", 8), series
    plain = begin(*stages, seed=4).steps
    with_forms = begin(OWN, stages[0], OWN, stages[1], seed=4).steps[1::2]
    assert [(s.draw, [replace(t, aim=None) for t in s.trials]) for s in plain] == [
        (s.draw, [replace(t, aim=None) for t in s.trials]) for s in with_forms
    ]


def test_in_a_rehearsal_the_virtual_subject_answers_if_nobody_does(begin, tmp_path):
    session = begin({"kind": "form", "form": "day-state", "asks": "subject"}, FIRES)
    sessions.pass_time(session, 5).close()
    (form,) = subject(tmp_path).forms
    assert (form.by, len(form.answers), form.flagged) == ("virtual subject", 9, ())
