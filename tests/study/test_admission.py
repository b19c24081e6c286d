"""A person's dose, status and arms follow them."""

import shutil
from pathlib import Path

import pytest

from tests.support import motor, sessions
from tests.support.studies import count_as_a_person
from thetalock import InputError
from thetalock.session.launch import Choices, admit, prepare
from thetalock.session.session import Session
from thetalock.study.copies import is_copied
from thetalock.study.dose_record import dose_folder
from thetalock.study.study import IS_SECOND, open_study
from thetalock_ui.cli.main import main

ARMS = {name: {"condition": "single"} for name in "abc"}
DAILY = {"max_tms_pulses_per_day": 6, "max_tms_pulses": 6}


@pytest.fixture
def lab(tmp_path):
    def choices(subject="s01", out="a", *stages, protocol=None, **more):
        path = motor.write_protocol(tmp_path, *stages, **protocol or {})
        more = {"headless": True, "arm": True, "fast": True} | more
        return Choices(str(path), str(motor.write_rig(tmp_path)), subject, tmp_path / out, **more)

    return choices


def visit(choices):
    return sessions.run_until(Session(prepare(choices)))


def refused(choices):
    with pytest.raises(InputError) as caught:
        prepare(choices)
    return str(caught.value)


def test_the_dose_follows_the_person_across_folders_protocols_and_spellings(lab, monkeypatch):
    count_as_a_person(monkeypatch)
    path = visit(lab(protocol={"safety": DAILY})).visit.path
    for name in ("Test", "Other"):
        assert "limit" in refused(lab("S01", "b", protocol={"safety": DAILY, "name": name}))
    assert "s-1 is nearly s01" in refused(lab("s-1", "b", protocol={"safety": DAILY}))
    assert not prepare(lab("s-1", "c", another_person=True)).dose.tms_pulses
    (path.parent / "done").mkdir()
    path = path.rename(path.parent / "done" / path.name)
    assert prepare(lab(protocol={"name": "Other"})).dose.other_tms_pulses == 4  # and only once
    shutil.rmtree(path.parents[1])
    assert prepare(lab(protocol={"name": "Other"})).dose.other_tms_pulses == 4


def test_a_killed_session_that_cannot_be_read_counts_as_its_whole_step(lab, monkeypatch):
    count_as_a_person(monkeypatch)
    session = Session(prepare(lab("s01", "a", motor.series(9))))
    sessions.run_until(session, lambda: session.link.board.tms_pulses == 2)
    session.visit.keeper = None
    session.close()
    assert prepare(lab("s01", "b")).dose.tms_pulses == 2
    session.visit.path.unlink()
    assert prepare(lab("s01", "b")).dose.tms_pulses == 9


def test_no_pulse_leaves_while_the_dose_record_cannot_be_written(lab, monkeypatch):
    count_as_a_person(monkeypatch)
    session = Session(prepare(lab()))
    dose_folder().rmdir()
    dose_folder().touch()
    assert "dose record" in str(sessions.run_until(session).error)
    assert not session.link.board.tms_pulses


def test_an_intervention_and_the_days_between_visits_hold_in_another_folder(lab, monkeypatch):
    count_as_a_person(monkeypatch)
    spaced = {"visits": {"min_days_apart": 3}}
    visit(lab("s02", protocol=spaced))
    assert "asks for 3 days" in refused(lab("s02", "b", protocol=spaced))
    treat = motor.series(2, when="intervention")
    visit(lab("s01", "c", treat))
    assert "intervention today" in refused(lab("s01", "d", treat, headless=False, arm=False))


def test_a_rehearsal_stays_out_of_the_dose_record_and_one_without_an_id_out_of_the_study(lab):
    assert not (visit(lab(None)).visit.path.parent / "study.sqlite").exists()
    visit(lab())
    assert not dose_folder().exists()
    assert [each.id for each in open_study(lab().folder).cohorts[0].subjects] == ["s01"]


def test_a_near_id_is_queried_once(lab):
    visit(lab(out="a/s01"))
    assert admit(lab("S1")).near_id == "s01"
    assert not prepare(lab("S1", another_person=True)).dose.tms_pulses
    assert (admit(lab("s1")).near_id, admit(lab("s1")).id) == ("", "S1")
    assert prepare(lab("S01")).planner.visit == 2


def test_an_excluded_subject_gets_no_pulse_until_somebody_says_why(lab):
    search = {"kind": "motor-threshold", "exclude_above_percent": 40, "pulses": 12}
    stages = search | {"interval_s": 1.0}, motor.series(2)
    assert "excludes this subject" in str(visit(lab("s05", "a", *stages)).error)
    assert "s05 is excluded: The motor threshold" in refused(lab("s05", "a", *stages))
    assert "is excluded in Test" in refused(lab("S05", protocol={"name": "Other"}))
    study = open_study(lab().folder)
    with pytest.raises(InputError, match="Give the reason"):
        study.set_status(study.cohorts[0], "s05", "active", " ", "AB")
    study.set_status(study.cohorts[0], "s05", "active", "The coil was the wrong one", "AB")
    assert prepare(lab("s05", "a", *stages)).planner.visit == 1


def test_no_edit_and_no_damage_gives_an_arm_twice(lab):
    def choices(arms, name):
        protocol = {"arms": dict.fromkeys(arms, ARMS["a"]), "name": name}
        return lab("s01", "a", motor.series(1, ["arm"]), protocol=protocol)

    first = visit(choices("abc", "Plast"))
    second = visit(choices("cba", "plast"))
    open_study(lab().folder, keep=True)
    second.visit.path.write_bytes(second.visit.path.read_bytes()[:3000])
    had = {each.launch.planner.arm for each in (first, second)}
    assert len(had) == 2
    assert "is damaged" in refused(choices("abc", "Plast"))
    for arms in ("abc", "abcd", "abcde"):
        third = prepare(Choices(**vars(choices(arms, "Plast")) | {"arm": False})).planner
        assert (third.visit, third.arm in had) == (3, False)


def test_a_changed_protocol_is_shown_and_kept_with_its_reason(lab, monkeypatch):
    visit(lab())
    count_as_a_person(monkeypatch)
    stages = {"kind": "break", "seconds": 1}, motor.series(3)
    changed = {"protocol": {"intensity": {"tms_percent": 50}}}
    said = refused(lab("s02", "a", *stages, **changed))
    assert "intensity.tms_percent: 60 → 50; " in said
    assert 'stages[1]: none → kind = "break", seconds = 1; stages[2].trials: 4 → 3.' in said
    choices = lab("s02", "a", *stages, **changed, amendment="Too painful", experimenter="AB")
    visit(choices)
    Path(choices.protocol).write_text("# a comment\n" + Path(choices.protocol).read_text())
    assert not admit(choices).differences
    (amendment,) = open_study(choices.folder).cohorts[0].amendments
    assert (amendment.reason, amendment.by, len(amendment.differences)) == ("Too painful", "AB", 3)


def cut_short(choices, pulses=1, status=""):
    session = Session(prepare(choices))
    sessions.run_until(session, lambda: session.link.board.tms_pulses >= pulses)
    session.end("Enough", status)
    session.close()
    return session.visit.path


def test_no_resume_gives_an_intervention_that_another_folder_has_given(lab, monkeypatch):
    count_as_a_person(monkeypatch)
    stages = motor.series(3, when="before"), motor.series(2, when="intervention")
    cut_short(lab("s01", "a", *stages))
    visit(lab("s01", "b", *stages))
    assert "intervention today" in refused(lab("s01", "a", *stages, resume=True))


def test_a_withdrawal_outlives_its_file_and_reaches_other_folders(lab, monkeypatch):
    count_as_a_person(monkeypatch)
    cut_short(lab())
    last = cut_short(lab(resume=True), 2, "withdrawn")
    open_study(last.parent, keep=True)
    last.unlink()
    assert "s01 is withdrawn: Enough" in refused(lab(out="a/day2"))
    assert "s01 is withdrawn in Test: Enough" in refused(lab(out="b"))
    assert "is missing" in open_study(last.parent).notes[0]
    entry = "--subject", "s01", "--strike-missing", "--reason", "Not theirs", "--by", "AB"
    assert main(["study", str(last.parent), *entry]) == 0
    assert not open_study(last.parent).runs


def test_a_subject_who_is_made_active_again_stays_so_after_a_resume(lab):
    study = open_study(cut_short(lab(), status="withdrawn").parent)
    study.set_status(study.cohorts[0], "s01", "active", "Feels better", "AB")
    assert visit(lab(resume=True)).error is None
    (cohort,) = open_study(study.folder).cohorts
    assert cohort.status_of(cohort.subjects[0]) == "complete"


def test_visits_in_subfolders_share_an_allocation_and_their_blinding(lab):
    def choices(subject, out, **more):
        return lab(subject, out, motor.series(1, ["arm"]), protocol={"arms": ARMS}, **more)

    first = visit(choices("s01", "a/s01/day1", blinded=True)).launch.planner
    second = prepare(choices("s01", "a/s01/day2")).planner
    assert (second.visit, second.allocation) == (2, first.allocation)
    assert prepare(choices("s02", "a/more")).blinded


def test_another_protocols_intervention_in_one_sitting_takes_a_decision(lab, monkeypatch):
    count_as_a_person(monkeypatch)
    treat = motor.series(2, when="intervention")
    visit(lab("s01", "a", treat))
    assert "intervention of 'Test'" in refused(lab("s01", "b", treat, protocol={"name": "Test 2"}))


def test_an_entry_counts_from_the_folder_above_and_in_the_second_folder(lab, tmp_path):
    study = open_study(visit(lab(out="lab/study")).visit.path.parent, keep=True)
    (tmp_path / "copies").mkdir()
    command = ["study", str(study.folder), "--by", "AB"]
    assert main([*command, "--second-folder", str(tmp_path / "copies")]) == 0
    study = open_study(study.folder)
    assert is_copied(study, study.runs[0])
    study.set_status(study.cohorts[0], "s01", "withdrawn", "No time", "AB")
    assert not is_copied(study, study.runs[0])
    assert main([*command, "--subject", "s01", "--age", "30"]) == 0
    for folder, notes in (("lab", []), ("copies", [IS_SECOND])):
        assert "s01 is withdrawn" in refused(lab(out=folder))
        assert open_study(tmp_path / folder).notes == notes
    assert main([*command, "--subject", "s01", "--status", "pilot", "--reason", "Oh"]) == 2


def test_after_a_rebuild_an_id_that_seems_new_takes_a_decision(lab, monkeypatch):
    count_as_a_person(monkeypatch)
    (visit(lab()).visit.path.parent / "study.sqlite").unlink()
    assert "was rebuilt" in refused(lab("s02"))
