"""The report panel and the review screen, by real clicks."""

import json
import multiprocessing

import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtWidgets import QFileDialog, QMessageBox

from tests.support import analysis as support
from thetalock.store.settings_files import load_protocol
from thetalock_ui.console.reports.panel import ReportPanel

LEFT, PATIENCE_MS = Qt.MouseButton.LeftButton, 1_200_000


@pytest.fixture
def panel(qtbot, tmp_path):
    text = load_protocol("theta-working-memory").text.partition("[analysis]")[0]
    text += '[analysis]\nrun = ["evoked"]\ncleaning.components = 6\n'
    path = support.write_session(tmp_path / "a.h5", 8, markers=0, protocol=text, blinded=1)
    panel = ReportPanel(path)
    qtbot.addWidget(panel)
    panel.show()
    return panel


def answer(qtbot, parent, text):
    (box,) = (box for box in parent.findChildren(QMessageBox) if box.isVisible())
    qtbot.mouseClick(next(button for button in box.buttons() if text in button.text()), LEFT)


@pytest.mark.slow
def test_make_review_and_cancel(qtbot, panel, tmp_path):
    assert not panel.open.isEnabled()
    assert not panel.review.isEnabled()
    with qtbot.waitSignal(panel.done, timeout=PATIENCE_MS):
        qtbot.mouseClick(panel.make, LEFT)
    assert "Blinded" in panel.summary.toPlainText()
    assert panel.open.isEnabled()

    qtbot.mouseClick(panel.review, LEFT)
    screen = panel.review_screen
    assert screen.map.isVisible()
    assert np.ptp(screen.spectrum.listDataItems()[0].yData) > 0
    qtbot.mouseClick(screen.tabs, LEFT, pos=screen.tabs.tabRect(1).center())
    box = screen.items.visualItemRect(screen.items.topLevelItem(2))
    qtbot.mouseClick(screen.items.viewport(), LEFT, pos=QPoint(box.left() + 10, box.center().y()))
    assert screen.items.topLevelItem(2).text(2) == "remove (yours)"
    qtbot.mouseClick(screen.leave, LEFT)
    answer(qtbot, screen, "Cancel")
    assert screen.isVisible()
    others = set(multiprocessing.active_children())
    qtbot.mouseClick(screen.save, LEFT)
    (decision,) = json.loads((tmp_path / "a.review.json").read_text())
    assert (decision["kind"], decision["removed"]) == ("epoch", True)

    assert panel.busy
    qtbot.mouseClick(panel.stop, LEFT)
    assert panel.make.isEnabled()
    assert set(multiprocessing.active_children()) <= others


@pytest.mark.slow
def test_unblinding_is_asked_for_and_reaches_the_export(qtbot, panel, tmp_path, monkeypatch):
    for choice in ("Cancel", "Unblind"):
        assert not panel.unblind.isChecked()
        qtbot.mouseClick(panel.unblind, LEFT, pos=QPoint(8, panel.unblind.height() // 2))
        answer(qtbot, panel, choice)
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path))
    qtbot.keyClicks(panel.formats, "CSV")
    with qtbot.waitSignal(panel.done, timeout=PATIENCE_MS):
        qtbot.mouseClick(panel.export, LEFT)
    assert "sham-trough" in (tmp_path / "trials.csv").read_text("utf-8")
