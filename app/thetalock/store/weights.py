"""Spatial filters as CSV: the columns `channel` and `weight`."""

import csv
from collections.abc import Mapping
from pathlib import Path

from thetalock.model.channels import canonical
from thetalock.model.errors import InputError
from thetalock.model.signal import Signal
from thetalock.store.text import as_text_cell, read_rows, to_number


def read_signal(source: str, folder: Path) -> Signal:
    """A channel expression stays as it is. A file name is read, relative to `folder`."""
    if source.lower().endswith((".csv", ".tsv", ".txt")):
        return read_weights(folder / source)
    return source


def read_weights(path: Path) -> dict[str, float]:
    rows = read_rows(path, "weights file")
    for start, row in enumerate(rows):
        header = [cell.lower() for cell in row]
        if "channel" in header and "weight" in header:
            return _parse(rows[start + 1 :], header, path)
    raise InputError(f"{path} has no header. Give it the columns 'channel' and 'weight'.")


def write_weights(path: Path, weights: Mapping[str, float]) -> None:
    try:
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(["channel", "weight"])
            writer.writerows((as_text_cell(name), float(w)) for name, w in weights.items())
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another.") from None


def _parse(rows: list[list[str]], header: list[str], path: Path) -> dict[str, float]:
    weights: dict[str, float] = {}
    seen = set()
    for row in rows:
        cells = dict(zip(header, row, strict=False))
        name = cells.get("channel", "").removeprefix("'")
        try:
            if any(row[len(header) :]):  # as when a decimal comma has split a number
                raise ValueError(row)
            weights[name] = to_number(cells.get("weight", ""))
        except ValueError:
            raise InputError(
                f"{path}: the row '{' | '.join(row)}' has no single number as its weight. Mend it."
            ) from None
        if canonical(name) in seen:
            raise InputError(f"{path} lists channel {name} twice. Keep one row.")
        seen.add(canonical(name))
    if not any(weights.values()):
        raise InputError(f"{path} has no weight other than zero. Add a row for each channel.")
    return weights
