"""Motor maps: their pictures, and each one's area, volume and centre of gravity."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.motor.maps import POSE, SPOT, MuscleMap, maps_of, placed_meps
from thetalock.analysis.motor.measures import MotorResult
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import Check, Section, TrialValues, counted, number_text
from thetalock.analysis.report.group import Done
from thetalock.analysis.report.verdicts import MOST_CLIPPED_SHARE
from thetalock.dsp.mep import RESPONSE_UV
from thetalock.dsp.motor_map import LEAST_PLACES
from thetalock.loop.outside_values import STILL_DEG, STILL_MM, STILL_S
from thetalock.model import stages
from thetalock.model.design.question import OUTCOMES, OutcomeName

_OF_MEP = [
    *("subject", "recording", "part", "request", "step", "time", "condition", "muscle"),
    *(*SPOT, *POSE, "space", "mep_uv", "rejected", "clipped"),
]
_CENTRE = ["centre_x_mm", "centre_y_mm"]
_FIGURES = ["area_mm2", "volume_mv_mm2", *_CENTRE]
_COLUMNS: dict[OutcomeName, str] = {"map-area": "area_mm2", "map-volume": "volume_mv_mm2"}
_UNSHOWN = ["visit", "series", "in_order", "site", "intensities"]
_MOST_PICTURES = 24
_MOVED_MM = 1.0


def placed_by_visit(done: Sequence[Done[MotorResult]]) -> list[tuple[StoredVisit, pd.DataFrame]]:
    visits = [(d.data, d.result.meps) for d in done if isinstance(d.data, StoredVisit)]
    return [(v, placed_meps(v, meps)) for v, meps in visits if (meps["stage"] == "map").any()]


def map_section(done: Sequence[Done[MotorResult]]) -> list[Section]:
    if not (placed := placed_by_visit(done)):
        return []
    section = Section("Motor maps")
    maps = [each for visit, rows in placed for each in maps_of(visit, rows)]
    table = pd.DataFrame([each.row for each in maps])
    if maps:
        table = table.reindex(columns=list(dict.fromkeys([*table, *_FIGURES, "reaches_edge"])))
        section.summary += _sentences(table)
        section.check(*(check for each in maps for check in _checks(each)))
        _figure(section, [each for each in maps if each.surface])
        caption = (
            "Each map. x and y count from the map's middle; navigated is the same centre in the "
            "navigation system's space. A map that reaches the edge is truly larger."
        )
        section.table("maps", caption, table.drop(columns=_UNSHOWN))
        section.outcomes += _outcomes(table)
        section.methods += dict.fromkeys(_methods(each.stage) for each in maps)
    else:
        section.warnings.append(
            "No map is shown: its MEPs are rejected, or withheld while blinded."
        )
    section.warnings += [text for visit, _ in placed for text in _moved_middle(visit)]
    section.table("map_meps", "", pd.concat([rows[_OF_MEP] for _, rows in placed]))
    return [section]


def _outcomes(table: pd.DataFrame) -> Iterator[TrialValues]:
    """A map gives one value, so these are tested across subjects."""
    for muscle, own in table.groupby("muscle", sort=False):
        for name, column in _COLUMNS.items():
            values = np.log(own[column].where(own[column] > 0))
            rows = own.assign(value=values, clipped=own["clipped"] > 0)
            yield TrialValues(name, f"{muscle} {OUTCOMES[name][0]}", rows, str(muscle), _doubt)


def _doubt(rows: pd.DataFrame) -> str:
    if mixed := int((rows["intensities"] > 1).sum()):
        return f"the intensity changed within {counted(mixed, 'map')}"
    cut = rows["reaches_edge"].eq(True)
    if cut.mean() <= MOST_CLIPPED_SHARE:
        return ""
    return f"{cut.sum()} of {len(rows)} maps reach their edge, and are truly larger"


def _name(row: Any, table: pd.DataFrame) -> str:
    """Its muscle, and whatever else tells the maps apart."""
    keys = [key for key in ("label", "condition", "arm") if table[key].nunique() > 1]
    return ", ".join(str(row[key]) for key in ["muscle", *keys] if row[key])


def _sentences(table: pd.DataFrame) -> Iterator[str]:
    for _, own in table.groupby(["muscle", "step", "condition", "arm"], sort=False, dropna=False):
        name, own = _name(own.iloc[0], table), own.dropna(subset="area_mm2")
        if not own["area_mm2"].any():
            yield f"{name}: no map was found."
            continue
        # A subject's visits are averaged first.
        area, volume, x_mm, y_mm = own.groupby("subject")[_FIGURES].mean().mean()
        least = "at least " if own["reaches_edge"].eq(True).any() else ""
        subjects = counted(own["subject"].nunique(), "subject")
        yield (
            f"{name}: an area of {least}{number_text(area)} mm² and a volume of "
            f"{number_text(volume)} mV·mm², with the centre of gravity at x = "
            f"{number_text(round(x_mm, 1))} mm, y = {number_text(round(y_mm, 1))} mm"
            f"{f' (means of {subjects})' if len(own) > 1 else ''}."
        )


def _checks(each: MuscleMap) -> Iterator[Check]:
    first, surface = each.meps.iloc[0], each.surface
    which, label = f"{first['muscle']} in '{first['label']}'", first["recording"]
    doubt = f"{which} has no map: it needs {LEAST_PLACES} places that do not lie on one line."
    yield Check.at_least(f"map_fitted.{first['muscle']}", bool(surface), 1, label, doubt)
    doubt = (
        f"The map of {which} reaches the edge of the places stimulated, so its area and volume are "
        "too small, and its centre lies too far in. Raise size_mm, or lower the intensity."
    )
    at_edge = bool(surface and surface.reaches_edge)
    yield Check.at_most(f"map_at_edge.{first['muscle']}", at_edge, 0, label, doubt)
    doubt = f"The intensity changed within the map of {which}, so its places do not compare."
    intensities = each.meps["tms_percent"].nunique()
    yield Check.at_most(f"map_intensities.{first['muscle']}", intensities, 1, label, doubt)


def _moved_middle(visit: StoredVisit) -> Iterator[str]:
    """Centres compare only while the maps of a site count from one target."""
    maps = [number for number, step in visit.chain.record.plan.items() if step.kind == "map"]
    points = visit.chain.table("map_points").query("step in @maps", local_dict={"maps": maps})
    targets = visit.chain.table("coil_targets")[["moment_s", "site", *POSE]]
    middles = pd.merge_asof(points[["moment_s"]], targets, on="moment_s").dropna()
    for _, own in middles.groupby("site"):
        if (moved_mm := np.linalg.norm(np.ptp(own[POSE].to_numpy(float), axis=0))) > _MOVED_MM:
            yield (
                f"{visit.label}: The coil's target moved by {moved_mm:.0f} mm between its maps, "
                "and their x and y with it. Compare their centres in the navigator's space."
            )


def _figure(section: Section, maps: list[MuscleMap]) -> None:
    if not (shown := maps[:_MOST_PICTURES]):
        return
    table = pd.DataFrame([each.meps.iloc[0] for each in maps])
    figure, panels = plots.wrapped_panels(len(shown), 3 if len(shown) % 3 == 0 else 2, 2.6)
    peaks_uv: dict[tuple[str, str], float] = {}
    for each in shown:  # one scale for a muscle in a visit, so that its times compare by eye
        assert each.surface
        key = tuple(each.meps.iloc[0][["recording", "muscle"]])
        peaks_uv[key] = max(peaks_uv.get(key, 2 * RESPONSE_UV), each.surface.peak_uv)
    for axes, each in zip(panels, shown, strict=True):
        first, surface = each.meps.iloc[0], each.surface
        assert surface
        field = surface.x_mm, surface.y_mm, surface.sizes_uv
        most_uv = peaks_uv[first["recording"], first["muscle"]]
        mesh = axes.pcolormesh(*field, vmin=0, vmax=most_uv, rasterized=True)
        if surface.area_mm2:
            axes.contour(*field, [surface.border_uv], colors="white", linewidths=0.8)
        axes.plot(*each.meps[SPOT].to_numpy(float).T, ".", ms=2, mew=0, color="#cccccc")
        axes.plot(*surface.centre_mm, "+", color="black", ms=8)
        whose = f"{first['recording']}\n" if table["recording"].nunique() > 1 else ""
        axes.set(
            title=whose + _name(first, table), xlabel="x (mm)", ylabel="y (mm)", aspect="equal"
        )
        figure.colorbar(mesh, ax=axes, label="MEP size (µV)", shrink=0.8)
    caption = "The fitted MEP size. Dots are pulses, the line the area's border, and + its centre."
    more = f" These are the first {len(shown)} of {len(maps)} maps." if maps[len(shown) :] else ""
    section.figure("motor_maps", caption + more, figure)


def _methods(stage: stages.MotorMap) -> str:
    extent = f"{stage.size_mm[0]:g} × {stage.size_mm[1]:g} mm around the coil's target"
    text = f"Maps were made by a free walk of the coil within {extent}."
    if stage.places:
        text = (
            f"Maps were made on a grid of {len(stage.places)} places, {stage.spacing_mm:g} mm "
            f"apart and in random order, within {extent}, with {counted(stage.trials, 'trial')} "
            "planned at each."
        )
    if stage.navigated:
        near = f" within {stage.tolerance_mm:g} mm of its place" if stage.places else ""
        text += (
            f" A pulse came only once the tracked coil had rested{near} for {STILL_S:g} s (within "
            f"{STILL_MM:g} mm and {STILL_DEG:g}°), twisted by at most {stage.max_deg:g}°. Its "
            "place was projected on the plane of the coil at the target."
        )
    else:
        text += " The coil was placed by hand, and each place was taken as planned."
    return text + (
        " A smoothing thin-plate spline was fitted to the cube roots of the MEPs' sizes, within "
        f"the places stimulated. The area is where it reached {stage.border_percent:g} % of its "
        f"peak and {RESPONSE_UV:g} µV. The volume is its integral over that area, and the centre "
        "of gravity the mean place of that area, weighted by it."
    )
