"""The phases that were really hit."""

import math
from collections.abc import Sequence

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPen

from thetalock.dsp.circular import (
    PHASE_MARKS,
    POOR_BIAS_DEG,
    POOR_SD_DEG,
    circular_mean_deg,
    circular_sd_deg,
    phase_labels,
    wrap_deg,
)
from thetalock.model.events import Hit
from thetalock.session.hits import Met, PhasesHit
from thetalock_ui.console import theme
from thetalock_ui.console.large import LargeFigure
from thetalock_ui.console.live.step_views import StepView
from thetalock_ui.console.widgets import Canvas, column, row, set_font_px, towards

_BINS = 18
_TALL_PX, _WORDS_PX = 190, 48  # with this much room, the words go beneath the rose


class Rose(Canvas):
    def __init__(self, coloured: Sequence[str] = (), *, large: bool = False) -> None:
        """The large kind leaves its figures to the view around it."""
        super().__init__(
            "Markers: the phase that they hit, seen a second later. Stimuli: the latest one's "
            "condition, by the EEG before each pulse, where no earlier pulse spoils that. The "
            "filter that aimed them cannot see its own error, so their SD includes what is "
            "expected of that. The line is the target, and the bias is the mean distance "
            "from it. "
            "Where the targets differ, each hit is drawn from its own. "
            "Unchecked: no loopback, trigger or artifact shows where some of them fell, so a "
            "delay would not show here."
        )
        self._phases, self._large, self._mark_px = PhasesHit(), large, 18 if large else 11
        self._coloured = list(coloured)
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

    @property
    def is_relative(self) -> bool:
        """Hits on different targets would look like misses of one."""
        return len({each.target_deg for each in self._shown}) > 1

    def centre(self) -> QPointF:
        is_centred = self._large or self._foot_px()
        x_px = self.width() / 2 if is_centred else self._radius() + 2.6 * self._mark_px
        return QPointF(x_px, (self.height() - self._foot_px()) / 2)

    def _foot_px(self) -> int:
        return _WORDS_PX if self.height() >= _TALL_PX and not self._large else 0

    def _radius(self) -> float:
        is_centred = self._large or self._foot_px()
        across_px = self.width() - 6 * self._mark_px if is_centred else 0.3 * self.width()
        return min(self.height() - self._foot_px() - 2 * self._mark_px, across_px) / 2 - 2

    def paint(self, painter: QPainter, colours: theme.Colours) -> None:
        shown, radius, centre = self._shown, self._radius(), self.centre()
        phases_deg = _errors_deg(shown) if self.is_relative else [each.phase_deg for each in shown]
        angles = (np.array(phases_deg) + 180 / _BINS) % 360
        counts = np.histogram(angles, _BINS, (0, 360))[0]
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QColor(colours.line))
        for share in (0.5, 1.0):
            painter.drawEllipse(centre, share * radius, share * radius)
        painter.setPen(QColor(colours.panel))
        painter.setBrush(QColor(theme.colour_of(self._phases.latest, self._coloured)))
        for index in np.flatnonzero(counts).tolist():
            reach = radius * math.sqrt(counts[index] / counts.max())  # area shows the count
            box = QRectF(centre - QPointF(reach, reach), centre + QPointF(reach, reach))
            start_deg = 90 - (index + 0.5) * 360 / _BINS
            painter.drawPie(box, round(16 * start_deg), 16 * 360 // _BINS)
        if shown:
            painter.setPen(QPen(QColor(colours.text), 3 if self._large else 2))
            target_deg = 0.0 if self.is_relative else shown[0].target_deg
            painter.drawLine(centre, centre + towards(target_deg) * radius)
        painter.setPen(QColor(colours.text if self.count else colours.muted))
        if foot_px := self._foot_px():
            box = QRectF(0, self.height() - foot_px, self.width(), foot_px)
            flags = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap
            painter.drawText(box, flags, self.words().replace("\n", "; "))
        elif not self._large:
            left = centre.x() + radius + 2.8 * self._mark_px
            box = QRectF(left, 0, self.width() - left, self.height())
            flags = Qt.AlignmentFlag.AlignVCenter | Qt.TextFlag.TextWordWrap
            painter.drawText(box, flags, self.words())
        painter.setPen(QColor(colours.muted))
        self._draw_marks(painter, centre, radius)

    def _draw_marks(self, painter: QPainter, centre: QPointF, radius: float) -> None:
        size_px, labels = self._mark_px, phase_labels(relative=self.is_relative)
        set_font_px(painter, size_px - 2)
        for degrees, text in zip(PHASE_MARKS, labels, strict=True):
            x, y = towards(degrees).x(), towards(degrees).y()
            box = QRectF(0, 0, 8 * size_px, size_px)
            away = QPointF(x * (radius + 1.4 * size_px), y * (radius + 2 + size_px / 2))
            box.moveCenter(centre + away)
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)

    def words(self) -> str:
        phases, shown = self._phases, self._shown
        markers = f"{len(phases.markers)} marker{'' if len(phases.markers) == 1 else 's'}"
        if name := phases.latest:
            lines = [name[:18], f"{len(shown)} of {phases.aimed[name]} measurable"]
        else:
            lines = [markers] if shown else []
        if shown:
            # An estimate that aimed the pulse hardly scatters. Its own error is the larger part.
            own_deg = [each.expected_error_deg for each in shown if isinstance(each, Met)]
            sd_deg = math.hypot(
                circular_sd_deg(_errors_deg(shown)), *np.divide(own_deg, len(shown) ** 0.5)
            )
            scatter = f", SD {'≈ ' if any(own_deg) else ''}{sd_deg:.0f}°" if shown[2:] else ""
            lines.append(f"Bias {_bias_words(shown)}{scatter}")
        if any(each.timed_by == "clock" for each in shown):
            lines.append("Timing unchecked")
        if name and phases.markers:
            lines.append(f"{markers}: {_bias_words(phases.markers)}")
        if phases.hidden:
            lines.append("Blinding hides the stimuli")
        return "\n".join(lines) or "Aimed markers and stimuli will show here."


class MarkersView(StepView):
    title = "Phase hit"

    def __init__(self, phases: PhasesHit) -> None:
        super().__init__()
        self._phases, self._earlier, self.rose = phases, len(phases.markers), Rose(large=True)
        self.bias, self.scatter, self.count = (LargeFigure(44) for _ in range(3))
        figures = column(self.bias, self.scatter, self.count)
        self.setLayout(row((self.rose, 2), (figures, 1), spacing=16, margin=12))

    def refresh(self) -> None:
        """This step's markers alone: earlier ones may have had another calibration."""
        own = self._phases.markers[self._earlier :]
        self.rose.show_hits(PhasesHit(own))
        errors_deg, bias, scatter = _errors_deg(own), ("–", "muted"), ("–", "muted")
        if own:
            is_poor = abs(wrap_deg(circular_mean_deg(errors_deg))) > POOR_BIAS_DEG
            bias = _bias_words(own), "caution" if is_poor else "text"
        if own[2:]:
            sd_deg = circular_sd_deg(errors_deg)
            scatter = f"{sd_deg:.0f}°", "caution" if sd_deg > POOR_SD_DEG else "text"
        self.bias.show_figure(bias[0], "Bias from the target", bias[1])
        self.scatter.show_figure(scatter[0], "Scatter (circular SD)", scatter[1])
        self.count.show_figure(str(len(own)), "Markers measured")


def _errors_deg(hits: Sequence[Hit | Met]) -> list[float]:
    return [hit.phase_deg - hit.target_deg for hit in hits]


def _bias_words(hits: Sequence[Hit | Met]) -> str:
    return f"{circular_mean_deg(_errors_deg(hits)):+z.0f}°".replace("-", "−")
