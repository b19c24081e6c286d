"""The real engine on a virtual clock, between a scripted amplifier and a box that keeps notes."""

import math

import numpy as np

from tests.support import files
from thetalock.bus import commands
from thetalock.bus.shared import Mailbox, Segment, Shared
from thetalock.calibrate.estimators.fit import unfitted_estimator
from thetalock.devices.amplifier import Block
from thetalock.devices.clock import VirtualClock
from thetalock.devices.paced import PacedAmplifier
from thetalock.dsp.decimate import Decimator
from thetalock.engine.engine import Engine
from thetalock.loop.setup import make_setup
from thetalock.model.channels import Montage
from thetalock.model.dose import Dose
from thetalock.model.errors import FaultError
from thetalock.model.events import Message, Outcome, Request
from thetalock.model.gates import Thresholds
from thetalock.model.protocol import Protocol
from thetalock.model.rig import Rig
from thetalock.model.signal import source_weights
from thetalock.model.stimulus import StimulusSummary
from thetalock.model.stream import StreamInfo
from thetalock.model.table import parse
from thetalock.store.session_file.older import stimulus_of

CHANNELS = ("Fp1", "Fp2", "Pz", "Fz", "Oz", "APB")
FP1, FP2, PZ, FZ, OZ, APB = range(6)
HZ, RAIL_UV = 6.5, 80_000.0
BURST = {
    "tms_pulses": 3,
    "tms_spacing_s": 0.01,
    "electrical_pulses": 2,
    "electrical_spacing_s": 0.02,
}


def stimulus(**summary):
    """From the fields of a `StimulusSummary`."""
    row = StimulusSummary(**summary)
    return stimulus_of(row).changed(
        lambda pulse: (
            pulse._replace(percent_of_resting=row.percent_of_resting)
            if pulse.output.dose == "tms"
            else pulse
        )
    )


def request(number=1, earliest_s=0.0, latest_s=math.inf, target_deg=math.nan, **fields):
    summary = {key: fields.pop(key) for key in StimulusSummary._fields if key in fields}
    fields = {"condition": "test", "stimulus": stimulus(**summary)} | fields
    return Request(
        number, target_deg=target_deg, earliest_s=earliest_s, latest_s=latest_s, **fields
    )


class SineAmplifier(PacedAmplifier):
    """`spoil(samples, seconds)` edits samples in place. `relay(block)` may replace a block."""

    def __init__(self, clock, rate_hz, chunk_s, late_s):
        super().__init__(clock, rate_hz, chunk_s, late_s)
        self.spoil = lambda samples, seconds: None
        self.relay = lambda block: block
        self._rng = np.random.default_rng(0)

    def open(self):
        return StreamInfo(self._rate_hz, CHANNELS, (RAIL_UV,) * len(CHANNELS))

    def _make(self, count, arrival_s):
        seconds = np.arange(self._position, self._position + count) / self._rate_hz
        samples = self._rng.normal(0, 0.3, (count, len(CHANNELS))).astype(np.float32)
        samples[:, FZ] += 20 * np.cos(2 * np.pi * HZ * seconds)
        self.spoil(samples, seconds)
        return self.relay(Block(samples, arrival_s))


class NotingBox:
    def __init__(self, clock):
        self._clock, self.writes, self.broken = clock, [(clock.now(), 0)], False
        self.on_write = lambda lines: None

    def write(self, lines):
        self.check()
        self.writes.append((self._clock.now(), lines))
        self.on_write(lines)

    def check(self):
        if self.broken:
            raise FaultError("The box is gone.")


class Bench:
    """Asks for one burst after another, as a free-running stage does. Times count from 0.

    Only with `subject` does the rule on trains apply: most tests want many bursts in little time.
    """

    def __init__(
        self,
        *,
        rate_hz=1000,
        chunk_s=0.004,
        late_s=0.0,
        dose=None,
        armed=True,
        rig=None,
        subject=False,
        **protocol,
    ):
        # Clearing rings for the widest stream would take longer than most of these tests.
        self.shared = Shared(samples=Segment(2**22), from_session=Segment(2**20))
        self.clock = VirtualClock()
        self.board, self.start_s = self.shared.board, self.clock.now()
        self.amplifier = SineAmplifier(self.clock, rate_hz, chunk_s, late_s)
        self.box = NotingBox(self.clock)
        self.request = {"target_deg": 180.0, **BURST}
        self.beating = {"session_beat_s", "recorder_beat_s"}
        self.events, self._number, self._open = [], 0, False
        self.board.disk_left_s = math.inf
        settings = parse(Protocol, files.merged(files.PROTOCOL, protocol), "protocol")
        montage, good = Montage(CHANNELS), np.zeros(len(CHANNELS), bool)
        weights = source_weights("Fz:Pz", montage, good)
        tick_rate_hz = Decimator(rate_hz, 1).tick_rate_hz
        estimator = unfitted_estimator("echt", weights, tick_rate_hz, (5.0, 8.0))
        estimator.readout.snr_per_strength[:] = 1.0  # the sine's expected error is about 25°
        self.setup = make_setup(estimator, montage, good, settings.gates, calibrated=True)
        self._commands, self._news = Mailbox(self.shared.commands), Mailbox(self.shared.from_engine)
        self.engine = Engine(
            self.amplifier,
            self.box,
            self.amplifier.open(),
            protocol=settings,
            rig=parse(Rig, files.merged(files.RIG, {"bench": not subject, **(rig or {})}), "rig"),
            dose=dose or Dose(),
            setup=self.setup,
            inbox=Mailbox(self.shared.commands),
            shared=self.shared,
            clock=self.clock,
        )
        if armed:
            self.arm()

    @property
    def now_s(self):
        return self.clock.now() - self.start_s

    def send(self, command):
        self._commands.send(command)

    def arm(self):
        self.send(commands.ArmStimulators(self.board.stops))

    def set_gates(self, **thresholds):
        self.send(commands.SetThresholds(Thresholds(**thresholds)))

    def run_until(self, seconds):
        while self.now_s < seconds:
            for name in self.beating:
                setattr(self.board, name, self.clock.now())
            if self.request and not self._open:
                self._number, self._open, now_s = self._number + 1, True, self.clock.now()
                self.send(request(self._number, now_s, now_s + 30, **self.request))
            self.engine.step()
            for event, *_ in self._news.receive():
                self.events.append(event)
                self._open &= not isinstance(event, Outcome)
        return self

    def rises(self, line=0):
        pairs = zip(self.box.writes[1:], self.box.writes, strict=False)
        return np.array(
            [at - self.start_s for (at, new), (_, old) in pairs if new & ~old & 1 << line]
        )

    def onsets(self, after=0.0, before=math.inf):
        rises = self.rises()
        onsets = rises[np.diff(rises, prepend=-1) > 0.1]
        return onsets[(onsets > after) & (onsets < before)]

    def errors_deg(self, target_deg=180.0, after=0.0):
        return (self.onsets(after) * HZ * 360 - target_deg + 180) % 360 - 180

    def of(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    def faults(self):
        return [message.text for message in self.of(Message) if message.kind == "fault"]
