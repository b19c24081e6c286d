"""What is wired to what, drawn from a rig's tables, which may not be valid yet."""

from itertools import pairwise

from PySide6.QtCore import QLineF, QPointF, QRectF, QSize, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF
from PySide6.QtWidgets import QWidget

from thetalock.bench import wiring
from thetalock.bench.wiring import DATA, MISSING, TRIGGER, Cable, Tables
from thetalock.model.keys.key import Where, keys_of, kind_words
from thetalock.model.keys.tree import Tree
from thetalock.model.rig import Rig
from thetalock_ui.console import theme
from thetalock_ui.console.widgets import plain_tip

_WIDTH, _HEIGHT = 440, 520
_BOXES = {
    "amplifier": QRectF(16, 12, 408, 50),
    "box": QRectF(60, 84, 146, 46),
    "computer": QRectF(122, 178, 196, 44),
    "emg": QRectF(110, 246, 104, 44),
    "trigger": QRectF(122, 296, 196, 50),
    "tms": QRectF(16, 426, 196, 50),
    "electrical": QRectF(228, 426, 196, 50),
}
_ROUTES = {
    ("amplifier", "computer"): ((220, 62), (220, 178)),
    ("box", "computer"): ((150, 130), (150, 178)),
    ("emg", "computer"): ((134, 246), (134, 222)),
    ("computer", "trigger"): ((220, 222), (220, 296)),
    ("computer", "tms"): ((122, 200), (76, 200), (76, 426)),
    ("computer", "electrical"): ((318, 200), (380, 200), (380, 426)),
    ("trigger", "tms"): ((140, 346), (140, 426)),
    ("trigger", "electrical"): ((262, 346), (262, 426)),
    ("trigger", "amplifier"): ((318, 321), (350, 321), (350, 62)),
    ("tms", "amplifier"): ((40, 426), (40, 62)),
    ("electrical", "amplifier"): ((410, 426), (410, 62)),
}
# With a second TMS stimulator, three share the bottom row.
_BOXES_OF_THREE = _BOXES | {
    "tms": QRectF(16, 426, 132, 50),
    "tms2": QRectF(154, 426, 132, 50),
    "electrical": QRectF(292, 426, 132, 50),
}
_ROUTES_OF_THREE = _ROUTES | {
    ("trigger", "tms"): ((132, 346), (132, 426)),
    ("trigger", "tms2"): ((214, 346), (214, 426)),
    ("trigger", "electrical"): ((300, 346), (300, 426)),
    ("computer", "tms2"): ((122, 212), (104, 212), (104, 414), (172, 414), (172, 426)),
    ("tms2", "amplifier"): ((220, 476), (220, 485), (434, 485), (434, 37), (424, 37)),
}
_SHORT_TITLES = {"tms": "TMS", "tms2": "Second TMS", "electrical": "Electrical"}
_LONG_PX = 150  # a wire of this length has its words along it
_CENTRED = Qt.AlignmentFlag.AlignCenter


def _place(name: str) -> Where:
    return ("buttons", "box") if name == "box" else (name,)


class WiringPicture(QWidget):
    clicked = Signal(str)  # the title of a device's page

    def __init__(self, rig: Tree) -> None:
        super().__init__()
        self._rig, keys = rig, keys_of(Rig)
        self._titles = {name: keys[name].label for name in _BOXES_OF_THREE if name in keys}
        self._titles |= {"box": "Button box", "computer": "This computer"}
        self.wires: list[Cable] = []
        self._current = ""
        self.setAccessibleName("What is wired to what")

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, _HEIGHT)

    def title_of(self, name: str) -> str:
        return self._titles.get(name, "")

    def show_rig(self, current: str) -> None:
        """`current` is the title of the device that stands out."""
        self.wires, self._current = wiring.wires(self._rig.content), current
        titles = self._titles
        text = " ".join(f"{titles[w.source]} → {titles[w.target]}: {w.words}." for w in self.wires)
        self.setAccessibleDescription(text)
        self.setToolTip(plain_tip(text))
        self.update()

    @property
    def _has_three(self) -> bool:
        return bool(self._device("tms2"))

    @property
    def _boxes(self) -> dict[str, QRectF]:
        return _BOXES_OF_THREE if self._has_three else _BOXES

    def centre_of(self, name: str) -> QPointF:
        return self._boxes[name].center()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        for name in self._drawn():
            if name != "computer" and self._boxes[name].contains(event.position()):
                self.clicked.emit(self._titles[name])

    def paintEvent(self, _event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            scale = min(self.width() / _WIDTH, self.height() / _HEIGHT)
            painter.translate(
                (self.width() - scale * _WIDTH) / 2, (self.height() - scale * _HEIGHT) / 2
            )
            painter.scale(scale, scale)
            for wire in self.wires:
                self._draw_wire(painter, wire)
            for name in self._drawn():
                self._draw_box(painter, name)
            for x, carries, words in (
                (16, TRIGGER, "Trigger cable"),
                (152, DATA, "Data or control"),
                (298, MISSING, "Still to be set"),
            ):
                painter.setPen(_pen(carries))
                painter.drawLine(x, 502, x + 26, 502)
                painter.setPen(QColor(theme.colours().muted))
                painter.drawText(x + 32, 506, words)

    def _device(self, name: str) -> Tables:
        return self._rig.stated(_place(name)) or {}

    def _make(self, name: str) -> str:
        if not (device := self._device(name)):
            return ""
        table, model = self._rig.table_at(_place(name)), device.get("model")
        model = keys_of(table)["model"].choices.get(model, model) if model else ""
        return f"{kind_words(table, device['kind']).partition(' (')[0]} {model}".strip()

    def _drawn(self) -> list[str]:
        return [name for name in self._boxes if name == "computer" or self._device(name)]

    def _draw_box(self, painter: QPainter, name: str) -> None:
        colours, box, make = theme.colours(), self._boxes[name], self._make(name)
        current = self._titles[name] == self._current
        painter.setPen(QPen(QColor(colours.accent if current else colours.muted), 1 + current))
        painter.setBrush(QColor(colours.control))
        painter.drawRoundedRect(box, 5, 5)
        make = make.removeprefix("MagVenture ") if self._has_three else make
        half = box.height() / 2
        if make:
            painter.setPen(QColor(colours.muted))
            self._write(painter, box.adjusted(4, half, -4, -5), make)
        font = painter.font()
        font.setBold(True)
        painter.save()
        painter.setFont(font)
        painter.setPen(QColor(colours.text))
        title = (self._titles | _SHORT_TITLES if self._has_three else self._titles)[name]
        self._write(painter, box.adjusted(4, 5, -4, -half) if make else box, title)
        painter.restore()

    def _draw_wire(self, painter: QPainter, wire: Cable) -> None:
        routes = _ROUTES_OF_THREE if self._has_three else _ROUTES
        points = [QPointF(*point) for point in routes[wire.source, wire.target]]
        painter.setPen(pen := _pen(wire.carries))
        painter.drawPolyline(points)
        last = QLineF(points[-2], points[-1])
        tip, ahead = last.p2(), QPointF(last.dx(), last.dy()) / last.length()
        base, across = tip - ahead * 9, QPointF(ahead.y(), ahead.x()) * 5
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(pen.color())
        painter.drawPolygon(QPolygonF([tip, base - across, base + across]))
        painter.setPen(pen.color() if wire.carries == MISSING else QColor(theme.colours().text))
        painter.save()
        upright = [QLineF(a, b) for a, b in pairwise(points) if a.x() == b.x()]
        longest = max(upright, key=QLineF.length)
        painter.translate(longest.center())
        metrics, middle = painter.fontMetrics(), Qt.TextElideMode.ElideMiddle
        if (length := longest.length()) > _LONG_PX:
            painter.rotate(-90)
            room = QRectF(6 - length / 2, -19, length - 12, 16)
            text = metrics.elidedText(wire.words, middle, int(room.width()))
            beneath = painter.boundingRect(room, _CENTRED, text)
            painter.fillRect(beneath, QColor(theme.colours().panel))  # a wire may cross here
            painter.drawText(room, _CENTRED, text)
        else:
            flags = Qt.AlignmentFlag.AlignVCenter | Qt.TextFlag.TextWordWrap
            width = {"box": 60, "trigger": 74, "emg": 74}.get(wire.source, 104)
            words = wire.words.split()
            words = (
                ["\N{NO-BREAK SPACE}".join(words)] if wire.source == "emg" else words
            )  # one line
            lines = [metrics.elidedText(word, middle, width) for word in words]
            painter.drawText(QRectF(7, -24, width, 48), flags, " ".join(lines))
        painter.restore()

    def _write(self, painter: QPainter, room: QRectF, text: str) -> None:
        fitted = painter.fontMetrics().elidedText(
            text, Qt.TextElideMode.ElideRight, int(room.width())
        )
        painter.drawText(room, _CENTRED, fitted)


def _pen(carries: str) -> QPen:
    colours = theme.colours()
    colour, width, style = {
        TRIGGER: (colours.accent, 2.0, Qt.PenStyle.SolidLine),
        DATA: (colours.muted, 1.3, Qt.PenStyle.DashLine),
        MISSING: (colours.danger, 2.0, Qt.PenStyle.DotLine),
    }[carries]
    return QPen(QColor(colour), width, style)
