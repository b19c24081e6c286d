"""MEP area, the silent period and reaction times, described by condition. Nothing is tested."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import HIDDEN
from thetalock.analysis.data.reactions import asks_to_move, hiding_doubt, with_hiding
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.motor import timeline
from thetalock.analysis.motor.measures import SWEEP_MS, MotorResult, motor_settings
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import Check, Section, counted, number_text, span_text
from thetalock.analysis.report.group import Done
from thetalock.dsp.voluntary import REACTION_S, SILENT_UNTIL_S, garvey_silence_ms
from thetalock.model.arrays import Floats
from thetalock.model.channels import canonical
from thetalock.model.stage import INTERVENTION

_GROUP = ["arm", "series", "time", "condition", "of_curve"]
_MOST_UNKNOWN_SHARE, _LEAST_FOR_A_MEAN, _MOST_SAID = 0.25, 5, 4


class _Measure(NamedTuple):
    column: str
    words: str
    unit: str


_AREA = _Measure("area_uv_ms", "MEP area", "µV·ms")
_SILENT = _Measure("silent_ms", "Silent period from the pulse", "ms")
_FROM_MEP = _Measure("silent_from_mep_ms", "Silent period from the MEP's onset", "ms")
_REACTION = _Measure("emg_rt_ms", "Reaction time from EMG", "ms")


def measure_sections(done: Sequence[Done[MotorResult]]) -> list[Section]:
    tables = [
        each.result.meps.assign(result=n, row=each.result.meps.index) for n, each in _numbered(done)
    ]
    if not tables:
        return _reactions(done)
    meps = pd.concat(tables, ignore_index=True)
    meps = meps[meps["used"].eq(True) & ~meps["rejected"] & (meps["time"] != INTERVENTION)]
    meps = meps[meps["stage"] != "map"]  # whose sizes follow their places
    shares = meps["percent_of_threshold"].where(meps["stage"] == "input-output")
    meps = meps.assign(of_curve=shares.map("{:g} %".format, na_action="ignore"))
    meps = _named(meps[meps["area_uv_ms"].notna()].assign(share=shares), done)
    return [*_area(done, meps), *_silence(done, meps), *_reactions(done)]


def _numbered(done: Sequence[Done[MotorResult]]) -> list[tuple[int, Done[MotorResult]]]:
    return [(number, each) for number, each in enumerate(done) if len(each.result.meps)]


def _named(rows: pd.DataFrame, done: Sequence[Done[MotorResult]]) -> pd.DataFrame:
    """In the protocol's order. `group` is the condition, with whatever else tells sets apart."""
    places = {name: place for place, name in enumerate(done[0].data.protocol.conditions)}
    rows = rows.assign(listed=rows["condition"].map(places))
    rows = rows.sort_values([k for k in ("step", "listed", "share") if k in rows], kind="stable")
    keys = rows.reindex(columns=_GROUP).astype(object).fillna("").astype(str)
    keys["condition"] = keys["condition"].replace({HIDDEN: "all trials", "": "no condition"})
    if keys.groupby(["time", "condition"])["series"].nunique().le(1).all():
        keys["series"] = ""
    keys = keys.loc[:, (keys.nunique() > 1) | (keys.columns == "condition")]
    return rows.assign(group=[", ".join(filter(None, row)) for row in keys.to_numpy()])


def _area(done: Sequence[Done[MotorResult]], meps: pd.DataFrame) -> list[Section]:
    if meps.empty:
        return []
    section, window_ms = Section("MEP area"), motor_settings(done[0].data).mep_ms
    rows = [
        {"muscle": muscle} | _row(own, _AREA) | {"clipped": int(own["clipped"].eq(True).sum())}
        for (muscle, _), own in meps.groupby(["muscle", "group"], sort=False)
    ]
    caption = f"{_caption(meps)} A clipped MEP's area is a lower bound."
    section.table("mep_area", caption, rows)
    figure, ((axes,),) = plots.panels(1, 1, 2.4)
    _draw(axes, own := _of_target(done, meps), _AREA)
    if len(own):
        section.figure("mep_area", f"{own['muscle'].iloc[0]}: {_dots_words(own)}", figure)
    section.methods.append(
        f"MEP area is that of the rectified EMG from {span_text(window_ms, 'ms')} after the test "
        "pulse. Background activity was not subtracted."
    )
    return [section]


def _silence(done: Sequence[Done[MotorResult]], meps: pd.DataFrame) -> list[Section]:
    meps = _of_target(done, meps)
    contracted = meps["muscle_state"] == "active"
    has_silence = meps["silent_ms"].notna().groupby(meps["group"]).transform("mean") >= 0.5
    if (meps := meps[contracted | has_silence]).empty:
        return []
    section, muscle, rows = Section("Silent period"), meps["muscle"].iloc[0], []
    figure, ((left, right),) = plots.panels(1, 2, 2.6)
    for place, (name, own) in enumerate(meps.groupby("group", sort=False)):
        found = (_mean_activity(done, each) for _, each in own.groupby("subject"))
        means = [mean for mean in found if mean is not None]
        from_ms = motor_settings(done[0].data).mep_ms[0] + own["burst_ms"].max()
        spans_ms = pd.DataFrame([garvey_silence_ms(SWEEP_MS, m, from_ms) for m in means])
        start_ms, end_ms = spans_ms.reindex(columns=[0, 1]).mean()
        of_mean = {"mean_sweep_from_ms": start_ms, "mean_sweep_until_ms": end_ms}
        rows.append(
            _row(own, _SILENT) | {_FROM_MEP.column: _values(own, _FROM_MEP).mean()} | of_mean
        )
        if means:
            mean = np.mean(means, axis=0)
            left.plot(
                SWEEP_MS,
                100 * mean,
                lw=0.7,
                color=plots.colour(plots.number_of(name, place)),
                label=name,
            )
    section.summary += _sentences(meps, _SILENT, muscle)
    for label, own in meps.groupby("recording"):
        unknown = own["silent_ms"].isna()
        doubt = (
            f"{unknown.sum()} of {len(own)} silent periods of {muscle} are unknown: there was no "
            "clear silence, the contraction was unsteady, or the sweep ended first. The very short "
            "and the very long ones may be missing from the means. Check the traces."
        )
        share, most = unknown.mean(), _MOST_UNKNOWN_SHARE
        section.check(Check.at_most(f"unknown_silence.{muscle}", share, most, str(label), doubt))
    caption = f"{muscle}. {_caption(meps)} 'silent' counts from the pulse. The last two columns "
    section.table("silent_period", caption + "are the silence in the mean sweep.", rows)
    left.set(xlabel="Time from the test pulse (ms)", ylabel="Activity (% of that before)")
    left.set(xlim=(SWEEP_MS[0], SWEEP_MS[-1]), ylim=(0, 250))
    _draw(right, meps, _SILENT)
    if meps["silent_ms"].notna().any():
        caption = (
            f"{muscle}: the mean rectified sweep, whose MEP is cut off; and {_dots_words(meps)}"
        )
        section.figure("silent_period", caption, figure)
    section.methods.append(
        f"The silent period was sought in each sweep, up to {1e3 * SILENT_UNTIL_S:g} ms after the "
        "pulse, in the rectified EMG without mains hum and slow waves. It ended where the "
        "cumulative sum of the activity, less 40 % of its mean before the stimulus, was lowest. It "
        "is given from the pulse and from the MEP's onset. In each subject's mean sweep at 2 kHz, "
        "silence was activity under the mean before the stimulus less 2.66 times the mean "
        "difference of successive samples (Garvey et al., 2001)."
    )
    return [section]


def _mean_activity(done: Sequence[Done[MotorResult]], rows: pd.DataFrame) -> Floats | None:
    """As a share of that before the stimulus. It ends where the shortest sweep does."""
    found = (done[n].result.activity_uv.get(row) for n, row in rows[["result", "row"]].to_numpy())
    if len(sweeps_uv := [each for each in found if each is not None]) < _LEAST_FOR_A_MEAN:
        return None
    mean_uv = np.mean(sweeps_uv, axis=0)
    return np.asarray(mean_uv / np.nanmean(mean_uv[SWEEP_MS < -5]))


def _reactions(done: Sequence[Done[MotorResult]]) -> list[Section]:
    tables = [
        _reaction_trials(each.data)
        for each in done
        if isinstance(each.data, StoredVisit) and _REACTION.column in each.data.trials
    ]
    if not tables:
        return []
    if (trials := _named(pd.concat(tables, ignore_index=True), done)).empty:
        return []
    section, muscle = Section(_REACTION.words), motor_settings(done[0].data).muscles[0]
    section.summary += _sentences(trials, _REACTION, muscle)
    if doubt := hiding_doubt(trials):
        section.warnings.append(f"Of the reaction times in the EMG, {doubt}.")
    rows = [_row(own, _REACTION) for _, own in trials.groupby("group", sort=False)]
    caption = (
        f"{muscle}. {_caption(trials)} A time is unknown without a burst, if the muscle was tense "
        "at the cue, or if a stimulus and its MEP hid the onset. So a condition whose stimuli come "
        "near the onsets lacks those times, and its mean may be too high or too low."
    )
    section.table("emg_reaction_times", caption, rows)
    figure, ((axes,),) = plots.panels(1, 1, 2.4)
    _draw(axes, trials, _REACTION)
    if trials["emg_rt_ms"].notna().any():
        section.figure("emg_reaction_times", f"{muscle}: {_dots_words(trials)}", figure)
    section.methods.append(
        f"Reaction time ran from the screen's flip to the cue until the onset of the first EMG "
        f"burst in {muscle} within {REACTION_S[1]:g} s. A burst passed three times the resting "
        "activity in half the samples of 30 ms, and its onset was the turn of a cumulative sum. "
        "Stimuli and their MEPs were left out of that search."
    )
    return [section]


def _reaction_trials(visit: StoredVisit) -> pd.DataFrame:
    trials = visit.trials[visit.trials["used"] & asks_to_move(visit.trials)]
    times = trials["step"].map(timeline.steps_of(visit).set_index("step")["time"])
    own = {"subject": visit.subject, "arm": str(visit.attributes["arm"]), "time": times}
    return with_hiding(trials, motor_settings(visit)).assign(**own)


def _of_target(done: Sequence[Done[MotorResult]], meps: pd.DataFrame) -> pd.DataFrame:
    target = map(canonical, motor_settings(done[0].data).muscles[:1])
    return meps[meps["muscle"].map(canonical).isin(list(target))]


def _is_group(rows: pd.DataFrame) -> bool:
    return bool(rows["subject"].nunique() > 1)


def _values(rows: pd.DataFrame, measure: _Measure) -> pd.Series:
    """One subject's trials, or a group's means."""
    values = rows[measure.column].astype(float)
    return (values.groupby(rows["subject"]).mean() if _is_group(rows) else values).dropna()


def _row(rows: pd.DataFrame, measure: _Measure) -> dict[str, Any]:
    values, known = _values(rows, measure), int(rows[measure.column].notna().sum())
    counts = {"subjects": rows["subject"].nunique(), "trials": known, "unknown": len(rows) - known}
    spread = {measure.column: values.mean(), f"sd_{measure.column}": values.std()}
    return {"condition": rows["group"].iloc[0]} | counts | spread


def _caption(rows: pd.DataFrame) -> str:
    over = "the subjects' means" if _is_group(rows) else "the trials that count"
    return f"Mean and SD of {over}."


def _dots_words(rows: pd.DataFrame) -> str:
    return (
        f"each {'subject' if _is_group(rows) else 'trial'}, with the mean and its standard error."
    )


def _sentences(rows: pd.DataFrame, measure: _Measure, muscle: str) -> list[str]:
    said = []
    for name, own in rows.groupby("group", sort=False):
        if len(values := _values(own, measure)):
            count = counted(len(values), "subject" if _is_group(own) else "trial")
            said.append(f"{number_text(values.mean())} {measure.unit} in '{name}' ({count})")
    if not said:
        return [f"{measure.words} could not be measured in {muscle}."]
    more = "; the table has the others" if len(said) > _MOST_SAID else ""
    return [f"{measure.words}, {muscle}: {', '.join(said[:_MOST_SAID])}{more}."]


def _draw(axes: Any, rows: pd.DataFrame, measure: _Measure) -> None:
    names = list(rows["group"].unique())
    for place, name in enumerate(names):
        if len(values := _values(rows[rows["group"] == name], measure)):
            across = place + np.linspace(-0.25, 0.25, len(values) + 2)[1:-1]
            axes.plot(
                across,
                values,
                ".",
                ms=4,
                mew=0,
                alpha=0.5,
                color=plots.colour(plots.number_of(name, place)),
            )
            error = np.nan_to_num(values.sem())
            axes.errorbar(place, values.mean(), error, fmt="o", ms=3.5, color="black", zorder=4)
    plots.name_places(axes, names)
    axes.set_ylabel(f"{measure.words.partition(' from')[0]} ({measure.unit})")
