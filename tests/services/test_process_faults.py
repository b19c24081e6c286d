"""Real processes, a real socket and a serial port, and things going wrong."""

import functools
import subprocess
import sys
import time

import h5py
import numpy as np
import psutil
import pytest

from tests.support import files, mishaps, wires
from tests.support.files import pulses_received
from thetalock import FaultError, InputError, SessionFile
from thetalock.devices.trigger_box import make_trigger_box
from thetalock.replays.verify import verify
from thetalock.session import backend
from thetalock.session.launch import Choices, prepare
from thetalock.session.session import Session
from thetalock.store.session_file.recover import find_crashed, recover

pytestmark = pytest.mark.live
DIALS = {"tms": 50.0, "electrical": 3.0}


class Lab:
    def __init__(self, folder, amplifier, box):
        self.folder, self.out, self.amplifier, self.box = folder, folder / "out", amplifier, box
        self.sessions = []
        trigger = {"kind": "serial-ttl", "port": box.port, "pulse_ms": 8.0}
        manual = {"kind": "manual"}
        self.rig = files.write_rig(
            folder,
            amplifier=amplifier.settings,
            trigger=trigger | {"lines": {"tms": 0, "electrical": 1}},
            tms=manual,
            electrical=manual,
        )
        self.write_protocol(60.0)

    def write_protocol(self, seconds, **changes):
        stage = {"kind": "stimulation", "seconds": seconds, "conditions": ["active"]}
        self.protocol = files.write_protocol(self.folder, stages=[stage], **changes)

    def session(self, subject="s01"):
        choices = Choices(
            str(self.protocol),
            str(self.rig),
            subject,
            self.out,
            headless=True,
            arm=True,
            dials=DIALS,
        )
        self.sessions.append(Session(prepare(choices)))
        return self.sessions[-1]

    def firing(self):
        session = self.session()
        self.until(lambda: len(self.box.rises(0)) >= 4 or session.over)
        assert not session.over, session.error
        return session

    def until(self, condition):
        while not condition():
            for session in self.sessions:
                session.step()
            time.sleep(0.005)

    def command(self):
        arguments = ["run", self.protocol, "--rig", self.rig, "--subject", "s01", "--out", self.out]
        arguments += [f"--dial={name}={level}" for name, level in DIALS.items()]
        return subprocess.Popen(
            [sys.executable, "-m", "thetalock_ui", *arguments, "--headless", "--arm"],
            **mishaps.OWN_TERMINAL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            encoding="utf-8",
        )

    def on_next_pulse(self, action):
        """While a line is high. The emulated box would leave it so."""
        self.box.on_byte = lambda value: value and (setattr(self.box, "on_byte", None), action())

    def ends_with(self, session, words):
        self.until(lambda: session.over)
        assert isinstance(session.error, FaultError)
        assert words in str(session.error)
        self.assert_safe_and_counted(session.visit.path)

    def assert_safe_and_counted(self, path):
        self.until(lambda: self.box.level == 0)
        assert pulses_received(path)[0] >= len(self.box.rises(0)) > 0


@pytest.fixture
def lab(tmp_path):
    with wires.NeurOneSender() as amplifier, wires.Terminal() as box:
        lab = Lab(tmp_path, amplifier, box)
        yield lab
        for session in lab.sessions:
            session.close()


def test_lines_are_low_at_both_ends_and_every_pulse_is_in_the_file(lab):
    lab.write_protocol(4.0)
    with lab.command() as process:
        assert process.communicate()[1] == ""
    assert process.returncode == 0
    assert lab.box.bytes[0][1] == lab.box.level == 0
    (path,) = lab.out.glob("*.h5")
    pulses = files.table(path, "pulses").dropna(subset="actual_s")
    assert (pulses.stimulator == "tms").sum() == len(lab.box.rises(0)) > 0
    with h5py.File(path) as plain:
        assert plain.attrs["format_version"] == 2
        assert plain["eeg/samples"].dtype == np.float32
        assert plain["eeg/samples"].attrs["rate_hz"] == 1000
        assert list(plain["eeg/channels"].asstr()) == list(lab.amplifier.CHANNELS)
        assert np.isfinite(plain["eeg/samples"][:]).all()
    assert verify(path).differences == []


def test_closing_a_box_lowers_a_line_that_was_left_high(lab):
    rig = prepare(Choices(str(lab.protocol), str(lab.rig), "s01", lab.out, headless=True)).rig
    box = make_trigger_box(rig.trigger)
    box.open()
    box.write(1)
    assert box.close()
    lab.until(lambda: len(lab.box.bytes) == 3)
    assert [value for _, value in lab.box.bytes] == [0, 1, 0]


@pytest.mark.parametrize(("blow", "words"), [("kill", "engine died"), ("suspend", "engine froze")])
def test_the_engine_killed_or_frozen_mid_pulse(lab, blow, words):
    session = lab.firing()
    lab.on_next_pulse(getattr(psutil.Process(session.backend.processes["engine"].pid), blow))
    lab.ends_with(session, words)


def test_the_recorder_killed_loses_nothing(lab):
    session = lab.firing()
    lab.on_next_pulse(session.backend.processes["recorder"].kill)
    lab.ends_with(session, "recorder died")
    main, rescue = sorted(lab.out.glob("*.h5"))
    with h5py.File(rescue) as tail, SessionFile(main) as head:
        first = tail["eeg/samples"].attrs["first_sample"]
        assert first <= head.samples
        assert first + len(tail["eeg/samples"]) == session.link.samples.written


def test_a_slow_disk_holds_pulses_and_loses_nothing(lab):
    session = lab.firing()
    recorder = psutil.Process(session.backend.processes["recorder"].pid)
    recorder.suspend()
    frozen_s = time.perf_counter()
    lab.until(lambda: time.perf_counter() > frozen_s + 2.5)
    thawed_s, before = time.perf_counter(), len(lab.box.rises(0))
    recorder.resume()
    lab.until(lambda: len(lab.box.rises(0)) > before)
    session.close()
    sent_s = files.table(session.visit.path, "decisions").query("released == 1").planned_s
    assert not sent_s.between(frozen_s + 0.6, thawed_s).any()
    with SessionFile(session.visit.path) as file:
        assert file.samples == session.link.samples.written


def test_a_disk_that_takes_no_more(lab, monkeypatch):
    if hasattr(psutil, "RLIMIT_FSIZE"):
        session = lab.firing()
        size = session.visit.path.stat().st_size
        recorder = psutil.Process(session.backend.processes["recorder"].pid)
        recorder.rlimit(psutil.RLIMIT_FSIZE, (size // 2, size // 2))
    else:
        failing = functools.partial(mishaps.run_recorder_on_failing_disk, lab.out)
        monkeypatch.setattr(backend, "run_recorder", failing)
        session = lab.firing()
        (lab.out / "refuse").touch()
    lab.ends_with(session, "The recording failed")
    assert recover(session.visit.path).seconds > 1


def test_the_watchdog_killed(lab):
    session = lab.firing()
    session.backend.processes["watchdog"].kill()
    lab.ends_with(session, "watchdog died")


def test_a_silent_amplifier(lab):
    session = lab.firing()
    lab.amplifier.silent = True
    lab.ends_with(session, "No samples for 1 s")


def test_the_box_unplugged(lab):
    session = lab.firing()
    lab.box.unplug()
    lab.until(lambda: session.over)
    assert "plug the box in again" in str(session.error)
    assert pulses_received(session.visit.path)[0] >= len(lab.box.rises(0))


def test_a_second_copy_leaves_the_rig_alone(lab):
    first = lab.firing()
    second = lab.session("s02")
    lab.until(lambda: second.over)
    assert isinstance(second.error, InputError)
    assert "Another copy" in str(second.error)
    assert first.link.board.armed
    assert not find_crashed(lab.out.glob("*.h5"))
    with pytest.raises(InputError, match="being recorded"):
        recover(first.visit.path)


def test_a_limit_survives_a_restart_and_refuses_what_would_pass_it(lab):
    lab.write_protocol(3.0, safety={"max_tms_pulses": 20})
    with lab.command() as process:
        assert process.communicate()[1] == ""
    assert 2 < (sent := len(lab.box.rises(0))) <= 18
    with lab.command() as process:
        assert "max_tms_pulses is 20, part of which" in process.communicate()[1]
    assert (process.returncode, len(lab.box.rises(0))) == (2, sent)


@pytest.mark.parametrize("everything", [False, True], ids=["console", "everything"])
def test_kill_9_mid_pulse(lab, everything):
    with lab.command() as process:
        lab.until(lambda: len(lab.box.rises(0)) >= 10 or process.poll() is not None)
        assert process.poll() is None, process.communicate()[1]
        children = psutil.Process(process.pid).children(recursive=True)
        lab.on_next_pulse(mishaps.terminal_killer(process) if everything else process.kill)
        process.wait()
    mishaps.await_end(children)
    (path,) = lab.out.glob("*.h5")
    lab.until(lambda: lab.box.level == 0)
    assert find_crashed(lab.out.glob("*.h5")) == [path] * everything
    with SessionFile(path) as file:
        before_uv = file.eeg_uv()
    recover(path)
    with h5py.File(path) as plain:
        after_uv = plain["eeg/samples"][:]
    np.testing.assert_array_equal(after_uv, before_uv[: len(after_uv)])
    assert not before_uv[len(after_uv) :].any()
    assert len(after_uv) > 1000
    if not everything:
        lab.assert_safe_and_counted(path)
    assert verify(path).differences == []
