"""A stored study of format 2 still opens whole, verifies, and keeps its allocation."""

import zipfile
from pathlib import Path

import pandas as pd
import pytest

import thetalock
from tests.store.test_earlier_formats import assert_same_table
from tests.support.files import ROOT, table
from thetalock.replays.verify import verify
from thetalock.store.record.files import VisitFile
from thetalock.store.record.progress import read_progress
from thetalock.store.session_file.layout import ROW_TYPES
from thetalock.study.entries import Unblinding
from thetalock.study.study import open_study

STORED = ROOT / "tests" / "data" / "format-2"


@pytest.fixture
def folder(tmp_path):
    with zipfile.ZipFile(STORED / "study.zip") as archive:
        archive.extractall(tmp_path / "study")
    return tmp_path / "study"


def test_its_database_gives_all_that_was_entered(folder):
    study = open_study(folder, keep=True)
    (cohort,) = study.cohorts
    assert {
        each.id: (cohort.status_of(each), cohort.arm_of(each, cohort.design, 1))
        for each in cohort.subjects
    } == {
        "s01": ("complete", "sham"),
        "s1": ("withdrawn", "real"),
        "s03": ("active", "real"),
        "p1": ("pilot", "real"),
    }
    dropout = cohort.subject("s1")
    assert (dropout.demographics.age_years, cohort.replacement_of(dropout).id) == (31, "s03")
    assert [event.answers["severity"] for event in dropout.adverse_events] == ["mild"]
    assert [each.reason for each in cohort.amendments] == ["Too few MEPs"]
    assert study.own(Unblinding)[0].reason == "Her doctor asked"
    assert (study.second_folder.name, study.may_be("s1", "s01"), study.notes) == (
        "copies",
        False,
        [],
    )


def test_its_sessions_verify_and_give_their_meps(folder, tmp_path):
    assert [verify(path).count for path in folder.glob("*.h5")] == [0, 0, 0]
    thetalock.read_meps(folder, unblind=True, include="all").to_csv(tmp_path / "a.csv", index=False)
    assert_same_table(pd.read_csv(tmp_path / "a.csv"), STORED / "meps.csv", blinded=False)


@pytest.fixture
def with_catches(tmp_path):
    with zipfile.ZipFile(STORED / "catch-trials.zip") as archive:
        return Path(archive.extract("catch-trials.h5", tmp_path))


def test_catch_trials_that_no_input_held_verify_by_the_rules_of_their_day(with_catches):
    requests, values = table(with_catches, "requests"), table(with_catches, "inputs")
    catches = table(with_catches, "decisions").merge(
        requests.query("waits_as == 'weak'")["request"]
    )
    at_catches = values["value"].to_numpy()[values["time_s"].searchsorted(catches["time_s"]) - 1]
    assert at_catches.min() < 0.6  # the gate's limit
    assert verify(with_catches).differences == []


def test_a_table_that_came_later_reads_as_empty_so_that_the_visit_can_resume(with_catches):
    with thetalock.SessionFile(with_catches) as file:
        assert [name for name in ROW_TYPES if file.rows(name) and "scene" in name] == []
    (results,) = read_progress([VisitFile.read(with_catches)]).results.values()
    assert len(results) == 6
