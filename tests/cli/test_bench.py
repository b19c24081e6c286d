import contextlib
import subprocess
import sys

import numpy as np
import pytest
import tomli_w

from tests.support import emulated, files
from tests.support.workbench import RIG
from thetalock.bench.check.procedure import BenchCheck
from thetalock.bench.check.rehearsal import rehearse
from thetalock.bench.check.sitting import BenchQuestion, number_entry
from thetalock.model.errors import InputError
from thetalock.store.settings_files import load_rig
from thetalock_ui.cli.bench import read_answer
from thetalock_ui.cli.main import main

ARMING = BenchQuestion("", "", ("Arm and send", "Skip"), arms=True)
SEEN = BenchQuestion("", "", ("Yes", "No"), neutral=True)
TYPED = BenchQuestion("", "", entry=number_entry("", 0, 9, "7"))


def write_rig(folder, **changes):
    path = folder / "lab.toml"
    path.write_text(tomli_w.dumps(files.merged(RIG, changes)), encoding="utf-8")
    return str(path)


@pytest.mark.parametrize(
    ("question", "line", "answer"),
    [
        (ARMING, "ARM", ("Arm and send", "")),
        (ARMING, "skip", ("Skip", "")),
        (SEEN, "2", ("No", "")),
        (TYPED, "2", ("Done", "2")),
        (TYPED, "", ("Done", "7")),
        (TYPED, "Skip", ("Skip", "")),
        (BenchQuestion("", ""), "", ("Done", "")),
    ],
)
def test_answers(question, line, answer):
    assert read_answer(question, line) == answer


@pytest.mark.parametrize(
    ("question", "line"), [(ARMING, ""), (ARMING, "1"), (ARMING, "y"), (SEEN, ""), (SEEN, "3")]
)
def test_no_habit_arms_or_says_what_was_seen(question, line):
    with pytest.raises(InputError):
        read_answer(question, line)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--rig rehearsal", "nothing to check"),
        ("--rig rehearsal --emulate", "no amplifier and trigger box to emulate"),
        ("--rig lsl --arm", "go with --emulate"),
        ("--rig lsl --emulate --fault gremlins", "Choose among swapped-lines"),
        ("--rig phosphene --emulate --fault swapped-lines", "lines tms and electrical"),
    ],
)
def test_bad_input_is_named(words, cause, tmp_path, capsys):
    assert main(["bench", *words.split(), "--out", str(tmp_path)]) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_status_of_an_unchecked_rig(tmp_path, capsys):
    assert main(["bench", "--rig", write_rig(tmp_path), "--status"]) == 1
    assert "has had no bench check" in capsys.readouterr().out


@pytest.mark.live
@pytest.mark.slow
def test_typed_answers_reach_the_check_and_an_end_of_input_certifies_nothing(tmp_path):
    with emulated.bench() as bench:
        rig = tmp_path / "lab.toml"
        rig.write_text(tomli_w.dumps(bench.content), encoding="utf-8")
        done = subprocess.run(
            [sys.executable, "-m", "thetalock_ui", "bench", "--rig", rig, "--out", tmp_path],
            input="\nZoë\n9\nskip\n",
            capture_output=True,
            encoding="utf-8",
        )
    assert done.returncode == 1
    assert "Type a name or initials" in done.stdout
    assert "NOT MEASURED  Scale: Skipped." in done.stdout
    assert "The input has ended" in done.stderr
    assert not list(tmp_path.rglob("*.json"))


@pytest.mark.live
@pytest.mark.slow
def test_an_emulated_magpro_is_read_back_and_fired_through_real_processes(tmp_path, monkeypatch):
    monkeypatch.setattr("thetalock.bench.check.steps_stimulators._INTERVAL_S", 0.3)
    monkeypatch.setattr("thetalock.bench.check.takes.SPARE_BURSTS", 300)  # on a busy machine
    timing = {"max_sample_age_ms": 100}
    rig = write_rig(tmp_path, tms=emulated.MAGPRO, confirm={"tms": "report"}, timing=timing)
    with rehearse(load_rig(rig)) as (rig_file, technician):
        check = BenchCheck(rig_file, "lab", tmp_path, emulated=True)
        check.steps = [step for step in check.steps if step.title == "TMS stimulator"]

        def step():
            check.step()
            if question := check.question:
                check.answer(question, *technician.do(question))

        emulated.until(lambda: check.over, step)
    results = check.sitting.results
    assert results["TMS read-back"].state == results["TMS firing"].state == "passed", results
    assert technician.fired == {"tms": 3}
    assert "REHEARSAL" in check.page.read_text(encoding="utf-8")
    assert not (tmp_path / "bench-checks").exists()


@pytest.mark.live
@pytest.mark.parametrize(
    "amplifier",
    [
        {"kind": "rda", "server": "127.0.0.1:1"},
        {"kind": "lsl", "stream": "EEG", "trigger_channel": "TRIGGER"},
        emulated.NEURONE,
        emulated.NEURONE | {"kind": "turbolink"},
    ],
    ids=lambda amplifier: amplifier["kind"],
)
def test_each_emulated_amplifier_passes_the_generators_wave_on_whole(amplifier, tmp_path):
    path = tmp_path / "lab.toml"
    path.write_text(tomli_w.dumps(RIG | {"amplifier": amplifier}), encoding="utf-8")
    with rehearse(load_rig(path)) as (rig_file, technician):
        technician.do(BenchQuestion("sine", "", about="Fz"))
        with contextlib.closing(rig_file.value.amplifier.driver()) as driver:
            column, blocks = driver.open().channels.index("Fz"), []
            driver.start()
            while sum(len(block.samples_uv) for block in blocks) < 600:  # some predate the wave
                blocks += filter(None, [driver.read(1, 0.05)])
    assert not any(block.restarted or block.lost_before for block in blocks[1:])
    wave_uv = np.concatenate([block.samples_uv[:, column] for block in blocks])[-500:]
    assert 4 * abs(np.fft.rfft(wave_uv)[3]) / 500 == pytest.approx(100, abs=2)  # at 6 Hz
