"""A device's page of the rig form: its make, a picker for its port, and a test."""

import functools
import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, Protocol

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QListWidget, QWidget

from thetalock.bench.device_test import FAILED, GOOD, WARNING, DeviceFinding, probe
from thetalock.bench.wiring import Tables
from thetalock.devices.amplifiers.lsl import find_streams
from thetalock.devices.inputs.subscription import StreamSettings
from thetalock.devices.serial_link import list_ports
from thetalock.devices.stimulators import ds8r
from thetalock.model.device import Device, kinds
from thetalock.model.errors import InputError, ThetaLockError
from thetalock.model.rig import Rig, role_of
from thetalock.model.table import parse
from thetalock.session.background import Job
from thetalock_ui.console.start import rig_words
from thetalock_ui.console.start.rig_fields import Choice
from thetalock_ui.console.start.rig_section import Section, without_empty
from thetalock_ui.console.widgets import button, label, row, set_look

NONE = "none"
_NO_MAKE = ("manual", "simulated", "virtual", "file")
STATES = {GOOD: "OK", WARNING: "Check", FAILED: "Failed"}
_UNREAD_CODES = {"enabled_code": 1, "disabled_code": 0, "codes_checked": False}
_LOOKS = {WARNING: "warning", FAILED: "error"}
Choices = dict[str, dict[str, str]]  # the words to show, and the keys that choosing them sets


class Form(Protocol):
    """What a device's section asks of the whole form."""

    valid_rig: Rig | None

    def other_ports(self, but: "DeviceSection") -> set[str]: ...

    def in_its_words(self, text: str, section: Section) -> str: ...


class DeviceSection(Section):
    def __init__(
        self,
        title: str,
        content: Tables,
        rig: Tables,
        tables: dict[str, type[Device]],
        form: Form,
        *,
        optional: bool,
    ) -> None:
        super().__init__(title, content, rig)
        self._tables, self._form = tables, form
        self._codes: list[int] | None = None  # while a DS8R's are being read
        self._job: Job[Any] | None = None
        self._then: Callable[[Any], None] = self._show_finding
        self._choices: Choices = {}
        self._remembered: dict[str, dict[str, Any]] = {}
        self.kind, self.found = Choice(), QListWidget()
        makes = sorted(tables, key=lambda kind: (kind in _NO_MAKE, rig_words.device_name(kind)))
        entries = {kind: rig_words.device_name(kind) for kind in [NONE] * optional + makes}
        self.kind.offer(entries, content.get("kind", NONE))
        self.kind.setToolTip("The make of device. docs/devices.md gives each one's wiring.")
        self._preparation = label("", "muted", wrap=True)
        self.read_codes = button("", "Learns them from the panel. It sends nothing.", self._go_on)
        self.found.setFixedHeight(84)
        self.found.setToolTip("Click an entry, or press Enter on it, to use it.")
        self.search = button("", "Lists what is there. Click an entry to use it.", self._search)
        self.test = button("Test", "Connects and reads. It sends no pulse.", self.start_test)
        self.verdict = label("", wrap=True)
        self.verdict.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        actions = row((self.kind, 1), self.search, self.read_codes, self.test)
        self.body.insertLayout(1, actions)
        for at, widget in enumerate((self._preparation, self.verdict, self.found)):
            self.page.insertWidget(at, widget)
        for first, second in pairwise(
            (self.kind, self.search, self.read_codes, self.test, self.found, self.area, self.more)
        ):
            QWidget.setTabOrder(first, second)
        self._timer = QTimer(self, interval=30)
        self._timer.timeout.connect(self._poll)
        self.kind.currentIndexChanged.connect(lambda _: self._change_kind(self.kind.value))
        self.found.itemClicked.connect(lambda item: self._choose(item.text()))
        self.found.itemActivated.connect(lambda item: self._choose(item.text()))
        self._rebuild()

    @property
    def busy(self) -> bool:
        return self._job is not None

    @property
    def _is_link(self) -> bool:
        """To another program's stream, which need not be EEG."""
        return issubclass(self._tables.get(self.kind.value, Device), StreamSettings)

    def start_test(self) -> None:
        if self.busy or not (table := self._tables.get(self.kind.value)):
            return
        try:
            device = parse(table, without_empty(self.content), self.title)
            # One device's commands are line levels to another.
            if self.content.get("port", "").lower() in self._form.other_ports(self):
                raise InputError("Another device of this rig has this port. Correct one.")
        except InputError as error:
            self._show_finding(DeviceFinding(FAILED, str(error).removeprefix(f"{self.title}: ")))
            return
        rig = self._form.valid_rig
        demands = (rig.timing.max_sample_age_ms, rig.trigger_inputs) if rig else (math.inf, {})
        self._begin("Testing…", lambda: probe(device, *demands), self._show_finding)

    def _edited(self) -> None:
        self._say("", "")

    def _rebuild(self) -> None:
        table = self._tables.get(kind := self.kind.value)
        self.show_fields(table, nested=True)
        self.search.setText("Find streams" if kind == "lsl" else "Find ports")
        self.search.setVisible(kind == "lsl" or bool(table and "port" in table.model_fields))
        self.read_codes.setVisible(kind == "ds8r")
        self.test.setVisible(table is not None and kind not in _NO_MAKE)
        self._preparation.setText("" if self._is_link else rig_words.preparation(kind))
        self._preparation.setVisible(bool(self._preparation.text()))
        self.found.hide()
        self._edited()

    def _go_on(self) -> None:
        """Reading a DS8R's codes: the first press asks for a state, and each later one reads."""
        if (codes := self._codes) is None:
            self._ask_for_state([])
            return
        route = {key: self.content[key] for key in ("dll", "emulator_port") if key in self.content}
        unread = {"kind": "ds8r", "width_us": 100} | _UNREAD_CODES | route

        def read() -> list[int]:
            found = [*codes, ds8r.read_enable_code(parse(ds8r.Ds8rStimulator, unread, self.title))]
            return list(ds8r.distinct_codes(*found)) if len(found) == 2 else found

        self._begin("Reading…", read, self._ask_for_state)

    def _ask_for_state(self, codes: list[int]) -> None:
        if len(codes) == len(ds8r.PANEL_STEPS):
            self.content.update(enabled_code=codes[0], disabled_code=codes[1], codes_checked=True)
            self._rebuild()
            return
        text, done = ds8r.PANEL_STEPS[len(codes)]
        self._say("", f"{text} Then press “{done}”.", "warning")
        self._codes = codes
        self.read_codes.setText(done)

    def _change_kind(self, kind: str) -> None:
        """Scrolling through the kinds loses nothing that was typed."""
        self._remembered[self.content.get("kind", NONE)] = before = dict(self.content)
        self.content.clear()
        if table := self._tables.get(kind):
            shared: tuple[str, ...] = ("lines", "pulse_ms", "not_eeg", "reference")
            fields = table.model_fields
            # Elsewhere these would override what a stream says of itself.
            shared += tuple(
                k for k in ("channels", "rate_hz") if k in fields and fields[k].is_required()
            )
            carried = {key: before[key] for key in shared if key in before and key in fields}
            carried |= _UNREAD_CODES if kind == "ds8r" else {}
            self.content.update(self._remembered.get(kind, carried) | {"kind": kind})
        self._rebuild()

    def _search(self) -> None:
        streams = functools.partial(_streams, of_any_kind=self._is_link)
        self._begin("Looking…", streams if self.kind.value == "lsl" else _ports, self._offer)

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
            except ThetaLockError as error:
                self._show_finding(DeviceFinding(FAILED, str(error)))
            except Exception as error:  # such as a library that is missing
                self._show_finding(DeviceFinding(FAILED, f"{error}. Run `thetalock doctor`."))

    def _show_finding(self, finding: DeviceFinding) -> None:
        state = STATES[finding.state]
        text = self._form.in_its_words(finding.text, self)
        self._say(state, f"{state}. {text}", _LOOKS.get(finding.state, ""))

    def _say(self, state: str, text: str, look: str = "") -> None:
        self.state, self._codes = state, None
        self.read_codes.setText("Read codes")
        if text:
            self.area.verticalScrollBar().setValue(0)
        self.verdict.setText(text)
        self.verdict.setVisible(bool(text))
        set_look(self.verdict, look)
        self.changed.emit()


def tables_for(role: type[Device], name: str) -> dict[str, type[Device]]:
    job = role_of(name)
    return {kind: t for kind, t in kinds(role).items() if job in getattr(t, "serves", (job,))}


def _ports() -> Choices:
    return {f"{port}  –  {about}": {"port": port} for port, about in list_ports().items()}


def _streams(*, of_any_kind: bool) -> Choices:
    return {
        f"{s.name}  –  {s.channels} channels at {s.rate_hz:g} Hz, on {s.host}  ({s.source_id})": {
            "stream": s.name,
            "source_id": "" if of_any_kind else s.source_id,  # a script's may change at each start
        }
        for s in find_streams(of_any_kind=of_any_kind)
    }
