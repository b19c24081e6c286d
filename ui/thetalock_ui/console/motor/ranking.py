"""The places tried in the hot-spot search, the best first."""

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPen

from thetalock.dsp.mep import RESPONSE_UV
from thetalock.session.steps.searches.hot_spot import HotSpotView, Place
from thetalock_ui.console import theme
from thetalock_ui.console.motor.shown import size_words
from thetalock_ui.console.widgets import Canvas, set_font_px

_LEAST_ROW_PX, _MOST_ROW_PX, _HEAD_PX, _FOOT_PX = 34, 68, 26, 24
_LEFT = Qt.AlignmentFlag.AlignVCenter


class Ranking(Canvas):
    def __init__(self) -> None:
        super().__init__(
            "A bar is the geometric mean of a place's MEPs, and each dot is one of them. Places "
            "tried at another intensity are grey, since their sizes do not compare."
        )
        self.places: list[Place] = []
        self._latest: Place | None = None
        self.setMinimumWidth(300)

    def show_view(self, view: HotSpotView) -> None:
        self.places, self._latest = view.ranking, view.places[-1] if view.places else None
        self.update()

    def paint(self, painter: QPainter, colours: theme.Colours) -> None:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QColor(colours.muted))
        set_font_px(painter, 14)
        if not self.places:
            painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, "No place tried yet.")
            return
        room_px = self.height() - _HEAD_PX - _FOOT_PX
        shown = self.places[: max(2, room_px // _LEAST_ROW_PX)]
        if self._latest and not any(place is self._latest for place in shown):
            shown[-1] = self._latest
        more = len(self.places) - len(shown)
        title = "Bar: the mean. Dots: each MEP." + (f" {more} more below." if more else "")
        painter.drawText(QRectF(0, 0, self.width(), _HEAD_PX), _LEFT, title)
        row_px = min(room_px / len(shown), _MOST_ROW_PX, self.width() / 7)
        left = 4.3 * row_px
        most_uv = max([2 * RESPONSE_UV, *(uv for place in shown for uv in place.sizes_uv)])
        px_per_uv = (self.width() - left - 8) / most_uv
        for line, place in enumerate(shown):
            top = _HEAD_PX + line * row_px
            self._draw_bar(painter, place, QRectF(left, top, px_per_uv, row_px))
            self._draw_words(painter, place, QRectF(0, top, left - 10, row_px))
        self._draw_axis(painter, left, _HEAD_PX + len(shown) * row_px, px_per_uv, most_uv)

    def _is_best(self, place: Place) -> bool:
        return place is self.places[0] and place.mean_uv >= RESPONSE_UV

    def _draw_bar(self, painter: QPainter, place: Place, one_uv: QRectF) -> None:
        colours, compares = theme.colours(), place.percent == self.places[0].percent
        left, middle, px_per_uv = one_uv.left(), one_uv.center().y(), one_uv.width()
        fill = (
            colours.good if self._is_best(place) else colours.accent if compares else colours.line
        )
        half_px, dot_px = 0.3 * one_uv.height(), max(3.0, one_uv.height() / 14)
        bar = QRectF(left, middle - half_px, place.mean_uv * px_per_uv, 2 * half_px)
        painter.fillRect(bar, QColor(fill))
        painter.setPen(QColor(colours.panel))
        painter.setBrush(QColor(colours.text))
        for size_uv in place.sizes_uv:
            painter.drawEllipse(QPointF(left + size_uv * px_per_uv, middle), dot_px, dot_px)

    def _draw_words(self, painter: QPainter, place: Place, box: QRectF) -> None:
        colours, compares = theme.colours(), place.percent == self.places[0].percent
        large_px, small_px = round(0.4 * box.height()), max(11, round(0.2 * box.height()))
        upper = box.adjusted(0, 0.05 * box.height(), 0, -0.38 * box.height())
        font = painter.font()
        font.setBold(self._is_best(place))
        font.setPixelSize(large_px)
        painter.setFont(font)
        painter.setPen(QColor(colours.text if compares else colours.muted))
        painter.drawText(upper, _LEFT, f"Place {place.number}")
        painter.drawText(upper, _LEFT | Qt.AlignmentFlag.AlignRight, size_words(place.mean_uv))
        font.setBold(False)
        font.setPixelSize(small_px)
        painter.setFont(font)
        painter.setPen(QColor(colours.accent if place is self._latest else colours.muted))
        words = f"At {place.percent:g} %" + (", the last tried" if place is self._latest else "")
        painter.drawText(QPointF(0, upper.bottom() + small_px), words)

    def _draw_axis(
        self, painter: QPainter, left: float, bottom: float, px_per_uv: float, most_uv: float
    ) -> None:
        colours, response_x = theme.colours(), left + RESPONSE_UV * px_per_uv
        set_font_px(painter, 13)
        painter.setPen(QColor(colours.line))
        painter.drawLine(QPointF(left, bottom), QPointF(left + most_uv * px_per_uv, bottom))
        painter.setPen(QPen(QColor(colours.caution), 1.5, Qt.PenStyle.DashLine))
        painter.drawLine(QPointF(response_x, _HEAD_PX), QPointF(response_x, bottom + 4))
        right = Qt.AlignmentFlag.AlignRight | _LEFT
        words = f"A response: {size_words(RESPONSE_UV)}"
        painter.drawText(QRectF(0, bottom, response_x + 18, _FOOT_PX), right, words)
        painter.setPen(QColor(colours.muted))
        painter.drawText(QRectF(0, bottom, self.width(), _FOOT_PX), right, size_words(most_uv))
