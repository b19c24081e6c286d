"""Bytes become the text that was typed, however short it is."""

import pytest

from tests.support import formats
from thetalock.model.errors import InputError
from thetalock.store.channel_lists import read_channel_list
from thetalock.store.recordings.any_format import open_recording
from thetalock.store.text import read_text

WESTERN = ["µV", "Ch1=Fp1,,0.1,µV\n", "Fz;180°\n", "Größe: „süß“ für 5 €", "à"]
WIDER = ["Fz\t−1\nCz\t−2\n", "name = 'θ → Δ'", "Привет", "日本語"]
MARKED = ["utf-8", "utf-16-le", "utf-16-be"]


@pytest.mark.parametrize("text", WESTERN + WIDER)
def test_text_is_read_as_it_was_typed(tmp_path, text):
    saved = [text.encode(), *(f"\ufeff{text}".encode(encoding) for encoding in MARKED)]
    if text in WESTERN:
        saved.append(text.encode("cp1252"))
    for content in saved:
        (tmp_path / "a.txt").write_bytes(content)
        assert read_text(tmp_path / "a.txt", "list") == text, content


@pytest.mark.parametrize("content", [bytes(range(256)) * 8, "Fz,1".encode("utf-16-le")])
def test_other_bytes_are_refused_with_the_remedy(tmp_path, content):
    (tmp_path / "a.txt").write_bytes(content)
    with pytest.raises(InputError, match="Save it as UTF-8"):
        read_text(tmp_path / "a.txt", "list")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_an_edf_annotation_keeps_its_letters(tmp_path, encoding):
    path = formats.edf(tmp_path / "a.edf", formats.known_uv())
    text = "Voilà" if encoding == "cp1252" else "Làs"  # each fills the five bytes or fewer
    written = f"{text}\x14".encode(encoding).ljust(6, b"\0")
    path.write_bytes(path.read_bytes().replace("Ärger\x14".encode("latin-1"), written))
    assert text in open_recording(path).markers()


def test_xml_with_entities_is_refused(tmp_path):
    electrode = "<Electrode><Name>&e;</Name><Number>1</Number></Electrode>"
    (path := tmp_path / "cap.bvef").write_text(
        f'<!DOCTYPE c [<!ENTITY e "Fz">]><Electrodes>{electrode}</Electrodes>'
    )
    with pytest.raises(InputError, match="Entities"):
        read_channel_list(path)
