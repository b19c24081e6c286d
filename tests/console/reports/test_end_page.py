"""From a finished session to its report and to the diagnostics, with the keyboard alone."""

import zipfile
from pathlib import Path

import pytest
from PySide6.QtCore import QObject, QUrl, Slot
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QApplication, QLabel

from tests.support import sessions
from tests.support.files import blocks, table, write_protocol, write_rig
from thetalock.session.launch import Choices, prepare

pytestmark = pytest.mark.live


class Browser(QObject):
    page = ""

    @Slot(QUrl)
    def show(self, url):
        self.page = Path(url.toLocalFile()).read_text(encoding="utf-8")


def press(desk, *keys):
    window = QApplication.activeWindow() or desk.window
    desk.xdotool("windowfocus", int(window.winId()), "key", *keys)


def tab_to(desk, widget):
    for _ in range(60):
        if widget.hasFocus():
            return
        press(desk, "Tab")
    raise AssertionError(f"Tab does not reach {widget.toolTip()}")


def test_a_session_and_its_report_by_keyboard(desk, tmp_path):
    protocol = write_protocol(tmp_path, stages=[blocks("sternberg", 4)])
    choices = Choices(str(protocol), str(write_rig(tmp_path)), "s01", tmp_path / "out", fast=True)
    desk.window.begin(prepare(choices))
    desk.await_choice("Arm and start")
    eeg, path = desk.page.live.eeg, desk.session.visit.path
    assert not eeg.isVisible()  # the arming card is in front
    press(desk, "ctrl+Tab")
    desk.until(eeg.isVisible)
    tab_to(desk, eeg.channel)
    press(desk, "End", "Tab", "Return")
    desk.until(lambda: eeg.mark.text() == "Mark good")
    assert desk.session.visit.tuning.bad[-1]
    press(desk, "F2", "o", "k", "Return", "ctrl+Tab", "ctrl+Tab")
    assert eeg.isVisible()
    while desk.page:
        desk.until(lambda: not desk.page or (desk.offered() and desk.page.prompt.ready))
        press(desk, "F5")
    assert "ok" in set(table(path, "log").text)
    assert table(path, "trials").stimulated.sum() == 4

    report, browser = desk.window.pages.currentWidget().report, Browser()
    tab_to(desk, report.make)
    press(desk, "Return")
    desk.until(report.open.isEnabled)
    desk.picture("report")
    QDesktopServices.setUrlHandler("file", browser, "show")
    tab_to(desk, report.open)
    press(desk, "Return")
    QDesktopServices.unsetUrlHandler("file")
    assert "<svg" in browser.page or "image/svg" in browser.page

    desk.click(desk.window.pages.currentWidget().back)
    desk.type_into(desk.window.start_page.folder, str(tmp_path / "empty"))
    desk.click(desk.window.start_page.reports)
    assert "holds no session" in desk.window.start_page.error.text()
    desk.type_into(desk.window.start_page.folder, str(path.parent))
    desk.click(desk.window.start_page.reports)
    page = desk.window.pages.currentWidget()
    assert not page.report.open.isEnabled()
    tab_to(desk, page.source)
    press(desk, "Down")
    assert page.report.open.isEnabled()
    desk.picture("reports")


def test_the_top_bar_and_the_end_page_count_the_pulses_that_left(desk, tmp_path):
    train = {"pulses": 20, "rate_hz": 10.0}
    protocol = write_protocol(
        tmp_path,
        conditions={"active": {"phase_deg": "any", "tms": train, "electrical": None}},
        safety={"min_interval_s": 6.0},
    )
    choices = Choices(str(protocol), str(write_rig(tmp_path)), "s01", tmp_path / "out", fast=True)
    desk.window.begin(prepare(choices))
    desk.await_choice("Arm and start")
    session, bar = desk.session, desk.page.top
    sessions.run_until(session, lambda: session.link.board.tms_sent >= 5).stop()
    sessions.pass_time(session, 3.0)
    bar.refresh()
    shown = bar.counted.text(), bar.pulses.text()
    desk.picture("dropped")
    session.close()
    desk.until(lambda: desk.page is None)
    sent = table(session.visit.path, "pulses").actual_s.count()
    assert 5 <= sent < 20
    assert shown == (f"TMS pulses, {20 - sent} dropped", f"{sent} of 3000")
    said = [each.text() for each in desk.window.pages.currentWidget().findChildren(QLabel)]
    assert f"Disarmed. TMS pulses: {sent}, and {20 - sent} dropped. Lost samples: 0." in said


def test_saving_diagnostics(desk, tmp_path):
    desk.window.help.actions()[1].trigger()
    assert "Stop" in desk.window.help.dialog.text()
    desk.window.help.actions()[2].trigger()
    dialog = desk.window.help.dialog
    assert not dialog.isModal()
    dialog.selectFile(str(tmp_path / "for support"))
    dialog.accept()
    assert "Saved" in desk.window.help.dialog.text()
    with zipfile.ZipFile(tmp_path / "for support.zip") as bundle:
        assert {"computer.txt", "rig.toml"} <= set(bundle.namelist())
