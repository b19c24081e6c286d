"""Each train as it was given: whole, with a burst missing, or ended."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from thetalock.analysis.data.given import pulses_of
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import KEY
from thetalock.analysis.report.findings import Check, Section, counted
from thetalock.model.stimulus import Output


def train_steps(visit: StoredVisit) -> list[int]:
    """Those that give trains; while blinded, in any arm."""
    record = visit.chain.record
    variants = {n: visit.protocol.variants(record.part_of(step)) for n, step in record.plan.items()}
    return [n for n, own in variants.items() if any(each.stimulus.is_train for each in own)]


def report_trains(section: Section, visits: Sequence[StoredVisit]) -> None:
    """Nothing while blinded."""
    table = section.table(
        "trains",
        "Each train of TMS, and the rest of one that was ended. Spacing error: the largest "
        "between two pulses that left, against the plan and by the PC's clock.",
        [row for visit in visits if not visit.blinded for row in _trains(visit)],
    )
    if table.empty:
        return
    broken = table[table["pulses"] < table["planned_pulses"]]
    section.summary.append(
        f"Of {counted(len(table), 'train')}, {len(table) - len(broken):,} came whole. No spacing "
        f"was off by more than {table['spacing_error_ms'].max():.2f} ms."
    )
    for label, own in table.groupby("session", sort=False):
        why = own.loc[own["ended"], "reason"]
        doubt = (
            f"{counted(len(why), 'train')} did not run to the end ({'; '.join(why.unique())}), so "
            "the pattern was not the planned one."
        )
        section.check(Check.at_most("ended_trains", len(why), 0, str(label), doubt))


def _trains(visit: StoredVisit) -> Iterator[dict[str, Any]]:
    stimuli = visit.stimuli[visit.stimuli["step"].isin(train_steps(visit))].set_index(KEY)
    conditions = visit.protocol.conditions
    names = [name for name, each in conditions.items() if visit.protocol.stimulus(each).is_train]
    stimuli = stimuli[stimuli["condition"].isin(names)]
    unsent = visit.chain.table("outcomes").groupby(KEY)["unsent"].max()
    labels = visit.plan.set_index("step")["label"]
    for key, pulses in pulses_of(visit.pulses, Output.TMS).groupby(KEY):
        if key in stimuli.index and len(sent := pulses[pulses["sent"]].sort_values("planned_s")):
            stimulus = stimuli.loc[key]
            yield {
                "session": visit.label,
                "step": labels[stimulus["step"]],
                "condition": stimulus["condition"],
                "onset_s": stimulus["onset_s"],
                "planned_pulses": int(stimulus["tms_pulses"]),
                "pulses": len(sent),
                "ended": bool(unsent.get(key, 1)),  # a crash leaves no outcome
                "reason": stimulus["reason"] if key in unsent.index else "the program ended",
                "spacing_error_ms": np.abs(np.diff(sent["error_ms"])).max(initial=0.0),
            }
