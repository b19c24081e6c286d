"""Every channel, live. A click marks one bad."""

import math

import numpy as np
from PySide6.QtCore import QRectF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter
from PySide6.QtWidgets import QWidget

from thetalock.model.arrays import Floats, Mask
from thetalock.session.live_feed import News
from thetalock_ui.console import theme
from thetalock_ui.console.live.sweep import Baseline, Sweep
from thetalock_ui.console.widgets import button, column, combo, label, plain_tip, row, set_font_px

SCALES_UV = (25, 50, 100, 200, 500, 1000)
_ROWS, _MOST_COLUMNS = 32, 4
_CLIP_ROWS = 1.5
_LEAST_LABEL_PX = 9


class _Traces(Sweep):
    clicked = Signal(int)

    def __init__(self, ticks: int, channels: range, names: tuple[str, ...], rows: int) -> None:
        super().__init__(ticks, len(channels))
        self.channels, self._rows = channels, rows
        self._names = [names[index].removeprefix("EEG ").strip(". ") for index in channels]
        self.bad: Mask = np.zeros(len(channels), bool)
        self.row_uv = 100.0
        self.setMouseTracking(True)

    @property
    def _row_px(self) -> float:
        return self.height() / (self._rows + 0.5)

    def row_centre_px(self, place: int) -> float:
        return (place + 0.75) * self._row_px

    def paint_margin(self, painter: QPainter, colours: theme.Colours) -> None:
        set_font_px(painter, int(min(max(self._row_px - 1, _LEAST_LABEL_PX), 11)))
        stride = math.ceil(_LEAST_LABEL_PX / self._row_px)
        for place, name in enumerate(self._names):
            if self.bad[place] or place % stride == 0:
                painter.setPen(QColor(colours.danger if self.bad[place] else colours.muted))
                box = QRectF(0, self.row_centre_px(place) - 8, self.margin_px - 4, 16)
                where = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
                painter.drawText(box, where, f"×{name}" if self.bad[place] else name)

    def paint_rows(self, painter: QPainter, colours: theme.Colours, low: int, high: int) -> None:
        stride = max(1, int(0.6 / self.row_width_px))  # finer would not show
        rows = range(low // stride * stride, min(high + stride, len(self.values)), stride)
        shown_uv = self.values[rows.start : rows.stop : stride]
        offsets = np.clip(shown_uv / self.row_uv, -_CLIP_ROWS, _CLIP_ROWS)
        y_px: Floats = (np.arange(len(self._names)) + 0.75 - offsets) * self._row_px
        if self.bad.any():
            self.draw_traces(painter, rows, y_px[:, self.bad], theme.faded(colours.danger, 0.55))
        self.draw_traces(painter, rows, y_px[:, ~self.bad], colours.trace)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        tip = ""
        if (place := self._place_at(event)) is not None:
            mark = "good again" if self.bad[place] else "bad"
            tip = plain_tip(f"{self._names[place]}: click to mark it {mark}")
        self.setToolTip(tip)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if (place := self._place_at(event)) is not None:
            self.clicked.emit(self.channels[place])

    def _place_at(self, event: QMouseEvent) -> int | None:
        place = round(event.position().y() / self._row_px - 0.75)
        return place if 0 <= place < len(self._names) else None


class EegView(QWidget):
    clicked = Signal(int)

    def __init__(self, names: tuple[str, ...], tick_rate_hz: float) -> None:
        super().__init__()
        count = min(math.ceil(len(names) / _ROWS), _MOST_COLUMNS)
        rows, seconds = math.ceil(len(names) / count), 8 if count == 1 else 4
        ticks, channels = round(seconds * tick_rate_hz), range(len(names))
        self.columns = [
            _Traces(ticks, channels[first : first + rows], names, rows)
            for first in channels[::rows]
        ]
        self._bad = np.zeros(len(names), bool)
        self._baseline = Baseline(tick_rate_hz)
        scales = (f"{uv} µV a row" for uv in SCALES_UV)
        self.scale = combo(scales, "The voltage that spans one row.")
        self.scale.currentIndexChanged.connect(self._rescale)
        self.scale.setCurrentIndex(SCALES_UV.index(100))
        for traces in self.columns:
            traces.clicked.connect(self.clicked)
        self.channel = combo(names, "The channel to mark.")
        self.channel.currentIndexChanged.connect(self._name_mark)
        self.mark = button(
            "Mark bad",
            "A bad channel is left out of the signal and the gates. It is still recorded.",
            lambda: self.clicked.emit(self.channel.currentIndex()),
        )
        hint = label(f"{seconds} s a sweep. Click a channel to mark it bad.", "muted")
        controls = row(hint, None, self.channel, self.mark, self.scale)
        columns = row(*[(traces, 1) for traces in self.columns], spacing=0)
        self.setLayout(column((columns, 1), controls, spacing=2, margin=4))

    def add(self, news: News) -> None:
        eeg_uv = self._baseline.remove(news.eeg_uv.astype(np.float64))
        for traces in self.columns:
            traces.add(news.first_tick, eeg_uv[:, traces.channels.start : traces.channels.stop])

    def show_bad(self, bad: Mask) -> None:
        if (bad != self._bad).any():
            self._bad = bad.copy()
            self._name_mark()
            for traces in self.columns:
                traces.bad = self._bad[traces.channels.start : traces.channels.stop]
                traces.update()

    def _name_mark(self) -> None:
        self.mark.setText("Mark good" if self._bad[self.channel.currentIndex()] else "Mark bad")

    def _rescale(self, index: int) -> None:
        for traces in self.columns:
            traces.row_uv = SCALES_UV[index]
            traces.update()
