"""Independent clients drive the emulators."""

import multiprocessing
import subprocess
import sys

import pytest

from thetalock.simulate.emulators.magpro import MagProEmulator
from thetalock.simulate.emulators.magstim import MagstimEmulator

pytestmark = pytest.mark.live

MAGICPY = """
import sys, magicpy
tms = magicpy.MagVenture(sys.argv[1], wait_s=0.2, wait_l=0.2)
tms.connect()
tms.arm(get_response=True)
tms.set_amplitude(97, get_response=True)
tms.fire(use_ttl=False, get_response=True)
print(tms.get_status())
tms.disarm(get_response=True)
"""
# A pseudo-terminal has no RTS line, which MagPy lowers when it opens the port.
MAGPY = """
import sys, time, serial
from magpy import magstim
serial.Serial.setRTS = lambda *_: None
options = {"unlockCode": sys.argv[3]} if sys.argv[3] else {}
tms = getattr(magstim, sys.argv[2])(sys.argv[1], **options)
tms.connect()
try:
    assert tms.setPower(50, receipt=True)[0] == 0
    assert tms.arm(receipt=True)[0] == 0
    if sys.argv[2] == "Rapid":
        assert tms.ignoreCoilSafetySwitch(receipt=True)[0] == 0
        assert tms.getErrorCode()[0] == 0
    while not tms.isReadyToFire():
        time.sleep(0.05)
    assert tms.fire(receipt=True)[0] == 0
    print(tms.getParameters(), tms.getTemperature())
finally:
    tms.disconnect()
"""


def run(script, *arguments):
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_magicpy_drives_the_magpro():
    with MagProEmulator() as emulator:
        status = run(MAGICPY, emulator.port)
    assert ([level for _, level in emulator.pulses], emulator.armed) == ([97], False)
    assert all(word in status for word in ("1234", "Biphasic", "97"))


@pytest.mark.skipif(multiprocessing.get_all_start_methods()[0] != "fork", reason="patches a child")
@pytest.mark.parametrize(
    ("model", "client"), [("200", "Magstim"), ("bistim", "BiStim"), ("rapid", "Rapid")]
)
def test_magpy_drives_the_magstims(model, client):
    code = "1234-12345678-ab" * (model == "rapid")  # without one, MagPy's Rapid.setPower fails
    with MagstimEmulator(model, code or None) as emulator:
        emulator.arming_s, emulator.lapse_s, emulator.duration = 0.1, 30.0, 0
        emulator.switch_held = model != "rapid"
        printed = run(MAGPY, emulator.port, client, code)
    assert ([level for _, level in emulator.pulses], emulator.remote) == ([50], False)
    assert "': 50" in printed
    assert "24.0" in printed
