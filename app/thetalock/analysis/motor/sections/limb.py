"""Each visit's nerve thresholds and greatest contraction."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.motor.sections.searches import draw_search, last_attempts
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import Section, counted
from thetalock.analysis.report.procedure import last_text, range_text
from thetalock.model import stages
from thetalock.model.motor.muscles import MAXIMUM
from thetalock.model.motor.stimuli import threshold_words
from thetalock.plan.levels import NERVE

_RESPONSES = {"sensory": "a pulse that the subject felt", "twitch": "a twitch that was seen"}


def limb_sections(visits: Sequence[StoredVisit]) -> list[Section]:
    return [*_nerves(visits), *_maximum(visits)]


def _nerves(visits: Sequence[StoredVisit]) -> list[Section]:
    if (table := pd.DataFrame(row for visit in visits for row in _nerve_rows(visit))).empty:
        return []
    section = Section("Nerve thresholds", about_visit=True)
    for (name, nerve), own in table.groupby(["threshold", "nerve"], sort=False):
        what, value = f"The {threshold_words(str(name))}", _value(own, "current_ma", "mA", 2)
        section.summary.append(f"{what} was {value}.")
        how = "; or ".join(own["how"].unique())
        section.methods.append(f"{what} ({nerve}) was {how}. It was {value}.")
    if len(visits) == 1 and len(searched := table[table["pulses"] > 0]):
        trials = last_attempts(visits[0], "threshold_trials")
        figure, free = plots.wrapped_panels(len(searched), 4)
        for axes, row in zip(free, searched.itertuples(), strict=False):
            draw_search(axes, trials[trials["name"] == NERVE + row.threshold], row.current_ma)
            axes.set(title=f"Threshold: {row.threshold}", ylabel="Current (mA)")
        plots.legend_below(figure)
        section.figure("nerve_searches", "Each pulse. Dashes mark the result.", figure)
    section.table("nerve_thresholds", "Each visit's thresholds.", table.drop(columns="how"))
    return [section]


def _nerve_rows(visit: StoredVisit) -> list[dict[str, Any]]:
    searches = visit.protocol.nerve_thresholds
    trials = last_attempts(visit, "threshold_trials") if searches else pd.DataFrame()
    return [
        {
            "subject": visit.subject,
            "recording": visit.label,
            "threshold": name,
            "criterion": stage.criterion,
            "nerve": stage.nerve,
            "current_ma": visit.latest(NERVE + name),
            "pulses": int(((trials["name"] == NERVE + name) & (trials["request"] > 0)).sum()),
            "note": (came := last_text(visit, NERVE + name)),
            "how": _how(stage) if came.startswith("measured") else "typed in",
        }
        for name, stage in searches.items()
        if visit.latest(NERVE + name) > 0
    ]


def _how(stage: stages.NerveThreshold) -> str:
    method = "the lowest current with a response to 5 of 10 pulses"
    if stage.method == "maximum-likelihood":
        method = f"estimated by maximum likelihood from a rising series and {stage.pulses} pulses"
    return f"{method}, in steps of {stage.step_ma:g} mA, counting {_RESPONSES[stage.criterion]}"


def _maximum(visits: Sequence[StoredVisit]) -> list[Section]:
    if not (visits := [visit for visit in visits if visit.latest(MAXIMUM) > 0]):
        return []
    section, protocol = Section("Maximal contraction", about_visit=True), visits[0].protocol
    table = pd.DataFrame(map(_maximum_row, visits))
    stage = [s for s in protocol.stages if isinstance(s, stages.MaximalContraction)][-1]
    what = f"The greatest contraction of {protocol.muscles[0]}"
    section.summary.append(f"{what} was {(value := _value(table, 'maximum_uv', 'µV', 0))}.")
    section.table("maximal_contraction", "From peak to peak over 0.1 s.", table)
    section.methods.append(
        f"{what} was the EMG's range over 0.1 s, as its median in the strongest second of "
        f"{counted(stage.attempts, 'attempt')} of {stage.hold_s:g} s. It was {value}."
    )
    return [section]


def _maximum_row(visit: StoredVisit) -> dict[str, Any]:
    maximum_uv, motor = visit.latest(MAXIMUM), visit.protocol.motor
    low_uv, high_uv = motor.window_uv("active", maximum_uv)
    band = {"band_from_uv": low_uv, "band_until_uv": high_uv} if motor.contraction_percent else {}
    attempts = {"note": f"attempts: {last_text(visit, MAXIMUM).replace(' ', ', ')}"}
    own = {"subject": visit.subject, "recording": visit.label, "maximum_uv": maximum_uv}
    return own | band | attempts


def _value(rows: pd.DataFrame, column: str, unit: str, decimals: int) -> str:
    """A subject's visits are averaged."""
    if len(each := rows.groupby("subject")[column].mean()) == 1:
        return f"{range_text(rows[column])} {unit}"
    spread = f"SD {each.std():.{decimals}f}, {len(each)} subjects"
    return f"{each.mean():.{decimals}f} {unit} on average ({spread})"
