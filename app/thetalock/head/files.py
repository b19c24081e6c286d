"""What the readers of head files share: size limits, units, and errors a user can act on."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from thetalock.model.errors import InputError, ThetaLockError

MM_PER_UNIT = {"mm": 1.0, "cm": 10.0, "m": 1000.0}


class UnstatedError(InputError):
    """A file is silent about its unit or frame. `key` is the setting that supplies it."""

    def __init__(self, cause: str, key: str, choices: tuple[str, ...]) -> None:
        option = "--" + key.replace("_", "-")
        super().__init__(
            f"{cause} Set {key} in [beamformer] (or {option}) to one of: {', '.join(choices)}."
        )
        self.cause, self.key, self.choices = cause, key, choices


def check_file(path: Path, what: str, max_bytes: int) -> None:
    if not path.is_file():
        raise InputError(f"There is no {what} at {path}. Check the path.")
    if (size := path.stat().st_size) > max_bytes:
        raise InputError(
            f"{path.name} has {size / 1e6:.0f} MB, and a {what} may have {max_bytes / 1e6:.0f}. "
            "Check that it is the right file."
        )


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Other people's parsers fail on a damaged file in every way there is."""
    try:
        yield
    except ThetaLockError:
        raise
    except Exception as error:
        reason = (str(error).splitlines() or [type(error).__name__])[0][:160]
        raise InputError(
            f"{path.name} cannot be read as {what} ({reason}). Check the file, or export it again."
        ) from error


def fingerprint(path: Path) -> str:
    with path.open("rb") as file:
        return f"{path} (SHA-256 {hashlib.file_digest(file, 'sha256').hexdigest()})"


def mm_per_unit(
    path: Path,
    stated: str | None,
    given: str | None,
    key: str,
    size: float,
    usual_mm: tuple[float, float],
    what: str,
) -> float:
    """The unit that the settings give, or else the file, checked against the size of a head."""
    low, high = usual_mm
    fitting = [unit for unit, mm in MM_PER_UNIT.items() if low <= size * mm <= high]
    hint = f" Its numbers would fit {fitting[0]}." if fitting else ""
    choices = (*fitting, *(unit for unit in MM_PER_UNIT if unit not in fitting))
    unit = given or stated
    if unit not in MM_PER_UNIT:
        raise UnstatedError(f"{path.name} does not state a known unit.{hint}", key, choices)
    if unit in fitting:
        return MM_PER_UNIT[unit]
    cause = (
        f"The unit of {path.name} is wrong: read as {unit}, {what} is "
        f"{size * MM_PER_UNIT[unit]:.4g} mm, not {low:g} to {high:g}.{hint}"
    )
    if fitting:
        raise UnstatedError(cause, key, choices)
    raise InputError(f"{cause} No usual unit fits; export it again in millimetres.")
