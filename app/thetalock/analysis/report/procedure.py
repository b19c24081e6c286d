"""What was done in the visits, in sentences: from the files, since a protocol is only a plan."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.report.findings import counted, span_text, with_minus
from thetalock.model.design.matching import TOLERANCE
from thetalock.model.gates import GATES
from thetalock.plan.levels import CURRENT
from thetalock.plan.sources import UNDO
from thetalock.store.record.impedances import impedances

NO_GATE = "No gate was on."
_TARGET = "navigation.target."


def ran_text(visits: Sequence[StoredVisit]) -> str:
    versions = sorted({json.loads(visit.attributes["versions"])["thetalock"] for visit in visits})
    return (
        f"ThetaLock {', '.join(versions)} ran the protocol '{visits[0].protocol.name}' in "
        f"{_visits_text(visits)}."
    )


def estimator_text(visits: Sequence[StoredVisit]) -> str:
    return variants(visits, "Its phase was followed at {}.", _estimators)


def sites_text(visits: Sequence[StoredVisit]) -> str:
    return variants(visits, "The coil's site was {}.", _sites)


def taken_back_text(visits: Sequence[StoredVisit]) -> str:
    return variants(visits, "In the searches that a person answered, {}.", _taken_back)


def matching_text(visits: Sequence[StoredVisit]) -> str:
    return variants(visits, "The current was {}.", _matching, "; ")


def blinding_text(visits: Sequence[StoredVisit]) -> str:
    return variants(visits, "The console {}.", _blinded, ", and ")


def _visits_text(visits: Sequence[StoredVisit]) -> str:
    """A visit that was begun anew has two sessions."""
    distinct = {(v.subject, v.attributes["visit"], v.attributes["site"]) for v in visits}
    again = f" ({len(visits)} sessions)" if len(distinct) < len(visits) else ""
    return counted(len(distinct), "visit") + again


def impedances_text(visits: Sequence[StoredVisit]) -> str:
    known = [own for visit in visits if (own := impedances(visit.chain.record).values())]
    if not known:
        return ""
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


def listed(words: Iterable[str], last: str = "and") -> str:
    *others, final = words
    return f"{', '.join(others)} {last} {final}" if others else final


def variants(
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


def counting(visit: StoredVisit) -> pd.DataFrame:
    """The stimuli and markers that count."""
    return visit.stimuli[visit.stimuli["used"]].dropna(subset="sample")


def gated(visit: StoredVisit) -> pd.DataFrame:
    given = counting(visit)
    if "open_loop" in given:
        return given[given["open_loop"].fillna(0) == 0]
    waits = any(not condition.open_loop for condition in visit.protocol.conditions.values())
    return given if waits else given[:0]


def named(visit: StoredVisit, name: str) -> pd.DataFrame:
    return visit.changes[visit.changes["name"] == name]


def _setups(visit: StoredVisit) -> list[float]:
    return sorted(set(gated(visit)["setup"].dropna()))


def _estimators(visit: StoredVisit) -> list[str]:
    names = named(visit, "setup").groupby("value")["text"].last()
    hidden = visit.blinded and any(arm.band_hz for arm in visit.protocol.arms.values())
    band = "the arm's band" if hidden else span_text(visit.protocol.signal.band_hz, "Hz")
    return [f"{band} by the estimator '{names[setup]}'" for setup in _setups(visit)]


def _filters(visit: StoredVisit) -> list[tuple[str, tuple[float, ...]]]:
    """Each filter that timed a stimulus, with a beamformer's centre."""
    recipes = named(visit, "filter.recipe").groupby(["value", "moment_s"])["text"].sum()
    recipes = {setup: json.loads(text) for (setup, _), text in recipes.items()}
    found, given = [], gated(visit)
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
            stand_ins = ", ".join(sorted(set(named(visit, "channels.signal")["text"]) - {""}))
            source = f"the signal {visit.protocol.signal.source}"
            found.append((source + (f", with {stand_ins}" if stand_ins else ""), ()))
    return found


def source_text(visits: Sequence[StoredVisit]) -> str:
    filters = {visit.label: _filters(visit) for visit in visits}
    centres: dict[str, list[tuple[float, ...]]] = {}
    for words, centre in (each for found in filters.values() for each in found):
        centres.setdefault(words, []).extend([centre] if centre else [])

    def placed(visit: StoredVisit) -> Iterator[str]:
        for words, _ in filters[visit.label]:
            place = ", ".join(map(range_text, np.round(centres[words]).T + 0.0))
            yield f"{words} at MNI {place}" if place else words

    return variants(visits, "The source was {}.", placed)


def gates_text(visits: Sequence[StoredVisit]) -> str:
    waited = [rows for visit in visits if len(rows := gated(visit))]
    gates = []
    for gate in GATES:
        if limits := [each for rows in waited if len(each := rows[f"{gate.key}_limit"].dropna())]:
            side = "above" if gate.closes_above else "below"
            some = f" ({counted(len(limits), 'visit')})" if len(limits) < len(waited) else ""
            gates.append(
                f"{gate.label.lower()} {side} {range_text(pd.concat(limits))} {gate.unit}{some}"
            )
    if gates:
        return f"Stimuli were held for {', '.join(gates)}."
    return NO_GATE if waited else ""


def spacing_text(visits: Sequence[StoredVisit]) -> str:
    if any(visit.hides_waits for visit in visits):
        return ""
    onsets_s = (v.stimuli.query("stimulation != 'none' and not test")["onset_s"] for v in visits)
    gaps_s = pd.concat([each.dropna().sort_values().diff() for each in onsets_s]).dropna()
    if gaps_s.empty:
        return ""
    return (
        f"Stimuli came at least {np.floor(100 * gaps_s.min()) / 100:g} s apart "
        f"(median {gaps_s.median():.1f} s)."
    )


def _sites(visit: StoredVisit) -> list[str]:
    used = counting(visit).query("stimulation != 'none'")["site"]
    places = map(visit.protocol.place_words, sorted(set(used)))
    return [with_minus(words) for words in places if words]


def navigation_text(visits: Sequence[StoredVisit]) -> str:
    if not any(len(counting(visit).query("stimulation != 'none'")) for visit in visits):
        return ""
    unknown = "not recorded"

    def of(visit: StoredVisit) -> list[str]:
        once = visit.changes.drop_duplicates(["name", "moment_s", "text"], keep="last")
        latest = once.groupby(["name", "moment_s"]).agg({"value": "last", "text": "sum"})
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
    return variants(visits, "Neuronavigation: {}.", of, "; ")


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
    if last_text(visit, TOLERANCE) == "bearable":
        text = last_text(visit, CURRENT)
        yield f"{how.get(text, text)}, and the subject bore a test of the stimuli"


def last_text(visit: StoredVisit, name: str) -> str:
    return str(["", *named(visit, name)["text"]][-1])


def masking_text(visits: Sequence[StoredVisit]) -> str:
    stimuli = pd.concat(map(counting, visits))
    masked = stimuli.loc[stimuli["stimulation"] != "none", "masked"] == 1
    some = "" if masked.all() else f" during {masked.sum():,} of {len(masked):,} stimuli"
    elsewhere = Counter(last_text(visit, "masking.elsewhere") for visit in visits)
    if not masked.any():
        unconfirmed = "Masking noise was left to another device, and nobody confirmed it."
        if elsewhere["assumed"] or masked.empty:
            return unconfirmed if elsewhere["assumed"] else ""
        return "No masking noise was recorded as playing."
    if count := elsewhere["confirmed"]:
        some += ", from another device" + (f" in {counted(count, 'visit')}" if visits[1:] else "")
    return f"Masking noise was played{some}."


def _blinded(visit: StoredVisit) -> list[str]:
    if all(part.attributes.get("blinded") for part in visit.chain.parts):
        return ["hid the conditions from the experimenter"]
    return ["showed the conditions to the experimenter"]
