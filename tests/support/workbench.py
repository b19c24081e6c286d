"""Whole bench checks on a virtual clock: the real engine and recorder, and wires in memory."""

import time

import tomli_w

from tests.support import files
from thetalock.bench.check.procedure import BenchCheck
from thetalock.bench.check.rehearsal import Technician
from thetalock.bench.check.sitting import SKIP
from thetalock.devices.clock import VirtualClock
from thetalock.devices.trigger_box import SimulatedBox
from thetalock.model.stream import StreamInfo
from thetalock.session.backend import InStep
from thetalock.simulate.emulators.workbench import Workbench
from thetalock.store.settings_files import load_rig

CHANNELS = ("Fp1", "Fz", "Cz", "Pz", "APB")
RIG = {
    "format": 1,
    "amplifier": {
        "kind": "neurone",
        "listen": "127.0.0.1:1",
        "rate_hz": 1000,
        "channels": CHANNELS,
    },
    "trigger": {"kind": "serial-ttl", "port": "box", "lines": {"tms": 0, "electrical": 1}},
    "tms": {"kind": "manual"},
    "electrical": {"kind": "manual"},
}
LOOPBACK = {"trigger": {"lines": {"loopback": 2}}}
TMS_ONLY = {"trigger": {"lines": {"electrical": None}}, "electrical": None}


class Reopening(Workbench):
    def start(self):
        super().start()
        self._chunk, self._position = 8, 0
        self._edges.clear()
        self._steps.clear()

    def notice_edge(self, line, time_s, request):
        """The engine tells a simulated amplifier of each edge. This one hears only its wires."""


class Box(SimulatedBox):
    def __init__(self, lab):
        super().__init__()
        self._lab = lab

    def write(self, lines):
        risen, self.lines = lines & ~self.lines, lines
        for line in (line for line in range(8) if risen >> line & 1):
            self._lab.rises.append(line)
            self._lab.workbench.conduct(line, self._lab.clock.now())

    def _connect(self):
        self._lab.clock.sleep_until(self._lab.clock.now() + 0.002)
        self.write(self._lab.lines_at_opening)


class Lab:
    """`answers` overrides the technician by a question's key, or by its key and subject."""

    def __init__(self, folder, monkeypatch, faults=(), **changes):
        self.folder, self.path = folder, folder / "lab.toml"
        self.path.write_text(tomli_w.dumps(files.merged(RIG, changes)), encoding="utf-8")
        self.rig_file, self.clock = load_rig(self.path), VirtualClock()
        rig = self.rig_file.value
        self.workbench = Reopening(rig, StreamInfo(1000.0, CHANNELS), self.clock, faults)
        self.technician = Technician(self.workbench, {})
        self.workbench.fire = self._fire
        self.rises, self.asked, self.lines_at_opening = [], [], 0
        monkeypatch.setattr(type(rig.amplifier), "driver", lambda _: self.workbench)
        monkeypatch.setattr(type(rig.trigger), "driver", lambda _: Box(self))
        monkeypatch.setattr("thetalock.session.backend.VirtualClock", lambda: self.clock)
        monkeypatch.setattr("thetalock.bus.shared._MEGABYTE", 2**17)  # for many short sessions
        monkeypatch.setattr("thetalock.session.session.Processes", InStep)
        monkeypatch.setattr("thetalock.session.session.claim", lambda _: Claim())
        monkeypatch.setattr("thetalock.bench.device_test.claim", lambda _: Claim())

    def begin(self, *titles):
        """Only the steps with these titles, if any are given."""
        self.check = check = BenchCheck(self.rig_file, "lab", self.folder / "recordings")
        check.steps = [step for step in check.steps if step.title in titles or not titles]
        return check

    def run(self, *titles, **answers):
        self.begin(*titles)
        self.drive(lambda: False, **answers)
        assert not self.check.error, self.check.error
        return {result.name: result for result in self.check.certificate.results}

    def drive(self, enough, **answers):
        check = self.check
        while not check.over and not enough():
            if question := check.question:
                self.asked.append(question)
                check.answer(question, *self.reply(question, answers))
            check.step()
            if not check.sitting.session:
                time.sleep(0.002)  # a thread is listening

    def reply(self, question, answers):
        given = answers.get(question.key.replace(" ", "_"))
        if given is None:
            return self.technician.do(question)
        if given != SKIP:
            self.technician.do(question)
        return (given, "") if given in question.choices else (question.choices[0], given)

    def _fire(self, name, time_s):
        self.technician.fired[name] += 1
        Workbench.notice_edge(self.workbench, name, time_s, None)


class Claim:
    """Other workers run the same rig at the same time."""

    def release(self):
        pass


def named(results, state):
    return {name for name, result in results.items() if result.state == state}
