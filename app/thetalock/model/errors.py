"""Errors that a user sees. Each message names the cause and the remedy."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LISTENING = ContextVar[tuple[list[str], ...]]("listening", default=())
_CALLERS = ContextVar[BaseException | None]("caller's", default=None)  # that it is handling


class ThetaLockError(Exception):
    """Shown as a line of text, never as a traceback."""

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        if is_of_the_machine(sys.exception()):  # which this one puts into words
            note_trouble(str(self))


class InputError(ThetaLockError):
    """A file, argument or setting cannot be used. Commands exit with status 2."""


class FaultError(ThetaLockError):
    """Something failed while running. Commands exit with status 1."""


class CalibrationError(InputError):
    """The calibration EEG is too short or too noisy to fit on."""


def is_of_the_machine(error: BaseException | None) -> bool:
    """Not of a file's content, for which parsers raise an OSError without a number."""
    if error is None or error is _CALLERS.get():
        return False
    if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno):
        return True
    return is_of_the_machine(error.__context__)


def note_trouble(text: str) -> None:
    """For trouble that may pass by itself, such as a lost drive, a lock or a lack of memory."""
    for troubles in _LISTENING.get():
        troubles.append(text)


@contextmanager
def noticing_trouble() -> Iterator[list[str]]:
    """Lists what this thread meets, whoever catches it. What is made meanwhile must not be kept.

    It is noted where it arises, since code that goes on past bad input cannot tell the two apart.
    """
    troubles: list[str] = []
    token, callers = _LISTENING.set((*_LISTENING.get(), troubles)), _CALLERS.set(sys.exception())
    try:
        yield troubles
    finally:
        _LISTENING.reset(token)
        _CALLERS.reset(callers)


@contextmanager
def undisturbed() -> Iterator[None]:
    """Refuses work that went on past trouble which may pass."""
    with noticing_trouble() as troubles:
        yield
    if troubles:
        raise InputError(troubles[0])


@contextmanager
def writing(path: object, remedy: str = "Choose another.") -> Iterator[None]:
    """Words the system's refusal to write where the user asked."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. {remedy}") from None
