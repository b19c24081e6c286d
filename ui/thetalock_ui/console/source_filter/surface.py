"""A shaded view of a cortex or scalp, with marks on it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QImage, QMouseEvent, QPainter, QPaintEvent, QPen, QTransform
from PySide6.QtWidgets import QWidget

from thetalock.head.picture import HeadPicture
from thetalock.model.arrays import Floats
from thetalock_ui.console import theme

# The surface is light grey in both themes, so its marks keep their colours.
ORANGE, BLUE, BLACK = QColor("#e8590c"), QColor("#1c7ed6"), QColor("#16191d")
_SIDES = {"top": "LR", "front": "RL", "left": "AP", "right": "PA"}
_CAPTION_PX = 16
_HIDDEN_MM = 8.0


class Marks(NamedTuple):
    places_mm: Floats
    shape: str  # dot, ring or cross
    colour: QColor
    size_px: float
    labels: Sequence[str] = ()
    show_hidden: bool = True


class SurfaceView(QWidget):
    picked = Signal(object)

    def __init__(self, *, clickable: bool = False) -> None:
        super().__init__()
        self._picture: HeadPicture | None = None
        self._marks: Sequence[Marks] = ()
        self._image, self._caption, self._sides = QImage(), "", ""
        self._margin_px = 6 if clickable else 20  # electrodes and their names stand out
        self.setMinimumSize(110, 90)
        if clickable:
            self.setCursor(Qt.CursorShape.CrossCursor)

    def show_picture(self, picture: HeadPicture, view: str, caption: str) -> None:
        if picture is not self._picture:
            pixels = np.empty((*picture.brightness.shape, 4), np.uint8)
            pixels[..., :3] = np.nan_to_num(picture.brightness)[..., None] * [238, 234, 228]
            pixels[..., 3] = 255 * np.isfinite(picture.brightness)
            rows, columns = picture.brightness.shape
            self._image = QImage(pixels.data, columns, rows, QImage.Format.Format_RGBA8888).copy()
        self._picture, self._caption, self._sides = picture, caption, _SIDES[view]
        self.setAccessibleName(caption)
        self.update()

    def show_marks(self, marks: Sequence[Marks]) -> None:
        self._marks = marks
        self.update()

    def point_of(self, place_mm: Floats) -> QPointF:
        assert self._picture
        return self._transform().map(QPointF(*self._picture.project(place_mm)))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if self._picture and event.button() == Qt.MouseButton.LeftButton:
            at = self._transform().inverted()[0].map(event.position())
            if (place := self._picture.place_at(at.x(), at.y())) is not None:
                self.picked.emit(place)

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            if not self._picture:
                painter.setPen(QColor(theme.colours().muted))
                words = "Drawing…" if self.isEnabled() else ""
                painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, words)
                return
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            area = self._transform().mapRect(QRectF(self._image.rect()))
            painter.drawImage(area, self._image)
            font = painter.font()
            font.setPixelSize(11)
            painter.setFont(font)
            painter.setPen(QColor(theme.colours().muted))
            line = QRectF(area.left(), area.bottom(), area.width(), _CAPTION_PX)
            painter.drawText(line, Qt.AlignmentFlag.AlignLeft, self._sides[0])
            painter.drawText(line, Qt.AlignmentFlag.AlignHCenter, self._caption)
            painter.drawText(line, Qt.AlignmentFlag.AlignRight, self._sides[1])
            for marks in self._marks:
                hidden = self._picture.depth_mm(marks.places_mm) > _HIDDEN_MM
                for index in np.flatnonzero(~hidden | marks.show_hidden):
                    painter.setOpacity(0.4 if hidden[index] else 1.0)
                    self._draw_mark(painter, marks, int(index))

    def _draw_mark(self, painter: QPainter, marks: Marks, index: int) -> None:
        at, size = self.point_of(marks.places_mm[index]), marks.size_px
        painter.setPen(QPen(marks.colour, 1.5))
        painter.setBrush(marks.colour if marks.shape == "dot" else Qt.BrushStyle.NoBrush)
        if marks.shape == "cross":
            for arm in (QPointF(size, 0), QPointF(-size, 0), QPointF(0, size), QPointF(0, -size)):
                painter.drawLine(at + arm * 0.45, at + arm)
        else:
            painter.drawEllipse(at, size, size)
        if marks.labels and marks.labels[index]:
            box = painter.fontMetrics().boundingRect(marks.labels[index]).adjusted(-2, 0, 2, 0)
            box.moveCenter((at - QPointF(0, size + 8)).toPoint())
            painter.fillRect(box, QColor(255, 255, 255, 200))
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, marks.labels[index])

    def _transform(self) -> QTransform:
        width = self.width() - 2 * self._margin_px
        height = self.height() - _CAPTION_PX - self._margin_px
        scale = min(width / self._image.width(), height / self._image.height())
        left = (self.width() - scale * self._image.width()) / 2
        top = self._margin_px + (height - scale * self._image.height()) / 2
        return QTransform(scale, 0, 0, scale, left, top)
