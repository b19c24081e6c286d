"""One visit of one subject, as tables and as MNE objects."""

import warnings
from dataclasses import dataclass, replace
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.data import visit_tables
from thetalock.analysis.data.blinding import BlindedTables
from thetalock.analysis.data.dataset import HIDDEN, Dataset, Eeg, longest_dosed_s
from thetalock.analysis.data.file_chain import Chain
from thetalock.analysis.data.landed import emg_samples
from thetalock.analysis.data.reactions import REACTION, reaction_times_ms
from thetalock.analysis.data.session_emg import NOWHERE
from thetalock.model.arrays import Floats
from thetalock.model.design.task_columns import onset_columns
from thetalock.model.errors import InputError, noticing_trouble, undisturbed
from thetalock.model.events import reached_head
from thetalock.model.importing import importing
from thetalock.model.motor.arms import ARM
from thetalock.store.record.files import CLOSED, FINISHED, UNREADABLE, describe
from thetalock.store.record.visit_record import VisitRecord, open_record
from thetalock.store.recordings.any_format import open_recording
from thetalock.store.session_file.kept_open import opening_once

_MOMENTS = ("start_s", "retention_s", "probe_flip_s", "press_s", "cue_s", "end_s")  # of a trial


@dataclass(kw_only=True, repr=False)
class StoredVisit(Dataset):
    """`trials`, `stimuli` and `pulses` are pandas tables; `onset_s` counts from sample 0."""

    chain: Chain
    pulses: pd.DataFrame
    changes: pd.DataFrame  # the file's /settings
    plan: pd.DataFrame  # a row for each step
    finished: bool

    @property
    def attributes(self) -> dict[str, Any]:
        header = self.chain.parts[0].attributes
        return header | {"arm": HIDDEN} if self.blinded and header["arm"] else header

    @property
    def is_unblinded(self) -> bool:
        return self.chain.record.blinded and not self.blinded

    @property
    def burst_ends(self) -> Floats:
        """A train counts only in its own step, and there for each stimulus, so that none tells."""
        record, given = self.chain.record, self._stimuli_given().values()
        bursts = [each for each in given if not each.is_train]
        longest_s = {
            number: longest_dosed_s([*bursts, *self.protocol.stimuli(record.part_of(step))])
            for number, step in record.plan.items()
        }
        rows = self.stimuli.dropna(subset="sample").sort_values("sample")
        own = np.searchsorted(rows["sample"], self.burst_samples + 0.5) - 1
        lengths_s = rows["step"].map(longest_s).fillna(longest_dosed_s(given)).to_numpy(float)
        return np.asarray(self.burst_samples + lengths_s[own] * self.eeg.rate_hz)

    def raw(self) -> Any:
        """An `mne.io.Raw` that reads from disk on demand, with each stimulus as an annotation."""
        with importing():
            from thetalock.analysis.data.to_mne import as_raw

        return as_raw(self, self.chain)

    def epochs(self, tmin: float = -1.0, tmax: float = 1.0, **options: Any) -> Any:
        """`mne.Epochs` around the trials' stimuli, with the trials as metadata.

        Without trials, around every stimulus and marker. `options` go to `mne.Epochs`.
        """
        with importing():
            from thetalock.analysis.data.to_mne import as_epochs

        return as_epochs(self, self.chain, tmin, tmax, **options)

    def of_emg(self) -> "StoredVisit":
        """The visit on the samples of its EMG device, for `raw` and `epochs`. Itself without one.

        Stimuli and trials that the device missed have no sample.
        """
        if not (emg := self.second_stream):
            return self

        def placed(samples: pd.Series) -> pd.Series:
            return pd.Series(emg.from_eeg(samples), samples.index).replace(NOWHERE, np.nan)

        def moved(table: pd.DataFrame) -> pd.DataFrame:
            samples = emg_samples(self.chain, table, blinded=self.blinded)
            return table.assign(sample=samples, onset_s=samples / emg.rate_hz)

        trials = moved(self.trials)
        for name in trials.columns.intersection([*_MOMENTS, *onset_columns(self.protocol)]):
            trials[name] = placed(trials[name] * self.eeg.rate_hz) / emg.rate_hz
        stimuli = moved(self.stimuli)
        return replace(
            self, eeg=emg, second_stream=None, stimuli=stimuli, trials=trials, bad_channels=[]
        )

    def reactions_ms(self, muscle: str) -> pd.Series:
        """Each trial's, in any muscle. They are withheld while blinded: a pulse can hide one."""
        if self.blinded:
            return pd.Series(np.nan, self.trials.index)
        motor = self.settings.motor.over(self.protocol.motor)
        return reaction_times_ms(self.chain, self.trials, self.stimuli, motor, muscle)

    def latest(self, name: str) -> float:
        """A setting's last value; NaN if it was never set."""
        values = self.changes.loc[self.changes["name"] == name, "value"]
        return float(values.iloc[-1]) if len(values) else np.nan


def open_session(path: Path | str, *, unblind: bool = False) -> StoredVisit:
    """The visit that this file belongs to, with its resumed and rescued parts.

    An unblinding is recorded in the visit's study.
    """
    with opening_once():
        visit = open_visit(Path(path), unblind=unblind)
    if visit.is_unblinded:
        from thetalock.study.unblinding import SCRIPT, record_unblinding

        if problem := record_unblinding(path, SCRIPT):
            warnings.warn(problem, stacklevel=2)
    return visit


def open_visit(path: Path, *, unblind: bool) -> StoredVisit:
    """The caller records an unblinding."""
    with noticing_trouble() as troubles:
        record = open_record(path)
    try:
        visit = read_visit(record, unblind=unblind)
    except UNREADABLE as error:
        raise InputError(f"{record.files[0].path.name}: {describe(error)}") from None
    if troubles and not visit.finished:
        visit.notes.append(f"Its rest may be in a file that could not be read. {troubles[0]}")
    return visit


@undisturbed()
def read_visit(record: VisitRecord, *, unblind: bool = False) -> StoredVisit:
    chain, paths = Chain(record), [file.path for file in record.files]
    header, protocol = record.files[0].attributes, record.protocol
    changes, log = chain.table("settings"), chain.table("log")
    blinded = record.blinded and not unblind
    stimuli = visit_tables.stimuli_table(chain, changes, blinded=blinded)
    trials = visit_tables.trials_table(chain, stimuli)
    motor = protocol.analysis.motor.over(protocol.motor)
    if motor.muscles and not blinded and trials["cue_s"].notna().any():
        trials[REACTION] = reaction_times_ms(chain, trials, stimuli, motor, motor.muscles[0])
    pulses = visit_tables.pulses_table(chain, stimuli)
    bad_channels = _bad_channels(changes, stimuli, chain)
    plan, waits = visit_tables.plan_table(chain, stimuli), False
    dosed_later = stimuli["dosed_at_s"] * chain.eeg.rate_hz
    if blinded:
        tables = BlindedTables(chain, stimuli)
        stimuli, trials, pulses = tables.stimuli(), tables.trials(trials), tables.pulses(pulses)
        plan, protocol, waits = tables.plan(plan), tables.protocol, tables.hides_waits
    may_be_dosed = ~stimuli["stimulation"].isin(["none", visit_tables.SENSORY_ONLY])
    if not any(stage.search for stage in protocol.stages):  # blinding hides no more than there is
        may_be_dosed &= any(each.is_dosed for each in protocol.stimuli())
    bursts = (stimuli["sample"] + dosed_later)[may_be_dosed].dropna().to_numpy(float)
    finished, notes = bool((log["kind"] == FINISHED).any()), list(dict.fromkeys(chain.notes))
    notes += open_recording(paths[0]).warnings()
    if chain.emg and (missed := _without_emg(chain.emg, stimuli)):
        notes.append(f"The EMG device was silent or not timed at {missed} stimuli or markers.")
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
        second_stream=chain.emg,
        trials=trials,
        stimuli=stimuli,
        burst_samples=bursts,
        given=_conditions_given(record, stimuli),
        bad_channels=bad_channels,
        blinded=blinded,
        simulated=bool(header["simulated"]),
        started=record.files[0].started.astimezone(UTC),
        notes=notes,
        chain=chain,
        pulses=pulses,
        changes=changes,
        plan=plan,
        finished=finished,
        hides_waits=waits,
    )


def _without_emg(emg: Eeg, stimuli: pd.DataFrame) -> int:
    return int((emg.from_eeg(stimuli["sample"]) == NOWHERE).sum())


def _conditions_given(record: VisitRecord, stimuli: pd.DataFrame) -> frozenset[str]:
    """Those of each step that gave a stimulus. An arm stands for all, or the gap would tell it."""
    steps = set(stimuli.loc[stimuli["delivery"].map(reached_head).astype(bool), "step"])
    parts = (record.part_of(step) for number, step in record.plan.items() if number in steps)
    names = {name for part in parts for name in part.traits.conditions}
    arms = (arm.condition for arm in record.protocol.arms.values() if arm.condition)
    return frozenset(names.union(arms if ARM in names else ()))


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
