"""Values over the head, seen from above with the nose up."""

import math
from collections.abc import Collection, Sequence

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QImage, QLinearGradient, QMouseEvent, QPainter, QPainterPath, QPen

from thetalock.model.arrays import Floats
from thetalock_ui.console import theme
from thetalock_ui.console.widgets import Canvas, plain_tip, set_font_px

_GRID, _REACH = 56, 1.25
_BAR_PX = 64
_DIVERGING = np.array(
    [(33, 102, 172), (146, 197, 222), (247, 247, 247), (244, 165, 130), (178, 24, 43)]
)
_RISING = np.array([(247, 247, 240), (253, 212, 138), (244, 140, 70), (200, 50, 40), (110, 10, 50)])


class ScalpMap(Canvas):
    """Red is positive and blue negative. Without negative values, darker is more."""

    clicked = Signal(int)

    def __init__(self, unit: str = "") -> None:
        """With a unit it is the large kind, which has a colour bar and names its electrodes."""
        super().__init__()
        self._unit, self._stops = unit, _RISING
        self._names: Sequence[str] = ()
        self.setMinimumSize(110, 110)
        self.setMouseTracking(True)
        self._image = QImage()
        self._positions: Floats = np.empty((0, 2))
        self._tips: list[str] = []
        self._crossed: dict[int, str] = {}
        self.limit = 0.0

    def set_values(
        self,
        positions_xy: Floats,
        values: Floats,
        names: Sequence[str],
        *,
        crossed: Collection[int] = (),
        least_limit: float = 0.0,
    ) -> None:
        """NaN in either array leaves a channel out. `crossed` channels are marked and named."""
        self._positions, self._names = positions_xy, names
        self._tips = [f"{name}: {value:.3g}" for name, value in zip(names, values, strict=True)]
        self._crossed = {index: names[index] for index in crossed}
        known = np.isfinite(values) & np.isfinite(positions_xy).all(axis=1)
        self._image = QImage()
        if known.any():
            self.limit = max(float(np.abs(values[known]).max()), least_limit, 1e-12)
            self._stops = _DIVERGING if (values[known] < 0).any() else _RISING
            self._image = _render(positions_xy[known], values[known] / self.limit)
        self.update()

    def paint(self, painter: QPainter, colours: theme.Colours) -> None:
        centre, radius = self._geometry()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        reach = radius * _REACH
        disc = QPainterPath()
        disc.addEllipse(centre, reach, reach)
        painter.setClipPath(disc)
        painter.drawImage(QRectF(disc.boundingRect()), self._image)
        painter.setClipping(False)
        painter.setPen(QPen(QColor(colours.muted), 1.5))
        painter.drawPath(disc)
        nose = [QPointF(-0.13, -0.99), QPointF(0, -1.11), QPointF(0.13, -0.99)]
        painter.drawPolyline([centre + point * reach for point in nose])
        points = self._points()
        if self._unit:
            self._draw_bar(painter, centre + QPointF(reach + 12, -0.8 * reach), 1.6 * reach)
            self._draw_names(painter, points, radius)
        for index, point in points.items():
            if index in self._crossed or not self._unit:
                self._draw_electrode(painter, point, self._crossed.get(index))

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        index = self._channel_at(event.position())
        self.setToolTip("" if index is None else plain_tip(self._tips[index]))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if (index := self._channel_at(event.position())) is not None:
            self.clicked.emit(index)

    def _draw_bar(self, painter: QPainter, top: QPointF, height: float) -> None:
        shades = QLinearGradient(top + QPointF(0, height), top)
        for place, stop in enumerate(self._stops.tolist()):
            shades.setColorAt(place / (len(self._stops) - 1), QColor(*stop))
        painter.fillRect(QRectF(top.x(), top.y(), 12, height), shades)
        lowest = 0.0 if self._stops is _RISING else -self.limit
        for share in (0.0, 0.5, 1.0):
            value = self.limit + share * (lowest - self.limit)
            painter.drawText(
                top + QPointF(16, share * height + 4),
                f"{value:z.{int(self.limit < 10)}f}".replace("-", "−"),
            )
        painter.drawText(top + QPointF(0, -12), self._unit)

    def _draw_names(self, painter: QPainter, points: dict[int, QPointF], radius: float) -> None:
        """Each stands where its electrode is. One that finds no room is a dot, with a tooltip."""
        set_font_px(painter, round(np.clip(0.62 * radius / max(len(points), 1) ** 0.5, 9, 20)))
        taken: list[QRectF] = []
        for index in (each for each in points if each not in self._crossed):
            name = self._names[index].removeprefix("EEG ").strip(". ")
            box = QRectF(painter.fontMetrics().tightBoundingRect(name))
            centre, _ = self._geometry()
            away = points[index] - centre  # on the rim, half of it would lie off the head
            within = min(
                1.0, (_REACH * radius - box.height()) / max(math.hypot(away.x(), away.y()), 1)
            )
            box.moveCenter(centre + away * within)
            pixel = ((points[index] - centre) / (2 * _REACH * radius) + QPointF(0.5, 0.5)) * _GRID
            x, y = np.clip(pixel.toTuple(), 0, _GRID - 1).astype(int).tolist()
            is_dark = not self._image.isNull() and self._image.pixelColor(x, y).lightness() < 140
            painter.setPen(QColor("white" if is_dark else "#20262c"))
            if any(box.intersects(other) for other in taken):
                painter.drawEllipse(points[index], 1, 1)
            else:
                painter.drawText(box.adjusted(-9, -9, 9, 9), Qt.AlignmentFlag.AlignCenter, name)
                taken.append(box)

    def _draw_electrode(self, painter: QPainter, point: QPointF, name: str | None) -> None:
        painter.setPen(QPen(QColor("#20262c"), 2.5, c=Qt.PenCapStyle.RoundCap))
        if name is None:
            painter.drawPoint(point)
            return
        for colour, width in (("white", 5), ("black", 2)):
            painter.setPen(QPen(QColor(colour), width))
            for tilt in (QPointF(4, 4), QPointF(4, -4)):
                painter.drawLine(point - tilt, point + tilt)
        box = QRectF(painter.fontMetrics().boundingRect(name)).adjusted(-2, 0, 2, 0)
        box.moveCenter(point + QPointF(0, 15))
        painter.fillRect(box, QColor("white"))
        painter.drawText(box, Qt.AlignmentFlag.AlignCenter, name)

    def _geometry(self) -> tuple[QPointF, float]:
        width = self.width() - (_BAR_PX if self._unit else 0)
        radius = min(width / 2.05, self.height() / 2.2) / _REACH
        return QPointF(width / 2, self.height() / 2 + 0.06 * radius), radius

    def _points(self) -> dict[int, QPointF]:
        centre, radius = self._geometry()
        return {
            index: centre + QPointF(x, -y) * radius
            for index, (x, y) in enumerate(self._positions.tolist())
            if np.isfinite(x)
        }

    def _channel_at(self, position: QPointF) -> int | None:
        near = {i: (point - position).manhattanLength() for i, point in self._points().items()}
        nearest = min(near, key=near.__getitem__, default=None)
        return nearest if nearest is not None and near[nearest] < 14 else None


def _render(positions: Floats, shares: Floats) -> QImage:
    axis = np.linspace(-_REACH, _REACH, _GRID)
    grid = np.stack(np.meshgrid(axis, -axis), axis=-1)
    spacing = 4 / len(positions)  # the area around one electrode
    weights = (((grid[:, :, None] - positions) ** 2).sum(axis=-1) + 0.4 * spacing) ** -3
    field = weights @ shares / weights.sum(axis=-1)
    stops, low = (_DIVERGING, -1) if (shares < 0).any() else (_RISING, 0)
    levels = np.linspace(low, 1, len(stops))
    pixels = np.dstack([np.interp(field, levels, stop) for stop in stops.T]).astype(np.uint8)
    return QImage(pixels.tobytes(), _GRID, _GRID, 3 * _GRID, QImage.Format.Format_RGB888).copy()
