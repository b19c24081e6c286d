"""What the engine asks of a trigger box: up to eight lines, bit n for line n."""

from abc import ABC, abstractmethod

from thetalock.model.device import TriggerSettings
from thetalock.model.errors import FaultError, InputError, ThetaLockError

Train = list[tuple[float, int]]  # seconds after the start, and the lines that rise then


class TriggerBox(ABC):
    """Only `open` may wait for an answer. Once it is open, errors are FaultErrors."""

    def open(self) -> None:
        """Takes the port and lowers every line, or raises InputError."""
        try:
            self._connect()
            self.lower()
        except ThetaLockError as error:
            self._release()
            raise InputError(str(error)) from None

    def close(self) -> bool:
        """Lowers every line and releases the port. Returns whether that worked."""
        try:
            self.lower()
        except FaultError:
            return False
        finally:
            self._release()
        return True

    def lower(self) -> None:
        """Lowers every line, and ends any train."""
        self.write(0)

    @abstractmethod
    def write(self, lines: int) -> None:
        """Sets all lines."""

    @abstractmethod
    def check(self) -> None:
        """Raises FaultError if the box has gone."""

    @abstractmethod
    def _connect(self) -> None: ...

    @abstractmethod
    def _release(self) -> None: ...


class TrainBox(TriggerBox):
    """A box that times the pulses of a burst itself."""

    @abstractmethod
    def load(self, train: Train) -> None:
        """Sends the train ahead. No line rises."""

    @property
    @abstractmethod
    def loaded(self) -> bool:
        """Whether the box has acknowledged the train, as of the last `check`."""

    @abstractmethod
    def start(self) -> None:
        """Plays the loaded train once."""


class SimulatedBox(TriggerBox):
    """Lines that lead nowhere."""

    def __init__(self) -> None:
        self.lines = 0

    def write(self, lines: int) -> None:
        self.lines = lines

    def check(self) -> None:
        """It cannot be unplugged."""

    def _connect(self) -> None:
        """There is no port."""

    _release = _connect


def make_trigger_box(settings: TriggerSettings) -> TriggerBox:
    box: TriggerBox | None = settings.driver()
    return box or SimulatedBox()
