"""Channel names as labs paste them, and as their amplifiers' programs save them."""

import pytest

from tests.support.files import SHARED
from thetalock import InputError
from thetalock.store.channel_lists import names_in, read_channel_list

NAMES = ["Fp1", "Cz", "APB"]
PUBLIC = SHARED / "data"
NEURONE = """<?xml version="1.0" encoding="utf-16"?>
<DataSetGeneralProtocol xmlns="http://www.megaemg.com/DataSetGeneralProtocol.xsd">
  <TableProtocol><Name>TMS-EEG</Name></TableProtocol>
  <TableInput><Name>APB</Name><PhysicalInputNumber>33</PhysicalInputNumber></TableInput>
  <TableInput><Name>Cz</Name><PhysicalInputNumber>4</PhysicalInputNumber></TableInput>
  <TableInput><Name>Fp1</Name><PhysicalInputNumber>1</PhysicalInputNumber></TableInput>
</DataSetGeneralProtocol>"""
VHDR = """Brain Vision Data Exchange Header File Version 1.0
[Channel Infos]
; Each entry: Ch<Channel number>=<Name>,<Reference channel name>
Ch1=Fp1,,0.1,µV
Ch2=Cz,,0.1,µV
Ch3=APB,,0.1,µV

[Coordinates]
Ch1=1,-90,-72
"""


@pytest.mark.parametrize(
    "text",
    [
        "Fp1, Cz, APB,",
        "Fp1;Cz;APB",
        "Fp1 Cz  APB",
        "Fp1 Cz\nAPB",
        "\ufeffFp1\r\nCz\r\n\r\nAPB\r\n",
        "Fp1\tCz\tAPB",
        "2\tFp1\tEEG\n5\tCz\tEEG\n4\tAPB\tEMG",
        "1. Fp1\n2. Cz\n3. APB",
        "Fp1;1\nCz;2\nAPB;3",
        "Fp1 1\nCz 2\nAPB 3",
        "name\ttype\tunits\nFp1\tEEG\tµV\nCz\tEEG\tµV\nAPB\tEMG\tµV",
        "Channel;Label\n1;Fp1\n2;Cz\n3;APB",
        "sep=;\nCap of room 2;\nName;Type\nFp1;EEG\nCz;EEG\nAPB;EMG\n;\n;",
        "Input Name\n1 Fp1\n2 Cz\n3 APB",
        'channels = [\n    "Fp1", "Cz",\n    "APB",\n]',
        "{'Fp1' 'Cz' 'APB'}",
        VHDR,
    ],
)
def test_pasted_names(text):
    assert names_in(text) == NAMES


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("EEG Fp1 EEG T3", ["EEG Fp1", "EEG T3"]),
        ("EEG Fp1\nEMG left\nEMG 2", ["EEG Fp1", "EMG left", "EMG 2"]),
        ("EMG 1\nEMG 2", ["EMG 1", "EMG 2"]),
        ("1, 2\n3, 4", ["1", "2", "3", "4"]),
        ("1\tFp1\n2\t\n3\tCz", ["Fp1", "", "Cz"]),  # the rig refuses it; Cz must not slip
        (" \n", []),
    ],
)
def test_names_with_spaces_numbers_or_gaps(text, names):
    assert names_in(text) == names


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [
        ("Protocol.xml", NEURONE, "utf-16"),
        ("rest.VHDR", VHDR, "cp1252"),
        ("cap.csv", "Name;Theta\nFp1;-90,0\nCz;0,0\nAPB;", "utf-8-sig"),
    ],
)
def test_files_as_their_programs_save_them(tmp_path, name, text, encoding):
    (tmp_path / name).write_text(text, encoding=encoding)
    assert read_channel_list(tmp_path / name).names == NAMES


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("Session.xml", "<DataSetGeneralSession/>", "names no channels"),
        ("Protocol.xml", NEURONE[:200], "cannot be read"),
        ("lab.rwksp", "", "choose the .vhdr"),
        ("rest.edf", "junk", "rest.edf"),
    ],
)
def test_a_file_without_names_says_what_to_choose(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=words):
        read_channel_list(tmp_path / name)


@pytest.mark.skipif(not PUBLIC.exists(), reason="needs the public recordings")
@pytest.mark.parametrize(
    ("name", "count", "first"),
    [
        ("positions/RNP-LA-32.bvef", 32, ["Fp1", "Fz"]),
        ("formats/mne/test.vhdr", 32, ["FP1", "FP2"]),
        ("formats/mne/test.bdf", 73, ["Fp1", "AF7"]),
    ],
)
def test_vendors_own_files(name, count, first):
    names = read_channel_list(PUBLIC / name).names
    assert (len(names), names[:2]) == (count, first)
