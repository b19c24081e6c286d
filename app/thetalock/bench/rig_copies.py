"""A rig's tables, ready to be saved in another folder."""

import tomllib
from pathlib import Path
from typing import Any

from thetalock.head.cap_places import is_file_name
from thetalock.model.rig import Rig
from thetalock.model.table import lower_case
from thetalock.store.settings_files import Loaded


def movable_tables(rig: Loaded[Rig]) -> dict[str, Any]:
    """Paths in a rig count from its folder, so in a copy they are made absolute."""
    tables: dict[str, Any] = lower_case(tomllib.loads(rig.text), "The rig")
    amplifier = tables["amplifier"]
    if path := amplifier.get("path"):
        amplifier["path"] = str(rig.folder / path)
    if (montage := amplifier.get("montage")) and is_file_name(montage):
        amplifier["montage"] = str(rig.folder / Path(montage).expanduser())
    return tables
