"""Knows whether the report in a folder is the one that an analysis would write again."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from thetalock.analysis.stamps import Watched, program, stamp

REPORT, RESULTS, CACHE = "report.html", "results.json", "cache"
_WRITTEN = (REPORT, RESULTS, "tables", "figures", "review")


@dataclass(frozen=True)
class Report:
    path: Path  # of report.html
    results: dict[str, Any]  # as in results.json


class Sources:
    """The places that a report rests on, each as it was before it was read."""

    def __init__(self, out: Path, options: object) -> None:
        self.unblinds = False
        self._out, self._stamps = out, dict[Watched, str]()
        self._file = out / CACHE / "report.json"
        self._written = [Watched(str(out.absolute() / name), 1) for name in _WRITTEN]
        self._ignored = [*self._written, Watched(str(out.absolute() / CACHE))]
        self._how = ascii((program(), options, Path.cwd(), time.tzname, time.timezone))

    def watch(self, path: Path, depth: int = 0, endings: tuple[str, ...] = ("",)) -> None:
        if (place := Watched(str(path.absolute()), depth, endings)) not in self._stamps:
            self._stamps[place] = self._stamp(place)

    @contextmanager
    def changing(self) -> Iterator[None]:
        """For a change that the analysis makes itself, and that its report shows."""
        were_same = self.are_unchanged()
        yield
        if were_same:
            self._stamps = {place: self._stamp(place) for place in self._stamps}

    def are_unchanged(self) -> bool:
        return all(self._stamp(place) == was for place, was in self._stamps.items())

    def save(self) -> None:
        """From now on, the report that was just written is kept."""
        content = [self._how, stamp(self._written), self.unblinds, list(self._stamps.items())]
        self._file.write_text(json.dumps(content), encoding="utf-8")

    def last_report(self) -> Report | None:
        """If it was made in the same way, and neither its sources nor its files have changed."""
        with suppress(OSError, ValueError, TypeError):  # absent, or cut off
            how, written, self.unblinds, stamps = json.loads(self._file.read_text("utf-8"))
            self._stamps = {Watched(p, depth, tuple(ends)): was for (p, depth, ends), was in stamps}
            if how == self._how and written == stamp(self._written) and self.are_unchanged():
                return Report(self._out / REPORT, json.loads((self._out / RESULTS).read_bytes()))
        return None

    def _stamp(self, place: Watched) -> str:
        return stamp([place], self._ignored)
