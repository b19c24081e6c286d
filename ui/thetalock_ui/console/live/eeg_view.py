"""Every channel, live. A click chooses one, and a button marks it bad."""

import math

import numpy as np
from PySide6.QtCore import QRectF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter
from PySide6.QtWidgets import QWidget

from thetalock.model.arrays import Mask
from thetalock.session.live_feed import News
from thetalock_ui.console import theme
from thetalock_ui.console.live.sweep import Baseline, Sweep, draw_lines
from thetalock_ui.console.widgets import button, column, combo, label, plain_tip, row, set_font_px

SCALES_UV = (25, 50, 100, 200, 500, 1000)
_ROWS, _MOST_COLUMNS = 32, 4
_CLIP_ROWS = 1.5
_LEAST_LABEL_PX = 9


class _Traces(Sweep):
    clicked = Signal(int)

    def __init__(self, ticks: int, names: tuple[str, ...], lanes: int) -> None:
        super().__init__(ticks, len(names), lanes)
        self._rows = math.ceil(len(names) / lanes)
        self._names = [name.removeprefix("EEG ").strip(". ") for name in names]
        lane, place = np.divmod(np.arange(len(names)), self._rows)
        self._lane, self._middle = lane[:, None].astype(float), place + 0.75
        self.bad: Mask = np.zeros(len(names), bool)
        self.chosen: int | None = None
        self.row_uv = 100.0
        self.setMouseTracking(True)

    @property
    def _row_px(self) -> float:
        return self.height_px / (self._rows + 0.5)

    def row_centre_px(self, place: int) -> float:
        return (place + 0.75) * self._row_px

    def paint_margin(self, painter: QPainter, colours: theme.Colours) -> None:
        set_font_px(painter, int(min(max(self._row_px - 1, _LEAST_LABEL_PX), 11)))
        stride = math.ceil(_LEAST_LABEL_PX / self._row_px)
        where = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        for index, (name, is_bad) in enumerate(zip(self._names, self.bad, strict=True)):
            lane, place = divmod(index, self._rows)
            if is_bad or index == self.chosen or place % stride == 0:
                usual = colours.accent if index == self.chosen else colours.muted
                painter.setPen(QColor(colours.danger if is_bad else usual))
                top_px = self.row_centre_px(place) - 8
                box = QRectF(self.lefts_px[lane], top_px, self.margin_px - 4, 16)
                painter.drawText(box, where, f"×{name}" if is_bad else name)

    def paint_rows(self, painter: QPainter, colours: theme.Colours, low: int, high: int) -> None:
        stride = max(1, int(0.6 / self.row_width_px))  # finer would not show
        rows = range(low // stride * stride, min(high + stride, len(self.values)), stride)
        shown_uv = self.values[rows.start : rows.stop : stride]
        offsets = (shown_uv / self.row_uv).clip(-_CLIP_ROWS, _CLIP_ROWS)
        lines = self.lines(rows, (self._middle - offsets) * self._row_px, self._lane * self.lane_px)
        if self.bad.any():
            draw_lines(painter, lines[self.bad], colours.danger, 0.55)
        draw_lines(painter, lines[~self.bad] if self.bad.any() else lines, colours.trace)
        if self.chosen is not None and not self.bad[self.chosen]:
            draw_lines(painter, lines[self.chosen], colours.accent)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        tip = ""
        if (index := self._channel_at(event)) is not None:
            tip = plain_tip(f"{self._names[index]}: click to choose it")
        self.setToolTip(tip)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if (index := self._channel_at(event)) is not None:
            self.clicked.emit(index)

    def _channel_at(self, event: QMouseEvent) -> int | None:
        place = round(event.position().y() / self._row_px - 0.75)
        index = int(event.position().x() // self.lane_px) * self._rows + place
        return index if 0 <= place < self._rows and 0 <= index < len(self._names) else None


class EegView(QWidget):
    marked = Signal(int)

    def __init__(self, names: tuple[str, ...], tick_rate_hz: float) -> None:
        super().__init__()
        count = min(math.ceil(len(names) / _ROWS), _MOST_COLUMNS)
        seconds = 8 if count == 1 else 4
        self.traces = _Traces(round(seconds * tick_rate_hz), names, count)
        self._baseline = Baseline(tick_rate_hz)
        scales = (f"{uv} µV a row" for uv in SCALES_UV)
        self.scale = combo(scales, "The voltage that spans one row.")
        self.scale.currentIndexChanged.connect(self._rescale)
        self.scale.setCurrentIndex(SCALES_UV.index(100))
        self.channel = combo(names, "The channel to mark.")
        self.channel.currentIndexChanged.connect(self._choose)
        self.traces.clicked.connect(self._choose)
        self.mark = button(
            "Mark bad",
            "A bad channel is left out of the signal and the gates. It is still recorded.",
            lambda: self.marked.emit(self.channel.currentIndex()),
        )
        hint = label(f"{seconds} s a sweep. Click a channel to choose it.", "muted")
        controls = row(hint, None, self.channel, self.mark, self.scale)
        self.setLayout(column((self.traces, 1), controls, spacing=2, margin=4))

    def add(self, news: News) -> None:
        self.traces.add(news.first_tick, self._baseline.remove(news.eeg_uv.astype(np.float64)))

    def show_bad(self, bad: Mask) -> None:
        if (bad != self.traces.bad).any():
            self.traces.bad = bad.copy()
            self.traces.update()
            self._name_mark()

    def _choose(self, index: int) -> None:
        self.channel.setCurrentIndex(index)
        self.traces.chosen = index
        self.traces.update()
        self._name_mark()

    def _name_mark(self) -> None:
        is_bad = self.traces.bad[self.channel.currentIndex()]
        self.mark.setText("Mark good" if is_bad else "Mark bad")

    def _rescale(self, index: int) -> None:
        self.traces.row_uv = SCALES_UV[index]
        self.traces.update()
