"""The console's plots. Apart from the other widgets, since pyqtgraph is slow to import."""

import html
from collections.abc import Sequence

import pyqtgraph as pg
from PySide6.QtCore import QEvent, Qt

from thetalock_ui.console import theme


class Plot(pg.PlotWidget):  # type: ignore[misc]
    """A plot that follows the theme and ignores the mouse."""

    def __init__(self, x_label: str, y_label: str) -> None:
        super().__init__(enableMenu=False)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        for side, text in (("bottom", x_label), ("left", y_label)):
            self.getAxis(side).enableAutoSIPrefix(False)
            self.setLabel(side, html.escape(text))  # it may name a muscle
        self._restyle()

    def shade(self, span: Sequence[float], colour: str, opacity: float) -> None:
        brush, pen = theme.faded(colour, opacity), theme.colours().panel
        self.addItem(pg.LinearRegionItem(span, movable=False, brush=brush, pen=pen))

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.StyleChange and "plotItem" in vars(self):
            self._restyle()
        super().changeEvent(event)

    def _restyle(self) -> None:
        colours = theme.colours()
        self.setBackground(colours.panel)
        for side in ("bottom", "left"):
            self.getAxis(side).setPen(colours.line)
            self.getAxis(side).setTextPen(colours.muted)
