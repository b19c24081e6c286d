"""What the names and stated types of a whole cap are taken to mean."""

import numpy as np
import pytest

from thetalock.model.cap_words import describe, doubts
from thetalock.model.channels import Montage
from thetalock.model.errors import InputError
from thetalock.model.signal import source_weights, with_zeros

TEN = ["Fp1", "Fp2", "F3", "Fz", "F4", "C3", "Cz", "C4", "Pz", "O1"]
LETTERED = [f"{bank}{n}" for bank in "ABCDEFGH" for n in range(1, 33)]
EMOTIV = "AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4".split()  # noqa: SIM905
WAVEGUARD = [f"{n}{line}" for line in ("Z", "L", "R", "LB", "RB") for n in range(1, 6)]


def numbered(prefix, count):
    return [f"{prefix}{n}" for n in range(1, count + 1)]


def scalp_names(cap):
    return [name for name, on in zip(cap.names, cap.scalp, strict=True) if on]


@pytest.mark.parametrize(
    ("scalp", "others", "system", "layout"),
    [
        (TEN, ["M1", "A2", "E1", "E2", "X1", "Photic", "EEG A2-A1"], "10-5", ""),
        (TEN, [f"Ch{n}" for n in range(11, 65)], "10-5", ""),
        (["F3", "F4", "C3", "C4"], ["A1", "A2"], "10-5", ""),
        (EMOTIV, ["COUNTER", "BATTERY", *(f"CQ_{n}" for n in EMOTIV), "T7_Q", "Foo"], "10-5", ""),
        (LETTERED[:32], [*numbered("EX", 8), "Trig1"], "lettered", "biosemi32"),
        (LETTERED[:64], [*numbered("EXG", 8), "Erg1", "Plet", "Temp"], "lettered", "biosemi64"),
        (LETTERED[3:128], ["M1", "LO1", "Nose"], "lettered", "biosemi128"),
        (LETTERED, ["Status"], "lettered", "biosemi256"),
        (LETTERED[:96], [], "lettered", ""),
        ([f"{bank}{n}" for bank in "ABCDEF" for n in range(1, 7)], [], "lettered", ""),
        ([*numbered("E", 128), "VREF"], ["ECG", "DIN1"], "numbered", "GSN-HydroCel-129"),
        (numbered("E", 257), [], "numbered", "GSN-HydroCel-257"),
        (numbered("E", 20), [], "numbered", ""),
        (numbered("", 61), ["LEFT_EAR", "VEOGR", "NA1"], "numbered", ""),
        ([f"EEG {n:03}" for n in range(1, 61)], ["EOG 061", "STI 014"], "numbered", ""),
        (numbered("C", 64), [], "numbered", ""),
        (WAVEGUARD, ["M1", "BIP1", "EOG"], "own", ""),
    ],
)
def test_the_whole_cap_decides_what_is_on_the_scalp(scalp, others, system, layout):
    cap = Montage(others[:1] + scalp + others[1:], types=["EEG"] * len(scalp + others))
    assert (scalp_names(cap), cap.naming.system, cap.naming.layout) == (scalp, system, layout)
    assert np.isfinite(cap.map_positions()).any() == (system == "10-5")
    assert all(name in describe(cap)[-1] for name in others[:3])


def test_a_stated_type_comes_before_the_rig_and_that_before_the_name():
    types = ["EMG", "eog", "misc", "", *["EEG"] * 7]
    cap = Montage([*TEN, "VEOG"], not_eeg=["Fp1", "O1"], types=types)
    assert [(c.kind, c.kind_from) for c in cap.channels[:5] + cap.channels[-2:]] == [
        *[("emg", "source"), ("eog", "source"), ("misc", "source")],
        *[("eeg", "name"), ("eeg", "source"), ("misc", "rig"), ("eog", "name")],
    ]


def test_a_vague_type_on_every_channel_says_nothing():
    assert Montage(TEN, types=["signal"] * 10).scalp.all()
    assert not Montage(TEN, types=["EMG"] * 10).scalp.any()


@pytest.mark.parametrize(
    ("form", "reference"),
    [
        *[("EEG {}-A2", "A2"), ("{}-CPz", "CPz"), ("EEG {}-LE", "LE"), ("{}:M1", "M1")],
        *[("{} - AVG", "AVG"), ("EEG_{}", ""), ("EEG {}-Ref", ""), ("{}-A1A2", "A1A2")],
    ],
)
def test_a_shared_suffix_is_the_reference(form, reference):
    cap = Montage([*map(form.format, TEN), "EOG L-R", "T7-T8"])
    assert (cap.index("fz"), cap.index(form.format("Fz"))) == (3, 3)
    assert (cap.scalp.sum(), cap.stated_reference, doubts(cap)) == (10, reference, [])
    np.testing.assert_array_equal(cap.map_positions()[:10], Montage(TEN).map_positions())
    for signal in ("Fz", form.format("Fz")):
        assert source_weights(signal, cap, np.zeros(12, bool))[3] == 0.9


def test_each_side_against_its_own_ear_is_warned_of():
    cap = Montage(["F3-A1", "F4-A2", "C3-A1", "C4-A2"])
    assert cap.index("C4") == 3
    assert "A1 and A2, whose difference" in doubts(cap)[0]


@pytest.mark.parametrize(
    "names",
    [
        ["FP1-F7", "F7-T7", "T7-P7", "P7-O1", "T8-P8-0", "T8-P8-1", "ECG"],
        ["EEG Fpz-Cz", "EEG Pz-Oz", "EOG horizontal"],
    ],
)
def test_a_bipolar_chain_is_refused_as_that(names):
    with pytest.raises(InputError, match=f"bipolar montage .{names[0]}"):
        source_weights(names[0], Montage(names), np.zeros(len(names), bool))


def test_the_reference_is_a_channel_whether_absent_or_present():
    absent, present = (Montage(names).with_reference("FCz") for names in (TEN, [*TEN, "FCz"]))
    typed = Montage([*TEN, "FCz"], types=[*["EEG"] * 10, "REF"]).with_reference("FCz")
    for cap in (absent, present, typed):
        assert (cap.names[-1], cap.is_reference.argmax(), cap.measured.sum()) == ("FCz", 10, 10)
        weights = source_weights("FCz", cap, np.zeros(11, bool))
        np.testing.assert_allclose(weights, np.eye(11)[10] - 1 / 11)
        assert source_weights("Fz:FCz", cap, np.zeros(11, bool))[[3, 10]].tolist() == [1, -1]


@pytest.mark.parametrize("name", ["A2", "linked mastoids", "CMS", "average"])
def test_a_reference_off_the_scalp_adds_no_channel(name):
    cap = Montage(TEN).with_reference(name)
    assert (len(cap), cap.is_reference.any()) == (10, False)
    assert f"recorded against {name}." in describe(cap)[1]


def test_a_wrong_reference_is_refused():
    with pytest.raises(InputError, match="'FCx' is no electrode"):
        Montage(TEN).with_reference("FCx")
    with pytest.raises(InputError, match="the recording says CPz"):
        Montage([f"{name}-CPz" for name in TEN]).with_reference("FCz")
    with pytest.raises(InputError, match="If it is the reference, name it with --reference"):
        Montage(TEN).index("FCz")


def test_a_lost_sample_is_lost_on_the_reference_too():
    wider = with_zeros(np.array([[1, 2], [np.nan, 2], [np.nan, np.nan]], np.float32))
    np.testing.assert_array_equal(wider[:, 2], [0, 0, np.nan])


def test_a_stored_cap_comes_back_as_it_was():
    cap = Montage([*TEN, "APB"], ["O1"], ["EMG", *[""] * 10]).with_reference("FCz")
    again = Montage.stored(cap.attributes())
    assert (again.channels, again.reference, again.naming) == (cap.channels, "FCz", cap.naming)
