"""A visit as it may leave the lab, whatever the format."""

from dataclasses import dataclass, replace
from datetime import datetime

import pandas as pd

from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.exports.electrodes import MeasuredCap
from thetalock.exports.people import Participant

NOTES, ANSWERS = "notes", "answers"


@dataclass(frozen=True)
class Outgoing:
    stored: StoredVisit  # with its real date and name
    person: Participant
    name: str
    started: datetime | None
    cap: MeasuredCap | None
    private: tuple[str, ...]  # NOTES and ANSWERS, if they were asked for

    @property
    def recordings(self) -> dict[str, StoredVisit]:
        """The amplifier's under "", and an EMG device's under "emg". None that is empty."""
        visit = replace(self.stored, label=self.name, started=self.started)
        found = {"": visit} | ({"emg": visit.of_emg()} if visit.second_stream else {})
        return {name: each for name, each in found.items() if each.eeg.samples}

    def private_tables(self) -> dict[str, pd.DataFrame]:
        """Without the names of those who wrote them."""
        return {
            name: _notes(self.stored) if name == NOTES else _answers(self.stored)
            for name in self.private
        }


def _notes(visit: StoredVisit) -> pd.DataFrame:
    log = visit.chain.table("log")
    return _whole(visit, log[log["kind"] == "note"], [])


def _answers(visit: StoredVisit) -> pd.DataFrame:
    """While blinded, not what the subject answered unseen: a sensation can tell the arm."""
    rows = visit.chain.table("answers")
    shown = rows[rows["by"] != "subject"] if visit.blinded else rows
    return _whole(visit, shown, ["form", "question"])


def _whole(visit: StoredVisit, rows: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """A long text goes on in further rows."""
    rows = rows.assign(onset_s=rows["sample"] / visit.eeg.rate_hz)
    how = dict.fromkeys(["onset_s", *columns], "first") | {"text": "".join}
    return rows.groupby(["part", "order"]).agg(how).reset_index(drop=True)
