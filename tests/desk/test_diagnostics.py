"""The log and the diagnostics say what failed, and nothing about a subject."""

import os
import subprocess
import sys
import tomllib
import zipfile

import pytest

from tests.support import files
from thetalock import InputError
from thetalock.bus import logs
from thetalock.desk.diagnostics import save_diagnostics
from thetalock.store.settings_files import load_rig, shipped

DEFECT = """
import sys
from thetalock.runtime import session
from thetalock_ui.cli.main import main

def fail(visit, step):
    visit.guide.tell("note", "had a migraine")
    raise KeyError(f"{visit.launch.planner.subject} in {visit.path}")

session.run_step = fail
sys.exit(main(sys.argv[1:]))
"""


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
    for useful in ("KeyError", "runtime.session:", "amplifier virtual", "numpy "):
        assert useful in text
    for private in ("meier", "maria", "migraine", tmp_path.name.lower()):
        assert private not in text.lower()


def test_paths_are_hidden_and_ports_are_not():
    text = r"COM3, /dev/ttyACM0, C:\Study\s01\a.dat, '/data/s01' and s01_demo.h5 at 5 kHz"
    assert logs.without_names(text) == "COM3, /dev/ttyACM0, <hidden> <hidden> and <hidden> at 5 kHz"


@pytest.mark.parametrize("name", shipped("rig"))
def test_the_rig_goes_along(tmp_path, name):
    rig = load_rig(name).value
    save_diagnostics(tmp_path / "d.zip", rig, ["ok timer"])
    with zipfile.ZipFile(tmp_path / "d.zip") as bundle:
        stored = tomllib.loads(bundle.read("rig.toml").decode())
        assert bundle.read("doctor.txt") == b"ok timer"
    assert stored["trigger"].get("port") == getattr(rig.trigger, "port", None)
    assert stored["amplifier"]["kind"] == rig.amplifier.kind


def test_a_log_or_bundle_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    command = [sys.executable, "-m", "thetalock_ui", "plan", "demo", "--subject", "s01"]
    environment = os.environ | {"THETALOCK_LOGS": str(tmp_path / "file/logs")}
    assert b"sternberg" in subprocess.check_output(command, env=environment)
    with pytest.raises(InputError, match="cannot be written"):
        save_diagnostics(tmp_path / "file/d.zip", None)
