"""A form in which a lab makes a protocol of its own from a copy of another."""

import copy
import tomllib
import typing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w
from PySide6.QtCore import Signal
from PySide6.QtWidgets import (
    QDialog,
    QFileDialog,
    QFrame,
    QLineEdit,
    QMenu,
    QScrollArea,
    QTreeWidget,
    QTreeWidgetItem,
    QWidget,
)

from thetalock.desk.protocol_summary import summarise
from thetalock.model import stages
from thetalock.model.errors import InputError
from thetalock.model.protocol import Protocol
from thetalock.model.table import Table, lower_case, parse
from thetalock.session.launch import default_folder
from thetalock.store.settings_files import Loaded
from thetalock_ui.console.start.table_form import TableFields, members, table_type, words
from thetalock_ui.console.widgets import Panel, button, column, label, row, set_look

_STAGES = {
    typing.get_args(kind.model_fields["kind"].annotation)[0]: kind
    for kind in members(stages.Stage)
    if isinstance(kind, type) and issubclass(kind, Table)
}
_FRESH: dict[str, dict[str, Any]] = {
    "conditions": {"phase_deg": 180},
    "sites": {"label": "new site"},
    "blocks": {"task": "fixation", "trials": 20},
    "tms": {"pulses": 1},
    "electrical": {"pulses": 1},
}


@dataclass
class _Node:
    """An entry of the tree: a table, or a collection of them."""

    kind: type[Table] | None
    content: Any
    holder: Any = None  # the list or dict from which it can be removed
    key: Any = None


class ProtocolForm(QDialog):
    saved = Signal(str)

    def __init__(self, original: Loaded[Protocol], parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Make a protocol")
        self.resize(940, 620)
        self.content = lower_case(tomllib.loads(original.text), "The protocol")
        self._nodes: dict[QTreeWidgetItem | None, _Node] = {}
        self.tree, self._page = QTreeWidget(), QScrollArea(widgetResizable=True)
        self._page.setFrameShape(QFrame.Shape.NoFrame)
        self.tree.setHeaderHidden(True)
        self.tree.setFixedWidth(300)
        self.tree.setToolTip("The parts of the protocol. Stages run from the top down.")
        self.name = QLineEdit()
        self.name.setToolTip("The name by which stages refer to it.")
        self.name.editingFinished.connect(self._rename)
        self._name_row = QWidget()
        self._name_row.setLayout(row(label("Name"), self.name, margin=9))
        self.preview = label(wrap=True)
        self.add = button(
            "Add", "Adds a stage, block, condition or site, or pulses to a condition.", self._offer
        )
        self.remove = button("Remove", "Removes the selected entry.", self._remove)
        self.up = button("Up", "Moves it earlier.", lambda: self._move(-1))
        self.down = button("Down", "Moves it later.", lambda: self._move(1))
        self.save = button(
            "Save as…", "Saves it as a new file, and selects that.", self._choose_file, "primary"
        )
        left = column((self.tree, 1), row(self.add, self.remove, self.up, self.down))
        right = column(self._name_row, (self._page, 1))
        cancel = button("Cancel", "Leaves without saving.", self.reject, "choice")
        self.setLayout(
            column(
                (row(left, (right, 1)), 1),
                Panel(row((self.preview, 1), cancel, self.save, margin=10)),
                margin=10,
            )
        )
        self.tree.currentItemChanged.connect(self._show_node)
        self._rebuild(self.content)

    def additions(self) -> list[str]:
        node = self._node()
        if node.content is self.content["stages"] or node.holder is self.content["stages"]:
            inner = ["block"] if node.kind is stages.Blocks else []
            return inner + list(_STAGES)
        if node.kind is stages.Block:
            return ["block"]
        if node.holder is self.content["conditions"]:
            return [key for key in ("tms", "electrical") if key not in node.content] + ["condition"]
        return ["condition", "site", *_STAGES]

    def add_entry(self, what: str) -> None:
        node, fresh = self._node(), copy.deepcopy(_FRESH.get(what) or _FRESH.get(f"{what}s", {}))
        first_block = _FRESH["blocks"] | {"conditions": list(self.content["conditions"])[:1]}
        if what in _STAGES:
            fresh, listed = {"kind": what}, self.content["stages"]
            if what == "blocks":
                fresh["blocks"] = [first_block]
            listed.insert(node.key + 1 if node.holder is listed else len(listed), fresh)
        elif what == "block":
            (node.holder if node.kind is stages.Block else node.content["blocks"]).append(
                fresh := first_block
            )
        elif what in ("condition", "site"):
            named = self.content[f"{what}s"]
            named[next(n for i in range(1, 999) if (n := f"{what}-{i}") not in named)] = fresh
        else:
            node.content[what] = fresh
        self._rebuild(fresh)

    def save_to(self, path: Path) -> None:
        try:
            path.write_text(tomli_w.dumps(_without_empty(self.content)), encoding="utf-8")
        except OSError as error:
            self.preview.setText(
                f"{path} cannot be written: {error.strerror}. Choose another place."
            )
            return
        self.saved.emit(str(path))
        self.accept()

    def _node(self) -> _Node:
        return self._nodes[self.tree.currentItem()]

    def _rebuild(self, selected: Any) -> None:
        self.tree.blockSignals(True)
        self.tree.clear()
        self._nodes.clear()
        root = self.tree.invisibleRootItem()
        self._item(root, "General", _Node(Protocol, self.content))
        self._add_children(root, Protocol, self.content)
        self.tree.expandAll()
        self.tree.blockSignals(False)
        found = (item for item, node in self._nodes.items() if item and node.content is selected)
        self.tree.setCurrentItem(next(found))
        self._check()

    def _add_children(
        self, parent: QTreeWidgetItem, kind: type[Table], content: dict[str, Any]
    ) -> None:
        for key, info in kind.model_fields.items():
            if (inner := table_type(info.annotation)) is None:
                continue
            origins = [typing.get_origin(member) for member in members(info.annotation)]
            if dict in origins or tuple in origins:
                held = content.setdefault(key, {} if dict in origins else [])
                group = (
                    parent
                    if kind is stages.Blocks
                    else self._item(parent, words(key), _Node(None, held))
                )
                for place, entry in held.items() if isinstance(held, dict) else enumerate(held):
                    title = (
                        place
                        if isinstance(place, str)
                        else words(entry.get("kind") or entry.get("task", "block"))
                    )
                    self._add_table(
                        group,
                        title,
                        _Node(_STAGES.get(entry.get("kind"), inner), entry, held, place),
                    )
            elif info.default is not None:
                self._add_table(parent, words(key), _Node(inner, content.setdefault(key, {})))
            elif key in content:
                self._add_table(parent, words(key), _Node(inner, content[key], content, key))

    def _add_table(self, parent: QTreeWidgetItem, title: str, node: _Node) -> None:
        assert node.kind
        self._add_children(self._item(parent, title, node), node.kind, node.content)

    def _item(self, parent: QTreeWidgetItem, title: str, node: _Node) -> QTreeWidgetItem:
        self._nodes[item := QTreeWidgetItem(parent, [title])] = node
        return item

    def _show_node(self) -> None:
        node = self._node()
        self.fields = TableFields(node.kind, node.content, self._check) if node.kind else None
        self._page.setWidget(self.fields or label("Select an entry, or add one.", "muted"))
        named = any(node.holder is self.content[key] for key in ("conditions", "sites"))
        self._name_row.setVisible(named)
        self.name.setText(node.key if named else "")
        ordered = isinstance(node.holder, list)
        self.remove.setEnabled(node.holder is not None)
        self.up.setEnabled(ordered and node.key > 0)
        self.down.setEnabled(ordered and node.key < len(node.holder) - 1)

    def _offer(self) -> None:
        menu = QMenu(self)
        for what in self.additions():
            menu.addAction(words(what), partial(self.add_entry, what))
        menu.popup(self.add.mapToGlobal(self.add.rect().bottomLeft()))

    def _remove(self) -> None:
        node = self._node()
        del node.holder[node.key]
        self._rebuild(self.content)

    def _move(self, by: int) -> None:
        node = self._node()
        node.holder.insert(node.key + by, node.holder.pop(node.key))
        self._rebuild(node.content)

    def _rename(self) -> None:
        node, name = self._node(), self.name.text().strip()
        if self._name_row.isVisible() and name and name not in node.holder:
            node.holder[name] = node.holder.pop(node.key)
            self._rebuild(node.content)

    def _check(self) -> None:
        try:
            text, look = (
                summarise(parse(Protocol, _without_empty(self.content), "Not yet valid")),
                "",
            )
        except InputError as error:
            text, look = str(error), "error"
        self.preview.setText(text)
        set_look(self.preview, look)
        self.save.setEnabled(not look)

    def _choose_file(self) -> None:
        start = str(default_folder() / "my-protocol.toml")
        if path := QFileDialog.getSaveFileName(self, "Save the protocol", start, "TOML (*.toml)")[
            0
        ]:
            self.save_to(Path(path) if Path(path).suffix else Path(f"{path}.toml"))


def _without_empty(value: Any) -> Any:
    """Drops the tables that the tree shows but nobody filled. An empty train is one pulse."""
    if isinstance(value, list):
        return [_without_empty(item) for item in value]
    if not isinstance(value, dict):
        return value
    kept = {key: _without_empty(item) for key, item in value.items()}
    return {key: item for key, item in kept.items() if item != {} or key in ("tms", "electrical")}
