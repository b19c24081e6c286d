"""Scenes as plain shapes and text, which the subject's screen and the console both draw."""

import math
import textwrap
from typing import NamedTuple

from thetalock.plan import scenes
from thetalock.plan.scenes import GRID_SIDE, WHITE

SCALE_DEG = 14.0
_GREY = "#707070"
UNMOVED = 50.0  # the rating, until the mouse has moved
_LETTERS = 46  # that fit the scale's width
_LINE_DEG, _BAND_DEG = 0.04, 2.5


class Box(NamedTuple):
    """Degrees right of and above the middle of the screen."""

    x_deg: float
    y_deg: float
    width_deg: float
    height_deg: float
    colour: str


class Text(NamedTuple):
    x_deg: float
    y_deg: float
    text: str
    height_deg: float
    colour: str = WHITE


class Polygon(NamedTuple):
    x_deg: float
    y_deg: float
    corners: tuple[tuple[float, float], ...]  # from that point
    colour: str
    line_deg: float = 0.0  # the width of its outline; 0 fills it


class Image(NamedTuple):
    x_deg: float
    y_deg: float
    path: str
    height_deg: float


Shape = Box | Text | Polygon | Image
# Corners of figures that are 1 high.
_SQUARE = ((-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5))
_ROUND = tuple(
    (math.cos(n * math.tau / 72) / 2, math.sin(n * math.tau / 72) / 2) for n in range(72)
)
_UPPER_HALF = ((0.05, 0.4), (0.05, 0.14), (-0.5, 0.14))
_ARROW = ((0.5, 0.0), *_UPPER_HALF, *((x, -y) for x, y in reversed(_UPPER_HALF)))
_CORNERS = {
    **dict.fromkeys(("square", "frame"), _SQUARE),
    **dict.fromkeys(("circle", "ring"), _ROUND),
    "triangle": ((-0.577, -0.5), (0.577, -0.5), (0.0, 0.5)),
    "diamond": ((0.0, -0.5), (0.5, 0.0), (0.0, 0.5), (-0.5, 0.0)),
    "arrow-right": _ARROW,
    "arrow-left": tuple((-x, y) for x, y in _ARROW),
    "arrow-up": tuple((y, x) for x, y in _ARROW),
    "arrow-down": tuple((y, -x) for x, y in _ARROW),
}


def shapes_of(scene: scenes.Scene | None, elapsed_s: float, rating: float) -> tuple[Shape, ...]:
    return _shapes(scene.content, scene.seconds - elapsed_s, rating) if scene else ()


def _shapes(content: scenes.Content, left_s: float, rating: float) -> tuple[Shape, ...]:
    match content:
        case scenes.Group(parts):
            return tuple(
                shape._replace(x_deg=shape.x_deg + x_deg, y_deg=shape.y_deg + y_deg)
                for part, x_deg, y_deg in parts
                for shape in _shapes(part, left_s, rating)
            )
        case scenes.Cross(colour, size):
            return Box(0, 0, size, size / 10, colour), Box(0, 0, size / 10, size, colour)
        case scenes.NamedShape(shape, size, colour):
            corners = tuple((size * x, size * y) for x, y in _CORNERS[shape])
            return (Polygon(0, 0, corners, colour, 0.08 if shape in ("frame", "ring") else 0.0),)
        case scenes.Picture(path, height_deg):
            return (Image(0, 0, path, height_deg),)
        case scenes.Words(text, height_deg, colour):
            return (Text(0, 0, text, height_deg, colour),)
        case scenes.Grid() as grid:
            return _grid(grid)
        case scenes.Scale(low_label, high_label, question):
            end = SCALE_DEG / 2
            return (
                Box(0, 0, SCALE_DEG, 0.08, _GREY),
                *(Box(x, 0, 0.08, 0.6, _GREY) for x in (-end, end)),
                Box((rating / 100 - 0.5) * SCALE_DEG, 0, 0.25, 1.0, WHITE),
                Text(-end, -1.2, low_label, 0.55),
                Text(end, -1.2, high_label, 0.55),
                *[Text(0, 2.2, question, 0.7)] * bool(question),
            )
        case scenes.Gauge() as gauge:
            return _gauge(gauge)
        case scenes.Options() as options:
            return _options(options, rating)
        case scenes.Countdown(text):
            minutes, seconds = divmod(max(0, int(left_s + 0.999)), 60)
            return Text(0, 1.2, text, 0.7), Text(0, -0.6, f"{minutes}:{seconds:02d}", 1.4)
    return ()


def option_at(rating: float, count: int) -> int | None:
    """The one that the mouse points at."""
    return None if rating == UNMOVED else min(int(rating / 100 * count), count - 1)


def _options(options: scenes.Options, rating: float) -> tuple[Shape, ...]:
    """The buttons' mark is above the row, and the mouse's below it."""
    labels, count, text = options.labels, len(options.labels), options.question
    lines, width = textwrap.wrap(text, _LETTERS), SCALE_DEG / count
    if not all(each.lstrip("-").isdecimal() for each in labels) and not _fit(labels):
        numbered = (f"{n}: {each}".replace(" ", "\xa0") for n, each in enumerate(labels, 1))
        lines += textwrap.wrap("    ".join(numbered), _LETTERS)
        labels = tuple(str(n) for n in range(1, count + 1))
    xs = [(place + 0.5) * width - SCALE_DEG / 2 for place in range(count)]
    shapes: list[Shape] = [
        Text(0, 2.8, "\n".join(lines), min(0.6, 3.0 / max(len(lines), 1))),
        Text(0, -4.5, options.hint, 0.45),
        *(Box(x, -1, 0.9 * width, 1.1, "#303030") for x in xs),
        *(Text(x, -3.2, end, 0.5) for x, end in zip((xs[0], xs[-1]), options.ends, strict=False)),
    ]
    shapes += [
        Text(xs[n], -1, labels[n], 0.55) for n in (range(count) if _fit(labels) else (0, -1))
    ]
    for place, side in ((options.marked, 1), (option_at(rating, count), -1)):
        if place is not None and place >= 0:
            shapes.append(Box(xs[place], -1 + 0.7 * side, max(0.9 * width, 0.15), 0.2, WHITE))
            shapes += [] if _fit(labels) else [Text(xs[place], -1 + 1.3 * side, labels[place], 0.6)]
    return tuple(shapes)


def _fit(labels: tuple[str, ...]) -> bool:
    return len(labels) * (max(map(len, labels)) + 1) <= _LETTERS


def _gauge(gauge: scenes.Gauge) -> tuple[Shape, ...]:
    """A bar that is to reach into the band. Position tells as much as colour."""
    top = _BAND_DEG * (min(max(gauge.level, -0.9), 1.9) - 0.5)
    bottom, colour = -1.5 * _BAND_DEG, "#7fd99a" if 0 <= gauge.level <= 1 else "#ffd27f"
    return (
        Box(0, 0, 3.0, _BAND_DEG, "#404040"),
        *(Box(0, y, 3.0, 0.08, WHITE) for y in (-_BAND_DEG / 2, _BAND_DEG / 2)),
        Box(0, (top + bottom) / 2, 1.0, top - bottom, colour),
        Text(0, bottom - 1.0, gauge.text, 0.6),
    )


def _grid(grid: scenes.Grid) -> tuple[Shape, ...]:
    size, cell = grid.size_deg, grid.size_deg / GRID_SIDE
    shapes = []
    for index in grid.cells:
        row, column = divmod(index, GRID_SIDE)
        x, y = (column + 0.5) * cell - size / 2, size / 2 - (row + 0.5) * cell
        shapes.append(Box(x, y, 0.86 * cell, 0.86 * cell, grid.colour))
    for line in range(GRID_SIDE + 1):
        at = line * cell - size / 2
        shapes += [Box(at, 0, _LINE_DEG, size, _GREY), Box(0, at, size, _LINE_DEG, _GREY)]
    return (*shapes, Box(0, 0, 3 * _LINE_DEG, size + cell, WHITE))
