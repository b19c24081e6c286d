"""A head from above, with the coil over its site."""

import math

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPen

from thetalock.model.channels import map_position, map_position_of_mni
from thetalock.model.protocol import Protocol
from thetalock_ui.console import theme
from thetalock_ui.console.widgets import Canvas, set_font_px

_RIM = 1.25  # as in the scalp maps
_LANDMARKS = ("Fz", "Cz", "Pz", "Oz", "C3", "C4", "F3", "F4", "P3", "P4")
_NAMED_PX = 90  # from this radius on, the landmarks have their names


def place_of(protocol: Protocol, site: str) -> tuple[float, float] | None:
    """On the flat map. A hot spot has none, since it can be over either hemisphere."""
    if not (known := protocol.sites.get(site)):
        return None
    return map_position_of_mni(known.mni) if known.mni else map_position(known.electrode or "")


class SitePicture(Canvas):
    def __init__(self, place: tuple[float, float]) -> None:
        super().__init__("Roughly where the coil goes, seen from above with the nose up.")
        self.place = place
        self.setMinimumSize(70, 70)

    def paint(self, painter: QPainter, colours: theme.Colours) -> None:
        radius = min(self.width(), self.height()) / 2.3
        unit = radius / _RIM
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.translate(self.width() / 2, self.height() / 2 + 0.04 * radius)
        painter.setPen(QPen(QColor(colours.muted), 1.5))
        painter.setBrush(QColor(colours.control))
        for side in (-1, 1):
            painter.drawEllipse(QPointF(side * radius, 0), 0.08 * radius, 0.17 * radius)
        nose = (QPointF(-0.13, -0.98), QPointF(0, -1.13), QPointF(0.13, -0.98))
        painter.drawPolygon([point * radius for point in nose])
        painter.drawEllipse(QPointF(), radius, radius)
        set_font_px(painter, max(11, round(radius / 12)))
        for name in _LANDMARKS if radius >= _NAMED_PX else ():
            if (spot := map_position(name)) and math.dist(spot, self.place) > 0.3:
                box = QRectF(0, 0, unit, unit)
                box.moveCenter(QPointF(spot[0], -spot[1]) * unit)
                painter.drawText(box, Qt.AlignmentFlag.AlignCenter, name)
        within = min(1.0, 0.85 * _RIM / max(math.hypot(*self.place), 1e-9))
        site = QPointF(self.place[0], -self.place[1]) * unit * within
        painter.setPen(QPen(QColor(colours.accent), max(1.5, radius / 50)))
        painter.setBrush(theme.faded(colours.accent, 0.2))
        painter.drawEllipse(site, 0.17 * radius, 0.17 * radius)
        painter.setBrush(QColor(colours.accent))
        painter.drawEllipse(site, 0.04 * radius, 0.04 * radius)
