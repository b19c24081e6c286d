"""Rigs: what is refused, the shipped ones, a new device, and the commands doctor and emulate."""

import contextlib
import pickle
import re
import subprocess
import sys
import tomllib

import pytest

from tests.support import emulated, files
from tests.support.emulated import DS8R, MAGPRO, MAGSTIM, TTL
from tests.support.files import ROOT
from thetalock import InputError
from thetalock.bench import doctor
from thetalock.bench.device_test import FAILED, GOOD, probe
from thetalock.model.channels import Montage
from thetalock.model.protocol import Protocol
from thetalock.model.rig import Rig
from thetalock.model.table import parse
from thetalock.session.checks import check_rig_serves
from thetalock.session.launch import Choices, prepare
from thetalock.simulate.emulators.bench import Bench
from thetalock.store.settings_files import load_protocol, load_rig, shipped
from thetalock_ui.cli.main import main

pytestmark = pytest.mark.live

STUDIES = ["theta-working-memory", "phosphene", "tep-active-sham"]
AT_30_HZ = {"conditions": {"active": {"tms": {"rate_hz": 30.0}}}}


@pytest.mark.parametrize(
    ("rig", "protocol", "words"),
    [
        ({"tms": MAGSTIM}, {}, "follows triggers at 1 Hz at most"),
        ({"tms": MAGPRO | {"model": "r30"}}, {}, "at most 30 Hz"),
        ({"tms": MAGPRO | {"model": "xp"}}, {}, "Give max_rate_hz"),
        ({"tms": MAGPRO | {"port": "BOX"}}, {}, "name the same port"),
        ({"tms": MAGPRO | {"prot": "x"}}, {}, "In tms: unknown key 'prot'. Did you mean 'port'"),
        ({"tms": {"kind": "magpor"}}, {}, "unknown kind 'magpor'. Choose among"),
        ({"tms": DS8R}, {}, "cannot be [tms]"),
        ({"tms": MAGPRO, "trigger": {"kind": "simulated"}}, {}, "simulated trigger cannot fire"),
        ({"tms": MAGPRO}, {"intensity": {"tms_percent": 45.5}}, "cannot give 45.5"),
        ({"tms": MAGPRO}, {"intensity": None, "safety": files.PROTOCOL["safety"]}, "no intensity"),
        ({"electrical": DS8R | {"emulator_port": 9}}, {}, "leads to an emulator"),
        ({"electrical": {"kind": "ds8r", "width_us": 100}}, {}, "'enabled_code' is missing"),
        ({"trigger": {"clears_after_ms": 9.0}}, {}, "would come late"),
        ({"trigger": {"clears_after_ms": 8.0, "lines": {"loopback": 2}}}, {}, "queues bytes"),
        ({"trigger": TTL | {"kind": "cedrus"}}, AT_30_HZ, "whole milliseconds"),
        ({"trigger": TTL | {"kind": "pulse-pal", "lines": {"tms": 4}}}, {}, "four outputs"),
        ({"confirm": {"tms": "report"}}, {}, "reports no pulses"),
        ({"confirm": {"tms": "trigger"}}, {}, "go together"),
    ],
)
def test_what_cannot_be_delivered_is_refused(rig, protocol, words):
    content = files.merged(files.merged(files.PROTOCOL, emulated.DOSED), protocol)
    content["safety"] = protocol.get("safety", content["safety"])
    with pytest.raises(InputError, match=re.escape(words)):
        check_rig_serves(
            parse(Protocol, content, "protocol"), parse(Rig, files.merged(emulated.RIG, rig), "rig")
        )


@pytest.mark.parametrize("name", STUDIES)
def test_each_study_has_a_rig_that_serves_it(name):
    rig = load_rig(name).value
    check_rig_serves(load_protocol(name).value, rig)
    assert not rig.bench
    assert pickle.loads(pickle.dumps(rig)) == rig
    if name == "theta-working-memory":
        assert Montage(rig.amplifier.channels).scalp.sum() == 126


@pytest.mark.parametrize("name", sorted(shipped("rig").keys() - {"rehearsal", "rehearsal-outside"}))
def test_every_device_of_a_shipped_rig_is_emulated_and_a_test_fires_nothing(name):
    content = tomllib.loads(load_rig(name).text)
    if "rate_hz" in content["amplifier"]:
        content["amplifier"]["rate_hz"] = 500
    with Bench(content) as lab:
        rig = parse(Rig, lab.content, "rig")
        assert rig.bench
        assert not re.search(r"COM\d|0\.0\.0\.0|192\.", str(lab.content))
        for device in rig.devices.values():
            assert (finding := probe(device)).state != FAILED, finding.text
    assert not any(lab.emulators["trigger"].outputs.rises_s.values())
    assert not any(getattr(emulator, "armed", False) for emulator in lab.emulators.values())


def test_the_device_in_the_documentation_takes_one_file(tmp_path):
    page = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8").split("## Add a device")[1]
    (tmp_path / "my_box.py").write_text(re.search(r"```python\n(.*?)```", page, re.S)[1])
    with emulated.bench() as lab:
        rig = files.write_rig(
            tmp_path, **lab.content | {"trigger": lab.content["trigger"] | {"kind": "my-box"}}
        )
        script = (
            "import sys, thetalock.devices as d; d.__path__.append(sys.argv[1]);"
            "from thetalock.store.settings_files import load_rig;"
            "from thetalock.bench.device_test import probe;"
            "print(probe(load_rig(sys.argv[2]).value.trigger).text)"
        )
        printed = subprocess.check_output([sys.executable, "-c", script, tmp_path, rig], text=True)
        assert "all lines are low" in printed
        assert emulated.until(lambda: lab.emulators["trigger"].received)[:2] == b"S\0"


def test_doctor_examines_the_rig_that_emulate_writes(tmp_path, capsys):
    rig, out = (
        files.write_rig(tmp_path, **emulated.RIG | {"tms": MAGSTIM, "electrical": DS8R}),
        tmp_path / "emulated.toml",
    )
    command = [sys.executable, "-m", "thetalock_ui", "emulate", rig, "--out", out]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            next(line for line in process.stdout if line.startswith("Ready."))
            assert "bench = true" in out.read_text()
            status = main(["doctor", "--rig", str(out), "--out", str(tmp_path)])
        finally:
            process.terminate()
    printed = capsys.readouterr().out
    assert status == 0, printed
    for words in ("timer", "priority", "real time", "px", "sound", "6 channels at 1000 Hz"):
        assert words in printed
    assert "Magstim Rapid², software 7.2.0: disarmed" in printed
    assert sys.platform == "win32" or not out.exists()


def test_emulate_overwrites_no_rig(tmp_path, capsys):
    rig = files.write_rig(tmp_path, **emulated.RIG)
    before = rig.read_text()
    assert main(["emulate", str(rig), "--out", str(rig)]) == 2
    assert "exists" in capsys.readouterr().err
    assert rig.read_text() == before


def test_a_missing_port_or_library_is_named_with_its_remedy(tmp_path):
    changes = {"tms": MAGPRO | {"port": str(tmp_path / "none")}}
    changes["electrical"] = DS8R | {"dll": str(tmp_path / "none.dll")}
    rig = parse(Rig, files.merged(emulated.RIG, changes), "rig")
    assert "Check the rig's port" in probe(rig.tms).text
    assert "Install Digitimer's" in probe(rig.electrical).text


@pytest.fixture
def plant_latency_timer(tmp_path, monkeypatch):
    """As FTDI's driver keeps it: in a file, or on Windows in the registry."""

    def in_a_file(port, ms):
        (tmp_path / port).mkdir()
        (tmp_path / port / "latency_timer").write_text(f"{ms}\n")

    def in_the_registry(port, ms):
        path = rf"SYSTEM\CurrentControlSet\Enum\FTDIBUS\{port}\0000\Device Parameters"
        with winreg.CreateKey(machine, path) as key:
            winreg.SetValueEx(key, "PortName", 0, winreg.REG_SZ, port.upper())
            winreg.SetValueEx(key, "LatencyTimer", 0, winreg.REG_DWORD, ms)

    if sys.platform != "win32":
        monkeypatch.setattr(doctor, "USB_SERIAL", tmp_path)
        yield in_a_file
        return
    import winreg

    own = r"Software\ThetaLock-test"
    with winreg.CreateKey(winreg.HKEY_CURRENT_USER, own) as machine:
        monkeypatch.setattr(winreg, "HKEY_LOCAL_MACHINE", machine)
        yield in_the_registry
    subprocess.run(["reg", "delete", rf"HKCU\{own}", "/f"], check=True, capture_output=True)


def test_a_slow_usb_latency_timer_is_found(plant_latency_timer):
    plant_latency_timer("slow", 16)
    plant_latency_timer("quick", 1)
    assert "slow (16 ms)" in doctor.usb_latency(["slow", "quick"]).text
    assert doctor.usb_latency(["quick", "other", ""]).state == GOOD


@pytest.mark.parametrize(
    ("machine", "chip", "fit"),
    [
        ("AMD64", "Intel64 Family 6", True),
        ("x86_64", "", True),
        ("aarch64", "", False),
        ("AMD64", "ARMv8 (64-bit) Family 8", False),
        ("", "", False),
    ],
)
def test_only_x86_64_gets_a_session_on_a_real_port(machine, chip, fit, tmp_path, monkeypatch):
    monkeypatch.setattr("platform.machine", lambda: machine)
    monkeypatch.setenv("PROCESSOR_IDENTIFIER", chip)
    states = [doctor.processor(load_rig(name).value).state for name in ("lsl", "rehearsal")]
    assert states == (["ok", "ok"] if fit else ["failed", "warning"])
    prepare(Choices("demo", "rehearsal", "s01", tmp_path))
    with contextlib.nullcontext() if fit else pytest.raises(InputError, match="Use an x86-64 PC"):
        prepare(Choices("demo", "lsl", "s01", tmp_path))
