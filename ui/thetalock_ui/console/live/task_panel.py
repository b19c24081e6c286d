"""A small mirror of the subject's screen, and how the block stands."""

import math
from collections.abc import Sequence

from thetalock.plan.shapes import shapes_of
from thetalock.plan.step import Step
from thetalock.session.live_visit import INTERVENTION_ENDED, Visit
from thetalock_ui.console.scene_view import SceneView
from thetalock_ui.console.widgets import Panel, column, label, row


class TaskPanel(Panel):
    def __init__(self, steps: Sequence[Step]) -> None:
        self.mirror, self.trial = SceneView("What the subject sees."), label("", "figure")
        self.mirror.setFixedHeight(104)
        self.condition = label("", "muted", shrinks=True)
        self.accuracy, self.stimulated, correct = label(), label(), label("Correct", "muted")
        self.next_timed, self.countdown = label("", "muted", wrap=True), label("", "title")
        super().__init__(
            column(
                row(label("TASK", "heading"), None, self.condition),
                self.mirror,
                self.trial,
                row(correct, None, self.accuracy),
                row(label("Stimulated", "muted"), None, self.stimulated),
                self.next_timed,
                self.countdown,
                spacing=3,
                margin=8,
            )
        )
        self.mirror.setVisible(any(step.needs_screen for step in steps))
        scored = any(step.has_task or step.stage.traits.kind == "outside-task" for step in steps)
        for part in (correct, self.accuracy):
            part.setVisible(scored)
        self._show_countdown(None, 0.0)

    def refresh(self, visit: Visit) -> None:
        shown, tally = visit.link.on_screen, visit.tally
        elapsed_s = visit.link.now() - shown.onsets_s[shown.scene.name] if shown.scene else 0.0
        folder = visit.launch.protocol_file.folder
        self.mirror.show_shapes(shapes_of(shown.scene, elapsed_s, 50.0), folder)
        self.trial.setText(f"Trial {tally.trial} of {tally.trials}" if tally.trials else "No trial")
        self.condition.setText(tally.condition)
        shares = (self.accuracy, tally.accuracy), (self.stimulated, tally.stimulated_share)
        for widget, share in shares:
            widget.setText("–" if math.isnan(share) else f"{share:.0%}")
        self._show_countdown(*_next_timed(visit))

    def _show_countdown(self, step: Step | None, left_s: float) -> None:
        minutes, seconds = divmod(math.ceil(left_s), 60)
        self.next_timed.setText(f"Until “{step.label}”" if step else "")
        self.countdown.setText(f"{minutes}:{seconds:02d}" if step else "")
        for part in (self.next_timed, self.countdown):
            part.setVisible(step is not None)


def _next_timed(visit: Visit) -> tuple[Step | None, float]:
    """The next measurement that is not due yet, and the seconds until it is."""
    progress = visit.progress
    since_s = visit.calendar_s() - progress.number(INTERVENTION_ENDED)
    for step in visit.launch.steps:
        begun = step.number in progress.results or progress.states.get(step.number) == "skipped"
        if step.after_s and step.after_s > since_s and not begun:
            return step, step.after_s - since_s
    return None, 0.0
