"""Where the engine and the recorder run: in their own processes, or on a virtual clock."""

import dataclasses
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from multiprocessing.process import BaseProcess
from typing import Any

from thetalock.bus import commands, system
from thetalock.bus.logs import log_defect
from thetalock.bus.shared import SPAWN, Mailbox, Shared
from thetalock.devices.clock import Clock, RealClock, VirtualClock
from thetalock.engine.emg_link import run_emg_link
from thetalock.engine.process import EngineHost, EngineSettings, run_engine
from thetalock.engine.process_watch import FROZEN_S
from thetalock.loop.delivery import modes_needed
from thetalock.model.errors import FaultError
from thetalock.model.moment.outside_links import SIMULATED
from thetalock.model.rig import WORDS, Rig
from thetalock.services.line_watchdog import run_watchdog
from thetalock.services.outside_link import run_outside_link
from thetalock.services.recorder import Header, Recorder, report_problem, run_recorder
from thetalock.services.sound_player import PlayerSettings, SoundPlayer, run_player
from thetalock.services.stimulator_link import disarm_orphans, run_keepers
from thetalock.session.background import Result

_VIRTUAL_STEP_S = 0.02
_EMG_LINK = "EMG link"


class Backend(ABC):
    clock: Clock

    def __init__(self, shared: Shared) -> None:
        self.shared = shared
        self.shared.board.disk_left_s = float("inf")

    @abstractmethod
    def start_engine(self, settings: EngineSettings) -> None:
        """The engine answers with `Opened`."""

    @abstractmethod
    def start_player(self, settings: PlayerSettings) -> None:
        """It counts `sound_openings` up, once it has tried the card."""

    @abstractmethod
    def start_recording(self, header: Header) -> None: ...

    @abstractmethod
    def advance(self) -> None:
        """Called between the session's steps. Raises FaultError if a part has died."""

    @abstractmethod
    def stop_engine(self) -> None: ...

    @abstractmethod
    def stop_recording(self) -> str | None:
        """Returns what the experimenter must know, such as that the file is not complete."""


class Processes(Backend):
    def __init__(self) -> None:
        super().__init__(Shared())
        system.keep_pace()  # the session's heartbeat comes from this process
        self.clock = RealClock()
        self.processes: dict[str, BaseProcess] = {}
        self._header: Header | None = None
        self._linked: Rig | None = None

    def spawn(self, name: str, target: Callable[..., None], *arguments: Any) -> None:
        # Not a daemon: at exit Python would signal it, and a child ignores signals.
        process = SPAWN.Process(target=_run_part, args=(target, *arguments), name=name)
        self.processes[name] = process
        process.start()

    def start_engine(self, settings: EngineSettings) -> None:
        self.spawn("recorder", run_recorder, self.shared)
        if links := {n: link for n, link in settings.rig.outside.items() if link.kind != SIMULATED}:
            self.spawn("outside link", run_outside_link, links, self.shared)
        if settings.rig.emg and settings.rig.emg.is_live:
            self.spawn(_EMG_LINK, run_emg_link, settings.rig, self.shared)
        if not settings.rig.real_port:
            self.spawn("engine", run_engine, settings, self.shared, None)
            return
        if settings.rig.remote_stimulators:
            self._linked = settings.rig
            modes = modes_needed(settings.protocol, settings.rig)
            self.spawn("stimulator link", run_keepers, settings.rig, self.shared, modes)
        watchdog_end, engine_end = SPAWN.Pipe(duplex=False)
        with engine_end, watchdog_end:
            self.spawn("watchdog", run_watchdog, settings.rig.trigger, watchdog_end)
            self.spawn("engine", run_engine, settings, self.shared, engine_end)

    def start_player(self, settings: PlayerSettings) -> None:
        self.spawn("sound player", run_player, settings, self.shared)

    def start_recording(self, header: Header) -> None:
        self._header = header
        Mailbox(self.shared.from_session).send(header)

    def advance(self) -> None:
        board = self.shared.board
        if board.recorder_problem:
            raise FaultError(board.recorder_problem.decode(errors="ignore"))
        for name, process in sorted(self.processes.items()):  # the watchdog follows the engine
            # Once the visit runs, the engine holds what depends on the EMG, and the rest goes on.
            if not process.is_alive() and not (name == _EMG_LINK and self._header):
                raise FaultError(f"The {name} died. Start the session again to resume it.")
        if board.engine_beat_s and self.clock.now() - board.engine_beat_s > FROZEN_S / 2:
            self.processes["engine"].kill()  # so that the watchdog lowers the lines
            raise FaultError("The engine froze. Start the session again to resume it.")

    def stop_engine(self) -> None:
        Mailbox(self.shared.commands).send(commands.Quit())
        self.shared.board.stimulators_end = True
        self._end("engine", 1.5)
        self._end("watchdog", 3.0)
        self.shared.board.armed = False
        if self._linked and not self._end("stimulator link", 6.0):
            disarm_orphans(self._linked, self.shared.board)

    def stop_recording(self) -> str | None:
        unsure = [
            f"The {WORDS[name]} may still be armed. Disable it on its panel."
            for name in (self._linked.remote_stimulators if self._linked else ())
            if not self.shared.board.stimulator(name).safe
        ]
        return " ".join(filter(None, (*unsure, self._stop_recorder()))) or None

    def _stop_recorder(self) -> str | None:
        self.shared.board.closing = True
        for name in ("sound player", "subject screen", "outside link", "outlet service", _EMG_LINK):
            self._end(name, 2.0)
        stuck = self.clock.now() - self.shared.board.recorder_beat_s > FROZEN_S
        if self._end("recorder", 3.0 if stuck else 30.0) or not self._header:
            return None
        return self._rescue(self._header) if self.shared.board.engine_beat_s else None

    def _end(self, name: str, patience_s: float) -> bool:
        """Returns whether the process ended well by itself."""
        if process := self.processes.get(name):
            process.join(patience_s)
            process.kill()
            process.join(2.0)
        return process is None or process.exitcode == 0

    def _rescue(self, header: Header) -> str:
        path = header.path.with_name(f"{header.path.stem}_rescue.h5")
        attributes = header.attributes | {"rescues": header.path.name}
        try:
            rest = dataclasses.replace(header, path=path, attributes=attributes)
            Recorder(rest, self.shared, self.clock).close()
        except (OSError, RuntimeError, FaultError):
            return f"{header.path.name} lacks its last moments, which could not be saved."
        return f"The last moments are in {path.name}. Keep it beside {header.path.name}."


def _run_part(target: Callable[..., None], *arguments: object) -> None:
    try:
        system.run_awake(target, *arguments)
    except Exception as error:  # the session tells the experimenter that this part died
        log_defect(error)
        sys.exit(1)


class InStep(Backend):
    """No real time passes, so no process is needed, and a seed gives the same session each time."""

    def __init__(self) -> None:
        super().__init__(Shared.in_one_process())
        self.clock = VirtualClock()
        self.host: EngineHost | None = None
        self.player: SoundPlayer | None = None
        self._recorder: Recorder | None = None

    def start_engine(self, settings: EngineSettings) -> None:
        self.host = EngineHost(settings, self.shared, self.clock)
        self.host.open()

    def start_player(self, settings: PlayerSettings) -> None:
        self.player = SoundPlayer(settings, self.shared, self.clock)

    def start_recording(self, header: Header) -> None:
        self._recorder = self._guarded(lambda: Recorder(header, self.shared, self.clock, 2.0))

    def advance(self) -> None:
        until_s = self.clock.now() + _VIRTUAL_STEP_S
        while self.host and self.host.running and self.clock.now() < until_s:
            if self.player:
                self.player.step()
            self.host.step()
        self.clock.sleep_until(until_s)
        if self.player:
            self.player.step()
        if self._recorder:
            self._guarded(self._recorder.step)

    def stop_engine(self) -> None:
        if self.host:
            self.host.close()

    def stop_recording(self) -> str | None:
        try:
            if self._recorder:
                self._guarded(self._recorder.close)
        except FaultError as error:
            return str(error)
        return None

    def _guarded(self, write: Callable[[], Result]) -> Result:
        try:
            return write()
        except (OSError, RuntimeError) as error:
            report_problem(self.shared, error)
            raise FaultError(self.shared.board.recorder_problem.decode(errors="ignore")) from None
