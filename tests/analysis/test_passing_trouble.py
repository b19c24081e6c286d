"""What a drive that hiccups has spoilt is never kept, whoever caught the error."""

import errno
import os
import sqlite3
from contextlib import closing, contextmanager

import numpy as np
import pytest

import thetalock
from tests.support import analysis as support
from thetalock.analysis import jobs, study
from thetalock.analysis.data import file_chain, mains
from thetalock.analysis.data.gather import gather
from thetalock.analysis.phosphene import measures
from thetalock.model import events
from thetalock.model.errors import InputError
from thetalock.store.recordings.any_format import open_recording
from thetalock.store.session_file import intact
from thetalock.store.settings_files import load_protocol
from thetalock.study import database, runs
from thetalock.study.scan import scan


@contextmanager
def drive_fails_in(owner, name):
    """No session file can be read while this function runs."""

    def fail(*_):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    def spoilt(*arguments):
        with pytest.MonkeyPatch.context() as drive:
            drive.setattr(intact._Checked, "readinto", fail)
            return sound(*arguments)

    sound = getattr(owner, name)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, name, spoilt)
        yield


@pytest.fixture
def session(tmp_path):
    (tmp_path / "study").mkdir()
    return support.write_session(tmp_path / "study/a.h5", 1, markers=0)


@pytest.fixture
def analyse(monkeypatch, tmp_path):
    """Gives the warnings of a new report without sections, or None for one that was kept."""
    monkeypatch.setattr(study, "_sections", lambda *_: [])
    monkeypatch.setattr(study, "plan", lambda *_: [])

    def warnings(path):
        told = []
        report = thetalock.analyse(path, tmp_path / "out", progress=lambda _, t: told.append(t))
        return " ".join(report.results["warnings"]) if told[-1] == "Done" else None

    return warnings


@pytest.mark.parametrize("trouble", ["a failed read", "a lost drive", "no memory"])
def test_a_job_that_went_on_past_it_is_left_out(tmp_path, monkeypatch, session, trouble):
    uv, rows = support.network_trials(np.random.default_rng(0), 12)
    rows["rating"] = np.arange(len(rows)) % 7 * 10.0
    path = support.as_recording(tmp_path / "lab_raw.fif", uv, rows, 1000, "p1")
    (job,) = jobs.plan(*gather(path, protocol=load_protocol("phosphene").value).datasets)
    reads = {
        "a failed read": lambda *_: open_recording(session),
        "a lost drive": lambda *_: open_recording(tmp_path / "gone/a.h5"),
        "no memory": lambda *_: np.empty(1 << 60, np.uint8),
    }
    monkeypatch.setattr(measures, "clean_response", reads[trouble])
    with drive_fails_in(measures, "clean_response"):
        (result,) = jobs.run_jobs([job], tmp_path / "cache", 1, None, lambda *_: None).values()
    assert not list((tmp_path / "cache").iterdir())
    assert result.may_pass


def test_a_visit_is_not_read_with_a_table_missing(session):
    with drive_fails_in(file_chain.Chain, "_read"), pytest.raises(InputError, match="be opened"):
        thetalock.open_session(session)


def test_a_report_says_so_and_is_not_kept(analyse, session):
    with drive_fails_in(mains, "_quiet_stretches"):
        assert os.strerror(errno.EIO) in analyse(session)
    assert os.strerror(errno.EIO) not in analyse(session)
    assert analyse(session) is None


def test_nor_is_one_for_which_the_study_was_locked(analyse, session, monkeypatch):
    monkeypatch.setattr(database, "_PATIENCE_S", 0.0)
    with database.Database(session.parent).writing():
        pass
    with closing(sqlite3.connect(session.with_name(database.NAME))) as other:
        other.execute("BEGIN EXCLUSIVE")
        assert "locked" in analyse(session)
    assert "locked" not in analyse(session)


def test_damage_does_not_pass_and_its_report_is_kept(analyse, session):
    session.with_name("b.h5").write_bytes(session.read_bytes()[:5000])
    assert analyse(session.parent) is not None
    assert analyse(session.parent) is None


def test_a_study_does_not_remember_it_as_damage(session):
    with drive_fails_in(runs, "_with_log"):
        first = scan(session.parent, {})
    assert first.runs[0].trouble
    assert not scan(session.parent, first.fresh).runs[0].trouble


@contextmanager
def unreadable(path):
    def read(file, buffer):
        if str(file.name) == str(path):
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return sound(file, buffer)

    sound = intact._Checked.readinto
    with pytest.MonkeyPatch.context() as drive:
        drive.setattr(intact._Checked, "readinto", read)
        yield


@pytest.fixture
def resumed(session):
    end = [(events.Message("finished", ""), 5.0)]
    path = session.with_name("b.h5")
    return support.write_session(path, 1, markers=0, seed=5, continues=session.name, extra=end)


def test_a_study_does_not_remember_half_of_a_resumed_visit(session, resumed):
    with unreadable(session):
        first = scan(session.parent, {})
    assert first.unreadable == [session.name]
    assert [run.files for run in scan(session.parent, first.fresh).runs] == [("a.h5", "b.h5")]


def test_half_of_a_resumed_visit_names_the_file_that_may_be_its_rest(session, resumed):
    with unreadable(resumed):
        assert resumed.name in " ".join(thetalock.open_session(session).notes)
    assert resumed.name not in " ".join(thetalock.open_session(session).notes)


def test_lost_samples_never_leave_unmarked(session):
    visit = thetalock.open_session(session)
    with drive_fails_in(file_chain.Chain, "_read"), pytest.raises(InputError, match="be opened"):
        visit.raw()


def test_the_callers_own_trouble_is_not_ours(session):
    session.with_name("a_rescue.h5").write_bytes(session.read_bytes()[:5000])
    try:
        session.with_name("absent.txt").read_text("utf-8")
    except FileNotFoundError:
        notes = thetalock.open_session(session).notes
    assert "a_rescue.h5 was left out" in " ".join(notes)
