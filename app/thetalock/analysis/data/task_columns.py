"""What a lab's task adds to the table of trials: its table's cells, scenes' onsets and answers."""

import math

import pandas as pd

from thetalock.analysis.data.file_chain import Chain
from thetalock.model.design import task_columns as names
from thetalock.model.design.design import Design
from thetalock.model.lab_task import RIGHT_KEY
from thetalock.model.trial_table import cell_number

_SHOWING = ["part", "showing"]
_OF_TRIAL = ["task", "pulse_delay_s", "answer", "correct", "response_time_s", "rating"]


def with_scenes(trials: pd.DataFrame, chain: Chain) -> pd.DataFrame:
    """`trials` still has `showing`. Times count from the visit's first sample."""
    tasks = chain.record.protocol.lab_tasks
    if not tasks:
        return trials
    own = trials.loc[trials["task"].isin(tasks), _SHOWING]
    flips = chain.table("flips").merge(own.drop_duplicates(), on=_SHOWING)
    flips["onset_s"] = flips["sample"] / chain.eeg.rate_hz
    answers, added = chain.table("scene_answers"), dict[str, pd.Series]()

    def of_scene(table: pd.DataFrame, scene: str, field: str) -> pd.Series:
        rows = table[table["scene"] == scene].drop_duplicates(_SHOWING).set_index(_SHOWING)
        return trials[_SHOWING].join(rows[field], _SHOWING)[field]

    for task in tasks.values():
        added |= {
            names.onset_column(s.name): of_scene(flips, s.name, "onset_s") for s in task.scenes
        }
        for column, (scene, field) in names.answer_columns(task).items():
            found = of_scene(answers, scene, field)
            added[column] = found.fillna("").astype(str) if field == "answer" else found
    return trials.assign(**added)


def pulse_delays_s(trials: pd.DataFrame, protocol: Design) -> pd.Series:
    """From the onset of the scene that holds the window; in the memory tasks, the retention's."""
    onsets_s = trials["retention_s"].copy()
    for name, task in protocol.lab_tasks.items():
        rows, own = ({}, *protocol.trial_table(name).rows), trials[trials["task"] == name]
        scenes = own["table_row"].map(
            lambda number, t=task, rows=rows: t.window_scene(rows[number])
        )
        for scene, at in own.groupby(scenes).groups.items():
            onsets_s[at] = trials.loc[at, names.onset_column(scene)] if scene else math.nan
    return trials["onset_s"] - onsets_s


def with_cells(trials: pd.DataFrame, protocol: Design) -> pd.DataFrame:
    """A column is of numbers if all its cells are."""
    rows = {
        (name, number): row
        for name in protocol.lab_tasks
        for number, row in enumerate(protocol.trial_table(name).rows, 1)
    }
    if not rows:
        return trials
    cells = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows)).fillna("")
    cells = cells.apply(_typed).rename(columns=names.stored_name)
    cells = cells.rename(columns=lambda name: f"table_{name}" if name in trials else name)
    words = cells.select_dtypes(exclude="number").columns
    return trials.join(cells, ["task", "table_row"]).fillna(dict.fromkeys(words, ""))


def trial_columns(protocol: Design) -> list[str]:
    """What a stimulus's row gains from its trial, in a protocol with a lab's own task."""
    return [*_OF_TRIAL, *names.task_columns(protocol)] if protocol.lab_tasks else []


def with_trial_columns(
    stimuli: pd.DataFrame, trials: pd.DataFrame, protocol: Design
) -> pd.DataFrame:
    wanted = [name for name in trial_columns(protocol) if name in trials and name not in stimuli]
    if not wanted or "request" not in trials:
        return stimuli
    key = ["part", "request"]
    return stimuli.join(trials[trials["request"] > 0].set_index(key)[wanted], key)


def _typed(cells: pd.Series) -> pd.Series:
    """Keys are words, though they may be digits."""
    try:
        is_key = cells.name == RIGHT_KEY
        return cells if is_key else cells.map(lambda cell: cell_number(cell) if cell else math.nan)
    except ValueError:
        return cells
