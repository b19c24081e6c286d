"""The reader of datagrams sleeps through a block's first packets. That must not delay its times."""

import numpy as np

from thetalock.devices import datagrams
from thetalock.devices.amplifier import Block


class Network:
    """Stands in for the clock and the socket. Packet `n` comes `lag_s` after `n` ms."""

    def __init__(self, oversleep_s):
        self.now_s, self.lag_s, self.oversleep_s = 0.0, 0.003, oversleep_s
        self.sent = self.wakings = 0

    def perf_counter(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds + self.oversleep_s
        self.wakings += 1

    def receive(self, deadline_s):
        due_s = self.sent / 1e3 + self.lag_s
        self.wakings += due_s > self.now_s
        self.now_s = self.arrival_s = max(self.now_s, due_s)
        self.sent += 1
        return (self.sent - 1).to_bytes(4)


class Counting(datagrams.DatagramAmplifier):
    def open(self):
        raise NotImplementedError

    def _samples_in(self, packet):
        return int.from_bytes(packet), 1

    def _decode(self, lost, restarted):
        return Block(np.zeros((self._count, 1)), self._arrival_s)


def reading(monkeypatch, oversleep_s):
    amplifier, network = Counting("127.0.0.1:1", 1000.0), Network(oversleep_s)
    amplifier.close()
    amplifier._listener = network
    monkeypatch.setattr(datagrams, "time", network)

    def lags_s(blocks):
        return [amplifier.read(4, 0.01).arrival_s - (network.sent - 1) / 1e3 for _ in range(blocks)]

    return network, lags_s


def test_it_wakes_twice_a_block_and_follows_packets_that_turn_earlier(monkeypatch):
    network, lags_s = reading(monkeypatch, 0.0001)
    np.testing.assert_allclose(lags_s(100), 0.003)
    assert network.wakings <= 2 * 100 + 2
    network.lag_s = 0.001
    np.testing.assert_allclose(lags_s(20)[10:], 0.001)


def test_a_system_that_oversleeps_still_gets_true_arrivals(monkeypatch):
    _, lags_s = reading(monkeypatch, 0.001)
    np.testing.assert_allclose(np.reshape(lags_s(200), (-1, 2)).min(axis=1), 0.003)
