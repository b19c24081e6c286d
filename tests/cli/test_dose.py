"""A slip in a protocol's numbers is refused, or named, before anything starts."""

import re

import pytest

from tests.support.files import ROOT, blocks, write_protocol
from thetalock_ui.cli.main import main

SHIPPED = sorted((ROOT / "protocols").glob("*.toml"))
DOSE = r"(?<![\w])(pulses|rate_hz|percent_of_threshold|tms_percent|electrical_ma) = ([\d.]+)"
MOTOR = {"kind": "motor-threshold"}
STIMULATION = {"kind": "stimulation", "seconds": 60.0, "conditions": ["active"]}


@pytest.mark.parametrize("shipped", SHIPPED, ids=lambda path: path.stem)
def test_an_extra_zero_in_a_shipped_protocol_is_refused(shipped, tmp_path, capsys):
    text, slipped = shipped.read_text("utf-8"), tmp_path / "slipped.toml"
    assert main(["plan", str(shipped), "--subject", "s01", "--trials", "8"]) == 0
    assert capsys.readouterr().err == ""
    numbers = list(re.finditer(DOSE, text))
    assert numbers
    for number in numbers:
        tenfold = f"{10 * float(number[2]):g}"
        slipped.write_text(text[: number.start(2)] + tenfold + text[number.end(2) :], "utf-8")
        assert main(["plan", str(slipped), "--subject", "s01"]) == 2, number[0]
        assert main(["run", str(slipped), "--headless", "--arm", "--out", str(tmp_path)]) == 2
    assert not list(tmp_path.glob("*.h5"))


def train(pulses, rate_hz, percent):
    return {
        "conditions": {"active": {"tms": {"pulses": pulses, "rate_hz": rate_hz}}},
        "intensity": {"threshold": "motor", "percent_of_threshold": percent},
        "safety": {"min_interval_s": 20.0, "max_tms_percent": 90},
        "stages": [MOTOR, STIMULATION],
    }


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (train(100, 25.0, 130), "a train of 4 s. At that rate and 130 % of the motor threshold, "),
        (train(7, 25.0, 130), "the published limit is 0.24 s"),
        (train(6, 25.0, 130), ""),
        (train(32, 20.0, 110), ""),
        (train(33, 18.0, 105), "limit is 1.6 s"),
        (train(30, 100.0, 120), "30 TMS pulses at 100 Hz"),
        (train(3, 100.0, 1200), "percent_of_threshold is 1200"),
        (train(3, 100.0, 1.2), "a share, not a percentage"),
        ({"safety": {"min_interval_s": 1000.0}}, "in ms, not seconds"),
        ({"safety": {"min_interval_s": 30.0}, "stages": [blocks("sternberg", 6)]}, "will not come"),
        ({"safety": {"min_interval_s": 0.1}, "stages": [STIMULATION]}, "600 TMS pulses at 10 Hz"),
        ({"safety": {"max_tms_pulses": 8}, "stages": [blocks("sternberg", 6)]}, "hold 9 TMS"),
        ({"conditions": {"sham": {"phase_deg": 3.14}}}, "radians"),
        ({"gates": {"blink_uv": 0.00025}}, "not µV"),
        ({"tasks": {"sternberg": {"retention_s": 3000.0}}}, "retention_s is 3000"),
        ({}, ""),
    ],
)
def test_an_older_protocol_still_loads_and_is_warned_of(changes, words, tmp_path, capsys):
    assert main(["plan", str(write_protocol(tmp_path, **changes)), "--subject", "s01"]) == 0
    warnings = capsys.readouterr().err
    assert words in warnings
    assert bool(words) == bool(warnings)
