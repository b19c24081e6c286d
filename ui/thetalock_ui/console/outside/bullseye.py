"""The coil as seen from above its target, and beside that its height. It fills its room."""

import math

from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor, QPainter, QPen

from thetalock.model.moment.outside_gates import CoilGate
from thetalock.model.moment.pose import Offset
from thetalock.session.live_visit import Visit
from thetalock_ui.console import theme
from thetalock_ui.console.large import LargeFigure
from thetalock_ui.console.widgets import Canvas, Panel, column, row, set_font_px

_RINGS = 3  # the innermost is the limit
_GAUGE = 1.25  # right of the middle, in radii
_NAMED_PX = 70  # from this radius on, the rings have their distances


class Bullseye(Canvas):
    def __init__(self, gate: CoilGate) -> None:
        self._ring_mm, self._depth_mm = gate.max_mm, gate.max_depth_mm or gate.max_mm
        super().__init__(
            f"The coil from above: the inner ring lies {self._ring_mm:g} mm from the target. "
            f"Beside it, the distance in depth: the mark lies at {self._depth_mm:g} mm."
        )
        self._offset: Offset | None = None
        self._on_target = False
        self.setMinimumSize(70, 56)

    def show_offset(self, offset: Offset | None, *, on_target: bool) -> None:
        if (offset, on_target) != (self._offset, self._on_target):
            self._offset, self._on_target = offset, on_target
            self.update()

    def paint(self, painter: QPainter, colours: theme.Colours) -> None:
        radius = min(self.width() / (_GAUGE + 1.25), self.height() / 2.2)
        ring_px, dot_px, gauge_x = radius / _RINGS, max(3.5, radius / 12), _GAUGE * radius
        colour = QColor(colours.good if self._on_target else colours.caution)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.translate(self.width() / 2 - (_GAUGE - 1) * radius / 2 - 2, self.height() / 2)
        painter.setPen(QColor(colours.line))
        for start, end in (((-radius, 0), (radius, 0)), ((0, -radius), (0, radius))):
            painter.drawLine(QPointF(*start), QPointF(*end))
        painter.drawLine(QPointF(gauge_x, -radius), QPointF(gauge_x, radius))
        for ring in range(2, _RINGS + 1):
            painter.drawEllipse(QPointF(), ring * ring_px, ring * ring_px)
        painter.setPen(QPen(QColor(colours.muted), max(1.0, radius / 60)))
        painter.setBrush(theme.faded(colours.good, 0.25 if self._on_target else 0.0))
        painter.drawEllipse(QPointF(), ring_px, ring_px)
        painter.drawLine(QPointF(gauge_x - dot_px, 0), QPointF(gauge_x + dot_px, 0))
        if radius >= _NAMED_PX:
            set_font_px(painter, max(11, round(radius / 16)))
            for ring in range(1, _RINGS + 1):
                words = f"{ring * self._ring_mm:g}{' mm' if ring == _RINGS else ''}"
                painter.drawText(QPointF(4, -ring * ring_px - 3), words)
            width = painter.fontMetrics().horizontalAdvance("depth")
            painter.drawText(QPointF(gauge_x - width / 2, -radius - 3), "depth")
        if offset := self._offset:
            x_px, y_px = (
                mm * ring_px / self._ring_mm for mm in (offset.along_mm, offset.across_mm)
            )
            shrink = radius / max(radius, math.hypot(x_px, y_px))
            painter.setPen(QPen(colour, max(1.5, dot_px / 3)))
            painter.setBrush(colour if self._on_target else Qt.BrushStyle.NoBrush)
            painter.drawEllipse(QPointF(x_px, -y_px) * shrink, dot_px, dot_px)
            height_px = radius * min(offset.depth_mm / self._depth_mm - 1, 1.0)
            painter.drawEllipse(QPointF(gauge_x, -height_px), 0.7 * dot_px, 0.7 * dot_px)


class TargetView(Panel):
    """For whoever holds the coil."""

    def __init__(self, visit: Visit, *, wide: bool) -> None:
        assert visit.outside.coil
        self._visit, self._watched = visit, visit.outside.coil.watched
        self.bullseye = Bullseye(self._watched.gate or CoilGate())
        self.distance, self.angle = (LargeFigure(72 if wide else 36) for _ in range(2))
        if wide:
            figures = column(None, self.distance, self.angle, None, spacing=24)
            super().__init__(row((self.bullseye, 2), (figures, 1), spacing=24, margin=12))
        else:
            super().__init__(column((self.bullseye, 1), self.distance, self.angle, margin=10))

    def refresh(self) -> None:
        watched, now_s = self._watched, self._visit.link.now()
        offset, problem = None if watched.unseen(now_s) else watched.offset, watched.problem(now_s)
        gate, colour = watched.gate or CoilGate(), "caution" if problem else "good"
        is_near = offset is not None and gate.is_near(offset)
        self.bullseye.show_offset(offset, on_target=is_near and not problem)
        state = f"○ {problem[0].upper()}{problem[1:]}" if problem else "● On target"
        if not (problem or watched.gate):  # then no distance is too far
            state, colour = "From the target", "text"
        if offset is None:
            self.distance.show_figure("–", state if problem else "No target in this step", "muted")
        else:
            mm = offset.distance_mm if gate.max_depth_mm is None else offset.sideways_mm
            self.distance.show_figure(f"{mm:.1f} mm", state, colour)
            turned = offset.tilt_deg if gate.rotation == "tilt" else offset.angle_deg
            words = f"Tilt {offset.tilt_deg:.0f}°, twist {offset.twist_deg:.0f}°"
            colour = "text" if not watched.gate or gate.is_aligned(offset) else "caution"
            self.angle.show_figure(f"{turned:.1f}°", words, colour)
        self.angle.setVisible(offset is not None and gate.rotation != "none")
