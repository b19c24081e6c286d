"""The NI driver on NI's own Python package, with a stand-in for the native library beneath it."""

from contextlib import closing
from unittest import mock

import nidaqmx
import numpy as np
import pytest
from nidaqmx._base_interpreter import BaseInterpreter

from thetalock import FaultError, InputError
from thetalock.devices.amplifiers.nidaq import NiAmplifier
from thetalock.model.table import parse

SETTINGS = {"kind": "nidaqmx", "inputs": "Dev1/ai0:1", "channels": ["APB", "FDI"], "gain": 500}
CONTINUOUS, RSE = 10123, 10083  # as NIDAQmx.h has them


@pytest.fixture
def board(monkeypatch):
    """It takes ±5 V and 4,999.5 Hz whatever is asked. `volts` wait to be read."""
    native = mock.create_autospec(BaseInterpreter, instance=True)
    monkeypatch.setattr(nidaqmx.utils, "_select_interpreter", lambda *_: native)
    native.volts = np.zeros((2, 0))

    def read(_task, count, _timeout, _order, into):
        into[...] = native.volts[:, :count].reshape(into.shape)
        native.volts = native.volts[:, count:]
        return into, count

    native.create_task.return_value = ("handle", True)
    native.get_task_attribute_uint32.side_effect = lambda *_: len(native.volts)
    names = lambda *_: ", ".join(f"Dev1/ai{n}" for n in range(len(native.volts)))  # noqa: E731
    native.get_task_attribute_string.side_effect = names
    native.get_read_attribute_string.side_effect = names
    # A channel's type is analog input, and what it measures is voltage.
    native.get_chan_attribute_int32.side_effect = lambda *at: 10100 if at[2] == 0x187F else 10322
    native.get_chan_attribute_double.return_value = 5.0
    native.get_timing_attribute_double.return_value = 4999.5
    native.get_read_attribute_uint32.side_effect = lambda *_: native.volts.shape[1]
    native.read_analog_f64.side_effect = read
    return native


def driver(**changes):
    return closing(parse(NiAmplifier, SETTINGS | changes, "rig").driver())


def test_volts_become_microvolts_at_the_electrodes_with_the_boards_own_rate_and_range(board):
    with driver(terminals="rse", range_v=4.0) as ni:
        stream = ni.open()
        ni.start()
        assert ni.read(1, 0.0) is None
        board.volts = np.array([[0.5, 1.0, -0.25], [0.0, 0.001, 0.002]])
        assert ni.read(2, 0.0).samples_uv.tolist() == [[1000, 0], [2000, 2], [-500, 4]]
    assert stream.rate_hz == 4999.5
    assert stream.rail_uv == pytest.approx((10_000, 10_000), rel=0.02)
    assert board.create_ai_voltage_chan.call_args.args[1:6] == ("Dev1/ai0:1", "", RSE, -4.0, 4.0)
    assert board.cfg_samp_clk_timing.call_args.args[-2] == CONTINUOUS
    board.start_task.assert_called_once()
    board.clear_task.assert_called_once()


@pytest.mark.parametrize("volts", [[0.0], [0.0, 0.5]])
def test_one_input_and_one_sample_keep_their_shape(board, volts):
    board.volts = np.array([volts])
    with driver(inputs="Dev1/ai0", channels=["APB"]) as ni:
        ni.open()
        assert ni.read(1, 0.0).samples_uv.tolist() == [[2000 * each] for each in volts]


def test_a_ttl_input_gives_triggers_across_reads(board):
    with driver(channels=["APB", "TTL"], trigger_channels=["TTL"]) as ni:
        ni.open()
        with pytest.raises(InputError, match="trigger_channels"):
            ni.require_triggers({"the loopback": 2})
        found = []
        for levels in ([0.1, 0.1, 3.3], [3.3, 0.2], [4.9]):
            board.volts = np.array([np.zeros(len(levels)), levels])
            found.append(list(ni.read(1, 0.0).triggers))
    assert found == [[(1.5, 1)], [], [(-0.5, 1)]]


def test_what_the_board_refuses_is_said_with_a_remedy(board):
    with driver(channels=["APB"]) as ni, pytest.raises(InputError, match=r"2 inputs.*names 1"):
        ni.open()
    with driver() as ni:
        ni.open()
        board.get_read_attribute_uint32.side_effect = nidaqmx.DaqError("Device removed", -88709)
        with pytest.raises(FaultError, match="Device removed"):
            ni.read(1, 0.0)
    board.create_ai_voltage_chan.side_effect = nidaqmx.DaqError("No such device", -200220)
    with driver() as ni, pytest.raises(InputError, match=r"No such device.*NI MAX"):
        ni.open()
    board.create_task.side_effect = nidaqmx.errors.DaqNotFoundError("not found")
    with driver() as ni, pytest.raises(InputError, match="Install NI-DAQmx"):
        ni.open()
