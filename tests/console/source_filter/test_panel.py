"""The filter screen, driven by clicks and keys."""

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFileDialog, QInputDialog

from tests.head.test_positions import digitised, text_of
from tests.support.sources import THETA_HZ, calibration, planted, template_head
from thetalock.model.head_settings import BeamformerSettings
from thetalock.session.fitting.filter_workbench import FilterWorkbench
from thetalock.store.weights import write_weights
from thetalock_ui.console.source_filter.electrode_fit import FitDialog
from thetalock_ui.console.source_filter.panel import FilterPanel

LEFT = Qt.MouseButton.LeftButton
PATIENCE_MS = 1_200_000


@pytest.fixture
def panel(qtbot):
    settings = BeamformerSettings(search=False)
    panel = FilterPanel(
        FilterWorkbench(settings, calibration(planted()[0]), template_head(), THETA_HZ)
    )
    qtbot.addWidget(panel)
    panel.resize(1130, 520)
    panel.show()
    return panel


def type_into(qtbot, box, text):
    box.selectAll()
    qtbot.keyClicks(box, text + "\r")


def offer_file(monkeypatch, path):
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(path), ""))


@pytest.mark.slow
def test_the_region_is_clicked_or_typed(qtbot, panel):
    assert panel.choice is panel.workbench.proposal
    assert panel.size().toTuple() == (1130, 520)
    at_target_db, top = panel.choice.snr_db, panel.region.views[0]
    qtbot.waitUntil(lambda: top.accessibleName() == "From above", timeout=PATIENCE_MS)
    qtbot.mouseClick(top, LEFT, pos=top.point_of(np.array([36.0, -50.0, 0.0])).toPoint())
    x, y, z = panel.choice.recipe.mni
    assert (x, y) == pytest.approx((36, -50), abs=2)
    assert z > 30
    assert panel.region.views[2].accessibleName() == "Right, lateral"
    assert panel.choice.snr_db < at_target_db - 3
    assert panel.result.snr.text().lstrip("−") == f"{abs(panel.choice.snr_db):.1f} dB"
    boxes = [*panel.region.mni, panel.region.dipoles, panel.region.regularisation]
    for box, text in zip(boxes, ["-4,5", "52", "36", "12", "0.1"], strict=True):
        type_into(qtbot, box, text)
    assert panel.choice.recipe.setting == ((-4.5, 52, 36), 12, 0.1)
    type_into(qtbot, panel.region.mni[1], "110")
    assert panel.choice.recipe.mni == (-4.5, 52, 36)
    assert "outside the brain" in panel.message.text()


@pytest.mark.slow
def test_a_search_can_be_cancelled_or_finished(qtbot, panel):
    type_into(qtbot, panel.region.mni[2], "44")
    before = panel.choice
    qtbot.mouseClick(panel.region.search, LEFT)
    assert panel.busy
    qtbot.mouseClick(panel.cancel, LEFT)
    assert (panel.busy, panel.choice) == (False, before)
    qtbot.mouseClick(panel.region.search, LEFT)
    qtbot.waitUntil(lambda: not panel.busy, timeout=PATIENCE_MS)
    assert panel.choice.label.startswith("Searched")
    assert panel.region.setting == panel.choice.recipe.setting


@pytest.mark.slow
def test_other_filters_are_compared_and_chosen(qtbot, panel, tmp_path, monkeypatch):
    table = panel.table
    cell = table.visualItemRect(table.item(table.keys.index("laplacian"), 0))
    qtbot.mouseClick(table.viewport(), LEFT, pos=cell.center())
    panel.sources.electrode.textActivated.emit("C3")
    assert set(panel.choice.weights) == {"C3", "FC3", "C1", "C5", "CP3"}
    offer_file(monkeypatch, tmp_path / "w.csv")
    write_weights(tmp_path / "w.csv", {"Fzz": 1.0})
    qtbot.mouseClick(panel.sources.weights, LEFT)
    assert "Fzz" in panel.message.text()
    write_weights(tmp_path / "w.csv", {"Fz": 1.0, "Pz": -1.0})
    qtbot.mouseClick(panel.sources.weights, LEFT)
    assert panel.choice.weights == {"Fz": 1.0, "Pz": -1.0}
    rows = range(table.rowCount())
    qtbot.waitUntil(lambda: all("°" in table.item(r, 3).text() for r in rows), timeout=PATIENCE_MS)


@pytest.mark.slow
def test_positions_are_used_once_their_unit_and_fit_are_confirmed(
    qtbot, panel, tmp_path, monkeypatch
):
    (tmp_path / "cap.sfp").write_text(text_of(".sfp", digitised() / 10))
    offer_file(monkeypatch, tmp_path / "cap.sfp")
    panel.sources.menu.actions()[0].trigger()
    qtbot.waitUntil(lambda: panel.findChild(QInputDialog) is not None, timeout=PATIENCE_MS)
    assert panel.findChild(QInputDialog).textValue() == "cm"
    panel.findChild(QInputDialog).accept()
    qtbot.waitUntil(lambda: panel.findChild(FitDialog) is not None, timeout=PATIENCE_MS)
    assert "cap.sfp" not in panel.choice.recipe.origin
    qtbot.mouseClick(panel.findChild(FitDialog).use, LEFT)
    assert "cap.sfp (SHA-256" in panel.choice.record()[0]["recipe"]
