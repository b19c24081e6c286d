"""Where a person confirms or overrules what cleaning proposed."""

from pathlib import Path

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QDialog, QTabBar, QTreeWidget, QTreeWidgetItem, QWidget

from thetalock.analysis.cleaning.review import Course, Item, Kind, Sheet, read_sheet, save_decisions
from thetalock.model.errors import InputError
from thetalock_ui.console import theme
from thetalock_ui.console.manual import offer_manual
from thetalock_ui.console.plot import Plot
from thetalock_ui.console.reports.sweep_plot import SweepPlot
from thetalock_ui.console.scalp_map import ScalpMap
from thetalock_ui.console.widgets import (
    Panel,
    button,
    column,
    combo,
    holder,
    label,
    plain_tip,
    question,
    row,
)

_KINDS: dict[Kind, tuple[str, str]] = {
    "component": ("Components", "Average at its peak electrode (µV)"),
    "epoch": ("Epochs", "Global field power (µV)"),
    "channel": ("Channels", "Average over trials (µV)"),
    "mep": ("MEPs", "EMG (µV)"),
}
_TITLES = ["Ticked: removed", "Proposed", "Decision"]
_AVERAGES_FROM_MS = -30.0  # a single sweep shows more, since it is judged by what came before
_BIAS = "Whoever has seen the averages may reject sweeps to suit them. Have you decided on each?"
_OF_AVERAGES = (
    "An average is smaller than the mean of its sweeps' sizes, since their peaks do not coincide. "
    "Select another muscle's sweep for that muscle."
)


class _Line(QTreeWidgetItem):
    def __init__(self, item: Item, place: int, figures: list[str]) -> None:
        numbers = [f"{item.figures[name]:g}" if name in item.figures else "" for name in figures]
        super().__init__([item.title, _proposal(item), _verdict(item), *numbers])
        self.item, self._place = item, place
        self.setToolTip(1, plain_tip(self.text(1)))
        self.setCheckState(0, Qt.CheckState.Checked if item.removed else Qt.CheckState.Unchecked)

    def __lt__(self, other: QTreeWidgetItem) -> bool:
        assert isinstance(other, _Line)
        return self._rank() < other._rank()

    def _rank(self) -> tuple[float, str, int]:
        """Figures go by their value, and the first column keeps the order of the recording."""
        tree = self.treeWidget()
        at = tree.sortColumn() if tree else 0
        number = float(self.text(at) or "-inf") if at >= len(_TITLES) else 0.0
        return number, self.text(at) if at else "", self._place


class ReviewScreen(QDialog):
    """Accepted once the decisions are saved."""

    def __init__(self, paths: list[Path], parent: QWidget | None = None) -> None:
        self._paths, self._sheets = paths, {0: read_sheet(paths[0])}
        self._as_read = {0: _decisions(self._sheets[0])}
        super().__init__(parent)
        self.setWindowTitle("Review the cleaning")
        self.resize(1180, 660)
        names = (path.name.rpartition("-")[0] for path in paths)
        self.recordings = combo(names, "Each site of each sitting is cleaned on its own.")
        self.tabs = QTabBar(expanding=False, drawBase=False)
        self.tabs.setToolTip("What to look through.")
        for title, _ in _KINDS.values():
            self.tabs.addTab(title)
        self.items = QTreeWidget()
        self.items.setRootIsDecorated(False)
        self.items.setSortingEnabled(True)
        self.items.setToolTip("Tick what is to be removed. The arrow keys move, and Space ticks.")
        self.items.setFixedWidth(490)
        self.title, self.evidence = label("", "figure", shrinks=True), label("", "muted", wrap=True)
        self.map = ScalpMap()
        self.sweep = SweepPlot()
        self.course = self.sweep.plot
        tip = "Shows the mean of the sweeps that are kept, for each condition of this muscle."
        self.averages = button("Averages by condition", tip, self._ask_for_averages)
        self.averages.setCheckable(True)
        self._may_average = False
        self.spectrum = Plot("Frequency (Hz)", "Power (dB)")
        self.spectrum.setLogMode(x=True)
        ticks = [(np.log10(hz), str(hz)) for hz in (1, 3, 10, 30, 100)]
        self.spectrum.getAxis("bottom").setTicks([ticks])
        self.note = label("", "muted", wrap=True)
        self.reset = button(
            "Back to the rules", "Undoes every decision on this recording.", self._reset
        )
        self.leave = button("Close", "Leaves without saving.", self.reject)
        tip = "Saves the decisions beside the session, and analyses what they changed."
        self.save = button("Save and make the report", tip, self._save, "primary")
        self._lower = holder(row((self.map, 2), (self.spectrum, 3)))
        detail = column(
            row((self.title, 1), self.averages),
            self.evidence,
            (self.sweep, 1),
            (self._lower, 1),
            margin=10,
        )
        head, body = row(self.tabs, None, self.recordings), row(self.items, (Panel(detail), 1))
        foot = row((self.note, 1), self.reset, self.leave, self.save)
        self.setLayout(column(head, (body, 1), foot, margin=10))
        self._index = 0
        offer_manual(self)
        self.recordings.currentIndexChanged.connect(self._choose)
        self.tabs.currentChanged.connect(self._list)
        self.items.currentItemChanged.connect(self._draw)
        self.items.itemChanged.connect(self._decide)
        self._list()

    def reject(self) -> None:
        if all(_decisions(sheet) == self._as_read[at] for at, sheet in self._sheets.items()):
            super().reject()
        else:
            question(self, "Your decisions are not saved.", {"Discard": super().reject}).open()

    @property
    def _sheet(self) -> Sheet:
        return self._sheets[self._index]

    @property
    def _kind(self) -> Kind:
        return list(_KINDS)[self.tabs.currentIndex()]

    def _shown(self) -> list[Item]:
        return [item for item in self._sheet.items if item.kind == self._kind]

    def _choose(self, index: int) -> None:
        try:
            if index not in self._sheets:
                self._sheets[index] = read_sheet(self._paths[index])
                self._as_read[index] = _decisions(self._sheets[index])
        except InputError as error:
            self.recordings.setCurrentIndex(self._index)
            self.note.setText(str(error))
            return
        self._index = index
        self._list()

    def _list(self) -> None:
        kinds = {item.kind for item in self._sheet.items}
        with QSignalBlocker(self.tabs):
            for number, kind in enumerate(_KINDS):
                self.tabs.setTabVisible(number, (kind == "mep") == ("mep" in kinds))
            if not self.tabs.isTabVisible(self.tabs.currentIndex()):
                self.tabs.setCurrentIndex(list(_KINDS).index("mep") if "mep" in kinds else 0)
        self.averages.setVisible(any(item.group for item in self._sheet.items))
        self.items.clear()
        figures = list(dict.fromkeys(name for item in self._shown() for name in item.figures))
        self.items.setColumnCount(len(_TITLES) + len(figures))
        self.items.setHeaderLabels(_TITLES + figures)
        for at, width_px in enumerate((132, 76, 92, 88, 70) if figures else (210, 130)):
            self.items.setColumnWidth(at, width_px)
        self.items.sortByColumn(0, Qt.SortOrder.AscendingOrder)
        self.items.addTopLevelItems(
            [_Line(item, place, figures) for place, item in enumerate(self._shown())]
        )
        if first := self.items.topLevelItem(0):
            self.items.setCurrentItem(first)
        self.items.setFocus()
        self._count()

    def _decide(self, line: _Line) -> None:
        item = line.item
        item.removed = line.checkState(0) == Qt.CheckState.Checked
        line.setText(2, _verdict(item))
        self._count()
        self._draw(self.items.currentItem())

    def _count(self) -> None:
        advice = (
            "Judge the muscle before the pulse. Rejecting by the MEP's size biases the means."
            if self._kind == "mep"
            else "Work from channels to epochs to components: a change alters the components "
            "that follow it."
        )
        removed = len(self._sheet.removed(self._kind))
        self.note.setText(f"{removed} of {len(self._shown())} removed. {advice}")

    def _draw(self, line: QTreeWidgetItem | None) -> None:
        if not isinstance(line, _Line):
            return
        item, sheet = line.item, self._sheet
        pen = pg.mkPen(theme.colours().accent)
        flagged = item.flagged and f"like {item.flagged}, but kept as possible brain activity"
        self.title.setText(f"{item.title}: {item.proposed or flagged or 'no rule objects'}")
        self.evidence.setText(item.evidence)
        self.course.setLabel("left", _KINDS[item.kind][1])
        courses = [Course("", "", item.course)] if item.course else []
        self.course.enableAutoRange()
        if self.averages.isChecked() and item.group:
            courses = sheet.averages(item.muscle)
            self.title.setText(f"{item.muscle}: averages of the sweeps that are kept")
            self.evidence.setText(_OF_AVERAGES)
            self.course.setXRange(_AVERAGES_FROM_MS, sheet.times_ms[-1], padding=0)
        self.sweep.show_courses(sheet.times_ms, courses, sheet.coloured)
        self._lower.setVisible(bool(item.spectrum_db))
        if item.spectrum_db:
            self.spectrum.plot(sheet.spectrum_hz, item.spectrum_db, pen=pen, clear=True)
        self.map.setVisible(bool(item.map))
        if names := list(item.map):
            values = np.array(list(item.map.values()))
            places = np.array([sheet.places.get(name, (np.nan, np.nan)) for name in names])
            self.map.set_values(places, values, names)

    def _ask_for_averages(self) -> None:
        if self.averages.isChecked() and not self._may_average:
            self.averages.setChecked(False)
            question(self, _BIAS, {"Show the averages": self._allow_averages}).open()
        self._draw(self.items.currentItem())

    def _allow_averages(self) -> None:
        self._may_average = True
        self.averages.click()

    def _reset(self) -> None:
        for item in self._sheet.items:
            item.removed = bool(item.proposed)
        self._list()

    def _save(self) -> None:
        try:
            for index, sheet in self._sheets.items():
                if _decisions(sheet) != self._as_read[index] or sheet.unmatched:
                    save_decisions(sheet)
        except InputError as error:
            self.note.setText(str(error))
            return
        self.accept()


def _decisions(sheet: Sheet) -> list[bool]:
    return [item.removed for item in sheet.items]


def _proposal(item: Item) -> str:
    return item.proposed or (f"{item.flagged}?" if item.flagged else "keep")


def _verdict(item: Item) -> str:
    overruled = " (yours)" if item.removed != bool(item.proposed) else ""
    return ("remove" if item.removed else "keep") + overruled
