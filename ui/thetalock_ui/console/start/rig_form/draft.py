"""A rig that is being edited: its sockets' names, and a change of make."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

from thetalock.bench import wiring
from thetalock.model.device import Device
from thetalock.model.keys.key import Content, Where, keys_of
from thetalock.model.keys.tree import Tree
from thetalock.model.rig import STIMULATORS, Rig, role_of
from thetalock.model.table import Problem
from thetalock_ui.console.start.form.draft import Draft

UNREAD_CODES = {"enabled_code": 1, "disabled_code": 0, "codes_checked": False}
NO_MAKE = ("manual", "simulated", "virtual", "file")
_OF_A_WINDOW = ("fullscreen", "width_cm", "distance_cm")
_OF_ANY_MAKE = ("lines", "pulse_ms", "not_eeg", "reference")
_IF_REQUIRED = ("channels", "rate_hz")  # otherwise they would override what a stream says of itself


class RigDraft(Draft):
    layout: ClassVar[dict[str, list[str]]] = {
        "General": ["description", "bench"],
        **{
            keys_of(Rig)[name].label: [name]
            for name in ("amplifier", "emg", "trigger", *STIMULATORS)
        },
        "Button box": ["buttons.box"],
        "Keys": ["buttons.yes", "buttons.no"],
    }

    def __init__(self, original: Tree, folder: Path, *, is_example: bool) -> None:
        """An example's description, and a rehearsal's window and spare lines, are not a lab's."""
        super().__init__(original, folder)
        self._remembered: dict[tuple[Where, str], Content] = {}
        self._first_makes = self._main_makes()
        places: list[Where] = [("description",)] if is_example else []
        if is_example and not self.value(("screen", "fullscreen")):
            places += [("screen", name) for name in _OF_A_WINDOW]
        if is_example and self.stated(("trigger", "kind")) in NO_MAKE:
            places += [("trigger", "lines", name) for name in ("flash", "ttl")]
        self._borrowed = {where: self.stated(where) for where in places}

    def devices(self) -> list[Where]:
        """The places of those that the rig has, links to other programs included."""
        places = [where for where, _ in self.fields()] + self.entries(("inputs",))
        return [where for where in places if self.is_device(where) and self.stated(where)]

    def is_device(self, where: Where) -> bool:
        return self.is_table(where) and issubclass(self.table_at(where), Device)

    def makes(self, where: Where) -> dict[str, Any]:
        tables, name = self.key_at(where).tables, str(where[0])
        job = role_of(name) if name in STIMULATORS else name
        return {kind: t for kind, t in tables.items() if job in getattr(t, "serves", (job,))}

    def change_make(self, where: Where, kind: str | None) -> None:
        """Scrolling through the makes loses nothing that was typed."""
        if before := self.stated(where) or {}:
            self._remembered[where, before["kind"]] = before
        if not kind:
            self.update(where[:-1], {where[-1]: None})
            return
        keys = keys_of(self.makes(where)[kind])
        shared = [*_OF_ANY_MAKE, *(n for n in _IF_REQUIRED if n in keys and keys[n].is_required)]
        table: Content = {"kind": kind} | {
            n: before[n] for n in shared if n in before and n in keys
        }
        table |= {n: v for n, v in UNREAD_CODES.items() if n in keys}
        if "lines" in keys and keys["lines"].is_required:
            table.setdefault("lines", self.value((*where, "lines")) or {})
        self.update(where[:-1], {where[-1]: self._remembered.get((where, kind), table)})

    def put(self, where: Where, value: Any) -> None:
        """A DS8R's code that was typed has not been read from the unit."""
        unread = {"codes_checked": None} if where[-1] in UNREAD_CODES else {}
        self.update(where[:-1], {where[-1]: value, **unread}, typed_into=where)

    def defined(self, what: str) -> dict[Any, str]:
        if what == "outputs":
            return wiring.outputs(self.stated(("trigger", "kind")))
        return wiring.inputs(self.stated(("amplifier", "kind")))

    def offered(self, where: Where) -> dict[Any, str]:
        names = super().offered(where)
        if "report" in names and not getattr(self.table_at(where[-1:]), "reports_pulses", False):
            del names["report"]
        return names

    def dangling(self, *, refuses: bool) -> list[Problem]:
        return []  # a mask may join several inputs

    def _main_makes(self) -> list[str | None]:
        return [self.stated((name, "kind")) for name in ("amplifier", "trigger", *STIMULATORS)]

    def _outgrown(self) -> set[Where]:
        makes = self._main_makes()
        is_labs = makes != self._first_makes and not {*makes} <= {*NO_MAKE, None}
        places = set(self._borrowed if is_labs else ())
        is_virtual = "virtual" in (makes[0], self.stated(("emg", "kind")))
        return places if is_virtual else places | {("virtual_subject",)}

    @contextmanager
    def _edit(self, typed_into: Where = ()) -> Iterator[None]:
        """What the devices have outgrown is set aside, unless it was typed."""
        with super()._edit(typed_into):
            before = self._outgrown()
            yield
            for where in before ^ self._outgrown():
                holder, name, value = self.stated(where[:-1]), str(where[-1]), self.stated(where)
                if where in before:
                    self._take_back(holder, name)
                elif value == self._borrowed.get(where, value):
                    self._put_aside(holder, name)
