"""Patterns, and protocols that give them."""

from tests.support import motor

ITBS = {"pulses": 3, "rate_hz": 50.0, "bursts": 10, "bursts_hz": 5.0}
TEN_HZ = {"pulses": 20, "rate_hz": 10.0}


def approval(pattern, **changes):
    entry = {"interval_s": 7.0, "stimuli": 20, "max_percent_of_threshold": 100, "approval": "A1"}
    return pattern | entry | changes


def changes(tms=ITBS, approved=None, percent=30, **more):
    """For `motor.content`: the condition `train`, with FDI as its sentinel."""
    return {
        "conditions": {"train": motor.SINGLE | {"tms": tms | {"tms_percent": percent}}},
        "safety": {"approved": [approval(tms)] if approved is None else approved},
        "motor": {"muscles": ["APB"], "sentinels": ["FDI"]},
    } | more


def intervention(trials=2, interval_s=7.0, conditions=("train",), **more):
    paced = {"interval_s": [interval_s] * 2, "when": "intervention", "read_outs": []}
    return motor.series(trials, conditions, **paced | more)
