"""Records the amplifier with no engine running, so that nothing can be fired."""

import contextlib
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from thetalock.bench.check.judge_cables import CLOSED, OPENED
from thetalock.bench.check.recording import MARK, TRIGGER, BenchRecording, read_recording
from thetalock.bench.check.sitting import BenchQuestion, Sitting
from thetalock.bench.device_test import claimed
from thetalock.devices.amplifier import Amplifier
from thetalock.devices.amplifiers.as_rigged import as_rigged
from thetalock.devices.trigger_box import make_trigger_box
from thetalock.model.arrays import Samples
from thetalock.model.errors import FaultError
from thetalock.model.events import Setting, Stamped
from thetalock.model.stream import StreamInfo
from thetalock.session.background import Job, Progress
from thetalock.session.link import Waiting
from thetalock.store.session_file.writer import SessionWriter

_READ_S, _SILENT_READS = 0.05, 40
_OPEN_S = 2.0  # a box with a bootloader restarts for that long when its port opens
_AROUND_S = 0.5
_LONGEST_S = 120.0
_BLOCKS_A_WRITE = 32


class Ear:
    """An open amplifier, whose samples and edges go into a file. Its time is its samples'."""

    def __init__(
        self, amplifier: Amplifier, stream: StreamInfo, writer: SessionWriter, progress: Progress
    ) -> None:
        self._amplifier, self._stream = amplifier, stream
        self._writer, self._progress = writer, progress
        self._count = 0
        self._unsaved: list[Samples] = []

    def hear(self, seconds: float, enough: Callable[[], bool] = lambda: False) -> None:
        try:
            self._read(seconds, enough)
        finally:
            self._save()

    def mark(self, name: str) -> None:
        self._store(Setting(MARK + name))

    def _read(self, seconds: float, enough: Callable[[], bool]) -> None:
        end, silent = self._count + seconds * self._stream.rate_hz, 0
        while self._count < end and not enough():
            self._progress(0.0)
            block = self._amplifier.read(math.ceil(_READ_S * self._stream.rate_hz), _READ_S)
            if block is None:
                if (silent := silent + 1) > _SILENT_READS:
                    raise FaultError(f"No samples came. {self._amplifier.silence_advice}")
                continue
            silent = 0
            if self._count and (lost := max(block.lost_before, int(block.restarted))):
                rows = min(lost, round(self._stream.rate_hz))
                self._unsaved.append(np.full((rows, len(self._stream.channels)), np.nan, "f4"))
                self._count += rows
            for position, bits in block.triggers:
                self._store(Setting(TRIGGER, self._count + position, str(bits)))
            self._unsaved.append(np.array(block.samples_uv))
            self._count += len(block.samples_uv)
            if len(self._unsaved) >= _BLOCKS_A_WRITE:
                self._save()

    def _save(self) -> None:
        if self._unsaved:
            self._writer.add_samples(np.concatenate(self._unsaved))
            self._unsaved.clear()

    def _store(self, setting: Setting) -> None:
        time_s = (self._count + 1) / self._stream.rate_hz  # a time of 0 marks an unwritten row
        self._writer.add_events([Stamped(setting, time_s, self._count, 0)])


def listen(sitting: Sitting, what: str, seconds: float, activity: str) -> Waiting[BenchRecording]:
    sitting.activity = activity
    with _listening(sitting, what, lambda ear: ear.hear(seconds)) as job:
        return (yield from _outcome(job))


def listen_to_port(sitting: Sitting, role: str) -> Waiting[BenchRecording]:
    """While the trigger box's port is opened and closed, as at the two ends of a session."""
    settings = sitting.rig.trigger

    def script(ear: Ear) -> None:
        with claimed(settings):
            ear.hear(_AROUND_S)
            ear.mark(OPENED)
            box = make_trigger_box(settings)
            box.open()
            with contextlib.closing(box):
                ear.hear(_OPEN_S)
                ear.mark(CLOSED)
            ear.hear(2 * _AROUND_S)

    sitting.activity = "Opening and closing the trigger box's port."
    with _listening(sitting, f"{role}-port", script) as job:
        return (yield from _outcome(job))


def listen_during(
    sitting: Sitting, what: str, question: BenchQuestion, only: Sequence[str]
) -> Waiting[BenchRecording | None]:
    """From before the question is put until after its answer. None unless that is the first."""
    began, answered, heard_all = threading.Event(), threading.Event(), threading.Event()

    def script(ear: Ear) -> None:
        ear.hear(_AROUND_S)
        began.set()
        ear.hear(_LONGEST_S, answered.is_set)
        if answered.is_set():
            heard_all.set()
            ear.hear(_OPEN_S)

    sitting.activity = "Listening."
    with _listening(sitting, what, script, only) as job:
        while not began.is_set():
            if job.done:
                job.result()
            yield
        if (yield from sitting.ask(question)).choice != question.choices[0]:
            return None
        answered.set()
        sitting.activity = "Listening."
        recording = yield from _outcome(job)
    if not heard_all.is_set():
        raise FaultError(f"The amplifier was heard for {_LONGEST_S:g} s only. Repeat the step.")
    return recording


@contextlib.contextmanager
def _listening(
    sitting: Sitting, what: str, script: Callable[[Ear], None], only: Sequence[str] | None = None
) -> Iterator[Job[BenchRecording]]:
    path = sitting.new_path(f"{what}.h5")

    def work(progress: Progress) -> BenchRecording:
        _record(sitting, path, script, progress)
        return read_recording(path, only)

    job = Job(work)
    try:
        yield job
    finally:
        job.cancel()
        job.wait()  # the next step needs the amplifier's port


def _record(
    sitting: Sitting, path: Path, script: Callable[[Ear], None], progress: Progress
) -> None:
    settings = sitting.rig.amplifier
    rigged = as_rigged(settings.driver(), settings.reference, settings.scale, settings.not_eeg)
    with contextlib.closing(rigged) as amplifier:
        stream = amplifier.open()
        known = sitting.stream = sitting.stream or stream
        if (known.rate_hz, known.channels) != (stream.rate_hz, stream.channels):
            raise FaultError("The amplifier's channels or rate have changed. Begin the check anew.")
        try:
            writer = SessionWriter(path, stream, {"rig": sitting.rig_file.text})
            with contextlib.closing(writer):
                amplifier.start()
                script(Ear(amplifier, stream, writer, progress))
        except OSError as error:
            raise FaultError(f"{path} cannot be written: {error}. Check the disk.") from None


def _outcome(job: Job[BenchRecording]) -> Waiting[BenchRecording]:
    while not job.done:
        yield
    return job.result()
