"""Keeps this session's part of the PC's dose record ahead of its pulses."""

import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import datetime

from thetalock.model.errors import FaultError, InputError
from thetalock.study.dose_record import SessionDose, write_dose

_EVERY_S = 5.0


class DoseKeeper:
    """It writes on a thread, since a window that waits for a disk holds pulses."""

    def __init__(self, present: Callable[[bool], SessionDose]) -> None:
        """`present(closed)` gives the session's dose now."""
        self._present, self._due_s = present, -math.inf
        self._writer, self._written = ThreadPoolExecutor(1), Future[None]()
        self._written.set_result(None)

    @property
    def is_written(self) -> bool:
        """Raises FaultError if it could not be."""
        if self._written.done() and isinstance(error := self._written.exception(), InputError):
            raise FaultError(str(error))
        return self._written.done()

    def write(self, *, closed: bool = False) -> None:
        dose = self._present(closed).model_copy(update={"updated": datetime.now().astimezone()})
        self._written = self._writer.submit(write_dose, dose)

    def poll(self, now_s: float) -> None:
        """A failure waits for the next arming: the last one's counts cover its whole step."""
        if now_s >= self._due_s and self._written.done():
            self._due_s = now_s + _EVERY_S
            self.write()

    def close(self) -> None:
        """If this fails, the record keeps the higher count of the step that was running."""
        self.write(closed=True)
        self._writer.shutdown()
