"""The scalp from above during a map or a hot-spot search: the MEPs so far, and the coil."""

from collections.abc import Callable, Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QImage, QPainter, QPen

from thetalock.dsp.motor_map import MapSurface, fit_map
from thetalock.model.moment.outside_events import MapPoint
from thetalock.model.moment.zone import Spot
from thetalock.session.background import Job
from thetalock.session.live_visit import Visit
from thetalock.session.steps.map_points import points_of
from thetalock.session.steps.motor.maps import MapView
from thetalock.session.steps.searches.hot_spot import HotSpotView
from thetalock_ui.console import theme
from thetalock_ui.console.motor.shown import size_words
from thetalock_ui.console.widgets import Canvas

_LINE_PX, _SCALE_PX, _LEAST_HALF_MM = 18, 74, 15.0
_MOST_AWAITED = 150  # pulses. Waiting for the fit of a larger map would hold Stop up
_LEFT, _CENTRE = Qt.AlignmentFlag.AlignVCenter, Qt.AlignmentFlag.AlignCenter
_Named = tuple[str, MapSurface | None]
_WHITE, _BLACK = QColor("white"), QColor("black")


class MapPicture(Canvas):
    def __init__(self, visit: Visit) -> None:
        super().__init__(
            "The scalp, with x to the right and y up. Colour is the MEP's size, a dot a pulse, "
            "and + the centre of gravity. The ring is the coil, filled while it may fire. Bring it "
            "into the dashed circle, which is a grid's next place."
        )
        self._visit = visit
        self._colours = pg.colormap.get("viridis").getLookupTable(nPts=256, alpha=True)
        self._view: MapView | None = None
        self._mapped: object = None  # what of that the surface shows
        self._fitted: object = None  # and how much of that it has
        self._fitting: Job[_Named] | None = None
        self.surface: MapSurface | None = None
        self._image = QImage()
        self._points: Sequence[MapPoint] = ()
        self._grid: Sequence[Spot] = ()
        self._numbered: list[tuple[Spot, str, float]] = []  # a search's places, the best first
        self._half_mm: Spot = _LEAST_HALF_MM, _LEAST_HALF_MM
        self._next: Spot | None = None
        self._next_mm, self._px_per_mm, self._middle = 0.0, 1.0, QPointF()
        self._most_uv, self.title = 1.0, ""
        self.setMinimumSize(220, 150)

    def show_map(self, view: MapView, muscle: str, *, concealed: bool) -> None:
        """Of the latest pulse's condition. Concealed, it shows the places without their MEPs."""
        stage, visit = view.stage, self._visit
        step = visit.launch.steps[view.step]
        self._points = own = [each for each in points_of(visit, step) if each.muscle == muscle]
        self._grid, self._numbered, self._next = stage.places, [], view.next_place
        self._next_mm, pad_mm = stage.tolerance_mm, stage.tolerance_mm
        self._half_mm = stage.size_mm[0] / 2 + pad_mm, stage.size_mm[1] / 2 + pad_mm
        if view is not self._view or self._mapped != (muscle, concealed):
            self._view, self._mapped = view, (muscle, concealed)
            self._fitted = self._fitting = self.surface = None
            self.title = "Blinded: places only" if concealed else muscle
        if not (concealed or self._fitting or self._fitted == (len(own), len(view.results))):
            self._fitted, fit = (len(own), len(view.results)), _fit(view, own, muscle)
            if len(own) <= _MOST_AWAITED:
                self._show_surface(*fit())
            else:
                self._fitting = Job(lambda _: fit())
        if self._fitting and self._fitting.done:
            fitting, self._fitting = self._fitting, None
            self._show_surface(*fitting.result())
        self.update()

    def show_search(self, view: HotSpotView) -> None:
        places, target = view.ranking, self._target_half_mm()
        compared = [each for each in places if each.percent == places[0].percent]
        self._numbered = [(p.spot, str(p.number), p.mean_uv) for p in compared if p.spot]
        reach_mm = max((abs(mm) + 5 for spot, *_ in self._numbered for mm in spot), default=0.0)
        self._half_mm = target or (max(reach_mm, _LEAST_HALF_MM),) * 2
        self._most_uv = max([1.0, *(uv for *_, uv in self._numbered)])
        self._points, self._grid, self._next, self.surface, self._view = (), (), None, None, None
        self.title = f"PLACES AT {places[0].percent:g} %" if places else "PLACES"
        self.update()

    def _target_half_mm(self) -> Spot | None:
        coil = self._visit.outside.coil
        zone = coil and coil.target and coil.target.zone
        return (zone.half_x_mm, zone.half_y_mm) if zone else None

    def _show_surface(self, name: str, surface: MapSurface | None) -> None:
        self.surface = surface
        self.title = f"{name}: {'no area' if surface else 'too few places'} yet"
        if not surface:
            return
        self._most_uv = max(surface.peak_uv, 2 * surface.border_uv)
        shades = np.nan_to_num(255 * surface.sizes_uv / self._most_uv).astype(int)
        pixels = self._colours[shades.clip(0, 255)]
        pixels[np.isnan(surface.sizes_uv), 3] = 0
        rows, columns = shades.shape
        rgba = QImage.Format.Format_RGBA8888
        self._image = QImage(pixels[::-1].tobytes(), columns, rows, 4 * columns, rgba).copy()
        if surface.area_mm2:
            x_mm, y_mm = (round(mm) for mm in surface.centre_mm)
            area = f"{'over ' if surface.reaches_edge else ''}{surface.area_mm2:.0f} mm²"
            self.title = f"{name}: {area}, centre at x {x_mm}, y {y_mm} mm"

    def paint(self, painter: QPainter, colours: theme.Colours) -> None:
        painter.setRenderHints(
            QPainter.RenderHint.Antialiasing | QPainter.RenderHint.SmoothPixmapTransform
        )
        painter.setPen(QColor(colours.text))
        painter.drawText(QRectF(0, 0, self.width(), _LINE_PX), _LEFT, self.title)
        room = QRectF(
            6, _LINE_PX + 6, self.width() - _SCALE_PX - 12, self.height() - 2 * _LINE_PX - 12
        )
        half_x, half_y = self._half_mm
        self._px_per_mm = min(room.width() / half_x, room.height() / half_y) / 2
        self._middle = room.center()
        bounds = QRectF(self._at((-half_x, half_y)), self._at((half_x, -half_y)))
        if surface := self.surface:
            corners = (surface.x_mm[0], surface.y_mm[-1]), (surface.x_mm[-1], surface.y_mm[0])
            painter.drawImage(QRectF(*map(self._at, corners)), self._image)
        painter.setPen(QColor(colours.muted))
        painter.drawRect(bounds)
        below = QRectF(bounds.center().x() - 150, bounds.bottom() + 2, 300, _LINE_PX)
        painter.drawText(below, _CENTRE, f"{2 * half_x:.0f} mm in x →, {2 * half_y:.0f} mm in y ↑")
        if surface or self._numbered:
            self._draw_scale(painter, bounds)
        self._draw_places(painter, colours)
        self._draw_coil(painter, colours, bounds)

    def _at(self, spot: Spot) -> QPointF:
        return self._middle + QPointF(spot[0], -spot[1]) * self._px_per_mm

    def _shade(self, share: float) -> QColor:
        return QColor(*self._colours[round(255 * min(share, 1.0))].tolist())

    def _draw_scale(self, painter: QPainter, bounds: QRectF) -> None:
        left, steps = bounds.right() + 8, 32
        height = bounds.height() / steps
        for n in range(steps):
            part = QRectF(left, bounds.top() + n * height, 8, height + 1)
            painter.fillRect(part, self._shade(1 - n / (steps - 1)))
        for top, size_uv in ((bounds.top(), self._most_uv), (bounds.bottom() - _LINE_PX, 0.0)):
            painter.drawText(
                QRectF(left + 12, top, _SCALE_PX, _LINE_PX), _LEFT, size_words(size_uv)
            )

    def _draw_places(self, painter: QPainter, colours: theme.Colours) -> None:
        for spot in self._grid:
            painter.drawEllipse(self._at(spot), 2, 2)
        painter.setPen(QPen(_BLACK, 0.7))
        painter.setBrush(_WHITE)
        for point in self._points:
            painter.drawEllipse(self._at(point.spot), 2, 2)
        for rank, (spot, name, size_uv) in reversed(list(enumerate(self._numbered))):
            share, middle = size_uv / self._most_uv, self._at(spot)
            painter.setPen(QPen(QColor(colours.text), 1 if rank else 3))
            painter.setBrush(self._shade(share))
            painter.drawEllipse(middle, 10, 10)
            painter.setPen(_BLACK if share > 0.55 else _WHITE)
            painter.drawText(QRectF(middle.x() - 10, middle.y() - 10, 20, 20), _CENTRE, name)
        if self.surface and self.surface.area_mm2:
            centre = self._at(self.surface.centre_mm)
            painter.setPen(QPen(_BLACK, 2))
            for arm in (QPointF(7, 0), QPointF(0, 7)):
                painter.drawLine(centre - arm, centre + arm)

    def _draw_coil(self, painter: QPainter, colours: theme.Colours, bounds: QRectF) -> None:
        painter.setBrush(Qt.BrushStyle.NoBrush)
        if self._next:
            radius = max(self._next_mm * self._px_per_mm, 8)
            _ring(painter, self._at(self._next), radius, colours.text, Qt.PenStyle.DashLine)
        coil, now_s = self._visit.outside.coil, self._visit.link.now()
        if not (coil and coil.watched.spot) or coil.watched.unseen(now_s):
            return
        at, edge = self._at(coil.watched.spot), bounds.adjusted(-5, -5, 5, 5)
        x, y = np.clip(at.toTuple(), edge.topLeft().toTuple(), edge.bottomRight().toTuple())
        is_held = bool(coil.watched.problem(now_s))
        if not is_held:
            painter.setBrush(QColor(colours.good))
        _ring(painter, QPointF(x, y), 5, colours.caution if is_held else colours.good)


def _fit(view: MapView, points: list[MapPoint], muscle: str) -> Callable[[], _Named]:
    """Of the latest pulse's condition. The work that is returned touches nothing that changes."""
    conditions = {each.trial: each.condition for each in view.results}
    latest = conditions.get(points[-1].trial) if points else None
    own = [each for each in points if conditions.get(each.trial) == latest]
    spots, sizes_uv = [each.spot for each in own], [each.mep_uv for each in own]
    name = f"{muscle}, {latest}" if latest and view.stage.conditions[1:] else muscle
    return lambda: (name, fit_map(spots, sizes_uv, view.stage.border_percent))


def _ring(
    painter: QPainter,
    at: QPointF,
    radius: float,
    colour: str,
    style: Qt.PenStyle = Qt.PenStyle.SolidLine,
) -> None:
    """With a rim, so that it shows on any colour of the map."""
    for pen in (QPen(QColor(theme.colours().panel), 4), QPen(QColor(colour), 2, style)):
        painter.setPen(pen)
        painter.drawEllipse(at, radius, radius)
