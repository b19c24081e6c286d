import socket
from datetime import datetime, timedelta

import pytest
import tomli_w

from tests.support import files
from tests.support.workbench import CHANNELS, RIG
from thetalock.bench.check.certificate_page import render
from thetalock.model.errors import InputError
from thetalock.model.stream import StreamInfo
from thetalock.store import certificates
from thetalock.store.certificates import Certificate, Result
from thetalock.store.settings_files import load_rig


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_data_path", lambda *_, **__: tmp_path / "user")
    return write_rig(tmp_path / "lab.toml")


def write_rig(path, **changes):
    path.write_text(tomli_w.dumps(files.merged(RIG, changes)), encoding="utf-8")
    return path


def make(rig, state="passed", days_ago=1, **changes):
    usual = {
        "rig": certificates.rig_name(rig),
        "date": datetime.now().astimezone() - timedelta(days_ago),
        "checked_by": "AB",
        "computer": socket.gethostname(),
        "version": "0",
        "settings": certificates.checked_settings(load_rig(rig).value),
        "rate_hz": 1000,
        "channels": CHANNELS,
        "recordings": "",
        "results": [Result(name="Scale", state=state, text="")],
    }
    return Certificate(**usual | changes)


def certify(rig, *arguments, **changes):
    folders = certificates.folders(load_rig(rig))
    return certificates.save(make(rig, *arguments, **changes), "page", folders)


def standing(rig, stream=None):
    return certificates.standing(load_rig(rig), rig, stream)


@pytest.mark.parametrize(
    ("changes", "state"),
    [
        ({}, "passed"),
        ({"state": "caution"}, "passed"),
        ({"state": "not measured"}, "incomplete"),
        ({"results": []}, "incomplete"),
        ({"state": "failed"}, "failed"),
        ({"days_ago": 400}, "expired"),
        ({"computer": "another"}, "changed"),
        ({"emulated": True}, "none"),
    ],
)
def test_only_a_whole_recent_pass_on_this_computer_silences_the_warning(rig, changes, state):
    certify(rig, **changes)
    assert standing(rig).state == state
    assert bool(standing(rig).warnings) == (state != "passed")


def test_a_simulated_rig_needs_none():
    assert standing("rehearsal").warnings == []


def test_the_latest_check_counts_also_when_it_is_damaged(rig):
    certify(rig, days_ago=3)
    failed = certify(rig, "failed", days_ago=2)
    assert standing(rig).state == "failed"
    failed.with_suffix(".json").write_text("{")
    assert "is damaged" in standing(rig).warnings[0]
    passed = certify(rig, days_ago=1)
    assert (standing(rig).state, standing(rig).path) == ("passed", passed)


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"amplifier": {"channels": CHANNELS[::-1]}}, "amplifier.channels"),
        ({"amplifier": {"microvolts_per_count": 0.02}}, "amplifier.microvolts_per_count"),
        ({"trigger": {"port": "COM9"}}, "trigger.port"),
        ({"timing": {"delay_ms": 4.0}}, "timing.delay_ms"),
        ({"electrical": None}, "electrical.kind"),
    ],
)
def test_a_change_is_named(rig, changes, key):
    certify(rig)
    assert f": {key}." in standing(write_rig(rig, **changes)).warnings[0]


def test_a_stream_that_has_changed_under_the_same_rig_is_a_change(rig):
    certify(rig)
    assert standing(rig, StreamInfo(1000, CHANNELS)).state == "passed"
    assert standing(rig, StreamInfo(500, CHANNELS)).state == "changed"
    assert standing(rig, StreamInfo(1000, CHANNELS[::-1])).state == "changed"


def test_another_name_screen_or_spelling_is_no_change(rig):
    certify(rig)
    copy = write_rig(
        rig.with_name("copy.toml"), description="x", screen={"monitor": 1}, timing={"delay_ms": 0}
    )
    assert standing(copy).state == "passed"
    assert standing(write_rig(rig.with_name("other.toml"), trigger={"port": "2"})).state == "none"


def test_where_the_rigs_folder_takes_none_it_goes_to_the_users_own(rig, tmp_path):
    (tmp_path / certificates.FOLDER).write_text("in the way")
    assert certify(rig).is_relative_to(tmp_path / "user")
    assert certify("lsl").is_relative_to(tmp_path / "user")
    assert standing(rig).state == standing("LSL").state == "passed"
    with pytest.raises(InputError, match="cannot be written"):
        certificates.save(make(rig), "", [tmp_path / certificates.FOLDER])


def test_the_page_keeps_text_as_text_and_never_calls_the_unmeasured_passed(rig):
    page = render(make(rig, "not measured", checked_by="<b>&"), ["<i>"])
    assert "&lt;b&gt;&amp;" in page
    assert "<i>" not in page
    assert "INCOMPLETE" in page
    assert "PASSED" not in page
