"""Whole checks on a virtual clock, of sound rigs and of rigs with a planted fault."""

import json
import re
from functools import partial

import numpy as np
import pytest

from tests.support import files
from tests.support.workbench import LOOPBACK, TMS_ONLY, Lab, named
from thetalock import SessionFile
from thetalock.bench.check.by_eye import PEAK
from thetalock.bench.check.procedure import REPEAT
from thetalock.bench.check.sitting import SKIP
from thetalock.bench.check.steps_cables import EEG_INPUT, NOT_NOW, SCOPE
from thetalock.bench.check.steps_signal import TEST_SIGNAL
from thetalock.model.errors import InputError
from thetalock.model.events import Message, PulseResult
from thetalock.replays.verify import verify
from thetalock.session.launch import Choices, prepare
from thetalock.session.session import Session
from thetalock.simulate.emulators.workbench import Generator
from thetalock.store.certificates import standing

SIGNAL = ("Scale", "Polarity", "Channel order")
LSL = {"amplifier": {"kind": "lsl", "stream": "EEG"}}  # with no trigger input


@pytest.fixture
def lab(tmp_path, monkeypatch):
    return partial(Lab, tmp_path, monkeypatch)


def with_sine(lab):
    lab.workbench.generator = Generator("Fz")
    return lab


def figure(result, before):
    return float(re.search(rf"{before} (-?[\d.]+)", result.text)[1])


def open_session(lab):
    """The warnings of a session on this rig before it is armed, and what its file stores."""
    protocol = str(files.write_protocol(lab.folder))
    session = Session(prepare(Choices(protocol, str(lab.path), "s01", lab.folder / "study")))
    while not session.guide.prompt:
        assert not session.over, session.error
        session.step()
    session.close()
    with SessionFile(session.visit.path) as file:
        stored = json.loads(file.attributes["bench_check"])
    return [n.text for n in session.guide.notices if "bench check" in n.text], stored


@pytest.mark.slow
def test_a_sound_rig_passes_with_every_pulse_on_record_and_sessions_then_run_under_it(lab):
    lab = lab(**LOOPBACK, confirm={"tms": "trigger", "tms_mask": 2})
    (warning,), stored = open_session(lab)
    assert "has had no bench check" in warning
    assert (stored["state"], stored["name"]) == ("none", None)

    results = lab.run()
    assert len(results) == 16
    assert named(results, "seen by eye") == {"Electrical firing"}
    assert named(results, "passed") == results.keys() - {"Electrical firing"}
    assert figure(results["Scale"], "read") == pytest.approx(100, abs=1)
    assert figure(results["Phase hit"], "hit") == pytest.approx(180, abs=3)
    assert figure(results["TMS delay"], "is") == pytest.approx(0, abs=0.2)
    pulses, armings = 0, 0
    for path in lab.check.sitting.folder.glob("*/*.h5"):
        with SessionFile(path) as file:
            pulses += sum(pulse.actual_s > 0 for pulse in file.events(PulseResult))
            armings += [message.kind for message in file.events(Message)].count("armed")
    assert pulses == sum(line != 2 for line in lab.rises) > 50
    assert armings == sum(question.arms for question in lab.asked) == 5
    assert not verify(next(lab.check.sitting.folder.glob("*tms-timing/*.h5"))).differences

    warnings, stored = open_session(lab)
    assert warnings == []
    assert (stored["state"], stored["name"]) == ("passed", lab.check.page.stem)
    assert len(stored["certificate"]["results"]) == 16
    lab.path.write_text(lab.path.read_text().replace("tms = 0", "tms = 5"))
    (warning,), stored = open_session(lab)
    assert "has changed since" in warning
    assert "trigger.lines.tms" in warning
    assert (stored["state"], stored["name"]) == ("changed", lab.check.page.stem)


@pytest.mark.parametrize(
    ("fault", "name", "words"),
    [
        ("fivefold-scale", "Scale", "5 times too large"),
        ("inverted-polarity", "Polarity", "polarity is inverted"),
        ("swapped-channels", "Channel order", "APB shows as Fp1, Fp1 shows as APB"),
    ],
)
@pytest.mark.slow
def test_a_fault_in_the_signal_is_named_and_nothing_else_is_blamed(lab, fault, name, words):
    lab = lab([fault])
    results = lab.run(*SIGNAL)
    assert named(results, "failed") == {name}
    assert words in results[name].text
    assert lab.rises == []
    assert standing(lab.rig_file, lab.path).state == "failed"


def test_the_rigs_scale_and_reference_count_as_they_do_in_a_session(lab):
    amplifier = {"scale": 0.2, "reference": "FCz", "montage": "{subject}.elc"}
    lab = lab(["fivefold-scale"], amplifier=amplifier, **LOOPBACK)
    assert named(lab.run("Scale", "Loopback", source=TEST_SIGNAL), "passed") == {
        "Scale",
        "Loopback",
    }
    assert lab.check.certificate.channels[-1] == "FCz"


def test_swapped_lines_are_named_and_the_stimulator_is_then_not_plugged_in(lab):
    lab = lab(["swapped-lines"])
    results = lab.run("TMS cable", "TMS stimulator")
    assert named(results, "failed") == {"TMS cable"}
    assert "swapped: the TMS cable carries the electrical line" in results["TMS cable"].text
    assert named(results, "not measured") == results.keys() - {"TMS cable"}
    assert not lab.technician.fired


@pytest.mark.parametrize("swapped", [False, True])
def test_the_second_tms_stimulator_has_its_own_cable_and_firing(lab, swapped):
    confirm = {"tms2": "trigger", "tms2_mask": 512}
    lines = {"lines": {"electrical": None, "tms2": 3}}
    made = lab(trigger=lines, electrical=None, tms2={"kind": "manual"}, confirm=confirm)
    if swapped:
        made.workbench._sockets |= {"tms": 3, "tms2": 0}
    results = made.run("Second TMS cable", "Second TMS stimulator")
    own = {f"Second TMS {check}" for check in ("cable", "bursts", "firing")}
    assert (own <= named(results, "passed")) != swapped
    assert ("carries the TMS line" in results["Second TMS cable"].text) == swapped
    assert made.technician.fired == ({} if swapped else {"tms2": 3})


def test_a_tms_cable_in_the_loopbacks_socket_is_named(lab):
    trigger = {"lines": {"electrical": None, "loopback": 2}}
    results = lab(["swapped-loopback"], trigger=trigger).run("Loopback", "TMS cable")
    assert named(results, "failed") == {"Loopback", "TMS cable"}
    assert "carries the loopback's probes" in results["TMS cable"].text


@pytest.mark.parametrize("place", [None, EEG_INPUT])
def test_a_line_that_sticks_is_named(lab, place):
    results = lab(["sticking-line"], **TMS_ONLY).run("TMS cable", place=place)
    assert named(results, "failed") == {"TMS bursts"}
    assert "The line sticks" in results["TMS bursts"].text
    assert results["Stop"].state == results["TMS stray edges"].state == "not measured"


@pytest.mark.slow
def test_a_delay_of_30_ms_is_named_and_shows_in_the_phase_but_not_in_stop(lab):
    results = with_sine(lab(["long-delay"], **TMS_ONLY)).run("TMS cable", replug=NOT_NOW)
    assert named(results, "failed") == {"TMS delay", "Phase hit"}
    assert figure(results["TMS delay"], "delay is") == pytest.approx(30, abs=0.2)
    assert figure(results["Phase hit"], "hit") == pytest.approx(180 + 0.03 * 6 * 360, abs=3)
    assert results["Stop"].state == "passed"


def test_the_loopback_measures_a_delay_of_30_ms(lab):
    result = lab(["long-delay"], **LOOPBACK).run("Loopback")["Loopback"]
    assert result.state == "failed"
    assert figure(result, "delay is") == pytest.approx(30, abs=0.2)


@pytest.mark.slow
def test_a_filters_delay_is_proposed_and_then_allowed_for(tmp_path_factory, monkeypatch):
    def checked(place, **timing):
        folder = tmp_path_factory.mktemp("lab")
        own = with_sine(Lab(folder, monkeypatch, ["filter-delay"], **LOOPBACK, timing=timing))
        return own.run("Loopback", "TMS cable", place=place, replug=NOT_NOW)

    result = checked(EEG_INPUT)["TMS delay"]
    assert result.state == "failed"
    assert figure(result, "filter_delay_ms =") == pytest.approx(12, abs=0.7)
    for place in (EEG_INPUT, None):
        results = checked(place, filter_delay_ms=12.0)
        assert results["TMS delay"].state == "passed"
        assert figure(results["Phase hit"], "hit") == pytest.approx(180, abs=3)


def test_an_edge_at_opening_the_port_is_named(lab):
    lab = lab(**TMS_ONLY)
    lab.lines_at_opening = 0xFF
    lab.begin("TMS cable")
    lab.drive(lambda: "TMS stray edges" in lab.check.sitting.results)
    lab.check.close()
    (failed,) = [result for result in lab.check.certificate.results if result.state == "failed"]
    assert "1 when the port opened" in failed.text


@pytest.mark.slow
def test_without_a_trigger_input_a_divider_on_an_eeg_input_shows_everything(lab):
    lab = with_sine(lab(["inverted-polarity"], **TMS_ONLY, **LSL))
    results = lab.run("TMS cable", replug=NOT_NOW)
    assert next(q for q in lab.asked if q.key == "place").choices[0] == EEG_INPUT
    assert named(results, "failed") == {"Polarity", "Phase hit"}
    assert named(results, "passed") == results.keys() - {"Polarity", "Phase hit"}
    assert (figure(results["Phase hit"], "hit") + 180) % 360 == pytest.approx(180, abs=3)


def test_inputs_that_lie_open_or_dead_hold_no_pulse(lab):
    lab = with_sine(lab(**TMS_ONLY))
    make, random = lab.workbench._make, np.random.default_rng(0)

    def make_with_loose_leads(count, arrival_s):
        block = make(count, arrival_s)
        block.samples_uv[:, 0] = 0
        block.samples_uv[:, 2:] = random.normal(0, 1e5, (count, 3))
        return block

    lab.workbench._make = make_with_loose_leads
    check = lab.begin("TMS cable")
    lab.drive(lambda: check.sitting.results)
    check.close()
    assert check.sitting.results["TMS bursts"].state == "passed"


def test_a_test_signal_and_taps_give_scale_and_order_but_never_the_polarity(lab):
    lab = lab()
    results = lab.run(*SIGNAL, source=TEST_SIGNAL)
    assert named(results, "passed") == {"Scale", "Channel order"}
    assert results["Polarity"].state == "not measured"
    assert "did not measure: Polarity" in standing(lab.rig_file, lab.path).text


@pytest.mark.parametrize("faults", [[], ["swapped-lines"]])
@pytest.mark.slow
def test_what_only_an_oscilloscope_shows_is_asked_and_marked_so(lab, faults):
    results = lab(faults).run("Scale", "TMS cable", place=SCOPE, phase=PEAK)
    assert named(results, "passed") == {"Scale"}
    if faults:
        assert "swapped" in results["TMS cable"].text
    else:
        assert named(results, "seen by eye") == {"TMS cable", "TMS bursts", "TMS stray edges"}
        assert named(results, "not measured") == {"TMS delay", "Stop"}
        assert "polarity is inverted" in results["Phase hit"].text


def test_a_stimulator_that_does_not_fire_fails(lab):
    lab = lab(**TMS_ONLY, confirm={"tms": "trigger", "tms_mask": 2})
    lab.workbench.fire = lambda name, time_s: None
    result = lab.run("TMS stimulator")["TMS firing"]
    assert result.state == "failed"
    assert "nothing confirms that it fired" in result.text
    assert lab.rises == [0]


def test_an_amplifiers_fault_is_not_blamed_on_the_stimulator(lab):
    lab = lab(**TMS_ONLY)
    make = lab.workbench._make
    lab.workbench._make = lambda *args: make(*args)._replace(restarted=bool(lab.rises))
    result = lab.run("TMS stimulator")["TMS firing"]
    assert result.state == "not measured"
    assert "amplifier's time jumped" in result.text


def test_nothing_is_sent_unless_the_experimenter_arms_and_nothing_skipped_passes(lab):
    lab = lab(**TMS_ONLY)
    results = lab.run(source=SKIP, cap=SKIP, arm=SKIP)
    assert lab.rises == []
    assert named(results, "not measured") == results.keys()
    assert lab.check.certificate.verdict == "incomplete"


def test_stop_ends_the_step_and_repeating_it_asks_to_arm_again(lab):
    lab = lab(**TMS_ONLY)
    check = lab.begin("TMS cable")
    lab.drive(lambda: lab.rises)
    check.stop()
    sent = len(lab.rises)
    lab.drive(lambda: check.question)
    assert check.question.text.startswith("Stop was pressed.")
    assert not check.armed
    check.answer(check.question, REPEAT)
    lab.drive(lambda: check.question and check.question.arms)
    for _ in range(50):
        check.step()
    assert len(lab.rises) == sent
    check.close()
    assert check.certificate is None
    assert standing(lab.rig_file, lab.path).state == "none"


def test_a_fault_that_is_mended_passes_when_its_step_is_repeated(lab):
    faults = ["fivefold-scale"]
    lab = lab(faults)
    check = lab.begin("Scale")
    lab.drive(lambda: check.question and check.question.key == "repeat")
    faults.clear()
    lab.drive(lambda: False, repeat=REPEAT)
    assert check.sitting.results["Scale"].state == "passed"


@pytest.mark.parametrize(
    ("key", "typed", "words"),
    [
        ("ready", " ", "names who did the check"),
        ("sine", "loud", "Type a number from 1"),
        ("electrodes", "Fz, Fzz", "Did you mean Fz"),
        ("electrodes", "Fz fz", "two electrodes or more"),
    ],
)
def test_an_answer_that_will_not_do_is_named_and_the_question_stays(lab, key, typed, words):
    lab = lab()
    check = lab.begin("Scale", "Channel order")
    lab.drive(lambda: check.question and check.question.key == key)
    with pytest.raises(InputError, match=words):
        check.answer(check.question, check.question.choices[0], typed)
    assert check.question.key == key
    check.close()
