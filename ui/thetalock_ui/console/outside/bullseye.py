"""The coil as seen from above its target."""

import math

from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor, QPainter, QPen

from thetalock_ui.console import theme
from thetalock_ui.console.widgets import Canvas

_SIZE_PX, _RING_PX, _RIM_PX = 44, 11, 18


class Bullseye(Canvas):
    def __init__(self, ring_mm: float) -> None:
        super().__init__(f"The coil from above. The ring lies {ring_mm:g} mm from the target.")
        self._ring_mm, self._on_target = ring_mm, False
        self._place_mm: tuple[float, ...] | None = None
        self.setFixedSize(_SIZE_PX, _SIZE_PX)

    def show_place(self, place_mm: tuple[float, ...] | None, *, on_target: bool) -> None:
        self._place_mm, self._on_target = place_mm, on_target
        self.update()

    def paint(self, painter: QPainter, colours: theme.Colours) -> None:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.translate(_SIZE_PX / 2, _SIZE_PX / 2)
        painter.setPen(QColor(colours.line))
        painter.drawLine(-_RIM_PX, 0, _RIM_PX, 0)
        painter.drawLine(0, -_RIM_PX, 0, _RIM_PX)
        painter.setPen(QColor(colours.muted))
        painter.drawEllipse(QPointF(), _RING_PX, _RING_PX)
        if self._place_mm:
            x_px, y_px = (mm * _RING_PX / self._ring_mm for mm in self._place_mm[:2])
            shrink = _RIM_PX / max(_RIM_PX, math.hypot(x_px, y_px))
            colour = QColor(colours.good if self._on_target else colours.caution)
            painter.setPen(QPen(colour, 1.5))
            painter.setBrush(colour if self._on_target else Qt.BrushStyle.NoBrush)
            painter.drawEllipse(QPointF(x_px, -y_px) * shrink, 3, 3)
