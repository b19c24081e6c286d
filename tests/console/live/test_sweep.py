"""The EEG's display paints only its newest strip, in all columns at once."""

import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtGui import QImage
from PySide6.QtWidgets import QApplication

from thetalock.session.live_feed import News
from thetalock_ui.console.live.eeg_view import EegView

NAMES = tuple(f"E{number}" for number in range(70))  # three columns of 24


def pixels(pixmap):
    image = pixmap.toImage().convertToFormat(QImage.Format.Format_RGB32)
    return np.frombuffer(image.bits(), np.uint32).reshape(image.height(), -1).copy()


@pytest.fixture
def view(qtbot):
    qtbot.addWidget(view := EegView(NAMES, 250.0))
    view.setGeometry(0, 0, 1001, 500)
    with qtbot.waitExposed(view, timeout=300_000):
        view.show()
    return view


def test_strips_add_up_to_the_whole_picture_past_the_edge_and_a_loss(view):
    eeg_uv = np.random.default_rng(0).normal(0, 20, (1500, len(NAMES)))
    eeg_uv[1200:1230] = np.nan
    view.show_bad(np.arange(len(NAMES)) == 30)
    for first in [*range(0, 1300, 10), *range(1350, 1500, 10)]:
        view.add(News(first, eeg_uv[first : first + 10], np.zeros((10, 0)), []))
        QApplication.processEvents()
    stored = view.backingStore().paintDevice()
    in_strips = np.frombuffer(stored.constBits(), np.uint32).reshape(stored.height(), -1).copy()
    whole = pixels(view.grab())
    assert len(np.unique(whole[20:440, 50:330])) > 1
    assert (in_strips[:440, :1001] != whole[:440]).mean() < 0.001


def test_a_channel_is_drawn_and_clicked_in_its_own_column_and_row(view, qtbot):
    eeg_uv, traces = np.full((400, len(NAMES)), np.nan), view.traces
    eeg_uv[:, 2 * 24 + 5] = 0.0
    blank = pixels(traces.grab())
    view.add(News(0, eeg_uv, np.zeros((400, 0)), []))
    drawn = pixels(traces.grab()) != blank
    y = drawn.sum(axis=1).argmax()
    x = round(np.median(np.flatnonzero(drawn[y])))
    assert y == pytest.approx(5.75 / 24.5 * traces.height(), abs=1)
    assert x > 2 / 3 * traces.width()
    with qtbot.waitSignal(traces.clicked) as click:
        qtbot.mouseClick(traces, Qt.MouseButton.LeftButton, pos=QPoint(x, y))
    assert click.args == [2 * 24 + 5]
