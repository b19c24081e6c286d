"""Looking through MEPs, and rejecting one by hand."""

import re

import numpy as np
import pandas as pd
import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QMessageBox

import thetalock
from tests.support import blinding, sessions
from tests.support.emg import write_meps
from thetalock.analysis.cleaning.review import read_sheet
from thetalock.store.settings_files import load_protocol
from thetalock_ui.console import theme
from thetalock_ui.console.reports.review_screen import ReviewScreen


def test_decisions_reach_the_next_report_and_the_python_api(qtbot, tmp_path):
    path = write_meps(tmp_path / "a_raw.fif", [900.0, 500.0, 500.0], tense=[1])
    thetalock.analyse(path, tmp_path, protocol="paired-pulse", jobs=1)
    screen = ReviewScreen(list(tmp_path.glob("review/*.sheet.json")))
    qtbot.addWidget(screen)
    screen.show()
    assert screen.tabs.tabText(screen.tabs.currentIndex()) == "MEPs"
    assert np.ptp(screen.course.listDataItems()[0].yData) == pytest.approx(900, abs=10)
    for key in (Qt.Key.Key_Space, Qt.Key.Key_Down, Qt.Key.Key_Space):
        qtbot.keyClick(screen.items, key)
    qtbot.mouseClick(screen.save, Qt.MouseButton.LeftButton)

    assert list(thetalock.read_meps(path, protocol="paired-pulse")["reason"]) == [
        "by review",
        "",
        "",
    ]
    thetalock.analyse(path, tmp_path, protocol="paired-pulse", jobs=1)
    assert list(pd.read_csv(tmp_path / "tables/meps.csv")["rejected"]) == [1, 0, 0]


def test_cursors_measure_and_averages_come_only_when_asked_for(qtbot, tmp_path):
    sizes_uv, names = [200.0, 1000.0, 400.0, 600.0, 3000.0], ["sici", "test"] * 2 + ["test"]
    path = write_meps(tmp_path / "a_raw.fif", sizes_uv, tense=[4], condition=names)
    thetalock.analyse(path, tmp_path, protocol="paired-pulse", jobs=1)
    qtbot.addWidget(screen := ReviewScreen(list(tmp_path.glob("review/*.sheet.json"))))
    screen.show()

    def read():
        return screen.sweep.readings

    screen.items.setCurrentItem(screen.items.topLevelItem(1))
    for field, at_ms in zip(screen.sweep.places, (25, 28), strict=True):
        field.setValue(at_ms)  # the planted wave's peak, and its crossing of zero
    assert read() == [pytest.approx([500, 0, 500], abs=40)]
    screen.sweep.places[0].setValue(15)
    screen.sweep.places[1].setValue(40)
    screen.averages.click()
    assert (len(read()), "test" in screen.sweep.reading.text()) == (1, False)
    (show,) = (b for b in screen.findChild(QMessageBox).buttons() if "Show" in b.text())
    show.click()
    assert re.findall(r"(\w+) \((\d)\)", screen.sweep.reading.text()) == [
        ("test", "2"),
        ("sici", "2"),
    ]
    assert [each[2] for each in read()] == pytest.approx([800, 300], rel=0.03)
    order, series = list(load_protocol("paired-pulse").value.conditions), theme.colours().series
    drawn = [curve.opts["pen"].color().name() for curve in screen.course.listDataItems()]
    assert drawn == [series[order.index(name)] for name in ("test", "sici")]

    screen.items.sortByColumn(4, Qt.SortOrder.AscendingOrder)
    smallest = screen.items.topLevelItem(0)
    smallest.setCheckState(0, Qt.CheckState.Checked)
    assert smallest.text(0) == "Sweep 1, APB"
    assert [each[2] for each in read()] == pytest.approx([800, 400], rel=0.03)


@pytest.mark.slow
def test_a_blinded_visits_sheet_has_no_condition_to_average_by(qtbot, tmp_path):
    protocol, rig, _ = blinding.write(blinding.Design("series", "level"), tmp_path / "a", False)
    thetalock.analyse(sessions.run(protocol, rig, tmp_path / "a", seed=1), tmp_path, jobs=1)
    (sheet,) = tmp_path.glob("review/*.sheet.json")
    qtbot.addWidget(screen := ReviewScreen([sheet]))
    assert screen.items.topLevelItemCount() > 2
    assert {item.group for item in read_sheet(sheet).items} == {""}
    assert screen.averages.isHidden()
