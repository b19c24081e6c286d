"""The signal check: noise and mains hum at each electrode."""

import numpy as np

from thetalock.calibrate.signal_check import SignalReport
from thetalock.model.cap_words import describe
from thetalock.session.fitting.tuning import Tuning
from thetalock_ui.console.large import CENTRE, LargeText
from thetalock_ui.console.live.step_views import StepView
from thetalock_ui.console.scalp_map import ScalpMap
from thetalock_ui.console.widgets import column, label, row


class SignalCheckView(StepView):
    title = "Signal check"

    def __init__(self, report: SignalReport, tuning: Tuning) -> None:
        super().__init__()
        self._report, self._tuning, self._shown = report, tuning, b""
        self.maps = ScalpMap(unit="µV"), ScalpMap(unit="µV")
        self._captions = LargeText(22, CENTRE), LargeText(22, CENTRE)
        self._summary = label(wrap=True)
        sides = []
        for scalp_map, caption in zip(self.maps, self._captions, strict=True):
            scalp_map.clicked.connect(self.channel_clicked)
            sides.append((column(caption, (scalp_map, 1), spacing=0), 1))
        self.setLayout(column((row(*sides), 1), self._summary, margin=8))

    def refresh(self) -> None:
        report, tuning, montage = self._report, self._tuning, self._tuning.montage
        if tuning.bad.tobytes() == self._shown:
            return
        self._shown = tuning.bad.tobytes()
        marked = np.flatnonzero(tuning.bad).tolist()
        positions = np.where(montage.scalp[:, None], montage.map_positions(), np.nan)
        # Below that, the alpha and mu rhythms would make the best electrodes look the worst.
        kinds = {"Noise above 30 Hz": report.fast_uv, "Mains hum": report.mains_uv}
        crossed = {*report.faults, *marked}
        for scalp_map, caption, (name, values) in zip(
            self.maps, self._captions, kinds.items(), strict=True
        ):
            scalp_map.set_values(positions, values, montage.names, crossed=crossed, least_limit=20)
            caption.show_text(f"{name}: median {np.median(values[montage.scalp]):.1f} µV")
        proposed = ", ".join(f"{montage.names[i]} ({why})" for i, why in report.faults.items())
        bad = ", ".join(montage.names[index] for index in marked)
        self._summary.setText(
            f"Proposed as bad: {proposed or 'none'}. Marked bad: {bad or 'none'}. "
            "Click an electrode to change its mark.\n" + " ".join(describe(montage))
        )
