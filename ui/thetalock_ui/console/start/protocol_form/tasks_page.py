"""A lab's own tasks: the list, a preview, and the fields of the selected one."""

from collections.abc import Callable, Sequence
from functools import partial

from PySide6.QtWidgets import QApplication, QHeaderView, QWidget

from thetalock.model.keys.key import Content, Where
from thetalock_ui.console.start.form.fields import KeyPart
from thetalock_ui.console.start.form.pages import ListPage
from thetalock_ui.console.start.protocol_form.draft import PRESETS, ProtocolState
from thetalock_ui.console.start.protocol_form.task_preview import TaskPreview
from thetalock_ui.console.widgets import Panel, column, row


class TasksPage(ListPage):
    state: ProtocolState

    def __init__(self, state: ProtocolState) -> None:
        super().__init__(state, "lab_tasks", "task", ("Name", "Scenes", "Rows", "Columns"))
        self.preview = TaskPreview()
        self.detail.setFixedWidth(560)  # scenes hold items, and each level is indented
        self.table.horizontalHeader().setSectionResizeMode(3, QHeaderView.ResizeMode.Stretch)
        self.table.setMaximumHeight(100)
        listed = Panel(column(self.table, self.complaint, self.buttons, margin=12))
        left = column(listed, (Panel(column(self.preview, margin=8)), 1))
        self.setLayout(row((left, 1), self.detail))
        application = QApplication.instance()
        assert isinstance(application, QApplication)
        application.focusChanged.connect(self._follow_focus)

    def refresh(self) -> None:
        super().refresh()
        name = str(self.entry[-1]).lower() if self.entry else ""
        self.preview.show_task(self.state.sketch, name, self.state.draft.folder)

    def _follow_focus(self, _left: QWidget | None, entered: QWidget | None) -> None:
        """The preview shows the scene that is being edited."""
        while entered and not isinstance(entered, KeyPart):
            entered = entered.parentWidget()
        where = entered.where if isinstance(entered, KeyPart) and self.isAncestorOf(entered) else ()
        if where[2:3] == ("scenes",) and where[3:]:
            name = self.state.draft.stated((*where[:4], "name"))
            self.preview.show_scene(str(name).lower())

    def _cells(self, entry: Where) -> Sequence[str]:
        name, scenes = str(entry[-1]), self.state.draft.stated(entry).get("scenes", ())
        table = self.state.sketch.trial_table(name.lower())
        names = ", ".join(str(scene.get("name", "?")) for scene in scenes)
        return name, names, str(len(table.rows) or ""), ", ".join(table.columns)

    def _heading(self, entry: Where) -> tuple[str, str]:
        name = str(entry[-1])
        users = [
            str(place + 1)
            for place, stage in enumerate(self.state.draft.stages())
            if any(part.get("task") == name for part in stage.get("blocks") or [stage])
        ]
        unused = "No stage runs it yet. Choose it in task blocks, on the page Timeline."
        return name, f"Run by stage {', '.join(users)}." if users else unused

    def _additions(self) -> dict[str, Callable[[], Where]]:
        return {text: partial(self._add, each) for text, each in PRESETS["lab_tasks"].items()}

    def _add(self, usual: Content) -> Where:
        task = dict(usual)
        return self.state.draft.add(self.where, task, task.pop("name"))

    def _copied(self, entry: Where) -> Where:
        return self.state.draft.add(self.where, self.state.draft.stated(entry), str(entry[-1]))
