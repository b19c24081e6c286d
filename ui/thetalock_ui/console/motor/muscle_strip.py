"""The target muscle's activity now, against its limit or its window, and what holds a pulse."""

import math

import numpy as np
from PySide6.QtCore import QPointF, QRectF
from PySide6.QtGui import QColor, QPainter

from thetalock.model import stages
from thetalock.model.gates import RHYTHM_HOLDS, Hold
from thetalock.plan.step import Step
from thetalock.session.live_visit import Visit
from thetalock.session.steps.muscle import Muscle
from thetalock_ui.console import theme
from thetalock_ui.console.large import LargeText
from thetalock_ui.console.motor.shown import is_concealed
from thetalock_ui.console.widgets import Canvas, Panel, label, row

_GATED = (
    stages.HotSpot,
    stages.MotorThreshold,
    stages.Measurement,
    stages.TaskBlock,
    stages.Stimulation,
)
_UNSAID = RHYTHM_HOLDS | Hold.MUSCLE  # where there is no source view to name the holds
_RESPONSE_S, _LEVEL_S = 0.35, 0.1
_BEYOND = 1.6  # the bar's end, over the window's


class LevelBar(Canvas):
    def __init__(self) -> None:
        super().__init__("Peak to peak over the last 0.1 s, without mains hum. The box is the aim.")
        self.level_uv, self.window_uv = math.nan, (0.0, 1.0)
        self.setFixedHeight(32)
        self.setMinimumWidth(150)

    def paint(self, painter: QPainter, colours: theme.Colours) -> None:
        low_uv, high_uv = self.window_uv
        px_per_uv = (self.width() - 1) / (_BEYOND * high_uv)
        aim = QRectF(low_uv * px_per_uv, 0, (high_uv - low_uv) * px_per_uv, 17)
        painter.fillRect(QRectF(0, 0, self.width(), 18), QColor(colours.window))
        painter.fillRect(aim, theme.faded(colours.good, 0.18))
        if math.isfinite(self.level_uv):
            fill = colours.good if low_uv <= self.level_uv <= high_uv else colours.caution
            width = min(self.level_uv * px_per_uv, self.width())
            painter.fillRect(QRectF(0, 4, width, 10), QColor(fill))
        painter.setPen(QColor(colours.good))
        painter.drawRect(aim)
        painter.setPen(QColor(colours.muted))
        for uv in filter(None, self.window_uv):
            half = painter.fontMetrics().horizontalAdvance(text := f"{uv:g} µV") / 2
            painter.drawText(QPointF(max(0, uv * px_per_uv - half), 30), text)


class MuscleStrip(Panel):
    def __init__(self, visit: Visit) -> None:
        self._visit, self._unseen_uv = visit, math.nan
        self.names_holds = True  # unless the source view does
        self.lamp, self.reason = LargeText(26), label("", "details", wrap=True, shrinks=True)
        self.bar = LevelBar()
        super().__init__(row((self.lamp, 5), (self.reason, 3), (self.bar, 4), spacing=12, margin=6))
        self.setFixedHeight(52)

    def refresh(self, step: Step | None, holds: float) -> None:
        """`holds` is NaN while blinding hides what follows a stimulus."""
        visit, protocol = self._visit, self._visit.launch.protocol
        (name, level_uv), window_uv = self._level(step), visit.meps.window_uv
        if visit.tension_uv is not None and not math.isnan(level_uv):
            level_uv = visit.tension_uv
        hidden = (concealed := is_concealed(visit, step)) and math.isnan(holds)
        if concealed:  # one turn late, by when a stimulus in it is known
            level_uv, self._unseen_uv = self._unseen_uv, level_uv
        elif visit.tension_uv is None and (
            visit.meps.busy
            or any(visit.link.now() < m.time_s + _RESPONSE_S for m in visit.meps.measured[-1:])
        ):
            return  # an MEP is no tension
        else:
            self._unseen_uv = level_uv
        gates = bool(step and (step.contracts or isinstance(step.stage, _GATED)))
        gates &= math.isfinite(window_uv[1])
        gates &= not (step and step.contracts and visit.tension_uv is None)  # told to relax
        window_uv = window_uv if gates else protocol.motor.window_uv("rest")
        if hidden:
            level_uv, state, reason = math.nan, "is hidden after a stimulus", ""
        else:
            state, reason = _state(level_uv, window_uv)
        sign, colour = "○" if reason or hidden else "●", "caution" if reason and gates else "text"
        self.lamp.show_text(f"{sign} {name} {state}", colour)
        waits = "Pulses wait. " if protocol.muscles else ""
        said = [waits + reason] if reason and gates else []
        names_holds = self.names_holds and not math.isnan(holds)
        if names_holds and (others := Hold(int(holds)) & ~_UNSAID):
            said.append(f"Held: {others.words()}.")
        self.reason.setText(" ".join(said))
        self.bar.level_uv, self.bar.window_uv = level_uv, window_uv
        self.bar.update()

    def _level(self, step: Step | None) -> tuple[str, float]:
        """Of the muscle that gates the pulses. A protocol without one has its search's."""
        if muscles := self._visit.launch.protocol.muscles:
            return muscles[0], self._visit.meps.level_uv()
        assert step
        assert step.stage.traits.muscle
        muscle = Muscle(self._visit, step.stage.traits.muscle)
        newest_uv = muscle.live()[0][-round(_LEVEL_S * muscle.rate_hz) :]
        size_uv = float(np.ptp(newest_uv)) if len(newest_uv) else 0.0
        return muscle.name, size_uv or math.nan


def _state(level_uv: float, window_uv: tuple[float, float]) -> tuple[str, str]:
    """And what to do about it, if it is not as it should be."""
    low_uv, high_uv = window_uv
    if math.isnan(level_uv):
        return "has no signal", "Check its lead and electrodes."
    if level_uv < low_uv:
        return f"is too slack: {level_uv:.0f} µV", "Ask the subject to press harder."
    if level_uv > high_uv and low_uv:
        return f"is too tense: {level_uv:.0f} µV", "Ask the subject to press less."
    if level_uv > high_uv:
        return f"is tense: {level_uv:.0f} µV", "Ask the subject to relax."
    return f"is {'contracted' if low_uv else 'at rest'}: {level_uv:.0f} µV", ""
