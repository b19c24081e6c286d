"""One site's results across subjects, on the channels that they share."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from thetalock.analysis.cleaning.record import Cleaned
from thetalock.analysis.phosphene.correlations import RatingLink, bound_r
from thetalock.analysis.phosphene.measures import PhospheneResponse, PhospheneResult, Prestimulus
from thetalock.analysis.report import group
from thetalock.analysis.report.group import Done
from thetalock.analysis.report.scalps import Scalps
from thetalock.analysis.stats.shuffles import Values
from thetalock.model.arrays import Floats

Results = Sequence[Done[PhospheneResult]]


class SiteAcrossSubjects:
    """A measure gets a result, and where the shared channels lie in it."""

    def __init__(self, name: str, done: Results, cluster: list[str]) -> None:
        self.name, self.done, self.cluster = name, done, cluster
        self.settings, self.gap_ms = done[0].data.settings, max(d.result.gap_ms for d in done)
        self.names = group.common_channels([each.result.names for each in done])
        self.near = group.rows_of(self.names, cluster)
        self._rows = {each.result: group.rows_of(each.result.names, self.names) for each in done}

    @property
    def scalps(self) -> Scalps:
        return Scalps(self.names, self.done[0].data, self.name)

    @property
    def times_ms(self) -> Floats:
        """Of the responses; empty if there is none."""
        return next((d.result.after.times_ms for d in self.done if d.result.after), np.zeros(0))

    def before(
        self, measure: Callable[[Prestimulus, list[int]], Values], *, is_z: bool = True
    ) -> dict[str, Floats]:
        return self.by_subject(lambda of: measure(of.before, self._rows[of]), is_z=is_z)

    def after(
        self, measure: Callable[[PhospheneResponse, list[int]], Values], *, is_z: bool = True
    ) -> dict[str, Floats]:
        return self.by_subject(
            lambda of: measure(of.after, self._rows[of]) if of.after else None, is_z=is_z
        )

    @property
    def cleaned(self) -> list[Done[Cleaned]]:
        """Of the responses."""
        return [Done(d.data, d.site, of) for d in self.done for of in d.result.cleaned[1:]]

    def projected(self) -> "SiteAcrossSubjects | None":
        """The same without the maps of the decays that were fitted, if any was."""
        if not any(each.result.projected for each in self.done):
            return None
        done = [
            replace(d, result=replace(d.result, after=d.result.projected or d.result.after))
            for d in self.done
        ]
        return SiteAcrossSubjects(self.name, done, self.cluster)

    def links(
        self, of: Callable[[PhospheneResult], RatingLink | None]
    ) -> dict[str, list[RatingLink]]:
        found: dict[str, list[RatingLink]] = {}
        for each in self.done:
            if own := of(each.result):
                found.setdefault(each.data.subject, []).append(own)
        return found

    @property
    def bound_r(self) -> float | None:
        own, counts = self.settings.phosphene, self.links(lambda of: band_link(of, 0))
        df = np.median([sum(each.df for each in sittings) for sittings in counts.values()])
        return bound_r(self.done[0].data.protocol, own.bound_r, own.bound_z, float(df))

    def by_subject(
        self, value: Callable[[PhospheneResult], Values | None], *, is_z: bool
    ) -> dict[str, Floats]:
        return group.by_subject(
            self.done, value, lambda of: len(of.before.ratings.values), is_z=is_z
        )


def band_link(result: PhospheneResult, band: int) -> RatingLink:
    trials, terms = result.before.ratings.basis.shape
    return RatingLink(float(result.before.band_r[band]), max(trials - terms, 1))


def sites_of(done: Results) -> list[SiteAcrossSubjects]:
    cluster = group.common_channels([each.result.cluster for each in done])
    return [SiteAcrossSubjects(name, own, cluster) for name, own in group.by_site(done).items()]
