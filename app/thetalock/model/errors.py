"""Errors that a user sees. Each message names the cause and the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager


class ThetaLockError(Exception):
    """Shown as a line of text, never as a traceback."""


class InputError(ThetaLockError):
    """A file, argument or setting cannot be used. Commands exit with status 2."""


class FaultError(ThetaLockError):
    """Something failed while running. Commands exit with status 1."""


class CalibrationError(InputError):
    """The calibration EEG is too short or too noisy to fit on."""


@contextmanager
def writing(path: object, remedy: str = "Choose another.") -> Iterator[None]:
    """Words the system's refusal to write where the user asked."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. {remedy}") from None
