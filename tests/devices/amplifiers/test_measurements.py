"""NeurOne and TurboLink as labs set them up, and as ThetaLock meets them: already measuring."""

import contextlib
import sys

import numpy as np
import pytest

from tests.support.emulated import NEURONE, bench, opened, until
from thetalock import FaultError, InputError
from thetalock.bench.device_test import FAILED, GOOD, WARNING, probe
from thetalock.devices import network
from thetalock.devices.amplifiers import neurone, turbolink
from thetalock.model.channels import Montage
from thetalock.model.events import Array, Message
from thetalock.simulate.emulators import packets

pytestmark = pytest.mark.live

THREE = NEURONE | {"channels": ["Fz", "Pz", "APB"]}
TURBOLINK = THREE | {"kind": "turbolink"}


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr("thetalock.bench.device_test._LISTEN_S", 0.2)


@contextlib.contextmanager
def measuring(monkeypatch, keys=THREE, **protocol):
    """An emulator, and settings without `join`. Its Join port stands in for 5050."""
    with bench(amplifier=keys) as lab:
        emulator = lab.emulators["amplifier"]
        vars(emulator).update(protocol)
        if join := emulator.keys.get("join"):
            monkeypatch.setattr(neurone, "JOIN_PORT", network.split_address(join)[1], False)
        yield lab.rig.amplifier.model_copy(update={"listen": emulator.keys["listen"]}), emulator


def first_block(driver):
    driver.start()
    return until(lambda: driver.read(10, 0.1))


def arrays(block):
    return {e.name: e.values.tolist() for e in block.events if isinstance(e, Array)}


def test_a_running_measurement_is_joined_and_each_input_scaled_by_its_type(monkeypatch):
    assert neurone.JOIN_PORT == 5050
    with measuring(monkeypatch, types=[0x09, 0x08, 0x00]) as (settings, emulator):
        stream, sent = emulator._stream, np.full((1, 3), 10.0)
        emulator._stream = lambda samples, marks: stream(sent.repeat(len(samples), 0), marks)
        with contextlib.closing(settings.driver()) as driver:
            rails_uv, block = driver.open().rail_uv, first_block(driver)
    np.testing.assert_allclose(block.samples_uv, 10.0, rtol=1e-6)
    assert rails_uv == pytest.approx([838_860, 167_772, 8_388.6], rel=1e-4)
    assert arrays(block)["amplifier/microvolts_per_count"] == pytest.approx([0.1, 0.02, 0.001])
    assert driver.cautions == []


def test_without_a_start_packet_the_scale_is_assumed_aloud_and_may_not_change(monkeypatch):
    monkeypatch.setattr(neurone, "_JOIN_WAITS_S", (0.01, 0.01), False)
    with (
        measuring(monkeypatch, sends_start=False) as (settings, emulator),
        contextlib.closing(settings.driver()) as driver,
    ):
        driver.open()
        assert "0.1 µV per count is assumed" in driver.cautions[0]
        block = first_block(driver)
        assert arrays(block)["amplifier/microvolts_per_count"] == pytest.approx([0.1] * 3)
        assert "assumed" in block.events[0].text
        emulator.announce()
        with pytest.raises(FaultError, match=r"scale of APB is 0\.02"):
            until(lambda: False, lambda: driver.read(10, 0.1))
        later = until(lambda: driver.read(10, 0.1))
    assert arrays(later)["amplifier/microvolts_per_count"] == pytest.approx([0.1, 0.1, 0.02])


def test_the_same_measurement_may_start_again_but_not_with_its_inputs_swapped():
    with opened("amplifier", amplifier=THREE) as (driver, emulator):
        first_block(driver)
        emulator.announce()
        blocks = [until(lambda: driver.read(10, 0.1)) for _ in range(5)]
        assert not [e for block in blocks for e in block.events if isinstance(e, Message)]
        emulator.inputs = [2, 1, 3]
        emulator.announce()
        with pytest.raises(FaultError, match="inputs or their order"):
            until(lambda: False, lambda: driver.read(10, 0.1))


def test_inputs_out_of_order_are_shown_stored_and_warned_of(monkeypatch):
    with measuring(monkeypatch, inputs=[2, 5, 4]) as (settings, emulator):
        state, text = probe(settings)
        assert state == WARNING
        assert "Fz=2, Pz=5, APB=4" in text
        assert "order of the Digital Out list" in text
        with contextlib.closing(settings.driver()) as driver:
            driver.open()
            assert arrays(first_block(driver))["amplifier/input_numbers"] == [2, 5, 4]
        emulator.inputs = [2, 4, 5]
        assert probe(settings).state == GOOD


def test_a_test_sees_the_samples_as_the_rig_scales_them(monkeypatch):
    with measuring(monkeypatch, THREE | {"scale": 1000.0}) as (settings, _):
        assert "not the size of EEG" in probe(settings).text


def test_a_scale_in_the_rig_that_the_start_packet_overrules_is_not_dropped_in_silence():
    with opened("amplifier", amplifier=THREE | {"microvolts_per_count": 0.05}) as (driver, _):
        assert "microvolts_per_count = 0.05 is not used" in driver.cautions[0]


@pytest.mark.parametrize(
    ("mask", "ports", "named"),
    [
        (2, 0o11410, "port A"),
        (8, 0o11401, "port B"),
        (32, 0o10411, "SyncBox button"),
        (64, 0o01411, "SyncBox external input"),
        (256, 0o11011, "parallel port"),
        (10, 0o00010, None),  # either of two ports will do
    ],
)
def test_a_trigger_port_that_is_off_is_refused_by_name(monkeypatch, mask, ports, named):
    with measuring(monkeypatch, ports=ports) as (settings, _):
        state, text = probe(settings, trigger_inputs={"the loopback": mask})
    assert (state, (named or "") in text) == (FAILED if named else GOOD, True)


def test_an_emulated_port_that_is_off_sends_nothing():
    with bench(amplifier=THREE) as lab:
        emulator, sent = lab.emulators["amplifier"], []
        emulator.unplug()
        emulator.ports, emulator._send = 0o00010, sent.append
        emulator._stream(np.zeros((2, 3)), {0: 2, 1: 8})
    assert [packet[24] for packet in sent if packet[0] == 3] == [0x21]


@pytest.mark.parametrize(("module", "keys"), [(neurone, THREE), (turbolink, TURBOLINK)])
def test_silence_on_windows_names_the_firewall(monkeypatch, module, keys):
    monkeypatch.setattr(module, "_WAIT_S", 0.05)
    with measuring(monkeypatch, keys, silent=True) as (settings, _), monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        assert "Windows Firewall" in probe(settings).text


def test_turbolink_packets_of_five_records_are_read(monkeypatch):
    with measuring(monkeypatch, TURBOLINK, samples_per_packet=5) as (settings, _):
        state, text = probe(settings)
    assert (state, "blocks of 5 ms" in text) == (GOOD, True)


def test_turbolinks_auxiliary_inputs_are_never_on_the_scalp(monkeypatch):
    keys = TURBOLINK | {"channels": ["red", "green", "APB"], "aux": ["thumb"]}
    monkeypatch.setattr(turbolink.TurboLink, "_check_rate", lambda _: None)
    with opened("amplifier", amplifier=keys) as (driver, _):
        monkeypatch.setattr(driver._listener, "open", lambda: None)
        stream = driver.open()
    assert Montage(stream.channels, (), stream.types).scalp.tolist() == [True, True, False, False]


def test_turbolink_records_must_each_have_the_token_and_the_next_counter():
    def records(*numbers):
        values = [np.float32([0] * 8 + [n, 0, 0]) for n in numbers]
        return b"".join(map(packets.turbolink_sample, numbers, [0] * len(numbers), values))

    with contextlib.closing(turbolink.TurboLinkAmplifier(**TURBOLINK).driver()) as driver:
        no_token = records(4) + bytes(4) + records(5)[4:]
        for packet in (records(1, 2, 3), records(4, 6), no_token, records(4, 5)):
            assert driver.take(packet, 0.0) is None
        assert driver.finish_block().samples_uv[:, 0].tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("unit", "rate_hz"), [({"samples_per_packet": 5, "one_header": True}, 1000), ({}, 5000)]
)
def test_turbolinks_refusals_name_the_settings_on_its_web_page(monkeypatch, unit, rate_hz):
    monkeypatch.setattr(turbolink, "_WAIT_S", 0.6)
    monkeypatch.setattr(turbolink, "_RATE_CHECK_S", 0.1)
    with measuring(monkeypatch, TURBOLINK, **unit) as (settings, _):
        driver = settings.model_copy(update={"rate_hz": rate_hz}).driver()
        with contextlib.closing(driver), pytest.raises(InputError) as refusal:
            driver.open()
    assert all(words in str(refusal.value) for words in ("Packet rate", "Data Client Rate"))
