"""Long work on a thread, with progress, that can be cancelled."""

import atexit
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

Result = TypeVar("Result")
Progress = Callable[[float], None]
_AT_EXIT_S = 10.0


class CancelledError(Exception):
    """Raised inside the work by its `progress` call, and by `Job.result`."""


class Job(Generic[Result]):
    """Runs `work(progress)` at once. Poll `done`, then take `result()`."""

    def __init__(self, work: Callable[[Progress], Result]) -> None:
        self.share = 0.0
        self._cancelled = False
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._run, args=(work,), daemon=True)
        atexit.register(self._end)
        self._thread.start()

    @property
    def done(self) -> bool:
        return not self._thread.is_alive()

    def cancel(self) -> None:
        self._cancelled = True

    def wait(self) -> None:
        self._thread.join()

    def result(self) -> Result:
        """Waits for the work, and raises whatever it raised."""
        self.wait()
        if self._error:
            raise self._error
        return self._result

    def _run(self, work: Callable[[Progress], Result]) -> None:
        try:
            self._result = work(self._progress)
        except BaseException as error:
            self._error = error
        atexit.unregister(self._end)

    def _end(self) -> None:
        """A thread that the exit cuts off while it reads HDF5 keeps a lock that the exit needs."""
        self.cancel()
        self._thread.join(_AT_EXIT_S)

    def _progress(self, share: float) -> None:
        if self._cancelled:
            raise CancelledError
        self.share = share
