"""A slip in a protocol's numbers is refused, or named, before anything starts."""

import re
import tomllib
from dataclasses import replace

import pytest

from tests.support.files import ROOT, blocks, merged, write_protocol, write_rig
from thetalock.model.errors import InputError
from thetalock.session.launch import Choices, prepare
from thetalock.store.settings_files import load_protocol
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


def train(pulses, rate_hz, percent, apart_s=20.0, stage=STIMULATION, **safety):
    """Without any approval."""
    tms = {"pulses": pulses, "rate_hz": rate_hz} if pulses > 1 else {"pulses": 1, "rate_hz": None}
    limits = {"min_interval_s": apart_s, "max_tms_percent": 90, "approved": None}
    return {
        "conditions": {"active": {"tms": tms, "electrical": None}},
        "intensity": {"threshold": "motor", "percent_of_threshold": percent},
        "safety": limits | safety,
        "stages": [MOTOR, stage],
    }


def series(trials, low_s, high_s=None, **more):
    stage = {"kind": "series", "conditions": ["active"], "trials": trials, "read_outs": []}
    return stage | {"interval_s": [low_s, high_s or low_s]} | more


def plan(tmp_path, capsys, changes, *flags):
    status = main(["plan", str(write_protocol(tmp_path, **changes)), "--subject", "s01", *flags])
    return status, capsys.readouterr().err


@pytest.mark.parametrize("limit", [{"max_tms_pulses_per_burst": 2}, {"max_burst_rate_hz": 40.0}])
def test_a_burst_past_the_protocols_own_limit_is_refused(limit, tmp_path, capsys):
    assert plan(tmp_path, capsys, train(3, 50.0, 80)) == (0, "")
    status, said = plan(tmp_path, capsys, train(3, 50.0, 80, **limit))
    assert (status, *limit) == (2, re.search(r"In condition 'active'.* (max_\w+)", said)[1])


OWN_TASK = {"kind": "outside-task", "seconds": 600, "conditions": ["active"]}
REFUSED = [
    (train(100, 25.0, 130), "the published limit for that is 0.24 s"),
    (train(7, 25.0, 130), "is 0.24 s"),
    (train(33, 18.0, 105), "is 1.6 s"),
    (train(30, 100.0, 120), "30 TMS pulses come at a mean of 100 Hz"),
    (train(3, 100.0, 1200), "1200 % of the resting threshold"),
    (train(25, 25.0, 100, 1.0), "is 1.28 s"),  # each burst passes, and they join
    (train(50, 10.0, 110, 9.0, series(20, 9.0)), "with no rest of 5 s"),
    (train(3, 50.0, 80, 0.2, series(200, 0.2)), "bursts come 0.2 s apart"),
    (train(5, 200.0, 160, 1.0, series(300, 1.0)), "is 3.6 s"),
    (train(1, 0, 130, 1.0, series(51, 1.0)), "is 50 s"),
    (train(3, 100.0, 100, 1.0, series(200, 1.0)), "is 10 s"),
    (train(1, 0, 100, 0.25, series(30, 0.25, 0.5)), "is 10 s"),  # only at its slowest
    (train(1, 0, 100, 0.5, OWN_TASK | {"max_stimuli": 21}), "is 10 s"),
    (train(1, 0, 100, 2.0, series(9, 1.5)), "sooner than the min_interval_s"),
    (train(1, 0, 100, 0.02, series(9, 0.04)), "cannot come less than 0.05 s apart"),
    (train(1, 0, 100, 1.0, series(9, 1.0, cue="Go")), "cannot come less than 1.55 s apart"),
    ({"safety": {"min_interval_s": 30.0}, "stages": [blocks("sternberg", 6)]}, "get no stimulus"),
    ({"safety": {"max_tms_pulses": 8}, "stages": [blocks("sternberg", 6)]}, "needs 9 TMS"),
    ({"safety": {"max_electrical_pulses": 39}}, "needs 40 electrical"),
    ({"safety": {"max_tms_pulses_per_day": 59}}, "max_tms_pulses_per_day is 59"),
    (train(1, 0, 100, 2.0, series(35, 4.0), max_tms_pulses=59), "60 TMS pulses, searches included"),
    ({"stages": [blocks("sternberg", 10_000) | {"repeats": 50}]}, "over 20000 trials"),
]


@pytest.mark.parametrize(("changes", "words"), REFUSED)
def test_what_is_unsafe_or_cannot_be_given_whole_is_refused(changes, words, tmp_path, capsys):
    status, said = plan(tmp_path, capsys, changes)
    assert (status, words in said) == (2, True), said


@pytest.mark.parametrize(("changes", "words"), REFUSED[:12])
def test_the_entry_that_a_refusal_names_allows_that_pattern_alone(changes, words, tmp_path, capsys):
    (entry,) = tomllib.loads(re.search(r"approved = .*\]", plan(tmp_path, capsys, changes)[1])[0])[
        "approved"
    ]

    def status(*flags, **other):
        approved = {"safety": {"approved": [entry | other]}}
        return plan(tmp_path, capsys, merged(changes, approved), *flags)[0]

    assert status() == 0
    assert status(pulses=entry["pulses"] + 1, rate_hz=entry.get("rate_hz", 1)) == 2
    assert status(max_percent_of_threshold=entry["max_percent_of_threshold"] - 1) == 2
    assert plan(tmp_path, capsys, changes, "--trials", "2")[0] == 2


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (train(6, 25.0, 130), ""),
        (train(32, 20.0, 110), ""),
        (train(40, 10.0, 120, 8.9, series(75, 8.9), max_tms_pulses=3025), ""),
        (train(1, 0, 130, 1.0, series(50, 1.0)), ""),
        (train(5, 100.0, 99, 1.0, series(500, 1.0)), ""),
        (train(1, 0, 100, 0.5, OWN_TASK | {"max_stimuli": 20}), ""),
        (train(3, 100.0, 1.2), "a share, not a percentage"),
        ({"safety": {"min_interval_s": 1000.0}}, "in ms, not seconds"),
        ({"conditions": {"sham": {"phase_deg": 3.14}}}, "radians"),
        ({"gates": {"blink_uv": 0.00025}}, "not µV"),
        ({"tasks": {"sternberg": {"retention_s": 3000.0}}}, "retention_s is 3000"),
        ({}, ""),
    ],
)
def test_the_rest_loads_and_what_is_unusual_is_named(changes, words, tmp_path, capsys):
    status, warnings = plan(tmp_path, capsys, changes)
    assert (status, words in warnings, bool(warnings)) == (0, True, bool(words)), warnings


def test_only_a_bench_is_exempt(tmp_path, capsys):
    for bench, status in ((True, 0), (False, 2)):
        rig = write_rig(tmp_path, bench=bench)
        assert plan(tmp_path, capsys, REFUSED[7][0], "--rig", str(rig))[0] == status


def real_rig(folder):
    amplifier = {
        "kind": "neurone",
        "listen": "127.0.0.1:50000",
        "rate_hz": 1000,
        "channels": ["Fz"],
    }
    trigger = {"kind": "serial-ttl", "port": "COM9", "lines": {"tms": 0, "electrical": 1}}
    manual = {"kind": "manual"}
    return str(
        write_rig(folder, amplifier=amplifier, trigger=trigger, tms=manual, electrical=manual)
    )


def test_a_shipped_approval_is_no_approval_on_a_real_rig(tmp_path, capsys):
    own = tmp_path / "own.toml"
    own.write_text(
        load_protocol("prefrontal-theta").text.replace("Example: r", "EK 12, r"), "utf-8"
    )
    rig = ["--subject", "s01", "--rig", real_rig(tmp_path)]
    assert main(["plan", "prefrontal-theta", *rig]) == 2
    assert "is an example" in capsys.readouterr().err
    assert main(["plan", str(own), *rig]) == 0


def test_a_headless_run_on_a_real_port_needs_each_dial_stated(tmp_path):
    def launch(**dials):
        choices = Choices("demo", real_rig(tmp_path), "s01", tmp_path, headless=True, arm=True)
        return prepare(replace(choices, dials=dials))

    with pytest.raises(InputError, match="--dial electrical=LEVEL --dial tms=LEVEL"):
        launch()
    with pytest.raises(InputError, match="at 40, and --dial says 60"):
        launch(tms=60, electrical=3)
    assert launch(tms=40, electrical=3).choices.dials["tms"] == 40


def test_the_plan_of_a_blinded_protocol_is_shown_only_when_asked_for(tmp_path, capsys):
    path = str(write_protocol(tmp_path, blinded=True, stages=[blocks("sternberg", 4)]))
    for flags, lines in (([], 1), (["--unblind"], 5)):
        assert main(["plan", path, "--subject", "s01", *flags]) == 0
        assert len(capsys.readouterr().out.splitlines()) == lines
