"""BIDS's labels, names, tables and sidecars."""

import csv
import hashlib
import json
import re
import unicodedata
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from thetalock.model.errors import InputError
from thetalock.store.text import as_text_cell, read_text

UNKNOWN = "n/a"
Sidecar = dict[str, Any]


class RunName(NamedTuple):
    root: Path
    subject: str
    session: str
    task: str
    run: int

    @property
    def folder(self) -> Path:
        return self.root / f"sub-{self.subject}" / f"ses-{self.session}"

    @property
    def of_session(self) -> str:
        return f"sub-{self.subject}_ses-{self.session}"

    @property
    def of_task(self) -> str:
        return f"{self.of_session}_task-{self.task}"

    def stem(self, device: str = "") -> str:
        return f"{self.of_task}{f'_acq-{device}' if device else ''}_run-{self.run}"


def checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def label_of(text: str) -> str:
    """Letters and digits. A text that loses other letters gets a checksum."""
    plain = re.sub(r"[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", text))
    return plain if plain and text.isascii() else plain + checksum(text)[:6]


def described(columns: dict[str, str | tuple[str, str]]) -> Sidecar:
    """From each column's words, or its words and unit."""
    return {
        name: {"Description": said}
        if isinstance(said, str)
        else {"Description": said[0], "Units": said[1]}
        for name, said in columns.items()
    }


def read_json(path: Path) -> Sidecar:
    """Empty if there is no such file."""
    try:
        return dict(json.loads(read_text(path, "sidecar"))) if path.exists() else {}
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} is no BIDS sidecar: {error}. Mend or remove it.") from None


def write_json(path: Path, content: Sidecar) -> None:
    _write(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def read_rows(path: Path, key: str) -> dict[str, dict[str, str]]:
    """By their `key`, with every cell as it is written. Empty if there is no such file."""
    lines = read_text(path, "table").splitlines() if path.exists() else []
    rows = list(csv.DictReader(lines, delimiter="\t", quoting=csv.QUOTE_NONE, restval=UNKNOWN))
    if any(key not in row or None in row for row in rows):
        raise InputError(f"{path} lacks {key}, or a row is longer than its header. Mend it.")
    return {row[key]: row for row in rows}


def write_rows(path: Path, rows: list[dict[str, str]]) -> None:
    columns = list(dict.fromkeys(name for row in rows for name in row))
    _write_cells(path, [columns, *([row.get(name, UNKNOWN) for name in columns] for row in rows)])


def write_tsv(path: Path, table: pd.DataFrame) -> None:
    _write_cells(path, [list(table), *([*map(cell, row)] for row in table.to_numpy(object))])


def cell(value: Any) -> str:
    if isinstance(value, str):
        return as_text_cell(" ".join(value.replace('"', "'").split())) or UNKNOWN
    return UNKNOWN if pd.isna(value) or abs(value) == float("inf") else f"{value:.12g}"


def _write_cells(path: Path, rows: list[list[str]]) -> None:
    _write(path, "".join("\t".join(row) + "\n" for row in rows))


def _write(path: Path, text: str) -> None:
    """Whole or not at all: a cancelled export must not cost the data set its participants."""
    path.parent.mkdir(parents=True, exist_ok=True)
    (part := path.with_name(f".{path.name}.part")).write_text(text, "utf-8", newline="\n")
    part.replace(path)
