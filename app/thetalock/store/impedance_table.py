"""Impedances as a lab has them: typed, pasted from a spreadsheet, or in a BrainVision header."""

import re
import statistics

from thetalock.model.channels import Montage
from thetalock.model.errors import InputError
from thetalock.model.form_events import Impedance
from thetalock.store.text import to_number

_HEADER = re.compile(r"^Impedance \[k(?:Ohm|Ω)\].*\n", re.MULTILINE)  # Recorder's, in a .vhdr
_LINE = re.compile(r'"?(.+?)"?[\s:;,=]+?"?(<?)\s*(\d+(?:[.,]\d+)?)"?\s*(?:k|kΩ|kOhm)?[\s;,]*', re.I)
_UNKNOWN = re.compile(r"(\?\?\?|n/a|out of range!?|disconnected!?)[\s;,]*$", re.I)
_UNRECORDED = {"ref": "Ref", "reference": "Ref", "gnd": "Gnd", "ground": "Gnd"}
_MOST_KOHM = 1000.0


def table_in(text: str) -> str:
    """Of a BrainVision header only that part."""
    header = _HEADER.search(text)
    return text[header.end() :].partition("\n\n")[0] if header else text


def read_impedances(table: str, all_below: str, montage: Montage) -> list[Impedance]:
    """`all_below` bounds each electrode that the table does not name. Raises InputError."""
    found: dict[str, Impedance] = {}
    unknown = set[str]()
    for number, line in enumerate(filter(None, map(str.strip, table_in(table).splitlines()))):
        if unmeasured := _UNKNOWN.search(line):
            unknown.add(_channel(line[: unmeasured.start()].strip('\t :;,="'), montage))
        elif cells := _LINE.fullmatch(line):
            if (name := _channel(cells[1], montage)) in found:
                raise InputError(f"{name} is listed twice. Remove one of its lines.")
            found[name] = Impedance(name, to_number(cells[3]), bool(cells[2]))
        elif number or re.search(r"\d", line) or montage.has_channel(line):  # else it is a heading
            raise InputError(f"“{line:.60}” is not an electrode and its kΩ. Write it as: Cz 4.5")
    if found and statistics.median(each.kohm for each in found.values()) > _MOST_KOHM:
        raise InputError("These values look like ohms. Give them in kΩ.")
    if all_below.strip():
        bound = _bound_kohm(all_below)
        for name, is_electrode in zip(montage.names, montage.measured, strict=True):
            if is_electrode and name not in unknown:
                found.setdefault(name, Impedance(name, bound, is_bound=True))
    if not found:
        raise InputError("Give a limit that all are below, or a line for each electrode.")
    return list(found.values())


def _channel(name: str, montage: Montage) -> str:
    if montage.has_channel(name):
        return montage.names[montage.index(name)]
    if name.lower() not in _UNRECORDED:
        raise InputError(f"The amplifier has no channel “{name:.48}”. Correct or remove its line.")
    return _UNRECORDED[name.lower()]


def _bound_kohm(typed: str) -> float:
    try:
        if 0 < (kohm := to_number(typed)) <= _MOST_KOHM:
            return kohm
    except ValueError:
        pass
    raise InputError(f"Give the limit as a number of kΩ, above 0 and up to {_MOST_KOHM:g}.")
