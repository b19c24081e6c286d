"""A small mirror of the subject's screen, and how the block stands."""

import math

from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from thetalock.session.live_visit import Visit
from thetalock.tasks.shapes import Box, Shape, shapes_of
from thetalock_ui.console.widgets import Panel, column, label, row

_FIELD_DEG = 22.0


class _Mirror(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.shapes: tuple[Shape, ...] = ()
        self.setFixedHeight(104)
        self.setToolTip("What the subject sees.")

    def paintEvent(self, event: QPaintEvent) -> None:
        scale = self.width() / _FIELD_DEG
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor("black"))
            painter.translate(self.width() / 2, self.height() / 2)
            for shape in self.shapes:
                x, y = shape.x_deg * scale, -shape.y_deg * scale
                if isinstance(shape, Box):
                    width, height = (
                        max(shape.width_deg * scale, 1),
                        max(shape.height_deg * scale, 1),
                    )
                    painter.fillRect(
                        QRectF(x - width / 2, y - height / 2, width, height), QColor(shape.colour)
                    )
                else:
                    font = painter.font()
                    font.setPixelSize(max(5, round(shape.height_deg * scale)))
                    painter.setFont(font)
                    painter.setPen(QColor(shape.colour))
                    painter.drawText(
                        QRectF(x - 500, y - 500, 1000, 1000),
                        Qt.AlignmentFlag.AlignCenter,
                        shape.text,
                    )


class TaskPanel(Panel):
    def __init__(self) -> None:
        self.mirror, self.trial, self.condition = _Mirror(), label("", "figure"), label("", "muted")
        self.accuracy, self.stimulated = label(), label()
        super().__init__(
            column(
                row(label("TASK", "heading"), None, self.condition),
                self.mirror,
                self.trial,
                row(label("Correct", "muted"), None, self.accuracy),
                row(label("Stimulated", "muted"), None, self.stimulated),
                spacing=3,
                margin=8,
            )
        )
        self.condition.setMinimumWidth(1)

    def refresh(self, visit: Visit) -> None:
        shown, tally = visit.link.on_screen, visit.tally
        elapsed_s = visit.link.now() - shown.onsets_s[shown.scene.name] if shown.scene else 0.0
        shapes = shapes_of(shown.scene, elapsed_s, 50.0)
        if shapes != self.mirror.shapes:
            self.mirror.shapes = shapes
            self.mirror.update()
        self.trial.setText(f"Trial {tally.trial} of {tally.trials}" if tally.trials else "No trial")
        self.condition.setText(tally.condition)
        for widget, share in (
            (self.accuracy, tally.accuracy),
            (self.stimulated, tally.stimulated_share),
        ):
            widget.setText("–" if math.isnan(share) else f"{share:.0%}")
