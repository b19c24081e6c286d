"""Tests one link to another program. It only listens, and asks for values."""

import math
import time
from contextlib import closing

from thetalock.devices.inputs.lsl_task import LslTask
from thetalock.devices.inputs.source import News, Offers, Source
from thetalock.model.moment.outside_events import CoilPose, InputValue

_PATIENCE_S, _LISTEN_S = 4.0, 1.0


def hear_link(source: Source, max_age_ms: float) -> tuple[str, str]:
    """What was heard, if it answers; and what is amiss, with the remedy."""
    news: list[News] = []
    end_s = time.perf_counter() + _PATIENCE_S
    with closing(source):
        while time.perf_counter() < end_s:
            news += source.poll(0.05)
            if isinstance(source, LslTask) and not source.problem:
                return "The task's stream is there.", ""
            if _times_s(news):
                end_s = min(end_s, time.perf_counter() + _LISTEN_S)
    if isinstance(source, LslTask):
        return "It need not run until its stage.", source.problem
    poses = [each for each in news if isinstance(each, CoilPose)]
    if not (times_s := _times_s(news)):
        linked = bool(poses) and poses[-1].problem != "no link"
        if linked:
            unseen = f"The coil has no pose ({poses[-1].problem}). Bring it and the head into view."
            return "Connected.", source.problem or unseen
        silent = "Its stream gives no number. Start its program's output."
        return "", source.problem or silent
    gap_ms = 1e3 * max(b - a for a, b in zip(times_s, [*times_s[1:], end_s], strict=True))
    slow = f"Up to {gap_ms:.0f} ms pass without news, so pulses would be held. Raise max_age_ms."
    doubt = source.problem or slow * (gap_ms > max_age_ms)
    if values := [each.value for each in news if isinstance(each, InputValue)]:
        known = [value for value in values if not math.isnan(value)]
        return f"Values from {min(known):.4g} to {max(known):.4g}.", doubt
    listed = max((len(each.listed) for each in news if isinstance(each, Offers)), default=0)
    return "The coil is seen." + f" Targets in its session: {listed}." * bool(listed), doubt


def _times_s(news: list[News]) -> list[float]:
    """Of each usable value or pose."""
    values = [e.made_s for e in news if isinstance(e, InputValue) and not math.isnan(e.value)]
    return values + [e.seen_s for e in news if isinstance(e, CoilPose) and e.pose]
