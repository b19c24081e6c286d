"""Measured electrode positions, from the files of digitisers and navigation systems."""

import json
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from defusedxml.ElementTree import fromstring

from thetalock.head.files import MM_PER_UNIT, check_file, mm_per_unit, reading
from thetalock.model.arrays import Floats
from thetalock.model.channels import canonical
from thetalock.model.errors import InputError
from thetalock.store.recordings.reader_parts import beside
from thetalock.store.tables import TextTable, read_table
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
_SIMNIBS_TYPES = ("electrode", "referenceelectrode", "fiducial")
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


def read_positions(path: Path, unit: str | None = None, *, any_size: bool = False) -> Positions:
    """With `any_size` no unit is needed, since the cap will be scaled to the template."""
    check_file(path, _WHAT, MAX_BYTES)
    suffix = path.suffix.lower()
    if suffix not in _READERS:
        raise InputError(
            f"{path.name} is no known kind of position file. Give a Localite (.csv, .xml), "
            "Brainsight (.txt), SimNIBS (.csv), BIDS (.tsv), CapTrak (.bvct), .bvef, .elc, .sfp "
            "or .loc file."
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
    if missing and suffix in (".bvef", ".loc", ".locs"):
        radius = np.median(np.linalg.norm(list(electrodes.values()), axis=1))
        return Positions(path.name, {k: at * 90 / radius for k, at in electrodes.items()}, None)
    if missing:
        raise InputError(
            f"{path.name} lacks the {' and the '.join(missing)}, so it cannot be aligned. "
            "Digitise the three fiducials, and name them Nasion, LPA and RPA."
        )
    fiducials = np.array(found)
    ears = float(np.linalg.norm(fiducials[1] - fiducials[2]))
    if any_size and ears:
        scale = float(np.mean(_EAR_TO_EAR_MM)) / ears
    else:
        what = "ear to ear"
        scale = mm_per_unit(path, stated, unit, "positions_unit", ears, _EAR_TO_EAR_MM, what)
    return Positions(path.name, {k: at * scale for k, at in electrodes.items()}, fiducials * scale)


def in_head_frame(positions: Positions, labels: list[str | None]) -> Floats:
    """A row for each label (NaN for None), then the three fiducials. Empty for a cap's layout.

    Only turned and moved: x runs through the ears to the right, and y through the nasion.
    """
    if positions.fiducials_mm is None:
        return np.zeros((0, 3))
    nasion, left, right = positions.fiducials_mm
    x = (right - left) / np.linalg.norm(right - left)
    origin = left + x * (x @ (nasion - left))
    y = (nasion - origin) / np.linalg.norm(nasion - origin)
    points = [positions.electrodes_mm.get(label or "", np.full(3, np.nan)) for label in labels]
    axes = np.column_stack([x, y, np.cross(x, y)])
    return np.asarray((np.array([*points, nasion, left, right]) - origin) @ axes)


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
    if not table.headings and any(cells[0].lower() in _SIMNIBS_TYPES for _, cells in table.rows):
        return _simnibs(table), "mm"
    name = next((heading for heading in _NAME_HEADINGS if heading in table.headings), None)
    if not (name and {"x", "y", "z"} <= set(table.headings)):
        table, name = _by_place(table), "id"
    # Only Localite's layout, with the index, is known to be in millimetres.
    unit = "mm" if len(table.headings) > 4 else None
    places = map(list, zip(*map(table.numbers, "xyz"), strict=True))
    return list(zip(table.texts(name, required=True), places, strict=True)), unit


def _simnibs(table: TextTable) -> _Points:
    """Rows of type, x, y, z and name. Three more numbers may come before the name."""
    rows = []
    for line, cells in table.rows:
        if cells[0].lower() in _SIMNIBS_TYPES:
            turned = len(cells) >= 8 and not math.isnan(sum(_numbers(cells[4:7])))
            if not turned and len(cells) != 5:
                raise table.fault((line, cells), "is not a type, x, y, z and a name. Mend it.")
            name = cells[7 if turned else 4]
            which = _fiducial(name) if cells[0].lower() == "fiducial" else ""
            rows.append((line, [*cells[1:4], _FIDUCIALS[which][0] if which else name]))
        elif len(cells) > 4 and cells[0].lower() not in ("headpoint", "coilpos", "type"):
            raise table.fault((line, cells), "has an unknown type. Call it Electrode or Fiducial.")
    named = TextTable(table.path, ["x", "y", "z", "name"], rows)
    places = map(list, zip(*map(named.numbers, "xyz"), strict=True))
    return list(zip(named.texts("name"), places, strict=True))


def _bids(path: Path) -> tuple[_Points, str | None]:
    """`_electrodes.tsv`. Its unit and landmarks may be in `_coordsystem.json`."""
    table = read_table(path, _WHAT, ("name", "x", "y", "z"), MAX_BYTES)
    name = next((heading for heading in _NAME_HEADINGS if heading in table.headings), None)
    if not (name and {"x", "y", "z"} <= set(table.headings)):
        raise ValueError("it needs the columns name, x, y and z")
    places = zip(*(table.numbers(axis, required=False) for axis in "xyz"), strict=True)
    rows = zip(table.texts(name, required=True), map(list, places), strict=True)
    points = [(label, at) for label, at in rows if not np.isnan(at).all()]
    system = beside(path, f"{path.stem.lower().removesuffix('electrodes')}coordsystem.json")
    if not system:
        return points, None
    stated = json.loads(read_text(system, "coordinate system"))
    unit = stated.get("EEGCoordinateUnits")
    own = MM_PER_UNIT.get(stated.get("AnatomicalLandmarkCoordinateUnits"))
    factor = own / MM_PER_UNIT[unit] if own and unit in MM_PER_UNIT else 1.0
    marks = stated.get("AnatomicalLandmarkCoordinates", {}).items()
    landmarks = [(label, [factor * value for value in at]) for label, at in marks]
    return _with_landmarks(points, landmarks), unit


def _with_landmarks(points: _Points, landmarks: _Points) -> _Points:
    """Fiducials digitised with the cap share its errors, so they replace any others."""
    found = {_fiducial(name): (name, at) for name, at in landmarks if _fiducial(name)}
    own = {_fiducial(name) for name, _ in points if canonical(name) != "NZ"}  # also an electrode
    return [*(mark for which, mark in found.items() if which not in own), *points]


def _fiducial(name: str) -> str:
    return next((which for which, keys in _FIDUCIALS.items() if canonical(name) in keys), "")


def _by_place(table: TextTable) -> TextTable:
    """With other headings or none, the columns must be in Localite's order."""
    rows = table.rows
    if rows and not table.headings and math.isnan(_number(rows[0][1][-1])):
        rows = rows[1:]
    widths = {len(cells) for _, cells in rows}
    if widths not in ({4}, {5}) or all(cells[-4].isdecimal() for _, cells in rows):
        raise ValueError("it needs the columns id, x, y and z, and a row for each electrode")
    return TextTable(table.path, ["index", "id", "x", "y", "z"][-widths.pop() :], rows)


def _xml(path: Path) -> Element:
    if not (text := read_text(path, _WHAT, MAX_BYTES).lstrip()):
        raise ValueError("it is empty")
    root: Element = fromstring(text)
    return root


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
                kind = cells[columns.index("electrode type")] if "electrode type" in columns else ""
                name = _FIDUCIALS[which][0] if (which := _fiducial(kind)) else cells[0]
                sections.setdefault(columns[0], []).append((name, _numbers(at)))
    if not sections:
        raise ValueError("it has no Brainsight section with Loc. X")
    # Landmarks touched in the session share the electrodes' errors, so they replace planned ones.
    marks = sections.get("planned landmark name", []) + sections.get("session landmark name", [])
    rows = sections.get("electrode name", [])
    own = [row for row in rows if _fiducial(row[0]) and canonical(row[0]) != "NZ"]
    last_tries = {_fiducial(name): (name, at) for name, at in own}
    points = [*last_tries.values(), *(row for row in rows if row not in own)]
    return _with_landmarks(points, marks), unit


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


def _eeglab_polar(path: Path) -> tuple[_Points, str | None]:
    """Rows of number, angle from the nose, radius and label. 0.5 is the equator's radius."""
    points = []
    for row in filter(None, map(str.split, read_text(path, _WHAT, MAX_BYTES).splitlines())):
        if len(row) != 4:
            raise ValueError("each line needs a number, an angle, a radius and a label")
        turn, down = math.radians(_number(row[1])), math.pi * _number(row[2])
        at = [math.sin(down) * math.sin(turn), math.sin(down) * math.cos(turn), math.cos(down)]
        points.append((row[3], at))
    return points, None


_READERS: dict[str, Callable[[Path], tuple[_Points, str | None]]] = {
    ".csv": _localite_csv,
    ".xml": _localite_xml,
    ".txt": _brainsight,
    ".bvct": _captrak,
    ".bvef": _bvef,
    ".elc": _elc,
    ".sfp": _sfp,
    ".tsv": _bids,
    ".loc": _eeglab_polar,
    ".locs": _eeglab_polar,
}
