"""A scene as the subject sees it, drawn with Qt: for the live mirror, and the form's preview."""

from functools import lru_cache
from pathlib import Path

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QImage, QPainter, QPen

from thetalock.model.errors import InputError
from thetalock.plan.shapes import Box, Image, Polygon, Shape
from thetalock.store.pictures import read_picture
from thetalock_ui.console import theme
from thetalock_ui.console.widgets import Canvas, set_font_px

_FIELD_DEG, _PICTURE_PX = 22.0, 512


class SceneView(Canvas):
    def __init__(self, tip: str, least_height_deg: float = 0.0) -> None:
        super().__init__(tip)
        self.shapes: tuple[Shape, ...] = ()
        self._folder, self._least_height_deg = Path(), least_height_deg

    def show_shapes(self, shapes: tuple[Shape, ...], folder: Path) -> None:
        """Pictures' paths count from `folder`."""
        if (shapes, folder) != (self.shapes, self._folder):
            self.shapes, self._folder = shapes, folder
            self.update()

    def paint(self, painter: QPainter, colours: theme.Colours) -> None:
        scale = min(self.width() / _FIELD_DEG, self.height() / max(self._least_height_deg, 1.0))
        painter.fillRect(self.rect(), QColor("black"))
        painter.translate(self.width() / 2, self.height() / 2)
        for shape in self.shapes:
            x, y = shape.x_deg * scale, -shape.y_deg * scale
            if isinstance(shape, Box):
                width, height = max(shape.width_deg * scale, 1), max(shape.height_deg * scale, 1)
                painter.fillRect(_around(x, y, width, height), QColor(shape.colour))
            elif isinstance(shape, Polygon):
                colour, line = QColor(shape.colour), shape.line_deg * scale
                painter.setPen(QPen(colour, line) if line else QPen(Qt.PenStyle.NoPen))
                painter.setBrush(Qt.BrushStyle.NoBrush if line else colour)
                painter.drawPolygon(
                    [QPointF(x + a * scale, y - b * scale) for a, b in shape.corners]
                )
            elif isinstance(shape, Image):
                if image := _image(self._folder / shape.path):
                    height = shape.height_deg * scale
                    width = height * image.width() / image.height()
                    painter.drawImage(_around(x, y, width, height), image)
            else:
                set_font_px(painter, max(5, round(shape.height_deg * scale)))
                painter.setPen(QColor(shape.colour))
                flags = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap
                painter.drawText(_around(x, y, 2 * _FIELD_DEG * scale, 1000), flags, shape.text)


def _around(x: float, y: float, width: float, height: float) -> QRectF:
    return QRectF(x - width / 2, y - height / 2, width, height)


def _image(path: Path) -> QImage | None:
    """A fault is told by the form's check, or by the subject's screen."""
    try:
        return _read(path, path.stat().st_mtime_ns)
    except (OSError, InputError):
        return None


@lru_cache(64)
def _read(path: Path, _version: int) -> QImage:
    (picture := read_picture(path)).thumbnail((_PICTURE_PX, _PICTURE_PX))
    width, height = picture.size
    return QImage(picture.tobytes(), width, height, QImage.Format.Format_RGBA8888).copy()
