"""Short sessions with links to other programs."""

from tests.support import files
from tests.support.sessions import begin, run_until
from thetalock.replays.verify import verify

SIMULATED = {"kind": "simulated"}
SMALL = files.SLOW_RATE | {"channels": ["Fp1", "Fp2", "Fz", "Pz", "APB"]}
SINGLE = {"phase_deg": 180.0, "tms": {"pulses": 1}}


def stimulation(seconds, *conditions, **more):
    stage = {
        "kind": "stimulation",
        "seconds": seconds,
        "conditions": list(conditions or ["active"]),
    }
    return stage | more


def linked(folder, protocol, rig, **choices):
    rig = files.write_rig(folder, **{"amplifier": SMALL} | rig)
    return begin(files.write_protocol(folder, **protocol), rig, folder, **choices)


def verified(session):
    """Runs it to its end, and returns its file."""
    run_until(session)
    assert session.error is None, session.error
    verdict = verify(session.visit.path)
    assert verdict.differences == []
    assert verdict.ticks
    return session.visit.path
