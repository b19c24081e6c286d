"""A protocol's size in a few words."""

from thetalock.model import stages
from thetalock.model.protocol import Protocol
from thetalock.session.launch import plan_visit
from thetalock.tasks.plan import totals


def summarise(protocol: Protocol) -> str:
    size = totals(protocol, plan_visit(protocol, "s01", 1, None, None).steps())
    counts, limit = size.trials_by_condition, protocol.safety.max_tms_pulses
    listed = ", ".join(f"{count} {name}" for name, count in counts.items())
    trials = f"{sum(counts.values())} trials ({listed}). " if counts else ""
    free = any(isinstance(stage, stages.Stimulation) for stage in protocol.stages)
    extra = "test pulses and free-running stages" if free else "test pulses"
    return (
        f"{trials}About {max(1, round(size.seconds / 60))} min, without thresholds. "
        f"{size.tms_pulses} TMS and {size.electrical_pulses} electrical pulses, besides {extra}; "
        f"the TMS limit is {limit}{', which is too low' if size.tms_pulses > limit else ''}."
    )
