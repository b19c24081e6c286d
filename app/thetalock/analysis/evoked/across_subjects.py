"""One site's responses across subjects, on the channels that they share."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from thetalock.analysis.cleaning.cleaner import pick
from thetalock.analysis.evoked import wpli_network
from thetalock.analysis.evoked.measures import EvokedResponse, EvokedResult
from thetalock.analysis.report import group, withholding
from thetalock.analysis.report.group import Done
from thetalock.model.arrays import Floats

# From a response, and where the shared channels lie in it.
Measure = Callable[[EvokedResponse, list[int]], Floats]


class SiteGroup:
    def __init__(self, site: str, done: Sequence[Done[EvokedResult]]) -> None:
        lacking = [d for d in done if any(r.lacks_triggers for r in d.result.responses.values())]
        protocol, conditions = done[0].data.protocol, {c for d in done for c in d.result.responses}
        matters = withholding.are_timed_apart(protocol, conditions)
        self._left_out = lacking if matters and 2 * len(lacking) <= len(done) else []
        done = [each for each in done if each not in self._left_out]
        self.site, self.done, self.settings = site, done, done[0].data.settings
        self.first = done[0].data  # its cap places the scalp maps
        self.names = group.common_channels([each.result.cleaned.names for each in done])
        self.near = pick(self.names, self.settings.evoked.site_channels, "evoked.site_channels")
        self.times_ms = done[0].result.cleaned.times_ms
        self.gap_ms = max(each.result.cleaned.gap_ms for each in done)
        self.after_gap = self.times_ms > self.gap_ms[1]
        self._rows = {
            each.result: group.rows_of(each.result.cleaned.names, self.names) for each in done
        }
        found = sorted({name for each in done for name in each.result.responses})
        spelt = {name.casefold(): name for name in found}
        wanted = map(str.casefold, self.settings.evoked.contrast)
        named = [spelt[key] for key in wanted if key in spelt]
        self.conditions = list(dict.fromkeys(named + found))
        self.contrast = self.conditions[:2] if len(set(named)) == 2 or len(found) == 2 else []
        self.difference = " minus ".join(self.contrast)
        having = [{d.data.subject for d in done if c in d.result.responses} for c in self.contrast]
        self.paired = sorted(set.intersection(*having)) if having else []
        self.timing_doubt = self.network_doubt = ""
        if withholding.are_timed_apart(protocol, self.contrast):
            self.network_doubt = withholding.NETWORK_TIMING
            if lacking and not self._left_out:
                self.timing_doubt = withholding.timing_doubt(protocol, self.contrast)
        compared = [each for each in done if each.data.subject in self.paired] or done
        self.kept_percent = withholding.kept_percent(
            [Done(each.data, site, each.result.cleaned) for each in compared]
        )

    def projected(self) -> "SiteGroup | None":
        """The same without the maps of the decays that were fitted, if any was."""
        if not any(each.result.projected for each in self.done):
            return None
        results = (each.result for each in self.done)
        own = (
            replace(
                of,
                responses=of.projected or of.responses,
                projected=None,
                trials=of.trials.assign(value=of.trials.get("projected")),
            )
            for of in results
        )
        return SiteGroup(
            self.site, [replace(each, result=of) for each, of in zip(self.done, own, strict=True)]
        )

    def site_mean(self, response: EvokedResponse, rows: list[int]) -> Floats:
        return np.asarray(response.average_uv[rows][self.near].mean(axis=0))

    def wpli(self, response: EvokedResponse, rows: list[int]) -> Floats:
        return response.whole.wpli[:, rows][:, :, rows]

    def induced_wpli(self, response: EvokedResponse, rows: list[int]) -> Floats:
        return response.induced.wpli[:, rows][:, :, rows]

    def coupling(self, response: EvokedResponse, rows: list[int]) -> Floats:
        return wpli_network.modulation_index(response.whole.amplitude_by_phase[:, rows])

    def induced_coupling(self, response: EvokedResponse, rows: list[int]) -> Floats:
        return wpli_network.modulation_index(response.induced.amplitude_by_phase[:, rows])

    def by_subject(self, condition: str, measure: Measure) -> dict[str, Floats]:
        def value(result: EvokedResult) -> Floats | None:
            response = result.responses.get(condition)
            return measure(response, self._rows[result]) if response else None

        # A visit weighs alike in all its conditions, so that what is its own cancels between them.
        return group.by_subject(self.done, value, lambda of: of.responses[condition].matched)

    def with_difference(self, measure: Measure) -> dict[str, Floats]:
        """Subjects × values for each condition, and for the contrast within subjects."""
        found = {name: self.by_subject(name, measure) for name in self.conditions}
        if self.contrast:
            first, second = (found[name] for name in self.contrast)
            found[self.difference] = {s: first[s] - second[s] for s in first if s in second}
        return {name: group.stack(of) for name, of in found.items() if of}

    def cells(self, measure: Measure) -> Floats:
        """Subjects × conditions × values, of those who have every condition."""
        return group.paired([self.by_subject(name, measure) for name in self.conditions])

    def site_trials(self, condition: str, subject: str) -> Floats:
        own = (d.result.responses.get(condition) for d in self.done if d.data.subject == subject)
        return np.concatenate([response.site_trials_uv for response in own if response])

    def paired_trials(self) -> list[Floats]:
        """Of the one subject who has both conditions."""
        return [self.site_trials(condition, self.paired[0]) for condition in self.contrast]

    def doubts(self) -> list[str]:
        """What may make the conditions differ, other than the stimulus."""
        if not self.contrast:
            return []
        first, second = (f"'{name}'" for name in self.contrast)
        if not self.paired:
            return [
                f"No subject has both {first} and {second}, so they are not compared, and their "
                "wPLI and coupling rest on unequal trial counts. If files belong to one person, "
                "give their tables of trials a column subject."
            ]
        apart, blocked = set(), set()
        for each in (each for each in self.done if each.data.subject in self.paired):
            found = [each.result.responses.get(name) for name in self.contrast]
            orders = sorted(response.order for response in found if response)
            if len(orders) == 1:
                apart.add(each.data.subject)
            elif orders and orders[0][1] < orders[1][0]:
                blocked.add(each.data.subject)
        texts = {
            f"{first} and {second} come from different sittings or caps, and were cleaned apart. "
            "Their trial counts are matched, but the day, the electrodes or the cleaning may be "
            "what differs.": apart,
            f"{first} and {second} did not alternate. Unless their order was balanced over "
            "subjects, whatever changed with time shows as their difference.": blocked,
        }
        said = [f"In {', '.join(sorted(who))}, {text}" for text, who in texts.items() if who]
        return said + withholding.without_triggers(each.data.label for each in self._left_out)
