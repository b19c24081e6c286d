"""The log and the diagnostics say what failed, and nothing about a subject."""

import json
import logging
import os
import subprocess
import sys
import tomllib
import unicodedata
import urllib.parse
import zipfile
from pathlib import Path, PureWindowsPath

import pytest

from tests.support import files, motor, sessions
from thetalock import InputError
from thetalock.bench.diagnostics import save_diagnostics
from thetalock.bus import logs
from thetalock.model.events import Message, Stamped
from thetalock.store.settings_files import load_rig, shipped

DEFECT = """
import sys
from thetalock.session import session
from thetalock_ui.cli.main import main

def fail(visit, step):
    visit.guide.tell("note", "had a migraine")
    raise KeyError(f"{visit.launch.planner.subject} had a migraine at 74.8 in {visit.path}")

session.run_step = fail
sys.exit(main(sys.argv[1:]))
"""


@pytest.fixture(autouse=True)
def nothing_concealed_yet(monkeypatch):
    monkeypatch.setenv("THETALOCK_CONCEALED", "[]")


@pytest.mark.slow
def test_a_defect_shows_no_traceback_and_is_logged_without_the_subject(tmp_path, monkeypatch):
    monkeypatch.setenv("THETALOCK_LOGS", str(tmp_path / "logs"))
    (tmp_path / "logs").mkdir()
    for day in range(1, 32):
        (tmp_path / f"logs/thetalock-2020-01-{day:02}.log").touch()
    words = ["run", files.write_protocol(tmp_path), "--rig", files.write_rig(tmp_path)]
    words += ["--subject", "meier07", "--out", tmp_path / "Anna Maria Meier"]
    command = [sys.executable, "-c", DEFECT, *words, "--headless", "--arm", "--fast"]
    ended = subprocess.run(command, capture_output=True, text=True, check=False)
    assert ended.returncode == 1
    assert "Save diagnostics" in ended.stderr
    assert "Traceback" not in ended.stderr
    assert len(logs.log_files()) == 30

    save_diagnostics(tmp_path / "d.zip", None)
    with zipfile.ZipFile(tmp_path / "d.zip") as bundle:
        text = "".join(bundle.read(name).decode() for name in bundle.namelist())
    for useful in ("KeyError", "session.session:", "amplifier virtual", "numpy "):
        assert useful in text
    for private in ("meier", "maria", "migraine", "74.8", tmp_path.name.lower()):
        assert private not in text.lower()


def bundled(folder, rig=None):
    save_diagnostics(folder / "d.zip", rig)
    with zipfile.ZipFile(folder / "d.zip") as bundle:
        names = set(bundle.namelist()) - {"computer.txt"}
        return "".join(bundle.read(name).decode() for name in names)


@pytest.fixture
def own_log(tmp_path, monkeypatch):
    monkeypatch.setenv("THETALOCK_LOGS", str(tmp_path / "logs"))
    monkeypatch.setattr(logs.log, "handlers", [logging.NullHandler()])
    logs.start_log()
    yield logs.log_files()[0]
    logs.log.handlers[-1].close()


def test_an_exclusion_and_a_fault_are_logged_without_their_figures(tmp_path, own_log):
    search = {"kind": "motor-threshold", "muscle": "APB", "exclude_above_percent": 40}
    search["interval_s"] = 1.0
    rig = motor.write_rig(tmp_path)
    session = sessions.begin(motor.write_protocol(tmp_path, search), rig, tmp_path, "meier07")
    session._hear(Stamped(Message("warning", "The DS8R on COM3 is at 4.5 mA."), 0, 0, 0))
    assert "excludes this subject" in str(sessions.run_until(session).error)
    with own_log.open("a") as earlier:
        earlier.write("2026-03-01 10:00:00,000 MainProcess INFO The motor threshold, 74.8 %\n")
    text = bundled(tmp_path)
    assert "The DS8R on COM3 is at # mA." in text
    assert f"lost. {type(session.error).__name__} < " in text
    for private in ("meier", "%", "excludes"):
        assert private not in text


def test_a_rigs_code_and_paths_are_withheld(tmp_path, own_log):
    rig = files.write_rig(
        tmp_path,
        description="Anna's",
        amplifier={"kind": "lsl", "stream": "EEG", "montage": "Anna/cap.sfp"},
        trigger={"kind": "serial-ttl", "port": "COM3", "lines": {"tms": 0}},
        tms={"kind": "magstim", "model": "rapid", "port": "COM4", "unlock_code": "7cef-1234"},
        electrical=None,
    )
    text = bundled(tmp_path, load_rig(rig).value)
    assert 'unlock_code = "withheld"' in text
    assert "COM4" in text
    assert "Anna" not in text


def test_paths_are_hidden_and_ports_are_not():
    text = r"COM3, /dev/ttyACM0, C:\Study\s01\a.dat, '/data/s01' and s01_demo.h5 at 5 kHz"
    assert logs.without_names(text) == "COM3, /dev/ttyACM0, <hidden> <hidden> and <hidden> at 5 kHz"


SPELLINGS = {
    "plain": str,
    "escaped": lambda path: repr(path)[1:-1],
    "escaped twice": lambda path: str(KeyError(repr(path)[1:-1])).strip("'\""),
    "slashes": lambda path: path.replace("\\", "/"),
    "capitals": str.upper,
    "small": str.lower,
    "bytes": lambda path: repr(path.encode())[2:-1],
    "json": lambda path: json.dumps(path)[1:-1],
    "url": lambda path: urllib.parse.quote(path),
    "decomposed": lambda path: unicodedata.normalize("NFD", path),
}


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_a_concealed_folder_is_hidden_in_every_spelling(spell):
    folder = PureWindowsPath(r"D:\Studie\Zoë Maria O'Neill Jung")
    logs.conceal(folder)
    said = logs.without_names(f"No access to {spell(str(folder / 'a.h5'))} on COM3")
    assert said == "No access to <hidden> on COM3"


def test_a_parent_of_a_concealed_folder_and_any_quoted_path_are_hidden(tmp_path):
    logs.conceal(tmp_path / "Anna Maria Meier" / "first visit", Path())
    assert logs.without_names(f"{tmp_path / 'Anna Maria Meier'} is full.") == "<hidden> is full."
    error = FileNotFoundError(2, "Not found", r"C:\Data\Bea von Berg\mri.nii")
    assert logs.without_names(f"{error} at 5 kHz") == "[Errno 2] Not found: <hidden> at 5 kHz"
    assert logs.without_names("It's '/dev/ttyUSB0'") == "It's '/dev/ttyUSB0'"


def test_a_child_process_conceals_what_its_parent_does():
    logs.conceal("meier07")
    code = "from thetalock.bus import logs; print(logs.without_names('of Meier07.'))"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"of <hidden>."


@pytest.mark.parametrize("name", shipped("rig"))
@pytest.mark.slow
def test_the_rig_goes_along(tmp_path, name):
    rig = load_rig(name).value
    save_diagnostics(tmp_path / "d.zip", rig, ["ok timer"])
    with zipfile.ZipFile(tmp_path / "d.zip") as bundle:
        stored = tomllib.loads(bundle.read("rig.toml").decode())
        assert bundle.read("doctor.txt") == b"ok timer"
    assert stored["trigger"].get("port") == getattr(rig.trigger, "port", None)
    assert stored["amplifier"]["kind"] == rig.amplifier.kind


@pytest.mark.slow
def test_a_log_or_bundle_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    command = [sys.executable, "-m", "thetalock_ui", "plan", "demo", "--subject", "s01"]
    environment = os.environ | {"THETALOCK_LOGS": str(tmp_path / "file/logs")}
    assert b"sternberg" in subprocess.check_output(command, env=environment)
    with pytest.raises(InputError, match="cannot be written"):
        save_diagnostics(tmp_path / "file/d.zip", None)
