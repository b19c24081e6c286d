"""A sweep, or the averages of sweeps, with two cursors and what lies between them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDoubleSpinBox, QWidget

from thetalock_ui.console import theme
from thetalock_ui.console.plot import Plot
from thetalock_ui.console.widgets import column, label, row

_USUAL_MS = (15.0, 60.0)
_STYLES = (Qt.PenStyle.SolidLine, Qt.PenStyle.DashLine, Qt.PenStyle.DotLine)
_MOST_READ = 8


class SweepPlot(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.plot, self.reading = Plot("Time from the pulse (ms)", ""), label(shrinks=True)
        self.reading.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._legend = self.plot.addLegend(offset=(-8, 2), labelTextColor=theme.colours().text)
        self._times_ms, self._courses = np.zeros(0), dict[str, Sequence[float]]()
        self.lines: list[pg.InfiniteLine] = []
        self.places: list[QDoubleSpinBox] = []
        for name, at_ms in zip("AB", _USUAL_MS, strict=True):
            self._add_cursor(name, at_ms)
        self._apart = label("", "muted")
        fields = label("Cursor A"), self.places[0], label("B"), self.places[1], self._apart
        self.setLayout(column((self.plot, 1), row(*fields, None), self.reading, spacing=4))

    def show_courses(
        self, times_ms: Sequence[float], courses: Mapping[str, Sequence[float]]
    ) -> None:
        """By their names, which a single sweep does without. The cursors stay where they are."""
        self._times_ms, self._courses = np.array(times_ms), dict(courses)
        colours = theme.colours().series
        for curve in self.plot.listDataItems():
            self.plot.removeItem(curve)
        self._legend.clear()
        self._legend.setColumnCount(1 + len(courses) // 9)
        for place, (name, course) in enumerate(courses.items()):
            style = _STYLES[(place + place // len(colours)) % len(_STYLES)]
            pen = pg.mkPen(colours[place % len(colours)], width=2 if name else 1, style=style)
            self.plot.plot(times_ms, course, pen=pen, name=name.replace("<", "&lt;") or None)
        for line, field in zip(self.lines, self.places, strict=True) if len(times_ms) else ():
            line.setBounds((times_ms[0], times_ms[-1]))
            field.setRange(times_ms[0], times_ms[-1])
        self._read()

    def _add_cursor(self, name: str, at_ms: float) -> None:
        colour = theme.colours().text
        words = {"position": 0.95, "color": colour}
        pen, held = pg.mkPen(colour), pg.mkPen(theme.colours().caution, width=3)
        line = pg.InfiniteLine(at_ms, 90, pen, True, hoverPen=held, label=name, labelOpts=words)
        field = QDoubleSpinBox(decimals=1, singleStep=0.2, suffix=" ms", minimum=-1e4, maximum=1e4)
        field.setValue(at_ms)
        field.setToolTip(f"Where cursor {name} stands. You can also drag it.")
        line.sigDragged.connect(lambda: field.setValue(line.value()))
        field.valueChanged.connect(line.setValue)
        field.valueChanged.connect(self._read)
        self.plot.addItem(line, ignoreBounds=True)
        self.lines.append(line)
        self.places.append(field)

    def _read(self) -> None:
        ends_ms, lines = [field.value() for field in self.places], []
        self._apart.setText(f"{abs(ends_ms[1] - ends_ms[0]):.1f} ms apart")
        inside = (min(ends_ms) <= self._times_ms) & (self._times_ms <= max(ends_ms))
        for name, course in list(self._courses.items())[:_MOST_READ]:
            a_uv, b_uv = np.interp(ends_ms, self._times_ms, course)
            size_uv = np.ptp([a_uv, b_uv, *np.array(course)[inside]])
            words = (
                f"A {a_uv:z.1f} µV, B {b_uv:z.1f} µV, {size_uv:.1f} µV peak to peak between them"
            )
            lines.append((f"{name}: " if name else "") + words.replace("-", "−"))
        if more := len(self._courses) - len(lines):
            lines.append(f"and {more} more")
        self.reading.setText("\n".join(lines))
