"""Short visits with a motor map."""

import tomli_w

from tests.support.files import write_rig

SINGLE = {"phase_deg": "any", "open_loop": True, "tms": {}}
PROTOCOL = {
    "format": 1,
    "name": "Map",
    "motor": {"muscles": ["APB", "FDI"]},
    "safety": {"min_interval_s": 1.1, "max_tms_pulses": 600, "max_tms_percent": 100},
    "intensity": {"tms_percent": 60},
    "conditions": {"single": SINGLE},
}
GRID = {"kind": "map", "conditions": ["single"], "trials": 1, "interval_s": [1.1, 1.1]}
SMALL = GRID | {"size_mm": [20, 20]}
WALK = GRID | {"method": "walk", "trials": 20}
SEARCH = {"kind": "hot-spot", "hands_free": True, "interval_s": 1.1, "pulses_per_place": 2}
PLANTED = {
    "APB": {"centre_mm": [6, -4], "width_mm": 40},
    "FDI": {"centre_mm": [-8, 7], "width_mm": 34},
}


def written(folder, stages, rig=None, **tables):
    """The protocol's file and the rig's, which has no navigation unless it is given one."""
    (path := folder / "map.toml").write_text(tomli_w.dumps(PROTOCOL | {"stages": stages} | tables))
    amplifier = {"kind": "virtual", "rate_hz": 500, "chunk_ms": 20, "channels": ["APB", "FDI"]}
    subject = {"motor_threshold_percent": 48.0, "tension_per_min": 0, "maps": PLANTED}
    return path, write_rig(
        folder, **{"amplifier": amplifier, "virtual_subject": subject} | (rig or {})
    )
