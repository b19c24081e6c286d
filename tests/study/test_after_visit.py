"""The lab's criteria, and the copy to a second folder."""

import hashlib
import shutil
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support import files, motor, sessions
from tests.support.files import table
from tests.support.rehearsed import rehearsed
from thetalock import SessionFile
from thetalock.model.errors import InputError
from thetalock.store.locks import claim_file
from thetalock.study import copies
from thetalock.study.copies import copy_missing, is_copied
from thetalock.study.entries import SecondFolder, Unblinding
from thetalock.study.study import open_study
from thetalock_ui.cli.main import main

_KILLED = """
import os, sys
from pathlib import Path
from thetalock.study.copies import copy_missing
from thetalock.study.study import open_study
copy_missing(open_study(Path(sys.argv[1])), lambda share: os._exit(9))
"""


@pytest.fixture
def second(tmp_path):
    (folder := tmp_path / "second ü").mkdir()
    return folder


@pytest.fixture
def study(tmp_path, second):
    (folder := tmp_path / "study" / "s01").mkdir(parents=True)
    rehearsed(motor.write_protocol(tmp_path), motor.write_rig(tmp_path), folder)
    found = open_study(folder.parent, keep=True)
    found.add(SecondFolder(path=str(second)))
    return found


def listed(folder):
    """Every file is in the list, with its own checksum."""
    lines = (folder / "SHA256SUMS").read_text(encoding="utf-8").splitlines()
    sums = {line[66:]: line[:64] for line in lines}
    assert sums == {n: hashlib.sha256((folder / n).read_bytes()).hexdigest() for n in sums}
    assert len(sums) == len(lines)
    assert not list(folder.glob(".*"))
    return set(sums)


def test_the_second_folder_is_a_study_itself_and_is_caught_up(study, second):
    (run,) = study.runs
    assert not is_copied(study, run)
    assert (copy_missing(study), copy_missing(study)) == (1, 0)
    assert is_copied(open_study(study.folder), run)
    study.add(Unblinding(how="console"))
    shutil.rmtree(second)
    with pytest.raises(InputError, match="is not there"):
        copy_missing(study)
    second.mkdir()  # another drive
    assert copy_missing(study) == 1
    assert listed(second) == {run.files[0], "study.sqlite"}
    assert (second / run.files[0]).read_bytes() == run.paths[0].read_bytes()
    assert open_study(second).entries == study.entries[:-1]  # but for the entry on its own copy


def test_listing_a_copy_changes_nothing_and_it_is_not_its_own_second_folder(study, second, capsys):
    copy_missing(study)
    assert main(["study", str(second)]) == 0
    assert "This is a study's second folder" in "".join(capsys.readouterr())
    assert "study.sqlite" in listed(second)
    assert open_study(second).second_folder is None


def test_no_other_file_is_overwritten(study, second):
    (name,) = study.runs[0].files
    (second / "s01").mkdir()
    (second / name).write_bytes(b"another lab's")
    open_study(second).add(Unblinding(how="of another study"))
    theirs = (second / "study.sqlite").read_bytes()
    assert (copy_missing(study), copy_missing(study)) == (1, 0)
    assert (second / name).read_bytes() == b"another lab's"
    assert (second / "study.sqlite").read_bytes() == theirs
    (copy,) = (each for each in listed(second) if each.endswith(".h5"))
    assert (second / copy).read_bytes() == (study.folder / name).read_bytes()


@pytest.mark.parametrize("trouble", ["full", "spoilt", "inside"])
def test_a_copy_that_fails_leaves_nothing_and_does_not_count(study, second, monkeypatch, trouble):
    def spoil(_):
        with next(second.glob(".*")).open("r+b") as file:
            file.write(b"?")

    if trouble == "full":
        monkeypatch.setattr(copies.shutil, "disk_usage", lambda _: SimpleNamespace(free=10))
    elif trouble == "spoilt":
        monkeypatch.setattr(copies, "forget_cached", spoil)
    else:
        study.add(SecondFolder(path=str(study.folder / "s01")))
    with pytest.raises(InputError, match={"spoilt": "read back"}.get(trouble, trouble)):
        copy_missing(study)
    assert not list(second.iterdir())
    assert not is_copied(study, study.runs[0])


def test_a_file_in_use_waits_and_a_changed_one_is_copied_again(study, second):
    (run,) = study.runs
    claim = claim_file(run.paths[0])
    assert copy_missing(study) == 0
    claim.release()
    assert copy_missing(study) == 1
    with run.paths[0].open("ab") as file:
        file.write(b"\0")
    assert not is_copied(study, run)
    assert copy_missing(study) == 1
    assert len(listed(second)) == 3


@pytest.mark.thorough
def test_a_kill_leaves_no_half_file_under_a_name(study, second):
    killed = subprocess.run([sys.executable, "-c", _KILLED, study.folder], check=False)
    assert killed.returncode == 9
    assert [path.suffix for path in second.iterdir()] == [".partial"]
    assert copy_missing(study) == 1
    assert len(listed(second)) == 2


def test_a_headless_run_is_judged_and_copied(study, second, tmp_path, capsys):
    protocol = motor.write_protocol(tmp_path, quality={"max_dose_percent": 90})
    words = ["run", protocol, "--rig", tmp_path / "rig.toml", "--out", study.folder]
    assert main([*map(str, words), "--subject", "s02", "--headless", "--arm", "--fast"]) == 0
    printed = capsys.readouterr().out
    assert "The visit fails the protocol's criteria." in printed
    assert "FAIL  Dose: 4 of 4 planned stimuli, 100 %; from 70 to 90 %." in printed
    assert "read back: 2 files and the database." in printed
    assert len(listed(second)) == 3


def test_the_phase_error_and_the_channels_are_those_of_the_recording(tmp_path):
    stages = [{"kind": "markers", "seconds": 15.0, "conditions": ["sham"]}]
    protocol = files.write_protocol(tmp_path, stages=stages, quality={"max_phase_error_deg": 5})
    session = sessions.begin(protocol, files.write_rig(tmp_path), tmp_path)
    sessions.run_until(session, lambda: session.visit).visit.tuning.mark({9: True, 10: True})
    path = sessions.run_until(session).visit.path
    hits = table(path, "hits").merge(table(path, "outcomes"), on="request")
    with SessionFile(path) as file:
        fz_uv = file.eeg_uv()[:, 3] - file.eeg_uv()[:, :9].mean(axis=1, dtype=float)
    phases_deg = files.hindsight_phase_deg(fz_uv, 500, (5, 8), hits.onset_sample.to_numpy())
    error_deg = np.degrees(np.sqrt(-2 * np.log(np.cos(np.radians(phases_deg - 180)).mean())))
    phase, channels = open_study(path.parent).runs[0].criteria
    assert (phase.value, phase.passed) == (pytest.approx(error_deg, abs=2), False)
    assert (channels.value, channels.passed) == (round(100 * 2 / 11, 1), False)
