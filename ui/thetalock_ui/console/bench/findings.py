"""How far the check has got, and what it has found."""

from html import escape

import numpy as np
from PySide6.QtCore import QEvent
from PySide6.QtWidgets import QTextBrowser, QWidget

from thetalock.bench.check.certificate_page import SIGNS
from thetalock.bench.check.procedure import BenchCheck
from thetalock.bench.check.sitting import Sitting, Trace
from thetalock.store.certificates import Result
from thetalock_ui.console import theme
from thetalock_ui.console.plot import Plot
from thetalock_ui.console.widgets import column, label, set_look

_WORST_FIRST = ("failed", "not measured", "caution", "seen by eye", "passed")
_LOOKS = {"failed": "error", "not measured": "warning", "caution": "warning"}


class BenchStepList(QWidget):
    def __init__(self, check: BenchCheck) -> None:
        super().__init__()
        self._check = check
        self.lines = [label() for _ in check.steps]
        self.setLayout(column(label("STEPS", "heading"), *self.lines, spacing=10))

    def refresh(self) -> None:
        results = self._check.sitting.results
        for step, line in zip(self._check.steps, self.lines, strict=True):
            states = {results[name].state for name in step.names if name in results}
            worst = next((state for state in _WORST_FIRST if state in states), "")
            now = step is self._check.current and not self._check.over
            line.setText(f"{'▶' if now else SIGNS.get(worst, '·')}  {step.title}")
            set_look(line, "figure" if now else _LOOKS.get(worst, "" if worst else "muted"))


class ResultList(QTextBrowser):
    def __init__(self) -> None:
        super().__init__()
        self.setToolTip("What has been found so far. These lines go onto the certificate.")
        self.setPlaceholderText("Each finding appears here.")
        self._shown: tuple[list[Result], list[str], str] = ([], [], theme.name())

    def refresh(self, sitting: Sitting) -> None:
        wanted = (list(sitting.results.values()), list(sitting.warnings), theme.name())
        if wanted == self._shown:
            return
        self._shown, colours = wanted, theme.colours()
        tints = dict.fromkeys(("passed", "seen by eye"), colours.good) | {"failed": colours.danger}
        warnings = "".join(
            f'<p style="color: {colours.caution}">⚠ {escape(text)}</p>' for text in sitting.warnings
        )
        rows = "".join(
            f'<tr><td style="white-space: pre"><b>{escape(each.name)}</b></td>'
            f'<td style="white-space: pre; color: {tints.get(each.state, colours.caution)}">'
            f"{SIGNS[each.state]} {each.state}</td><td>{escape(each.text)}</td></tr>"
            for each in sitting.results.values()
        )
        self.setHtml(f'{warnings}<table cellpadding="4">{rows}</table>')
        self.verticalScrollBar().setValue(self.verticalScrollBar().maximum())


class TraceView(Plot):
    """The last wave that was measured, with a line at each edge that came back."""

    def __init__(self) -> None:
        self._trace: Trace | None = None
        super().__init__("Time (s)", "µV")
        self.hide()

    def refresh(self, trace: Trace | None) -> None:
        if trace is not self._trace:
            self._trace = trace
            self.show()
            self._draw()

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.StyleChange and self._trace:
            self._draw()
        super().changeEvent(event)

    def _draw(self) -> None:
        self.clear()
        if not (trace := self._trace) or not (known := np.isfinite(trace.values_uv)).any():
            return
        colours, level_uv = theme.colours(), np.median(trace.values_uv[known])
        self.plot(trace.time_s, trace.values_uv - level_uv, pen=colours.trace, connect="finite")
        for edge_s in trace.edges_s:
            self.addLine(x=edge_s, pen=colours.caution)
        edges = ", and the edges that came back" if len(trace.edges_s) else ""
        self.setTitle(escape(f"{trace.channel}{edges}"), color=colours.muted, size="9pt")
