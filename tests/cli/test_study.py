"""`thetalock study`"""

import json
import subprocess
import sys
import zipfile
from dataclasses import replace

import pytest

from tests.support import files, small_study
from tests.support.small_study import ARMS, HEADACHE, SITES
from thetalock import InputError
from thetalock.session.launch import Choices, prepare
from thetalock.study.entries import Unblinding
from thetalock.study.study import open_study
from thetalock_ui.cli.main import main


class StudyCommand:
    def __init__(self, folder, capsys):
        self.folder, self.protocol, self.rig = small_study.small_study(folder)
        self.capsys = capsys
        self.choices = Choices(str(self.protocol), str(self.rig), None, self.folder)

    def __call__(self, *words, status=0):
        assert main(["study", str(self.folder), *map(str, words)]) == status
        said = self.capsys.readouterr()
        return said.err if status else said.out

    def rows(self, *words):
        return {each["id"]: each for each in json.loads(self("--json", *words))["subjects"]}


@pytest.fixture
def study(tmp_path, capsys):
    return StudyCommand(tmp_path, capsys)


def test_each_subject_has_visits_and_a_status_without_pandas_or_qt(study):
    code = (
        "import sys; from thetalock_ui.cli.main import main; main(sys.argv[1:]); "
        "assert not {'pandas', 'PySide6'} & sys.modules.keys()"
    )
    out = subprocess.check_output([sys.executable, "-c", code, "study", study.folder, "--json"])
    rows = {each["id"]: each for each in json.loads(out)["subjects"]}
    assert {name: (r["visits"], r["status"], r["next_visit"]) for name, r in rows.items()} == {
        "s01": (2, "complete", None),
        "s02": (1, "active", 2),
        "s03": (0, "active", 1),
        "s04": (1, "withdrawn", None),
        "s10": (0, "active", 1),
    }
    assert [name for name, row in rows.items() if row["resumable"]] == ["s03"]
    assert [name for name, row in rows.items() if row["earliest"]] == ["s02"]
    assert list(rows["s04"]["thresholds_percent"].values()) == [pytest.approx(58, abs=5)]
    assert "withdrawn: Could not bear the site" in study()
    history = study("--subject", "S02")
    for words in ("by E01", "Note: Slept badly", "Reason: Too few MEPs", "trials: 3 → 4"):
        assert words in history


def test_the_next_site_and_arm_are_those_that_the_visit_gets(study):
    rows = study.rows("--arms")
    for subject in ("s02", "s10"):
        planner = prepare(replace(study.choices, subject=subject)).planner
        assert (rows[subject]["site"], rows[subject]["arm"]) == (planner.site, planner.arm)
        assert (planner.site in SITES, planner.arm in ARMS) == (True, True)


def test_arms_show_only_when_asked_for_and_never_once_anything_is_blinded(study):
    def shown(subject, *words):
        text = "".join(study("--subject", subject, *words, *form) for form in ([], ["--json"]))
        return any(arm in text for arm in ARMS), any(site in text for site in SITES)

    assert shown("s02") == (False, True)
    assert shown("s02", "--arms") == (True, True)
    assert shown("s02", "--arms", "--blinded") == (False, False)
    assert "1 of 4" in study("--subject", "s03")  # arms can differ in their number of stimuli
    assert "1 of 4" not in study("--subject", "s03", "--blinded")
    arm = small_study.blind(study.folder, "s03")
    assert shown("s03", "--arms") == (False, False)
    assert shown("s02", "--arms") == (False, True)

    assert "--reason" in study("--subject", "s03", "--unblind", "--by", "E01", status=2)
    told = study("--subject", "s03", "--unblind", "--by", "E01", "--reason", "Fainted")
    assert f"Visit 1: the arm {arm}" in told
    (entry,) = open_study(study.folder).own(Unblinding)
    assert (entry.subject, entry.by, entry.reason) == ("s03", "E01", "Fainted")
    assert shown("s03", "--arms") == (False, False)


def test_entries_take_effect_on_the_next_visit(study, tmp_path):
    s02 = "--subject", "s02", "--by", "E02"
    study(*s02, "--status", "excluded", "--reason", "New medicine", "--age", 31)
    with pytest.raises(InputError, match="s02 is excluded: New medicine"):
        prepare(replace(study.choices, subject="s02"))
    new = "--enrol", "--protocol", study.protocol, "--rig", study.rig, "--by", "E02", "--subject"
    assert "nearly s02" in study(*new, "s2", status=2)
    assert "already" in study(*new, "S01", status=2)
    study(*new, "s11", "--replaces", "s02", "--sex", "male")
    cohort = open_study(study.folder).cohorts[0]
    assert len({cohort.subject(each).enrolment.allocation for each in ("s02", "s11")}) == 1
    study(*s02, "--status", "active", "--reason", "Medicine ended")
    study(*s02, "--adverse-event", *map("=".join, HEADACHE.items()))
    (second := tmp_path / "second").mkdir()
    rows = study.rows("--second-folder", second, "--by", "E02")
    row = rows["s02"]
    assert (row["age_years"], row["sex"], row["adverse_events"]) == (31, "female", 1)
    assert (row["copied"], rows["s11"]["sex"], len(list(second.glob("*.h5")))) == (True, "male", 5)
    assert prepare(replace(study.choices, subject="s02")).planner.visit == 2


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--subject s99", "has no subject s99"),
        ("--status excluded --reason x --by A", "--status needs --subject"),
        ("--subject s02 --status excluded --reason x", "--by"),
        ("--subject s02 --status excluded --by A --age 30", "--reason"),
        ("--subject s02 --age 300 --by A", "cannot be 300"),
        ("--subject s02 --age 30 --adverse-event what=x --by A", "How severe"),
        ("--subject s02 --adverse-event pain=3 --by A", "The keys are what"),
        ("--subject s02 --pilot x --by A", "--pilot needs --enrol"),
        ("--second-folder nowhere --by A", "is not there"),
        ("--copy", "no second folder"),
    ],
)
def test_a_bad_entry_is_refused_and_stores_nothing(study, words, said):
    before = open_study(study.folder).entries
    assert said in study(*words.split(), status=2)
    assert open_study(study.folder).entries == before


def test_an_empty_folder_an_absent_one_and_those_of_the_first_release(study, tmp_path):
    study.folder = tmp_path / "new"
    assert "is no folder" in study(status=2)
    study.folder.mkdir()
    assert (study.rows(), list(study.folder.iterdir())) == ({}, [])
    with zipfile.ZipFile(files.ROOT / "tests/data/format-1/sessions.zip") as archive:
        archive.extractall(tmp_path / "old")
    study.folder = tmp_path / "old/motor-course"
    (row,) = study.rows("--arms").values()
    assert (row["visits"], row["blinded"], row["arm"]) == (2, True, "")


def test_an_entry_in_a_subjects_own_folder_goes_to_the_study(study):
    (own := study.folder / "s02").mkdir()
    for path in study.folder.glob("s02_*"):
        path.rename(own / path.name)
    whole, study.folder = study.folder, own
    study("--subject", "s02", "--status", "withdrawn", "--reason", "Moved away", "--by", "E01")
    assert open_study(whole).cohorts[0].subject("s02").standing.bars
