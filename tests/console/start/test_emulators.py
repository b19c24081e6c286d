"""Emulators and the bench check's virtual technician, started from the window."""

from pathlib import Path

import pytest
from PySide6.QtWidgets import QApplication

from tests.cli.test_bench import write_rig
from tests.support import files
from thetalock.bench.check import procedure
from thetalock.study.study import open_study
from thetalock_ui.console.bench import page as bench_page

pytestmark = pytest.mark.live


def choose(desk, words):
    desk.click(desk.window.start_page.setup.emulate)
    desk.until(QApplication.activePopupWidget)
    menu = QApplication.activePopupWidget()
    (action,) = (each for each in menu.actions() if words in each.text())
    menu.close()
    action.trigger()


def test_a_visit_reaches_the_emulators_and_the_real_rig_is_remembered(desk, tmp_path):
    page, rig = desk.window.start_page, write_rig(tmp_path)
    assert page.setup.emulate.isHidden()
    page.rig.choose(rig)
    page.setup.start_emulators()
    page.subject.returnPressed.emit()  # while the chooser still has the real rig
    assert (page.start.isEnabled(), desk.page) == (False, None)
    page.setup.emulate.click()
    choose(desk, "for a visit")
    desk.until(lambda: page.rig.currentText() != rig or page.error.text())
    copy = Path(page.rig.currentText())
    assert (page.setup.devices.bench, "emulated" in page.checked.text()) == (True, True)
    desk.picture("emulators")
    protocol = files.write_protocol(tmp_path, stages=[{"kind": "signal-check"}])
    desk.start(protocol, copy, tmp_path / "out")
    desk.await_choice("Check")
    assert desk.session.link.samples.written
    assert page._remembered.last("rig") == rig
    path = desk.session.visit.path
    desk.window.end_session()
    assert [cohort.simulated for cohort in open_study(path.parent).cohorts] == [True]
    for folder in (tmp_path, path.parent):  # the study remembers the real rig
        page.folder.setText(str(folder))
        page.folder.editingFinished.emit()
    assert page.rig.currentText() == str(copy)
    page.rig.choose(rig)
    assert (page.setup.emulators.rig, copy.exists(), page.rig.findText(str(copy))) == (
        "",
        False,
        -1,
    )


@pytest.mark.thorough
def test_the_virtual_technician_answers_but_never_arms(desk, tmp_path, monkeypatch):
    monkeypatch.setattr(bench_page, "default_out", lambda: tmp_path / "out")
    monkeypatch.setattr(bench_page, "READING_S", 0.0)
    steps = procedure.plan_steps  # the first three take long, and send nothing
    monkeypatch.setattr(procedure, "plan_steps", lambda sitting: steps(sitting)[3:])
    desk.window.start_page.rig.choose(write_rig(tmp_path))
    choose(desk, "virtual technician")
    page = desk.window.pages.currentWidget()
    try:
        desk.until(lambda: page.check.over or (page.check.question and page.check.question.arms))
        question = page.check.question
        desk.picture("bench-rehearsal")
        assert (question.arms, page.check.question is question, page.check.armed) == (
            True,
            True,
            False,
        )
    finally:
        page.finish()
