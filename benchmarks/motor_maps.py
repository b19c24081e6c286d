"""How well rehearsed maps find the virtual subject's planted centre and area."""

import math
import tempfile
from pathlib import Path

import numpy as np
import tomli_w

from thetalock.dsp.motor_map import fit_map
from thetalock.session.launch import Choices, prepare
from thetalock.session.session import Session

SUBJECTS = 10
CENTRE_MM, WIDTHS_MM = (5.0, -4.0), {"APB": 40.0, "FDI": 30.0}
MAPS = {
    "grid, 3 at each of 49 places": {"trials": 3},
    "walk of 80": {"method": "walk", "trials": 80},
}
PROTOCOL = {
    "format": 1,
    "name": "Maps",
    "motor": {"muscles": list(WIDTHS_MM)},
    "safety": {"min_interval_s": 1.1, "max_tms_pulses": 300, "max_tms_percent": 100},
    "intensity": {"tms_percent": 60},
    "conditions": {"single": {"phase_deg": "any", "open_loop": True, "tms": {}}},
}
RIG = {
    "format": 1,
    "amplifier": {"kind": "virtual", "rate_hz": 1000, "chunk_ms": 16, "channels": list(WIDTHS_MM)},
    "trigger": {"kind": "simulated"},
    "tms": {"kind": "simulated"},
    "virtual_subject": {
        "motor_threshold_percent": 50,
        "maps": {name: {"centre_mm": CENTRE_MM, "width_mm": mm} for name, mm in WIDTHS_MM.items()},
    },
}


def rehearse(keys: dict[str, object], seed: int, folder: Path) -> list[tuple[float, float]]:
    """For each muscle, the area over the planted one, and the centre's error in mm."""
    stage = {"kind": "map", "conditions": ["single"], "interval_s": [1.1, 1.1]} | keys
    (protocol := folder / "map.toml").write_text(tomli_w.dumps(PROTOCOL | {"stages": [stage]}))
    (rig := folder / "rig.toml").write_text(tomli_w.dumps(RIG))
    choices = Choices(
        str(protocol), str(rig), None, folder, seed=seed, headless=True, arm=True, fast=True
    )
    session = Session(launch := prepare(choices))
    while not session.over:
        session.step()
    found = []
    for muscle, width_mm in WIDTHS_MM.items():
        own = [each for each in launch.progress.points[0] if each.muscle == muscle]
        surface = fit_map([each.spot for each in own], [each.mep_uv for each in own], 10)
        assert surface
        share = surface.area_mm2 / (math.pi * width_mm**2 / 4)
        found.append((share, math.dist(surface.centre_mm, CENTRE_MM)))
    return found


def main() -> None:
    for name, keys in MAPS.items():
        rows = []
        for seed in range(SUBJECTS):
            with tempfile.TemporaryDirectory() as folder:
                rows.append(rehearse(keys, seed, Path(folder)))
        for width_mm, (shares, errors_mm) in zip(
            WIDTHS_MM.values(), np.transpose(rows, (1, 2, 0)), strict=True
        ):
            print(
                f"{name}, {width_mm:g} mm wide: {shares.mean():.0%} of the planted area "
                f"(SD {shares.std(ddof=1):.0%}), centre off by {errors_mm.mean():.1f} mm "
                f"(at most {errors_mm.max():.1f})"
            )


if __name__ == "__main__":
    main()
