"""Independent clients drive the emulators."""

import subprocess
import sys

import pytest

from thetalock.simulate.emulators.magpro import MagProEmulator
from thetalock.simulate.emulators.magstim import MagstimEmulator

pytestmark = pytest.mark.live

# Where the emulator's wire is a socket, the clients get pyserial's port for sockets.
ANY_WIRE = """
import sys, serial, serial.urlhandler.protocol_socket as sockets
if sys.argv[1].startswith("socket:"):
    serial.Serial = sockets.Serial
"""
MAGICPY = """
import time, magicpy
tms = magicpy.MagVenture(sys.argv[1], wait_s=0.2, wait_l=0.2)
tms.connect()
tms.arm(get_response=True)
tms.set_amplitude(97, get_response=True)
tms.fire(use_ttl=False, get_response=True)
print(tms.get_status())
tms.set_mode("Dual", "Normal", 2, 10)
time.sleep(0.3)
tms.set_amplitude(40, 60, get_response=True)
tms.fire(use_ttl=False)
time.sleep(0.3)
print(tms.get_ipi())
tms.disarm(get_response=True)
"""
# A pseudo-terminal has no RTS line, which MagPy lowers when it opens the port.
MAGPY = """
import time
from magpy import magstim
serial.Serial.setRTS = lambda *_: None
def drive(tms):
    assert tms.setPower(50, receipt=True)[0] == 0
    if sys.argv[2] == "BiStim":
        assert tms.highResolutionMode(True, receipt=True)[0] == 0
        assert tms.setPulseInterval(2.5, receipt=True)[0] == 0
        assert tms.setPowerB(60, receipt=True)[0] == 0
    assert tms.arm(receipt=True)[0] == 0
    if sys.argv[2] == "Rapid":
        assert tms.ignoreCoilSafetySwitch(receipt=True)[0] == 0
        assert tms.getErrorCode()[0] == 0
        assert tms.setChargeDelay(250, receipt=True)[0] == 0
        assert tms.getChargeDelay()[1]["chargeDelay"] == 250
    while not tms.isReadyToFire():
        time.sleep(0.05)
    assert tms.fire(receipt=True)[0] == 0
    print(tms.getParameters(), tms.getTemperature())
if __name__ == "__main__":  # on Windows, MagPy's own process reads this file again
    options = {"unlockCode": sys.argv[3]} if sys.argv[3] else {}
    tms = getattr(magstim, sys.argv[2])(sys.argv[1], **options)
    tms.connect()
    try:
        drive(tms)
    finally:
        tms.disconnect()
"""


def run(folder, script, *arguments):
    (path := folder / "client.py").write_text(ANY_WIRE + script)
    done = subprocess.run([sys.executable, path, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_magicpy_drives_the_magpro(tmp_path):
    with MagProEmulator() as emulator:
        status = run(tmp_path, MAGICPY, emulator.port)
    assert ([level for _, level in emulator.pulses], emulator.armed) == ([97, 40, 60], False)
    assert all(word in status for word in ("1234", "Biphasic", "97"))
    assert (emulator.interval_ms, "(10.0, " in status.splitlines()[-1]) == (10, True)


@pytest.mark.parametrize(
    ("model", "client"), [("200", "Magstim"), ("bistim", "BiStim"), ("rapid", "Rapid")]
)
def test_magpy_drives_the_magstims(tmp_path, model, client):
    code = "1234-12345678-ab" * (model == "rapid")  # without one, MagPy's Rapid.setPower fails
    with MagstimEmulator(model, code or None, version=10) as emulator:
        emulator.arming_s, emulator.lapse_s, emulator.duration = 0.1, 30.0, 0
        emulator.switch_held = model != "rapid"
        printed = run(tmp_path, MAGPY, emulator.port, client, code)
    given = [(round(1e3 * (s - emulator.pulses[0][0]), 1), level) for s, level in emulator.pulses]
    assert (given, emulator.remote) == ([(0, 50)] + [(2.5, 60)] * (model == "bistim"), False)
    assert "': 50" in printed
    assert "24.0" in printed
