"""What files of earlier releases lack, worked out. No other module knows their layouts.

The rules here are frozen: they say what release 0.1.0 did, whatever today's planner does.
"""

import dataclasses
import hashlib
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from thetalock.model.cap import kinds
from thetalock.model.channels import BY_RIG, Channel, Montage
from thetalock.model.design.design import Design
from thetalock.model.events import DECIDED, Event, Message, PlannedStep, Tick
from thetalock.model.gates import Hold
from thetalock.model.reasons import Cause, Reason
from thetalock.model.stimulus import Output, Pulse, Stimulus, StimulusSummary, train
from thetalock.store.session_file.layout import KINDS, PLANNED_PULSES, ROW_TYPES, TICK_TYPE, Columns

_ATTRIBUTES = {"arm": "", "other_tms_pulses": 0, "max_electrical_pulses": 0, "bench_check": ""}
_ATTRIBUTES |= {"experimenter": "", "study": "[]"}
_FIRST_TABLES = {
    *("ticks", "requests", "decisions", "pulses", "outcomes", "hits", "settings", "log", "gaps"),
    *("delays", "steps", "flips", "trials", "threshold_trials"),
}
_AFTER_FORMAT_2 = {"scene_sounds", "scene_answers", "map_points"}  # its first files lack them
_NAME_COLUMNS = {"condition", "waits_as", "site", "first_site", "block", "name"}
_SERIES = ("series", "input-output")


def attributes(stored: Mapping[str, Any], channels: Sequence[str]) -> dict[str, Any]:
    """Before `cap` there was only `scalp`, or not even that."""
    found: dict[str, Any] = _ATTRIBUTES | dict(stored)
    if "cap" not in found:
        montage = Montage(channels)
        flags = found.get("scalp") or montage.attributes()["scalp"]
        own = [
            c
            if (flag == "1") == (c.kind == kinds.EEG)
            else Channel(c.name, c.electrode, kinds.EEG if flag == "1" else kinds.OTHER, BY_RIG)
            for c, flag in zip(montage.channels, flags, strict=True)
        ]
        found |= montage.with_channels(own).attributes()
    return found | {"arm": unicodedata.normalize("NFC", found["arm"])}


def may_lack(table: str, version: int) -> bool:
    is_later = version == 1 and table in ROW_TYPES and table not in _FIRST_TABLES
    return is_later or table in _AFTER_FORMAT_2


def guard_kept_rates(header: Mapping[str, Any]) -> bool:
    """Format 1's guard judged neither trains, nor rates, nor shares of a threshold."""
    return int(header["format_version"]) > 1


def catches_obeyed_inputs(has_column: Callable[[str, str], bool]) -> bool:
    """Until requests had this column, a gate that named a condition let its catch trials pass."""
    return has_column("requests", "dosed_at_s")


_CAUTIONS = re.compile(
    r"The last pulse was |Visit \d+ has been given already|An incomplete visit is given again"
    r"|This is visit \d+, but the protocol has"
)


def with_decisions(event: Event, header: Mapping[str, Any]) -> Event:
    """Format 1 has only a warning where a visit began against its protocol's rules for visits."""
    match event:
        case Message("warning", text) if header["format_version"] == 1 and _CAUTIONS.match(text):
            return Message(DECIDED, text)
    return event


def columns(table: str, stored: Columns, version: int) -> Columns:
    """A column that came later has its default. Names are spelt as a protocol now has them."""
    if table == "ticks":
        defaults, types = Tick._field_defaults, TICK_TYPE
    elif table == PLANNED_PULSES:
        defaults, types = Pulse._field_defaults, ROW_TYPES[table]
    elif table in KINDS:
        defaults = {field.name: field.default for field in dataclasses.fields(KINDS[table])}
        defaults, types = StimulusSummary._field_defaults | defaults, ROW_TYPES[table]
    else:
        return stored
    found = dict(stored)
    for key in types.names or ():
        if key not in stored and defaults.get(key, dataclasses.MISSING) is not dataclasses.MISSING:
            kind = None if types[key].kind == "S" else types[key]
            found[key] = np.full(len(stored["time_s"]), defaults[key], kind)
        elif key == "reason_code" and key not in stored:
            found[key] = np.array([reason_of(str(words)).code for words in stored["reason"]], str)
        elif version == 1 and key in _NAME_COLUMNS:
            found[key] = np.array([unicodedata.normalize("NFC", n) for n in stored[key]], str)
    return found


_HOLDS = {hold.words(): int(hold) for hold in Hold} | {"the patient gate": int(Hold.RISING_LIMIT)}
_SENTENCES = {re.escape(cause.words): cause for cause in Cause if cause.words} | {
    "": Cause.NONE,
    r"late by ([\d.]+) ms": Cause.LATE,
    "The limit of .*|(?:A burst|An intensity) of .*": Cause.LIMIT,
    "This stimulus cannot be delivered.*": Cause.UNDELIVERABLE,
    r"the muscle was (?:too )?tense \((\d+) µV, besides (\d+) .*": Cause.TENSE,
    r"the muscle was too slack \((\d+) µV, besides (\d+) .*": Cause.SLACK,
    ".* was missing samples": Cause.MISSING,
    ".* was railed": Cause.RAILED,
    ".* was railed by the pulse": Cause.RAILED_BY_PULSE,
    ".* was flat": Cause.FLAT,
    ".* as a loose lead does": Cause.LOOSE,
    "(?:The stage is|Choose among|Its|It was sent|Another ask).*": Cause.ASK_REFUSED,
}


def reason_of(words: str) -> Reason:
    """Format 1 has only a reason's words."""
    for sentence, cause in _SENTENCES.items():
        if match := re.fullmatch(sentence, words):
            return Reason(cause, tuple(map(float, match.groups())), words)
    if all(name in _HOLDS for name in words.split(", ")):
        return Reason(Cause.HELD, (sum(map(_HOLDS.__getitem__, words.split(", "))),), words)
    shares = re.findall(r"(?:^held by |, )([^,]+) (\d+)%", words)
    if shares and all(name in _HOLDS for name, _ in shares):
        numbers = [n for name, percent in shares for n in (_HOLDS[name], int(percent) / 100)]
        return Reason(Cause.HELD_THROUGHOUT, tuple(numbers), words)
    return Reason(Cause.OTHER, (), words)


def stimulus_of(row: StimulusSummary) -> Stimulus:
    """Format 1 has only a request's summary: each train is even, and a pair is one of two."""
    test = Pulse(row.electrical_lead_s, Output.TMS, row.tms_percent, "", row.percent_of_threshold)
    tms = [
        pulse._replace(has_edge=not (n and row.one_edge))
        for first in train(test, row.tms_bursts, row.tms_burst_spacing_s)
        for n, pulse in enumerate(train(first, row.tms_pulses // row.tms_bursts, row.tms_spacing_s))
    ]
    if row.first_by:
        tms[0] = Pulse(test.at_s, Output(row.first_by), row.first_percent, site=row.first_site)
    first = Pulse(0.0, Output.ELECTRICAL, row.electrical_ma)
    electrical = train(first, row.electrical_pulses, row.electrical_spacing_s)
    return Stimulus.of(tms + electrical, tms[bool(row.first_by)] if tms else None)


def plan(design: Design, header: Mapping[str, Any], names: Mapping[int, str]) -> list[PlannedStep]:
    """Format 1's steps. `names` has those that the file's /steps gives."""
    return [
        dataclasses.replace(step, step=number, name=names.get(number, step.name))
        for number, step in enumerate(_outline(design, header))
    ]


def _outline(design: Design, header: Mapping[str, Any]) -> Iterator[PlannedStep]:
    blocks = 0
    for place, stage in enumerate(design.stages):
        if stage.kind != "blocks":
            yield _step(design, header, dict(stage), place)
            if stage.kind == "calibration":
                yield PlannedStep(0, "gates", "gates", "Gates", place)
            continue
        first = _rank(header["subject"]) if stage.counterbalance else 0
        for turn in range(stage.repeats * len(stage.blocks)):
            blocks, entry = blocks + 1, (first + turn) % len(stage.blocks)
            keys = dict(stage.blocks[entry]) | {"kind": "block", "when": stage.when}
            keys["after_min"] = None if turn else stage.after_min
            step = _step(design, header, keys, place)
            label = f"Block {blocks}: {step.label}"
            yield dataclasses.replace(step, name=str(blocks), label=label, entry=entry)


def _step(
    design: Design, header: Mapping[str, Any], keys: dict[str, Any], place: int
) -> PlannedStep:
    kind, cap = keys["kind"], int(header["trial_cap"]) or math.inf
    hurried = bool(header["trial_cap"] and header["simulated"])
    trials, intervals_s = min(keys.get("trials", 0), cap), (math.nan, math.nan)
    seconds = min(keys.get("seconds", 0.0), 2.0 if hurried and kind == "break" else math.inf)
    seconds = seconds if kind == "break" else min(seconds, max(45.0, 4.0 * cap))
    names = () if kind == "markers" else keys.get("conditions", ())
    stimuli = [design.stimulus(design.conditions[n]) for n in names if n in design.conditions]
    if kind in _SERIES:
        variants = len(names) * len(keys.get("percents_of_threshold", [0]))
        trials = min(keys["trials"] * variants, max(cap, variants))
        low_s, high_s = keys["interval_s"]
        share = min(design.safety.min_interval_s / low_s, 1.0) if hurried else 1.0
        intervals_s = share * low_s, share * high_s
        seconds = trials * sum(intervals_s) / 2
    given = trials - round(trials * keys.get("catch_share", 0.0))
    sizes = [(each.count(Output.TMS), each.count(Output.ELECTRICAL)) for each in stimuli]
    tms, electrical = np.ceil(given * np.mean(sizes or [(0, 0)], axis=0) - 1e-9)
    after_s = math.nan if keys.get("after_min") is None else 60.0 * keys["after_min"]
    return PlannedStep(
        step=0,
        kind=kind,
        name=keys.get("label") or kind,
        label=keys.get("label") or _label(design, keys),
        stage=place,
        site=keys.get("site") or header["site"],
        when=keys.get("when") or "",
        after_s=min(after_s, 2.0) if hurried else after_s,
        task="guess" if kind == "guess" else keys.get("task") or "",
        read_outs=" ".join(keys.get("read_outs", ())),
        trials=int(trials),
        tms_pulses=int(tms),
        electrical_pulses=int(electrical),
        is_exact=bool(trials) and (len(set(sizes)) < 2 or given % len(sizes) == 0),
        seconds=seconds,
        shortest_interval_s=intervals_s[0],
        longest_interval_s=intervals_s[1],
    )


def _label(design: Design, keys: dict[str, Any]) -> str:
    kind, site = keys["kind"], design.sites.get(keys.get("site") or "")
    task = {"sternberg": "Sternberg", "phosphene": "phosphenes"}.get(keys.get("task", ""))
    task = task or keys.get("task", "")
    if kind in (*_SERIES, "rest"):
        time = keys["when"] if keys["after_min"] is None else f"{keys['after_min']:g} min after"
        outs = keys.get("read_outs", ())
        what = {"rest": "Resting EEG", "input-output": "Input-output curve"}.get(kind)
        what = what or ("MEPs" if "mep" in outs else "TEPs" if outs else "Stimuli")
        return "Intervention" if time == "intervention" else f"{what} {time or ''}".strip()
    threshold = f"{keys.get('name', '').replace('1mv', '1 mV')} threshold"
    labels = {
        "block": site.label if site else task,
        "training": f"Training: {task}",
        "phosphene-threshold": f"Threshold: {site and site.label}",
        "motor-threshold": threshold[0].upper() + threshold[1:],
    }
    return str(labels.get(kind, kind.replace("-", " ").capitalize()))


def _rank(subject: str) -> int:
    number = re.search(r"(\d+)\D*$", subject)
    digest = hashlib.sha256(subject.encode()).digest()
    return int(number[1]) - 1 if number else int.from_bytes(digest[:4])
