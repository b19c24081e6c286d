"""The judgements, on recordings made by hand and with SciPy's generators and filters."""

import numpy as np
import pytest
from scipy import signal

from tests.support import files
from tests.support.workbench import RIG
from thetalock.bench.check import judge_cables, judge_signal, judge_timing
from thetalock.bench.check.edges import Input, find_inputs
from thetalock.bench.check.recording import BenchRecording, Burst
from thetalock.bench.check.steps_stimulators import ReadBack, judge_firing, judge_read_back
from thetalock.bench.check.waves import find_waves, phase_at_deg
from thetalock.model.rig import Rig
from thetalock.model.table import parse

RATE_HZ = 5000.0
TIME_S = np.arange(20_000) / RATE_HZ
CABLE = Input(2)


def heard(*traces_uv, rate_hz=RATE_HZ, **more):
    """Behind an offset, drift, hum and noise."""
    samples_uv = np.column_stack(traces_uv).astype(float)
    time_s = np.arange(len(samples_uv))[:, None] / rate_hz
    samples_uv += 9000 + 20 * time_s + 30 * np.sin(2 * np.pi * 50 * time_s)
    samples_uv += np.random.default_rng(1).normal(0, 3, samples_uv.shape)
    return BenchRecording(rate_hz, tuple("ABCD"[: len(traces_uv)]), samples_uv.astype("f4"), **more)


def sine(hz=6.0, peak_to_peak_uv=100.0):
    return peak_to_peak_uv / 2 * np.sin(2 * np.pi * hz * TIME_S)


def ac_coupled(trace_uv):
    return signal.lfilter(*signal.butter(1, 0.16, "highpass", fs=RATE_HZ), trace_uv)


def bursts(role="tms", count=5, pulses=3, first=10_000):
    starts = first + 2500 * np.arange(count)
    return [Burst(role, role, start + 50.0 * np.arange(pulses), 0.01) for start in starts]


def wired(sent, *edges, **more):
    """Each of `edges` is the bits, and the samples at which they came."""
    triggers = sorted((at, bits) for bits, samples in edges for at in np.ravel(samples))
    return BenchRecording(RATE_HZ, (), np.empty((0, 0), "f4"), triggers, sent, **more)


def pulses(sent):
    return np.array([burst.samples for burst in sent])


def rig(**changes):
    return parse(Rig, files.merged(RIG, changes), "The rig")


@pytest.mark.parametrize(
    "trace_uv",
    [
        sine(6.3),
        sine(10),  # its fifth harmonic is the hum
        ac_coupled(50 * signal.square(2 * np.pi * TIME_S)),
        50 * signal.sawtooth(2 * np.pi * 7 * TIME_S, 0.5),
    ],
)
def test_the_size_of_each_usual_wave_is_read_to_two_percent(trace_uv):
    (wave,) = find_waves(heard(trace_uv))
    assert wave.peak_to_peak_uv == pytest.approx(100, rel=0.02)


def test_an_open_flat_or_lost_channel_is_no_wave_however_large():
    for seed in range(20):
        drift_uv = np.random.default_rng(seed).normal(0, 40, len(TIME_S)).cumsum()
        recording = heard(drift_uv, sine(50, 5000), sine(), sine() * np.nan)
        assert [wave.channel for wave in find_waves(recording)] == ["C"]
    assert judge_signal.judge_scale(find_waves(heard(0 * TIME_S)), 100).state == "not measured"


@pytest.mark.parametrize(
    ("size_uv", "words"), [(500, "5 times too large"), (20, "times too small"), (200, "50 Ω")]
)
def test_a_wrong_scale_is_named(size_uv, words):
    result = judge_signal.judge_scale(find_waves(heard(sine(6, size_uv))), 100)
    assert result.state == "failed"
    assert words in result.text


def test_a_test_signal_must_be_right_on_every_channel():
    def judged(*traces_uv):
        return judge_signal.judge_scale(find_waves(heard(*traces_uv)), 100, "ABC")

    assert judged(sine(), sine(), sine()).state == "passed"
    assert "too large on B." in judged(sine(), sine(6, 500), sine()).text
    assert "missing on C." in judged(sine(), sine(), 0 * TIME_S).text


def test_an_input_with_a_scale_of_its_own_is_named():
    waves = find_waves(heard(sine(), sine(6, 10_000)))
    assert judge_signal.judge_other_scales(waves[1:], 100) == []
    assert "100 times too large on B" in judge_signal.judge_other_scales(waves, 100)[0].text


@pytest.mark.parametrize(
    ("duty", "sign", "state"),
    [(0.25, 1, "passed"), (0.2, 1, "passed"), (0.25, -1, "failed"), (0.5, 1, "not measured")],
)
def test_polarity_needs_an_uneven_wave(duty, sign, state):
    trace_uv = ac_coupled(50 * sign * signal.square(2 * np.pi * 6 * TIME_S + 1, duty))
    assert judge_signal.judge_polarity(find_waves(heard(trace_uv))).state == state


def test_crosstalk_is_no_answer_and_an_unclear_electrode_passes_no_order():
    assert judge_signal.driven_channel(find_waves(heard(sine(6, 20), sine()))) == "B"
    assert judge_signal.driven_channel(find_waves(heard(sine(6, 90), sine()))) is None
    quiet = heard(0 * TIME_S, 0 * TIME_S)
    assert judge_signal.tapped_channel(quiet, quiet) is None
    assert judge_signal.judge_order({"A": "A", "B": None}, 4).state == "not measured"
    assert judge_signal.judge_order({"A": "A"}, 4).state == "not measured"


def test_the_phase_agrees_with_the_hilbert_transform():
    truth_deg = np.angle(signal.hilbert(sine()), deg=True)
    for sample in range(5000, 5900, 100):
        found_deg = phase_at_deg(heard(sine()).channel("A"), sample, RATE_HZ, 6.05)
        assert (found_deg - truth_deg[sample] + 180) % 360 == pytest.approx(180, abs=1)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("rate_hz", [500, 1000, 5000])
def test_pulses_on_an_eeg_input_are_counted_through_a_ringing_filter(rate_hz, sign):
    onsets_s = 0.5 + np.add.outer(0.2003 * np.arange(7), [0, 0.01, 0.02]).ravel()
    time_s = np.arange(100_000) / 50_000
    line_uv = sum(5000.0 * sign * ((time_s >= at) & (time_s < at + 0.001)) for at in onsets_s)
    recording = heard(signal.resample_poly(line_uv, 1, 50_000 // rate_hz), rate_hz=rate_hz)
    (seen,) = find_inputs(recording, "A", 0.001)
    assert np.sign(seen.step_uv) == sign
    assert seen.edges(recording) / rate_hz == pytest.approx(onsets_s, abs=1.01 / rate_hz)
    assert find_inputs(heard(sine()), "A", 0.001) == []


def test_bits_that_repeat_while_the_line_is_high_are_one_edge():
    held = wired([], (2, [100, 101, 102, 103, 150, 151]))
    assert CABLE.edges(held).tolist() == [100, 150]


TMS, OTHER = bursts(), bursts("electrical", 2, 2, 25_000)


@pytest.mark.parametrize(
    ("edges", "state", "words"),
    [
        ([(2, pulses(TMS))], "passed", "trigger input 2"),
        ([], "failed", "No edge arrived"),
        ([(2, pulses(OTHER))], "failed", "swapped"),
        ([(2, pulses(TMS)), (2, pulses(OTHER))], "failed", "short"),
        ([(2, pulses(TMS)), (4, pulses(OTHER))], "not measured", "cannot tell"),
        ([(2, np.arange(0, 30_000, 500))], "failed", "while nothing was sent"),
    ],
)
def test_what_a_cable_carries(edges, state, words):
    recording = wired(TMS + OTHER, *edges)
    result, _ = judge_cables.judge_cable("tms", recording, find_inputs(recording, "", 0))
    assert result.state == state
    assert words in result.text


@pytest.mark.parametrize(
    ("edges", "state", "words"),
    [
        (pulses(TMS) + 20, "passed", "10.0 to 10.0 ms"),
        (pulses(TMS)[:, 0], "failed", "stays high through each burst"),
        (pulses(TMS).ravel()[:7], "failed", "never rose again"),
        (pulses(TMS)[:, :2], "failed", "pulse_ms is too short"),
        ([pulses(TMS), pulses(TMS) + 5], "failed", "extra edge"),
        (pulses(TMS) + np.array([0, 30, 60]), "failed", "16.0 to 16.0 ms"),
        (pulses(TMS) + 10 * np.eye(5, 3, 2), "caution", "10.0 to 12.0 ms"),
    ],
)
def test_bursts(edges, state, words):
    result = judge_cables.judge_bursts("tms", wired(TMS, (2, edges)), CABLE)
    assert result.state == state
    assert words in result.text


@pytest.mark.parametrize(
    ("at_port", "lost", "at_replug", "state", "words"),
    [
        ([], 0, [], "passed", "None when the box was plugged in"),
        ([2500], 0, [], "failed", "1 when the port closed"),
        ([], 0.01, [], "not measured", "lost"),
        ([], 0, [10, 500], "caution", "2 when the box was plugged in"),
    ],
)
def test_stray_edges(at_port, lost, at_replug, state, words):
    marks = {"opened": 1000, "closed": 2000}
    port = wired([], (2, at_port), (8, [1500]), marks=marks, lost_share=lost)
    firing, replug = wired(TMS, (2, pulses(TMS))), wired([], (2, at_replug))
    result = judge_cables.judge_stray_edges("tms", CABLE, port, firing, replug)
    assert result.state == state
    assert words in result.text


@pytest.mark.parametrize(
    ("lags_ms", "allowed_ms", "state", "words"),
    [
        (0.4, 8, "passed", "delay is 8.4 ms"),
        (4, 0, "caution", "Set delay_ms = 4.0"),
        (-9, 12, "failed", "9.0 ms early"),
        (0, 30, "failed", "limit of 20 ms"),
        (np.arange(-8, 9, 4)[:, None], 0, "failed", "jitter is too much"),
        (12 * np.eye(5, 3, 2), 0, "caution", "up to 12 ms off"),
    ],
)
def test_delay(lags_ms, allowed_ms, state, words):
    recording = wired(TMS, (2, pulses(TMS) + 5 * lags_ms))
    result = judge_timing.judge_delay("tms", recording, CABLE, rig(), allowed_ms)
    assert result.state == state
    assert words in result.text


def test_a_loopback_on_another_input_than_its_mask_is_told_so():
    looped = rig(trigger={"lines": {"loopback": 2}}, timing={"loopback_mask": 8})
    result, delay_ms = judge_timing.judge_loopback(wired([], (2, [1, 500])), looped)
    assert (result.state, delay_ms) == ("failed", None)
    assert "trigger input 2" in result.text


@pytest.mark.parametrize(
    ("came", "state"), [(10, "passed"), (40, "failed"), (4, "not measured"), (0, "not measured")]
)
def test_stop_is_judged_by_the_cable_and_not_by_the_engines_own_record(came, state):
    train = Burst("train", "tms", 1000 + 50.0 * np.arange(10), 0.01)
    recording = wired([train], (2, 1150 + 50 * np.arange(came)), marks={"stopped": 1470})
    assert judge_timing.judge_stop(recording, CABLE).state == state


@pytest.mark.parametrize(
    ("seen", "state"),
    [
        (ReadBack([15, 20], 20, False), "passed"),
        (ReadBack([15, 15], 20, False), "failed"),
        (ReadBack([15, 20], 40, False), "failed"),
        (ReadBack([15, 20], 20, True), "failed"),
        (ReadBack([15, 20], None, None), "caution"),
    ],
)
def test_read_back(seen, state):
    assert judge_read_back("tms", seen).state == state


def test_a_stimulator_must_give_one_pulse_for_each_edge():
    recording = wired(bursts(count=3, pulses=1))
    states = [judge_firing("tms", recording, counted).state for counted in (3, 9, None)]
    assert states == ["seen by eye", "failed", "failed"]
