"""Runs a rig's emulators in another process, so that they keep time whatever the window does."""

import multiprocessing
import shutil
import tempfile
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, QTimer, Signal

_PARTING_S = 3.0


def _serve(rig: str, out: Path, pipe: Any) -> None:
    from thetalock.bench.emulation import serve  # the window need not load the emulators

    serve(rig, out, pipe)


class EmulatorProcess(QObject):
    ready = Signal()
    failed = Signal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.rig = ""  # whose emulators run
        self.path = Path()  # of the rig that reaches them
        self.notes: list[str] = []
        self._running: tuple[BaseProcess, Any] | None = None
        self._timer = QTimer(self, interval=100)
        self._timer.timeout.connect(self._poll)

    def start(self, rig: str) -> None:
        self.stop()
        folder, context = (
            tempfile.mkdtemp(prefix="thetalock-"),
            multiprocessing.get_context("spawn"),
        )
        self.rig, self.path = rig, Path(folder, f"emulated-{Path(rig).stem}.toml")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(rig, self.path, theirs), daemon=True)
        process.start()
        theirs.close()
        self._running = process, ours
        self._timer.start()

    def stop(self) -> None:
        self._timer.stop()
        if self._running:
            (process, pipe), self._running = self._running, None
            pipe.close()
            process.join(_PARTING_S)
            process.kill()
            process.join()
            shutil.rmtree(self.path.parent, ignore_errors=True)
        self.rig, self.notes = "", []

    def _poll(self) -> None:
        assert self._running
        try:
            if not self._running[1].poll():
                return
            answer = self._running[1].recv()
        except (EOFError, OSError):
            answer = "The emulators have stopped unexpectedly. Start them again."
        if isinstance(answer, str):
            self.failed.emit(answer)
            self.stop()
        else:
            self.notes = answer
            self.ready.emit()
