"""After a session: how it ended, where the file is, and its report."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QScrollArea, QWidget

from thetalock.session.pulse_count import pulse_count
from thetalock.session.session import Session
from thetalock.session.steps.ending import standing
from thetalock.study.entries import EXCLUDED, WITHDRAWN
from thetalock_ui.console.forms import AdverseEventButton
from thetalock_ui.console.reports.panel import ReportPanel
from thetalock_ui.console.reports.verdict import VerdictPanel
from thetalock_ui.console.widgets import (
    Panel,
    button,
    centred,
    column,
    holder,
    label,
    open_on_desktop,
    row,
)


class EndPage(QWidget):
    def __init__(self, session: Session, back: Callable[[], None]) -> None:
        super().__init__()
        assert session.visit
        path, board = session.visit.path, session.link.board
        complete = len(session.visit.progress.states) == len(session.steps)
        title = "The session fell short" if session.error else standing(session.visit)
        title = title if complete else "The session has stopped"
        pulses = pulse_count(session.visit).words
        self.where = label(f"Recorded to {path}", "", wrap=True)
        self.where.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        state = label(f"Disarmed. {pulses} Lost samples: {board.lost_samples}.", "prompt")
        lines = [state, self.where]
        self.error = label(str(session.error or ""), "fault", wrap=True)
        left = [each for each in session.deviations.found if each.kind in (EXCLUDED, WITHDRAWN)]
        if left:
            lines.append(label(f"{left[-1].text} Reason: {left[-1].reason}", wrap=True))
        elif any(session.visit.progress.exclusions(session.launch.protocol)):
            advice = "No visit starts until somebody makes the subject active again, with a reason."
            lines.append(label(advice, wrap=True))
        elif not complete:
            advice = "To resume, start again with the same subject, protocol and folder."
            lines.append(label(advice, wrap=True))
        lines += [label(f"⚠ {t}", "warning", wrap=True) for t in session.lasting_warnings[-4:]]
        self.back = button("Back to the start", "Chooses the next session.", back, "choice")
        tip = "Shows the session file."
        show = button("Open the folder", tip, lambda: open_on_desktop(path.parent), "choice")
        self.report = ReportPanel(path, session.launch.choices.experimenter)
        self.report.unblind.setVisible(session.launch.disclosure.blinded)
        self.adverse = AdverseEventButton(session)
        actions = row(self.adverse, None, show, self.back)
        facts = Panel(column(*lines, actions, spacing=8, margin=14))
        self.verdict = VerdictPanel(session)
        parts = label(title, "title"), self.error, facts, self.verdict, self.report
        scroll = QScrollArea(widgetResizable=True)  # warnings and criteria can fill a small screen
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        scroll.setWidget(holder(centred(*parts)))
        self.setLayout(column(scroll))
        self.error.setVisible(session.error is not None)
