"""One installation of ThetaLock, with folders of its own, and what its processes cost."""

import os
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float | None = None
    peak_gb: float | None = None  # of the largest process


class FailedError(Exception):
    pass


@dataclass(frozen=True)
class Program:
    python: Path
    folder: Path

    def command(self, *words):
        return self.run("-m", "thetalock_ui", *words)[0]

    def call(self, code):
        """Python's start and the imports count, since a user's script pays for them too."""
        return self.run("-c", f"import thetalock as tl; {code}")[0]

    def run(self, *words):
        """The cost, the output and the errors. Only children that a process waits for count."""
        places = {
            f"THETALOCK_{name}": str(self.folder / name.lower())
            for name in ("CACHE", "DATA", "LOGS", "SETTINGS")
        }
        environment = os.environ | places | {"PYTHONDONTWRITEBYTECODE": ""}
        with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
            start_s = time.perf_counter()
            child = subprocess.Popen(
                [self.python, *map(str, words)],
                cwd=self.folder,
                env=environment,
                stdout=out,
                stderr=errors,
            )
            _, status, usage = os.wait4(child.pid, 0)
            wall_s, child.returncode = time.perf_counter() - start_s, status
            out.seek(0), errors.seek(0)
            printed = out.read(), errors.read()
        if status:
            raise FailedError("".join(printed).strip().rpartition("\n")[2])
        return Cost(wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6), *printed
