"""The phases that were really hit."""

import math

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPen

from thetalock.dsp.circular import PHASE_MARKS, circular_mean_deg, circular_sd_deg, phase_labels
from thetalock.model.events import Hit
from thetalock_ui.console import theme
from thetalock_ui.console.widgets import Canvas, set_font_px, towards

_BINS, _MARK_PX = 18, 11


class Rose(Canvas):
    def __init__(self) -> None:
        super().__init__(
            "The phase at each aimed marker or stimulus, seen a second later. "
            "A pulse whose artifact hides the phase is left out. Unchecked: no loopback, trigger "
            "or artifact shows where some of them fell, so a delay would not show here."
        )
        self._target_deg, self._relative = 180.0, False
        self._errors_deg: list[float] = []
        self.count, self._unchecked = 0, False
        self.setMinimumHeight(84)

    def show_hits(self, hits: list[Hit]) -> None:
        if len(hits) == self.count:
            return
        self.count = len(hits)
        aimed = [hit for hit in hits if math.isfinite(hit.target_deg)]
        self._unchecked = any(hit.timed_by == "clock" for hit in aimed)
        targets = {hit.target_deg for hit in aimed}
        self._relative = len(targets) > 1  # several targets share one plot, with each at the top
        self._target_deg = 0.0 if self._relative else next(iter(targets), 180.0)
        self._errors_deg = [hit.phase_deg - hit.target_deg for hit in aimed]
        self.update()

    def centre(self) -> QPointF:
        return QPointF(self._radius() + 2.6 * _MARK_PX, self.height() / 2)

    def _radius(self) -> float:
        return min(self.height() - 2 * _MARK_PX, self.width() * 0.4) / 2 - 2

    def paint(self, painter: QPainter, colours: theme.Colours) -> None:
        errors, radius, centre = self._errors_deg, self._radius(), self.centre()
        angles = (np.array(errors) + self._target_deg + 180 / _BINS) % 360
        counts = np.histogram(angles, _BINS, (0, 360))[0]
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QColor(colours.line))
        for share in (0.5, 1.0):
            painter.drawEllipse(centre, share * radius, share * radius)
        painter.setPen(QColor(colours.panel))
        painter.setBrush(QColor(colours.accent))
        for index in np.flatnonzero(counts).tolist():
            reach = radius * math.sqrt(counts[index] / counts.max())  # area shows the count
            box = QRectF(centre - QPointF(reach, reach), centre + QPointF(reach, reach))
            start_deg = 90 - (index + 0.5) * 360 / _BINS
            painter.drawPie(box, round(16 * start_deg), 16 * 360 // _BINS)
        painter.setPen(QPen(QColor(colours.caution), 2))
        if errors:  # before that, the target is not known
            painter.drawLine(centre, centre + towards(self._target_deg) * (radius + 3))
        painter.setPen(QColor(colours.text if errors else colours.muted))
        left = centre.x() + radius + 2.8 * _MARK_PX
        box = QRectF(left, 0, self.width() - left, self.height())
        flags = Qt.AlignmentFlag.AlignVCenter | Qt.TextFlag.TextWordWrap
        painter.drawText(box, flags, self._words())
        painter.setPen(QColor(colours.muted))
        self._draw_marks(painter, centre, radius)

    def _draw_marks(self, painter: QPainter, centre: QPointF, radius: float) -> None:
        set_font_px(painter, _MARK_PX - 2)
        for degrees, text in zip(PHASE_MARKS, phase_labels(relative=self._relative), strict=True):
            x, y = towards(degrees).x(), towards(degrees).y()
            box = QRectF(0, 0, 80, _MARK_PX)
            box.moveCenter(centre + QPointF(x * (radius + 14), y * (radius + 2 + _MARK_PX / 2)))
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)

    def _words(self) -> str:
        if not (errors := self._errors_deg):
            return "Markers will show here."
        target = "Each target" if self._relative else f"Target {self._target_deg:.0f}°"
        star = ", unchecked" if self._unchecked else ""
        scatter = f"\nSD {circular_sd_deg(errors):.0f}°" if len(errors) > 2 else ""
        bias_deg = circular_mean_deg(errors)
        return f"{target}\nBias {bias_deg:+z.0f}°{scatter}\nn = {len(errors)}{star}"
