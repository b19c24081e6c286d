"""The phases that were really hit."""

import math
from collections.abc import Sequence

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPen

from thetalock.dsp.circular import PHASE_MARKS, circular_mean_deg, circular_sd_deg, phase_labels
from thetalock.model.events import Hit
from thetalock.session.hits import Met
from thetalock_ui.console import theme
from thetalock_ui.console.widgets import Canvas, set_font_px, towards

_BINS, _MARK_PX = 18, 11


class Rose(Canvas):
    def __init__(self) -> None:
        super().__init__(
            "Markers: the phase that they hit, seen a second later. Stimuli: the latest one's "
            "condition, by the EEG before each pulse. The filter that aimed them cannot see its "
            "own error, so what is expected of that stands after ±. Unchecked: no loopback, "
            "trigger or artifact shows where some of them fell, so a delay would not show here."
        )
        self._target_deg, self._relative = 180.0, False
        self._errors_deg: list[float] = []
        self._met: list[Met] = []
        self.count, self._unchecked = 0, False
        self.setMinimumHeight(84)

    def show_hits(self, hits: Sequence[Hit], met: Sequence[Met] = ()) -> None:
        """Whichever is newer. Hindsight is the better witness, where a stimulus has both."""
        if len(hits) + len(met) == self.count:
            return
        self.count, self._met = len(hits) + len(met), []
        seen = [hit for hit in hits if math.isfinite(hit.target_deg)]
        if met and (not seen or met[-1].request > seen[-1].request):
            self._met = [each for each in met if each.condition == met[-1].condition]
        aimed: Sequence[Hit | Met] = self._met or seen
        self._unchecked = any(hit.timed_by == "clock" for hit in aimed)
        targets = {hit.target_deg for hit in aimed}
        self._relative = len(targets) > 1  # several targets share one plot, with each at the top
        self._target_deg = 0.0 if self._relative else next(iter(targets), 180.0)
        self._errors_deg = [hit.phase_deg - hit.target_deg for hit in aimed]
        self.update()

    def centre(self) -> QPointF:
        return QPointF(self._radius() + 2.6 * _MARK_PX, self.height() / 2)

    def _radius(self) -> float:
        return min(self.height() - 2 * _MARK_PX, self.width() * 0.4) / 2 - 2

    def paint(self, painter: QPainter, colours: theme.Colours) -> None:
        errors, radius, centre = self._errors_deg, self._radius(), self.centre()
        angles = (np.array(errors) + self._target_deg + 180 / _BINS) % 360
        counts = np.histogram(angles, _BINS, (0, 360))[0]
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QColor(colours.line))
        for share in (0.5, 1.0):
            painter.drawEllipse(centre, share * radius, share * radius)
        painter.setPen(QColor(colours.panel))
        painter.setBrush(QColor(colours.accent))
        for index in np.flatnonzero(counts).tolist():
            reach = radius * math.sqrt(counts[index] / counts.max())  # area shows the count
            box = QRectF(centre - QPointF(reach, reach), centre + QPointF(reach, reach))
            start_deg = 90 - (index + 0.5) * 360 / _BINS
            painter.drawPie(box, round(16 * start_deg), 16 * 360 // _BINS)
        painter.setPen(QPen(QColor(colours.caution), 2))
        if errors:  # before that, the target is not known
            painter.drawLine(centre, centre + towards(self._target_deg) * (radius + 3))
        painter.setPen(QColor(colours.text if errors else colours.muted))
        left = centre.x() + radius + 2.8 * _MARK_PX
        box = QRectF(left, 0, self.width() - left, self.height())
        flags = Qt.AlignmentFlag.AlignVCenter | Qt.TextFlag.TextWordWrap
        painter.drawText(box, flags, self._words())
        painter.setPen(QColor(colours.muted))
        self._draw_marks(painter, centre, radius)

    def _draw_marks(self, painter: QPainter, centre: QPointF, radius: float) -> None:
        set_font_px(painter, _MARK_PX - 2)
        for degrees, text in zip(PHASE_MARKS, phase_labels(relative=self._relative), strict=True):
            x, y = towards(degrees).x(), towards(degrees).y()
            box = QRectF(0, 0, 80, _MARK_PX)
            box.moveCenter(centre + QPointF(x * (radius + 14), y * (radius + 2 + _MARK_PX / 2)))
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)

    def _words(self) -> str:
        if not (errors := self._errors_deg):
            return "Aimed markers and stimuli will show here."
        target = "Each target" if self._relative else f"Target {self._target_deg:.0f}°"
        star = ", unchecked" if self._unchecked else ""
        scatter = f"\nSD {circular_sd_deg(errors):.0f}°" if len(errors) > 2 else ""
        bias_deg = circular_mean_deg(errors)
        if self._met:
            mean = f"Mean {round(self._target_deg + bias_deg) % 360}°"
            mean = f"Bias {bias_deg:+z.0f}°" if self._relative else mean
            own_deg = math.sqrt(np.mean([each.expected_error_deg**2 for each in self._met]))
            own = f", estimate ±{own_deg:.0f}°" * bool(scatter and own_deg > 0)
            return f"{self._met[-1].condition[:18]}\n{mean}{scatter}{own}\nn = {len(errors)}{star}"
        return f"{target}\nBias {bias_deg:+z.0f}°{scatter}\nn = {len(errors)}{star}"
