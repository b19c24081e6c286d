"""The phases that were really hit."""

import math
from collections.abc import Sequence

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPen

from thetalock.dsp.circular import PHASE_MARKS, circular_mean_deg, circular_sd_deg, phase_labels
from thetalock.model.events import Hit
from thetalock.session.hits import Met, PhasesHit
from thetalock_ui.console import theme
from thetalock_ui.console.widgets import Canvas, set_font_px, towards

_BINS, _MARK_PX, _MOST_TARGETS = 18, 11, 8


class Rose(Canvas):
    def __init__(self) -> None:
        super().__init__(
            "Markers: the phase that they hit, seen a second later. Stimuli: the latest one's "
            "condition, by the EEG before each pulse, where no earlier pulse spoils that. The "
            "filter that aimed them cannot see its own error, so what is expected of that stands "
            "after ±. Amber lines are targets, and the bias is the mean distance from them. "
            "Unchecked: no loopback, trigger or artifact shows where some of them fell, so a "
            "delay would not show here."
        )
        self._phases = PhasesHit()
        self._shown: Sequence[Hit | Met] = []
        self.count = 0
        self.setMinimumHeight(96)

    def show_hits(self, phases: PhasesHit) -> None:
        """The markers, or the stimuli of one condition: whichever is newer."""
        count = len(phases.markers) + phases.aimed.total() + phases.hidden
        if count != self.count:
            self.count, self._phases = count, phases
            own = [each for each in phases.stimuli if each.condition == phases.latest]
            self._shown = own if phases.latest else list(phases.markers)
            self.update()

    def centre(self) -> QPointF:
        return QPointF(self._radius() + 2.6 * _MARK_PX, self.height() / 2)

    def _radius(self) -> float:
        return min(self.height() - 2 * _MARK_PX, self.width() * 0.3) / 2 - 2

    def paint(self, painter: QPainter, colours: theme.Colours) -> None:
        shown, radius, centre = self._shown, self._radius(), self.centre()
        angles = (np.array([each.phase_deg for each in shown]) + 180 / _BINS) % 360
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
        targets_deg = {each.target_deg for each in shown}
        for target_deg in targets_deg if len(targets_deg) <= _MOST_TARGETS else ():
            painter.drawLine(centre, centre + towards(target_deg) * (radius + 3))
        painter.setPen(QColor(colours.text if self.count else colours.muted))
        left = centre.x() + radius + 2.8 * _MARK_PX
        box = QRectF(left, 0, self.width() - left, self.height())
        flags = Qt.AlignmentFlag.AlignVCenter | Qt.TextFlag.TextWordWrap
        painter.drawText(box, flags, self.words())
        painter.setPen(QColor(colours.muted))
        self._draw_marks(painter, centre, radius)

    def _draw_marks(self, painter: QPainter, centre: QPointF, radius: float) -> None:
        set_font_px(painter, _MARK_PX - 2)
        for degrees, text in zip(PHASE_MARKS, phase_labels(relative=False), strict=True):
            x, y = towards(degrees).x(), towards(degrees).y()
            box = QRectF(0, 0, 80, _MARK_PX)
            box.moveCenter(centre + QPointF(x * (radius + 14), y * (radius + 2 + _MARK_PX / 2)))
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)

    def words(self) -> str:
        phases, shown = self._phases, self._shown
        markers = f"{len(phases.markers)} marker{'' if len(phases.markers) == 1 else 's'}"
        if name := phases.latest:
            lines = [name[:18], f"{len(shown)} of {phases.aimed[name]} measurable"]
        else:
            lines = [markers] if shown else []
        if shown:
            scatter = f", SD {circular_sd_deg(_errors_deg(shown)):.0f}°" if shown[2:] else ""
            lines.append(f"Bias {_bias_words(shown)}{scatter}")
        expected_deg = [each.expected_error_deg for each in shown if isinstance(each, Met)]
        if shown[2:] and any(expected_deg):
            lines.append(f"Estimate ±{math.sqrt(np.mean(np.square(expected_deg))):.0f}°")
        if any(each.timed_by == "clock" for each in shown):
            lines.append("Timing unchecked")
        if name and phases.markers:
            lines.append(f"{markers}: {_bias_words(phases.markers)}")
        if phases.hidden:
            lines.append("Blinding hides the stimuli")
        return "\n".join(lines) or "Aimed markers and stimuli will show here."


def _errors_deg(hits: Sequence[Hit | Met]) -> list[float]:
    return [hit.phase_deg - hit.target_deg for hit in hits]


def _bias_words(hits: Sequence[Hit | Met]) -> str:
    return f"{circular_mean_deg(_errors_deg(hits)):+z.0f}°".replace("-", "−")
