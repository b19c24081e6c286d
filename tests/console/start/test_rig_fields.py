"""The rig form as a lab reads it: its words, its fields and its picture."""

import re
import tomllib

import pytest
import tomli_w
from PySide6.QtWidgets import QApplication, QWidget

from tests.support import emulated
from tests.support.console.usability import shortcomings
from thetalock.model.device import Device, kinds
from thetalock.store.settings_files import load_rig, shipped
from thetalock_ui.console import theme
from thetalock_ui.console.start import rig_words
from thetalock_ui.console.start.rig_form import RigForm
from thetalock_ui.console.start.table_form import shown_keys

pytestmark = pytest.mark.live


@pytest.fixture
def form_for(qtbot, tmp_path):
    qtbot.addWidget(parent := QWidget())
    theme.apply("dark")

    def make(rig):
        form = RigForm(load_rig(rig), parent)
        form.path.setText(str(tmp_path / "saved.toml"))
        form.show()
        return form

    yield make
    for form in parent.findChildren(RigForm):
        form.close()


def in_sight(form, name):
    section = form.sections[name]
    return [key for key, editor in section.editors.items() if editor.isVisibleTo(section)]


def saved(form):
    assert form.save.isEnabled(), form.problem.text()
    form.save.click()
    return tomllib.loads(load_rig(form.path.text()).text)


def wires(form):
    return {(wire.source, wire.target): wire.words for wire in form.picture.wires}


@pytest.mark.parametrize("name", shipped("rig"))
def test_opening_and_saving_changes_nothing(form_for, name):
    assert saved(form_for(name)) == tomllib.loads(load_rig(name).text)


def test_every_make_has_a_labs_words_and_fits_the_screen(form_for, qtbot):
    form = form_for("theta-working-memory")
    for name, section in form.sections.items():
        form.show_section(name)
        section.more.setChecked(True)
        for index in range(section.kind.count() if name in form.devices else 1):
            if name in form.devices:
                section.kind.setCurrentIndex(index)
            qtbot.wait(1)
            assert shortcomings() == []
            assert not re.search(r"[a-z]_[a-z]|\[\w+\]|In [a-z]", form.problem.text())
    for kind, table in kinds(Device).items():
        assert rig_words.device_name(kind) != kind
        for key in shown_keys(table):
            assert (label := rig_words.stated_label(table, key)), (kind, key)
            assert "(" in label or not re.search("_(ms|us|hz|uv|c|percent)$", key)


def test_only_what_the_model_needs_is_shown_and_saved(form_for):
    form = form_for("phosphene")
    tms, confirm = form.devices["tms"], form.sections["confirm"]
    assert in_sight(form, "tms") == ["port", "model", "unlock_code"]
    assert in_sight(form, "trigger") == ["port", "pulse_ms", "baud", "tms", "loopback"]
    tms.more.setChecked(True)
    tms.editors["ignore_coil_switch"].setChecked(True)
    tms.editors["model"].setCurrentText("BiStim²")
    assert in_sight(form, "tms") == ["port", "model", "max_coil_c"]
    confirm.editors["tms"].setCurrentText("Nothing")
    assert in_sight(form, "confirm") == ["tms"]
    confirm.editors["tms"].setCurrentText("Its artifact in the EEG")
    rig = saved(form)
    assert rig["tms"] == {"kind": "magstim", "port": "COM4", "model": "bistim"}
    assert rig["confirm"] == {"tms": "artifact", "artifact_channel": "PO4"}


def test_a_rare_or_odd_value_in_the_file_is_in_sight_and_kept(form_for, tmp_path):
    content = emulated.RIG | {"tms": emulated.MAGSTIM | {"ignore_coil_switch": True}}
    content["confirm"] = {"tms": "trigger", "tms_mask": 10}
    (path := tmp_path / "rig.toml").write_text(tomli_w.dumps(content))
    form = form_for(path)
    assert "ignore_coil_switch" in in_sight(form, "tms")
    assert form.sections["confirm"].editors["tms_mask"].currentText() == "Other: 10"
    assert saved(form) == content


def test_the_picture_follows_the_form_in_the_names_on_the_sockets(form_for):
    form = form_for("theta-working-memory")
    assert wires(form)["tms", "amplifier"] == "Trigger out to Port A"
    assert ("computer", "tms") not in wires(form)  # it is set by hand
    form.devices["trigger"].kind.setCurrentText("LabJack T4")
    form.sections["timing"].editors["loopback_mask"].setCurrentText("SyncBox external input")
    assert wires(form)["trigger", "amplifier"] == "Loopback: FIO6 to SyncBox external input"
    form.devices["trigger"].editors["tms"].setCurrentText("Not wired")
    assert wires(form)["trigger", "tms"] == "No output chosen"
    form.devices["electrical"].kind.setCurrentText("None")
    assert not [ends for ends in wires(form) if "electrical" in ends]
    rig = saved(form)
    assert (rig["trigger"]["lines"], rig["timing"]) == ({"loopback": 2}, {"loopback_mask": 64})


def test_names_are_pasted_or_imported_and_a_bad_file_loses_none(form_for, qtbot, tmp_path):
    form = form_for("tep-active-sham")
    editor = form.devices["amplifier"].editors["channels"]
    QApplication.clipboard().setText("1\tFz\n2\tPz\n3\tfz\n")
    editor.text.selectAll()
    editor.text.paste()
    assert form.problem.text().startswith("Amplifier, Channel names: the channel name 'Fz' is")
    (header := tmp_path / "rest.vhdr").write_text("[Channel Infos]\nCh1=C3\nCh2=Cz\nCh3=APB\n")
    for path, words in ((header, "Not on the scalp: APB"), (tmp_path / "none.xml", "unchanged")):
        editor.load.click()
        editor.dialog.fileSelected.emit(str(path))
        editor.dialog.close()
        qtbot.waitUntil(editor.load.isEnabled, timeout=300_000)
        assert words in editor.summary.text()
    assert saved(form)["amplifier"]["channels"] == ["C3", "Cz", "APB"]


def test_a_ds8rs_codes_are_read_from_its_panel_and_typing_one_undoes_that(
    form_for, qtbot, tmp_path
):
    with emulated.bench(electrical=emulated.DS8R | {"enabled_code": 0}) as lab:
        (path := tmp_path / "rig.toml").write_text(tomli_w.dumps(lab.content))
        unit, section = lab.emulators["electrical"], form_for(path).devices["electrical"]

        def read_codes(*states):
            section.read_codes.click()
            for on in states:
                unit.switch_output(on)
                section.read_codes.click()
                qtbot.waitUntil(lambda: not section.busy, timeout=300_000)

        read_codes(False, False)
        assert "was not switched" in section.verdict.text()
        assert "codes_checked" not in section.content
        read_codes(True, False)
    assert section.editors["codes_checked"].text() == "Read from the unit: 2 is on, 1 is off."
    assert (section.content["codes_checked"], "DGD128_Set" in dict(unit.calls)) == (True, False)
    section.editors["enabled_code"].textEdited.emit("0")
    assert "codes_checked" not in section.content


@pytest.mark.parametrize(("montage", "is_file"), [("cap.sfp", True), ("biosemi64", False)])
def test_a_copy_still_finds_the_originals_electrode_file(form_for, tmp_path, montage, is_file):
    (path := tmp_path / "lab" / "rig.toml").parent.mkdir()
    content = emulated.RIG | {"amplifier": emulated.NEURONE | {"montage": montage}}
    path.write_text(tomli_w.dumps(content))
    expected = str(path.resolve().with_name(montage)) if is_file else montage
    assert saved(form_for(path))["amplifier"]["montage"] == expected


def test_a_parallel_ports_address_is_hexadecimal(form_for):
    form = form_for("lsl")
    form.devices["trigger"].kind.setCurrentText("Parallel port")
    form.devices["trigger"].editors["address"].textEdited.emit("D010 - D017")
    assert saved(form)["trigger"]["address"] == 0xD010


def test_the_tab_key_goes_down_the_page(form_for):
    section = form_for("tep-active-sham").devices["trigger"]
    section.kind.setCurrentText("Pulse Pal 2")
    keys, widget, order = {editor: key for key, editor in section.editors.items()}, section.kind, []
    while (widget := widget.nextInFocusChain()) is not section.more:
        order += [keys[widget]] if widget in keys else []
    assert order == ["port", "pulse_ms", "tms", "tms2", "electrical", "loopback", "codes"]
