"""Markers become stimuli in one way, with or without a table of trials."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from thetalock.analysis.data.marked_pulses import LONGEST_PAIR_S, onsets_of
from thetalock.analysis.data.marker_slips import (
    ONE_STIMULUS_S,
    Artifacts,
    Slips,
    find_slips,
    times_text,
)
from thetalock.analysis.data.named_channels import trigger_hint
from thetalock.model.arrays import Floats, Mask
from thetalock.model.cap_words import listed
from thetalock.model.errors import InputError
from thetalock.model.protocol import Protocol
from thetalock.store.recordings.recording import Recording

_APART_S = 0.004  # two artifacts that are closer cannot be told from one
_LEAST_ALIKE, _DESIGN_SHARE = 3, 0.2  # so many stimuli with one spacing are no accident


@dataclass
class MarkedTrials:
    """Each method gives a row for each stimulus, with `onset_s` and `marked_lead_s`."""

    recording: Recording
    protocol: Protocol
    marker: str | None
    notes: list[str] = field(default_factory=list)
    understood: list[str] = field(default_factory=list)

    def alone(self) -> pd.DataFrame:
        """Each marker is a condition of that name."""
        marks = self._marks(())
        trials = self._joined(marks).assign(site="", rating=np.nan, stimulated=True, used=True)
        artifacts = Artifacts(self.recording, onsets_s := trials["onset_s"].to_numpy())
        slips = find_slips(self.recording, onsets_s, artifacts)
        if said := slips.sentences(gaps=not slips.gaps_are_empty):
            self.notes.append(f"{' '.join(said)} Only pulses with a marker are analysed.")
        return self._timed(trials[~trials["onset_s"].isin(slips.stray_s)], artifacts)

    def at_onsets(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table has the times itself."""
        trials = self._joined(table[table["stimulated"]])
        if (trials["last_s"] == trials["onset_s"]).all():
            return table
        trials = pd.concat([trials, table[~table["stimulated"]]]).sort_index()
        pulses_s = trials.loc[trials["stimulated"], "onset_s"].to_numpy()
        return self._timed(trials, Artifacts(self.recording, pulses_s))

    def in_order(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows follow the stimuli. A table that may have slipped against them is refused."""
        pulsed = table["stimulated"]
        counts = int(pulsed.sum()), len(table)  # catch trials may have markers or not
        stimuli = self._joined(marks := self._marks(counts))
        artifacts = Artifacts(self.recording, onsets_s := stimuli["onset_s"].to_numpy())
        slips = find_slips(self.recording, onsets_s, artifacts)
        several = stimuli.loc[stimuli["last_s"] > stimuli["onset_s"], "onset_s"]
        if (found_s := _matched(onsets_s, slips, counts)) is not None:
            rows = pulsed | (len(found_s) == len(table))
            last_s = stimuli.set_index("onset_s")["last_s"].reindex(found_s).to_numpy()
            table.loc[rows, "onset_s"], table.loc[rows, "last_s"] = found_s, last_s
            mended = not np.array_equal(found_s, onsets_s)
            if said := slips.sentences(gaps=rows.all() and not slips.gaps_are_empty):
                how = "pulses as the signal shows them" if mended else "markers as they are"
                self.notes.append(f"{' '.join(said)} The table fits the {how}, and is used so.")
            return self._timed(table, artifacts)
        said = slips.sentences(gaps=True)
        if len(marks) == counts[0] and not said and len(several) >= _DESIGN_SHARE * len(stimuli):
            table.loc[pulsed, "onset_s"] = marks["onset_s"].to_numpy()  # a row for each of a pair
            alike = table[pulsed].groupby(self._starts(marks["onset_s"].to_numpy()).cumsum())
            if (alike["condition"].nunique() == 1).all():
                return self.at_onsets(table)
        if len(several):
            said.insert(0, f"Markers that are one stimulus lie at {times_text(several)}.")
        fits = "but they may not be the same ones" if len(stimuli) in counts else "not as many"
        raise InputError(
            f"The table lists {counts[0]} pulses, and the markers of {self.recording.path.name} "
            f"give {len(stimuli)}, {fits}. {' '.join([*said, self._has()])} Mend the table, "
            "give it the pulses' times as onset_s, or choose another marker."
        )

    def _marks(self, counts: tuple[int, ...]) -> pd.DataFrame:
        """The chosen markers in the order of time. Without a choice, the only one that fits."""
        found, why = self.recording.markers(), ""
        if self.marker:
            names = dict.fromkeys(filter(None, map(str.strip, self.marker.split(","))))
            found = {name: onsets_of(self.recording, name) for name in names or [self.marker]}
        elif len(found) > 1 and counts:
            why = ", the only marker that comes as often as the table has trials"
            found = {
                n: at for n, at in found.items() if {len(at), self._starts(at).sum()} & {*counts}
            }
        lacking = [f"has no marker '{name}'" for name, at in found.items() if not len(at)]
        if lacking or not (self.marker or len(found) == 1):
            often = (
                f"has not just one marker for the table, which lists {counts[0]} pulses"
                if counts
                else ""
            )
            cause = (lacking or [often or "does not say where its pulses are"])[0]
            raise InputError(
                f"{self.recording.path.name} {cause}. {self._has()}{trigger_hint(self.recording)} "
                "Name the pulse's marker or channel with --marker, or give the pulses' onset_s in "
                "a table with --trials."
            )
        counted = listed(f"{name!r} ({len(at)} times)" for name, at in found.items())
        self.understood.append(f"The pulses are at {counted}{why}.")
        marks = pd.concat(pd.DataFrame({"condition": n, "onset_s": at}) for n, at in found.items())
        return marks.sort_values("onset_s", kind="stable", ignore_index=True)

    def _starts(self, onsets_s: Floats) -> Mask:
        """Where the protocol has pairs, their two markers may lie further apart."""
        stimuli = map(self.protocol.stimulus, self.protocol.conditions.values())
        lead_s = max((each.lead_s for each in stimuli), default=0.0)
        apart_s = max(LONGEST_PAIR_S, 1.1 * lead_s) if lead_s else ONE_STIMULUS_S
        return np.diff(onsets_s, prepend=-np.inf) >= apart_s

    def _joined(self, marks: pd.DataFrame) -> pd.DataFrame:
        """The first row of each stimulus, with `last_s`."""
        marks = marks.sort_values("onset_s", kind="stable")
        starts = self._starts(marks["onset_s"].to_numpy())
        last_s = marks.groupby(starts.cumsum())["onset_s"].transform("max")
        return marks.assign(last_s=last_s)[starts]

    def _has(self) -> str:
        counted = (f"'{name}' {len(at)} times" for name, at in self.recording.markers().items())
        return f"It has {listed(counted, 20) or 'no markers'}."

    def _timed(self, trials: pd.DataFrame, artifacts: Artifacts) -> pd.DataFrame:
        """Several markers of one stimulus are the pulses of a pair or burst, or one was doubled."""
        trials = trials.reset_index(drop=True)
        leads_s, doubled = (trials["last_s"] - trials["onset_s"]).fillna(0.0), []
        planned_s = {
            name.lower(): self.protocol.stimulus(condition).length_s
            for name, condition in self.protocol.conditions.items()
        }
        trials["marked_lead_s"], same_s = leads_s, max(0.0005, 1.5 / self.recording.rate_hz)
        pairs = trials[leads_s > 0]
        firsts, lasts = (pairs[column].map(artifacts.is_at) for column in ("onset_s", "last_s"))
        for row, first, last in zip(pairs.itertuples(), firsts, lasts, strict=True):
            alike = (leads_s > 0) & ((leads_s - row.marked_lead_s).abs() <= same_s)
            own_s = planned_s.get(row.condition.lower())
            if first and row.marked_lead_s > _APART_S:
                # The second artifact may drown in the first response, so its like speak for it.
                is_pair = last or (own_s != 0 and lasts[alike].mean() >= _DESIGN_SHARE)
            elif own_s is not None:
                is_pair = own_s > 0 and (
                    alike.sum() >= _LEAST_ALIKE or abs(own_s - row.marked_lead_s) <= same_s
                )
            else:
                share = alike[trials["condition"] == row.condition].mean()
                expected = any(planned_s.values()) and alike.sum() >= _LEAST_ALIKE
                is_pair = expected or share >= _DESIGN_SHARE
            if not is_pair:
                doubled.append(f"{row.onset_s:.3f} s ({1e3 * row.marked_lead_s:.1f} ms apart)")
                onset_s = row.last_s if last and not first else row.onset_s
                trials.loc[row.Index, ["onset_s", "marked_lead_s"]] = onset_s, 0.0
        if doubled:
            self.notes.append(f"A marker is doubled at {listed(doubled, 20)}, and counts once.")
        if several := int((trials["marked_lead_s"] > 0).sum()):
            self.understood.append(
                f"{several} stimuli have several markers, and an MEP is timed from the last."
            )
        return trials.drop(columns="last_s")


def _matched(onsets_s: Floats, slips: Slips, counts: tuple[int, int]) -> Floats | None:
    """The times for a table's rows. None if the count is wrong, or could be right by two errors."""
    unsure = bool(slips.gaps_s) and not slips.gaps_are_empty
    if slips.crowded_s and (unsure or slips.unmarked_s or slips.is_doubled):
        return None
    kept_s = np.setdiff1d(onsets_s, slips.stray_s)
    for added_s in (slips.lost_s, [] if unsure else slips.adjoining_s):
        if len(kept_s) + len(added_s) in counts and len(added_s) >= len(slips.lost_s):
            return np.sort(np.r_[kept_s, added_s])
    slipped = slips.lost_s or (slips.stray_s and (unsure or slips.unmarked_s or slips.is_doubled))
    return onsets_s if len(onsets_s) in counts and not slipped else None
