"""The thresholds that were found, and each condition at the share of them that it really had."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from thetalock.analysis.data.given import served
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import in_force
from thetalock.analysis.report.findings import counted, with_minus
from thetalock.analysis.report.procedure import last_text, listed, named, range_text, variants
from thetalock.model import stages
from thetalock.model.motor.arms import ARM
from thetalock.model.motor.stimuli import PHOSPHENE, threshold_words
from thetalock.model.stage import INTERVENTION
from thetalock.model.stimulus import Output, Pulse, Stimulus
from thetalock.plan.levels import NERVE, PEAK, threshold_setting
from thetalock.plan.words import OWN_RATE, all_sensory_words, pattern_words, timing_words

_MOST_LISTED = 10  # shares; more become a range
_HALF_STEP = 0.5 + 1e-6  # of a stimulator's dial
Searched = stages.MotorThreshold | stages.PhospheneThreshold


class _Kind(NamedTuple):
    """What stays the same when only the levels differ. `frame` has a place for each level."""

    condition: str
    timing: str
    frame: str
    test_threshold: str
    first_threshold: str
    nerve_threshold: str


def delivered(visit: StoredVisit) -> pd.DataFrame:
    """Stimuli and markers of the attempts in force, and all that an intervention ever gave."""
    rows, plan = served(visit), visit.plan
    is_dose = rows["step"].isin(plan.loc[plan["when"] == INTERVENTION, "step"])
    return rows[is_dose | ~rows["superseded"]]


def in_conditions(visit: StoredVisit) -> pd.DataFrame:
    """Without searches, test pulses and catch trials. Empty while blinded."""
    rows = delivered(visit)
    rows = rows[rows["condition"].isin(visit.protocol.conditions) & ~rows["test"]]
    return rows[:0] if visit.blinded else rows[rows["kind"] != "markers"]


def condition_name(visit: StoredVisit, name: str) -> str:
    arm = visit.protocol.arms.get(visit.attributes["arm"])
    return (arm and name == ARM and arm.condition) or name


def conditions_text(visits: Sequence[StoredVisit]) -> str:
    found: dict[_Kind, list[pd.DataFrame]] = {}
    for visit in visits:
        for kind, rows in _kinds(visit):
            found.setdefault(kind, []).append(rows.assign(visit=visit.label))
    order = [name for visit in visits for name in visit.protocol.conditions]
    alike: dict[str, list[str]] = {}
    for kind in sorted(found, key=lambda kind: order.index(kind.condition)):
        rows = pd.concat(found[kind])
        count = rows["visit"].nunique()
        some = f"; {counted(count, 'visit')}" if count < len(visits) else ""
        words = kind.frame.format(
            test=_level(rows["tms_percent"], rows["test_share"], kind.test_threshold),
            first=_level(rows["first_percent"], rows["first_share"], kind.first_threshold),
            peak=range_text(rows["peak_hz"].dropna()) if "{peak}" in kind.frame else "",
            current=_current(rows, kind.nerve_threshold),
        )
        alike.setdefault(words, []).append(f"'{kind.condition}' ({kind.timing}{some})")
    return " ".join(
        f"The condition{'s' * bool(names[1:])} {listed(names)} gave {words}."
        for words, names in alike.items()
    )


def second_site_text(visits: Sequence[StoredVisit]) -> str:
    def of(visit: StoredVisit) -> Iterator[str]:
        for name in in_conditions(visit)["condition"].unique():
            first = visit.protocol.stimulus(visit.protocol.conditions[name]).conditioning
            if first and first.output is Output.TMS2:
                yield (
                    with_minus(visit.protocol.place_words(first.site))
                    or "a place that is not named"
                )

    return variants(visits, "The second coil's site was {}.", of)


def found_thresholds(visits: Sequence[StoredVisit]) -> pd.DataFrame:
    """A row for each visit and threshold, with the value that it had at the visit's end."""
    rows = [
        {
            "subject": visit.subject,
            "what": _what(visit, stage),
            "how": _how(visit, stage, last_text(visit, setting)),
            "measured": last_text(visit, setting).startswith("measured"),
            "percent": visit.latest(setting),
        }
        for visit in visits
        for setting, stage in _searches(visit).items()
        if visit.latest(setting) > 0
    ]
    columns = ["subject", "what", "how", "measured", "percent"]
    return pd.DataFrame(rows, columns=columns)


def threshold_means(found: pd.DataFrame) -> pd.DataFrame:
    """Across subjects, each with the mean of their visits."""
    each = found.groupby(["what", "subject"], sort=False)["percent"].mean()
    figures = each.groupby("what", sort=False).agg(
        subjects="size", mean_percent="mean", sd_percent="std", lowest="min", highest="max"
    )
    return figures.rename_axis("threshold").reset_index()


def thresholds_text(found: pd.DataFrame) -> str:
    sentences = []
    for row in threshold_means(found).itertuples() if len(found) else ():
        own = found[found["what"] == row.threshold]
        ways = own["how"].value_counts(sort=False)
        how = "; or ".join(
            way + (f" ({counted(count, 'visit')})" if len(ways) > 1 else "")
            for way, count in ways.items()
        )
        value = f"{range_text(own['percent'])} % of output"
        if row.subjects > 1:
            value = (
                f"{row.mean_percent:.1f} % of output on average (SD {row.sd_percent:.1f}, "
                f"{row.subjects} subjects)"
            )
        sentences.append(f"The {row.threshold} was {how}. It was {value}.")
    return " ".join(sentences)


def _searches(visit: StoredVisit) -> dict[str, Searched]:
    found: dict[str, Searched] = {}
    for stage in visit.protocol.stages:
        if isinstance(stage, stages.MotorThreshold):
            found[threshold_setting(stage.name)] = stage
        elif isinstance(stage, stages.PhospheneThreshold):
            found[threshold_setting(PHOSPHENE, stage.site)] = stage
    return found


def _what(visit: StoredVisit, stage: Searched) -> str:
    name = stage.name if isinstance(stage, stages.MotorThreshold) else PHOSPHENE
    site = visit.protocol.sites.get(stage.site or "")
    second = isinstance(stage, stages.MotorThreshold) and stage.output is Output.TMS2
    where = f" at {site.label}" if site else ""
    return threshold_words(name) + where + " for the second stimulator" * second


def _how(visit: StoredVisit, stage: Searched, came: str) -> str:
    if not came.startswith("measured"):
        return "typed in" if came == "typed" else "taken without a search"
    method = "the lowest intensity with a response to 5 of 10 pulses"
    if stage.method == "maximum-likelihood":
        method = f"estimated by maximum likelihood from {stage.pulses} pulses"
    if isinstance(stage, stages.PhospheneThreshold):
        return f"{method}, counting a phosphene that the subject reported on the opposite side"
    muscles = [each for each in stage.traits.counted_muscles if each in visit.emg.montage]
    state = "contracted" if stage.criterion == "active" else "at rest"
    return (
        f"{method}, counting a response in {' or '.join(muscles)}, {state}, of at least "
        f"{stage.mep_uv:g} µV from peak to peak"
    )


def _kinds(visit: StoredVisit) -> Iterator[tuple[_Kind, pd.DataFrame]]:
    record, protocol = visit.chain.record, visit.protocol
    for (step, name, _), rows in in_conditions(visit).groupby(["step", "condition", "site"]):
        condition, planned = protocol.conditions[name], record.plan.get(step)
        own = protocol.variants(record.part_of(planned)) if planned else []
        stimulus = next((v.stimulus for v in own if v.condition == name), None)
        stimulus = protocol.stimulus(condition) if stimulus is None else stimulus
        test, first = stimulus.test, stimulus.conditioning or Stimulus().test
        nerve = next(iter(stimulus.by(Output.ELECTRICAL)), Stimulus().test)
        if condition.phase_deg == "any" and rows["target_deg"].notna().all():
            condition = condition.model_copy(update={"phase_deg": "uniform"})  # to match the waits
        shares = {
            "test_share": _shares(visit, rows, "tms_percent", test, rows["percent_of_threshold"]),
            "first_share": _shares(visit, rows, "first_percent", first, first.percent_of_threshold),
            "current_times": _times(visit, rows, nerve),
        }
        words = condition_name(visit, name), timing_words(condition), _frame(stimulus)
        peak_hz = in_force(named(visit, PEAK), "value", rows["moment_s"])
        yield (
            _Kind(*words, test.threshold, first.threshold, nerve.threshold),
            rows.assign(**shares, peak_hz=peak_hz),
        )


def _frame(stimulus: Stimulus) -> str:
    said = []
    if first := stimulus.conditioning:
        coil = " from the second stimulator" * (first.output is Output.TMS2)
        lead_ms = 1e3 * (stimulus.test.at_s - first.at_s)
        said.append(
            f"pairs of TMS pulses: a conditioning pulse{coil} at {{first}}, and {lead_ms:.6g} ms "
            "later a test pulse at {test}"
        )
    elif stimulus.count(Output.TMS):
        said.append(f"TMS in {pattern_words(stimulus, Output.TMS)} at {{test}}")
    if stimulus.count(Output.ELECTRICAL):
        said.append(f"current in {pattern_words(stimulus, Output.ELECTRICAL)} at {{current}}")
    said = [each.replace(OWN_RATE, OWN_RATE + " ({peak} Hz)") for each in said]
    for words in all_sensory_words(stimulus):  # a file's name is no place for a level
        said.append("the " + words.replace("{", "{{").replace("}", "}}"))
    return ", with ".join(said) or "no pulse, and only marked its moment"


def _shares(
    visit: StoredVisit, rows: pd.DataFrame, column: str, pulse: Pulse, asked: pd.Series | float
) -> pd.Series:
    """The share that was asked for, where only the dial's step parts the level from it."""
    if not pulse.threshold:
        known = rows["percent_of_resting"] * rows[column] / rows["tms_percent"]
        return known.round() if pulse.output is Output.TMS else known * np.nan
    changes = named(visit, threshold_setting(pulse.threshold, pulse.site or rows["site"].iloc[0]))
    found = in_force(changes, "value", rows["moment_s"])
    is_met = (rows[column] - found * asked / 100).abs() <= _HALF_STEP
    return (100 * rows[column] / found).round().mask(is_met, asked)


def _level(percents: pd.Series, shares: pd.Series, threshold: str) -> str:
    if percents.isna().all():
        return "the intensity on the stimulator's panel, which was not recorded"
    output = f"{range_text(percents.dropna())} % of output"
    if not (known := sorted(set(shares.dropna()))):
        return output
    if not threshold:
        return f"{output} ({range_text(known)} % of the resting threshold)"
    each = listed((f"{share:g}" for share in known), "or")
    share = each if len(known) <= _MOST_LISTED else range_text(known)
    return f"{share} % of the {threshold_words(threshold)} ({output})"


def _times(visit: StoredVisit, rows: pd.DataFrame, pulse: Pulse) -> pd.Series:
    """Of its nerve's threshold. As with shares, rounding alone leaves what was asked for."""
    found = in_force(named(visit, NERVE + pulse.threshold), "value", rows["moment_s"])
    asked, given_ma = pulse.percent_of_threshold / 100, rows["electrical_ma"]
    is_met = (given_ma - found * asked).abs() <= _HALF_STEP / 10
    return (given_ma / found).round(1).mask(is_met, asked)


def _current(rows: pd.DataFrame, threshold: str) -> str:
    if (milliamps := rows["electrical_ma"].dropna()).empty:
        return "a level that was not recorded"
    level, times = f"{range_text(milliamps)} mA", rows["current_times"].dropna()
    if times.empty:
        return level
    return f"{range_text(times)} times the {threshold_words(threshold)} ({level})"
