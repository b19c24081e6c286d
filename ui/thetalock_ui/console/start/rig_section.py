"""One table of a rig as a form; for a device, with its kind, a picker and a test."""

from collections.abc import Callable
from typing import Any

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtWidgets import QComboBox, QFrame, QListWidget, QScrollArea, QWidget

from thetalock.desk.device_test import FAILED, GOOD, WARNING, Finding, probe
from thetalock.devices.amplifiers.lsl import find_streams
from thetalock.devices.serial_link import list_ports
from thetalock.model.device import Device, kinds
from thetalock.model.errors import InputError
from thetalock.model.table import Table, parse
from thetalock.session.background import Job
from thetalock_ui.console.start.table_form import TableFields, table_type, words
from thetalock_ui.console.widgets import button, column, label, row, set_look

NONE = "none"
STATES = {GOOD: "OK", WARNING: "Check", FAILED: "Failed"}
_LOOKS = {WARNING: "warning", FAILED: "error"}
Choices = dict[str, dict[str, str]]  # the words to show, and the keys that choosing them sets


def without_empty(content: dict[str, Any]) -> dict[str, Any]:
    pruned = {k: without_empty(v) if isinstance(v, dict) else v for k, v in content.items()}
    return {key: value for key, value in pruned.items() if value != {}}


class Section(QWidget):
    """Edits `content` in place."""

    changed = Signal()

    def __init__(self, title: str, content: dict[str, Any]) -> None:
        super().__init__()
        self.title, self.content, self.state = title, content, ""
        self.editors: dict[str, QWidget] = {}
        self.area = QScrollArea(widgetResizable=True)
        self.area.setFrameShape(QFrame.Shape.NoFrame)
        self.body = column(label(title, "figure"), (self.area, 1), spacing=8, margin=12)
        self.setLayout(self.body)

    def show_fields(self, table: type[Table] | None, *, nested: bool = False) -> None:
        page, layout, self.editors = QWidget(), column(), {}
        parts = [("", table, self.content)] if table else []
        for key, info in table.model_fields.items() if table and nested else ():
            if inner := table_type(info.annotation):
                parts.append((key, inner, self.content.setdefault(key, {})))
        for key, kind, content in parts:
            if key:
                layout.addLayout(row(label(words(key).upper(), "heading"), margin=9))
            layout.addWidget(fields := TableFields(kind, content, self._edited))
            self.editors |= fields.editors
        layout.addStretch(1)
        page.setLayout(layout)
        self.area.setWidget(page)

    def _edited(self) -> None:
        self.changed.emit()


class DeviceSection(Section):
    def __init__(
        self,
        title: str,
        content: dict[str, Any],
        tables: dict[str, type[Device]],
        other_ports: Callable[["DeviceSection"], set[str]],
        *,
        optional: bool,
    ) -> None:
        super().__init__(title, content)
        self._tables, self._other_ports = tables, other_ports
        self._job: Job[Any] | None = None
        self._then: Callable[[Any], None] = self._show_finding
        self._choices: Choices = {}
        self._remembered: dict[str, dict[str, Any]] = {}
        self.kind, self.found = QComboBox(), QListWidget()
        self.kind.addItems([NONE] * optional + list(tables))
        self.kind.setCurrentText(content.get("kind", NONE))
        self.kind.setToolTip("The kind of device. docs/devices.md gives each one's wiring.")
        self.found.setFixedHeight(84)
        self.found.setToolTip("Click an entry, or press Enter on it, to use it.")
        self.search = button("", "Lists what is there. Click an entry to use it.", self._search)
        self.test = button("Test", "Connects and reads. It sends no pulse.", self.start_test)
        self.verdict = label("", wrap=True)
        self.verdict.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.body.insertLayout(1, row(label("Kind"), (self.kind, 1), self.search, self.test))
        self.body.insertWidget(2, self.verdict)
        self.body.insertWidget(3, self.found)
        self._timer = QTimer(self, interval=30)
        self._timer.timeout.connect(self._poll)
        self.kind.currentTextChanged.connect(self._change_kind)
        self.found.itemClicked.connect(lambda item: self._choose(item.text()))
        self.found.itemActivated.connect(lambda item: self._choose(item.text()))
        self._rebuild()

    @property
    def busy(self) -> bool:
        return self._job is not None

    def start_test(self) -> None:
        if self.busy or not (table := self._tables.get(self.kind.currentText())):
            return
        try:
            device = parse(table, without_empty(self.content), self.title)
            # One device's commands are line levels to another.
            if self.content.get("port", "").lower() in self._other_ports(self):
                raise InputError("Another device of this rig has this port. Correct one.")
        except InputError as error:
            self._show_finding(Finding(FAILED, str(error)))
            return
        self._begin("Testing…", lambda: probe(device), self._show_finding)

    def _edited(self) -> None:
        self._say("", "")

    def _rebuild(self) -> None:
        table = self._tables.get(kind := self.kind.currentText())
        self.show_fields(table, nested=True)
        self.search.setText("Find streams" if kind == "lsl" else "Find ports")
        self.search.setVisible(kind == "lsl" or bool(table and "port" in table.model_fields))
        self.test.setVisible(table is not None)
        self.found.hide()
        self._edited()

    def _change_kind(self, kind: str) -> None:
        """Scrolling through the kinds loses nothing that was typed."""
        self._remembered[self.content.get("kind", NONE)] = before = dict(self.content)
        self.content.clear()
        if table := self._tables.get(kind):
            shared = ("lines", "pulse_ms", "not_eeg")
            carried = {
                key: before[key] for key in shared if key in before.keys() & table.model_fields
            }
            self.content.update(self._remembered.get(kind, carried) | {"kind": kind})
        self._rebuild()

    def _search(self) -> None:
        self._begin(
            "Looking…", _streams if self.kind.currentText() == "lsl" else _ports, self._offer
        )

    def _offer(self, choices: Choices) -> None:
        self._choices = choices
        self.found.clear()
        self.found.addItems(list(choices))
        self.found.setVisible(bool(choices))
        nothing = "Nothing was found. Start the stream or plug the device in, and look again."
        self._say("", "Click the one to use." if choices else nothing)

    def _choose(self, text: str) -> None:
        for key, value in self._choices[text].items():
            self.content[key] = value
            if not value:
                del self.content[key]
        self._rebuild()

    def _begin(self, doing: str, work: Callable[[], Any], then: Callable[[Any], None]) -> None:
        self._job, self._then = Job(lambda _: work()), then
        self.setEnabled(False)
        self._timer.start()
        self._say(doing, doing)

    def _poll(self) -> None:
        if (job := self._job) and job.done:
            self._job = None
            self._timer.stop()
            self.setEnabled(True)
            try:
                self._then(job.result())
            except Exception as error:  # such as a library that is missing
                self._show_finding(Finding(FAILED, f"{error}. Run `thetalock doctor`."))

    def _show_finding(self, finding: Finding) -> None:
        state = STATES[finding.state]
        self._say(state, f"{state}. {finding.text}", _LOOKS.get(finding.state, ""))

    def _say(self, state: str, text: str, look: str = "") -> None:
        self.state = state
        self.verdict.setText(text)
        self.verdict.setVisible(bool(text))
        set_look(self.verdict, look)
        self.changed.emit()


def tables_for(role: type[Device], name: str) -> dict[str, type[Device]]:
    return {kind: t for kind, t in kinds(role).items() if name in getattr(t, "serves", (name,))}


def _ports() -> Choices:
    return {f"{port}  –  {about}": {"port": port} for port, about in list_ports().items()}


def _streams() -> Choices:
    return {
        f"{s.name}  –  {s.channels} channels at {s.rate_hz:g} Hz, on {s.host}  ({s.source_id})": {
            "stream": s.name,
            "source_id": s.source_id,
        }
        for s in find_streams()
    }
