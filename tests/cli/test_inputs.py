"""Bad input gets a clear line before anything starts. Untidy input reads like clean input."""

import os
import subprocess
import sys

import numpy as np
import pytest

from tests.support import files, formats
from tests.support.files import write_protocol, write_rig
from thetalock import InputError
from thetalock.analysis.data.outside_recording import read_outside
from thetalock.model.channels import Montage
from thetalock.model.signal import source_weights
from thetalock.store.settings_files import load_protocol, load_rig, shipped
from thetalock.store.text import to_number
from thetalock.store.weights import read_weights
from thetalock_ui.cli.main import main

SERIAL = {"kind": "serial-ttl", "port": "/no/such/port", "lines": {"tms": 0, "electrical": 1}}
FAST = {"pulses": 3, "rate_hz": 500.0}


@pytest.mark.parametrize(
    ("protocol", "rig", "options", "words"),
    [
        ({"signal": {"source": "AFz"}}, {}, {}, "Channel AFz, which the signal needs, is missing"),
        (
            {"gates": {"blink_uv": 100, "blink_pairs": [["Fp1", "P9"]]}},
            {},
            {},
            "Channel P9, which the blink gate",
        ),
        (
            {"signal": {"band_hx": [5, 8]}},
            {},
            {},
            "In signal: unknown key 'band_hx'. Did you mean 'band_hz'?",
        ),
        ({"safety": None}, {}, {}, "'safety' is missing"),
        ({"safety": {"min_interval_s": 0}}, {}, {}, "safety.min_interval_s"),
        ({"safety": {"max_tms_pulses": True}}, {}, {}, "safety.max_tms_pulses"),
        ({"safety": {"min_interval_s": float("nan")}}, {}, {}, "finite"),
        ({"safety": {"max_tms_percent": 50}}, {}, {}, "only if the intensity is known"),
        ({"intensity": {"tms_percent": 50}}, {}, {}, "Add max_tms_percent"),
        ({"gates": {"noise_uv": True}}, {}, {}, 'a positive number, "auto" or false'),
        ({"gates": {"noise_uv": "auto"}}, {}, {}, "before any calibration"),
        ({"signal": {"band_hz": [8, 5]}}, {}, {}, "low edge first"),
        ({"stages": [{"kind": "calibrate"}]}, {}, {}, "In stages[1]: unknown kind 'calibrate'"),
        ({"stages": [files.blocks("sternberg", 4, ["activ"])]}, {}, {}, "Did you mean 'active'?"),
        ({"conditions": {"active": {"tms": FAST}}}, {}, {}, "would merge"),
        ({}, {"tms": None}, {}, "rig has no such stimulator"),
        ({}, {"amplifier": {"rate_hz": 100}}, {}, "amplifier.rate_hz"),
        ({}, {"amplifier": {"channels": ["T3", "t7"]}}, {}, "repeated"),
        (
            {},
            {"trigger": {"lines": {"tms": 0, "electrical": 1, "codes": [1, 2, 3]}}},
            {},
            "line 1 has two jobs",
        ),
        ({}, {"trigger": SERIAL}, {}, "must not drive a real port"),
        (
            {},
            {"trigger": SERIAL, "amplifier": {"kind": "file", "path": "x.edf"}},
            {},
            "must not drive a real port",
        ),
        ({}, {"trigger": SERIAL, "bench": True}, {}, "--fast needs a simulated rig"),
        (
            {},
            {"trigger": SERIAL, "bench": True},
            {"--fast": None},
            "/no/such/port cannot be opened",
        ),
        ({}, {"amplifier": {"kind": "file", "path": "x.edf"}}, {}, "x.edf does not exist"),
        ({}, {}, {"--subject": ["../x"]}, "'../x' cannot be part of a file name"),
        ({}, {}, {"--subject": ["s01\n"]}, "cannot be part of a file name"),
        ({}, {}, {"--out": [f"{__file__}/out"]}, "cannot be written to"),
        ({}, {}, {"--headless": None}, "In the console, press Arm"),
        ({}, {}, {"--rig": ["rehersal"]}, "There is no rig 'rehersal'"),
    ],
)
@pytest.mark.slow
def test_bad_input_is_named_and_no_file_is_made(tmp_path, capsys, protocol, rig, options, words):
    usual = {
        "--rig": [write_rig(tmp_path, **rig)],
        "--subject": ["s01"],
        "--out": [tmp_path / "out"],
    }
    given = usual | {"--headless": [], "--arm": [], "--fast": []} | options
    flags = [
        str(word) for key, value in given.items() if value is not None for word in (key, *value)
    ]
    assert main(["run", str(write_protocol(tmp_path, **protocol)), *flags]) == 2
    error = capsys.readouterr().err
    assert words in error
    assert len(error.splitlines()) == 1
    assert not list(tmp_path.rglob("*.h5"))


@pytest.mark.slow
def test_the_console_without_a_display_says_so():
    environment = {
        k: v
        for k, v in os.environ.items()
        if k not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    }
    if sys.platform != "linux":
        pytest.skip("other systems always have a display")
    done = subprocess.run(
        [sys.executable, "-m", "thetalock_ui"], env=environment, capture_output=True, text=True
    )
    assert (done.returncode, "--headless" in done.stderr) == (2, True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-8", "cp1252"])
def test_a_protocol_as_notepad_saves_it(tmp_path, encoding):
    clean = shipped("protocol")["demo"].read_text(encoding="utf-8")
    text = "# µV für alle\n" + clean.replace("[signal]", "[Signal]").replace("band_hz", "Band_Hz")
    path = tmp_path / "mine.TOML"
    path.write_bytes(
        text.replace('"calibration"', '"Calibration"').replace("\n", "\r\n").encode(encoding)
    )
    assert load_protocol(path).value == load_protocol("demo").value


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"format = 1\nbench = 0,5", "decimals with a point"),
        (b'format = 1\ndescription = "C:\\Users"', "single quotes"),
        (b"\x89HDF\0\0\0\1", "not a text file"),
        (b"#" * 1_000_001, "larger than 1 MB"),
        (b"\r\n", "is empty"),
        (b'format = "1"', "Write 1 without quotes"),
    ],
    ids=["comma", "backslash", "binary", "huge", "empty", "quoted"],
)
def test_a_file_that_is_not_toml(tmp_path, content, words):
    (path := tmp_path / "rig.toml").write_bytes(content)
    with pytest.raises(InputError, match=words):
        load_rig(path)


@pytest.mark.parametrize(
    "text",
    [
        "channel,weight\nFz,1.5\nCz,-0.25\n",
        "sep=;\nChannel;WEIGHT\r\n\r\nFz;1,5\r\nCz; -0,25\r\n;\r\n",
        'Filter of s01\t\nweight\tchannel\n"1,5"\tFz\n−2.5E-1\tCz',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_weights_as_spreadsheets_save_them(tmp_path, text, encoding):
    (path := tmp_path / "w.csv").write_bytes(text.encode(encoding))
    assert read_weights(path) == {"Fz": 1.5, "Cz": -0.25}


@pytest.mark.parametrize(
    "row", ["Fz,1,5", "Fz,nan", "Fz,", "Fz,1\nfz,2", 'Cz,"0,5"\nFz,1.250', "Fz,5.362.814"]
)
def test_a_doubtful_weight_is_refused(tmp_path, row):
    (path := tmp_path / "w.csv").write_text(f"channel,weight\n{row}")
    with pytest.raises(InputError, match=r"(?i)fz"):
        read_weights(path)


def test_a_rig_as_typed_by_hand(tmp_path):
    clean = shipped("rig")["theta-working-memory"].read_text(encoding="utf-8")
    text = clean.replace('tms = "trigger"', 'TMS = "Trigger"')
    text = text.replace("width_us = 100", 'width_us = 100 # größer: „süß“\nmode = "Monophasic"')
    (path := tmp_path / "rig.toml").write_bytes(text.encode("cp1252"))
    assert load_rig(path).value == load_rig("theta-working-memory").value


def read_trials(folder, text):
    path = formats.brainvision(folder / "a.vhdr", formats.known_uv())
    (folder / "a.csv").write_text(text, "cp1252")
    return read_outside(path, load_protocol("phosphene").value, None, None).trials


@pytest.mark.parametrize(
    "text",
    [
        "condition,rating,onset_s\nactive,12.5,1.25\ncatch,,\nactive,80,3\n",
        "Jörg, Tag 1\n\nOnset (s);Rating;Condition;\n1,25;12,5;Active;\n;#NV;Catch.;\n3;80;active;",
        "Condition\tRating\tOnset S\nactive\t12,5\t1,25\ncatch\nCondition\tRating\tOnset S\n"
        "active\t80\t3",
    ],
)
def test_trials_as_spreadsheets_save_them(tmp_path, text):
    trials = read_trials(tmp_path, text)
    assert trials["condition"].tolist() == ["active", "catch", "active"]
    np.testing.assert_equal(trials["rating"].to_numpy(), [12.5, np.nan, 80])
    np.testing.assert_equal(trials["sample"].to_numpy(), [312.5, np.nan, 750])


def test_one_column_with_decimal_commas(tmp_path):
    assert read_trials(tmp_path, "Rating\n12,5\n80\n")["rating"].tolist() == [12.5, 80]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("condition;rating\na;10\nb;20\nSumme;30", "Row 4 .* sums up"),
        ("condition;rating\n\na;10\n;20", "Row 4 .* no condition"),
        ("rating;rating\n1;2\n3;4", "two columns called rating"),
        ("onset_s;rating\n1,5;1\n1.234;2", "Row 3 .* thousands separator"),
        ("onset_s;rating\n1,250;1\n1.234;2", "Row 2 .* one decimal mark"),
        ("rating\n50\n120", "Row 3 .* outside 0 to 100"),
    ],
)
def test_a_doubtful_trial_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read_trials(tmp_path, text)


@pytest.mark.parametrize("text", ["1,234.5", "1.234,5", "1 234,5", "1'234.5", "1234,5"])
def test_thousands_beside_decimals(text):
    assert to_number(text) == 1234.5


def test_signals_by_any_spelling():
    montage = Montage(["EEG Fz", "Cz..", "EEG T3", "FC5 ", "EEG A2-A1", "ECG ECG"])
    good = np.zeros(6, bool)
    assert source_weights("FZ", montage, good).tolist() == [0.75, -0.25, -0.25, -0.25, 0, 0]
    assert source_weights("t7: cz, Fc5", montage, good).tolist() == [0, -0.5, 1, -0.5, 0, 0]
    assert source_weights("T7:Cz,FC5", montage, montage.mask(["cz"])).tolist() == [
        0,
        0,
        1,
        -1,
        0,
        0,
    ]


def test_every_shipped_file_loads():
    assert len([load_protocol(name) for name in shipped("protocol")]) == 9
    assert all(load_rig(name).value.description for name in shipped("rig"))
