"""One ZIP file with what it takes to look into a problem. No session is read for it."""

import os
import platform
import sys
import zipfile
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

import tomli_w

from thetalock import __version__
from thetalock.bus.logs import log_files, shareable_lines, without_names
from thetalock.model.errors import writing
from thetalock.model.keys.tree import Tree
from thetalock.model.rig import Rig
from thetalock.store.settings_files import without_secrets


def save_diagnostics(path: Path, rig: Rig | None, findings: Sequence[str] = ()) -> None:
    with writing(path), zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as bundle:
        bundle.writestr("computer.txt", _describe_computer())
        for log_file in log_files():
            bundle.writestr(log_file.name, "".join(shareable_lines(log_file)))
        if rig:  # its values, since a lab's comments could say anything
            values = rig.model_dump(
                mode="json", exclude_none=True, exclude={"virtual_subject"}, serialize_as_any=True
            )
            bundle.writestr("rig.toml", tomli_w.dumps(without_secrets(Tree(Rig, values))))
        if findings:
            bundle.writestr("doctor.txt", without_names("\n".join(findings)))


def _describe_computer() -> str:
    libraries = {f"{found.name} {found.version}" for found in metadata.distributions()}
    return "\n".join(
        [
            f"ThetaLock {__version__}{', bundled' if getattr(sys, 'frozen', False) else ''}",
            f"Python {platform.python_version()} on {platform.platform()}, {os.cpu_count()} cores",
            "",
            *sorted(libraries, key=str.lower),
        ]
    )
