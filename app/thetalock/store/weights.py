"""Spatial filters as CSV: the columns `channel` and `weight`."""

import csv
from collections.abc import Mapping
from pathlib import Path

from thetalock.model.channels import canonical
from thetalock.model.errors import InputError, writing
from thetalock.model.keys.paths import is_weights_file
from thetalock.model.signal import Signal
from thetalock.store.tables import read_table
from thetalock.store.text import as_text_cell

_HEADINGS = ("channel", "weight")


def read_signal(source: str, folder: Path) -> Signal:
    """A channel expression stays as it is. A file name is read, relative to `folder`."""
    return read_weights(folder / source) if is_weights_file(source) else source


def read_weights(path: Path) -> dict[str, float]:
    table = read_table(path, "weights file", _HEADINGS)
    if not set(_HEADINGS) <= set(table.headings):
        raise InputError(f"{path} has no header. Give it the columns 'channel' and 'weight'.")
    names = [name.removeprefix("'") for name in table.texts("channel", required=True)]
    weights, seen = dict(zip(names, table.numbers("weight"), strict=True)), set()
    for name in names:
        if canonical(name) in seen:
            raise InputError(f"{path} lists channel {name} twice. Keep one row.")
        seen.add(canonical(name))
    if not any(weights.values()):
        raise InputError(f"{path} has no weight other than zero. Add a row for each channel.")
    return weights


def write_weights(path: Path, weights: Mapping[str, float]) -> None:
    with writing(path), path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["channel", "weight"])
        writer.writerows((as_text_cell(name), float(w)) for name, w in weights.items())
