"""Where the coil was at each stimulus, and how it drifted."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import KEY
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import Section, counted
from thetalock.model.moment.outside_gates import CoilGate
from thetalock.model.moment.pose import Offset, Pose

_COLUMNS = [*KEY, "minute", "site", "target", *Offset._fields, "space"]


def coil_section(visits: Sequence[StoredVisit]) -> list[Section]:
    """Nothing if no stimulus came with a navigation link."""
    tables = [table for table in map(_poses, visits) if len(table)]
    if not tables:
        return []
    section, gate = Section("Coil position", about_visit=True), visits[0].protocol.gates.coil
    poses = pd.concat(tables, ignore_index=True)
    section.table("coil_poses", "", poses)
    aimed = poses[~poses["searching"]]
    known = aimed.dropna(subset="distance_mm")
    if unknown := len(aimed) - len(known):
        section.warnings.append(
            f"At {counted(unknown, 'stimulus', 'stimuli')} the coil was unseen, or had no target."
        )
    if gate:
        section.methods.append(f"Pulses were held while the coil was unseen, or {gate.words}.")
    if len(known):
        _describe(section, known, gate)
    else:
        section.blocks.append("No stimulus has both a pose and a target.")
    return [section]


def _poses(visit: StoredVisit) -> pd.DataFrame:
    """At each stimulus's first pulse."""
    poses = visit.chain.table("pulse_poses").drop_duplicates(KEY)
    minutes = poses["sample"] / visit.eeg.rate_hz / 60
    poses = poses.assign(minute=minutes.round() if visit.hides_waits else minutes)
    targets = visit.chain.table("coil_targets")[["moment_s", "roams"]]
    roams = pd.merge_asof(poses[["moment_s"]], targets, on="moment_s")["roams"].to_numpy() == 1
    poses = poses[[*_COLUMNS, *Pose._fields]].assign(searching=roams)
    poses.insert(0, "session", visit.label)
    return poses


def _describe(section: Section, poses: pd.DataFrame, gate: CoilGate | None) -> None:
    usual = CoilGate()
    apart, rotation = (gate or usual).max_depth_mm, (gate or usual).rotation
    # Distance and angle as the gate judged them.
    if apart:
        poses = poses.assign(distance_mm=np.hypot(poses["along_mm"], poses["across_mm"]))
    if rotation != "whole":
        poses = poses.assign(angle_deg=poses["tilt_deg"] if rotation == "tilt" else np.nan)
    distances_mm, angles_deg = poses["distance_mm"], poses["angle_deg"]
    parts = [_spread(distances_mm, " mm sideways" if apart else " mm")]
    if apart:
        parts.append(_spread(poses["depth_mm"], " mm in depth"))
    if rotation != "none":
        parts.append(_spread(angles_deg, "° of tilt" if rotation == "tilt" else "°"))
    text = (
        f"Over {counted(len(poses), 'stimulus', 'stimuli')} the coil was a median of "
        f"{' and '.join(parts)} from its target."
    )
    section.summary.append(text)
    section.methods.append(text)
    away = ((distances_mm > usual.max_mm) | (angles_deg > usual.max_deg)).sum()
    if away and not gate:
        section.warnings.append(
            f"{counted(away, 'stimulus', 'stimuli')} came with the coil over {usual.max_mm:g} mm "
            f"or {usual.max_deg:g}° off. [gates.coil] would have held them."
        )
    rows = poses.groupby(["session", "site", "target"], sort=False).agg(
        stimuli=("request", "size"),
        median_mm=("distance_mm", "median"),
        furthest_mm=("distance_mm", "max"),
        largest_tilt_deg=("tilt_deg", "max"),
        largest_twist_deg=("twist_deg", "max"),
    )
    section.table("coil_offsets", "The coil's offset from each target.", rows.reset_index())
    caption = "The coil's drift: one dot for each stimulus, and one colour for each session."
    caption += " Dashes mark the limits." if gate else ""
    section.figure("coil_drift", caption, _drift(poses, gate))


def _spread(values: "pd.Series[float]", unit: str) -> str:
    return f"{values.median():.1f}{unit} (at most {values.max():.1f})"


def _drift(poses: pd.DataFrame, gate: CoilGate | None) -> Figure:
    figure, ((distance, angle, above),) = plots.panels(1, 3, width_ratios=(3, 3, 2))
    for number, (_, own) in enumerate(poses.groupby("session", sort=False)):
        look = {"color": plots.colour(number), "s": 6, "lw": 0, "rasterized": len(poses) > 2000}
        distance.scatter(own["minute"], own["distance_mm"], **look)
        angle.scatter(own["minute"], own["angle_deg"], **look)
        above.scatter(own["along_mm"], own["across_mm"], **look)
    reach_mm = 1.1 * max(poses["distance_mm"].max(), gate.max_mm if gate else 1.0)
    if gate:
        distance.axhline(gate.max_mm, color="#555555", ls="--", lw=0.8)
        angle.axhline(gate.max_deg, color="#555555", ls="--", lw=0.8)
        angle.set_visible(gate.rotation != "none")
        above.add_patch(Circle((0, 0), gate.max_mm, fill=False, color="#555555", ls="--", lw=0.8))
    way = "Sideways" if gate and gate.max_depth_mm else "Distance"
    distance.set(xlabel="Time (min)", ylabel=f"{way} from the target (mm)", ylim=(0, reach_mm))
    angle.set(xlabel="Time (min)", ylabel="Rotation (°)", ylim=(0, None))
    span_mm = -reach_mm, reach_mm
    above.set(xlabel="Along the coil's axis (mm)", ylabel="Across it (mm)", aspect="equal")
    above.set(xlim=span_mm, ylim=span_mm)
    return figure
