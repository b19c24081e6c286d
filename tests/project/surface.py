"""Lists what users' programs and files may rely on, one fact to a line.

    python -m tests.project.surface

adds today's facts to surface.txt. It never takes one out: a released one must stay true.
"""

import argparse
import dataclasses
import importlib
import inspect
import typing
from pathlib import Path

from pydantic import BaseModel

import thetalock
from thetalock.model import device
from thetalock.model.protocol import Protocol
from thetalock.model.rig import Rig
from thetalock_ui.cli.main import _parser

PINNED = Path(__file__).with_suffix(".txt")
FOR_DRIVERS = (
    *("devices.amplifier", "devices.trigger_box", "devices.stimulator", "devices.button_box"),
    *("devices.serial_link", "devices.library", "devices.network"),
    *("model.device", "model.errors", "model.stream"),
)
RETURNED_BY = ("open_session", "analyse", "export")
DRIVER_HOOKS = ("_connect", "_release")
DEMAND = " needs "  # a fact that binds the user, so that a new one is a break


def pinned():
    return set(PINNED.read_text("utf-8").splitlines())


def facts():
    found = [*_commands(_parser(), "thetalock"), *_keys(Protocol, "protocol"), *_keys(Rig, "rig")]
    for name in thetalock.__all__:
        found += _member(f"thetalock.{name}", getattr(thetalock, name))
    for name in RETURNED_BY:
        result = typing.get_type_hints(getattr(thetalock, name))["return"]
        found += _attributes(f"thetalock.{name}()", result)
    for module in (importlib.import_module(f"thetalock.{name}") for name in FOR_DRIVERS):
        source = inspect.getsource(module)
        for name, value in vars(module).items():
            own = getattr(value, "__module__", None) == module.__name__
            if not name.startswith("_") and (own or f"\n{name} = " in source):
                found += _member(f"{module.__name__}.{name}", value)
    return set(found)


def _member(name, value):
    yield name
    if inspect.isfunction(value):
        yield from _parameters(name, value)
    elif inspect.isclass(value) and value.__module__.startswith("thetalock"):
        yield from _attributes(name, value)
        yield from (f"{name}{DEMAND}{each}" for each in getattr(value, "__abstractmethods__", ()))
        for base in value.__mro__[1:]:
            yield from [f"{name} is a {base.__name__}"] * base.__module__.startswith("thetalock")
        if issubclass(value, BaseModel):  # its signature changes once it has been used
            yield from (f"{name}.{key}" for key in value.model_fields)
        elif inspect.isfunction(value.__init__) or issubclass(value, tuple):
            yield from _parameters(name, value)


def _attributes(name, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("thetalock")]
    names = {each for base in own for each in vars(base) if not each.startswith("model_")}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    for each in names:
        if not each.startswith("_") or each in DRIVER_HOOKS:
            yield f"{name}.{each}"
            if inspect.isfunction(method := getattr(kind, each, None)):
                yield from _parameters(f"{name}.{each}", method)


def _parameters(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        at = f" at {place}" * (each.kind is each.POSITIONAL_OR_KEYWORD)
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
        yield from [f"{name}{DEMAND}{action.dest}"] * action.required
        for flag in action.option_strings:
            yield f"{name} takes {flag} with {1 if action.nargs is None else action.nargs}"
            yield from (f"{name} takes {flag} {choice}" for choice in action.choices or ())


def _keys(table, name):
    yield name
    for key, field in table.model_fields.items():
        yield f"{name}.{key}"
        yield from [f"{name}{DEMAND}{key}"] * field.is_required()
        yield from _values(field.annotation, f"{name}.{key}")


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
    lines = sorted(facts() | (pinned() if PINNED.exists() else set()))
    PINNED.write_text("".join(f"{line}\n" for line in lines), "utf-8")
