"""The certificates of bench checks: where they are kept, and whether one still fits a rig."""

import contextlib
import json
import re
import socket
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import platformdirs
from pydantic import AwareDatetime, BaseModel, ConfigDict

from thetalock.model.errors import InputError
from thetalock.model.rig import Rig
from thetalock.model.stream import StreamInfo
from thetalock.store.settings_files import Loaded, shipped
from thetalock.store.text import read_text

FOLDER = "bench-checks"
VALID_FOR = timedelta(days=365)
ADVICE = "Press Bench check on the start page, or use the command thetalock bench."
# Nothing in these bears on what a bench check measures.
_UNCHECKED_TABLES = {"format", "description", "screen", "buttons", "sound", "markers"}
_UNCHECKED_TABLES |= {"virtual_subject", "inputs", "navigation", "outside_task", "outlets"}

State = Literal["passed", "seen by eye", "caution", "failed", "not measured"]
Verdict = Literal["passed", "incomplete", "failed"]


class Result(BaseModel):
    """One line of a certificate."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    name: str
    state: State
    text: str  # the figures, and unless it passed the cause and the remedy

    @classmethod
    def of(cls, name: str, state: State, text: str) -> Self:
        return cls(name=name, state=state, text=text)


class Certificate(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)

    format: Literal[1] = 1
    rig: str  # its file's name, without the ending
    date: AwareDatetime
    checked_by: str
    computer: str
    version: str
    emulated: bool = False
    settings: dict[str, Any]
    rate_hz: float
    channels: tuple[str, ...]
    recordings: str  # their folder
    results: tuple[Result, ...]

    @property
    def name(self) -> str:
        return f"{self.rig}_{self.date:%Y%m%d-%H%M%S}"

    @property
    def verdict(self) -> Verdict:
        if self.named("failed"):
            return "failed"
        return "incomplete" if self.named("not measured") or not self.results else "passed"

    def named(self, state: State) -> list[str]:
        return [result.name for result in self.results if result.state == state]


class Standing(NamedTuple):
    """How a rig stands with its latest bench check."""

    state: Verdict | Literal["not needed", "none", "changed", "expired"]
    text: str
    path: Path | None = None
    certificate: Certificate | None = None

    @property
    def warnings(self) -> list[str]:
        return [] if self.state in ("passed", "not needed") else [self.text]

    @property
    def record(self) -> str:
        """For a session file, which so holds the whole certificate that it ran under."""
        content = self.certificate and self.certificate.model_dump(mode="json")
        name = self.certificate and self.certificate.name
        return json.dumps({"state": self.state, "name": name, "certificate": content})


def checked_settings(rig: Rig) -> dict[str, Any]:
    """By dotted key. Defaults are left out, so that a release with a new key changes no rig."""
    tables = rig.model_dump(
        mode="json", exclude_defaults=True, exclude=_UNCHECKED_TABLES, serialize_as_any=True
    )
    if rig.sound.gives_sounds:
        timed = {"device", "ahead_ms", "lag_ms"}
        tables["sound"] = rig.sound.model_dump(include=timed, exclude_defaults=True)
    return _flatten(tables, "")


def rig_name(name_or_path: str | Path) -> str:
    given = str(name_or_path)
    return given.lower() if given.lower() in shipped("rig") else Path(given).stem


def folders(rig_file: Loaded[Rig]) -> list[Path]:
    """Beside the rig, where every account on the computer finds them; else the user's own."""
    own = platformdirs.user_data_path("thetalock", appauthor=False) / FOLDER
    is_shipped = any(path.resolve().parent == rig_file.folder for path in shipped("rig").values())
    return [own] if is_shipped else [rig_file.folder / FOLDER, own]


def save(certificate: Certificate, page: str, candidates: list[Path]) -> Path:
    """Into the first folder that takes it. Returns the page's path. Never overwrites."""
    problems = []
    for folder in candidates:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for ending, text in (("html", page), ("json", certificate.model_dump_json(indent=1))):
                with (folder / f"{certificate.name}.{ending}").open("x", encoding="utf-8") as file:
                    file.write(text)
        except OSError as error:
            problems.append(f"{folder} ({error.strerror})")
        else:
            return folder / f"{certificate.name}.html"
    raise InputError(
        f"The certificate cannot be written to {' or '.join(problems)}. Make one writable."
    )


def standing(
    rig_file: Loaded[Rig], name_or_path: str | Path, stream: StreamInfo | None = None
) -> Standing:
    """The latest check counts: of a rig of this name, or of the same settings under another."""
    if not rig_file.value.real_port:
        return Standing("not needed", "This rig drives no port, so it needs no bench check.")
    name, settings = rig_name(name_or_path), checked_settings(rig_file.value)
    found, damaged = _read_all(folders(rig_file), name)
    ours = [
        (certificate, path)
        for certificate, path in found
        if certificate.rig.casefold() == name.casefold() or certificate.settings == settings
    ]
    here = [pair for pair in ours if pair[0].computer == socket.gethostname()]
    latest = max(here or ours, key=lambda pair: pair[0].date, default=None)
    stamp = f"{latest[0].date:%Y%m%d-%H%M%S}" if latest else ""
    if later := [path for path in damaged if path.stem[-15:] >= stamp]:  # it may have failed
        return Standing("none", f"The bench certificate {later[-1].name} is damaged. {ADVICE}")
    if not latest:
        return Standing("none", f"This rig has had no bench check. {ADVICE}")
    return _judge(latest[0], latest[1].with_suffix(".html"), settings, stream)


def _judge(
    certificate: Certificate, path: Path, settings: dict[str, Any], stream: StreamInfo | None
) -> Standing:
    check, then = f"bench check of {certificate.date:%Y-%m-%d}", certificate.settings
    changes = sorted(key for key in then | settings if then.get(key) != settings.get(key))
    if certificate.computer != socket.gethostname():
        changes.append("the computer")
    if stream and (stream.rate_hz, stream.channels) != (certificate.rate_hz, certificate.channels):
        changes.append("the amplifier's channels or rate")
    failed, unmeasured = (", ".join(certificate.named(s)) for s in ("failed", "not measured"))
    if changes:
        text = f"This rig has changed since its {check}: {', '.join(changes)}."
        if failed:
            text += f" That check failed: {failed}."
        return Standing("changed", f"{text} {ADVICE}", path, certificate)
    if failed:
        text = f"This rig FAILED its {check}: {failed}. Mend it, and check it again."
        return Standing("failed", text, path, certificate)
    if datetime.now(UTC) - certificate.date > VALID_FOR:
        text = f"This rig's {check} is over a year old. {ADVICE}"
        return Standing("expired", text, path, certificate)
    if certificate.verdict == "incomplete":
        text = f"This rig's {check} did not measure: {unmeasured or 'anything'}."
        return Standing("incomplete", text, path, certificate)
    return Standing("passed", f"This rig passed its {check}.", path, certificate)


def _read_all(places: list[Path], name: str) -> tuple[list[tuple[Certificate, Path]], list[Path]]:
    """The certificates of real devices; and the files of this rig that cannot be read."""
    paths, found, damaged = list[Path](), [], []
    for folder in places:
        with contextlib.suppress(OSError):  # a folder that is closed to us holds none for us
            paths += sorted(folder.glob("*.json"))
    for path in paths:
        try:
            certificate = Certificate.model_validate_json(read_text(path, "certificate"))
        except (InputError, ValueError):
            if re.fullmatch(re.escape(name) + r"_\d{8}-\d{6}", path.stem, re.IGNORECASE):
                damaged.append(path)
        else:
            if not certificate.emulated:
                found.append((certificate, path))
    return found, damaged


def _flatten(table: dict[str, Any], prefix: str) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        nested = isinstance(value, dict)
        flat |= _flatten(value, f"{prefix}{key}.") if nested else {prefix + key: value}
    return flat
