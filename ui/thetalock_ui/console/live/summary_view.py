"""How the visit has gone so far: thresholds, blocks, MEPs and electrodes. In front in a break."""

import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from thetalock.session.block_summary import BlockSummary, summaries
from thetalock.session.live_visit import Visit
from thetalock.session.pulse_count import pulse_count
from thetalock.session.session import Session
from thetalock.session.signal_trend import SignalTrend
from thetalock.session.steps.blocks import OnBreak
from thetalock_ui.console import theme
from thetalock_ui.console.large import LargeFigure, LargeText
from thetalock_ui.console.motor.series_table import SeriesTable
from thetalock_ui.console.motor.shown import findings
from thetalock_ui.console.plot import Plot
from thetalock_ui.console.widgets import SummaryTable, column, holder, label, row, set_look

_FIGURES = ("Correct", "Unanswered", "Stimulated", "Response time", "Rating")
_MOST_FOUND = 5
_CAPTIONS = {"Response time": "Response time (median)", "Rating": "Rating (mean)"}


class SummaryView(QWidget):
    def __init__(self, session: Session, visit: Visit) -> None:
        super().__init__()
        self._session, self._visit = session, visit
        self._shown: object = None
        self._drawn: object = None
        self.headline, self.last = LargeText(28, bold=False), label("", "heading", shrinks=True)
        self.figures = {name: LargeFigure(44) for name in _FIGURES}
        self.found = [LargeFigure(44) for _ in range(_MOST_FOUND)]
        tip = "Each block so far. Response times leave wrong answers out."
        self.table = table = SummaryTable(["Block", "Trials", *_FIGURES], tip)
        self.meps = SeriesTable(visit)
        self._series = holder(column(label("MEPs SO FAR", "heading"), (self.meps, 1)))
        self.signal = label("", "details", wrap=True, shrinks=True)
        self.plot = Plot("Time (min)", "Noise (×)")
        self.plot.setToolTip("As a multiple of the first minute's. Above 30 Hz, without mains hum.")
        self._legend = self.plot.addLegend(offset=(8, 2), colCount=2)
        self._blocks = holder(column(label("BLOCKS SO FAR", "heading"), (table, 1)))
        self._electrodes = holder(column(label("SIGNAL", "heading"), self.signal, (self.plot, 1)))
        figures = row(*[(each, 1) for each in (*self.figures.values(), *self.found)], spacing=16)
        self._tables = holder(column((self._blocks, 1), (self._series, 1)))
        lower = row((self._tables, 5), (self._electrodes, 3), spacing=20)
        parts = self.headline, self.last, figures, (lower, 1000), None
        self.setLayout(column(*parts, spacing=8, margin=12))
        self._electrodes.setVisible(session.launch.protocol.has_eeg)

    def refresh(self) -> None:
        session, visit, progress = self._session, self._visit, self._visit.progress
        assert session.time_left
        assert session.signal_trend
        left = f"About {session.time_left.words()} of the visit remain."
        left = "The visit is at its end." if len(progress.states) == len(session.steps) else left
        on_break = isinstance(session.guide.view, OnBreak)
        self.headline.show_text(f"{session.guide.activity} {left}" if on_break else left)
        trials, count = sum(map(len, progress.results.values())), pulse_count(visit)
        state = trials, len(progress.states), len(visit.meps.measured), count, theme.name()
        if state != self._shown:
            self._shown = state
            self._show_blocks(blocks := summaries(visit))
            self.meps.refresh()
            self._series.setVisible(bool(self.meps.rowCount()))
            self._tables.setVisible(bool(blocks or self.meps.rowCount()))
            found = [(each.value, f"Threshold: {each.caption}") for each in findings(visit)]
            found = [] if blocks else [(f"{count.sent:,}", f"{count.what} so far"), *found]
            for place, figure in enumerate(self.found):
                figure.setVisible(place < len(found))
                if place < len(found):
                    figure.show_figure(*found[place])
        self._show_signal(session.signal_trend)

    def _show_blocks(self, blocks: list[BlockSummary]) -> None:
        self.last.setText(blocks[-1].label.upper() if blocks else "")
        self.last.setVisible(bool(blocks))
        latest = blocks[-1].pooled.figures if blocks else {}
        for name, figure in self.figures.items():
            figure.setVisible(name in latest)
            figure.show_figure(latest.get(name, ""), _CAPTIONS.get(name, name))
        self._blocks.setVisible(bool(blocks))
        self.table.setRowCount(0)
        coloured, known = self._visit.launch.protocol.coloured, set[str]()
        for block in blocks:
            for name, score in (("", block.pooled), *block.by_condition.items()):
                cells = str(score.trials), *(score.figures.get(each, "") for each in _FIGURES)
                colours = {0: theme.colour_of(name, coloured)} if name in coloured else {}
                self.table.add_row(
                    f"    ● {name}" if name else block.label, *cells, colours=colours
                )
                known |= set(score.figures)
        for at, name in enumerate(_FIGURES, 2):
            self.table.setColumnHidden(at, name not in known)
        self.table.finish()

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
