"""Copies everything from the shared rings into the session file."""

import contextlib
import multiprocessing
import os
import shutil
import threading
import time
from dataclasses import dataclass
from pathlib import Path

from thetalock.bus import system
from thetalock.bus.shared import Mailbox, Shared
from thetalock.devices.clock import Clock, RealClock
from thetalock.model.errors import FaultError
from thetalock.model.events import Stamped
from thetalock.model.stream import StreamInfo
from thetalock.store.locks import claim_file
from thetalock.store.session_file.writer import SessionWriter

RESERVE_BYTES = 100_000_000
_BEAT_S, _SYNC_S, _ORPHAN_S = 0.02, 2.0, 2.0


@dataclass(frozen=True)
class Header:
    path: Path
    stream: StreamInfo
    attributes: dict[str, str | int | float]
    emg: StreamInfo | None = None


def disk_left_s(folder: Path, *streams: StreamInfo | None) -> float:
    bytes_per_s = sum(4 * each.rate_hz * len(each.channels) for each in streams if each) + 45_000
    return max(0.0, shutil.disk_usage(folder).free - RESERVE_BYTES) / bytes_per_s


class Recorder:
    """Starts where the last flush ended, so that a second one can save what a dead one left."""

    def __init__(self, header: Header, shared: Shared, clock: Clock, flush_s: float = 0.25) -> None:
        self._header, self._board, self._clock = header, shared.board, clock
        self._samples = shared.sample_ring(len(header.stream.channels))
        self._emg = shared.emg_ring(len(header.emg.channels)) if header.emg else None
        self._ticks = shared.tick_ring()
        segments = (shared.from_engine, shared.from_session, shared.from_screen)
        self._mailboxes = list(map(Mailbox, segments, self._board.flushed_bytes))
        self._flush_s, self._next_flush_s = flush_s, 0.0
        self._claim = claim_file(header.path)  # tells a file in use from a crashed one
        self._writer = SessionWriter(
            header.path,
            header.stream,
            header.attributes,
            self._board.flushed_samples,
            header.emg,
            self._board.flushed_emg,
        )

    def step(self) -> None:
        if self._clock.now() >= self._next_flush_s:
            self._next_flush_s = self._clock.now() + self._flush_s
            self._save()
            header = self._header
            self._board.disk_left_s = disk_left_s(header.path.parent, header.stream, header.emg)
        self._board.recorder_beat_s = self._clock.now()

    def close(self) -> None:
        try:
            self._save()
        finally:
            self._writer.close()
            if self._claim:
                self._claim.release()

    def _save(self) -> None:
        board, writer = self._board, self._writer
        # Counted in this order, and with the events on disk first, a file that is cut off at
        # any moment has the events behind each of its ticks.
        ticks = self._ticks.written
        messages = [message for mailbox in self._mailboxes for message in mailbox.receive()]
        writer.add_events(message for message in messages if isinstance(message, Stamped))
        if messages:
            writer.flush()
        samples, emg = self._samples.written, self._emg.written if self._emg else 0
        if self._emg:
            writer.add_emg(self._emg.read(board.flushed_emg, emg))
        writer.add_samples(self._samples.read(board.flushed_samples, samples))
        writer.add_ticks(self._ticks.read(board.flushed_ticks, ticks))
        writer.flush()
        board.flushed_samples, board.flushed_emg, board.flushed_ticks = samples, emg, ticks
        board.flushed_bytes[:] = [mailbox.position for mailbox in self._mailboxes]


def report_problem(shared: Shared, error: Exception) -> None:
    cause = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else str(error)
    text = f"The recording failed: {cause[:300].rstrip('.')}. Check the disk, then resume."
    shared.board.recorder_problem = text.encode(errors="replace")[:1000]


def run_recorder(shared: Shared) -> None:
    """The recorder process. The session's first message is the Header."""
    system.ignore_signals()
    parent, board = multiprocessing.parent_process(), shared.board
    assert parent
    inbox = Mailbox(shared.from_session)
    while not (messages := inbox.receive()):
        if board.closing or not parent.is_alive():
            return
        time.sleep(_BEAT_S)
    try:
        header: Header = messages[0]
        recorder = Recorder(header, shared, RealClock())
        threading.Thread(target=_keep_syncing, args=(header.path,), daemon=True).start()
        while not board.closing:
            engine_over = board.engine_done or time.perf_counter() - board.engine_beat_s > _ORPHAN_S
            if engine_over and not parent.is_alive():
                break
            recorder.step()
            time.sleep(_BEAT_S)
        recorder.close()
        _sync(header.path)
    except (OSError, RuntimeError, FaultError) as error:
        report_problem(shared, error)
        system.end_at_once(1)  # HDF5 would write again on the way out, and can crash doing so


def _keep_syncing(path: Path) -> None:
    while True:
        time.sleep(_SYNC_S)
        _sync(path)


def _sync(path: Path) -> None:
    """A flush survives a killed program; this also survives a power cut."""
    with contextlib.suppress(OSError), path.open("r+b") as file:
        os.fsync(file.fileno())
