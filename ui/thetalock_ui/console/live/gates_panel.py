"""The right side: the gates, what they would cost, and what was hit."""

import math

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QSpinBox

from thetalock.model.gates import GATES
from thetalock.session.fitting.fit import Fitted
from thetalock.session.live_feed import COLUMNS, News
from thetalock.session.live_visit import Visit
from thetalock_ui.console.live.gate_slider import GateRow
from thetalock_ui.console.live.rose import Rose
from thetalock_ui.console.widgets import Panel, button, column, label, row

_RECENT_S = 30


class GatesPanel(Panel):
    def __init__(self, visit: Visit, tick_rate_hz: float) -> None:
        self._visit, self._tuning = visit, visit.tuning
        self.rows = {gate.key: GateRow(gate) for gate in GATES}
        self.preview, self.rose = label(wrap=True), Rose()
        self.preview.setToolTip(
            "Worked out on the calibration data, with estimates that had not seen it."
        )
        self.preview.setMinimumHeight(2 * self.preview.fontMetrics().lineSpacing())
        self.share = QSpinBox(
            minimum=10, maximum=100, singleStep=5, value=90, suffix=" % of trials"
        )
        self.share.setToolTip("The share of trials that should get a stimulus.")
        self.aim = button(
            "Set gates for",
            "Sets every gate that is on as strictly as this share allows.",
            self._aim,
        )
        super().__init__(
            column(
                label("GATES", "heading"),
                *[(gate_row, 2) for gate_row in self.rows.values()],
                self.preview,
                row(self.aim, (self.share, 1)),
                label("PHASE HIT", "heading"),
                (self.rose, 5),
                spacing=5,
                margin=8,
            )
        )
        self.setFixedWidth(286)
        self.share.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self._recent = np.full((round(_RECENT_S * tick_rate_hz), len(COLUMNS)), np.nan)
        self._holds = math.nan
        self._previewed: object = None
        self._seeded: Fitted | None = None
        for gate_row in self.rows.values():
            gate_row.changed.connect(self._change)

    def add(self, news: News) -> None:
        self._recent[(news.first_tick + np.arange(len(news.ticks))) % len(self._recent)] = (
            news.ticks
        )
        self._holds = float(news.ticks[-1, COLUMNS["holds"]])

    def refresh(self) -> None:
        holds = self._recent[:, COLUMNS["holds"]]
        holds = holds[np.isfinite(holds)].astype(np.int64)
        for gate in GATES:
            is_open = None if math.isnan(self._holds) else not int(self._holds) & gate.hold
            open_share = float(np.mean(holds & int(gate.hold) == 0)) if len(holds) else math.nan
            self.rows[gate.key].show_lamp(is_open, open_share)
        self._show_thresholds()
        self.rose.show_hits(self._visit.aftermath.hits)

    def refresh_histograms(self) -> None:
        for key, gate_row in self.rows.items():
            gate_row.show_values(self._recent[::4, COLUMNS[key]])

    def _seed(self, fitted: Fitted) -> None:
        """A new fit changes what these two gates measure, so they start from its own values."""
        self._seeded = fitted
        for key in ("amplitude_uv", "expected_error_deg"):
            values = getattr(fitted.calibration.values, key)
            self._recent[:, COLUMNS[key]] = values[
                np.linspace(0, len(values) - 1, len(self._recent)).astype(int)
            ]
        self.refresh_histograms()

    def _change(self, key: str, threshold: float | None) -> None:
        self._tuning.set_gate(key, threshold)
        self.rows[key].show_threshold(threshold)

    def _aim(self) -> None:
        wanted = self.share.value() / 100
        self._tuning.aim_for_share(wanted)
        if (preview := self._tuning.preview()) and preview.stimulated_share < wanted:
            self._visit.guide.tell(
                "warning",
                f"Blinks and noise leave only {preview.stimulated_share:.0%} of trials. "
                "Check the electrodes, or move those two gates by hand.",
            )

    def _show_thresholds(self) -> None:
        tuning = self._tuning
        if self._previewed == (tuning.thresholds, tuning.fitted):
            return
        self._previewed = (tuning.thresholds, tuning.fitted)
        if tuning.fitted and tuning.fitted is not self._seeded:
            self._seed(tuning.fitted)
        for key, gate_row in self.rows.items():
            gate_row.show_threshold(getattr(tuning.thresholds, key))
        preview = tuning.preview()
        for control in (self.aim, self.share):
            control.setEnabled(preview is not None)
        if preview is None:
            calibrates = self._visit.launch.protocol.calibrates
            text = (
                "Calibration will show what the gates cost."
                if calibrates
                else "This protocol has no calibration."
            )
        elif preview.stimulated_share:
            text = (
                f"{preview.stimulated_share:.0%} of trials get a pulse, after "
                f"{preview.median_wait_s:.2f} s (median), with an SD of "
                f"{preview.error_sd_deg:.0f}°."
            )
        else:
            text = "No trial would get a pulse. Open the gates."
        self.preview.setText(text)
