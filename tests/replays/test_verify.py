"""`verify` on a record that was changed, and on a blinded one."""

import re
import shutil

import h5py
import pytest

from tests.support import files, motor, sessions
from thetalock.replays.verify import verify
from thetalock.session.guide import Reply
from thetalock_ui.cli.main import main

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """Triplets at 150 % of a typed threshold, faster than only a bench may give them."""
    folder = tmp_path_factory.mktemp("verify")
    protocol = motor.write_protocol(
        folder,
        {"kind": "motor-threshold", "muscle": ""},
        motor.series(3),
        conditions={"single": {"tms": files.TRIPLET}},
        safety={"approved": []},
    )
    session = sessions.begin(protocol, motor.write_rig(folder, bench=True), folder, attended=True)
    sessions.run_until(session, answer=lambda prompt: Reply(prompt.choices[0], 40.0))
    assert session.error is None
    assert verify(session.visit.path).differences == []
    return session.visit.path


@pytest.fixture
def copy(recorded, tmp_path):
    return shutil.copy(recorded, tmp_path)


@pytest.mark.parametrize(
    ("table", "column", "value", "words"),
    [
        ("planned_pulses", "percent_of_resting", 90.0, "misstates its share"),
        ("planned_pulses", "at_s", 0.03, "is not the protocol's 'single'"),
        ("requests", "muscle_state", b"active", "should have been refused: muscle not ready"),
    ],
)
def test_a_changed_request_is_noticed(copy, table, column, value, words):
    with h5py.File(copy, "r+") as file:
        rows = file[table][:]
        rows[column][-1] = value
        file[table][:] = rows
    assert words in " ".join(verify(copy).differences)


@pytest.mark.parametrize(("version", "refused"), [(2, 2), (1, 0)])
def test_trains_are_judged_where_the_guard_judged_them(copy, version, refused):
    with h5py.File(copy, "r+") as file:
        file.attrs["rig"] = file.attrs["rig"].replace("bench = true", "")
        file.attrs["format_version"] = version
    differences = verify(copy).differences
    assert len(differences) == refused
    assert not refused or "a rest is due" in differences[0]


@pytest.mark.parametrize(("blinded", "counts"), [(0, ["3", "9"]), (1, [])])
def test_a_blinded_session_shows_no_count_but_of_its_ticks(copy, capsys, blinded, counts):
    with h5py.File(copy, "r+") as file:
        file.attrs["blinded"] = blinded
    assert main(["verify", copy]) == 0
    assert re.findall(r"\d+", capsys.readouterr().out)[1:] == counts
