"""Type for somebody who stands at the coil: as large as its room allows, and never cut off."""

from PySide6.QtCore import QRect, QSize, Qt
from PySide6.QtGui import QColor, QFont, QFontMetrics, QPainter
from PySide6.QtWidgets import QSizePolicy, QWidget

from thetalock_ui.console import theme
from thetalock_ui.console.widgets import Canvas, column, label

_LEAST_PX = 11
_USUAL_WINDOW_PX = 768  # in a higher window, type grows with it
LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter
CENTRE = Qt.AlignmentFlag.AlignCenter


class LargeText(Canvas):
    def __init__(
        self, size_px: int, align: Qt.AlignmentFlag = LEFT, *, lines: int = 1, bold: bool = True
    ) -> None:
        super().__init__()
        self._size_px, self._bold, self._text, self._colour = size_px, bold, "", "text"
        self._flags = int(align) | (int(Qt.TextFlag.TextWordWrap) if lines > 1 else 0)
        self._lines = lines
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)

    def text(self) -> str:
        return self._text

    def show_text(self, text: str, colour: str = "text") -> None:
        """`colour` names one of the theme's, or is a condition's own."""
        if (text, colour) != (self._text, self._colour):
            self._text, self._colour = text, colour
            self.setAccessibleName(text)
            self.update()

    def sizeHint(self) -> QSize:
        return QSize(0, round(1.25 * self._lines * self._most_px()))

    def minimumSizeHint(self) -> QSize:
        return QSize(0, round(0.7 * self._lines * self._size_px))

    def paint(self, painter: QPainter, colours: theme.Colours) -> None:
        painter.setFont(self._fitting_font())
        painter.setPen(QColor(getattr(colours, self._colour, self._colour)))
        painter.drawText(self.rect(), self._flags, self._text)

    def _most_px(self) -> int:
        return round(self._size_px * max(1.0, self.window().height() / _USUAL_WINDOW_PX))

    def _fitting_font(self) -> QFont:
        font, size_px = self.font(), self._most_px()
        font.setBold(self._bold)
        while True:
            font.setPixelSize(size_px)
            room = QRect(0, 0, self.width(), 10_000)
            needed = QFontMetrics(font).boundingRect(room, self._flags, self._text)
            fits = needed.width() <= self.width() and needed.height() <= self.height()
            if fits or size_px <= _LEAST_PX:
                return font
            size_px = int(0.93 * size_px)


class LargeFigure(QWidget):
    """A number, and beneath it what it is."""

    def __init__(self, size_px: int = 48) -> None:
        super().__init__()
        self.value, self.caption = LargeText(size_px), label("", "caption", wrap=True)
        self.caption.setMinimumWidth(1)
        self.caption.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.setLayout(column(self.value, (self.caption, 1), spacing=0))

    def show_figure(self, value: str, caption: str, colour: str = "text") -> None:
        self.value.show_text(value, colour)
        self.caption.setText(caption)
