"""The protocol form: a summary above, and the plan's doubts among the problems."""

from pathlib import Path

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QWidget

from thetalock.model.protocol import Protocol
from thetalock.model.table import Problem
from thetalock.model.unusual import unusual
from thetalock.plan.cautions import cautions
from thetalock.plan.summary import first_visit, summarise
from thetalock.session.launch import plan_visit
from thetalock.store.folders import default_folder
from thetalock.store.settings_files import Loaded
from thetalock_ui.console.start.form.fields import State
from thetalock_ui.console.start.form.pages import Page
from thetalock_ui.console.start.form.problems import reword
from thetalock_ui.console.start.form.window import Form
from thetalock_ui.console.start.protocol_form.conditions_page import ConditionsPage
from thetalock_ui.console.start.protocol_form.draft import PRESETS, ProtocolDraft, sketch_of
from thetalock_ui.console.start.protocol_form.timeline_page import TimelinePage
from thetalock_ui.console.widgets import button

_PLAN_AFTER_MS = 300  # planning every trial takes too long to follow each letter


class ProtocolForm(Form):
    def __init__(self, original: Loaded[Protocol], own_file: Path | None, parent: QWidget) -> None:
        draft = ProtocolDraft(original.tree(), original.folder)
        super().__init__(State(draft), own_file or default_folder() / "my-protocol.toml", parent)
        self.setWindowTitle("Make a protocol")
        tip = "Leaves only a signal check."
        self.buttons.addWidget(button("Start empty", tip, lambda: draft.replace(PRESETS["empty"])))
        self._plan = QTimer(self, singleShot=True, interval=_PLAN_AFTER_MS)
        self._plan.timeout.connect(self._judge_plan)
        self.show_page("Timeline")
        self.edited()

    def page_for(self, title: str) -> Page:
        own = {"Timeline": TimelinePage, "Conditions": ConditionsPage}.get(title)
        return own(self.state) if own else super().page_for(title)

    def edited(self) -> None:
        super().edited()
        self.summary.setText(
            summarise(sketch := sketch_of(self.state).protocol, first_visit(sketch))
        )
        self._plan.start()

    def _judge_plan(self) -> None:
        review = self.state.review
        if not isinstance(protocol := review.valid, Protocol):
            return
        doubts = {text: where for where, text in unusual(protocol)}
        planner = plan_visit(protocol, "s01", 1, None, None)
        doubts = {each.text: () for each in cautions(protocol, planner.steps())} | doubts
        for text, where in doubts.items():
            review.problems.append(Problem(where, reword(self.draft, text, where), refuses=False))
        self.refresh()
