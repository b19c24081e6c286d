"""What the form asks of one device: a test, its ports or streams, and a DS8R's codes."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

from thetalock.bench.device_test import FAILED, GOOD, WARNING, DeviceFinding, beside, demands, probe
from thetalock.devices.amplifiers.lsl import find_streams
from thetalock.devices.serial_link import list_ports
from thetalock.devices.stimulators import ds8r
from thetalock.model.errors import FaultError, InputError, ThetaLockError
from thetalock.model.keys.key import Content, Where
from thetalock.model.rig import Rig
from thetalock.model.table import parse
from thetalock_ui.console.start.form.problems import reword
from thetalock_ui.console.start.form.window import SettingsDialog
from thetalock_ui.console.start.rig_form.draft import UNREAD_CODES, RigDraft
from thetalock_ui.console.worker import Worker

_STATES = {GOOD: ("OK", ""), WARNING: ("Check", "warning"), FAILED: ("Failed", "error")}


class DeviceNews(NamedTuple):
    text: str = ""
    state: str = ""  # a word for the list of pages
    look: str = ""
    found: dict[str, Content] | None = None  # the words to show, and the keys that each one sets
    codes: list[int] | None = None  # so far, while a DS8R's are being read


class DeviceCheck:
    """It outlasts the device's page."""

    def __init__(self, draft: RigDraft, where: Where, form: SettingsDialog) -> None:
        self._draft, self._where, self._form = draft, where, form
        self._news, self._about = DeviceNews(), Content()
        self.worker = Worker(form)
        self.worker.failed.connect(lambda error: self._judge(DeviceFinding(FAILED, str(error))))

    @property
    def verdict(self) -> DeviceNews:
        """Only while the device's keys are those that it is about."""
        return self._news if self._about == self._draft.stated(self._where) else DeviceNews()

    def test(self) -> None:
        draft, rig, content = self._draft, self._form.state.review.valid, self._snapshot()
        table, others = draft.makes(self._where)[content["kind"]], draft.devices()
        ports = [str(draft.stated((*at, "port"))).lower() for at in others if at != self._where]
        kinds = [draft.stated((*at, "kind")) for at in others]
        asked = demands(rig, str(self._where[0])) if isinstance(rig, Rig) else ()

        def work() -> DeviceFinding:
            # One device's commands are line levels to another.
            if content.get("port") and content["port"].lower() in ports:
                raise InputError("Another device of this rig has this port. Correct one.")
            finding = probe(parse(table, content, "Correct its fields first"), *asked)
            return beside(finding, content["kind"], kinds)

        self._begin("Testing…", work, self._judge)

    def search(self) -> None:
        of_any_kind = self._where not in (("amplifier",), ("emg",))  # it need not be regular

        def offer(found: dict[str, Content]) -> None:
            nothing = "Nothing was found. Start the stream or plug the device in, and look again."
            self._say(DeviceNews("Click the one to use." if found else nothing, found=found))

        streams = self._snapshot()["kind"] == "lsl"
        self._begin("Looking…", lambda: _streams(of_any_kind) if streams else _ports(), offer)

    def read_codes(self) -> None:
        """The first press asks for a state of the panel, and each later one reads."""
        codes, content = self.verdict.codes, self._snapshot()
        route = {key: content[key] for key in ("dll", "emulator_port") if key in content}
        unread = {"kind": "ds8r", "width_us": 100} | UNREAD_CODES | route

        def read() -> list[int]:
            found = [*(codes or ()), ds8r.read_enable_code(parse(ds8r.Ds8rStimulator, unread, ""))]
            return list(ds8r.distinct_codes(*found)) if len(found) == 2 else found

        if codes is None:
            self._ask_for_state([])
        else:
            self._begin("Reading…", read, self._ask_for_state)

    def _ask_for_state(self, codes: list[int]) -> None:
        if len(codes) < len(ds8r.PANEL_STEPS):
            text, done = ds8r.PANEL_STEPS[len(codes)]
            self._say(DeviceNews(f"{text} Then press “{done}”.", look="warning", codes=codes))
        else:
            self._news = DeviceNews()
            self._draft.update(self._where, dict(zip(UNREAD_CODES, (*codes, True), strict=True)))

    def _snapshot(self) -> Content:
        self._about = Content(copy.deepcopy(self._draft.stated(self._where)))
        return self._about

    def _begin(self, doing: str, work: Callable[[], Any], then: Callable[[Any], None]) -> None:
        def guarded(_progress: object) -> Any:
            try:
                return work()
            except ThetaLockError:
                raise
            except Exception as error:  # such as a library that is missing
                raise FaultError(f"{error}. Run `thetalock doctor`.") from error

        self.worker.start(guarded, then)
        self._say(DeviceNews(doing, doing))

    def _judge(self, finding: DeviceFinding) -> None:
        state, look = _STATES[finding.state]
        text = reword(self._draft, finding.text, self._where)
        self._say(DeviceNews(f"{state}. {text}", state, look))

    def _say(self, news: DeviceNews) -> None:
        self._news = news
        self._form.refresh()


def _ports() -> dict[str, Content]:
    return {f"{port}  –  {about}": {"port": port} for port, about in list_ports().items()}


def _streams(of_any_kind: bool) -> dict[str, Content]:
    return {
        f"{s.name}  –  {s.channels} channels at {s.rate_hz:g} Hz, on {s.host}  ({s.source_id})": {
            "stream": s.name,
            "source_id": None if of_any_kind else s.source_id or None,  # a script's may change
        }
        for s in find_streams(of_any_kind=of_any_kind)
    }
