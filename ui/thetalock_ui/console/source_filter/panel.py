"""The screen on which the experimenter chooses the subject's spatial filter."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtWidgets import QProgressBar, QWidget

from thetalock.head.files import UnstatedError
from thetalock.head.picture import HeadPicture
from thetalock.model.errors import ThetaLockError
from thetalock.session.background import Progress
from thetalock.session.fitting.filter_recipe import FilterChoice
from thetalock.session.fitting.filter_workbench import FilterWorkbench
from thetalock_ui.console.source_filter.electrode_fit import FitDialog, render_scalp
from thetalock_ui.console.source_filter.region import RegionControls, render_cortex
from thetalock_ui.console.source_filter.result import ResultView
from thetalock_ui.console.source_filter.sources import SourcesRow
from thetalock_ui.console.source_filter.table import FilterTable
from thetalock_ui.console.widgets import button, column, label, plain_tip, row, set_look
from thetalock_ui.console.worker import Worker


class FilterPanel(QWidget):
    """`choice` is the filter on show. While `busy`, it is about to be replaced."""

    changed = Signal()

    def __init__(self, workbench: FilterWorkbench, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self.sources, self.region, self.table = SourcesRow(), RegionControls(), FilterTable()
        self.result = ResultView(workbench.data.band_hz)
        self.message, self._bar = label(wrap=True), QProgressBar(textVisible=False)
        tip = "Stops this work, and leaves the filter as it is."
        self.cancel = button("Cancel", tip, self._cancel)
        self._work, self._scoring, self._drawing = Worker(self), Worker(self), Worker(self)
        self._errors_deg: dict[FilterChoice, float] = {}
        # Gathers the steps of a held arrow key into one update.
        self._pending = QTimer(self, singleShot=True, interval=40)
        self._lay_out()
        self._connect()
        self._adopt(workbench)
        self._show_busy()

    @property
    def choice(self) -> FilterChoice:
        if self._pending.isActive():
            self._apply_controls()
        return self.workbench.choices[self._selected]

    @property
    def busy(self) -> bool:
        return self._work.busy

    def _lay_out(self) -> None:
        self.message.setFixedHeight(2 * self.fontMetrics().lineSpacing() + 4)
        self._bar.setFixedSize(220, 6)
        middle = row((self.region, 1), (column((self.result, 1), self.table), 2), spacing=16)
        bottom = row((self.message, 1), self._bar, self.cancel)
        self.setLayout(layout := column(self.sources, (middle, 1), bottom))
        layout.setContentsMargins(8, 6, 8, 2)

    def _connect(self) -> None:
        self._pending.timeout.connect(self._apply_controls)
        self.region.edited.connect(self._pending.start)
        self.region.search.clicked.connect(self._search)
        self.table.chosen.connect(self._select)
        self.sources.head_chosen.connect(self._change_head)
        self.sources.weights_chosen.connect(self._add_weights)
        self.sources.electrode.textActivated.connect(self._change_electrode)
        self.sources.fit.clicked.connect(self._show_fit)
        self._work.advanced.connect(lambda share: self._bar.setValue(round(100 * share)))
        self._work.ended.connect(self._show_busy)
        self._work.failed.connect(self._show_error)

    def _adopt(self, bench: FilterWorkbench) -> None:
        self.workbench, self._proposal = bench, bench.proposal
        self.sources.show_workbench(bench)
        self.region.setEnabled(bench.head is not None)
        if bench.head:
            self.region.show_setting(bench.choices["beamformer"].recipe.setting)
            self._drawing.start(partial(render_cortex, bench.head.cortex), self.region.set_pictures)
        self._select(bench.proposed, " ".join(bench.head.notes) if bench.head else "")

    def _select(self, key: str, news: str = "") -> None:
        self._pending.stop()
        bench, self._selected = self.workbench, key
        choice = bench.choices[key]
        if choice.recipe.kind == "beamformer":
            self.region.show_setting(choice.recipe.setting)
        self.region.show_region(choice.recipe.dipoles_mm, np.array(bench.settings.mni))
        self.result.show_choice(choice, bench.map_positions())
        warnings = [f"⚠ {warning}" for warning in choice.warnings]
        hint = bench.search_note if key == "searched" else ""
        self._say(" ".join([*warnings, news or hint]).strip())
        self._score()
        self.changed.emit()

    def _score(self) -> None:
        """Fills the table, and works out the phase errors that it lacks, one by one."""
        bench = self.workbench
        shown = [bench.choices[self._selected], *bench.choices.values()]
        self._errors_deg = {c: e for c, e in self._errors_deg.items() if c in shown}
        self.table.show_choices(bench.choices, self._errors_deg, self._selected, self._proposal)
        if choice := next((c for c in shown if c not in self._errors_deg), None):
            self._scoring.start(partial(bench.phase_error_deg, choice), partial(self._note, choice))

    def _note(self, choice: FilterChoice, error_deg: float) -> None:
        self._errors_deg[choice] = error_deg
        self._score()

    def _apply_controls(self) -> None:
        self._pending.stop()
        self._offer("beamformer", partial(self.workbench.beamformer, self.region.setting))

    def _change_electrode(self, name: str) -> None:
        makers = {"laplacian": self.workbench.laplacian, "electrode": self.workbench.electrode}
        for key in sorted(makers, key=lambda key: key == self._selected):  # the chosen kind stays
            self._offer(key, partial(makers[key], name))

    def _add_weights(self, path: Path) -> None:
        self._offer("file", partial(self.workbench.from_file, path))

    def _offer(self, key: str, make: Callable[[], FilterChoice]) -> None:
        try:
            self.workbench.choices[key] = make()
        except ThetaLockError as error:
            self._show_error(error)
        else:
            self._select(key)

    def _search(self) -> None:
        def found(choice: FilterChoice | None) -> None:
            if choice:
                bench.choices["searched"] = choice
            better = choice and bench.search_wins()
            verdict = " It did no better on held-out EEG." if choice and not better else ""
            self._select("searched" if better else "beamformer", bench.search_note + verdict)

        if self._pending.isActive():
            self._apply_controls()
        bench = self.workbench
        start = bench.choices["beamformer"].recipe.setting
        self._start("Searching…", partial(bench.search, start), found)

    def _change_head(self, changes: dict[str, Any]) -> None:
        def build(progress: Progress) -> tuple[FilterWorkbench, list[HeadPicture]]:
            bench = current.with_head(changes, progress)
            return bench, render_scalp(bench.head.fit) if bench.head and bench.head.fit else []

        def built(result: tuple[FilterWorkbench, list[HeadPicture]]) -> None:
            if result[1]:
                self._confirm_fit(*result)
            else:
                self._adopt(result[0])

        current = self.workbench
        self._start("Making the head model and its filters…", build, built)

    def _show_fit(self) -> None:
        bench = self.workbench
        if bench.head and (fit := bench.head.fit):
            self._start("Drawing…", lambda _: render_scalp(fit), partial(self._confirm_fit, bench))

    def _confirm_fit(self, bench: FilterWorkbench, pictures: list[HeadPicture]) -> None:
        assert bench.head
        assert bench.head.fit
        self._select(self._selected)
        dialog = FitDialog(bench.head.fit, pictures, self, ask=bench is not self.workbench)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.accepted.connect(partial(self._adopt, bench))
        dialog.open()

    def _start(
        self, doing: str, work: Callable[[Progress], Any], then: Callable[[Any], None]
    ) -> None:
        self._work.start(work, then)
        self._bar.setValue(0)
        self._say(doing)
        self._show_busy()

    def _cancel(self) -> None:
        self._work.cancel()
        self._select(self._selected, "Cancelled. The filter is unchanged.")

    def _show_busy(self) -> None:
        self._bar.setVisible(self.busy)
        self.cancel.setVisible(self.busy)
        self.sources.setEnabled(not self.busy)
        self.table.setEnabled(not self.busy)
        self.region.setEnabled(not self.busy and self.workbench.head is not None)
        self.changed.emit()

    def _show_error(self, error: ThetaLockError) -> None:
        if isinstance(error, UnstatedError):
            self._say(f"⚠ {error.cause} The filter is unchanged.")
            self.sources.ask(error)
        else:
            self._say(f"⚠ {error} The filter is unchanged.")

    def _say(self, text: str) -> None:
        self.message.setText(text)
        set_look(self.message, "warning" if text.startswith("⚠") else "muted")
        self.message.setToolTip(plain_tip(text) if text else "")
