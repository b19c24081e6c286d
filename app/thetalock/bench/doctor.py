"""Checks whether this computer, and a rig's devices, are fit for a session."""

import contextlib
import functools
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from thetalock.bench.device_test import FAILED, GOOD, WARNING, DeviceFinding, beside, demands, probe
from thetalock.bus import logs, system
from thetalock.bus.screen_link import ScreenReady
from thetalock.bus.shared import SPAWN, Mailbox, Shared
from thetalock.devices.clock import RealClock
from thetalock.model.rig import Rig
from thetalock.services.sound_player import PlayerSettings, SoundPlayer
from thetalock.store.folders import folder_warnings, trial_file

if TYPE_CHECKING:  # each check's process imports this module, and needs no session
    from thetalock.session.startup import ScreenMain

_LIBRARIES = (
    *("scipy.signal", "h5py", "mne", "serial", "pylsl", "PySide6.QtWidgets"),
    *("antio.libeep", "curryreader", "mffpy", "defusedxml.ElementTree"),  # for vendors' files
)
_WIDEST_BYTES_PER_S = 128 * 5000 * 4
_PATIENCE_S = 90.0
USB_SERIAL = Path("/sys/bus/usb-serial/devices")


def examine(rig: Rig, folder: Path, screen: "ScreenMain") -> Iterator[tuple[str, DeviceFinding]]:
    yield "processor", processor(rig)
    with ThreadPoolExecutor() as pool:  # the later checks measure time, so each runs alone
        libraries, priority = pool.map(_apart, (_libraries, _priority))
    yield "libraries", libraries
    yield "priority", priority
    yield "timer", _apart(_timer)
    yield "disk", _disk(folder)
    yield "screen", _screen(rig, screen)
    yield "sound", _apart(functools.partial(_sound, rig))
    yield "USB latency", usb_latency([getattr(d, "port", "") for d in rig.devices.values()])
    devices = rig.devices | rig.outside
    for name, device in devices.items():
        finding = probe(device, *demands(rig, name))
        yield name, beside(finding, device.kind, [each.kind for each in devices.values()])


def processor(rig: Rig) -> DeviceFinding:
    if unfit := system.unfit_processor():
        return DeviceFinding(FAILED if rig.real_port else WARNING, unfit)
    return DeviceFinding(GOOD, "x86-64.")


def _apart(check: Callable[[], DeviceFinding]) -> DeviceFinding:
    """In a process of its own: a broken library can crash, and a raised priority would stay."""
    ours, theirs = SPAWN.Pipe(duplex=False)
    process = SPAWN.Process(target=_answer, args=(check, theirs))
    with ours:
        with theirs:
            process.start()
        try:
            if ours.poll(_PATIENCE_S):
                finding: DeviceFinding = ours.recv()
                return finding
        except (EOFError, BrokenPipeError):  # the second is how Windows tells of a crash
            pass
        finally:
            process.join(2.0)
            process.kill()
    return DeviceFinding(FAILED, "The check crashed or hung. Install ThetaLock again.")


def _answer(check: Callable[[], DeviceFinding], pipe: Connection) -> None:
    pipe.send(check())


def _libraries() -> DeviceFinding:
    broken = []
    for name in _LIBRARIES:
        try:
            __import__(name)
        except Exception as error:  # a missing system library raises all kinds
            broken.append(f"{name} ({error})")
    if broken:
        return DeviceFinding(FAILED, f"Cannot load {'; '.join(broken)}. Install ThetaLock again.")
    return DeviceFinding(GOOD, f"All load, on Python {sys.version.split()[0]}.")


def _priority() -> DeviceFinding:
    if system.raise_priority():
        return DeviceFinding(GOOD, "The engine may raise its priority.")
    return DeviceFinding(
        WARNING,
        "The engine may not raise its priority, so pulses can be dropped. On Linux, join the group "
        "thetalock (or, without the .deb, add 'USER - rtprio 50' to /etc/security/limits.conf) "
        "and log in again.",
    )


def _timer() -> DeviceFinding:
    """Waits as the engine does before an edge: asleep, then spinning."""
    system.raise_priority()
    late_ms = []
    for _ in range(300):
        due_s = time.perf_counter() + system.SPIN_S + 0.003
        time.sleep(0.003)
        while (now_s := time.perf_counter()) < due_s:
            pass
        late_ms.append(1e3 * (now_s - due_s))
    missed = float(np.mean(np.array(late_ms) > 1))
    text = f"{missed:.1%} of 300 deadlines were missed by over 1 ms (worst: {max(late_ms):.2f} ms)."
    if missed > 0.01:
        advice = "Close other programs, and choose the high-performance power plan."
        return DeviceFinding(WARNING, f"{text} Such pulses are dropped. {advice}")
    return DeviceFinding(GOOD, text)


def _disk(folder: Path) -> DeviceFinding:
    logs.conceal(folder)  # the findings go into the diagnostics
    unsafe = folder_warnings(folder)
    folder = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    second = np.random.default_rng(0).bytes(_WIDEST_BYTES_PER_S)
    try:
        with trial_file(folder) as file:
            start_s = time.perf_counter()
            for _ in range(10):
                file.write(second)
                os.fsync(file.fileno())
            speed = 10 / (time.perf_counter() - start_s)
        hours = shutil.disk_usage(folder).free / _WIDEST_BYTES_PER_S / 3600
    except OSError as error:
        return DeviceFinding(
            FAILED, f"{folder} cannot be written to: {error.strerror}. Choose another."
        )
    text = (
        f"{folder} takes 128 channels at 5 kHz at {speed:.0f} times real time, for {hours:.1f} h."
    )
    if unsafe:
        return DeviceFinding(WARNING, " ".join([text, *unsafe]))
    if speed < 4 or hours < 3:
        return DeviceFinding(WARNING, f"{text} Record to a local SSD with 30 GB free.")
    return DeviceFinding(GOOD, text)


def _screen(rig: Rig, screen: "ScreenMain") -> DeviceFinding:
    shared = Shared()
    shared.board.closing = True  # it opens, measures its refresh, reports and leaves
    buttons = rig.buttons.model_copy(update={"box": None})
    process = SPAWN.Process(target=screen, args=(shared, rig.screen, buttons))
    process.start()
    process.join(_PATIENCE_S)
    process.kill()
    crashed = ScreenReady(problem="The subject's screen crashed. Update the graphics driver.")
    ready, *_ = Mailbox(shared.from_screen).receive() or [crashed]
    if ready.problem:
        return DeviceFinding(FAILED, ready.problem)
    if not ready.synchronised:
        advice = "Switch vertical sync on in the graphics driver."
        return DeviceFinding(
            WARNING, f"{ready.description}; flips do not follow a refresh. {advice}"
        )
    return DeviceFinding(GOOD, f"{ready.description}, {ready.refresh_hz:.1f} Hz.")


def _sound(rig: Rig) -> DeviceFinding:
    """Plays silence, as a visit with sounds does at its start."""
    shared, card = Shared(), rig.sound
    player = SoundPlayer(PlayerSettings(card, {"": np.zeros((1, 2), "f4")}), shared, RealClock())
    while not shared.board.sound_openings:
        time.sleep(0.02)
        player.step()
    player.close()
    needs_ms, problem = shared.board.sound_needs_ms, shared.board.sound_problem.decode()
    if problem:
        who = "The masking noise can do without." if needs_ms else "Only sounds and noise need it."
        return DeviceFinding(WARNING, f"{problem} {who}")
    text = f"The sound device opens. It needs each sound {needs_ms} ms early, and gets "
    text += f"{card.ahead_ms:g} ms."
    if unknown := [key for key in ("full_scale_db", "lag_ms") if getattr(card, key) is None]:
        text += f" A person hears no sound as a stimulus until [sound] has {' and '.join(unknown)}."
    return DeviceFinding(GOOD, text)


def usb_latency(ports: list[str]) -> DeviceFinding:
    """FTDI adapters hold short answers back, for 16 ms unless they are told otherwise."""
    timers = {port: ms for port in filter(None, ports) if (ms := _latency_ms(port)) is not None}
    if slow := [f"{port} ({ms} ms)" for port, ms in timers.items() if ms > 2]:
        advice = (
            "Set Latency Timer to 1 in Device Manager, under the port's advanced settings."
            if sys.platform == "win32"
            else f"Write 1 to {USB_SERIAL}/PORT/latency_timer, or let a udev rule do it."
        )
        return DeviceFinding(WARNING, f"Answers are held back on {', '.join(slow)}. {advice}")
    return DeviceFinding(
        GOOD, "2 ms or less." if timers else "No port of the rig has a latency timer."
    )


def _latency_ms(port: str) -> int | None:
    try:
        if sys.platform == "win32":
            import winreg

            with winreg.OpenKey(
                winreg.HKEY_LOCAL_MACHINE, r"SYSTEM\CurrentControlSet\Enum\FTDIBUS"
            ) as bus:
                for index in range(winreg.QueryInfoKey(bus)[0]):
                    path = rf"{winreg.EnumKey(bus, index)}\0000\Device Parameters"
                    # An adapter that is not set up as a port lacks these values.
                    with contextlib.suppress(OSError), winreg.OpenKey(bus, path) as key:
                        if winreg.QueryValueEx(key, "PortName")[0] == port.upper().lstrip("\\."):
                            return int(winreg.QueryValueEx(key, "LatencyTimer")[0])
            return None
        return int((USB_SERIAL / Path(port).resolve().name / "latency_timer").read_text())
    except (OSError, ValueError):
        return None
