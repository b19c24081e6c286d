"""Real processes on emulated stimulators and boxes, and things going wrong."""

import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from tests.support import emulated, files, mishaps
from tests.support.emulated import DS8R, MAGPRO, MAGSTIM, NEURONE, TTL, bench, run_until, until
from tests.support.files import pulses_received
from thetalock import FaultError, InputError
from thetalock.replays.verify import verify
from thetalock.session.guide import Reply

pytestmark = pytest.mark.live
BURST = {"phase_deg": "any", "tms": files.TRIPLET, "electrical": files.PAIR}
SLOW_TRAIN = {"phase_deg": "any", "tms": {"pulses": 3, "rate_hz": 10.0}}


def quick(lab):
    """A Magstim that spares the test its waits, and a busy computer its keep-alive."""
    tms = lab.emulators["tms"]
    tms.arming_s, tms.lapse_s = 0.1, 30.0
    return tms


def ends_safely(lab, session, words):
    until(lambda: session.over, session.step)
    assert isinstance(session.error, FaultError)
    assert words in str(session.error)
    outputs, path = lab.emulators["trigger"].outputs, session.visit.path
    until(lambda: outputs.level == 0 and not outputs.planned)
    assert pulses_received(path)[0] >= len(outputs.rises_s[0]) > 0
    return path


def test_a_burst_is_set_armed_timed_confirmed_and_disarmed(tmp_path):
    confirm = {"tms": "report", "electrical": "trigger", "electrical_mask": 8, "window_ms": 1000}
    trigger = TTL | {"kind": "pulse-pal"}
    with (
        bench(tms=MAGPRO, electrical=DS8R, trigger=trigger, confirm=confirm) as lab,
        emulated.session(tmp_path, lab, BURST) as session,
    ):
        tms, electrical = lab.emulators["tms"], lab.emulators["electrical"]
        run_until(session, lambda: len(tms.pulses) >= 9)
        session.close()
        assert (session.error, tms.armed, electrical.armed) == (None, False, False)
    assert {level for _, level in tms.pulses} == {45}
    assert {level for _, level in electrical.pulses} == {12.5}
    pulses = files.table(path := session.visit.path, "pulses").dropna(subset="actual_s")
    assert (pulses.stimulator == "tms").sum() == len(tms.pulses)
    confirmed = files.table(path, "confirmations").merge(pulses, on=["stimulator", "planned_s"])
    assert len(confirmed) >= 10
    assert set(zip(confirmed.stimulator, confirmed.by, strict=True)) == {
        ("tms", "report"),
        ("electrical", "trigger"),
    }
    assert verify(path).differences == []


def test_pairs_from_one_and_from_two_stimulators_are_what_the_file_says(tmp_path):
    trigger = TTL | {"kind": "pulse-pal", "lines": {"tms": 0, "tms2": 2}}
    second = MAGSTIM | {"port": "tms2"}
    firsts = {
        "one": {"lead_ms": 2.5, "tms_percent": 30},
        "two": {"lead_ms": 10.0, "tms_percent": 35, "stimulator": "second"},
    }
    conditions = {n: {"phase_deg": "any", "tms": {"conditioning": c}} for n, c in firsts.items()}
    stages = [
        {"kind": "series", "conditions": [n], "trials": 1, "read_outs": [], "interval_s": [1.0] * 2}
        for n in ("two", "one")
    ]
    with bench(tms=MAGPRO, tms2=second, trigger=trigger, confirm={"window_ms": 1000}) as lab:
        tms, tms2 = lab.emulators["tms"], lab.emulators["tms2"]
        tms.mode, tms2.arming_s, tms2.lapse_s = 2, 0.1, 30.0  # as a crash has left it
        with emulated.session(tmp_path, lab, stages=stages, conditions=conditions) as session:
            until(lambda: session.over, session.step)
    assert (session.error, tms.mode, tms.armed, tms2.armed) == (None, 0, False, False)
    given_s, levels = zip(*sorted(tms.pulses + tms2.pulses), strict=True)
    pulses = files.table(path := session.visit.path, "pulses").dropna(subset="actual_s")
    assert list(levels) == list(pulses.level) == [35, 45, 30, 45]
    assert np.diff(given_s)[::2] == pytest.approx([0.01, 0.0025], abs=1e-4)
    assert list(files.table(path, "confirmations").by) == ["report"] * 3
    assert (pulses_received(path)[0] >= 4, verify(path).differences) == (True, [])


@pytest.mark.parametrize(
    ("keys", "mishap", "words"),
    [
        pytest.param(MAGPRO, lambda s: setattr(s, "silent", True), "does not answer", id="silent"),
        pytest.param(MAGPRO, lambda s: setattr(s, "coil_c", 41), "reached 40 °C", id="hot"),
        pytest.param(MAGSTIM, lambda s: s.turn_dial(90), "changed on its panel", id="dial"),
        pytest.param(MAGSTIM, lambda s: setattr(s, "armed", False), "disarmed", id="disarmed"),
        pytest.param(MAGSTIM, lambda s: s.unplug(), "plug the Magstim in again", id="unplugged"),
    ],
)
def test_stimulator_faults(tmp_path, keys, mishap, words):
    safety = emulated.DOSED["safety"] | {"min_interval_s": 1.0}
    with bench(tms=keys) as lab, emulated.session(tmp_path, lab, safety=safety) as session:
        tms = quick(lab)
        # At the pulse itself: the next one needs a reading that is newer than this.
        trigger = tms.trigger
        tms.trigger = lambda time_s: trigger(time_s) and (mishap(tms) or True)
        ends_safely(lab, session, words)
        assert [level for _, level in tms.pulses] == [45]
        assert len(lab.emulators["trigger"].outputs.rises_s[0]) == 1
        reachable = words not in ("does not answer", "plug the Magstim in again")
        assert (
            not tms.armed if reachable else "may still be armed" in session.guide.notices[-1].text
        )


def test_after_a_fault_only_the_experimenter_arms_and_the_level_is_restored(tmp_path):
    with bench(electrical=DS8R) as lab, emulated.session(tmp_path, lab, headless=False) as session:
        ds8r, guide = lab.emulators["electrical"], session.guide

        def go_on():
            if guide.prompt:
                assert not (guide.prompt.arms and ds8r.armed and not ds8r.pulses)
                session.answer(Reply(guide.prompt.choices[0]))

        run_until(session, lambda: go_on() or ds8r.pulses)
        session.stop()
        run_until(session, lambda: not ds8r.armed)
        count = len(ds8r.pulses)
        run_until(session, lambda: go_on() or len(ds8r.pulses) > count)
        ds8r.turn_dial(3.0)
        run_until(session, lambda: any("changed on its panel" in n.text for n in guide.notices))
        run_until(session, lambda: not ds8r.armed and not session.link.board.electrical.problem)
        assert not session.link.board.armed
        count = len(ds8r.pulses)
        run_until(session, lambda: go_on() or len(ds8r.pulses) > count)
        assert ds8r.pulses[-1][1] == 12.5


def test_a_stimulator_in_burst_mode_is_refused_before_any_file(tmp_path):
    with bench(tms=MAGPRO) as lab, emulated.session(tmp_path, lab) as session:
        lab.emulators["tms"].waveform = 3
        until(lambda: session.over, session.step)
    assert isinstance(session.error, InputError)
    assert "Standard mode" in str(session.error)
    assert not list(tmp_path.glob("*.h5"))


def test_the_stimulator_link_killed(tmp_path):
    with bench(tms=MAGPRO) as lab, emulated.session(tmp_path, lab) as session:
        run_until(session, lambda: lab.emulators["tms"].pulses)
        session.backend.processes["stimulator link"].kill()
        ends_safely(lab, session, "stimulator link died")
        assert not lab.emulators["tms"].armed


def test_the_whole_program_killed_disarms_the_stimulator(tmp_path):
    with bench(tms=MAGPRO) as lab:
        protocol, rig = emulated.write_files(tmp_path, lab)
        words = ["run", protocol, "--rig", rig, "--subject", "s01", "--out", tmp_path]
        command = [sys.executable, "-m", "thetalock_ui", *words, "--headless", "--arm"]
        with subprocess.Popen(command, **mishaps.OWN_TERMINAL) as process:
            until(lambda: lab.emulators["tms"].pulses or process.poll() is not None)
            children = psutil.Process(process.pid).children(recursive=True)
            mishaps.terminal_killer(process)()
        until(lambda: not lab.emulators["tms"].armed)
        psutil.wait_procs(children, timeout=3)


@pytest.mark.parametrize("kind", ["pulse-pal", "cedrus", "labjack", "parallel"])
def test_the_watchdog_lowers_or_aborts_every_kind_of_box(tmp_path, kind):
    trigger = {"kind": kind, "lines": TTL["lines"]}
    trigger |= {"port": "box"} if kind in ("pulse-pal", "cedrus") else {}
    with bench(trigger=trigger) as lab, emulated.session(tmp_path, lab, SLOW_TRAIN) as session:
        outputs = lab.emulators["trigger"].outputs

        def kill(line, _):
            session.backend.processes["engine"].kill()
            outputs.plan(1, time.perf_counter() + 1e4, 1)  # only an abort ends this train
            if kind in ("labjack", "parallel"):
                outputs.planned.clear()
                time.sleep(0.05)  # so that the engine dies before it can lower the line

        outputs.on_rise = kill
        ends_safely(lab, session, "engine died")


@pytest.mark.parametrize(
    ("mishap", "words"),
    [
        pytest.param(
            lambda lab: setattr(lab.emulators["trigger"].outputs, "on_rise", lambda *_: None),
            "nothing confirms",
            id="missing",
        ),
        pytest.param(
            lambda lab: [lab.fire("tms", time.perf_counter() + s) for s in (0.01, 0.02)],
            "no pulse was sent",
            id="unasked",
        ),
    ],
)
def test_confirmation_faults(tmp_path, mishap, words):
    amplifier = NEURONE | {"trigger_channel": True}
    confirm = {"tms": "trigger", "tms_mask": 2, "window_ms": 1000}
    with (
        bench(amplifier=amplifier, confirm=confirm) as lab,
        emulated.session(tmp_path, lab) as session,
    ):
        run_until(session, lambda: len(lab.emulators["trigger"].outputs.rises_s[0]) >= 2)
        mishap(lab)
        path = ends_safely(lab, session, words)
    assert len(files.table(path, "confirmations"))
