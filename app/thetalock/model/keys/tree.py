"""A protocol's or rig's tables as its file has them, read with the model's help, valid or not."""

from collections.abc import Iterator
from functools import reduce
from typing import Any, NamedTuple

from pydantic import BaseModel

from thetalock.model.keys.key import Content, Key, Where, keys_of


class _Found(NamedTuple):
    table: type[BaseModel]
    key: Key | None
    value: Any
    is_collection: bool


class Tree:
    def __init__(self, root: type[BaseModel], content: Content) -> None:
        self.root, self.content = root, content

    def stated(self, where: Where) -> Any:
        """None, if the file leaves it out."""
        return reduce(_inside, where, self.content)

    def value(self, where: Where) -> Any:
        """Its default, if the file leaves it out."""
        return self._follow(where).value

    def table_at(self, where: Where) -> type[BaseModel]:
        return self._follow(where).table

    def key_at(self, where: Where) -> Key:
        """For an entry of a collection, the collection's key."""
        key = self._follow(where).key
        assert key
        return key

    def is_collection(self, where: Where) -> bool:
        return self._follow(where).is_collection

    def is_table(self, where: Where) -> bool:
        found = self._follow(where)
        return not found.is_collection and (found.key is None or found.key.holds != "value")

    def entries(self, where: Where) -> list[Where]:
        held = self.value(where) or ()
        return [(*where, part) for part in (held if isinstance(held, dict) else range(len(held)))]

    def fields(self, where: Where = ()) -> Iterator[tuple[Where, Key]]:
        """Every key of a table, and of the tables inside it."""
        for name, key in keys_of(self.table_at(where)).items():
            yield (own := (*where, name)), key
            if key.holds == "table" and not (key.is_optional and self.stated(own) is None):
                yield from self.fields(own)
            elif key.holds in ("named", "listed"):
                for entry in self.entries(own):
                    yield from self.fields(entry)

    def stages(self, *kinds: str) -> list[Content]:
        return [s for s in self.content.get("stages", []) if not kinds or s["kind"] in kinds]

    def is_ruled_out(self, where: Where) -> bool:
        rule = self.key_at(where).about.only_if
        return bool(rule and not rule(self, where[:-1]))

    def matters(self, where: Where) -> bool:
        rule = self.key_at(where).about.shown_if
        return not self.is_ruled_out(where) and bool(not rule or rule(self, where[:-1]))

    def _follow(self, where: Where) -> _Found:
        table = self.root
        found: Any = self.content
        key, in_collection = None, False
        for part in where:
            found = _inside(found, part)
            if not in_collection:
                key = keys_of(table)[str(part)]
                found = key.default if found is None else found
            assert key
            in_collection = not in_collection and key.holds in ("named", "listed")
            table = key.table_of(found) if key.tables else table
        return _Found(table, key, found, in_collection)


def _inside(holder: Any, part: str | int) -> Any:
    if isinstance(holder, list):
        return holder[part] if isinstance(part, int) and part < len(holder) else None
    return holder.get(part) if isinstance(holder, dict) else None
