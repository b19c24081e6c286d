"""An editable install hides what a wheel or a bundle would lack. packaging/smoke tries the rest."""

import ast
import ctypes
import importlib
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from importlib import metadata
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from tests.support.files import ROOT
from thetalock.bus import system
from thetalock.devices import library
from thetalock.head import bem
from thetalock.head.anatomy import template_anatomy, template_electrodes_mm
from thetalock.head.mesh import Mesh
from thetalock.model.errors import InputError
from thetalock.store.locks import claim
from thetalock.store.settings_files import load_protocol, load_rig


@pytest.fixture
def script(monkeypatch):
    """Imports a file of packaging/, which is no package."""
    monkeypatch.syspath_prepend(ROOT / "packaging")
    return importlib.import_module


@pytest.mark.slow
def test_a_new_folder_or_kind_of_file_gets_into_the_wheel_unlisted(tmp_path):
    added = {
        "app/thetalock/new/__init__.py": "thetalock/new/__init__.py",
        "ui/thetalock_ui/console/new/__init__.py": "thetalock_ui/console/new/__init__.py",
        "protocols/new/plan.toml": "thetalock_protocols/new/plan.toml",
        "resources/new/deep/tone.wav": "thetalock_resources/new/deep/tone.wav",
        "docs/visit.md": "thetalock_resources/manual/visit.md",
        "docs/gates.png": "thetalock_resources/manual/gates.png",
    }
    for name in (*added, "README.md", "protocols/__pycache__/stale.pyc"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    build = [sys.executable, "-c", "import setuptools; setuptools.setup()", "build_py", "-d", "out"]
    subprocess.run(build, cwd=tmp_path, check=True, capture_output=True)
    built = {path.relative_to(tmp_path / "out").as_posix() for path in tmp_path.glob("out/**/*.*")}
    assert built == set(added.values())


def test_run_py_needs_only_the_standard_library():
    tree = ast.parse((ROOT / "run.py").read_text(encoding="utf-8"), feature_version=(3, 8))
    imported = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    imported |= {
        a.name for node in ast.walk(tree) if isinstance(node, ast.Import) for a in node.names
    }
    assert imported <= sys.stdlib_module_names


@pytest.mark.slow
def test_the_ready_built_template_survives_rounding_and_serves_no_other_head(tmp_path, monkeypatch):
    monkeypatch.setenv("THETALOCK_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(bem, "_SHELL_POINTS", 60)
    monkeypatch.setattr(bem, "READY_BUILT", tmp_path / "template.npz")
    anatomy, electrodes_mm = template_anatomy(), template_electrodes_mm(["Fz", "O1"])
    layers = bem.shells(anatomy)

    def gain(shift_mm):
        moved = [Mesh(layer.points_mm + shift_mm, layer.triangles) for layer in layers]
        return bem.lead_field(moved, anatomy.cortex, electrodes_mm, lambda share: None)

    solved = gain(0.0)
    bem.write_template(bem.READY_BUILT)
    monkeypatch.setattr(bem, "solve", solve := mock.Mock(wraps=bem.solve))
    np.testing.assert_allclose(gain(1e-9), solved, atol=1e-5 * np.abs(solved).max())
    assert solve.call_count == 0
    gain(0.1)
    assert solve.call_count == 1
    bem.READY_BUILT.write_bytes(b"damaged")
    gain(2e-9)
    assert solve.call_count == 2


def test_a_vendors_package_is_found_in_the_folder_that_the_error_names(tmp_path, monkeypatch):
    monkeypatch.setattr(library.platformdirs, "user_data_path", lambda *_, **__: tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    settings = load_rig("theta-working-memory").value.buttons.box
    with pytest.raises(InputError, match="copy its folder pypixxlib") as refusal:
        settings.driver().open()
    assert str(tmp_path / "libraries") in str(refusal.value)
    (tmp_path / "libraries").mkdir()
    (tmp_path / "libraries/vendors_own.py").write_text("ANSWER = 42")
    assert library.vendor_module("vendors_own").ANSWER == 42


@pytest.mark.skipif(sys.platform != "linux" or os.geteuid() != 0, reason="changes the user")
def test_a_rig_that_one_user_has_released_is_free_for_the_next(monkeypatch):
    def claim_as(user):
        os.seteuid(user)
        try:
            return claim("a rig")
        finally:
            os.seteuid(0)

    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o1777)  # as /tmp
        monkeypatch.setattr(tempfile, "tempdir", folder)
        first = claim_as(60_001)
        assert claim_as(60_002) is None
        first.release()
        second = claim_as(60_002)
        assert second
        second.release()


@pytest.mark.skipif(sys.platform != "win32", reason="Linux's users share a temporary folder")
def test_a_claim_holds_for_a_user_with_another_temporary_folder(tmp_path, monkeypatch):
    first = claim(str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert claim(str(tmp_path)) is None
    first.release()
    first.release()
    assert claim(str(tmp_path))


@pytest.mark.skipif(sys.platform != "linux", reason="Linux's scheduler")
def test_asking_for_real_time_tells_a_refusal_and_leaves_this_thread_alone(monkeypatch):
    before = os.sched_getscheduler(0)
    system.allows_real_time()
    assert os.sched_getscheduler(0) == before
    monkeypatch.setattr(os, "sched_setscheduler", mock.Mock(side_effect=[None, PermissionError]))
    assert (system.allows_real_time(), system.allows_real_time()) == (True, False)


@pytest.mark.parametrize(("known", "expected"), [(0b101, 5), (0b001, 1)], ids=["11", "10"])
def test_on_windows_a_sessions_process_is_neither_throttled_nor_put_to_sleep(
    monkeypatch, known, expected
):
    """Against a mock of Windows: this shows what is asked for, not what Windows does."""
    windows, target, in_force = mock.Mock(), mock.Mock(), []

    def set_information(process, kind, state, size):
        if accepted := not state[1] & ~known:
            in_force[:] = state
        return accepted

    windows.kernel32.SetProcessInformation = set_information
    monkeypatch.setattr(ctypes, "windll", windows, raising=False)
    monkeypatch.setattr(system, "sys", mock.Mock(platform="win32"))
    system.run_awake(target, 1, 2)
    target.assert_called_once_with(1, 2)
    assert in_force == [1, expected, 0]
    windows.winmm.timeBeginPeriod.assert_called_once_with(1)
    assert windows.kernel32.SetThreadExecutionState.call_args.args[0].value == 0x80000003


def test_the_launcher_takes_only_joblibs_own_command_lines_for_joblibs(script, monkeypatch):
    from joblib.externals.loky.backend import resource_tracker

    monkeypatch.setattr(resource_tracker, "main", tracker := mock.Mock())
    is_joblibs = script("launcher").run_joblib_child
    start = f"from {resource_tracker.__name__} import main; main(7, False)"
    assert is_joblibs(["-B", "-c", start])
    tracker.assert_called_once_with(7)
    others = [[], ["run", "demo"], ["-m", "pip"], ["-c", f"{start}; print()"]]
    others.append(["--multiprocessing-fork", "parent_pid=1", "pipe_handle=2"])
    assert not any(map(is_joblibs, others))


def test_the_launcher_gives_a_windowed_program_streams(script):
    with mock.patch.multiple(sys, stdout=None, stderr=None):
        script("launcher").open_missing_streams()
        with sys.stdout as out, sys.stderr as err:
            assert (out.write("θ"), err.write("µV")) == (1, 2)


@pytest.mark.skipif(sys.platform != "linux", reason="Windows has no such path")
def test_programs_that_the_bundle_opens_do_not_get_its_libraries(script, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "thetalock"))
    monkeypatch.setenv("LD_LIBRARY_PATH", f"{tmp_path}/_internal:/opt/vendor")
    monkeypatch.setenv("QT_PLUGIN_PATH", f"{tmp_path}/_internal/plugins")
    script("launcher").restore_library_path()
    assert os.environ["LD_LIBRARY_PATH"] == "/opt/vendor"
    assert "QT_PLUGIN_PATH" not in os.environ


@pytest.mark.slow
def test_notices_cover_what_is_bundled_and_a_missing_licence_stops_the_build(script, tmp_path):
    import serial

    notices = script("notices")
    text = notices.write([Path(np.__file__), Path(serial.__file__)], tmp_path).read_text("utf-8")
    for words in ("NumPy Developers", "Chris Liechti", "PYTHON SOFTWARE FOUNDATION"):
        assert words in text
    assert "pytest" not in text
    (tmp_path / "METADATA").write_text("Name: bare")
    with pytest.raises(SystemExit, match="bare comes without a licence text"):
        notices.licence_of(metadata.Distribution.at(tmp_path))


def test_a_shared_library_gets_its_terms_and_an_unknown_one_stops_the_build(script):
    parts_in = script("native").parts_in
    placed = ["psychtoolbox.libs/libusb-1-150b88da.0.so.0.1.0", "scipy/_lib.cpython-311-x86.so"]
    (part,) = parts_in([*placed, "scipy/_lib.pyd", "notes.txt"])
    assert "Daniel Drake" in part.notice
    assert "Version 2.1, February 1999" in part.notice
    for stranger in ("psychtoolbox.libs/libnew-1a2b.so.3", "h5py/New.DLL", "libnew.so"):
        with pytest.raises(SystemExit, match=f"No notice names {stranger.lower()}"):
            parts_in([*placed, stranger])


def test_each_notice_is_whole_or_the_manual_names_what_to_add(script, tmp_path, monkeypatch):
    native, manual = script("native"), (ROOT / "packaging/README.md").read_text(encoding="utf-8")
    for title, keys in tomllib.loads(native.TABLE.read_text(encoding="utf-8")).items():
        part = native.Part(title, **keys)
        assert part.notice
        assert not part.is_wanting or f"`{part.texts[-1]}.txt`" in manual
    (head,) = native.parts_in(["mne/data/fsaverage/fsaverage-head.fif"])
    assert "PART B. DOWNLOADING AGREEMENT" in head.notice
    (runtime,) = native.parts_in(["VCRUNTIME140.dll"])
    assert "NOT INCLUDED" in runtime.notice
    assert "MICROSOFT VISUAL C++" in runtime.notice
    monkeypatch.setattr(native, "TEXTS", tmp_path)
    for name in runtime.texts:
        (tmp_path / f"{name}.txt").write_text(name)
    assert runtime.notice.endswith("passing it on.\n\nvisual-cpp-runtime\n\nvisual-studio")


@pytest.mark.skipif(not (shutil.which("dpkg-deb") and shutil.which("objdump")), reason="not Debian")
def test_the_deb_depends_on_what_its_programs_are_linked_to(script, tmp_path):
    (bundle := tmp_path / "bundle").mkdir(mode=0o700)
    shutil.copy("/bin/bash", bundle / "thetalock")
    project = {"version": "1.2", "description": "Stand-in"}
    package = script("deb").build(bundle, project, ["libgl1"], tmp_path, tmp_path, quick=True)
    depends = subprocess.check_output(["dpkg-deb", "--field", package, "Depends"], text=True)
    assert depends.strip().split(", ")[1:] == ["libgl1", "libtinfo6"]
    listed = subprocess.check_output(["dpkg-deb", "--contents", package], text=True)
    rights = {line.split()[5]: line.split()[:2] for line in listed.splitlines()}
    assert rights["./opt/thetalock/"] == ["drwxr-xr-x", "root/root"]
    assert rights["./usr/share/applications/thetalock.desktop"][0] == "-rw-r--r--"


def test_the_smoke_tests_files_load():
    folder = ROOT / "packaging/smoke"
    assert load_rig(folder / "rig.toml").value.real_port
    assert load_rig(folder / "udp-rig.toml").value.amplifier.kind == "neurone"
    assert load_protocol(folder / "protocol.toml").value.intensity.tms_percent == 30
