"""Pairs of blinded visits that differ only in what was delivered, and all that each one shows."""

import contextlib
import io
import json
import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from tests.support import files, sessions
from tests.support.studies import enrol_by_number
from thetalock.devices.inputs.outlets import Column
from thetalock.model.moment.outside_links import Outlets
from thetalock.services import outlets
from thetalock.session.block_summary import summaries
from thetalock.session.live_feed import COLUMNS
from thetalock.session.outside.event_outlet import EventOutlet, send_markers
from thetalock.session.pulse_count import pulse_count
from thetalock.session.stimulator_state import stimulator_state
from thetalock_ui.cli.main import main
from thetalock_ui.console.layouts import layout_of
from thetalock_ui.console.motor.shown import is_concealed, shown_meps

ANY_TIME = {"phase_deg": "any", "open_loop": True}
SINGLE = ANY_TIME | {"tms": {}}
CONTRASTS = {
    "sham": (ANY_TIME | {"tms": files.TRIPLET}, ANY_TIME | {"electrical": {"pulses": 1}}),
    "nothing": (SINGLE, ANY_TIME),
    "pair": (SINGLE, ANY_TIME | {"tms": {"conditioning": {"lead_ms": 100, "tms_percent": 60}}}),
    "train": (SINGLE, ANY_TIME | {"tms": {"pulses": 28, "rate_hz": 10.0}}),
    "level": (ANY_TIME | {"tms": {"tms_percent": 30}}, SINGLE),
    "gated": (SINGLE, {"phase_deg": 180.0, "tms": {}}),
    "input": (SINGLE, SINGLE),
    "state": (
        {"phase_deg": "any", "tms": {}},
        {"phase_deg": "any", "tms": {}, "state": {"amplitude_quantiles": [0.1, 1.0]}},
    ),
}
TRIALS = 4
_TRAIN = {"pulses": 28, "rate_hz": 10.0} | files.APPROVAL


class Design(NamedTuple):
    stage: str  # block, blocks, guess, series, free, task or intervention
    contrast: str
    stimulator: str = "simulated"
    in_arms: bool = False
    seed: int = 1

    def __str__(self):
        return "-".join(map(str, [*self[:3], "arms" if self.in_arms else "mixed"]))


def write(design, folder, swapped):
    """The protocol, the rig and the subject. Arms are swapped by taking the next subject."""
    order = "ba" if swapped and not design.in_arms else "ab"
    conditions = dict(zip(order, CONTRASTS[design.contrast], strict=True))
    interval_s = 6.0 if design.contrast == "train" else 3.0  # so that the display comes back
    protocol = {
        "blinded": True,
        "conditions": {"active": None, "sham": None} | dict(sorted(conditions.items())),
        "intensity": {"tms_percent": 60, "electrical_ma": 2.0},
        "safety": {
            "min_interval_s": interval_s,
            "max_tms_percent": 100,
            "max_electrical_ma": 5,
            "approved": [*files.APPROVED, _TRAIN],
        },
        "tasks": {"fixation": {"before_s": [interval_s] * 2, "wait_s": interval_s, "after_s": 0.2}},
        "stages": _stages(design, interval_s),
    }
    rig = {
        "amplifier": {
            "rate_hz": 128,
            "chunk_ms": 32,
            "channels": ["Fp1", "Fp2", "Fz", "Cz", "Pz", "APB"],
        },
        "tms": {"kind": design.stimulator},
        "electrical": {"kind": design.stimulator},
        "virtual_subject": {"motor_threshold_percent": 50, "tension_per_min": 0},
    }
    if design.in_arms:
        protocol["arms"] = {"one": {"condition": "a"}, "two": {"condition": "b"}}
    if design.stage in ("series", "intervention"):
        protocol["motor"] = {"muscles": ["APB"]}
        rig["amplifier"] |= {"rate_hz": 500}
    if design.stage == "task":
        rig["outside_task"] = {"kind": "simulated"}
    if design.contrast == "input":
        protocol["gates"] = {"inputs": {"gaze": {"at_least": 0.9, "conditions": [order[0]]}}}
        rig["inputs"] = {"gaze": {"kind": "simulated", "period_s": 1.3}}
    if design.contrast == "state":
        protocol["stages"].insert(0, {"kind": "calibration", "seconds": 14.0})
    folder.mkdir()
    subject = "s02" if swapped and design.in_arms else "s01"
    path = files.write_protocol(folder, **protocol)
    for out in (folder, folder / "out"):
        enrol_by_number(out, path, subject)
    return path, files.write_rig(folder, **rig), subject


def _stages(design, interval_s):
    names = ["arm"] if design.in_arms else ["a", "b"]
    series = {"kind": "series", "interval_s": [interval_s + 0.5] * 2, "conditions": names}
    series["trials"] = TRIALS // len(names)
    probe = series | {"conditions": ["a"], "trials": 1}
    unlisted = {"seconds": 100.0, "max_stimuli": TRIALS, "conditions": names}
    apart = [files.blocks("fixation", 2, [name])["blocks"][0] for name in names]
    return {
        "block": [files.blocks("fixation", TRIALS, names, catch_share=0.25)],
        "blocks": [{"kind": "blocks", "blocks": apart, "break_s": 0}],
        "guess": [{"kind": "guess", "trials": TRIALS, "conditions": names}],
        "series": [series],
        "free": [{"kind": "stimulation"} | unlisted],
        "task": [{"kind": "outside-task"} | unlisted],
        "intervention": [
            probe | {"when": "before"},
            series | {"when": "intervention"},
            probe | {"when": "after"},
        ],
    }[design.stage]


class Onlooker:
    """Keeps each new thing that a session shows or sends, in its order and without its moment."""

    def __init__(self, session, monkeypatch):
        self.session, self.seen = session, defaultdict(list)
        self._rows, self._marks = defaultdict(list), []
        link = sessions.run_until(session, lambda: session.visit).link
        disclosure, rate_hz, kept = session.launch.disclosure, link.stream.rate_hz, self._rows

        class Outlet:
            def __init__(self, name, *_):
                self.send = lambda rows, _: kept[f"{name} outlet"].append(rows)

        monkeypatch.setattr(outlets, "NumberOutlet", Outlet)
        channels = [Column(name, "microvolts") for name in link.stream.channels]
        names, hidden = Outlets(eeg="eeg", source="source"), disclosure.hidden_spans(rate_hz)
        self._sender = outlets.Sender(
            outlets.Offering(names, channels, rate_hz, hidden), link.shared
        )
        self._events = EventOutlet(link, self._listener("events"), disclosure)
        send_markers(link, self._listener("markers"), disclosure)

    def watch(self):
        sessions.run_until(self.session, self._look)
        session, seen, visit = self.session, self.seen, self.session.visit
        assert session.error is None, session.error
        seen["notices"] = session.guide.notices
        seen["hits"] = [hit.request for hit in visit.responses.hits + visit.responses.met]
        for name, evoked in visit.responses.evoked.items():
            seen["evoked"].append((name, evoked.count, np.isnan(evoked.total_uv[:, 0]).sum()))
        answers = files.table(visit.path, "task_messages").query("kind == 'answer'")
        seen["task"] = [json.loads(text) for text in answers["text"]]
        ticks = np.concatenate(self._rows.pop("ticks"))
        holds = np.nan_to_num(ticks[:, COLUMNS["holds"]]).astype(int)
        seen["holds"] = [int(np.bitwise_or.reduce(holds))]
        return seen

    @property
    def signals(self):
        return {name: np.concatenate(rows) for name, rows in self._rows.items()}

    def _listener(self, name):
        return lambda text, _: self.seen[name].append(text)

    def _look(self):
        session, visit = self.session, self.session.visit
        step, news = session.current, visit.feed.take()
        self._sender.step()
        self._events.poll()
        self._rows["display"].append(news.eeg_uv)
        self._rows["ticks"].append(news.ticks)
        self.seen["marks"] += [mark.is_marker for mark in news.marks]
        shown = {
            "prompt": session.guide.prompt,
            "activity": re.sub(r" None for \d+ s: waiting .*", "", session.guide.activity),
            "tally": visit.tally,
            "served": [each.pooled.stimulated_share for each in summaries(visit)],
            "count": pulse_count(visit),
            "stimulators": [stimulator_state(session, name) for name in ("tms", "electrical")],
            "views": (is_concealed(visit, step), layout_of(visit, step)),
            "meps": [each.request.request for each in shown_meps(visit, step)],
        }
        for name, value in shown.items():
            if self.seen[name][-1:] != [repr(value)]:
                self.seen[name].append(repr(value))


def hidden_runs(rows):
    """The length of each stretch without values, but for one that the end cuts short."""
    edges = np.flatnonzero(np.diff(np.isnan(rows[:, 0]), prepend=False))
    return edges[1::2] - edges[: len(edges) // 2 * 2 : 2]


def printed(*arguments):
    with contextlib.redirect_stdout(out := io.StringIO()), contextlib.redirect_stderr(out):
        status = main([str(each) for each in arguments])
    assert status == 0, out.getvalue()
    return out.getvalue()


def read_table(path):
    return pd.read_csv(path, sep="\t" if path.suffix == ".tsv" else ",", encoding="utf-8-sig")
