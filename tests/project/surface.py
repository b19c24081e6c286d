"""Lists what the user docs show, and so what users' programs and files may rely on.

    python -m tests.project.surface

adds today's facts to surface.txt, one to a line. Run it for a release. It never takes one out.
"""

import argparse
import csv
import importlib
import inspect
import os
import re
import tempfile
import typing
from pathlib import Path

import h5py
import pydantic_core
from pydantic import BaseModel

import thetalock
from tests.support import motor, rehearsed
from tests.support.files import ROOT
from thetalock.model import device
from thetalock.model.keys.key import keys_of
from thetalock.model.protocol import Protocol
from thetalock.model.rig import Rig
from thetalock.model.table import Table
from thetalock_ui.cli.main import _parser

PINNED = Path(__file__).with_suffix(".txt")
PYTHON_PAGE = "docs/commands.md#From Python"
DRIVER_PAGE = "CONTRIBUTING.md#Add a device"
# What "Add a device" names, and the values that such a driver must take and return.
FOR_DRIVERS = {
    "devices.amplifier": "Amplifier Block Trigger",
    "devices.button_box": "ButtonBox Press",
    "devices.library": "Library",
    "devices.serial_link": "SerialLink",
    "devices.stimulator": "Status Stimulator",
    "devices.trigger_box": "TrainBox TriggerBox",
    "model.device": "AmplifierSettings ButtonBoxSettings Mode SerialPort StimulatorSettings "
    "TriggerSettings",
    "model.errors": "FaultError InputError",
    "model.stream": "StreamInfo",
}
RETURNED_BY = {
    "open_session": {"raw", "epochs", "trials", "stimuli", "pulses"},
    "analyse": {"path", "results"},
    "export": {"files", "notes"},
}
DEFAULT = " defaults to "
DEMAND = " needs "  # a fact that binds the user, so that a new one is a break


def pinned():
    """A key's default stands for the key too."""
    lines = PINNED.read_text("utf-8").splitlines()
    return {*lines, *(line.partition(DEFAULT)[0] for line in lines)}


def facts(folder, keep=lambda names, pages: names):
    """`keep` may narrow members and columns to those that some pages of the docs show."""
    keys = [*_keys(Protocol, "protocol"), *_keys(Rig, "rig")]
    python = [*_api(keep), *_drivers(keep)]
    return {*_commands(_parser(), "thetalock"), *keys, *python, *_columns(folder, keep)}


def section(page, heading):
    return page.read_text("utf-8").split(f"\n## {heading}\n")[1].split("\n## ")[0]


def _shown(names, pages):
    pattern, _, heading = pages.partition("#")
    text = "".join(
        section(page, heading) if heading else page.read_text("utf-8")
        for page in ROOT.glob(pattern)
    )
    code = " ".join(re.findall(r"(?s)```.*?```|`[^`]+`", text))
    return set(names).intersection(re.findall(r"\w+", code))


def _api(keep):
    for name in thetalock.__all__:
        value = getattr(thetalock, name)
        yield from _member(f"thetalock.{name}", value, keep(_own_names(value), PYTHON_PAGE))
    for name, shown in RETURNED_BY.items():
        result = typing.get_type_hints(getattr(thetalock, name))["return"]
        yield from _attributes(f"thetalock.{name}()", result, shown & _own_names(result))


def _drivers(keep):
    for place, names in FOR_DRIVERS.items():
        module = importlib.import_module(f"thetalock.{place}")
        for name in names.split():
            whole, value = f"{module.__name__}.{name}", getattr(module, name)
            needed = getattr(value, "__abstractmethods__", set())
            yield from _member(whole, value, keep(_own_names(value), DRIVER_PAGE) | needed)
            yield from (f"{whole}{DEMAND}{each}" for each in needed)


def _columns(folder, keep):
    """Of new sessions. Those of released ones are in tests/data."""
    (other := folder / "motor").mkdir()
    meps = rehearsed.rehearsed(motor.write_protocol(other), motor.write_rig(other), other)
    for path in (rehearsed.demo(folder), meps):
        with h5py.File(path) as file:
            found = {"attributes": list(file.attrs)} | {
                f"/{name}": item.dtype.names or ()
                for name, item in file.items()
                if isinstance(item, h5py.Dataset)
            }
        for table in thetalock.export(path, "csv", folder / "tables").files:
            found[table.name] = next(csv.reader(table.read_text("utf-8-sig").splitlines()))
        for table, columns in found.items():
            yield from (f"{table} has {each}" for each in keep(columns, "docs/*.md"))


def _own_names(value):
    own = [base for base in getattr(value, "__mro__", ()) if "thetalock" in base.__module__]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    return {name for name in names if not name.startswith("__")}


def _member(name, value, attributes):
    yield name
    yield from _attributes(name, value, attributes)
    if inspect.isfunction(value):
        yield from _parameters(name, value)
    elif inspect.isclass(value) and issubclass(value, Exception):
        yield from (f"{name} is a {base.__name__}" for base in value.__mro__[1:-2])
    elif inspect.isclass(value) and not issubclass(value, BaseModel):
        yield from _parameters(name, value)


def _attributes(name, kind, attributes):
    for each in attributes:
        yield f"{name}.{each}"
        if inspect.isfunction(method := getattr(kind, each, None)):
            yield from _parameters(f"{name}.{each}", method)


def _parameters(name, function):
    """`progress` serves the console alone."""
    listed = inspect.signature(function).parameters.values()
    for place, each in enumerate(p for p in listed if p.name not in ("self", "progress")):
        at = f" at {place}" if each.kind is each.POSITIONAL_OR_KEYWORD else ""
        yield f"{name} takes {each.name}{at}"
        if each.default is each.empty and each.kind is not each.VAR_KEYWORD:
            yield f"{name}{DEMAND}{each.name}"
        elif isinstance(each.default, str | int | float | None):
            yield f"{name} takes {each.name} = {each.default!r}"


def _commands(parser, name):
    yield name
    for place, action in enumerate(a for a in parser._actions if not a.option_strings):
        if isinstance(action, argparse._SubParsersAction):
            for command, inner in action.choices.items():
                yield from _commands(inner, f"{name} {command}")
        else:
            yield f"{name} takes {action.dest} at {place}"
    for action in parser._actions:
        if action.required:
            yield f"{name}{DEMAND}{action.dest}"
        for flag in action.option_strings:
            yield f"{name} takes {flag} with {1 if action.nargs is None else action.nargs}"
            yield from (f"{name} takes {flag} {choice}" for choice in action.choices or ())


def _keys(table, name):
    yield name
    for key, field in table.model_fields.items():
        yield f"{name}.{key}"
        if field.is_required():
            yield f"{name}{DEMAND}{key}"
        elif not isinstance(default := field.get_default(call_default_factory=True), BaseModel):
            text = pydantic_core.to_json(default, exclude_none=True).decode()
            yield f"{name}.{key}{DEFAULT}{text}"
        yield from _values(field.annotation, f"{name}.{key}")
        if issubclass(table, Table) and (own := keys_of(table)[key]).about.refers:
            yield from (f"{name}.{key} = {word!r}" for word in own.choices)  # beside a file's names


def _values(annotation, name):
    if typing.get_origin(annotation) is typing.Literal:
        yield from (f"{name} = {word!r}" for word in typing.get_args(annotation))
    elif typing.get_origin(annotation):
        for inner in typing.get_args(annotation):
            yield from _values(inner, name)
    elif inspect.isclass(annotation) and issubclass(annotation, device.Device):
        for kind, table in device.kinds(annotation).items():
            yield from _keys(table, f"{name}[{kind}]")
    elif inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        kind = annotation.model_fields.get("kind")
        words = typing.get_args(kind.annotation) if kind else ()
        yield from _keys(annotation, name + "".join(f"[{word}]" for word in words))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["THETALOCK_TEST_SESSIONS"] = scratch
        found = facts(Path(scratch), _shown) | pinned()
    lines = sorted(found - {fact.partition(DEFAULT)[0] for fact in found if DEFAULT in fact})
    PINNED.write_text("".join(f"{line}\n" for line in lines), "utf-8")
