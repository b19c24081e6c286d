"""Real processes and sockets: the example decoder and task, an emulated Brainsight, and outlets."""

import json
import subprocess
import sys
import time
import tomllib
from contextlib import ExitStack

import numpy as np
import pylsl
import pytest

from tests.support import files
from tests.support.outside import SINGLE, linked, stimulation
from tests.support.sessions import run_until
from thetalock import SessionFile
from thetalock.devices.inputs.outlets import Column
from thetalock.model.moment.outside_links import Outlets
from thetalock.replays.verify import verify
from thetalock.services import outlets
from thetalock.session.outside.event_outlet import EventOutlet
from thetalock.simulate.emulators.bench import Bench
from thetalock.store.settings_files import load_protocol

EXAMPLES = files.ROOT / "docs" / "examples"


def program(stack, name, *arguments):
    command = [sys.executable, str(EXAMPLES / name), *arguments]
    process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
    stack.callback(process.kill)
    return process


def advance(session, condition=lambda: False):
    while not (session.over or condition()):
        session.step()
        time.sleep(0.02)


@pytest.mark.live
@pytest.mark.slow
def test_the_example_decoder_and_task_choose_pulses_with_the_coil_on_target(tmp_path):
    design, names = load_protocol("decoder-triggered").value, ("ThetaLock-EEG", "Phase", "Events")
    gate = design.gates.inputs["decoder"].model_dump(exclude_none=True)
    stage = load_protocol(EXAMPLES / "own-task.toml").value.stages[-1].model_dump(exclude_none=True)
    protocol = {
        "gates": {"inputs": {"decoder": gate}, "coil": {}},
        "conditions": {"forecast": SINGLE | {"phase_deg": "any"}, "active": None, "sham": None},
        "stages": [stage | {"conditions": ["forecast"], "max_stimuli": 3}],
    }
    rig = tomllib.loads((EXAMPLES / "rig.toml").read_text("utf-8"))
    rig["amplifier"] |= {
        "rate_hz": 250,
        "chunk_ms": 20,
        "channels": ["Fp1", "Fp2", "Fz", "Pz", "C3"],
    }
    rig["outlets"] |= {"phase": "Phase", "events": "Events"}
    rig["navigation"] = {"kind": "brainsight", "server": "127.0.0.1:1", "coil": "D70"}
    with ExitStack() as stack:
        bench = stack.enter_context(Bench(rig | {"timing": {"max_sample_age_ms": 100}}))
        session = linked(tmp_path, protocol, bench.content, fast=False)
        stack.callback(session.close)
        program(stack, "decoder.py")
        resolver = pylsl.ContinuousResolver()

        def found():
            return {each.name(): each for each in resolver.results() if each.name() in names}

        advance(session, lambda: len(found()) == len(names))
        advance(session, lambda: session.visit.outside.lamps()[1].reading)
        inlets = {name: pylsl.StreamInlet(each) for name, each in found().items()}
        task = program(stack, "task.py", "--no-window", "--trials", "100")
        heard = {name: ([], []) for name in names}

        def listen():
            for name, inlet in inlets.items():
                for kept, new in zip(heard[name], inlet.pull_chunk(), strict=True):
                    kept += new

        advance(session, listen)
        assert task.communicate(timeout=60)[0].count("'fired'") == 3
    path = session.visit.path
    assert verify(path).differences == []
    trials, values = files.table(path, "trials"), files.table(path, "inputs")
    assert (trials["stimulated"].sum(), set(trials["answer"])) == (3, {"left"})
    released_s = files.table(path, "decisions").query("released == 1")["time_s"]
    at_pulse = values["value"].to_numpy()[np.searchsorted(values["time_s"], released_s) - 1]
    assert at_pulse.min() >= 0.75 > values["value"].min()
    assert set(files.table(path, "pulse_poses")["target"]) == {"Hand knob"}

    shift_s = time.perf_counter() - pylsl.local_clock()
    fired = files.table(path, "outcomes").query("status == 'fired'")
    events = zip(*heard["Events"], strict=True)
    told_s = [at_s for (text,), at_s in events if json.loads(text)["event"] == "stimulus"]
    assert np.add(told_s, shift_s) == pytest.approx(fired["onset_s"], abs=0.02)
    rows_uv, stamps_s = map(np.array, heard["ThetaLock-EEG"])
    with SessionFile(path) as file:
        first = np.flatnonzero((file.eeg_uv() == rows_uv[0]).all(axis=1))[0]
        assert (file.eeg_uv(first, first + len(rows_uv)) == rows_uv).all()
    onset = first + np.abs(stamps_s - told_s[0]).argmin()
    assert onset == pytest.approx(fired["onset_sample"].iloc[0], abs=5)
    assert len(heard["Phase"][0]) == pytest.approx(len(rows_uv), rel=0.3)


@pytest.mark.parametrize("blinded", [False, True])
def test_while_blinded_no_outlet_tells_active_from_sham(tmp_path, monkeypatch, blinded):
    sent, events = {}, []

    class Kept:
        def __init__(self, name, *_):
            self.send = lambda rows, last_s: sent.setdefault(name, []).append((rows, last_s))

    monkeypatch.setattr(outlets, "NumberOutlet", Kept)
    protocol = {"safety": {"min_interval_s": 3.0}, "stages": [stimulation(6.0, "active", "sham")]}
    session = linked(tmp_path, protocol, {}, blinded=blinded)
    link = run_until(session, lambda: session.visit).link
    channels = [Column(name, "microvolts") for name in link.stream.channels]
    names = Outlets(eeg="eeg", source="source", phase=None if blinded else "phase")
    disclosure, rate_hz = session.launch.disclosure, link.stream.rate_hz
    offering = outlets.Offering(names, channels, rate_hz, disclosure.hidden_spans(rate_hz))
    sender = outlets.Sender(offering, link.shared)
    EventOutlet(link, lambda text, _: events.append(json.loads(text)), disclosure)
    run_until(session, sender.step)
    stimuli = [event for event in events if event["event"] == "stimulus"]
    assert {event.get("condition") for event in stimuli} == (
        {None} if blinded else {"active", "sham"}
    )
    for name in ("eeg", "source"):
        rows_uv = np.concatenate([rows for rows, _ in sent[name]])
        assert (np.nanmax(np.abs(rows_uv - np.nanmedian(rows_uv, axis=0))) > 250) != blinded
        assert np.isfinite(rows_uv).mean() > 0.2
    if not blinded:  # on the outlet, each stimulus falls at the phase that it aimed for
        times_s = [last_s for _, last_s in sent["phase"]]
        for onset_s in files.table(session.visit.path, "outcomes")["onset_s"].dropna():
            rows, last_s = sent["phase"][np.searchsorted(times_s, onset_s) - 1]
            phase_deg = rows[-1, 0] + 360 * rows[-1, 1] * (onset_s - last_s)
            assert phase_deg == pytest.approx(180, abs=25)
