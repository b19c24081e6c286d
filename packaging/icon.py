"""The program's icon in Windows' format."""

from importlib import resources
from pathlib import Path

from PIL import Image
from PySide6.QtGui import QImage, QPainter
from PySide6.QtSvg import QSvgRenderer

_SIDE_PX = 256


def write(path: Path) -> Path:
    image = QImage(_SIDE_PX, _SIDE_PX, QImage.Format.Format_RGBA8888)
    image.fill(0)
    with QPainter(image) as painter:
        QSvgRenderer(str(resources.files("thetalock_resources") / "icon.svg")).render(painter)
    Image.frombytes("RGBA", (_SIDE_PX, _SIDE_PX), bytes(image.constBits())).save(path)
    return path
