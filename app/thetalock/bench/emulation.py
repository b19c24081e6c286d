"""A rig's emulators, with a rig file that reaches them, for as long as they run."""

import contextlib
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import tomli_w

from thetalock.bus.logs import log_defect
from thetalock.model.errors import InputError, ThetaLockError, writing
from thetalock.model.moment.outside_links import SIMULATED
from thetalock.simulate.emulators.bench import Bench
from thetalock.store.settings_files import load_rig, with_paths_from

_HEADER = "# Written by `thetalock emulate`. It works only while that command runs.\n"


@contextlib.contextmanager
def emulated(rig: str, out: Path) -> Iterator[tuple[Bench, list[str]]]:
    """The emulators, and what a user should know of them. Raises InputError."""
    loaded = load_rig(rig)
    bench = Bench(with_paths_from(loaded.tree(), loaded.folder))
    if not bench.rig.names_hardware:
        raise InputError(f"The rig {rig} names no hardware. Run it as it is.")
    bench.content.setdefault("screen", {}).update(monitor=0, fullscreen=False)  # as at a desk
    bench.content["emulated"] = True
    with bench:
        notes = [
            f"[{name}] is not emulated. Start its own program."
            for name, link in bench.rig.outside.items()
            if name != "navigation" and link.kind != SIMULATED
        ]
        if bench.take_ds8r_codes():  # its panel is out of reach
            notes.append("Do not copy the emulated DS8R's enable codes: a real unit's can differ.")
        _write(out, _HEADER + tomli_w.dumps(bench.content))
        try:
            yield bench, notes
        finally:
            out.unlink(missing_ok=True)  # its ports will soon be somebody else's


def serve(rig: str, out: Path, pipe: "Connection[Any, Any]") -> None:
    """A process of its own. It sends its notes, or an error's words, and ends with the pipe."""
    try:
        with emulated(rig, out) as (_, notes), contextlib.suppress(EOFError, OSError):
            pipe.send(notes)
            pipe.recv()
    except ThetaLockError as error:
        pipe.send(str(error))
    except Exception as error:
        pipe.send(log_defect(error))


def _write(path: Path, text: str) -> None:
    with writing(path, "Change --out."):
        if path.exists() and not path.read_text("utf-8", "replace").startswith(_HEADER):
            raise InputError(f"{path} exists. Name another file with --out.")
        path.write_text(text, encoding="utf-8")
