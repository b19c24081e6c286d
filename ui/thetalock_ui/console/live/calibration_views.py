"""The source's spectrum while a calibration is recorded, and what the fit made of it."""

import math

import numpy as np
from PySide6.QtWidgets import QGridLayout, QProgressBar

from thetalock.calibrate.proposals import DEFAULT_KEEP
from thetalock.dsp.spectrum_snr import Spectrum, spectrum_snr
from thetalock.session.fitting.fit import Fitted
from thetalock.session.fitting.tuning import Tuning
from thetalock.session.live_feed import COLUMNS, News
from thetalock.session.live_visit import Visit
from thetalock_ui.console.large import LargeFigure
from thetalock_ui.console.live.step_views import StepView
from thetalock_ui.console.source_filter.spectrum import SpectrumPlot
from thetalock_ui.console.widgets import column, label, row

_ESTIMATORS = {
    "calibrated": ("Calibrated", "A filter that is learnt from this subject."),
    "ar": ("Autoregressive", "The published method."),
    "echt": ("Hilbert", "The endpoint-corrected Hilbert transform."),
    "state-space": ("Kalman filter", "A state-space model of the rhythm."),
}
_RECENT_S, _EVERY_S = 30, 3
_BLINK_MEDIANS = 7.0  # about five SDs of a rhythm without blinks


class _RhythmView(StepView):
    def __init__(self, band_hz: tuple[float, float]) -> None:
        super().__init__()
        self.spectrum, self.peak, self.snr = SpectrumPlot(band_hz), LargeFigure(), LargeFigure()
        self._band = f"Peak in {band_hz[0]:g}–{band_hz[1]:g} Hz"
        self._show_spectrum(Spectrum(np.zeros(0), np.zeros(0), np.zeros(0), math.nan, math.nan))

    def _show_spectrum(self, spectrum: Spectrum) -> None:
        known = math.isfinite(spectrum.snr_db)
        self.spectrum.show_spectrum(spectrum)
        self.peak.show_figure(f"{spectrum.peak_hz:.1f} Hz" if known else "–", self._band)
        self.snr.show_figure(f"{spectrum.snr_db:z.1f} dB" if known else "–", "Above the background")


class RecordingView(_RhythmView):
    title = "Spectrum"

    def __init__(self, visit: Visit) -> None:
        self._band_hz, self._rate_hz = visit.launch.protocol.signal.band_hz, visit.feed.tick_rate_hz
        super().__init__(self._band_hz)
        self._source_uv, self._new = np.zeros(0), 0
        self.spectrum.setRange(xRange=(1, max(20, 1.5 * self._band_hz[1])), yRange=(-10, 10))
        self.peak.show_figure("Listening…", "The spectrum needs a few seconds.", "muted")
        note = f"A first look, at the last {_RECENT_S} s. The calibration cleans the EEG first."
        side = column(self.peak, self.snr, None, label(note, "muted", wrap=True), spacing=16)
        self.setLayout(row((self.spectrum, 7), (side, 2), spacing=20, margin=12))

    def add(self, news: News) -> None:
        joined = np.append(self._source_uv, news.ticks[:, COLUMNS["source_uv"]])
        self._source_uv = joined[-round(_RECENT_S * self._rate_hz) :]
        self._new += len(news.ticks)

    def refresh(self) -> None:
        known = np.isfinite(self._source_uv)
        if self._new >= _EVERY_S * self._rate_hz and known.any() and self.isVisible():
            self._new, source_uv = 0, self._source_uv - np.median(self._source_uv[known])
            clean = np.abs(source_uv) <= _BLINK_MEDIANS * np.median(np.abs(source_uv[known]))
            self._show_spectrum(spectrum_snr(source_uv, clean, self._rate_hz, self._band_hz))


class EstimatorView(_RhythmView):
    title = "Calibration"

    def __init__(self, fitted: Fitted, tuning: Tuning, *, hides_band: bool) -> None:
        calibration, grid = fitted.calibration, QGridLayout()
        super().__init__(calibration.signal.band_hz)
        data, keep = calibration.data, calibration.data.gates.keep or DEFAULT_KEEP
        for line, (name, scatter_deg) in enumerate(tuning.comparison.items()):
            look, (words, tip) = "", _ESTIMATORS[name]
            if name == calibration.signal.estimator:
                look, words = "figure", f"{words} (in use)"
            bar = QProgressBar(textVisible=False, maximum=90, value=min(round(scatter_deg), 90))
            bar.setFixedHeight(10)
            grid.addWidget(label(words, look, f'{tip} In a protocol: "{name}".'), line, 0)
            grid.addWidget(bar, line, 1)
            grid.addWidget(label(f"{scatter_deg:.0f}°", look), line, 2)
        grid.setColumnStretch(1, 1)
        method = (
            "Circular SD against the phase seen in hindsight, on stretches that the fit had not "
            f"seen, over the {keep:.0%} of time in which each estimator is most certain. "
            "Shorter is better."
        )
        self.clean = LargeFigure()
        self.clean.show_figure(
            f"{100 * data.clean.mean():.0f} %", f"Clean, of {data.seconds:.0f} s"
        )
        errors = column(
            label("PHASE ERROR FOR THIS SUBJECT", "heading"),
            grid,
            label(method, "muted", wrap=True),
            None,
        )
        figures = row((self.peak, 1), (self.snr, 1), (self.clean, 1), spacing=20)
        body = row((self.spectrum, 4), (errors, 3), spacing=16)
        self.setLayout(column(figures, (body, 1), spacing=10, margin=12))
        for part in (self.peak, self.snr, self.spectrum):
            part.setVisible(not hides_band)
        if not hides_band:
            self._show_spectrum(fitted.spectrum)
