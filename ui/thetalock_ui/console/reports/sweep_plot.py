"""A sweep, or the averages of sweeps, with two cursors and what lies between them."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDoubleSpinBox, QLabel, QWidget

from thetalock.analysis.cleaning.review import Course
from thetalock_ui.console import theme
from thetalock_ui.console.plot import Plot
from thetalock_ui.console.widgets import column, label, row, swatch

_USUAL_MS = (15.0, 60.0)
# For averages that share a colour, as one condition at several times does.
_STYLES = {"━━": Qt.PenStyle.SolidLine, "╍╍": Qt.PenStyle.DashLine, "┉┉": Qt.PenStyle.DotLine}
_MOST_READ, _GAP = 8, 'style="padding-right: 16px"'


class SweepPlot(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.plot, self.reading = (
            Plot("Time from the pulse (ms)", ""),
            QLabel(textFormat=Qt.TextFormat.RichText),
        )
        self.reading.setMinimumWidth(1)
        self.reading.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._times_ms, self._courses = np.zeros(0), list[Course]()
        self._keys: list[str] = []
        self.readings: list[tuple[float, float, float]] = []  # at A, at B, and peak to peak
        self.lines: list[pg.InfiniteLine] = []
        self.places: list[QDoubleSpinBox] = []
        for name, at_ms in zip("AB", _USUAL_MS, strict=True):
            self._add_cursor(name, at_ms)
        self._apart = label("", "muted")
        fields = label("Cursor A"), self.places[0], label("B"), self.places[1], self._apart
        self.setLayout(column((self.plot, 1), row(*fields, None), self.reading, spacing=4))

    def show_courses(
        self, times_ms: Sequence[float], courses: Sequence[Course], coloured: list[str]
    ) -> None:
        """The cursors stay where they are."""
        self._times_ms, self._courses, self._keys = np.array(times_ms), list(courses), []
        for curve in self.plot.listDataItems():
            self.plot.removeItem(curve)
        colours = [theme.colour_of(each.condition, coloured) for each in courses]
        for place, (course, colour) in enumerate(zip(courses, colours, strict=True)):
            sign, style = list(_STYLES.items())[colours[:place].count(colour) % len(_STYLES)]
            pen = pg.mkPen(colour, width=2 if course.name else 1, style=style)
            self.plot.plot(times_ms, course.values, pen=pen)
            self._keys.append(swatch(sign, colour, course.name) if course.name else "")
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
        """The table is also the key, which so covers no trace."""
        ends_ms, self.readings = [field.value() for field in self.places], []
        self._apart.setText(f"{abs(ends_ms[1] - ends_ms[0]):.1f} ms apart")
        inside = (min(ends_ms) <= self._times_ms) & (self._times_ms <= max(ends_ms))
        rows = [["At A (µV)", "At B (µV)", "Peak to peak (µV)", ""]]
        for course, key in list(zip(self._courses, self._keys, strict=True))[:_MOST_READ]:
            a_uv, b_uv = np.interp(ends_ms, self._times_ms, course.values)
            self.readings.append(
                (a_uv, b_uv, np.ptp([a_uv, b_uv, *np.array(course.values)[inside]]))
            )
            rows.append([*(f"{uv:z.1f}".replace("-", "−") for uv in self.readings[-1]), key])
        if more := len(self._courses) - len(self.readings):
            rows.append(["", "", "", f"and {more} more"])
        lines = (
            "".join(f'<td align="right" {_GAP}>{cell}</td>' for cell in figures) + f"<td>{key}</td>"
            for *figures, key in rows
        )
        table = "".join(f"<tr>{line}</tr>" for line in lines)
        self.reading.setText(f'<table cellspacing="0">{table}</table>' if self.readings else "")
