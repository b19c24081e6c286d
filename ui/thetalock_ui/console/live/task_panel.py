"""A small mirror of the subject's screen, and how the block stands."""

import math
from collections.abc import Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel

from thetalock.model import stages
from thetalock.plan.shapes import shapes_of
from thetalock.plan.step import Step
from thetalock.session.block_summary import BlockScore, BlockSummary, summaries, summary_of
from thetalock.session.live_visit import Visit
from thetalock_ui.console import theme
from thetalock_ui.console.scene_view import SceneView
from thetalock_ui.console.widgets import Panel, column, label, row, set_look, swatch


class TaskPanel(Panel):
    def __init__(self, steps: Sequence[Step]) -> None:
        self.mirror, self.trial = (
            SceneView("What the subject sees."),
            label("", "figure", shrinks=True),
        )
        self.mirror.setFixedHeight(104)
        self.condition = label("", "muted", shrinks=True)
        self._dot = QLabel(textFormat=Qt.TextFormat.RichText)
        self._has_screen = any(step.needs_screen for step in steps)
        self._names, self.figures = label("", "muted"), label()
        self.figures.setAlignment(Qt.AlignmentFlag.AlignRight)
        self._summed: object = None
        self._summary: BlockSummary | None = None
        self.next_timed, self.countdown = label("", "muted", wrap=True), label("", "title")
        super().__init__(
            column(
                row(label("TASK", "heading"), None, self._dot, self.condition, spacing=2),
                self.mirror,
                self.trial,
                row(self._names, None, self.figures),
                self.next_timed,
                self.countdown,
                spacing=3,
                margin=8,
            )
        )
        self.mirror.setVisible(self._has_screen)
        self._show_countdown(None, 0.0)

    def refresh(self, visit: Visit, step: Step | None) -> None:
        shown, tally = visit.link.on_screen, visit.tally
        elapsed_s = visit.link.now() - shown.onsets_s[shown.scene.name] if shown.scene else 0.0
        folder = visit.launch.protocol_file.folder
        self.mirror.show_shapes(shapes_of(shown.scene, elapsed_s, 50.0), folder)
        self.condition.setText(tally.condition)
        colour = theme.colour_of(tally.condition, visit.launch.protocol.coloured)
        self._dot.setText(swatch("●", colour, "") if tally.condition else "")
        self._show_figures(visit, step)
        # Between blocks, the last one's figures take the room of a mirror that shows nothing.
        is_between = bool(self._summary and not (tally.trials or shown.scene))
        self.mirror.setVisible(self._has_screen and not is_between)
        set_look(self._names, "caption" if is_between else "muted")
        set_look(self.figures, "figure" if is_between else "")
        self._show_countdown(*_next_timed(visit))

    def _show_figures(self, visit: Visit, step: Step | None) -> None:
        """Those of the last block stay until the next trial."""
        tally, progress = visit.tally, visit.progress
        state = sum(map(len, progress.results.values())), len(progress.states), bool(tally.trials)
        if state != self._summed:
            self._summed, last = state, next(reversed(summaries(visit)), None)
            self._summary = summary_of(visit, step) if step and tally.trials else last
            figures = self._summary.pooled.figures if self._summary else {}
            if step and tally.trials and not self._summary:  # as in a series
                results = progress.results.get(step.number, ())
                figures = BlockScore.of(results, blinded=visit.launch.disclosure.blinded).figures
            names = "\n".join(figures)
            only_marks = step and tally.trials and isinstance(step.stage, stages.Markers)
            self._names.setText(names.replace("Stimulated", "Marked") if only_marks else names)
            self.figures.setText("\n".join(figures.values()))
        summary, title = self._summary, f"Trial {tally.trial} of {tally.trials}"
        self.trial.setText(title if tally.trials else summary.label if summary else "No trial")

    def _show_countdown(self, step: Step | None, left_s: float) -> None:
        minutes, seconds = divmod(math.ceil(left_s), 60)
        self.next_timed.setText(f"Until “{step.label}”" if step else "")
        self.countdown.setText(f"{minutes}:{seconds:02d}" if step else "")
        for part in (self.next_timed, self.countdown):
            part.setVisible(step is not None)


def _next_timed(visit: Visit) -> tuple[Step | None, float]:
    """The next measurement that is not due yet, and the seconds until it is."""
    progress = visit.progress
    since_s = visit.since_intervention_s
    for step in visit.launch.steps:
        begun = step.number in progress.results or progress.states.get(step.number) == "skipped"
        if step.after_s and step.after_s > since_s and not begun:
            return step, step.after_s - since_s
    return None, 0.0
