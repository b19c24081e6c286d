"""A study's report: who counts, what a paper needs, what stays private, and who unblinded."""

import json
import shutil
import sqlite3
from datetime import datetime

import h5py
import pandas as pd
import pytest

import thetalock
from tests.support import analysis as support
from tests.support import motor, sessions
from thetalock.model.events import Message, Setting
from thetalock.model.form_events import FormAnswer, Impedance
from thetalock.store.record.forms import FilledForm
from thetalock.store.settings_files import load_protocol
from thetalock.study.database import NAME
from thetalock.study.entries import Demographics, FormBetweenVisits, Unblinding
from thetalock.study.study import open_study
from thetalock_ui.cli.main import main

THETA = load_protocol("theta-working-memory")
HEADACHE = {"what": "Headache <b>", "severity": "moderate", "serious": "no"}


def stored(folder, subject, day, *events, trials=4, visit=1, **more):
    """A session as a release without studies left it."""
    folder.mkdir(exist_ok=True)
    return support.write_session(
        folder / f"{subject}_{day}.h5",
        trials,
        markers=0,
        extra=[(event, 1.0 + n / 10) for n, event in enumerate(events)],
        subject=subject,
        visit=visit,
        started=f"2026-03-{day:02d}T10:00:00+01:00",
        **more,
    )


def report(path, out, **options):
    results = thetalock.analyse(path, out, jobs=1, **options).results
    assert not [each for each in results["warnings"] if "section failed" in each]
    page = (out / "report.html").read_text("utf-8")
    return results["studies"][0]["tables"], "\n".join(results["warnings"]), page


def flow(tables):
    return {row["stage"]: row["ids"] for row in tables["subject_flow"] if row["subjects"]}


@pytest.fixture
def quick(monkeypatch):
    """Without the statistics and figures, which have tests of their own."""
    monkeypatch.setattr("thetalock.analysis.study.analyses_of", lambda data: [])
    monkeypatch.setattr("thetalock.analysis.jobs.analyses_of", lambda data: [])
    monkeypatch.setattr("thetalock.analysis.report.findings.Section.figure", lambda *_: None)


def test_a_folder_of_older_sessions_is_counted_truly_and_keeps_its_secrets(tmp_path, quick):
    folder, out = tmp_path / "study", tmp_path / "out"
    private = Message("note", "Lives at 3 Elm Row"), FormAnswer("screening", 1, "drugs", "Lithium")
    stored(folder, "s01", 1, Setting("threshold.motor", 48), Impedance("Fz", 4), *private)
    stored(folder, "S01", 2, Setting("threshold.motor", 68), Impedance("Fz", 7), visit=2)
    stored(folder, "s02", 3, Setting("threshold.motor", 50), trials=0)
    event = [FormAnswer("adverse-event", 1, *answer) for answer in HEADACHE.items()]
    stored(folder, "s03", 4, Setting("threshold.motor", 73), *event, Message("excluded", "Pain"))
    changed = THETA.text.replace("min_days_apart = 2", "min_days_apart = 5")
    respelt = changed.replace(
        f'name = "{THETA.value.name}"', f'name = "{THETA.value.name.upper()}"'
    )
    assert THETA.text != changed != respelt
    stored(folder, "s04", 5, protocol=respelt, protocol_name=THETA.value.name.upper())
    before = sorted(folder.iterdir())

    tables, doubts, page = report(folder, out)
    assert sorted(folder.iterdir()) == before
    assert flow(tables) == {
        "enrolled": "s01, s02, s03, s04",
        "excluded": "s03",
        "under way": "s01, s02, s04",
        "analysed": "s01, s04",
    }
    assert set(pd.read_csv(out / "tables/trials.csv")["subject"]) == {"s01", "s04"}
    for words in ("in 2 subjects", "in 3 visits", "s03 is excluded (Pain)", "at most 7 kΩ"):
        assert words in page
    assert [tables["trial_flow"][0][key] for key in ("planned", "given", "analysed")] == [12] * 3
    assert [(row["subject"], row["what"]) for row in tables["adverse_events"]] == [
        ("s03", HEADACHE["what"])
    ]
    assert "<b>" not in page
    assert [row["session"] for row in tables["thresholds"] if row["jump"]] == ["S01_2"]
    (amendment,) = (row for row in tables["amendments"] if row["key"] != "name")
    assert (amendment["before"], amendment["after"], amendment["sessions_after"]) == (
        *("2", "5"),
        "s04_5",
    )
    for words in (
        "s03 had an adverse event",
        "S01_2: Its motor threshold jumped from 48 to 68",
        "S01_2: It began only 23 hours after",
        "visits.min_days_apart: 2 → 5",
        "s01_1: Read the 1 free note",
    ):
        assert words in doubts
    assert [row["count"] for row in tables["withheld"]] == [1, 1]

    def written():
        return "".join(p.read_text("utf-8") for p in out.rglob("*") if p.is_file())

    assert "Elm Row" not in written()
    assert "Lithium" not in written()
    assert (
        main(
            [
                "analyse",
                str(folder),
                "--out",
                str(out),
                "--jobs",
                "1",
                "--notes",
                "--include",
                "S03",
            ]
        )
        == 0
    )
    assert "Elm Row" in (out / "tables/log.csv").read_text("utf-8")
    assert "Lithium" not in written()
    assert "3 were analysed, including 1 excluded" in written()
    assert "is analysed only because --include" in written()


@pytest.fixture(scope="module")
def finished_study(tmp_path_factory):
    """Blinded, with a pilot, and a dropout whose file lies in a subfolder."""
    home = tmp_path_factory.mktemp("study")
    arms = {name: {"condition": "single"} for name in ("real", "weak")}
    protocol = motor.write_protocol(
        home, motor.series(4, ["arm"]), blinded=True, arms=arms, visits={"arms_by": "subject"}
    )
    rig = motor.write_rig(home)
    sessions.run(protocol, rig, home, subject="p1", pilot="Trying the set-up")
    sessions.run(protocol, rig, home, subject="s01", experimenter="Ada")
    path = sessions.run(protocol, rig, home, subject="s02", experimenter="E02")
    (below := home / "out/batch").mkdir()
    path.rename(below / path.name)
    study = open_study(home / "out", keep=True)
    (cohort,) = study.cohorts
    study.set_status(cohort, "s02", "withdrawn", "Moved away", "E02")
    sessions.run(protocol, rig, home, subject="s03", experimenter="Ada", replaces="s02")
    about, now = {"protocol": "Test", "simulated": True}, datetime.now().astimezone()
    study.add(
        FormBetweenVisits(
            subject="s02", form=FilledForm("adverse-event", now, "", HEADACHE), **about
        ),
        FormBetweenVisits(
            subject="p1", form=FilledForm("sensations", now, "", {"headache": "3"}), **about
        ),
        Demographics(subject="s01", age_years=20, sex="female", handedness="left", **about),
        Demographics(subject="s02", age_years=80, sex="male", **about),
        Demographics(subject="s03", age_years=30, sex="male", **about),
    )
    return home


@pytest.fixture
def study(finished_study, tmp_path):
    return shutil.copytree(finished_study / "out", tmp_path / "study")


def unblindings(folder):
    return [(each.how, each.subject, each.by) for each in open_study(folder).own(Unblinding)]


def test_a_study_gives_a_papers_figures_and_nothing_is_written_into_it(study, tmp_path):
    before = (study / NAME).read_bytes()
    tables, doubts, page = report(study, tmp_path / "out")
    assert (study / NAME).read_bytes() == before
    assert flow(tables) == {
        "enrolled": "p1, s01, s02, s03",
        "pilot": "p1",
        "withdrawn": "s02",
        "replaced": "s02",
        "complete": "s01, s03",
        "analysed": "s01, s03",
    }
    assert "20 to 30 years (mean 25.0, SD 7.1); 1 female, 1 male; 1 left-handed" in page
    assert "drawn at random on enrolment, in balanced blocks of 4" in page
    assert {row["experimenter"]: row["sessions"] for row in tables["experimenters"]}["Ada"] == 2
    assert doubts.startswith("s02 had an adverse event")
    assert [(row["sensation"], row["highest"]) for row in tables["sensations"]] == [("headache", 3)]
    assert [row["condition"] for row in tables["trial_flow"]] == ["all"]
    assert not {"real", "weak"} & set(json.dumps(tables).split('"'))


def test_those_left_out_come_in_only_when_asked_for(study, tmp_path, quick):
    with pytest.warns(UserWarning, match=r"p1 is a pilot \(Trying the set-up\); s02 is withdrawn"):
        assert set(thetalock.read_meps(study)["subject"]) == {"s01", "s03"}
    assert thetalock.read_meps(study, include=["pilot", "S02"])["subject"].nunique() == 4
    with pytest.raises(thetalock.InputError, match=r"Nobody .* s02 is withdrawn \(Moved away\)"):
        thetalock.analyse(study / "batch", tmp_path / "out")
    with pytest.raises(thetalock.InputError, match="'s9', which is no subject"):
        thetalock.read_meps(study, include="s9")
    _, doubts, _ = report(next(study.glob("batch/*.h5")), tmp_path / "out")
    assert "s02 is withdrawn (Moved away)" in doubts


def test_each_act_of_unblinding_is_recorded_once(study, finished_study, tmp_path, quick):
    (first,) = study.glob("s01*.h5")
    thetalock.open_session(first)
    assert not unblindings(study)
    for _ in range(3):
        thetalock.open_session(first, unblind=True)
        thetalock.read_meps(first, unblind=True)
    assert unblindings(study) == [("script", "s01", "")]
    protocol, rig = finished_study / "protocol.toml", finished_study / "rig.toml"
    study = study.rename(tmp_path / "out")
    later = sessions.run(protocol, rig, tmp_path, subject="s04")
    tables, doubts, _ = report(study, tmp_path / "report", unblind=True, by="Ada")
    assert unblindings(study)[1:] == [("analyse", "", "Ada")]
    assert [row["sessions_after"] for row in tables["unblindings"]] == [later.stem, ""]
    assert f"{later.stem}: It ran after the study's first unblinding" in doubts


def test_an_unblinding_that_cannot_be_recorded_still_analyses(study, tmp_path, quick, monkeypatch):
    connect = sqlite3.connect
    monkeypatch.setattr(
        sqlite3, "connect", lambda p, *a, **k: connect(f"{p.as_uri()}?mode=ro", *a, uri=True, **k)
    )
    (first,) = study.glob("s01*.h5")
    assert "This unblinding is not recorded" in report(first, tmp_path / "out", unblind=True)[1]
    (study / NAME).unlink()
    assert not thetalock.open_session(first, unblind=True).blinded
    assert not (study / NAME).exists()


def test_a_stop_a_skip_and_rejected_trials_are_told_with_their_reasons(tmp_path):
    protocol = motor.write_protocol(tmp_path, motor.series(6), motor.series(3))
    session = sessions.begin(protocol, motor.write_rig(tmp_path), tmp_path, attended=True)
    sessions.run_until(session, lambda: session.link.board.tms_sent == 2)
    session.stop()
    sessions.run_until(session, lambda: session.current is session.launch.steps[1])
    session.skip("Shoulder hurts")
    path = sessions.run_until(session).visit.path
    meps = thetalock.read_meps(path).query("muscle == 'APB'")
    with h5py.File(path, "r+") as file:  # the target muscle's lead fails at the last pulse
        file["eeg/samples"][round(1000 * meps["onset_s"].iloc[-1]) - 150 :, 0] = 0.0
    tables, doubts, _ = report(path, tmp_path / "report")
    assert "Stop was pressed" in doubts
    assert "It was skipped. Reason: Shoulder hurts." in doubts
    assert {"stop", "skipped"} <= {row["kind"] for row in tables["deviations"]}
    kept = (~thetalock.read_meps(path).query("muscle == 'APB'")["rejected"]).sum()
    total = tables["trial_flow"][0]
    assert (total["planned"], total["analysed"]) == (9, kept)
    assert kept == len(meps) - 1
    assert "MEP: lead flat" in {row["cause"] for row in tables["trials_rejected"]}


def test_a_visit_that_its_threshold_ended_has_a_report_but_no_place_in_a_study(tmp_path, quick):
    search = {"kind": "motor-threshold", "pulses": 15, "interval_s": 0.5}
    protocol = motor.write_protocol(tmp_path, search, motor.series(4))
    rig = motor.write_rig(tmp_path, virtual_subject={"motor_threshold_percent": 80})
    path = sessions.run_until(sessions.begin(protocol, rig, tmp_path)).visit.path
    (path.parent / NAME).unlink()
    assert "s01 is excluded (The motor threshold" in report(path, tmp_path / "report")[1]
    with pytest.raises(thetalock.InputError, match=r"Nobody .* is above 70 %"):
        thetalock.read_meps(path.parent)
