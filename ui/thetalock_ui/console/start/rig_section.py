"""One page of the rig form: a table, and the tables inside it."""

from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QFrame, QLabel, QScrollArea, QWidget

from thetalock.bench.wiring import Tables
from thetalock.model.table import Table
from thetalock_ui.console.start import rig_words
from thetalock_ui.console.start.rig_fields import RigFields
from thetalock_ui.console.start.table_form import table_type
from thetalock_ui.console.widgets import column, label


def without_empty(content: dict[str, Any]) -> dict[str, Any]:
    pruned = {k: without_empty(v) if isinstance(v, dict) else v for k, v in content.items()}
    return {key: value for key, value in pruned.items() if value != {}}


class Section(QWidget):
    """Edits `content`, a table of `rig`, in place."""

    changed = Signal()

    def __init__(self, title: str, content: Tables, rig: Tables) -> None:
        super().__init__()
        self.title, self.content, self.rig, self.state = title, content, rig, ""
        self.editors: dict[str, QWidget] = {}
        self.labels: dict[str, str] = {}
        self._parts: list[tuple[QLabel, RigFields]] = []
        self.more = QCheckBox("Show rarely needed settings")
        self.more.setToolTip("Those that are set are always shown.")
        self.more.toggled.connect(self.show_rows)
        self._nothing = label("Nothing to set until a stimulator is chosen.", "muted")
        self._fields = column(spacing=8)
        self.page = column(self._fields, self._nothing, self.more, None, spacing=10)
        self.page.setContentsMargins(0, 0, 6, 0)
        self.area = QScrollArea(widgetResizable=True)
        self.area.setFrameShape(QFrame.Shape.NoFrame)
        self.area.setWidget(inside := QWidget())
        inside.setLayout(self.page)
        for clear in (inside, self.area.viewport()):
            clear.setAutoFillBackground(False)
        self.body = column(label(title, "figure"), (self.area, 1), spacing=8, margin=12)
        self.setLayout(self.body)

    def show_fields(self, table: type[Table] | None, *, nested: bool = False) -> None:
        for widget in (widget for part in self._parts for widget in part):
            widget.hide()
            widget.deleteLater()
        self._parts, self.editors, self.labels = [], {}, {}
        parts = [("", table, self.content)] if table else []
        for key, info in table.model_fields.items() if table and nested else ():
            if inner := table_type(info.annotation):
                usual = info.default_factory and key == "lines" and key not in self.content
                if usual:  # a simulated box is wired even if its file does not say so
                    lines = info.get_default(call_default_factory=True)
                    self.content[key] = lines.model_dump(exclude_defaults=True)
                parts.append((key, inner, self.content.setdefault(key, {})))
        for key, kind, content in parts:
            heading = label(rig_words.heading(key).upper() if key else "", "heading")
            fields = RigFields(kind, content, self.rig, self._edited)
            self._fields.addWidget(heading)
            self._fields.addWidget(fields)
            self._parts.append((heading, fields))
            self.editors |= fields.editors
            self.labels |= fields.labels
        stops = [editor.focusProxy() or editor for editor in self.editors.values()]
        for stop in reversed(stops):  # new widgets would otherwise come last for the Tab key
            QWidget.setTabOrder(self.area, stop)

    def tidy(self) -> None:
        for _, fields in self._parts:
            fields.tidy()

    def show_rows(self) -> None:
        rows = [fields.show_rows(rare_too=self.more.isChecked()) for _, fields in self._parts]
        for (heading, fields), (shown, _) in zip(self._parts, rows, strict=True):
            heading.setVisible(shown and bool(heading.text()))
            fields.setVisible(shown)
        self.more.setVisible(any(rare for _, rare in rows))
        self._nothing.setVisible(not self.content and bool(rows) and not any(map(any, rows)))

    def _edited(self) -> None:
        self.changed.emit()
