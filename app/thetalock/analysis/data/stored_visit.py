"""One visit of one subject, as tables and as MNE objects."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.data import blinding, visit_tables
from thetalock.analysis.data.dataset import HIDDEN, Dataset
from thetalock.analysis.data.file_chain import (
    DAMAGE,
    SESSION_SUFFIXES,
    Chain,
    describe,
    find_chains,
)
from thetalock.model.errors import InputError
from thetalock.session.history import CLOSED, FINISHED
from thetalock.store.recordings.any_format import open_recording
from thetalock.store.settings_files import stored_protocol


@dataclass(kw_only=True, repr=False)
class StoredVisit(Dataset):
    """`trials`, `stimuli` and `pulses` are pandas tables; `onset_s` counts from sample 0."""

    chain: Chain
    pulses: pd.DataFrame
    changes: pd.DataFrame  # the file's /settings
    finished: bool

    @property
    def attributes(self) -> dict[str, Any]:
        header = self.chain.parts[0].attributes
        return header | {"arm": HIDDEN} if self.blinded and header.get("arm") else header

    def raw(self) -> Any:
        """An `mne.io.Raw` that reads from disk on demand, with each stimulus as an annotation."""
        from thetalock.analysis.data.to_mne import as_raw

        return as_raw(self, self.chain)

    def epochs(self, tmin: float = -1.0, tmax: float = 1.0, **options: Any) -> Any:
        """`mne.Epochs` around the trials' stimuli, with the trials as metadata.

        Without trials, around every stimulus and marker. `options` go to `mne.Epochs`.
        """
        from thetalock.analysis.data.to_mne import as_epochs

        return as_epochs(self, self.chain, tmin, tmax, options)

    def latest(self, name: str) -> float:
        """A setting's last value; NaN if it was never set."""
        values = self.changes.loc[self.changes["name"] == name, "value"]
        return float(values.iloc[-1]) if len(values) else np.nan


def open_session(path: Path | str, *, unblind: bool = False) -> StoredVisit:
    """The visit that this file belongs to, with its resumed and rescued parts."""
    paths = chain_of(Path(path))
    try:
        return read_visit(paths, unblind=unblind)
    except DAMAGE as error:
        raise InputError(f"{paths[0].name}: {describe(error)}") from None


def chain_of(path: Path) -> list[Path]:
    if not path.is_file():
        raise InputError(f"There is no session file {path}. Check the path.")
    path = path.absolute()
    rescued = path.with_name(path.name.removesuffix("_rescue.h5") + ".h5")
    path = rescued if path.name.endswith("_rescue.h5") and rescued.exists() else path
    beside = {p for p in path.parent.iterdir() if p.suffix.lower() in SESSION_SUFFIXES}
    chains, problems = find_chains(sorted(beside | {path}))
    for chain in chains:
        if path in chain:
            return chain
    raise InputError(problems.get(path, f"{path} is only part of a visit. Choose its first file."))


def read_visit(paths: list[Path], *, unblind: bool = False) -> StoredVisit:
    chain = Chain(paths)
    header = chain.parts[0].attributes
    protocol = stored_protocol(header, f"The protocol inside {paths[0].name}")
    changes, log = chain.table("settings"), chain.table("log")
    stimuli = visit_tables.stimuli_table(chain, protocol, changes)
    trials = visit_tables.trials_table(chain, stimuli)
    pulses = visit_tables.pulses_table(chain, stimuli)
    bursts = stimuli.loc[stimuli["stimulation"] != "none", "sample"].dropna().to_numpy(float)
    bad_channels = _bad_channels(changes, stimuli, chain)
    blinded = any(part.attributes.get("blinded") for part in chain.parts) and not unblind
    waits = blinded and blinding.waits_differ(stimuli, protocol)
    if blinded:
        stimuli = blinding.blind_stimuli(stimuli, chain, waits=waits)
        trials, pulses = blinding.blind_trials(trials, waits=waits), blinding.blind_pulses(pulses)
    finished, notes = bool((log["kind"] == FINISHED).any()), list(dict.fromkeys(chain.notes))
    notes += open_recording(paths[0]).warnings()
    if not finished:
        closed = (log.loc[log["part"] == len(paths) - 1, "kind"] == CLOSED).any()
        how = "ended before its last step" if closed else "was cut off, or is still running"
        notes.append(f"It {how}, and is used as far as it goes.")
    return StoredVisit(
        label=paths[0].stem,
        subject=str(header["subject"]),
        paths=tuple(piece.path for piece in chain.eeg.pieces),
        protocol=protocol,
        settings=protocol.analysis,
        eeg=chain.eeg,
        trials=trials,
        stimuli=stimuli,
        burst_samples=bursts,
        bad_channels=bad_channels,
        blinded=blinded,
        simulated=bool(header.get("simulated")),
        started=start_of(header),
        notes=notes,
        chain=chain,
        pulses=pulses,
        changes=changes,
        finished=finished,
        hides_waits=waits,
    )


def start_of(header: dict[str, Any]) -> datetime | None:
    try:
        return datetime.fromisoformat(header["started"]).astimezone(UTC)
    except (KeyError, ValueError):
        return None


def _bad_channels(changes: pd.DataFrame, stimuli: pd.DataFrame, chain: Chain) -> list[str]:
    """Those marked at any stimulus that counts, or at the end."""
    moments_s = np.append(stimuli.loc[stimuli["used"], "moment_s"], np.inf)
    marks = dict(list(changes[changes["name"].str.startswith("bad.")].groupby("name")))
    return [
        name
        for index, name in enumerate(chain.eeg.montage.names)
        if f"bad.{index}" in marks
        and (visit_tables.in_force(marks[f"bad.{index}"], "value", moments_s) == 1).any()
    ]
