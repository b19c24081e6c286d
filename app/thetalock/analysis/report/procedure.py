"""What was done in the visits, in sentences: from the files, since a protocol is only a plan."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import HIDDEN
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import in_force
from thetalock.analysis.report.findings import counted, span_text, with_minus
from thetalock.model.design.conditions import Condition
from thetalock.model.design.matching import TOLERANCE
from thetalock.model.gates import GATES
from thetalock.model.motor.arms import ARM
from thetalock.model.motor.stimuli import PHOSPHENE
from thetalock.model.stimulus import DOSES, Output
from thetalock.plan.levels import CURRENT
from thetalock.plan.sources import UNDO
from thetalock.plan.words import pattern_words, timing_words
from thetalock.store.record.impedances import impedances

_TARGET = "navigation.target."


def describe(visits: Sequence[StoredVisit]) -> list[str]:
    versions = sorted({json.loads(visit.attributes["versions"])["thetalock"] for visit in visits})
    stimuli = pd.concat([_given(visit) for visit in visits])
    sentences = [
        f"ThetaLock {', '.join(versions)} ran the protocol '{visits[0].protocol.name}' in "
        f"{_visits_text(visits)}.",
        _impedances(visits),
        _source(visits),
        _each(visits, "Its phase was followed at {}.", _estimators),
        _gates(visits),
        _each(visits, "The conditions were: {}.", _conditions, "; "),
        _spacing(visits),
        _each(visits, "The coil's site was {}.", _sites),
        _each(visits, "The second coil's site was {}.", _second_sites),
        _navigation(visits),
        *_levels(visits, stimuli),
        _conditioning(stimuli),
        _each(visits, "The motor threshold counted a response in {}, with all at rest.", _either),
        _each(visits, "In the phosphene search, {}.", _taken_back),
        _each(visits, "The current was {}.", _matching, "; "),
        _masking(visits, stimuli),
        _each(visits, "The console hid the conditions from the experimenter{}.", _blinded),
    ]
    return [sentence.replace(" °", "°") for sentence in sentences if sentence]


def _visits_text(visits: Sequence[StoredVisit]) -> str:
    """A visit that was begun anew has two sessions."""
    distinct = {(v.subject, v.attributes["visit"], v.attributes["site"]) for v in visits}
    again = f" ({len(visits)} sessions)" if len(distinct) < len(visits) else ""
    return counted(len(distinct), "visit") + again


def _impedances(visits: Sequence[StoredVisit]) -> str:
    known = [own for visit in visits if (own := impedances(visit.chain.record).values())]
    if not known:
        return "No impedances were recorded."
    every = [each for own in known for each in own]
    highest = max(every, key=lambda each: (each.kohm, not each.is_bound))
    text = f"Impedances were {'below' if highest.is_bound else 'at most'} {highest.kohm:.3g} kΩ"
    if not any(each.is_bound for each in every):
        text += f" (median {np.median([each.kohm for each in every]):.3g} kΩ)"
    if len(known) < len(visits):
        text += f" in the {len(known)} of {len(visits)} visits that recorded them"
    return f"{text}."


def range_text(values: Iterable[float]) -> str:
    numbers = list(values)
    low, high = (f"{float(f'{end:.4g}'):g}" for end in (min(numbers), max(numbers)))
    return (low if low == high else f"{low} to {high}").replace("-", "−")


def _each(
    visits: Sequence[StoredVisit],
    frame: str,
    of: Callable[[StoredVisit], Iterable[str]],
    joint: str = " or ",
) -> str:
    """Every variant, with its number of visits unless all have it."""
    counts = Counter(text for visit in visits for text in dict.fromkeys(of(visit)))
    variants = [
        text + (f" ({counted(count, 'visit')})" if count < len(visits) else "")
        for text, count in counts.items()
    ]
    return frame.format(joint.join(variants)) if variants else ""


def _given(visit: StoredVisit) -> pd.DataFrame:
    """The stimuli and markers that count."""
    return visit.stimuli[visit.stimuli["used"]].dropna(subset="sample")


def _gated(visit: StoredVisit) -> pd.DataFrame:
    given = _given(visit)
    if "open_loop" in given:
        return given[given["open_loop"].fillna(0) == 0]
    waits = any(not condition.open_loop for condition in visit.protocol.conditions.values())
    return given if waits else given[:0]


def _named(visit: StoredVisit, name: str) -> pd.DataFrame:
    return visit.changes[visit.changes["name"] == name]


def _setups(visit: StoredVisit) -> list[float]:
    return sorted(set(_gated(visit)["setup"].dropna()))


def _estimators(visit: StoredVisit) -> list[str]:
    names = _named(visit, "setup").groupby("value")["text"].last()
    hidden = visit.blinded and any(arm.band_hz for arm in visit.protocol.arms.values())
    band = "the arm's band" if hidden else span_text(visit.protocol.signal.band_hz, "Hz")
    return [f"{band} by the estimator '{names[setup]}'" for setup in _setups(visit)]


def _filters(visit: StoredVisit) -> list[tuple[str, tuple[float, ...]]]:
    """Each filter that timed a stimulus, with a beamformer's centre."""
    recipes = _named(visit, "filter.recipe").groupby(["value", "moment_s"])["text"].sum()
    recipes = {setup: json.loads(text) for (setup, _), text in recipes.items()}
    found, given = [], _gated(visit)
    for setup in _setups(visit):
        # A resumed visit goes on with the filter that an earlier part had recorded.
        part = int(given.loc[given["setup"] == setup, "part"].iloc[0])
        weights = visit.chain.source_weights(part, int(setup))
        recipe = recipes.get(setup) or (recipes and part and list(recipes.values())[-1]) or None
        if recipe and recipe["kind"] == "beamformer":
            searched = ", placed by a search," if recipe["name"].startswith("Searched") else ""
            found.append((f"an LCMV beamformer{searched}", tuple(recipe["mni"])))
        elif recipe and recipe["kind"] == "ssd":
            found.append(("a filter from spatio-spectral decomposition (SSD)", ()))
        elif recipe:
            found.append((f"the fixed filter '{recipe['name']}'", ()))
        elif visit.protocol.signal.is_beamformer and weights is not None:
            name = visit.eeg.montage.names[int(np.argmax(weights))]
            found.append((f"the electrode {name}, as no filter had been made", ()))
        elif not visit.protocol.signal.is_beamformer:
            stand_ins = ", ".join(sorted(set(_named(visit, "channels.signal")["text"]) - {""}))
            source = f"the signal {visit.protocol.signal.source}"
            found.append((source + (f", with {stand_ins}" if stand_ins else ""), ()))
    return found


def _source(visits: Sequence[StoredVisit]) -> str:
    filters = {visit.label: _filters(visit) for visit in visits}
    centres: dict[str, list[tuple[float, ...]]] = {}
    for words, centre in (each for found in filters.values() for each in found):
        centres.setdefault(words, []).extend([centre] if centre else [])

    def placed(visit: StoredVisit) -> Iterator[str]:
        for words, _ in filters[visit.label]:
            place = ", ".join(map(range_text, np.round(centres[words]).T + 0.0))
            yield f"{words} at MNI {place}" if place else words

    return _each(visits, "The source was {}.", placed)


def _gates(visits: Sequence[StoredVisit]) -> str:
    gated = [rows for visit in visits if len(rows := _gated(visit))]
    gates = []
    for gate in GATES:
        if limits := [each for rows in gated if len(each := rows[f"{gate.key}_limit"].dropna())]:
            side = "above" if gate.closes_above else "below"
            some = f" ({counted(len(limits), 'visit')})" if len(limits) < len(gated) else ""
            gates.append(
                f"{gate.label.lower()} {side} {range_text(pd.concat(limits))} {gate.unit}{some}"
            )
    if gates:
        return f"Stimuli were held for {', '.join(gates)}."
    return "No gate was on." if gated else ""


def _given_conditions(visit: StoredVisit) -> dict[str, Condition]:
    """Those that came at least once. While blinded: all that may have."""
    protocol, given = visit.protocol, set(_given(visit)["condition"])
    if HIDDEN in given:
        given |= {name for part in protocol.parts() for name in protocol.condition_names(part)}
        given = (given - {ARM}) | {arm.condition for arm in protocol.arms.values()}
    arm = protocol.arms.get(visit.attributes["arm"])
    return {
        (arm and name == ARM and arm.condition) or name: condition
        for name, condition in protocol.conditions.items()
        if name in given
    }


def _conditions(visit: StoredVisit) -> Iterator[str]:
    for name, condition in _given_conditions(visit).items():
        stimulus = visit.protocol.stimulus(condition)
        said = (f"{d.words} {pattern_words(stimulus, d)}" for d in DOSES if stimulus.count(d))
        yield f"{name} ({timing_words(condition)}), {' with '.join(said) or 'a marker'}"


def _conditioning(stimuli: pd.DataFrame) -> str:
    """While blinded, only the conditions say what was planned."""
    if "first_percent" not in stimuli:
        return ""
    pairs = stimuli.dropna(subset="first_percent").groupby("condition")
    listed = "; ".join(f"{range_text(own)} % in {name}" for name, own in pairs["first_percent"])
    frame = "Conditioning pulses were at these shares of their stimulator's output: {}."
    return frame.format(listed) if listed else ""


def _spacing(visits: Sequence[StoredVisit]) -> str:
    onsets_s = (v.stimuli.query("stimulation != 'none' and not test")["onset_s"] for v in visits)
    gaps_s = pd.concat([each.dropna().sort_values().diff() for each in onsets_s]).dropna()
    if gaps_s.empty:
        return ""
    return (
        f"Stimuli came at least {np.floor(100 * gaps_s.min()) / 100:g} s apart "
        f"(median {gaps_s.median():.1f} s)."
    )


def _sites(visit: StoredVisit) -> list[str]:
    used = _given(visit).query("stimulation != 'none'")["site"]
    places = map(visit.protocol.place_words, sorted(set(used)))
    return [with_minus(words) for words in places if words]


def _second_sites(visit: StoredVisit) -> Iterator[str]:
    for condition in _given_conditions(visit).values():
        first = visit.protocol.stimulus(condition).conditioning
        if first and first.output is Output.TMS2:
            yield with_minus(visit.protocol.place_words(first.site)) or "a place that is not named"


def _navigation(visits: Sequence[StoredVisit]) -> str:
    if not any(len(_given(visit).query("stimulation != 'none'")) for visit in visits):
        return ""
    unknown = "not recorded"

    def of(visit: StoredVisit) -> list[str]:
        latest = visit.changes.groupby(["name", "moment_s"]).agg({"value": "last", "text": "sum"})
        latest = latest.groupby("name").tail(1).droplevel(1)
        system = latest["text"].get("navigation.system", "")
        found = [
            ("none" if not row.text else f"{system}, with the target {with_minus(row.text)}")
            + (", as planned (nobody confirmed it)" if row.value == 0 else "")
            for row in latest[latest.index.str.startswith(_TARGET)].itertuples()
            if row.text or row.value != 0
        ]
        return found or [unknown]

    if all(of(visit) == [unknown] for visit in visits):
        return "No use of a navigation system was recorded."
    return _each(visits, "Neuronavigation: {}.", of, "; ")


def _levels(visits: Sequence[StoredVisit], stimuli: pd.DataFrame) -> list[str]:
    sentences, fired = [], stimuli[stimuli["stimulation"] != "none"]
    for role, column, frame in (
        ("tms", "tms_percent", "TMS was at {} % of the stimulator's output"),
        ("electrical", "electrical_ma", "The current was {} mA"),
    ):
        if column in fired:
            levels = fired.loc[fired[f"{role}_pulses"] > 0, column].dropna()
        else:  # blinded
            dials = (_named(visit, f"dial.{role}") for visit in visits)
            levels = pd.concat(rows.drop_duplicates("part", keep="last")["value"] for rows in dials)
        if len(fired) and len(levels):
            shares = _of_threshold(visits) if role == "tms" else ""
            sentences.append(f"{frame.format(range_text(levels))}{shares}.")
    return sentences


def _of_threshold(visits: Sequence[StoredVisit]) -> str:
    """From the thresholds that were found, since rounding and the cap move it off the plan."""
    shares, names = [], set()
    for visit in visits:
        given, name = _given(visit), visit.protocol.intensity.threshold
        stated = any(c.tms and c.tms.is_stated for c in visit.protocol.delivered())
        if stated or not name or "tms_percent" not in given:
            return ""
        names.add(name)
        for site, rows in given[given["tms_pulses"] > 0].groupby("site"):
            found = _named(visit, f"threshold.{site if name == PHOSPHENE else name}")
            shares += [*100 * rows["tms_percent"] / in_force(found, "value", rows["moment_s"])]
    known = [round(share) for share in shares if np.isfinite(share)]
    which = " or ".join(sorted(names))
    return f" ({range_text(known)} % of the {which} threshold)" if known else ""


def _either(visit: StoredVisit) -> Iterator[str]:
    for name, stage in visit.protocol.motor_thresholds.items():
        muscles = [each for each in stage.traits.counted_muscles if each in visit.emg.montage]
        if muscles[1:] and _last_text(visit, f"threshold.{name}") == "measured":
            yield " or ".join(muscles)


def _taken_back(visit: StoredVisit) -> list[str]:
    undone = (visit.chain.table("trials")["answer"] == UNDO).sum()
    said = [f"the experimenter took back {counted(undone, 'answer')}"] if undone else []
    texts = visit.changes[visit.changes["name"].str.startswith("threshold.")].groupby("name")[
        "text"
    ]
    kept = (text for text in texts.last() if text.startswith("measured, "))
    return said + [f"a threshold was {text}" for text in kept]


def _matching(visit: StoredVisit) -> Iterator[str]:
    how = {"measured": "matched against the TMS", "typed": "typed in"}
    if _last_text(visit, TOLERANCE) == "bearable":
        text = _last_text(visit, CURRENT)
        yield f"{how.get(text, text)}, and the subject bore a test of the stimuli"


def _last_text(visit: StoredVisit, name: str) -> str:
    return str(["", *_named(visit, name)["text"]][-1])


def _masking(visits: Sequence[StoredVisit], stimuli: pd.DataFrame) -> str:
    masked = stimuli.loc[stimuli["stimulation"] != "none", "masked"] == 1
    some = "" if masked.all() else f" during {masked.sum():,} of {len(masked):,} stimuli"
    elsewhere = Counter(_last_text(visit, "masking.elsewhere") for visit in visits)
    if not masked.any():
        unconfirmed = "Masking noise was left to another device, and nobody confirmed it."
        if elsewhere["assumed"] or masked.empty:
            return unconfirmed if elsewhere["assumed"] else ""
        return "No masking noise was recorded as playing."
    if count := elsewhere["confirmed"]:
        some += ", from another device" + (f" in {counted(count, 'visit')}" if visits[1:] else "")
    return f"Masking noise was played{some}."


def _blinded(visit: StoredVisit) -> list[str]:
    return [""] if all(part.attributes.get("blinded") for part in visit.chain.parts) else []
