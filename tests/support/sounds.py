"""Short visits with sounds, flashes and TTL pulses, on a rig without a stimulator."""

import numpy as np

from tests.support import files, sessions
from thetalock.dsp.masking import SOUND_RATE_HZ

ANY_TIME = {"phase_deg": "any", "open_loop": True}
NO_STIMULATOR = {"tms": None, "electrical": None}
LIMITS = {"min_interval_s": 0.4, "max_tms_pulses": 0, "max_sound_db": 80, "approved": None}


def write_protocol(folder, conditions, trials=4, stage=None, **changes):
    series = {"kind": "series", "conditions": list(conditions), "trials": trials}
    series |= {"interval_s": [0.5, 0.6], "read_outs": []} | (stage or {})
    own = {"conditions": {"active": None, "sham": None} | conditions, "stages": [series]}
    return files.write_protocol(folder, **files.merged({"safety": LIMITS}, changes) | own)


def write_rig(folder, **changes):
    return files.write_rig(folder, **NO_STIMULATOR | changes)


class Listener:
    """All that a session's emulated card plays."""

    def __init__(self, session):
        sessions.run_until(session, lambda: session.backend.player)
        self._blocks = []
        session.backend.player.emulated.on_block = lambda *both: self._blocks.append(both)

    def sounds(self):
        """The time of each one's first sample, and its samples."""
        samples = np.concatenate([block for block, _ in self._blocks])
        rows = np.flatnonzero(samples.any(axis=1))
        each = np.split(rows, np.flatnonzero(np.diff(rows) > 100) + 1) if len(rows) else []
        first_s = self._blocks[0][1]
        return [(first_s + own[0] / SOUND_RATE_HZ, samples[own[0] : own[-1] + 1]) for own in each]
