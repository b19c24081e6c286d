"""Questions of how a response in the EEG follows the rhythm, which goes on beneath it."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from thetalock.analysis.cleaning.ongoing import LACKS
from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.phase_before import rhythm_at
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import KEY
from thetalock.analysis.report.findings import TrialValues
from thetalock.model.design.question import AMPLITUDE, PHASE, Question
from thetalock.model.design.timing import OF_RESPONSES, fixed_target_deg, rhythm_doubt


def with_rhythm(
    outcome: TrialValues, question: Question, datasets: Sequence[Dataset]
) -> TrialValues:
    """Its trials gain their fixed target, and the phase and amplitude that their stimuli met."""
    asks = {PHASE, AMPLITUDE} & {question.predictor, *question.covariates}
    if not (asks and question.outcome in OF_RESPONSES and len(outcome.rows)):
        return outcome
    visits, rows = {data.label: data for data in datasets}, outcome.rows.reset_index(drop=True)
    tables = [
        _of_visit(own, visits[label]) if label in visits else own.assign(target_deg=float("nan"))
        for label, own in rows.groupby("visit", dropna=False)
    ]

    def doubt(asked: pd.DataFrame) -> str:
        why = rhythm_doubt(
            question,
            has_targets=bool(asked["target_deg"].notna().all()),
            has_catches=LACKS in asked and not asked[LACKS].any(),
            scene=datasets[0].settings.erp.scene,
        )
        return why or outcome.doubt(asked)

    return replace(outcome, rows=pd.concat(tables).sort_index(), doubt=doubt)


def _of_visit(rows: pd.DataFrame, data: Dataset) -> pd.DataFrame:
    targets = {name: fixed_target_deg(data.protocol, name) for name in set(rows["condition"])}
    rows = rows.assign(target_deg=rows["condition"].map(targets))
    if not (isinstance(data, StoredVisit) and data.protocol.has_eeg):
        return rows
    stimuli = data.stimuli[[*KEY, "sample"]].dropna(subset="sample").astype({"sample": float})
    if set(KEY) <= set(rows):
        placed = rows[KEY].join(stimuli.set_index(KEY), KEY)
    else:  # a response's zero lies at its stimulus's onset, or later
        zeros = (rows[["sample"]].astype(float) + 1).sort_values("sample")
        onsets = stimuli.assign(onset=stimuli["sample"]).sort_values("sample")
        placed = pd.merge_asof(zeros, onsets, on="sample").set_axis(zeros.index)
        placed = placed[KEY].assign(sample=placed["onset"])
    met = rhythm_at(data, placed)
    return rows.assign(phase_deg=met["phase_deg"], amplitude_uv=met["amplitude_uv"])
