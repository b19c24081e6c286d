"""The hot-spot search and the motor thresholds of each visit."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import KEY
from thetalock.analysis.motor.maps import SPOT
from thetalock.analysis.motor.sections import figures
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import Section, counted
from thetalock.model import stages

_MARKS = {"response": (1, "o", "full"), "none": (0, "o", "none"), "rejected": (-1, "x", "full")}


def search_section(visits: Sequence[StoredVisit]) -> list[Section]:
    tried = {visit.label: _with_spots(visit, last_attempts(visit, "places")) for visit in visits}
    searched = {visit.label: last_attempts(visit, "threshold_trials") for visit in visits}
    places = [row for visit in visits for row in _places(visit, tried[visit.label])]
    thresholds = [row for visit in visits for row in _thresholds(visit, searched[visit.label])]
    if not (places or thresholds):
        return []
    title = "Hot spot and motor thresholds" if places else "Motor thresholds"
    section = Section(title, about_visit=True)
    for name in dict.fromkeys(row["threshold"] for row in thresholds):
        percents = [row["output_percent"] for row in thresholds if row["threshold"] == name]
        low, high = min(percents), max(percents)
        span = f"{low:g} to {high:g}" if high > low else f"{low:g}"
        section.summary.append(f"The threshold '{name}' was {span} % of output.")
    if len(visits) == 1:
        _figure(section, visits[0], tried[visits[0].label], searched[visits[0].label])
    section.table("motor_thresholds", "Each visit's thresholds.", thresholds)
    section.table("hot_spot", "The places tried. mep is the geometric mean.", places)
    if places:
        count = len({(row["recording"], row["place"]) for row in places})
        section.summary.append(f"The hot-spot search tried {counted(count, 'place')}.")
    return [section]


def _searches(visit: StoredVisit) -> dict[str, stages.MotorThreshold]:
    return {f"threshold.{name}": stage for name, stage in visit.protocol.motor_thresholds.items()}


def last_attempts(visit: StoredVisit, name: str) -> pd.DataFrame:
    """Without the pulses of a step that was repeated."""
    superseded = visit.stimuli.set_index(["part", "request"])["superseded"]
    table = visit.chain.table(name).join(superseded, ["part", "request"])
    return table[~table["superseded"].eq(True)]


def _with_spots(visit: StoredVisit, tried: pd.DataFrame) -> pd.DataFrame:
    """They are NaN without navigation."""
    return tried.join(visit.chain.table("map_points").groupby(KEY)[SPOT].first(), KEY)


def _places(visit: StoredVisit, tried: pd.DataFrame) -> list[dict[str, Any]]:
    chosen = visit.latest("hot_spot.place")
    return [
        {
            "recording": visit.label,
            "place": int(place),
            "tms_percent": percent,
            "pulses": len(own),
            "mep_uv": np.exp(np.log(own["mep_uv"].dropna().clip(lower=1)).mean()),
            **(own[SPOT].mean().to_dict() if own[SPOT[0]].notna().any() else {}),
            "note": "chosen" if place == chosen else "",
        }
        for (place, percent), own in tried.groupby(["place", "tms_percent"])
    ]


def _thresholds(visit: StoredVisit, searched: pd.DataFrame) -> list[dict[str, Any]]:
    found = visit.changes.drop_duplicates("name", keep="last").set_index("name")
    return [
        {
            "recording": visit.label,
            "threshold": stage.name,
            "criterion": stage.criterion,
            "stimulator": stage.stimulator,
            "muscle": " or ".join(
                m for m in stage.traits.counted_muscles if m in visit.emg.montage
            ),
            "response_uv": stage.mep_uv,
            "output_percent": found.loc[name, "value"],
            "pulses": int((own := searched["name"] == name).sum()),
            "rejected": int(searched.loc[own, "response"].isna().sum()),
            "note": found.loc[name, "text"],
        }
        for name, stage in _searches(visit).items()
        if name in found.index and math.isfinite(found.loc[name, "value"])
    ]


def _on_scalp(axes: Any, tried: pd.DataFrame, chosen: float) -> None:
    """Sizes compare only at one intensity, so it shows the last."""
    own = tried[tried["tms_percent"] == tried["tms_percent"].iloc[-1]]
    places = own.assign(log=np.log(own["mep_uv"])).groupby("place")[[*SPOT, "log"]].mean()
    dots = axes.scatter(*places[SPOT].to_numpy().T, c=np.exp(places["log"]), s=40, vmin=0)
    best = places.loc[places.index == chosen, SPOT].to_numpy().T
    axes.scatter(*best, s=160, facecolors="none", edgecolors="black", lw=0.6, ls="--")
    axes.set(title="Hot spot", xlabel="x (mm)", ylabel="y (mm)")
    axes.set_aspect("equal", "datalim")
    axes.figure.colorbar(dots, ax=axes, label="MEP size (µV)")


def draw_search(axes: Any, trials: pd.DataFrame, found: float) -> None:
    trials = trials.reset_index(drop=True)
    for label, (response, marker, fill) in _MARKS.items():
        if len(rows := trials[trials["response"].fillna(-1) == response]):
            look = {"ms": 3.5, "fillstyle": fill, "color": plots.colour(0), "label": label}
            axes.plot(rows.index + 1, rows["intensity"], marker, **look)
    axes.axhline(found, color="black", lw=0.6, ls="--")
    axes.set_xlabel("Pulse")


def _figure(
    section: Section, visit: StoredVisit, tried: pd.DataFrame, searched: pd.DataFrame
) -> None:
    searches = {name: s for name, s in _searches(visit).items() if (searched["name"] == name).any()}
    tried = tried[tried["mep_uv"] > 0]
    if not (count := len(searches) + bool(len(tried))):
        return
    figure, free = plots.wrapped_panels(count, 4)
    if tried[SPOT[0]].notna().any():
        _on_scalp(free.pop(0), tried, visit.latest("hot_spot.place"))
    elif len(tried):
        axes = free.pop(0)
        axes.plot(tried["place"], tried["mep_uv"], ".", color=plots.colour(0))
        axes.axvline(visit.latest("hot_spot.place"), color="black", lw=0.6, ls="--")
        axes.set(title="Hot spot", xlabel="Place", ylabel="MEP size (µV)")
        axes.xaxis.get_major_locator().set_params(integer=True)
        figures.log_scale(axes)
    for name, stage in searches.items():
        draw_search(axes := free.pop(0), searched[searched["name"] == name], visit.latest(name))
        axes.set(title=f"Threshold: {stage.name}", ylabel="Intensity (% of output)")
    plots.legend_below(figure)
    section.figure("motor_searches", "Each pulse of the searches. Dashes mark the result.", figure)
