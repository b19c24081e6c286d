"""The protocol form: the timeline, the conditions and the questions have pages of their own."""

from pathlib import Path

from PySide6.QtWidgets import QWidget

from thetalock.model.protocol import Protocol
from thetalock.plan.summary import summarise
from thetalock.store.settings_files import Loaded
from thetalock_ui.console.start.form.pages import Page
from thetalock_ui.console.start.form.window import SettingsDialog
from thetalock_ui.console.start.protocol_form.conditions_page import ConditionsPage
from thetalock_ui.console.start.protocol_form.draft import PRESETS, ProtocolDraft, ProtocolState
from thetalock_ui.console.start.protocol_form.power_page import PowerEntries, PowerPage
from thetalock_ui.console.start.protocol_form.questions_page import QuestionsPage
from thetalock_ui.console.start.protocol_form.tasks_page import TasksPage
from thetalock_ui.console.start.protocol_form.timeline_page import TimelinePage
from thetalock_ui.console.widgets import button


class ProtocolForm(SettingsDialog):
    state: ProtocolState

    def __init__(self, original: Loaded[Protocol], own_file: Path | None, parent: QWidget) -> None:
        draft = ProtocolDraft(original.tree(), original.folder)
        super().__init__(ProtocolState(draft), own_file, parent)
        self._power = PowerEntries()
        self.setWindowTitle("Make a protocol")
        tip = "Leaves only a signal check."
        self.buttons.addWidget(button("Start empty", tip, lambda: draft.replace(PRESETS["empty"])))
        self.show_page("Timeline")

    def page_for(self, title: str) -> Page:
        if title == "Power":
            return PowerPage(self.state, self._power)
        own = {
            "Timeline": TimelinePage,
            "Conditions": ConditionsPage,
            "Questions": QuestionsPage,
            "Your own tasks": TasksPage,
        }.get(title)
        return own(self.state) if own else super().page_for(title)

    def refresh(self) -> None:
        super().refresh()
        self.summary.setText(summarise(self.state.sketch, self.state.plans))
