"""A cached result or report is of the code, the files and the options that made it."""

import gc
import os
import shutil
import subprocess
import sys
import weakref
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

import thetalock
from tests.support import analysis as support
from tests.support import files, motor, sessions
from thetalock.analysis import jobs, last_report, stamps, study
from thetalock.analysis.cleaning import room
from thetalock.analysis.data.gather import gather
from thetalock.analysis.phosphene import measures
from thetalock.store.settings_files import load_protocol
from thetalock.study import unblinding
from thetalock.study.database import NAME, Database
from thetalock.study.entries import Unblinding


def test_a_change_outside_the_analyses_makes_results_stale(monkeypatch):
    before, read = stamps.program.__wrapped__(), Path.read_bytes
    for changed in ("dsp/mep.py", "loop/estimators/ar.py", "pages/report.css"):
        monkeypatch.setattr(
            Path, "read_bytes", lambda path, at=changed: read(path) + b"#" * path.match(at)
        )
        assert stamps.program.__wrapped__() != before


def test_another_version_of_a_library_makes_results_stale(monkeypatch, tmp_path):
    before = stamps.program.__wrapped__()
    (tmp_path / "scipy-99.dist-info").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    assert stamps.program.__wrapped__() != before


@pytest.fixture
def is_made_anew(monkeypatch, tmp_path):
    """Analyses into a folder inside the study's, with reports that have no sections."""
    monkeypatch.setattr(study, "_sections", lambda *_: [])
    monkeypatch.setattr(study, "plan", lambda *_: [])

    def analyse(path, **options):
        told = []
        out = tmp_path / "study/report"
        thetalock.analyse(path, out, progress=lambda _, text: told.append(text), **options)
        return told[-1] == "Done"

    (tmp_path / "study/s01").mkdir(parents=True)
    return analyse


def overwrite_a_byte(path):
    """Neither its size nor its time of change gives it away."""
    was = path.stat()
    with path.open("r+b") as file:
        file.seek(-1, os.SEEK_END)
        file.write(b" ")
    os.utime(path, ns=(was.st_atime_ns, was.st_mtime_ns))


@pytest.mark.parametrize("is_folder", [True, False])
def test_a_report_is_kept_until_anything_changes(is_made_anew, tmp_path, monkeypatch, is_folder):
    home, out = tmp_path / "study", tmp_path / "study/report"
    session = support.write_session(home / "s01/s01.h5", 1, markers=0, subject="s01")
    protocol = Path(shutil.copy(files.ROOT / "protocols/demo.toml", tmp_path))
    path, options = home if is_folder else session, {"protocol": protocol}

    def make_database():
        with Database(home).writing():
            pass

    def add_entry():
        with Database(home).writing() as database:
            database.add([Unblinding(how="script", protocol="other", simulated=True)])

    changes = {
        "nothing yet": lambda: None,
        "a session": lambda: os.utime(session),
        "a new session": lambda: shutil.copy(session, home / "s01/copy.h5"),
        "a deleted session": (home / "s01/copy.h5").unlink,
        "a review": lambda: session.with_suffix(".review.json").write_text("[]"),
        "a new database": make_database,
        "an entry": add_entry,
        "the protocol": lambda: overwrite_a_byte(protocol),
        "an option": lambda: options.update(notes=True),
        "the program": lambda: monkeypatch.setattr(last_report, "program", lambda: "other"),
        "edited results": lambda: overwrite_a_byte(out / "results.json"),
        "a deleted page": (out / "report.html").unlink,
        "a table": lambda: (out / "tables/a.csv").write_text("a"),
        "a cut stamp": lambda: (out / "cache/report.json").write_text("["),
    }
    for name, change in changes.items():
        change()
        assert [is_made_anew(path, **options) for _ in range(2)] == [True, False], name


def test_a_change_while_it_runs_is_noticed_and_so_is_passing_trouble(
    is_made_anew, tmp_path, monkeypatch
):
    session = support.write_session(tmp_path / "study/a.h5", 1, markers=0)
    with monkeypatch.context() as patch:
        patch.setattr(study, "_sections", lambda *_: os.utime(session) or [])
        assert is_made_anew(session)
    with monkeypatch.context() as patch:
        patch.setattr(study, "_sections", lambda *_: study._made("quality", lambda: 1 / 0))
        assert is_made_anew(session)
    assert [is_made_anew(session) for _ in range(2)] == [True, False]


@pytest.mark.slow
def test_a_kept_report_loads_none_of_the_libraries(tmp_path):
    session = support.write_session(tmp_path / "a.h5", 1, markers=0)
    script = (
        "import sys, thetalock; thetalock.analyse(*sys.argv[1:]); print('numpy' in sys.modules)"
    )
    command = [sys.executable, "-c", script, session, tmp_path / "out"]
    said = [subprocess.run(command, check=True, capture_output=True, text=True) for _ in range(2)]
    assert [each.stdout.strip() for each in said] == ["True", "False"]


def test_a_kept_report_is_not_unblinded_nor_does_it_unblind_unrecorded(
    is_made_anew, tmp_path, monkeypatch
):
    protocol = motor.write_protocol(tmp_path, motor.series(2))
    path = sessions.run(protocol, motor.write_rig(tmp_path), tmp_path, subject="s01", blinded=True)
    database = Database(path.parent)
    with database.writing():
        assert (path.parent / NAME).exists()

    def acts():
        return sum(isinstance(entry, Unblinding) for entry in database.read()[0])

    assert [is_made_anew(path, unblind=True) for _ in range(2)] == [True, False]
    assert acts() == 1
    monkeypatch.setattr(unblinding, "ONE_ACT", timedelta(0))
    assert is_made_anew(path, unblind=True)
    assert acts() > 1
    assert is_made_anew(path)


def test_the_other_files_of_a_recording_count(is_made_anew, tmp_path):
    uv, rows = support.network_trials(np.random.default_rng(0), 2)
    path = support.as_recording(tmp_path / "study/lab_raw.fif", uv, rows, 1000, "p1")
    (data,) = gather(path, protocol=load_protocol("tep-active-sham").value).datasets
    (job,), samples = jobs.plan(data), path.with_suffix(".eeg")
    samples.write_bytes(b"as BrainVision keeps them")
    before = job.fingerprint()
    assert [is_made_anew(path, protocol="tep-active-sham") for _ in range(2)] == [True, False]
    overwrite_a_byte(samples)
    assert job.fingerprint() != before
    assert is_made_anew(path, protocol="tep-active-sham")


def test_what_a_full_disk_cost_is_not_cached(tmp_path, monkeypatch):
    uv, rows = support.network_trials(np.random.default_rng(0), 12)
    rows["rating"] = np.arange(len(rows)) % 7 * 10.0
    path = support.as_recording(tmp_path / "lab_raw.fif", uv, rows, 1000, "p1")
    (job,) = jobs.plan(*gather(path, protocol=load_protocol("phosphene").value).datasets)
    monkeypatch.setattr(room, "_SPARE_BYTES", 10**18)
    monkeypatch.setattr(measures, "clean_response", lambda *_: room.room_for(2000, 128, 4000))
    (result,) = jobs.run_jobs([job], tmp_path / "cache", 1, None, lambda *_: None).values()
    assert not list((tmp_path / "cache").iterdir())
    assert result.why.startswith("2000 epochs")
    assert result.may_pass


def test_what_only_lies_beside_a_recording_is_not_read(tmp_path, monkeypatch):
    read = []
    for name in ("letter.docx", "s01.review.json"):
        (tmp_path / name).write_text("x")
    monkeypatch.setattr(Path, "read_bytes", lambda path: read.append(path.name) or b"")
    stamps.stamp([stamps.Watched(str(tmp_path), 2), stamps.Watched(str(tmp_path), 1, (".json",))])
    assert read == ["s01.review.json"]


@pytest.mark.slow
def test_reading_and_exporting_load_no_library_of_the_reports(tmp_path):
    session = support.write_session(tmp_path / "a.h5", 1, markers=0)
    script = (
        "import gc, sys, thetalock as tl; tl.open_session(sys.argv[1]).epochs().load_data();"
        "tl.export(sys.argv[1], 'csv', sys.argv[2]); tl.power;"
        "print(gc.isenabled(), gc.get_freeze_count(), *sys.modules)"
    )
    said = subprocess.check_output([sys.executable, "-c", script, session, tmp_path], text=True)
    enabled, frozen, *loaded = said.splitlines()[-1].split()
    assert (enabled, frozen) == ("True", "0")
    assert not {"matplotlib", "nibabel", "scipy.signal", "scipy.stats", "sklearn"} & {*loaded}


def test_a_script_that_calls_often_still_has_its_garbage_collected():
    class Ring:
        pass

    assert thetalock.open_session
    gc.collect()
    ring = Ring()
    ring.itself, alive = ring, weakref.ref(ring)
    del ring
    assert thetalock.open_session
    gc.collect(1)
    assert not alive()
