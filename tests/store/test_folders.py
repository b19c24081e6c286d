"""Sessions do not go to a share or to OneDrive unasked, nor without a warning."""

import ctypes
import sys
from pathlib import Path
from unittest import mock

import pytest

from thetalock.bench import doctor
from thetalock.store import folders

VARIABLES = ("OneDrive", "OneDriveCommercial", "OneDriveConsumer")


@pytest.fixture(autouse=True)
def documents(tmp_path, monkeypatch):
    documents = tmp_path / "OneDrive - Uni" / "Documents"
    monkeypatch.setattr(folders.platformdirs, "user_documents_path", lambda: documents)
    monkeypatch.setattr(Path, "home", lambda: tmp_path)
    for name in VARIABLES:
        monkeypatch.setenv(name, "")
    return documents


@pytest.mark.parametrize("variable", VARIABLES)
def test_onedrive_is_avoided_unless_the_sessions_are_there(documents, monkeypatch, variable):
    assert folders.default_folder() == documents / "ThetaLock"
    monkeypatch.setenv(variable, str(documents.parent))
    assert folders.default_folder() == Path.home() / "ThetaLock"
    assert not folders.folder_warnings(Path(f"{documents.parent} backup"))
    (documents / "ThetaLock").mkdir(parents=True)
    (documents / "ThetaLock/s01.h5").touch()
    assert folders.default_folder() == documents / "ThetaLock"


def test_the_doctor_warns_of_a_chosen_folder(documents, monkeypatch):
    monkeypatch.setenv("OneDrive", str(documents.parent))
    finding = doctor._disk(documents / "not made yet")
    assert (finding.state, "inside OneDrive" in finding.text) == (doctor.WARNING, True)


@pytest.mark.skipif(sys.platform == "win32", reason="Linux's table of mounts")
@pytest.mark.parametrize("kind", ["nfs", "nfs4", "cifs", "smb3"])
def test_a_mounted_share(documents, tmp_path, monkeypatch, kind):
    point = str(documents.parent)
    mounts = [("/", "ext4"), (point, "autofs"), (point, kind), (f"{point}/scratch", "ext4")]
    mounts = [mock.Mock(mountpoint=point, fstype=kind) for point, kind in mounts]
    # psutil lists file systems without a disk only if it is asked for all.
    monkeypatch.setattr("psutil.disk_partitions", lambda all=False: mounts if all else [])
    (tmp_path / "link").symlink_to(documents)
    assert "network share" in folders.folder_warnings(tmp_path / "link/study")[0]
    assert not folders.folder_warnings(documents.parent / "scratch/study")
    assert folders.default_folder() == tmp_path / "ThetaLock"


def test_a_windows_share_by_its_name_or_its_drive_letter(monkeypatch):
    windows = mock.Mock()
    windows.kernel32.GetDriveTypeW = {"C:\\": 3, "H:\\": 4}.get
    monkeypatch.setattr(ctypes, "windll", windows, raising=False)
    shares = ["H:", r"\\?\H:", r"\\server\lab", r"\\?\UNC\server\lab"]
    local = ["C:", r"\\?\C:", r"\\?\Volume{1}", ""]
    assert list(filter(folders.is_windows_share, shares + local)) == shares
