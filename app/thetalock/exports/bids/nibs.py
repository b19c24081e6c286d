"""The stimulation as NIBS-BIDS has it: parameter sets and places, which the events point to."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import KEY, in_force
from thetalock.exports.bids import files
from thetalock.exports.bids.files import RunName, Sidecar, cell
from thetalock.exports.bids.recording import datatype_of
from thetalock.exports.pulses import pulses_that_left
from thetalock.model.arrays import Floats
from thetalock.model.moment.pose import Pose
from thetalock.model.stimulus import SENSORY, Output
from thetalock.plan.levels import threshold_setting

DRAFT = (
    "The files in nibs/ follow draft v6.3 of NIBS-BIDS (BEP037), which is not part of BIDS and "
    "may change."
)
IGNORED = b"nibs"
_EVENT, _POSITION, _ELEMENT = "nibs_event_id", "nibs_position_id", "nibs_element_id"
_ABSOLUTE, _OUTPUT = "absolute", "% Maximum Stimulator Output"
_REFERENCES = {"resting": "rMT", "active": "aMT", "1mV": "1mV"}
_SAME_S = 1e-5
_CENTRE = {f"{axis}_mm": f"element_centre_{axis}" for axis in "xyz"}
_MARKERS: dict[str, str | tuple[str, str]] = {
    _POSITION: "A placement, as events.tsv names it.",
    _ELEMENT: "The coil or electrodes that were placed.",
    "position_label": "The protocol's site.",
    **dict.fromkeys(_CENTRE.values(), ("The coil's place at the pulse, as tracked.", "mm")),
    **dict.fromkeys(Pose._fields[3:6], "The coil's normal, as a unit vector."),
    **dict.fromkeys(Pose._fields[6:], "A unit vector in the coil's plane."),
    "space": "The navigation system's space that the coordinates are in.",
}


def write_nibs(name: RunName, recordings: dict[str, StoredVisit]) -> pd.DataFrame:
    """Returns the keys for the events, by the rows of `pulses_that_left`."""
    folder, visit = name.folder / "nibs", recordings[""]
    for path in list(folder.glob(f"{name.stem()}_*")):  # an unblinded export's would tell
        path.unlink()
    pulses = pulses_that_left(visit)
    pulses = _with_poses(pulses[~pulses["stimulator"].isin(SENSORY)], visit)
    if pulses.empty:
        return pd.DataFrame()
    kinds = pulses.join(visit.stimuli.set_index(KEY)["kind"], KEY)["kind"]
    to_nerve = pulses["threshold"].isin(visit.protocol.nerve_thresholds)
    pulses = pulses.assign(to_nerve=to_nerve | (kinds == "nerve-threshold"))
    references = _add_references(pulses, visit)
    patterns = list(_patterns(pulses))
    firsts = [first["index"] for first, _ in patterns]
    sets, of_sets = _numbered([own for _, own in patterns], _EVENT, "event")
    places, of_places = _numbered([_place(first) for first, _ in patterns], _POSITION, "position")
    stem, navigated = folder / name.stem(), "space" in places
    uris = [
        f"bids::{(name.folder / datatype_of(each)).relative_to(name.root).as_posix()}/"
        f"{name.stem(device)}_events.tsv"
        for device, each in recordings.items()
    ]
    outputs = [Output(each) for each in sorted(set(pulses["stimulator"]))]
    sidecar = {
        "NIBSDescription": DRAFT,
        "TaskName": name.task,
        "ConcurrentModalities": sorted({datatype_of(each) for each in recordings.values()}),
        "IntendedFor": uris,
        "StimulatorSet": [{"StimulatorID": output.value} for output in outputs],
        "ElementSet": list(map(_element, outputs)),
        "IntensitySet": references,
        "NavigationSystem": {"Navigation": navigated or visit.latest("navigation.system") > 0},
    }
    files.write_tsv(Path(f"{stem}_nibs.tsv"), sets)
    files.write_json(Path(f"{stem}_nibs.json"), sidecar | _described(sets, outputs))
    files.write_tsv(Path(f"{stem}_markers.tsv"), places)
    about = files.described({column: _MARKERS[column] for column in places})
    files.write_json(Path(f"{stem}_markers.json"), {"NIBSDescription": DRAFT} | about)
    if navigated:
        system = {"NIBSDescription": DRAFT, "NIBSCoordinateSystem": "Other"}
        system["NIBSCoordinateUnits"] = "mm"
        system["NIBSCoordinateSystemDescription"] = "As the column space of markers.tsv says."
        files.write_json(folder / f"{name.of_task}_coordsystem.json", system)
    return pd.DataFrame({_EVENT: of_sets, _POSITION: of_places}, firsts)


def layers(times_s: Floats) -> list[tuple[int, float]] | None:
    """Each layer's count and interval, from the innermost. None if the times are no such nest."""
    if len(times_s) == 1:
        return []
    intervals_s = np.diff(times_s)
    other = np.abs(intervals_s - intervals_s[0]) > _SAME_S
    size = int(other.argmax()) + 1 if other.any() else len(times_s)
    if len(times_s) % size:
        return None
    units = times_s.reshape(-1, size)
    if (np.abs(np.diff(units) - intervals_s[0]) > _SAME_S).any():
        return None
    outer = layers(units[:, 0])
    return None if outer is None else [(size, round(float(intervals_s[0]), 6)), *outer]


def _with_poses(pulses: pd.DataFrame, visit: StoredVisit) -> pd.DataFrame:
    """The navigation follows the first coil."""
    columns = [*Pose._fields, "space"]
    poses = {
        (row["part"], round(row["planned_s"], 6)): [row[column] for column in columns]
        for row in visit.chain.table("pulse_poses").dropna(subset="x_mm").to_dict("records")
    }
    found = {
        row.Index: poses[key]
        for row in pulses[pulses["stimulator"] == Output.TMS].itertuples()
        if (key := (row.part, round(row.planned_s, 6))) in poses
    }
    return pulses.join(pd.DataFrame(list(found.values()), list(found), columns))


def _add_references(pulses: pd.DataFrame, visit: StoredVisit) -> list[Sidecar]:
    """The draft has one value for each kind of threshold. What followed another is absolute."""
    pulses["reference"], values = _ABSOLUTE, dict[str, float]()
    for threshold, own in pulses.groupby("threshold", sort=False):
        if not (search := visit.protocol.motor_thresholds.get(threshold)):
            continue
        changes = visit.changes[visit.changes["name"] == threshold_setting(threshold)]
        found = pd.Series(in_force(changes, "value", own["moment_s"]), own.index).dropna()
        if len(found):
            kind = _REFERENCES[search.criterion]
            follows = found.index[found == values.setdefault(kind, float(found.iloc[0]))]
            pulses.loc[follows, "reference"] = kind
    return [{"IntensityID": k, "Value": value, "Units": _OUTPUT} for k, value in values.items()]


def _patterns(pulses: pd.DataFrame) -> Iterator[tuple[Sidecar, dict[str, str]]]:
    """What one stimulator gave in one stimulus, with its first pulse; or else each pulse alone."""
    groups: dict[object, list[Sidecar]] = {}
    for row in pulses.reset_index().to_dict("records"):
        asked = (*(row[key] for key in KEY), row["stimulator"], row["site"])
        groups.setdefault(row["index"] if np.isnan(row["request"]) else asked, []).append(row)
    for own in groups.values():
        nest = layers(np.array([row["planned_s"] for row in own]))
        if nest is not None and (len(nest) < 2 or len(set(map(_dose, own))) == 1):
            yield own[0], _parameters(own, nest)
        else:
            yield from ((row, _parameters([row], [])) for row in own)


def _dose(pulse: Sidecar) -> tuple[str, str, str]:
    follows = pulse["reference"] != _ABSOLUTE
    scaling = cell(pulse["percent_of_threshold"] / 100) if follows else _ABSOLUTE
    return cell(pulse["level"]), pulse["reference"], scaling


def _parameters(pulses: list[Sidecar], nest: list[tuple[int, float]]) -> dict[str, str]:
    output, doses = Output(pulses[0]["stimulator"]), list(map(_dose, pulses))
    varies = len(set(doses)) > 1
    levels, reference, scaling = map("|".join, zip(*doses, strict=True)) if varies else doses[0]
    electrical = "PNS" if pulses[0]["to_nerve"] else "tES"
    found = {
        "nibs_type": "TMS" if output.dose is Output.TMS else electrical,
        "stimulator_id": output.value,
        _ELEMENT: _element(output)["ElementID"],
        "stimulus_intensity": "" if varies else levels,
        "intensity_reference": reference,
        "intensity_scaling": scaling,
    }
    for number, (count, interval_s) in enumerate(nest, 1):
        found[f"pattern{number}_count"] = cell(count)
        found[f"pattern{number}_interval"] = cell(interval_s)
    return found | ({"pattern1_intensity": levels} if varies else {})


def _element(output: Output) -> dict[str, str]:
    if output.dose is Output.TMS:
        return {"ElementID": f"{output}_coil", "ElementType": "coil"}
    return {"ElementID": "electrodes", "ElementType": "electrode", "ElectrodeRole": "other"}


def _place(pulse: Sidecar) -> dict[str, Any]:
    found = {_ELEMENT: _element(Output(pulse["stimulator"]))["ElementID"]}
    found["position_label"] = pulse["site"]
    pose = () if pd.isna(pulse["x_mm"]) else (*Pose._fields, "space")
    return found | {_CENTRE.get(column, column): pulse[column] for column in pose}


def _numbered(rows: list[dict[str, Any]], key: str, word: str) -> tuple[pd.DataFrame, list[str]]:
    """The different rows with a name each, and every row's name."""
    names: dict[tuple[tuple[str, Any], ...], str] = {}
    own = [names.setdefault(tuple(row.items()), f"{word}_{len(names) + 1}") for row in rows]
    return pd.DataFrame([{key: name} | dict(row) for row, name in names.items()]), own


def _described(sets: pd.DataFrame, outputs: list[Output]) -> Sidecar:
    units = {"TMS": _OUTPUT} if any(each.dose is Output.TMS for each in outputs) else {}
    units |= {kind: "mA" for kind in ("tES", "PNS") if (sets["nibs_type"] == kind).any()}
    unit = ", ".join(f"{u} for {kind}" if len(units) > 1 else u for kind, u in units.items())
    columns: dict[str, str | tuple[str, str]] = {
        _EVENT: "A set of parameters, as events.tsv names it.",
        "nibs_type": "TMS; PNS for a nerve with a threshold; or tES for other electrical pulses.",
        "stimulator_id": "One of StimulatorSet.",
        _ELEMENT: "One of ElementSet.",
        "stimulus_intensity": ("Of each pulse, unless they differ.", unit),
        "intensity_reference": "One of IntensitySet, or absolute.",
        "intensity_scaling": "Times the reference. The stimulator takes whole percents.",
        "pattern1_intensity": ("Of each pulse in turn.", unit),
    }
    for number in range(1, 1 + sum(column.endswith("_count") for column in sets)):
        columns[f"pattern{number}_count"] = "How many pulses, or units of the layer below."
        columns[f"pattern{number}_interval"] = ("From one onset to the next.", "s")
    found = files.described({column: columns[column] for column in sets})
    for column in found.keys() & {"pattern1_intensity", "intensity_reference", "intensity_scaling"}:
        found[column]["Delimiter"] = "|"
    return found
