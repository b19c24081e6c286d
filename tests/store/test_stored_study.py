"""A stored study of format 2 still opens whole, verifies, and keeps its allocation."""

import zipfile

import pandas as pd
import pytest

import thetalock
from tests.store.test_earlier_formats import assert_same_table
from tests.support.files import ROOT
from thetalock.replays.verify import verify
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
