"""The start page and its forms, driven by a real pointer and real keys."""

import subprocess
import sys
import time

import pytest
from PySide6.QtGui import QShowEvent

from tests.support import emulated
from tests.support.files import write_protocol, write_rig
from thetalock.store.settings_files import designs

pytestmark = pytest.mark.live


def test_the_start_page_explains_refuses_and_remembers(desk, tmp_path, monkeypatch):
    page = desk.window.start_page
    assert page.welcome.isVisible()
    page.protocol.choose("theta-working-memory")
    assert "Short rehearsal. " in page.about.text()
    assert "56 trials" in page.about.text()  # 8 in each of 6 blocks, and 8 guesses
    page.short.setChecked(False)
    assert "1220 trials" in page.about.text()  # with the 20 guesses
    assert "1830 TMS" in page.about.text()
    desk.picture("start")
    desk.start("demo", "rehearsal", tmp_path / "out", subject="../x")
    assert "cannot be part of a file name" in page.error.text()
    desk.start(
        write_protocol(tmp_path, signal={"source": "P9"}), write_rig(tmp_path), tmp_path / "out"
    )
    desk.until(lambda: "Channel P9" in page.error.text())
    assert desk.page is None
    assert not list(tmp_path.glob("out/*.h5"))

    again = type(desk.window)()
    assert (again.start_page.subject.text(), again.start_page.folder.text()) == (
        "s01",
        str(tmp_path / "out"),
    )
    assert again.start_page.protocol.currentText() == str(tmp_path / "protocol.toml")
    assert again.start_page.welcome.isHidden()
    again.start_page.showEvent(QShowEvent())
    assert again.start_page.experimenter.name == "E01"
    monkeypatch.setattr("time.time", lambda now=time.time: now() + 13 * 3600)
    again.start_page.showEvent(QShowEvent())
    assert (again.start_page.experimenter.name, again.start_page.experimenter.names) == (
        "",
        ["E01"],
    )
    again.deleteLater()


def test_a_study_of_several_visits_names_the_next_one(desk, tmp_path):
    page = desk.window.start_page
    page.folder.setText(str(tmp_path))
    page.folder.editingFinished.emit()
    page.subject.setText("s01")
    page.protocol.choose("mu-plasticity")
    assert "3 visits, one for each arm (trough, peak, random)" in page.about.text()
    desk.until(lambda: not page.study.is_reading)
    assert page.next_visit.text() == "Next for s01 in this folder: visit 1 of 3."
    assert all(page.protocol.findText(name) > 0 for name in designs())
    desk.picture("start-arms")
    page.protocol.choose("input-output")
    desk.until(lambda: not page.study.is_reading)
    assert not page.next_visit.text()


def test_a_rigs_devices_say_whether_it_fires_and_its_form_replaces_no_other(
    desk, tmp_path, monkeypatch
):
    monkeypatch.setattr("thetalock_ui.console.start.form.window.default_folder", lambda: tmp_path)
    (tmp_path / "my-rig.toml").touch()
    page = desk.window.start_page
    own = write_rig(tmp_path, **emulated.RIG, description="Nothing real can fire.")
    for rig, fires, name in ((own, True, own.name), ("rehearsal", False, "my-rig-2.toml")):
        page.rig.choose(str(rig))
        words = page.rig_about.text()
        assert ("can fire real" in words, "Nothing real" in words) == (fires, not fires)
        page.set_up.click()
        assert page.rig_form.path.text() == str(tmp_path / name)
        page.rig_form.reject()


def test_a_short_rehearsal_is_offered_on_a_simulated_rig_only(desk):
    page, chosen = desk.window.start_page, []
    page.chosen.disconnect()
    page.chosen.connect(chosen.append)
    for rig in ("rehearsal", "lsl"):
        page.rig.choose(rig)
        page.start.click()
    assert [choices.trial_cap for choices in chosen] == [8, None]


def test_a_crashed_file_is_offered_for_mending(desk, tmp_path):
    crash = (
        "import os, sys, numpy as np\n"
        "from thetalock.model.stream import StreamInfo\n"
        "from thetalock.store.session_file.writer import SessionWriter\n"
        "writer = SessionWriter(sys.argv[1], StreamInfo(250.0, ('Fz', 'Pz')), {})\n"
        "writer.add_samples(np.ones((1000, 2), 'f4')); writer.flush()\n"
        "os.kill(os.getpid(), 9)"  # at os._exit, Windows still lets HDF5 close the file
    )
    (tmp_path / "2027").mkdir()
    subprocess.run([sys.executable, "-c", crash, tmp_path / "2027/s01.h5"], check=False)
    page = desk.window.start_page
    page.folder.setText(str(tmp_path))
    page.hide()
    page.show()
    desk.until(page.recovery.isVisible)
    desk.picture("recovery")
    desk.click(page.recovery.mend)
    desk.until(lambda: "It holds 4 s" in page.recovery.text.text())
    assert (tmp_path / "2027/s01.h5.crashed").exists()


def test_a_protocol_that_is_mended_in_an_editor_counts_at_once(desk, tmp_path):
    page, path = desk.window.start_page, write_protocol(tmp_path)
    good = path.read_text()
    path.write_text(f"nonsense = 1\n{good}")
    page.protocol.choose(str(path))
    assert (bool(page.error.text()), page.short.isVisible()) == (True, False)
    path.write_text(good)
    desk.until(page.short.isVisible)
    assert (page.error.text(), "Short rehearsal" in page.about.text()) == ("", True)
