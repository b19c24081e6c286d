"""What the chosen filter gives: its scalp pattern, spectrum, SNR and peak."""

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QLabel, QWidget

from thetalock.model.arrays import Floats
from thetalock.session.fitting.filter_recipe import FilterChoice
from thetalock_ui.console.scalp_map import ScalpMap
from thetalock_ui.console.source_filter.spectrum import SpectrumPlot
from thetalock_ui.console.source_filter.table import with_unit
from thetalock_ui.console.widgets import row


class ResultView(QWidget):
    def __init__(self, band_hz: tuple[float, float]) -> None:
        super().__init__()
        self._map, self._spectrum = ScalpMap(), SpectrumPlot(band_hz)
        self.snr, self.peak, self.polarity = QLabel(), QLabel(), QLabel()
        heading = QLabel("Scalp pattern (red is positive)")
        heading.setToolTip(
            "How the source shows on the scalp in its band, under the average reference.\n"
            "It should be strongest near the target, not at the eyes or the back of the head."
        )
        self.snr.setToolTip("On held-out EEG. Below 3 dB, phase is hard to follow.")
        self.peak.setToolTip("Where the spectrum stands highest over its background, in the band.")
        self.polarity.setToolTip(
            "The source's correlation with the average-referenced electrode above it.\n"
            "When it is positive, a trough of the source is a trough on the scalp."
        )
        self.polarity.setAlignment(Qt.AlignmentFlag.AlignCenter)
        for figure in (self.snr, self.peak):
            figure.setStyleSheet("font-size: 20px; font-weight: 600")
        parts = None, QLabel("SNR"), self.snr, None, QLabel("Peak"), self.peak, None
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setVerticalSpacing(0)
        layout.addWidget(heading, 0, 0, Qt.AlignmentFlag.AlignCenter)
        layout.addWidget(self._map, 1, 0)
        layout.addWidget(self.polarity, 2, 0)
        layout.addLayout(row(*parts, spacing=8), 0, 1)
        layout.addWidget(self._spectrum, 1, 1, 2, 1)
        layout.setRowStretch(1, 1)
        layout.setColumnStretch(0, 1)
        layout.setColumnStretch(1, 2)

    def show_choice(self, choice: FilterChoice, positions_xy: Floats) -> None:
        pattern = choice.recipe.pattern
        shown = np.flatnonzero(np.isfinite(pattern) & np.isfinite(positions_xy[:, 0]))
        names = [choice.recipe.channels[index] for index in shown]
        self._map.set_values(positions_xy[shown], pattern[shown], names)
        self._spectrum.show_spectrum(choice.spectrum)
        self.snr.setText(with_unit(choice.snr_db, "{:.1f} dB"))
        self.peak.setText(with_unit(choice.peak_hz, "{:.1f} Hz"))
        self.polarity.setText(choice.polarity)
