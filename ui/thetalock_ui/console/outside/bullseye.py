"""The coil as seen from above its target, and beside that its height."""

import math

from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor, QPainter, QPen

from thetalock.model.moment.outside_gates import CoilGate
from thetalock.model.moment.pose import Offset
from thetalock_ui.console import theme
from thetalock_ui.console.widgets import Canvas

_SIZE_PX, _RING_PX, _RIM_PX = 44, 11, 18
_GAUGE_PX = 28  # right of the middle


class Bullseye(Canvas):
    def __init__(self, gate: CoilGate) -> None:
        self._ring_mm, self._depth_mm = gate.max_mm, gate.max_depth_mm or gate.max_mm
        super().__init__(
            f"The coil from above: the ring lies {self._ring_mm:g} mm from the target. Beside it, "
            f"the distance in depth: the mark lies at {self._depth_mm:g} mm."
        )
        self._offset: Offset | None = None
        self._on_target = False
        self.setFixedSize(_SIZE_PX + 12, _SIZE_PX)

    def show_offset(self, offset: Offset | None, *, on_target: bool) -> None:
        self._offset, self._on_target = offset, on_target
        self.update()

    def paint(self, painter: QPainter, colours: theme.Colours) -> None:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.translate(_SIZE_PX / 2, _SIZE_PX / 2)
        painter.setPen(QColor(colours.line))
        painter.drawLine(-_RIM_PX, 0, _RIM_PX, 0)
        painter.drawLine(0, -_RIM_PX, 0, _RIM_PX)
        painter.drawLine(_GAUGE_PX, -_RIM_PX, _GAUGE_PX, _RIM_PX)
        painter.setPen(QColor(colours.muted))
        painter.drawLine(_GAUGE_PX - 5, -_RING_PX, _GAUGE_PX + 5, -_RING_PX)
        painter.drawEllipse(QPointF(), _RING_PX, _RING_PX)
        if offset := self._offset:
            place_mm = offset.along_mm, offset.across_mm
            x_px, y_px = (mm * _RING_PX / self._ring_mm for mm in place_mm)
            shrink = _RIM_PX / max(_RIM_PX, math.hypot(x_px, y_px))
            colour = QColor(colours.good if self._on_target else colours.caution)
            painter.setPen(QPen(colour, 1.5))
            painter.setBrush(colour if self._on_target else Qt.BrushStyle.NoBrush)
            painter.drawEllipse(QPointF(x_px, -y_px) * shrink, 3, 3)
            height_px = (_RIM_PX + _RING_PX) * offset.depth_mm / self._depth_mm - _RIM_PX
            painter.drawEllipse(QPointF(_GAUGE_PX, -min(height_px, _RIM_PX)), 3, 3)
