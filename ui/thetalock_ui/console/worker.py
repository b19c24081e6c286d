"""Runs long work off the window's thread."""

from collections.abc import Callable
from typing import Any

from PySide6.QtCore import QObject, QTimer, Signal

from thetalock.model.errors import ThetaLockError
from thetalock.session.background import Job, Progress

_Jobs = list[tuple[Job[Any], Callable[[Any], None]]]


def _cancel_all(jobs: _Jobs) -> None:
    for job, _ in jobs:
        job.cancel()


class Worker(QObject):
    """One job at a time. A new job, or a cancel, discards the one before."""

    advanced = Signal(float)
    ended = Signal()
    failed = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        jobs: _Jobs = []
        self._jobs = jobs
        self._timer = QTimer(self, interval=30)
        self._timer.timeout.connect(self._poll)
        self.destroyed.connect(lambda: _cancel_all(jobs))  # `self` is gone by then

    @property
    def busy(self) -> bool:
        return bool(self._jobs)

    def start(self, work: Callable[[Progress], Any], then: Callable[[Any], None]) -> None:
        _cancel_all(self._jobs)
        self._jobs[:] = [(Job(work), then)]
        self._timer.start()

    def cancel(self) -> None:
        if self._jobs:
            self._jobs.pop()[0].cancel()
            self._timer.stop()
            self.ended.emit()

    def _poll(self) -> None:
        job, then = self._jobs[0]
        if not job.done:
            self.advanced.emit(job.share)
            return
        self.cancel()
        try:
            result = job.result()
        except ThetaLockError as error:
            self.failed.emit(error)
        else:
            then(result)
