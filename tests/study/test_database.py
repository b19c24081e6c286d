"""Nothing that a study was told is lost, and what is lost is named."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from tests.study.test_allocation import design
from tests.support import motor, sessions
from thetalock import InputError
from thetalock.study.entries import Demographics
from thetalock.study.study import REBUILT, open_study

ENROL = """
import sys
from pathlib import Path
from thetalock.store.settings_files import load_protocol
from thetalock.study.study import open_study
protocol = load_protocol("mu-plasticity").value
for number in range(int(sys.argv[3])):
    study = open_study(Path(sys.argv[1]))
    print(study.enrol(protocol, f"{sys.argv[2]}{number}", False).id, flush=True)
"""


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    arms = {name: {"condition": "single"} for name in "abc"}
    protocol = motor.write_protocol(folder, motor.series(1, ["arm"]), arms=arms)
    (folder / "out").mkdir()
    study = open_study(folder / "out")
    study.enrol(design("abc"), "s01", True)
    study.add(Demographics(protocol="Test", simulated=True, subject="s01", age_years=31))
    sessions.run(protocol, motor.write_rig(folder), folder)
    study = open_study(folder / "out", keep=True)
    study.set_status(study.cohorts[0], "s01", "withdrawn", "No time", "AB")
    return study.folder


@pytest.fixture
def folder(made, tmp_path):
    return shutil.copytree(made, tmp_path / "study")


@pytest.mark.parametrize("harm", ["deleted", "overwritten", "cut", "emptied", "table gone"])
def test_a_lost_database_is_rebuilt_and_says_what_it_lacks(folder, harm):
    before, path = open_study(folder).cohorts[0].subject("s01"), folder / "study.sqlite"
    content = path.read_bytes()
    if harm == "table gone":
        with closing(sqlite3.connect(path)) as connection:
            connection.execute("DROP TABLE runs")
    elif harm == "deleted":
        path.unlink()
    else:
        path.write_bytes({"overwritten": b"x" * 9000, "cut": content[:5000], "emptied": b""}[harm])
    for _ in range(2):
        study = open_study(folder, keep=True)
        after = study.cohorts[0].subject("s01")
        assert (after.enrolment, after.demographics.age_years) == (before.enrolment, 31)
        assert (after.past.next_visit, study.notes) == (2, [REBUILT])
        assert after.standing.status == ("withdrawn" if harm == "table gone" else "active")
    assert bool(list(folder.glob("*.damaged-*"))) == (harm not in ("deleted", "emptied"))


def test_reading_writes_nothing_and_an_unchanged_file_is_not_read_again(folder, monkeypatch):
    open_study(folder, keep=True)
    with monkeypatch.context() as patch:
        patch.setattr("thetalock.study.scan.VisitFile.read", None)
        assert open_study(folder).cohorts[0].subjects[0].runs[0].complete
    (folder / "study.sqlite").unlink()
    assert open_study(folder).cohorts[0].subjects[0].demographics.age_years == 31
    assert [path.suffix for path in folder.iterdir()] == [".h5"]


def test_a_copy_of_a_session_is_no_second_visit(folder):
    shutil.copytree(folder, folder / "backup", ignore=shutil.ignore_patterns("backup"))
    assert len(open_study(folder, keep=True).runs) == len(open_study(folder).runs) == 1


def test_a_database_of_a_later_release_is_left_alone(folder):
    with closing(sqlite3.connect(folder / "study.sqlite")) as connection:
        connection.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="later ThetaLock"):
        open_study(folder, keep=True)


def test_two_consoles_and_a_kill_lose_no_subject_and_share_no_place(tmp_path):
    def enrolling(prefix, count):
        command = [sys.executable, "-c", ENROL, tmp_path, prefix, str(count)]
        return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)

    with enrolling("a", 15) as steady, enrolling("b", 10_000) as killed:
        confirmed = [killed.stdout.readline().strip() for _ in range(15)]
        killed.kill()
        confirmed += killed.stdout.read().split() + steady.stdout.read().split()
    assert steady.returncode == 0
    subjects = open_study(tmp_path).cohorts[0].subjects
    assert {each.id for each in subjects} >= set(confirmed)
    assert len({each.enrolment.allocation.rank for each in subjects}) == len(subjects) >= 30
    assert len({each.enrolment.allocation.shuffle for each in subjects}) == 1
