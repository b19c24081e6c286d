"""The places tried in the hot-spot search, the best first."""

from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QPainter

from thetalock.dsp.mep import RESPONSE_UV
from thetalock.session.steps.searches.hot_spot import HotSpotView, Place
from thetalock_ui.console import theme
from thetalock_ui.console.motor.shown import size_words
from thetalock_ui.console.widgets import Canvas, set_font_px

_ROW_PX, _NAME_PX, _SIZE_PX = 30, 196, 84
_LEFT = Qt.AlignmentFlag.AlignVCenter


class Ranking(Canvas):
    def __init__(self) -> None:
        super().__init__(
            "A bar is the geometric mean of a place's MEPs, and each tick is one of them. Places "
            "tried at another intensity are grey, since their sizes do not compare."
        )
        self.places: list[Place] = []
        self._latest: Place | None = None
        self.setMinimumWidth(_NAME_PX + _SIZE_PX + 50)

    def show_view(self, view: HotSpotView) -> None:
        self.places, self._latest = view.ranking, view.places[-1] if view.places else None
        self.update()

    def paint(self, painter: QPainter, colours: theme.Colours) -> None:
        painter.setPen(QColor(colours.muted))
        if not self.places:
            painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, "No place tried yet.")
            return
        shown = self.places[: max(2, self.height() // _ROW_PX - 1)]
        if self._latest and not any(place is self._latest for place in shown):
            shown[-1] = self._latest
        more = len(self.places) - len(shown)
        title = "PLACES, THE BEST FIRST" + (f" ({more} more below these)" if more else "")
        painter.drawText(QRectF(0, 0, self.width(), _ROW_PX), _LEFT, title)
        most_uv = max([2 * RESPONSE_UV, *(uv for place in shown for uv in place.sizes_uv)])
        set_font_px(painter, 15)
        for line, place in enumerate(shown, 1):
            self._draw(painter, place, line * _ROW_PX, most_uv)

    def _draw(self, painter: QPainter, place: Place, top: int, most_uv: float) -> None:
        colours, best = theme.colours(), self.places[0]
        compares = place.percent == best.percent
        is_best = place is best and place.mean_uv >= RESPONSE_UV
        px_per_uv = (self.width() - _NAME_PX - _SIZE_PX - 4) / most_uv
        left = _NAME_PX + _SIZE_PX
        fill = colours.good if is_best else colours.accent if compares else colours.line
        painter.fillRect(QRectF(left, top + 5, place.mean_uv * px_per_uv, 20), QColor(fill))
        for size_uv in place.sizes_uv:
            tick = QRectF(left + size_uv * px_per_uv, top + 9, 2, 12)
            painter.fillRect(tick, QColor(colours.text))
        font = painter.font()
        font.setBold(is_best)
        painter.setFont(font)
        painter.setPen(QColor(colours.text if compares else colours.muted))
        last = " ◀ last" if place is self._latest else ""
        name = f"Place {place.number} at {place.percent:g} %{last}"
        painter.drawText(QRectF(0, top, _NAME_PX, _ROW_PX), _LEFT, name)
        painter.drawText(QRectF(_NAME_PX, top, _SIZE_PX, _ROW_PX), _LEFT, size_words(place.mean_uv))
