"""The evoked potential so far: a butterfly plot, and the scalp at one moment."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QSpinBox, QWidget

from thetalock.session.live_visit import Visit
from thetalock.session.responses import EVOKED_S
from thetalock_ui.console import theme
from thetalock_ui.console.plot import Plot
from thetalock_ui.console.scalp_map import ScalpMap
from thetalock_ui.console.widgets import column, combo, label, row

_SCALE_FROM_MS = 70  # earlier, and under the coil, an artifact's tail would set the scale


class EvokedView(QWidget):
    def __init__(self, visit: Visit) -> None:
        super().__init__()
        self._visit = visit
        self.conditions = combo((), "The condition whose average is shown.")
        self.conditions.setMinimumWidth(160)
        self.moment = QSpinBox(minimum=0, maximum=395, value=105, singleStep=5, suffix=" ms")
        self.moment.setToolTip("The moment that the scalp map shows. You can also drag the line.")
        self._plot, self._map = Plot("Time after the first pulse (ms)", "µV"), ScalpMap("µV")
        self.count, self._caption = label("", "muted", shrinks=True), label("", "muted")
        self._curve = pg.PlotCurveItem()
        self._line = pg.InfiniteLine(105, movable=True, bounds=(0, 395))
        self._line.sigDragged.connect(lambda line: self.moment.setValue(round(line.value())))
        self._plot.addItem(self._curve)
        self._plot.addItem(self._line)
        self._plot.setRange(xRange=[1e3 * s for s in EVOKED_S], yRange=(-10, 10), padding=0)
        self._caption.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._shown: object = None
        side = column((self._map, 1), self._caption)
        controls = row(self.conditions, (self.count, 1), label("Map at"), self.moment)
        self.setLayout(column(controls, (row((self._plot, 5), (side, 4)), 1), margin=8))

    def refresh(self) -> None:
        averages, tuning = self._visit.responses.evoked, self._visit.tuning
        self.conditions.addItems([name for name in averages if self.conditions.findText(name) < 0])
        name, blinded = self.conditions.currentText(), self._visit.launch.disclosure.blinded
        if not (evoked := averages.get(name)):
            self.count.setText(
                "Blinded: ten trials at a time, of steps with all conditions."
                if blinded
                else "No stimulus yet."
            )
            return
        state = (name, evoked.count, self.moment.value(), tuning.bad.tobytes(), theme.name())
        if state == self._shown:
            return
        self._shown, colours = state, theme.colours()
        good = tuning.montage.scalp & ~tuning.bad
        mean_uv = evoked.total_uv[:, good] / evoked.count
        mean_uv -= mean_uv.mean(axis=1, keepdims=True)
        traces = np.vstack([mean_uv, np.full_like(mean_uv[:1], np.nan)]).T  # NaN parts the channels
        time_ms = np.tile(np.append(evoked.time_ms, 0), len(traces))
        pen = theme.faded(theme.colour_of(name, self._visit.launch.protocol.coloured), 0.5)
        self._curve.setData(time_ms, traces.ravel(), connect="finite", pen=pen)
        late_uv = np.nan_to_num(np.abs(mean_uv[evoked.time_ms > _SCALE_FROM_MS])).max(axis=0)
        reach_uv = max(5.0, 1.5 * float(np.quantile(late_uv, 0.8)))
        self._plot.setYRange(-reach_uv, reach_uv)
        self._line.setValue(self.moment.value())
        self._line.setPen(colours.caution, width=2)
        values = np.full(len(good), np.nan)
        values[good] = mean_uv[np.abs(evoked.time_ms - self.moment.value()).argmin()]
        self._map.set_values(tuning.montage.map_positions(), values, tuning.montage.names)
        self._caption.setText("" if np.isfinite(values).any() else "Inside the pulses' gap")
        trials = f"{evoked.count} trials" if evoked.count > 1 else "1 trial"
        beyond = np.count_nonzero(late_uv > reach_uv)
        off_scale = f"; {beyond} of {len(late_uv)} channels leave the scale" if beyond else ""
        self.count.setText(f"{trials}, average reference, uncleaned{off_scale}")
