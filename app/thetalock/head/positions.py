"""Measured electrode positions, from the files of digitisers and navigation systems."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from thetalock.head.files import check_file, mm_per_unit, reading
from thetalock.model.arrays import Floats
from thetalock.model.channels import canonical
from thetalock.model.errors import InputError
from thetalock.store.tables import Table, read_table
from thetalock.store.text import read_text, to_number

MAX_BYTES = 20_000_000
_WHAT = "file of electrode positions"
_FIDUCIALS = {
    "nasion": ("NASION", "NAS", "FIDNZ", "NZ"),
    "left ear (LPA)": ("LPA", "FIDT9", "LEFTEAR", "LEFT EAR", "LEFT", "LE"),
    "right ear (RPA)": ("RPA", "FIDT10", "RIGHTEAR", "RIGHT EAR", "RIGHT", "RE"),
}
_EAR_TO_EAR_MM = (90.0, 220.0)
_UNIT_WORDS = {"millimetres": "mm", "millimeters": "mm", "metres": "m", "meters": "m"}
_NAME_HEADINGS = ("name", "label", "electrode", "channel", "id")

_Points = list[tuple[str, list[float]]]


@dataclass(frozen=True, eq=False)
class Positions:
    """In the file's own frame, which the landmarks define."""

    file_name: str
    electrodes_mm: dict[str, Floats]
    """By canonical name."""
    fiducials_mm: Floats | None
    """Nasion, left ear, right ear. None for a cap's layout, whose axes pass T8, Fpz and Cz."""


def read_positions(path: Path, unit: str | None = None) -> Positions:
    check_file(path, _WHAT, MAX_BYTES)
    suffix = path.suffix.lower()
    if suffix not in _READERS:
        raise InputError(
            f"{path.name} is no known kind of position file. Give a Localite (.csv, .xml), "
            "Brainsight (.txt), CapTrak (.bvct), .bvef, .elc or .sfp file."
        )
    with reading(path, "electrode positions"):
        listed, stated = _READERS[suffix](path)
    points = _by_name(path, listed)
    found = [next((points[k] for k in keys if k in points), None) for keys in _FIDUCIALS.values()]
    marks = {key for keys in _FIDUCIALS.values() for key in keys} - {"NZ"}
    electrodes = {name: at for name, at in points.items() if name not in marks}
    if not electrodes:
        raise InputError(f"{path.name} holds no electrodes. Export it again with them included.")
    missing = [name for name, at in zip(_FIDUCIALS, found, strict=True) if at is None]
    if missing and suffix == ".bvef":
        radius = np.median(np.linalg.norm(list(electrodes.values()), axis=1))
        return Positions(path.name, {k: at * 90 / radius for k, at in electrodes.items()}, None)
    if missing:
        raise InputError(
            f"{path.name} lacks the {' and the '.join(missing)}, so it cannot be aligned. "
            "Digitise the three fiducials, and name them Nasion, LPA and RPA."
        )
    fiducials = np.array(found)
    ears = float(np.linalg.norm(fiducials[1] - fiducials[2]))
    scale = mm_per_unit(path, stated, unit, "positions_unit", ears, _EAR_TO_EAR_MM, "ear to ear")
    return Positions(path.name, {k: at * scale for k, at in electrodes.items()}, fiducials * scale)


def _by_name(path: Path, listed: _Points) -> dict[str, Floats]:
    points: dict[str, Floats] = {}
    for name, at in listed:
        key = re.sub(r" (REF|GND)$", "", canonical(name))
        if len(at) != 3 or not np.isfinite(at).all():
            raise InputError(f"In {path.name}, {name} lacks three numbers. Mend or remove it.")
        if key in points and not np.allclose(points[key], at):  # some list both T3 and T7
            raise InputError(f"In {path.name}, {name} appears twice. Remove one.")
        points[key] = np.array(at)
    return points


def _numbers(cells: list[str]) -> list[float]:
    return [_number(cell) for cell in cells]


def _number(cell: str | None) -> float:
    try:
        return to_number(cell or "")
    except ValueError:
        return math.nan


def _localite_csv(path: Path) -> tuple[_Points, str | None]:
    table = read_table(path, _WHAT, ("x", "y", "z"), MAX_BYTES)
    name = next((heading for heading in _NAME_HEADINGS if heading in table.headings), None)
    if not (name and {"x", "y", "z"} <= set(table.headings)):
        table, name = _by_place(table), "id"
    # Only Localite's layout, with the index, is known to be in millimetres.
    unit = "mm" if len(table.headings) > 4 else None
    places = map(list, zip(*map(table.numbers, "xyz"), strict=True))
    return list(zip(table.texts(name, required=True), places, strict=True)), unit


def _by_place(table: Table) -> Table:
    """With other headings or none, the columns must be in Localite's order."""
    rows = table.rows
    if rows and not table.headings and math.isnan(_number(rows[0][1][-1])):
        rows = rows[1:]
    widths = {len(cells) for _, cells in rows}
    if widths not in ({4}, {5}) or all(cells[-4].isdecimal() for _, cells in rows):
        raise ValueError("it needs the columns id, x, y and z, and a row for each electrode")
    return Table(table.path, ["index", "id", "x", "y", "z"][-widths.pop() :], rows)


def _xml(path: Path) -> ElementTree.Element:
    if not (text := read_text(path, _WHAT, MAX_BYTES).lstrip()):
        raise ValueError("it is empty")
    if "<!ENTITY" in text:
        raise ValueError("it declares XML entities")
    return ElementTree.fromstring(text)


def _localite_xml(path: Path) -> tuple[_Points, str | None]:
    root = _xml(path)
    if root.tag != "EEGMarkerList":
        raise ValueError(f"it holds {root.tag}, not EEGMarkerList")
    return [
        (marker.get("description", ""), [_number(at.get(f"data{axis}")) for axis in range(3)])
        for marker in root.iter("Marker")
        if (at := marker.find("ColVec3D")) is not None and marker.get("set", "").lower() != "false"
    ], "mm"


def _captrak(path: Path) -> tuple[_Points, str | None]:
    return [
        (entry.findtext("Name", ""), [_number(entry.findtext(axis)) for axis in "XYZ"])
        for entry in _xml(path).iterfind("CapTrakElectrodeList/*")
    ], "mm"


def _bvef(path: Path) -> tuple[_Points, str | None]:
    points = []
    for entry in _xml(path).iter("Electrode"):
        radius, theta, phi = (_number(entry.findtext(tag)) for tag in ("Radius", "Theta", "Phi"))
        theta, phi = math.radians(theta), math.radians(phi)
        across = radius * math.sin(theta)
        at = [across * math.cos(phi), across * math.sin(phi), radius * math.cos(theta)]
        if radius:  # 0 marks a channel without a position
            points.append((entry.findtext("Name", ""), at))
    return points, "mm"


def _brainsight(path: Path) -> tuple[_Points, str | None]:
    sections: dict[str, _Points] = {}
    unit, columns = None, [""]
    for line in read_text(path, _WHAT, MAX_BYTES).splitlines():
        cells = [cell.strip() for cell in line.split("\t")]
        if match := re.match(r"#\s*units:\s*(\w+)", line.lower()):
            unit = _UNIT_WORDS.get(match[1], match[1])
        elif line.startswith("#"):
            columns = [cell.lstrip("# ").lower() for cell in cells]
        elif "loc. x" in columns and line.strip():
            if "loc. z" not in columns[: len(cells)] or "loc. y" not in columns:
                raise ValueError(f"the line of {cells[0]:.20} lacks Loc. Y or Loc. Z")
            at = [cells[columns.index(f"loc. {axis}")] for axis in "xyz"]
            if "(null)" not in at:
                sections.setdefault(columns[0], []).append((cells[0], _numbers(at)))
    if not sections:
        raise ValueError("it has no Brainsight section with Loc. X")
    # Landmarks touched in the session share the electrodes' errors, so they replace planned ones.
    marks = sections.get("planned landmark name", []) + sections.get("session landmark name", [])
    known = {key for keys in _FIDUCIALS.values() for key in keys}
    fiducials = {canonical(name): at for name, at in marks if canonical(name) in known}
    return [*fiducials.items(), *sections.get("electrode name", [])], unit


def _elc(path: Path) -> tuple[_Points, str | None]:
    unit, section = None, ""
    places: _Points = []
    labels: list[str] = []
    for line in read_text(path, _WHAT, MAX_BYTES).splitlines():
        words = line.split()
        if not words or words[0].startswith("#"):
            continue
        if (first := words[0].lower()) == "unitposition":
            unit = words[-1].lower()
        elif first in ("positions", "labels") or first.startswith(("number", "headshape", "unit")):
            section = first
        elif section == "positions":
            name, _, numbers = line.rpartition(":")
            places.append((name.strip(), _numbers(numbers.split())))
        elif section == "labels":
            labels += words
    if all(name for name, _ in places):
        return places, unit
    if len(labels) != len(places):
        raise ValueError(f"it has {len(places)} positions and {len(labels)} labels")
    return [(label, at) for label, (_, at) in zip(labels, places, strict=True)], unit


def _sfp(path: Path) -> tuple[_Points, str | None]:
    rows = [line.split() for line in read_text(path, _WHAT, MAX_BYTES).splitlines()]
    rows = [row for row in rows if row and not row[0].lower().startswith(("#", "headshape"))]
    return [(" ".join(row[:-3]) or row[0], _numbers(row[-3:])) for row in rows], None


_READERS: dict[str, Callable[[Path], tuple[_Points, str | None]]] = {
    ".csv": _localite_csv,
    ".xml": _localite_xml,
    ".txt": _brainsight,
    ".bvct": _captrak,
    ".bvef": _bvef,
    ".elc": _elc,
    ".sfp": _sfp,
}
