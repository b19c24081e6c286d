"""Opens the rig's devices and runs the engine on them."""

import gc
import multiprocessing
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from multiprocessing.connection import Connection

from threadpoolctl import threadpool_limits

from thetalock.bus import commands, system
from thetalock.bus.logs import log_defect
from thetalock.bus.shared import Mailbox, Shared
from thetalock.devices.amplifier import Amplifier
from thetalock.devices.amplifiers.as_rigged import as_rigged, open_as_rigged
from thetalock.devices.amplifiers.file_player import FilePlayer, Playback
from thetalock.devices.clock import Clock, RealClock, VirtualClock
from thetalock.devices.trigger_box import make_trigger_box
from thetalock.engine.emg_link import EmgLink
from thetalock.engine.engine import Engine
from thetalock.engine.ticker import PUT_OFF_S
from thetalock.model import rig as rigs
from thetalock.model.dose import Dose
from thetalock.model.errors import ThetaLockError
from thetalock.model.events import Event, Message, Setting, Stamped
from thetalock.model.moment.zone import Spot
from thetalock.model.protocol import Protocol
from thetalock.services import line_watchdog

_PARENT_CHECK_S = 0.05
_REHEARSAL_PUT_OFF_S = 0.2  # on a virtual clock, no work can make an edge late


@dataclass(frozen=True)
class EngineSettings:
    protocol: Protocol
    rig: rigs.Rig
    seed: int
    dose: Dose
    playbacks: Mapping[str, Playback] = field(default_factory=dict)  # by the name of their table
    mep_steps: frozenset[int] = frozenset()  # whose stimuli depend on the EMG


def make_amplifier(settings: EngineSettings, clock: Clock) -> Amplifier:
    match amplifier := settings.rig.amplifier:
        case rigs.FileAmplifier():
            return FilePlayer(settings.playbacks["amplifier"], amplifier.repeat, clock)
        case rigs.VirtualAmplifier():
            from thetalock.simulate.virtual_amplifier import VirtualSubjectAmplifier  # needs SciPy

            subject, sites = settings.rig.virtual_subject, settings.protocol.sites
            if any(each.own_rate for each in settings.protocol.stimuli()):
                subject = subject.with_frontal_alpha()
            more = () if settings.rig.emg else settings.protocol.second_coils_muscles
            virtual = VirtualSubjectAmplifier(
                amplifier, subject, sites, settings.seed, clock, more=more
            )
            virtual.wire(settings.rig)
            virtual.band_uv = settings.protocol.motor.window_uv
            return virtual
    driver: Amplifier = amplifier.driver()
    return driver


def _made_up_emg(
    settings: EngineSettings, clock: Clock, brain: Amplifier, coil_spot: Callable[[], Spot | None]
) -> Amplifier:
    if isinstance(emg := settings.rig.emg, rigs.FileAmplifier):
        return FilePlayer(settings.playbacks["emg"], emg.repeat, clock)
    from thetalock.simulate.virtual_emg import VirtualEmg  # needs SciPy

    assert isinstance(emg, rigs.VirtualAmplifier)
    subject, sites = settings.rig.virtual_subject, settings.protocol.sites
    more = settings.protocol.second_coils_muscles
    hand = VirtualEmg(emg, subject, sites, settings.seed, clock, muscles_only=True, more=more)
    hand.brain, hand.band_uv = brain, settings.protocol.motor.window_uv
    hand.follow_coil(coil_spot)
    return hand


class EngineHost:
    """The engine's life: open the devices, wait for the first setup, run, and lower the lines."""

    def __init__(self, settings: EngineSettings, shared: Shared, clock: Clock) -> None:
        self._settings, self._shared, self._clock = settings, shared, clock
        self._inbox, self._outbox = Mailbox(shared.commands), Mailbox(shared.from_engine)
        self._box = make_trigger_box(settings.rig.trigger)
        self._amplifier: Amplifier | None = None
        self._emg: EmgLink | None = None  # one without hardware, which needs no process
        self.engine: Engine | None = None
        self._cautions_told = dict.fromkeys(settings.rig.remote_stimulators, 0)
        self.holds_port = False
        self.running = True

    def open(self) -> None:
        try:
            self._box.open()
            self.holds_port = True
            own, rigged = make_amplifier(self._settings, self._clock), self._settings.rig.amplifier
            own.follow_coil(self._coil_spot)
            self._amplifier = as_rigged(own, rigged.reference, rigged.scale, rigged.not_eeg)
            self._stream = open_as_rigged(self._amplifier, rigged)
            self._amplifier.require_triggers(self._settings.rig.trigger_inputs)
        except ThetaLockError as error:
            self._outbox.send(commands.Opened(error))
            self.running = False
            return
        if (rig := self._settings.rig).emg and not rig.emg.is_live:
            make = partial(_made_up_emg, self._settings, self._clock, own, self._coil_spot)
            self._emg = EmgLink(rig, make, self._shared, self._clock)
            self._emg.open()
        self._outbox.send(commands.Opened(self._stream))

    def step(self) -> None:
        if self.engine:
            self.engine.step()
            self.running = self.engine.running
            if self._emg:
                self._emg.step(0.0)
        else:
            self._await_setup()

    def report(self, kind: str, text: str) -> None:
        self._publish(Message(kind, text))

    def report_stimulators(self) -> None:
        """Their own process has no way to the session, or into the file."""
        for name, told in self._cautions_told.items():
            if (count := (slot := self._shared.board.stimulator(name)).cautions) != told:
                self._cautions_told[name] = count
                self.report("warning", slot.caution.decode(errors="ignore"))

    def close(self) -> None:
        try:
            if self.engine:
                self.engine.finish()
        finally:
            if self.holds_port and self._box.close():
                self.holds_port = False
            self._shared.board.armed, self._shared.board.engine_done = False, True
            if self._amplifier:
                self._amplifier.close()
            if self._emg:
                self._emg.close()

    def _coil_spot(self) -> Spot | None:
        return self.engine.coil_spot() if self.engine else None

    def _publish(self, event: Event) -> None:
        self._outbox.send(Stamped(event, *self._shared.stamp(self._clock.now())))

    def _report_rig(self, amplifier: Amplifier) -> None:
        rig = self._settings.rig
        for text in (*amplifier.cautions, *rig.cautions):
            self.report("warning", text)
        for name, stimulator in rig.remote_stimulators.items():
            if (ignored := getattr(stimulator, "ignore_coil_switch", None)) is not None:
                self._publish(Setting(f"{name}.ignore_coil_switch", float(ignored)))

    def _await_setup(self) -> None:
        position = self._inbox.position
        first, *_ = self._inbox.receive() or [None]
        if first is None:
            self._clock.sleep_until(self._clock.now() + 0.005)
        elif isinstance(first, commands.Configure):
            assert self._amplifier
            settings, is_virtual = self._settings, isinstance(self._clock, VirtualClock)
            self._report_rig(self._amplifier)
            self.engine = Engine(
                self._amplifier,
                self._box,
                self._stream,
                protocol=settings.protocol,
                rig=settings.rig,
                dose=settings.dose,
                setup=first.setup,
                inbox=Mailbox(self._shared.commands, position),
                shared=self._shared,
                clock=self._clock,
                mep_steps=settings.mep_steps,
                put_off_s=_REHEARSAL_PUT_OFF_S if is_virtual else PUT_OFF_S,
            )
        else:
            self.running = False


def run_engine(settings: EngineSettings, shared: Shared, to_watchdog: Connection | None) -> None:
    """The engine process."""
    system.ignore_signals()
    parent = multiprocessing.parent_process()
    assert parent
    host = EngineHost(settings, shared, RealClock())
    try:
        host.open()
        if to_watchdog and host.holds_port:
            to_watchdog.send(line_watchdog.PORT_TAKEN)
        threadpool_limits(1)
        gc.freeze()  # a full collection would stop the loop for tens of milliseconds
        system.keep_in_memory()
        for written in (shared.samples, shared.ticks, shared.from_engine):
            written.touch()
        if host.running and not system.raise_priority() and settings.rig.real_port:
            host.report(
                "warning",
                "The engine may not raise its priority, so pulses can be late or dropped. "
                "On Linux, give this user an rtprio limit of 50.",
            )
        next_check_s = 0.0
        while host.running:
            host.step()
            if (now_s := time.perf_counter()) > next_check_s:
                next_check_s = now_s + _PARENT_CHECK_S
                host.report_stimulators()
                if not parent.is_alive():
                    host.report("fault", "The console died. Start it again to resume.")
                    break
    except ThetaLockError as error:
        host.report("fault", str(error))
    except Exception as error:
        host.report("info", traceback.format_exc())
        host.report(
            "fault", f"The engine failed. Restart the session to resume. {log_defect(error)}"
        )
    finally:
        host.close()
        if to_watchdog and not host.holds_port:
            to_watchdog.send(line_watchdog.PORT_RELEASED)
