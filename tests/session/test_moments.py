"""A visit with the rising limit and two signals: its record, `verify`, a resume and the report."""

import shutil

import h5py
import numpy as np
import pytest
from scipy import signal

import thetalock
from tests.support import files, sessions
from thetalock.analysis.report.moments import moment_sections
from thetalock.model.errors import InputError
from thetalock.replays.verify import verify
from thetalock.store.settings_files import load_protocol

SECOND = {"source": "C4:Cz", "band_hz": [5.0, 8.0], "estimator": "echt"}
CALIBRATION = {"kind": "calibration", "seconds": 14.0}
PULSE = {"tms": {"pulses": 1}}
MOMENTS = {
    "gates": {"patient": True, "expected_error_deg": "auto", "noise_uv": "auto"},
    "second_signal": SECOND,
    "conditions": {
        "active": {"phase_deg": 180.0},
        "weak": {"phase_deg": "any", "state": {"amplitude_quantiles": [0.0, 0.5]}} | PULSE,
        "locked": {"phase_deg": 0.0, "state": {"locking_quantiles": [0.4, 1.0]}} | PULSE,
        "open": {"phase_deg": "any", "open_loop": True} | PULSE,
    },
    "tasks": {"fixation": {"before_s": [1.3, 1.4], "wait_s": 2.0, "after_s": 0.1}},
    "stages": [
        CALIBRATION,
        files.blocks("fixation", 16, ["active", "weak", "locked", "open"], catch_share=0.25),
    ],
}


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    """The files of a visit that was closed in mid-block and resumed."""
    folder = tmp_path_factory.mktemp("moments")
    protocol = files.write_protocol(folder, **MOMENTS)
    quiet = {"blinks_per_min": 0.0}
    rig = files.write_rig(folder, amplifier=files.SLOW_RATE, virtual_subject=quiet, bench=True)
    first = sessions.begin(protocol, rig, folder, seed=1)
    sessions.run_until(first, lambda: first.visit and first.visit.tally.trial == 6).close()
    return first.visit.path, sessions.run(protocol, rig, folder, resume=True)


@pytest.fixture(scope="module")
def visit(parts):
    return thetalock.open_session(parts[0])


@pytest.mark.slow
def test_verify_recomputes_both_parts_and_the_resume_keeps_the_rule(parts):
    assert [verify(path).differences for path in parts] == [[], []]
    rules = [files.table(path, "settings").query("name == 'gates.patient'") for path in parts]
    assert list(rules[0]["text"]) == list(rules[1]["text"]) != []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "column", "change"),
    [("ticks", "locking_quantile", 0.5), ("settings", "text", b"2.0 1.0")],
)
def test_verify_notices_a_changed_state_or_rule(parts, tmp_path, table, column, change):
    with h5py.File(path := shutil.copy(parts[0], tmp_path), "r+") as file:
        rows = file[table][:]
        rows[column][rows["name"] == b"gates.patient" if table == "settings" else -1] = change
        file[table][:] = rows
    assert verify(path).count


@pytest.mark.slow
def test_controls_and_catch_trials_wait_as_the_others_do(parts):
    requests = np.concatenate([files.table(path, "requests").to_records() for path in parts])
    catches = requests[requests["condition"] == "catch"]
    kinds = {
        (row.waits_as, bool(row.open_loop), str(row.target_deg)) for row in np.rec.array(catches)
    }
    possible = {("active", False, "180.0"), ("weak", False, "nan"), ("locked", False, "0.0")}
    assert len(kinds) > 1
    assert ("locked", False, "0.0") in kinds <= possible | {("open", True, "nan")}
    lengths_s = requests["latest_s"] - requests["earliest_s"]
    assert np.median(lengths_s[requests["condition"] == "open"]) < 1.95


@pytest.mark.slow
def test_the_report_gives_each_stimulus_its_state_and_measures_it_anew(visit):
    (section,) = moment_sections([visit])
    tables = {block.name: block.rows for block in section.blocks if hasattr(block, "rows")}
    pulses = tables["states_of_stimuli"]
    weak, locked = (pulses[pulses["condition"] == name] for name in ("weak", "locked"))
    assert weak["amplitude_quantile"].max() <= 0.5
    assert locked["locking_quantile"].min() >= 0.4
    eeg_uv, montage = visit.eeg.read(0, visit.eeg.samples), visit.eeg.montage
    source_uv = eeg_uv[:, montage.index("Fz")] - eeg_uv[:, montage.scalp].mean(axis=1)
    band = signal.butter(2, (5, 8), "bandpass", fs=128, output="sos")
    ends = np.round(128 * pulses["onset_s"]).astype(int) - 1
    pieces = np.array([source_uv[end - 128 : end] for end in ends])
    sizes_uv = np.abs(signal.hilbert(signal.sosfiltfilt(band, pieces)))[:, 64:].mean(axis=1)
    np.testing.assert_allclose(pulses["before_amplitude_uv"], sizes_uv, rtol=0.35)
    assert tables["patient_gate"]["aim_percent"].item() == 98
    assert "weak, amplitude between the quantiles 0 and 0.5" in " ".join(section.methods)


def state(**keys):
    return {"conditions": {"active": {"state": keys}}}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (state(), "asks for nothing"),
        (state(amplitude_quantiles=[80, 100]), "less than or equal to 1"),
        (state(amplitude_quantiles=[0.8, 0.2]), "lower one first"),
        (state(locking=[0.5, 1.0], within_deg=20), "within_deg belongs to"),
        (state(locking=[0.5, 1.0]), r"Add \[second_signal\]"),
        (
            state(phase_difference_deg=0) | {"second_signal": SECOND | {"band_hz": [8, 13]}},
            "overlap",
        ),
        (state(phase_difference_deg=0) | {"second_signal": SECOND | {"source": "Fz"}}, "itself"),
        ({"second_signal": SECOND | {"source": "Beamformer"}}, "weights CSV"),
        ({"gates": {"patient": True}, "stages": files.PROTOCOL["stages"]}, "Add a calibration"),
        (
            {"conditions": {"open": MOMENTS["conditions"]["weak"] | {"open_loop": True}}},
            "Remove its state",
        ),
    ],
)
def test_a_state_that_cannot_be_waited_for_is_refused(tmp_path, changes, words):
    stages = {"stages": [CALIBRATION, *files.PROTOCOL["stages"]]}
    with pytest.raises(InputError, match=words):
        load_protocol(str(files.write_protocol(tmp_path, **stages | changes)))


def test_a_second_signal_that_the_cap_lacks_ends_the_visit_before_calibration(tmp_path):
    protocol = files.write_protocol(
        tmp_path, **MOMENTS | {"second_signal": SECOND | {"source": "P8"}}
    )
    rig = files.write_rig(tmp_path, bench=True)
    session = sessions.run_until(sessions.begin(protocol, rig, tmp_path))
    assert "P8" in str(session.error)
    assert not list(tmp_path.glob("out/*.h5"))
