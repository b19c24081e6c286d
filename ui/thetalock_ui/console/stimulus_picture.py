"""One stimulus, drawn: the phase at which it aims, and its pulses in time."""

import itertools
import math
from collections.abc import Callable, Sequence

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from thetalock.model.design.conditions import Condition
from thetalock.model.design.design import Design
from thetalock.model.stimulus import NO_STIMULUS, Output, Pulse, Stimulus
from thetalock.plan.words import level_words, timing_words
from thetalock_ui.console import theme

_WAVE_PX, _LANE_NAME_PX, _TOP_PX, _FOOT_PX, _DOT_PX = 150, 72, 22, 34, 16
_TYPICAL_THRESHOLD = 0.55  # of the output, to draw a share of a threshold beside a fixed level
_AMPLE_PX = 520, 240  # with more room than this, everything grows
_CENTRED = Qt.AlignmentFlag.AlignCenter
_ELIDED = Qt.TextElideMode.ElideRight
_FROM_DEG, _TO_DEG = -60, 420


class StimulusPicture(QWidget):
    def __init__(self, words_of: Callable[[Sequence[Pulse]], str] = level_words) -> None:
        """`words_of` names the level of a pulse, or of those that are drawn as one."""
        super().__init__()
        self.pulses: tuple[Pulse, ...] = ()
        self._stimulus, self._words_of = NO_STIMULUS, words_of
        self._names: Sequence[str] = ()
        self.coloured: list[str] = []  # the protocol's
        self.lanes: set[Output] = set()  # drawn even if empty, so that pictures in a row compare
        self._labels: dict[Pulse, str] = {}
        self._conditions: Sequence[Condition] = ()
        self._whole = QRectF()
        self.setToolTip("The first pulse meets the phase. Heights compare the TMS intensities.")

    def show_condition(self, design: Design, condition: Condition | None) -> None:
        stimulus = design.stimulus(condition) if condition else NO_STIMULUS
        self.show_stimuli([stimulus], [condition] if condition else [])

    def show_stimuli(
        self, alike: Sequence[Stimulus], conditions: Sequence[Condition], names: Sequence[str] = ()
    ) -> None:
        """They differ only in their levels. Without conditions, no phase is drawn."""
        self._stimulus, self._conditions, self._names = alike[0], conditions, names
        self.pulses = self._stimulus.pulses
        self._labels = {
            own[0]: ", ".join(filter(None, (self._words_of(own), own[0].sound)))
            for own in zip(*(each.pulses for each in alike), strict=True)
        }
        self.update()

    def paintEvent(self, _event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QColor(theme.colours().muted))
            zoom = max(1.0, min(self.width() / _AMPLE_PX[0], self.height() / _AMPLE_PX[1]))
            painter.scale(zoom, zoom)
            self._whole = QRectF(0, 0, self.width() / zoom, self.height() / zoom)
            if not (self._conditions or self.pulses):
                painter.drawText(self._whole, _CENTRED, "A valid condition is drawn here.")
                return
            room = self._whole.adjusted(_WAVE_PX + 16 if self._conditions else 0, 0, 0, 0)
            self._draw_names(painter, room)
            if self._conditions:
                painter.drawText(QPointF(0, 12), "WHEN")
            if self.pulses:
                self._draw_pulses(painter, room.adjusted(0, _TOP_PX, 0, -_FOOT_PX))
            else:
                painter.drawText(room, _CENTRED, "Nothing fires. The moment is only marked.")
            if self._conditions:
                self._draw_wave(painter)

    def pulse_colour(self, lane: Output) -> str:
        """A condition's own. Shared pulses are neutral, and all others go by lane."""
        colours = theme.colours()
        if set(self._names) & set(self.coloured):
            return colours.trace if self._names[1:] else self._colour(0)
        return colours.caution if lane is Output.ELECTRICAL else colours.accent

    def _colour(self, place: int) -> str:
        return theme.colour_of(self._names[place] if self._names else "", self.coloured)

    def _draw_names(self, painter: QPainter, room: QRectF) -> None:
        colours, metrics, x = theme.colours(), painter.fontMetrics(), room.left()
        if not set(self._names) & set(self.coloured):
            title = metrics.elidedText(", ".join(self._names) or "WHAT", _ELIDED, int(room.width()))
            painter.drawText(QPointF(x, 12), title)
            return
        for place, name in enumerate(self._names):
            left_px = room.right() - x - _DOT_PX
            if left_px < 0:
                break
            share_px = max(left_px / (len(self._names) - place), min(left_px, 90))
            painter.setPen(QColor(self._colour(place)))
            painter.drawText(QPointF(x, 12), "●")
            painter.setPen(QColor(colours.text))
            words = metrics.elidedText(name, _ELIDED, int(share_px))
            painter.drawText(QPointF(x + _DOT_PX, 12), words)
            x += _DOT_PX + metrics.horizontalAdvance(words) + 10
        painter.setPen(QColor(colours.muted))

    def _draw_wave(self, painter: QPainter) -> None:
        colours, conditions = theme.colours(), self._conditions

        def at(degrees: float) -> QPointF:
            x = _WAVE_PX * (degrees - _FROM_DEG) / (_TO_DEG - _FROM_DEG)
            return QPointF(x, 58 - 30 * math.cos(math.radians(degrees)))

        ignored = all(each.open_loop for each in conditions)
        painter.setPen(QPen(QColor(colours.line if ignored else colours.trace), 1.5))
        painter.drawPolyline([at(degrees) for degrees in range(_FROM_DEG, _TO_DEG + 1, 5)])
        phases = list(enumerate(each.phase_deg for each in conditions))
        painter.setBrush(QColor(colours.panel))
        for place, phase in phases:
            painter.setPen(QPen(QColor(self._colour(place)), 1.5))
            for degrees in range(0, 360, 45) if phase == "uniform" else ():
                painter.drawEllipse(at(degrees), 5, 5)
        for place, phase in phases:
            if not isinstance(phase, str):
                painter.setPen(QPen(QColor(self._colour(place)), 1.5))
                painter.setBrush(QColor(self._colour(place)))
                painter.drawEllipse(at(phase), 5, 5)
        painter.setPen(QColor(colours.text))
        timings = list(dict.fromkeys(map(timing_words, conditions)))
        words = " or ".join(timings)
        flags = Qt.AlignmentFlag.AlignHCenter | Qt.TextFlag.TextWordWrap
        room = QRectF(0, 102, _WAVE_PX, self._whole.height() - 102)
        if timings[1:] and painter.boundingRect(room, flags, words).height() > room.height():
            words = f"{len(timings)} timings"
        painter.drawText(room, flags, words[0].upper() + words[1:])

    def _draw_pulses(self, painter: QPainter, room: QRectF) -> None:
        colours = theme.colours()
        lanes = [lane for lane in Output if lane in self.lanes or self._stimulus.by(lane)]
        left, right = room.left() + _LANE_NAME_PX, room.right()
        last_ms, lane_px = 1e3 * max(map(_end_s, self.pulses)), room.height() / len(lanes)

        def x_of(offset_ms: float) -> float:
            width = right - left
            before, after = min(50, 0.2 * width), min(80, 0.2 * width)
            if lanes[1:]:  # so that the levels can stand beside their pulses
                before, after = min(before, 0.08 * width), max(after, min(54, 0.5 * width))
            share = offset_ms / last_ms if last_ms else 0.5
            return left + before + (width - before - after) * share

        for place, lane in enumerate(lanes, 1):
            base_y = room.top() + place * lane_px
            painter.setPen(QColor(colours.muted))
            painter.drawText(QPointF(room.left(), base_y), lane.words)
            painter.setPen(QColor(colours.line))
            painter.drawLine(QPointF(left, base_y), QPointF(right, base_y))
            own = [pulse for pulse in self.pulses if pulse.output is lane]
            colour = QColor(self.pulse_colour(lane))
            if not own:
                painter.setPen(QColor(colours.muted))
                painter.drawText(QPointF(x_of(0.0), base_y - 5), "none")
            for words, alike in itertools.groupby(own, self._labels.__getitem__):
                run = list(alike)
                tip_y = base_y - (lane_px - 24) * self._height(run[0])
                tips = [QPointF(x_of(1e3 * pulse.at_s), tip_y) for pulse in run]
                painter.setPen(
                    QPen(colour, 1 if self._stimulus.is_train else 4, c=Qt.PenCapStyle.FlatCap)
                )
                for pulse in (each for each in own if _end_s(each) > each.at_s):
                    start, end = x_of(1e3 * pulse.at_s), x_of(1e3 * _end_s(pulse))
                    lasting = QRectF(QPointF(start, tips[0].y()), QPointF(end, base_y))
                    painter.fillRect(
                        lasting, QColor(colour.red(), colour.green(), colour.blue(), 70)
                    )
                for tip in tips:
                    painter.drawLine(QPointF(tip.x(), base_y), tip)
                half_px = painter.fontMetrics().horizontalAdvance(words) / 2
                beside_x = x_of(1e3 * _end_s(run[-1])) + 6 + half_px
                if lanes[1:] and run[-1] is own[-1] and beside_x + half_px <= right:
                    # Above them, it would seem to belong to the lane that lies there.
                    self._write(painter, beside_x, (tip_y + base_y) / 2 + 5, words)
                else:
                    self._write(painter, (tips[0].x() + tips[-1].x()) / 2, tip_y - 5, words)
        offsets_ms = sorted({round(1e3 * pulse.at_s, 6) for pulse in self.pulses})
        y, free_x = room.bottom() + 10, 0.0
        if self._stimulus.is_train:  # its spacings are too many to name
            offsets_ms = [0.0, offsets_ms[-1]]
        for start_ms, end_ms in itertools.pairwise(offsets_ms):
            start, end, words = x_of(start_ms), x_of(end_ms), f"{end_ms - start_ms:.4g} ms"
            if self._stimulus.is_train:
                about = "about " if self._stimulus.own_rate else ""
                words = f"{len(self.pulses)} pulses in {about}{end_ms / 1e3:.4g} s"
            painter.setPen(QColor(colours.muted))
            painter.drawLine(QPointF(start, y), QPointF(end, y))
            for x in (start, end):
                painter.drawLine(QPointF(x, y - 3), QPointF(x, y + 3))
            half_px = painter.fontMetrics().horizontalAdvance(words) / 2 + 4
            if (middle := (start + end) / 2) - half_px > free_x:
                self._write(painter, middle, y + 17, words)
                free_x = middle + half_px

    def _height(self, pulse: Pulse) -> float:
        """As a share of the strongest pulse of its kind."""

        def size(each: Pulse) -> float:
            sizes = each.level, _TYPICAL_THRESHOLD * each.percent_of_threshold, 1.0
            return next(each for each in sizes if each > 0)

        alike = (each for each in self.pulses if each.output.dose is pulse.output.dose)
        return size(pulse) / max(map(size, alike))

    def _write(self, painter: QPainter, middle_x: float, base_y: float, words: str) -> None:
        words = painter.fontMetrics().elidedText(words, _ELIDED, 190)
        width = painter.fontMetrics().horizontalAdvance(words)
        painter.setPen(QColor(theme.colours().text))
        painter.drawText(
            QPointF(min(middle_x - width / 2, self._whole.width() - width), base_y), words
        )


def _end_s(pulse: Pulse) -> float:
    return pulse.at_s + (pulse.lasts_s if pulse.lasts_s > 0 else 0.0)
