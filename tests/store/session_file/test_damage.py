"""A damaged session is an error and never a hang; a crashed or growing one still opens."""

import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest

from tests.support import files, sessions
from thetalock import InputError, SessionFile
from thetalock.model.stream import StreamInfo
from thetalock.session.launch import Choices, prepare
from thetalock.store.recordings.any_format import open_recording
from thetalock.store.session_file.intact import open_hdf5
from thetalock.store.session_file.recover import recover
from thetalock.store.session_file.writer import SessionWriter
from thetalock_ui.cli.main import main

# A wait inside HDF5 ignores signals, so only a thread could end it.
pytestmark = pytest.mark.timeout(method="thread")
CHUNK_ROWS = 16_384
WRITER = """
import sys
import numpy as np
from thetalock.model.stream import StreamInfo
from thetalock.store.session_file.writer import SessionWriter

writer = SessionWriter(sys.argv[1], StreamInfo(500.0, ("Fz", "Cz")), {})
for start in range(0, 10_000_000, 2000):
    writer.add_samples(np.arange(start + 1, start + 2001, dtype="f4").repeat(2).reshape(-1, 2))
    writer.flush()
    if not start:
        print(flush=True)
input()
"""


@pytest.fixture(scope="module")
def sitting(tmp_path_factory):
    """A session that was ended early, as closed and as a crash would have left it."""
    folder = tmp_path_factory.mktemp("sitting")
    protocol, rig = files.write_protocol(folder), files.write_rig(folder)
    session = sessions.begin(protocol, rig, folder)
    sessions.run_until(session, lambda: session.visit and session.link.board.tms_pulses >= 12)
    crashed = session.visit.path.read_bytes()
    session.close()
    return protocol, rig, session.visit.path, crashed


def wipe(path, at, count=16):
    with path.open("r+b") as file:
        file.seek(at)
        file.write(bytes(count))


def eeg_index(path):
    """Where the EEG's index of chunks has its header, and its first block."""
    with open_hdf5(path) as file:
        first_chunk = file["eeg/samples"].id.get_chunk_info(0).byte_offset
    content = path.read_bytes()
    block = content.rindex(b"EAIB", 0, content.index(first_chunk.to_bytes(8, "little")))
    return {b"EAHD": int.from_bytes(content[block + 6 : block + 14], "little"), b"EAIB": block}


def counting(path, rows):
    """What a kill would leave after one flush, and after a second one."""
    writer, left = SessionWriter(path, StreamInfo(500.0, ("Fz", "Cz")), {}), []
    for part in np.split(np.arange(1, rows + 1, dtype="f4").repeat(2).reshape(-1, 2), [100]):
        writer.add_samples(part)
        writer.flush()
        left.append(path.read_bytes())
    writer.close()
    return left


@pytest.mark.parametrize("crashed", [False, True])
@pytest.mark.parametrize("damage", ["cut", b"OHDR", b"EAHD", b"EAIB", b"GCOL"])
def test_every_command_ends_on_a_damaged_file(sitting, tmp_path, capsys, damage, crashed):
    content = sitting[3] if crashed else sitting[2].read_bytes()
    (path := tmp_path / "s01.h5").write_bytes(content[:5000] if damage == "cut" else content)
    if damage != "cut":
        at = eeg_index(path).get(damage) or content.index(damage)
        wipe(path, at + (16 if damage == b"GCOL" else 6), 32)
    out = ["--out", str(tmp_path / "out")]
    for command in (
        ["info"],
        ["verify"],
        ["recover"],
        ["export", "--to", "csv", *out],
        ["analyse", *out],
    ):
        assert main([*command, str(path)]) == 2, command
        assert "s01.h5 cannot be opened as a session file" in capsys.readouterr().err


def test_a_kill_before_the_flush_reached_the_superblock(tmp_path):
    """HDF5 writes the file's length last, so the index can point past it."""
    first, second = counting(path := tmp_path / "a.h5", 6 * CHUNK_ROWS)
    path.write_bytes(first[:48] + second[48:])
    with SessionFile(path) as file:
        assert (file.samples, file.cut_off) == (6 * CHUNK_ROWS, False)
        assert file.eeg_uv(-1)[0, 0] == 6 * CHUNK_ROWS
    assert recover(path).seconds == 6 * CHUNK_ROWS / 500


def test_the_missing_end_of_a_crashed_file_is_not_read_as_zeros(tmp_path):
    _, content = counting(path := tmp_path / "a.h5", 3 * CHUNK_ROWS)
    path.write_bytes(content[:-1000])
    recording = open_recording(path)
    assert (recording.samples, "cut off" in recording.notes[0]) == (2 * CHUNK_ROWS, True)
    assert recover(path).seconds == 2 * CHUNK_ROWS / 500


def test_a_file_opens_while_it_is_written_and_after_a_kill(tmp_path):
    path, lengths = tmp_path / "a.h5", []
    command = [sys.executable, "-c", WRITER, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        for attempt in range(25):
            if attempt == 24:
                writer.kill()
                writer.wait()
            with SessionFile(path) as file:
                lengths.append(file.samples)
                assert file.eeg_uv(-2000)[0, 0] in (file.samples - 1999, 0)
                assert file.eeg_uv(1999, 2000)[0, 0] == 2000
    assert lengths == sorted(lengths)


@pytest.mark.parametrize(
    ("damage", "counted", "named"),
    [
        (None, True, None),
        ("eeg", True, None),
        ("decisions", True, ".h5"),
        ("log", True, ".h5"),
        ("rescue", True, "_rescue.h5"),
        ("requests", False, ".h5"),
        ("cut", False, ".h5"),
    ],
)
def test_damage_never_lowers_the_days_count_silently(sitting, tmp_path, damage, counted, named):
    protocol, rig, original, _ = sitting
    path = tmp_path / original.name
    shutil.copy(original, path)
    pulses = (files.table(path, "pulses")["stimulator"] == "tms").sum()
    if damage == "eeg":
        wipe(path, eeg_index(path)[b"EAIB"] + 6)
    elif damage == "rescue":
        path.with_name(f"{path.stem}_rescue.h5").write_bytes(path.read_bytes()[:5000])
    elif damage == "cut":
        path.write_bytes(path.read_bytes()[:-5000])
    elif damage:
        with h5py.File(path) as file:
            chunk = file[damage].id.get_chunk_info(0)
        wipe(path, chunk.byte_offset, chunk.size)
    launch = prepare(Choices(str(protocol), str(rig), "s01", tmp_path))
    assert (launch.dose.tms_pulses >= pulses >= 12) == counted
    doubts = [text.split()[0] for text in launch.warnings if "may not be counted" in text]
    assert doubts == ([path.stem + named] if named else [])


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.h5 cannot be opened: No such file"):
        SessionFile(tmp_path / "absent.h5")
