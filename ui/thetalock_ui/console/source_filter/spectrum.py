"""The source's spectrum over its aperiodic background."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, Qt

from thetalock.dsp.spectrum_snr import Spectrum
from thetalock_ui.console import theme
from thetalock_ui.console.plot import Plot


class SpectrumPlot(Plot):
    def __init__(self, band_hz: tuple[float, float]) -> None:
        self._spectrum: Spectrum | None = None
        super().__init__("Frequency (Hz)", "Power (dB µV²/Hz)")
        self._band_hz = band_hz
        self.setToolTip(
            "Multitaper spectrum of the source, over the aperiodic background that IRASA finds.\n"
            "The SNR is the gap between them at the peak in the shaded band."
        )
        self.getAxis("bottom").setTickSpacing(levels=[(2 if band_hz[1] < 20 else 5, 0)])
        self.getAxis("left").setStyle(maxTickLevel=1)
        self._legend = self.addLegend(offset=(-6, 2), verSpacing=-6)

    def show_spectrum(self, spectrum: Spectrum) -> None:
        self._spectrum = spectrum
        colours = theme.colours()
        text, accent = colours.text, colours.accent
        shade = theme.faded(accent, 0.14)
        self.clear()
        self._legend.setLabelTextColor(text)
        self.addItem(pg.LinearRegionItem(self._band_hz, movable=False, brush=shade, pen=shade))
        shown = spectrum.frequencies_hz <= max(20.0, 1.5 * self._band_hz[1])
        if not shown.any():
            return
        hz = spectrum.frequencies_hz[shown]
        power, aperiodic = 10 * np.log10([spectrum.power[shown], spectrum.aperiodic[shown]])
        self.plot(hz, power, pen=pg.mkPen(accent, width=2), name="Source", antialias=True)
        dashes = pg.mkPen(text, style=Qt.PenStyle.DashLine)
        self.plot(hz, aperiodic, pen=dashes, name="Background", antialias=True)
        peak = np.abs(hz - spectrum.peak_hz).argmin()
        ends = [aperiodic[peak], power[peak]]
        self.plot([hz[peak]] * 2, ends, pen=text, symbol="o", symbolSize=5, symbolBrush=text)
        # A least span, so that noise does not look like a peak.
        low = min(power.min(), aperiodic.min())
        self.setRange(
            xRange=(1, hz[-1]), yRange=(low - 1, max(power.max() + 2, low + 20)), padding=0
        )

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.StyleChange and self._spectrum:
            self.show_spectrum(self._spectrum)
        super().changeEvent(event)
