"""Counts false positives and planted effects that were found, and makes one table of them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from zlib import crc32

import numpy as np
from scipy import stats

# A sound test must pass among some hundred counts, so a single null gets the wider range.
RANGE_OF_ALL, RANGE_OF_ONE = 0.99, 0.999


@dataclass(frozen=True)
class Run:
    data: Path  # holds eegmat/ and eegmmidb/
    scratch: Path
    studies: int = 200  # for each null
    seed: int = 0

    def draws(self, case: str, count: int | None = None) -> Iterator[np.random.Generator]:
        """A generator for each study, the same whatever else is run."""
        for number in range(self.studies if count is None else count):
            yield np.random.default_rng([self.seed, crc32(case.encode()), number])


def most_false_positives(studies: int, level: float, coverage: float) -> int:
    """The upper end of the binomial's central range."""
    return int(stats.binom.ppf((1 + coverage) / 2, studies, level))


@dataclass
class Tally:
    nulls: dict = field(default_factory=lambda: defaultdict(lambda: defaultdict(list)))
    powers: dict = field(default_factory=lambda: defaultdict(lambda: defaultdict(list)))
    levels: dict = field(default_factory=dict)
    ranges: dict = field(default_factory=lambda: defaultdict(list))

    def null(self, test: str, case: str, found: bool, level: float = 0.05) -> None:
        """One study without the effect. `found`: the test claimed one."""
        self.nulls[test][case].append(bool(found))
        self.levels[test] = level

    def power(self, test: str, effect: str, found: bool) -> None:
        """One study with the effect that `effect` states."""
        self.powers[test][effect].append(bool(found))

    def within(self, what: str, percent: float, least: float, most: float = np.inf) -> None:
        """A share that must lie in a range each time, such as what cleaning keeps."""
        self.ranges[what, least, most].append(float(percent))

    def failures(self) -> list[str]:
        failed = []
        for test, cases in self.nulls.items():
            counts = [(case, hits, RANGE_OF_ONE) for case, hits in cases.items()]
            counts.append(("all nulls", [h for hits in cases.values() for h in hits], RANGE_OF_ALL))
            failed += [
                f"{test}, {case}: {sum(hits)} false positives in {len(hits)}"
                for case, hits, coverage in counts
                if sum(hits) > most_false_positives(len(hits), self.levels[test], coverage)
            ]
        return failed + [
            f"{what}: {min(values):.0f} to {max(values):.0f} %"
            for (what, least, most), values in self.ranges.items()
            if not all(least <= value <= most for value in values)
        ]

    def table(self) -> str:
        """As Markdown."""
        rows = [["Test", "Null studies", "False positives", "Limit", "Worst null", "Power"]]
        rows += [["---"] * 6, *map(self._row, dict.fromkeys([*self.nulls, *self.powers]))]
        shares = [["What", "Cases", "Found", "Must be"], ["---"] * 4]
        for (what, least, most), values in self.ranges.items():
            wanted = f"{least:g} to {most:g} %" if np.isfinite(most) else f"{least:g} % or more"
            wanted = wanted if np.isfinite(least) else "only reported"
            shares.append([what, len(values), f"{min(values):.0f} to {max(values):.0f} %", wanted])
        return "\n\n".join(
            "\n".join(f"| {' | '.join(map(str, row))} |" for row in part)
            for part in (rows, shares)
            if len(part) > 2
        )

    def _row(self, test: str) -> list[str]:
        power = "; ".join(
            f"{100 * np.mean(hits):.0f} % at {effect}"
            for effect, hits in self.powers.get(test, {}).items()
        )
        if not (cases := self.nulls.get(test)):
            return [test, "", "", "", "", power]
        every = [hit for hits in cases.values() for hit in hits]
        limit = most_false_positives(len(every), self.levels[test], RANGE_OF_ALL) / len(every)
        worst = max(cases, key=lambda case: np.mean(cases[case]))
        return [
            test,
            f"{len(every):,}",
            f"{100 * np.mean(every):.1f} %",
            f"{100 * limit:.1f} %",
            f"{100 * np.mean(cases[worst]):.1f} % ({worst})" if any(every) else "",
            power,
        ]
