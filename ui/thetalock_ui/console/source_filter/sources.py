"""The filter panel's top row: which head model, electrode and weights file."""

from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import (
    QComboBox,
    QFileDialog,
    QInputDialog,
    QMenu,
    QPushButton,
    QSizePolicy,
    QWidget,
)

from thetalock.head.files import UnstatedError
from thetalock.session.fitting.filter_workbench import FilterWorkbench
from thetalock_ui.console.widgets import button, label, row

_NO_FORWARD: dict[str, Any] = dict.fromkeys(("forward", "forward_unit", "forward_frame"))
_NO_POSITIONS: dict[str, Any] = dict.fromkeys(("positions", "positions_unit"))


class SourcesRow(QWidget):
    head_chosen = Signal(object)  # the changes to the settings
    weights_chosen = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self._folder = ""
        self._changes: dict[str, Any] = {}
        self.title = label()
        self.title.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.menu = QMenu(self)
        self.menu.addAction("Measured electrode positions…", self._choose_positions)
        self.menu.addAction("Forward model or lead field…", self._choose_forward)
        self.menu.addAction("FreeSurfer subject…", self._choose_freesurfer)
        self.menu.addAction("Template with 10-5 positions", self._choose_template)
        head = QPushButton("Head model")
        head.setMenu(self.menu)
        head.setToolTip("Use this subject's own MRI or electrode positions.")
        self.fit = QPushButton("Electrode fit…")
        self.fit.setToolTip("Shows the measured positions on the scalp.")
        self.electrode = QComboBox()
        self.electrode.setToolTip("The centre of the single-electrode and Laplacian filters.")
        self.electrode.setAccessibleName("Electrode")
        tip = "Adds a filter from a CSV with the columns channel and weight."
        self.weights = button("Weights file…", tip, self._choose_weights)
        self.setLayout(
            row(head, self.fit, (self.title, 1), label("Electrode"), self.electrode, self.weights)
        )

    def show_workbench(self, bench: FilterWorkbench) -> None:
        head, data = bench.head, bench.data
        self._folder = self._folder or str(bench.folder)
        summary = f"{data.inner.sum()} channels  ·  {data.clean_s:.0f} s of clean EEG"
        self.title.setText(f"Using {head.label if head else 'no head model'}  ·  {summary}")
        self.title.setToolTip("\n".join([*head.sources, *head.notes]) if head else "")
        self.fit.setVisible(bool(head and head.fit))
        self.electrode.clear()
        self.electrode.addItems(bench.placed_channels)
        self.electrode.setCurrentText(bench.choices["electrode"].above)

    def ask(self, error: UnstatedError) -> None:
        """Tries the same file again, with the unit or frame that the user states."""
        dialog = QInputDialog(self)
        dialog.setWindowTitle("Unit" if error.key.endswith("unit") else "Coordinate frame")
        dialog.setLabelText(error.cause.replace(". ", ".\n") + "\nRead it as:")
        dialog.setComboBoxItems(list(error.choices))
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.textValueSelected.connect(lambda text: self._send(self._changes | {error.key: text}))
        dialog.open()

    def _send(self, changes: dict[str, Any]) -> None:
        self._changes = changes
        self.head_chosen.emit(changes)

    def _choose_positions(self) -> None:
        patterns = "*.csv *.tsv *.xml *.txt *.bvct *.bvef *.elc *.sfp *.loc *.locs"
        if path := self._file("Electrode positions", patterns):
            self._send(_NO_FORWARD | _NO_POSITIONS | {"positions": path})

    def _choose_forward(self) -> None:
        if path := self._file("Forward models", "*.fif *.fif.gz *.mat *.npz"):
            self._send(_NO_FORWARD | _NO_POSITIONS | {"forward": path})

    def _choose_freesurfer(self) -> None:
        if path := QFileDialog.getExistingDirectory(self, "FreeSurfer subject", self._folder):
            self._send(_NO_FORWARD | {"freesurfer": path})

    def _choose_template(self) -> None:
        self._send(_NO_FORWARD | _NO_POSITIONS | {"freesurfer": None})

    def _choose_weights(self) -> None:
        if path := self._file("Weights", "*.csv *.tsv *.txt"):
            self.weights_chosen.emit(Path(path))

    def _file(self, kind: str, patterns: str) -> str:
        kinds = f"{kind} ({patterns});;All files (*)"
        path, _ = QFileDialog.getOpenFileName(self, kind, self._folder, kinds)
        self._folder = str(Path(path).parent) if path else self._folder
        return path
