"""The protocol or rig that is being edited. Only what the user touches changes."""

import copy
import itertools
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

import tomli_w

from thetalock.model.keys.key import Content, Where, keys_of
from thetalock.model.keys.tree import Tree
from thetalock.model.table import Problem, spelling
from thetalock.store.settings_files import with_paths_from


class Draft(Tree):
    layout: ClassVar[Mapping[str, list[str]]]  # by a page's title, the dotted keys on it

    def __init__(self, original: Tree, folder: Path) -> None:
        super().__init__(original.root, original.content)
        self.folder = folder
        self.changed: Callable[[], None] = lambda: None
        self.pages = {t: [tuple(n.split(".")) for n in names] for t, names in self.layout.items()}
        for name, key in keys_of(self.root).items():
            if name != "format" and not self.page_of((name,)):
                self.pages[key.label] = [(name,)]
        self.earlier: list[Content] = []  # to undo
        self._last_typed: Where = ()
        # By a table's identity, which lasts through moving and renaming. The table is kept alive.
        self._set_aside: dict[tuple[int, str], tuple[Content, Any]] = {}

    def page_of(self, where: Where) -> str:
        """Its title, or nothing."""
        places = ((title, own) for title, listed in self.pages.items() for own in listed if where)
        return next((t for t, own in places if own[: len(where)] == where[: len(own)]), "")

    def defined(self, what: str) -> dict[Any, str]:
        """The names that the file gives to things of a kind, and the words for each."""
        return {name: entry.get("label") or name for name, entry in self.value((what,)).items()}

    def offered(self, where: Where) -> dict[Any, str]:
        key = self.key_at(where)
        return key.choices | (self.defined(key.about.refers) if key.about.refers else {})

    def dangling(self, *, refuses: bool) -> list[Problem]:
        return [
            Problem(where, f"“{name}” is not among the {what}. Add it, or change this.", refuses)
            for where, key in self.fields()
            if (what := key.about.refers) and (value := self.stated(where))
            for name in (value if isinstance(value, list) else [value])
            if name not in self.offered(where)
        ]

    def put(self, where: Where, value: Any) -> None:
        self.update(where[:-1], {where[-1]: value}, typed_into=where)

    def update(self, table: Where, values: Mapping[Any, Any], typed_into: Where = ()) -> None:
        """None leaves a key out. The letters typed into one field are undone together."""
        with self._edit(typed_into):
            holder = self._made(table)
            for name, value in values.items():
                old, holder[name] = self.value(where := (*table, name)), value
                if value is None:
                    del holder[name]
                what = self.key_at(where).about.defines
                if what and (new := self.value(where)) and old.lower() not in self.defined(what):
                    self._redirect(what, old.lower(), new.lower())

    def switch(self, where: Where, *, on: bool) -> None:
        """An optional table comes back as it was."""
        with self._edit():
            holder, name = self._made(where[:-1]), str(where[-1])
            if not on:
                self._put_aside(holder, name)
            elif not self._take_back(holder, name):
                holder[name] = copy.deepcopy(self.key_at(where).about.fresh or {})

    def add(self, where: Where, entry: Content, name: str = "", after: Where = ()) -> Where:
        """Adds to a collection, by default at its end. Returns the new entry's place."""
        with self._edit():
            held, entry = self._made(where), copy.deepcopy(entry)
            if isinstance(held, dict):
                held[name := unused(name, held)] = entry
                return (*where, name)
            held.insert(place := int(after[-1]) + 1 if after else len(held), entry)
            return (*where, place)

    def move(self, entry: Where, to: int) -> Where:
        with self._edit():
            held = self._made(entry[:-1])
            held.insert(to, held.pop(entry[-1]))
        return (*entry[:-1], to)

    def remove(self, entry: Where) -> None:
        """What referred to it shows an error: a stage must not lose a condition in silence."""
        with self._edit():
            del self._made(entry[:-1])[entry[-1]]

    def rename(self, entry: Where, name: str) -> str:
        """What refers to it follows. Returns an objection, or nothing."""
        held, old = self.value(entry[:-1]), str(entry[-1])
        name = spelling(self.key_at(entry), name)
        if not name or (name != old and name in held):
            return f"“{name}” is taken. Choose another name." if name else "It needs a name."
        if name != old:
            with self._edit():
                renamed = {name if each == old else each: v for each, v in held.items()}
                held.clear()
                held.update(renamed)
                self._redirect(str(entry[-2]), old, name)
        return ""

    def replace(self, content: Content) -> None:
        with self._edit():
            self.content = copy.deepcopy(content)

    def undo(self) -> None:
        self.content, self._last_typed = self.earlier.pop(), ()
        self.changed()

    def text_for(self, folder: Path) -> str:
        """Paths count from the protocol's folder, so in another one they are made absolute."""
        is_moved = folder.resolve() != self.folder
        return tomli_w.dumps(with_paths_from(self, self.folder) if is_moved else self.content)

    @contextmanager
    def _edit(self, typed_into: Where = ()) -> Iterator[None]:
        """A value that the edit rules out is left out, until another edit allows it again."""
        if not typed_into or typed_into != self._last_typed:
            self.earlier.append(copy.deepcopy(self.content))
        self._last_typed = typed_into
        was_out = {(id(holder), name) for holder, name, out in self._exclusions() if out}
        yield
        for holder, name, out in self._exclusions():
            if out and (id(holder), name) not in was_out:
                self._put_aside(holder, name)
            elif not out and (id(holder), name) in was_out:
                self._take_back(holder, name)
        self.changed()

    def _exclusions(self) -> Iterator[tuple[Content, str, bool]]:
        """One by one, since a value that is set aside can rule out a later one."""
        for where, key in self.fields():
            if key.about.only_if and (holder := self.stated(where[:-1])) is not None:
                yield holder, key.name, self.is_ruled_out(where)

    def _put_aside(self, holder: Content, name: str) -> None:
        if name in holder:
            self._set_aside[id(holder), name] = holder, holder.pop(name)

    def _take_back(self, holder: Content, name: str) -> bool:
        if found := self._set_aside.pop((id(holder), name), None):
            holder.setdefault(name, found[1])
        return bool(found)

    def _made(self, where: Where) -> Any:
        """A table or collection, written out if it was only a default so far."""
        if (found := self.stated(where)) is None:
            holder = self._made(where[:-1])
            if (found := self.stated(where)) is None:  # it may have come with its holder
                nothing: Any = [] if self.key_at(where).holds == "listed" else {}
                found = holder[where[-1]] = self.value(where) or nothing
        return found

    def _redirect(self, what: str, old: str, new: str) -> None:
        for where, key in list(self.fields()):
            if key.about.refers == what:
                value = self.stated(where)
                if isinstance(value, list):
                    value[:] = [new if each == old else each for each in value]
                elif value == old:
                    self.stated(where[:-1])[where[-1]] = new


def unused(name: str, taken: Collection[str]) -> str:
    names = itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2)))
    return next(each for each in names if each not in taken)
