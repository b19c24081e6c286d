"""Runs an analysis or an export in another process, which keeps the window light."""

import multiprocessing
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any

from PySide6.QtCore import QObject, QTimer, Signal

import thetalock
from thetalock.bus.logs import log_defect
from thetalock.model.errors import ThetaLockError


def _work(name: str, options: dict[str, Any], pipe: "Connection[Any, Any]") -> None:
    """Sends back plain values only: anything else would import the analysis into the window."""
    try:
        result = getattr(thetalock, name)(
            **options, progress=lambda share, text: pipe.send(("advanced", share, text))
        )
        if name == "export":
            lines = [*result.notes, *(f"Written: {path}" for path in result.files)]
        else:
            studies, warnings = result.results["studies"], result.results["warnings"]
            lines = [line for study in studies for line in (study["protocol"], *study["summary"])]
            lines += [f"⚠ {warning}" for warning in warnings]
        pipe.send(("finished", lines))
    except ThetaLockError as error:
        pipe.send(("failed", str(error)))
    except BrokenPipeError:  # the window has gone
        pass
    except Exception as error:
        pipe.send(("failed", log_defect(error)))


def _end(running: list[tuple[BaseProcess, Any]]) -> None:
    while running:
        process, pipe = running.pop()
        process.kill()
        process.join()
        process.close()
        pipe.close()


class ReportWorker(QObject):
    advanced = Signal(float, str)
    finished = Signal(list)
    failed = Signal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        running: list[tuple[BaseProcess, Any]] = []
        self._running = running
        self._timer = QTimer(self, interval=50)
        self._timer.timeout.connect(self._poll)
        self.destroyed.connect(lambda: _end(running))  # `self` is gone by then

    @property
    def busy(self) -> bool:
        return bool(self._running)

    def start(self, name: str, **options: Any) -> None:
        """Calls `thetalock.analyse` or `thetalock.export`."""
        self.cancel()
        context = multiprocessing.get_context("spawn")
        receiver, sender = context.Pipe(duplex=False)
        process = context.Process(target=_work, args=(name, options, sender), daemon=True)
        process.start()
        sender.close()
        self._running.append((process, receiver))
        self._timer.start()

    def cancel(self) -> None:
        self._timer.stop()
        _end(self._running)

    def _poll(self) -> None:
        while self._running:
            pipe = self._running[0][1]
            try:
                if not pipe.poll():
                    return
                kind, *values = pipe.recv()
            except (EOFError, OSError):
                cause = "The work stopped unexpectedly, perhaps for lack of memory. Try again."
                kind, values = "failed", [cause]
            if kind != "advanced":
                self.cancel()
            getattr(self, kind).emit(*values)
