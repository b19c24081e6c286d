"""Reports and exports of earlier sessions: one of them, or the whole folder."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtWidgets import QComboBox, QWidget

from thetalock.study.scan import session_paths
from thetalock_ui.console.reports.panel import ReportPanel
from thetalock_ui.console.widgets import Panel, button, centred, label, row


class ReportPage(QWidget):
    def __init__(self, folder: Path, back: Callable[[], None], experimenter: str = "") -> None:
        super().__init__()
        self.source = QComboBox()
        self.source.setToolTip("A whole folder also gives the group's statistics.")
        self.source.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.source.addItem(f"Every session in {folder}", folder)
        for path in session_paths(folder):
            self.source.addItem(path.name, path)
        self.report = ReportPanel(folder, experimenter)
        self.source.currentIndexChanged.connect(
            lambda: self.report.set_path(self.source.currentData())
        )
        self.back = button("Back to the start", "Also stops any work here.", back, "choice")
        choice = Panel(row(label("Of"), (self.source, 1), self.back, spacing=12, margin=14))
        self.setLayout(centred(label("Reports and exports", "title"), choice, self.report))
