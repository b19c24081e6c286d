"""How the visit has gone so far: its blocks, and its electrodes. It is in front in a break."""

import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QHeaderView, QTableWidgetItem, QWidget

from thetalock.session.block_summary import BlockScore, BlockSummary, summaries
from thetalock.session.session import Session
from thetalock.session.signal_trend import SignalTrend
from thetalock.session.steps.blocks import OnBreak
from thetalock_ui.console import theme
from thetalock_ui.console.large import LargeFigure, LargeText
from thetalock_ui.console.plot import Plot
from thetalock_ui.console.widgets import RowTable, column, holder, label, row, set_look

_FIGURES = ("Correct", "Stimulated", "Response time", "Rating")
_CAPTIONS = {"Response time": "Response time (median)", "Rating": "Rating (mean)"}


class SummaryView(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._shown: object = None
        self._drawn: object = None
        self.headline, self.last = LargeText(28, bold=False), label("", "heading", shrinks=True)
        self.figures = {name: LargeFigure(44) for name in _FIGURES}
        self.table = table = RowTable(2 + len(_FIGURES), 21)
        table.setHorizontalHeaderLabels(["Block", "Trials", *_FIGURES])
        table.setToolTip("Each block so far. Response times leave wrong answers out.")
        table.setFrameShape(QFrame.Shape.NoFrame)
        table.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        table.setSelectionMode(table.SelectionMode.NoSelection)
        header = table.horizontalHeader()
        header.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.signal = label("", "details", wrap=True, shrinks=True)
        self.plot = Plot("Time (min)", "Noise (× the first)")
        self.plot.setToolTip("Above 30 Hz, without mains hum, in the electrodes that are in use.")
        self._legend = self.plot.addLegend(offset=(8, 2), colCount=2)
        self._blocks = holder(column(label("BLOCKS SO FAR", "heading"), (table, 1)))
        self._electrodes = holder(column(label("SIGNAL", "heading"), self.signal, (self.plot, 1)))
        figures = row(*[(each, 1) for each in self.figures.values()], spacing=16)
        lower = row((self._blocks, 4), (self._electrodes, 3), spacing=20)
        self.setLayout(column(self.headline, self.last, figures, (lower, 1), spacing=8, margin=12))
        self._electrodes.setVisible(session.launch.protocol.has_eeg)

    def refresh(self) -> None:
        session = self._session
        assert session.visit
        assert session.time_left
        assert session.signal_trend
        left = f"About {session.time_left.words()} of the visit remain."
        on_break = isinstance(session.guide.view, OnBreak)
        self.headline.show_text(f"{session.guide.activity} {left}" if on_break else left)
        progress = session.visit.progress
        if (
            state := (sum(map(len, progress.results.values())), len(progress.states))
        ) != self._shown:
            self._shown = state
            self._show_blocks(summaries(session.visit))
        self._show_signal(session.signal_trend)

    def _show_blocks(self, blocks: list[BlockSummary]) -> None:
        self.last.setText(blocks[-1].label.upper() if blocks else "")
        latest = blocks[-1].pooled.figures if blocks else {}
        for name, figure in self.figures.items():
            figure.setVisible(name in latest)
            figure.show_figure(latest.get(name, ""), _CAPTIONS.get(name, name))
        rows: list[tuple[str, BlockScore]] = []
        for block in blocks:
            rows.append((block.label, block.pooled))
            rows += [(f"      {name}", score) for name, score in block.by_condition.items()]
        self._blocks.setVisible(bool(rows))
        self.table.setRowCount(len(rows))
        for place, (name, score) in enumerate(rows):
            cells = (name, str(score.trials), *(score.figures.get(each, "") for each in _FIGURES))
            for at, text in enumerate(cells):
                self.table.setItem(place, at, QTableWidgetItem(text))
        for at, name in enumerate(_FIGURES, 2):
            self.table.setColumnHidden(at, not any(name in score.figures for _, score in rows))
        self.table.scrollToBottom()

    def _show_signal(self, trend: SignalTrend) -> None:
        self.signal.setText(trend.words() or "The first minute of EEG sets the standard.")
        set_look(self.signal, "alarm" if trend.to_mend else "details")
        if (state := (len(trend.course), theme.name())) == self._drawn:
            return
        self._drawn, colours = state, theme.colours()
        self.plot.clear()
        self._legend.setLabelTextColor(colours.text)
        minutes = [(each[0] - trend.course[0][0]) / 60 for each in trend.course]
        for place, name, pen in (
            (1, "Median electrode", pg.mkPen(colours.accent, width=2)),
            (2, "Worst", pg.mkPen(colours.caution, width=2, style=Qt.PenStyle.DashLine)),
        ):
            self.plot.plot(minutes, [each[place] for each in trend.course], pen=pen, name=name)
        self.plot.setXRange(0, max([1.0, *minutes]))
        self.plot.setYRange(0, 1.25 * max([2.0, *(each[2] for each in trend.course)]))
