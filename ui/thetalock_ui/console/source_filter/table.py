"""The filters side by side."""

import math
from collections.abc import Mapping

from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtWidgets import QHeaderView, QTableWidgetItem

from thetalock.session.fitting.filter_recipe import FilterChoice
from thetalock_ui.console.widgets import RowTable

_ORDER = ("beamformer", "searched", "ssd", "laplacian", "electrode", "file")
_ROW_PX = 22
_COLUMNS = {
    "Filter": "Click a row to choose that filter.",
    "SNR": "At the peak, on EEG that the weights were not fitted to. Higher is better.",
    "Peak": "The frequency at which the spectrum stands highest over its background.",
    "Phase error": "The expected circular SD of the phase estimate, from this source alone,\n"
    "in the half of the time when the rhythm is stronger. Lower is better.",
    "Note": "Choose a row to read its warnings in full.",
}


class FilterTable(RowTable):
    chosen = Signal(str)

    def __init__(self) -> None:
        super().__init__(len(_COLUMNS), _ROW_PX)
        self.keys: list[str] = []
        self.setAccessibleName("Filters")
        self.setToolTip("The selected row is the filter that the engine will use.")
        for column, (title, tip) in enumerate(_COLUMNS.items()):
            header = QTableWidgetItem(title)
            header.setToolTip(tip)
            header.setTextAlignment(_alignment(column))
            self.setHorizontalHeaderItem(column, header)
            self.setColumnWidth(column, (0, 70, 60, 88, 78)[column])
        self.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.horizontalHeader().setFixedHeight(_ROW_PX + 4)
        self.setFixedHeight((len(_ORDER) + 1) * _ROW_PX + 8)
        self.currentCellChanged.connect(self._report)

    def show_choices(
        self,
        choices: Mapping[str, FilterChoice],
        errors_deg: Mapping[FilterChoice, float],
        selected: str,
        proposal: FilterChoice,
    ) -> None:
        self.keys = [key for key in _ORDER if key in choices]
        with QSignalBlocker(self):
            self.setRowCount(len(self.keys))
            for row, key in enumerate(self.keys):
                choice = choices[key]
                error_deg = errors_deg.get(choice)
                cells = [
                    ("● " if key == selected else "○ ") + choice.label,
                    with_unit(choice.snr_db, "{:.1f} dB"),
                    with_unit(choice.peak_hz, "{:.1f} Hz"),
                    "…" if error_deg is None else with_unit(error_deg, "±{:.0f}°"),
                    "⚠ check" if choice.warnings else "proposed" if choice is proposal else "",
                ]
                for column, text in enumerate(cells):
                    item = QTableWidgetItem(text)
                    item.setTextAlignment(_alignment(column))
                    item.setToolTip("\n".join([choice.label, *choice.warnings]))
                    self.setItem(row, column, item)
            self.setCurrentCell(self.keys.index(selected), 0)

    def _report(self, row: int) -> None:
        if row >= 0:
            self.chosen.emit(self.keys[row])


def with_unit(value: float, form: str) -> str:
    return form.format(value).replace("-", "−") if math.isfinite(value) else "–"


def _alignment(column: int) -> Qt.AlignmentFlag:
    sides = {0: Qt.AlignmentFlag.AlignLeft, 4: Qt.AlignmentFlag.AlignHCenter}
    return sides.get(column, Qt.AlignmentFlag.AlignRight) | Qt.AlignmentFlag.AlignVCenter
