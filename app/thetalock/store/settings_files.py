"""Finds and reads protocols and rigs, shipped or the lab's own."""

import copy
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from importlib import resources
from pathlib import Path
from typing import Any, Generic

import tomli_w
from pydantic import ValidationError

from thetalock.model.design.design import Design
from thetalock.model.errors import InputError
from thetalock.model.forms import Form
from thetalock.model.keys.key import Content
from thetalock.model.keys.tree import Tree
from thetalock.model.protocol import Protocol
from thetalock.model.rig import Rig
from thetalock.model.table import RuleError, T, normalised, parse
from thetalock.store import without_rules
from thetalock.store.task_files import with_task_files
from thetalock.store.text import read_text

_PACKAGES = {"protocol": "thetalock_protocols", "rig": "thetalock_resources.rigs"}
_AS_READ = "\n# ThetaLock added what follows as it read the files that the tasks name.\n"
_TOO_DEEP = re.compile(r"""(?:\.[ \t]*(?:[\w-]+|"(?:\\.|[^"\\\n])*"|'[^'\n]*')[ \t]*){100}""")


@dataclass(frozen=True)
class Loaded(Generic[T]):
    value: T
    text: str  # of a protocol, with its tasks' tables and checksums: what a session keeps
    folder: Path  # paths inside the file count from here

    def tree(self) -> Tree:
        """Its tables as the file has them, to be edited or copied."""
        kind, own_text = type(self.value), self.text.partition(_AS_READ)[0]
        return Tree(kind, normalised(kind, tomllib.loads(own_text), "The file"))


def with_paths_from(tree: Tree, folder: Path) -> Content:
    """A copy for another folder: its paths, which count from this one, are made absolute."""
    moved = Tree(tree.root, copy.deepcopy(tree.content))
    for where, key in moved.fields():
        is_path, path = key.about.path, moved.stated(where)
        if is_path and path and is_path(path) and not path.startswith("~"):
            moved.stated(where[:-1])[where[-1]] = str(folder / path)
    return moved.content


def without_secrets(tree: Tree) -> Content:
    """A copy that may leave the lab: its paths and private keys say "withheld"."""
    shared = Tree(tree.root, copy.deepcopy(tree.content))
    for where, key in shared.fields():
        is_path, value = key.about.path, shared.stated(where)
        if value and (key.about.private or (is_path and is_path(value))):
            shared.stated(where[:-1])[where[-1]] = "withheld"
    if files := shared.content.get("files_read"):  # their folders may name people
        names = (re.split(r"[/\\]", path)[-1] for path in files)
        numbered = (f"{number}: {name}" for number, name in enumerate(names, 1))
        shared.content["files_read"] = dict(zip(numbered, files.values(), strict=True))
    return shared.content


def shipped(what: str) -> dict[str, Path]:
    """The shipped files of a kind, "protocol" or "rig", by name."""
    folder = Path(str(resources.files(_PACKAGES[what])))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def designs() -> dict[str, Path]:
    """Protocols of published designs, to start from. They load by name like the shipped ones."""
    folder = Path(str(resources.files(_PACKAGES["protocol"])), "designs")
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_protocol(name_or_path: str | Path) -> Loaded[Protocol]:
    """With the files that its tasks name, so that a change in them is one of the protocol."""
    loaded = _load(Protocol, "protocol", name_or_path)
    origin, text = f"The protocol {Path(name_or_path).name}", loaded.text.partition(_AS_READ)[0]
    if "files_read" in toml_content(text, origin):
        raise InputError(f"{origin}: only ThetaLock writes [files_read]. Remove it.")
    try:
        protocol = with_task_files(loaded.value, loaded.folder)
    except RuleError as error:
        at = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in error.places[0])
        end = "" if str(error).endswith((".", "?")) else "."
        raise InputError(f"{origin}: In {at[1:]}: {error}{end}") from None
    if read := {path: {k: v for k, v in own if v} for path, own in protocol.files_read.items()}:
        text += _AS_READ + tomli_w.dumps({"files_read": read}, multiline_strings=True)
    return Loaded(protocol, text, loaded.folder)


def load_rig(name_or_path: str | Path) -> Loaded[Rig]:
    return _load(Rig, "rig", name_or_path)


def stored_protocol(attributes: Mapping[str, Any], origin: str) -> Design:
    """A session's protocol, as its arm had it. It need not keep today's rules and bounds."""
    text = attributes["protocol"]
    try:
        design = _stored_design(text)
    except (InputError, ValidationError):
        design = parse_text(Design, text, origin)  # which words the fault
    return design.for_arm(attributes["arm"])


@lru_cache(8)
def _stored_design(text: str) -> Design:
    """A study's visits share one."""
    content = normalised(Design, toml_content(text, ""), "")
    design: Design = without_rules.validator(Design).validate_python(content)
    return design


def load_texts(language: str) -> dict[str, Any]:
    folder = resources.files("thetalock_resources.instructions")
    return tomllib.loads((folder / f"{language}.toml").read_text(encoding="utf-8"))


def load_form(name: str, language: str = "en") -> Form:
    """A shipped one. Its title stays English, like the console."""
    file = resources.files("thetalock_resources.forms") / f"{name}.toml"
    content = tomllib.loads(file.read_text(encoding="utf-8"))
    for question in content["questions"]:
        german = question.pop("de", {})
        question |= german if language == "de" else {}
    return parse(Form, content | {"name": name}, f"The form {name}")


def parse_text(kind: type[T], text: str, origin: str) -> T:
    return parse(kind, toml_content(text, origin), origin)


def toml_content(text: str, origin: str) -> Content:
    if _TOO_DEEP.search(text):  # the parser's memory grows with the square of a key's depth
        raise InputError(f"{origin} has a key or table nested over 100 deep. Remove it.")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{origin} is not valid TOML: {error}.{_hint(text, error)}") from None


def _load(kind: type[T], what: str, name_or_path: str | Path) -> Loaded[T]:
    path, known = Path(name_or_path), shipped(what) | (designs() if kind is Protocol else {})
    if str(name_or_path).lower() in known:
        path = known[str(name_or_path).lower()]
    elif not path.suffix and len(path.parts) <= 1 and not path.is_file():
        raise InputError(
            f"There is no {what} '{name_or_path}'. Give the path of a file, or one of: "
            f"{', '.join(known)}."
        )
    if not (text := read_text(path, what)).strip():
        raise InputError(f"The {what} {path} is empty. Start from a copy of a shipped one.")
    return Loaded(parse_text(kind, text, f"The {what} {path.name}"), text, path.resolve().parent)


def _hint(text: str, error: Exception) -> str:
    found = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1] if found else ""
    if "\\" in line:
        return " Put a path with backslashes in 'single quotes'."
    if re.search(r"=\s*-?\d+,\d", line):
        return " Write decimals with a point: 0.5, not 0,5."
    if re.search("[“”„‘’]", line):  # noqa: RUF001
        return ' Use plain "quotes".'
    if re.search(r"=\s*(True|False|TRUE|FALSE)\b", line):
        return " Write true and false in lower case."
    return f" Mend this line: {line.strip():.80}" if line.strip() else ""
