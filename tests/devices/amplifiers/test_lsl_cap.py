"""What an LSL outlet says of its channels, and its trigger words."""

import uuid

import numpy as np
import pytest

from thetalock.devices.amplifiers.as_rigged import as_rigged
from thetalock.devices.amplifiers.lsl import LslAmplifier
from thetalock.model.channels import Montage

MK2_IDLE = -(2**23) + 2**20 + 128


@pytest.mark.live
def test_types_and_a_negative_trigger_word_come_through():
    import pylsl

    name = f"cap-{uuid.uuid4().hex}"
    info = pylsl.StreamInfo(name, "EEG", 4, 500, "float32", name)
    info.set_channel_labels(["Fz", "Cz", "P9", "Port"])
    info.set_channel_types(["EEG", "EEG", "EMG", "EEG"])
    info.set_channel_units(["millivolts", "millivolts", "counts", "counts"])
    channel = info.desc().child("channels").child("channel")
    channel.append_child_value("impedance", "4.500000")
    channel.next_sibling().append_child_value("impedance", "unknown")
    outlet = pylsl.StreamOutlet(info)
    driver = LslAmplifier(kind="lsl", stream=name, trigger_channel="Port").driver()
    amplifier = as_rigged(driver, "FCz", 2.0, ())
    stream = amplifier.open()
    amplifier.start()
    rows = np.ones((10, 4), np.float32)
    rows[:, 3] = MK2_IDLE + 5 * (np.arange(10) >= 6)
    outlet.push_chunk(rows)
    block = amplifier.read(10, 60.0)
    amplifier.close()
    cap = Montage(stream.channels, types=stream.types)
    assert [channel.kind for channel in cap.channels] == ["eeg", "eeg", "emg", "stim", "eeg"]
    assert stream.impedances_kohm == (4.5, 0, 0, 0)
    assert block.triggers == [(5.5, 5)]
    assert block.samples_uv[0, [0, 4]].tolist() == [2000, 0]
