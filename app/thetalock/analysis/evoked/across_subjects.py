"""One site's responses across subjects, on the channels that they share."""

from collections.abc import Callable, Sequence

import numpy as np

from thetalock.analysis.evoked.measures import EvokedResult, Response
from thetalock.analysis.report import group
from thetalock.analysis.report.group import Done
from thetalock.model.arrays import Floats

# From a response, and where the shared channels lie in it.
Measure = Callable[[Response, list[int]], Floats]


class SiteGroup:
    def __init__(self, site: str, done: Sequence[Done[EvokedResult]]) -> None:
        self.site, self.done, self.settings = site, done, done[0].data.settings
        self.first = done[0].data  # its cap places the scalp maps
        self.names = group.common_channels([each.result.names for each in done])
        found = sorted({name for each in done for name in each.result.responses})
        spelt = {name.casefold(): name for name in found}
        named = [
            spelt[key]
            for name in self.settings.evoked.contrast
            if (key := name.casefold()) in spelt
        ]
        self.conditions = list(dict.fromkeys(named + found))
        self.contrast = self.conditions[:2] if len(set(named)) == 2 or len(found) == 2 else []
        self.difference = " minus ".join(self.contrast)

    def by_subject(self, condition: str, measure: Measure) -> dict[str, Floats]:
        def value(result: EvokedResult) -> Floats | None:
            response = result.responses.get(condition)
            return measure(response, group.rows_of(result.names, self.names)) if response else None

        return group.by_subject(self.done, value)

    def with_difference(self, measure: Measure) -> dict[str, Floats]:
        """Subjects × values for each condition, and for the contrast within subjects."""
        found = {name: self.by_subject(name, measure) for name in self.conditions}
        if self.contrast:
            first, second = (found[name] for name in self.contrast)
            found[self.difference] = {s: first[s] - second[s] for s in first if s in second}
        return {name: np.array(list(of.values())) for name, of in found.items() if of}

    def site_trials(self, condition: str) -> Floats:
        responses = (each.result.responses.get(condition) for each in self.done)
        return np.concatenate([response.site_trials_uv for response in responses if response])
