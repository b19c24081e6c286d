"""A long session is verified on several cores, to the verdict that one core gives."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest

from tests.support import files, sessions
from thetalock.loop.electrodes import ElectrodeNorms, ElectrodeWatch
from thetalock.loop.loop import Loop
from thetalock.replays import verify as verifying

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parts")
    stages = [
        {"kind": "calibration", "seconds": 25.0},
        {"kind": "stimulation", "seconds": 55.0, "conditions": ["active"]},
    ]
    protocol = files.write_protocol(
        folder, stages=stages, gates={"noise_uv": 500.0}, safety={"min_interval_s": 3.0}
    )
    return sessions.run(protocol, files.write_rig(folder, amplifier=files.SLOW_RATE), folder)


@pytest.fixture
def on_threads(monkeypatch):
    """They start sooner than processes, and see what a test has patched."""
    monkeypatch.setattr(verifying, "ProcessPoolExecutor", lambda n, _: ThreadPoolExecutor(n))


def in_parts(path, monkeypatch):
    """The verdict, and whether the first process left the last part to another."""
    monkeypatch.setattr(verifying, "_HEAD_START_TICKS", 2500)
    shares = []
    return verifying.verify(path, shares.append, cores=3), max(shares) < 0.5


def test_other_processes_check_the_later_parts(recorded, monkeypatch):
    alone = verifying.verify(recorded)
    assert (alone.count, alone.pulses > 50) == (0, True)
    assert in_parts(recorded, monkeypatch) == (alone, True)


def change_a_sample(file, share):
    file["eeg/samples"][round(share * len(file["eeg/samples"])), files.CHANNELS.index("Fz")] += 5


def change_the_last_pulse(file):
    rows = file["pulses"][:]
    rows["actual_s"][-1] += 0.01
    file["pulses"][:] = rows


def leave_room_for_all_but_the_last_burst(file):
    file.attrs["tms_pulses_before"] = 3001 - (file["pulses"]["stimulator"] == b"tms").sum()


@pytest.mark.usefixtures("on_threads")
@pytest.mark.parametrize(
    "change",
    [
        lambda file: change_a_sample(file, 0.1),
        lambda file: change_a_sample(file, 0.45),
        lambda file: change_a_sample(file, 0.95),
        change_the_last_pulse,
        leave_room_for_all_but_the_last_burst,
        lambda file: file["ticks"].resize((3000,)),
    ],
)
def test_a_change_in_any_part_is_noticed(recorded, tmp_path, monkeypatch, change):
    with h5py.File(path := shutil.copy(recorded, tmp_path / "a.h5"), "r+") as file:
        change(file)
    alone = verifying.verify(path)
    assert alone.count
    assert in_parts(path, monkeypatch)[0] == alone


@pytest.mark.usefixtures("on_threads")
def test_a_part_that_began_in_another_state_does_not_count(recorded, monkeypatch):
    monkeypatch.setattr(Loop, "memory", lambda _: object())
    assert in_parts(recorded, monkeypatch) == (verifying.verify(recorded), False)


def test_an_electrodes_bad_moment_is_remembered_for_as_long_as_it_counts():
    norms = ElectrodeNorms(5, np.eye(2), np.eye(2))
    watches = [ElectrodeWatch(norms, 250.0) for _ in range(2)]
    for tick in range(100):
        watches[0].push(np.array([9.0 * tick, 0.0]))
    agree = []
    for _ in range(8):
        for watch in watches:
            watch.skip()
            for _ in range(255):  # a second's blocks, and the one before them
                watch.push(np.zeros(2))
        agree.append(watches[0].memory() == watches[1].memory())
    assert agree == [False] * 6 + [True] * 2


def test_samples_without_ticks_do_not_pile_up(recorded, tmp_path, monkeypatch):
    """The loop keeps samples until a tick needs them, and a visit has many gigabytes."""
    with h5py.File(path := shutil.copy(recorded, tmp_path / "a.h5"), "r+") as file:
        file["ticks"].resize((3000,))
    pushed, push = [], Loop.push
    monkeypatch.setattr(Loop, "push", lambda loop, uv: push(loop, uv) or pushed.append(uv))
    assert "do not match 3000 ticks" in " ".join(verifying.verify(path).differences)
    assert len(pushed) == 2
