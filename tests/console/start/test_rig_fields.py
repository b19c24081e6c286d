"""The rig form as a lab reads it: its words, its fields and its picture."""

import re
import tomllib
from typing import Literal

import pytest
import tomli_w
from pydantic import Field
from PySide6.QtWidgets import QApplication, QWidget

from tests.support import emulated
from tests.support.console.form_user import FormUser
from tests.support.console.usability import shortcomings
from thetalock.model.device import TriggerSettings
from thetalock.model.keys.key import keys_of
from thetalock.model.rig import Rig
from thetalock.store.settings_files import load_rig, shipped
from thetalock_ui.console import theme
from thetalock_ui.console.start.form.pages import tab_stops
from thetalock_ui.console.start.rig_form.form import RigForm

pytestmark = pytest.mark.live


@pytest.fixture
def user_at(qtbot, tmp_path):
    qtbot.addWidget(parent := QWidget())
    theme.apply("dark")

    def make(rig):
        if own_file := isinstance(rig, dict) and tmp_path / "rig.toml":
            own_file.write_text(tomli_w.dumps(rig))
        form = RigForm(load_rig(own_file or rig), own_file or None, parent)
        form.path.setText(str(tmp_path / "copies" / "saved.toml"))
        form.show()
        return FormUser(form)

    yield make
    for form in parent.findChildren(RigForm):
        form.hide()


def saved(user):
    assert user.form.save.isEnabled(), user.form.problem.text()
    user.form.save.click()
    return tomllib.loads(load_rig(user.form.path.text()).text)


def wires(user):
    return {(wire.source, wire.target): wire.words for wire in user.form.picture.wires}


@pytest.mark.parametrize("name", shipped("rig"))
def test_opening_and_saving_changes_nothing(user_at, name):
    user = user_at(name)
    for title in user.form.draft.pages:
        user.form.show_page(title)
    assert saved(user) == tomllib.loads(load_rig(name).text)


def test_every_make_has_a_labs_words_and_fits_the_screen(user_at, qtbot):
    user = user_at("theta-working-memory")
    user.form.rare.setChecked(True)
    for title in user.form.draft.pages:
        user.form.show_page(title)
        for index in range(device.kind.count() if (device := user.device()) else 1):
            if device:
                device.kind.setCurrentIndex(index)
            qtbot.wait(1)
            assert shortcomings() == []
            assert not re.search(r"[a-z]_[a-z]|\[\w+\]|In [a-z]", user.form.problem.text())


def test_only_what_the_model_needs_is_shown_and_saved(user_at):
    user = user_at("phosphene")
    user.turn_to("Trigger box")
    assert user.names() == ["port", "pulse_ms", "baud", "tms", "flash", "ttl", "loopback"]
    user.turn_to("TMS stimulator")
    assert user.names() == ["port", "model", "unlock_code", "charge_delay_ms", "power_supplies"]
    user.press("Rarely needed")
    user.press("Override the coil's safety switch")
    user.choose("Model", "BiStim²")
    assert user.names() == ["port", "model", "max_coil_c"]
    user.turn_to("Pulse confirmation")
    user.choose("TMS is confirmed", "Nothing")
    assert user.names() == ["tms"]
    assert "The MagPro's own report" not in user.offered("TMS is confirmed")
    user.choose("TMS is confirmed", "Its artifact in the EEG")
    rig = saved(user)
    assert rig["tms"] == {"kind": "magstim", "port": "COM4", "model": "bistim"}
    assert rig["confirm"] == {"tms": "artifact", "artifact_channel": "PO4"}


def make_it(user, page, make):
    user.turn_to(page)
    user.device().kind.setCurrentText(make)
    assert user.device().kind.currentText() == make


def test_a_rehearsal_that_gets_real_devices_keeps_nothing_of_the_rehearsal(user_at):
    user, first = user_at("rehearsal"), load_rig("rehearsal").tree().content
    make_it(user, "Amplifier", "BrainVision Recorder (RDA)")
    assert user.form.summary.text().startswith("Nothing real can fire")
    make_it(user, "Amplifier", "Virtual subject")
    assert user.form.draft.content == first
    user.form.draft.put(("screen", "distance_cm"), 80.0)
    make_it(user, "Amplifier", "BrainVision Recorder (RDA)")
    user.type("Recorder is at", "127.0.0.1:51244")
    make_it(user, "Trigger box", "Pulse Pal 2")
    user.type("Serial port", "COM3")
    assert user.form.summary.text().startswith("This rig can fire real pulses")
    make_it(user, "Second TMS", "None")
    make_it(user, "Electrical", "None")
    make_it(user, "TMS stimulator", "Deymed DuoMAG")
    user.type("Serial port", "COM4")
    user.type("Highest pulse rate", "0.5")
    rig = saved(user)
    assert rig.keys() == {"format", "amplifier", "trigger", "tms", "screen"}
    assert rig["screen"] == {"distance_cm": 80.0}
    assert rig["tms"] == {"kind": "duomag", "port": "COM4", "max_rate_hz": 0.5}


def test_a_labs_own_description_outlasts_a_change_of_make(user_at):
    user = user_at(emulated.RIG | {"description": "Room 2"})
    make_it(user, "Electrical", "None")
    assert saved(user)["description"] == "Room 2"


def test_a_magpro_beside_localite_is_told_of_their_one_port(user_at, qtbot):
    with emulated.bench(tms=emulated.MAGPRO) as lab:
        user = user_at(lab.content | {"navigation": {"kind": "localite", "server": "127.0.0.1:1"}})
        user.turn_to("TMS stimulator")
        user.device().test.click()
        qtbot.waitUntil(user.device().isEnabled, timeout=300_000)
    assert re.match("Check.*cannot both have", user.device().verdict.text())


def test_a_rare_or_odd_value_in_the_file_is_in_sight_and_kept(user_at):
    content = emulated.RIG | {"tms": emulated.MAGSTIM | {"ignore_coil_switch": True}}
    content["confirm"] = {"tms": "trigger", "tms_mask": 10}
    user = user_at(content)
    user.turn_to("TMS stimulator")
    assert "ignore_coil_switch" in user.names()
    user.turn_to("Pulse confirmation")
    assert user.field("TMS trigger out").editor.choice.currentText() == "Other: 10"
    assert saved(user) == content


def test_the_picture_follows_the_form_and_its_undo_in_the_names_on_the_sockets(user_at):
    user = user_at("theta-working-memory")
    at_first = wires(user)
    assert at_first["tms", "amplifier"] == "Trigger out to Port A"
    assert ("computer", "tms") not in at_first  # it is set by hand
    user.turn_to("Timing")
    user.choose("Loopback goes to", "SyncBox external input")
    user.turn_to("Trigger box")
    user.device().kind.setCurrentText("LabJack T4")
    assert wires(user)["trigger", "amplifier"] == "Loopback: FIO6 to SyncBox external input"
    user.choose("TMS trigger in", "Not wired")
    assert wires(user)["trigger", "tms"] == "No output chosen"
    user.turn_to("Electrical")
    user.device().kind.setCurrentText("None")
    assert not [ends for ends in wires(user) if "electrical" in ends]
    rig = saved(user)
    assert (rig["trigger"]["lines"], rig["timing"]) == ({"loopback": 2}, {"loopback_mask": 64})
    while user.form.undo.isEnabled():
        user.form.undo.click()
    assert wires(user) == at_first
    assert user.form.draft.content == load_rig("theta-working-memory").tree().content


def test_names_are_pasted_or_imported_and_a_bad_file_loses_none(user_at, qtbot, tmp_path):
    user = user_at("tep-active-sham")
    editor = user.field("Channel names").editor
    QApplication.clipboard().setText("1\tFz\n2\tPz\n3\tfz\n")
    editor.text.selectAll()
    editor.text.paste()
    assert user.complaint("Channel names").startswith("⚠ The channel name 'Fz' is")
    (header := tmp_path / "rest.vhdr").write_text("[Channel Infos]\nCh1=C3\nCh2=Cz\nCh3=APB\n")
    for path, words in ((header, "Not on the scalp: APB"), (tmp_path / "none.xml", "unchanged")):
        editor.load.click()
        editor.dialog.fileSelected.emit(str(path))
        editor.dialog.close()
        qtbot.waitUntil(lambda: not editor.worker.busy, timeout=300_000)
        assert words in editor.summary.text()
    assert saved(user)["amplifier"]["channels"] == ["C3", "Cz", "APB"]


def test_a_ds8rs_codes_are_read_from_its_panel_and_typing_one_undoes_that(user_at, qtbot):
    with emulated.bench(electrical=emulated.DS8R | {"enabled_code": 0}) as lab:
        unit, user = lab.emulators["electrical"], user_at(lab.content)
        user.turn_to("Electrical")
        device, content = user.device(), user.form.draft.content["electrical"]

        def read_codes(*states):
            device.read_codes.click()
            for on in states:
                unit.switch_output(on)
                device.read_codes.click()
                qtbot.waitUntil(device.isEnabled, timeout=300_000)

        read_codes(False, False)
        assert "was not switched" in device.verdict.text()
        assert "codes_checked" not in content
        read_codes(True, False)
    assert user.field("Enable codes").editor.words.text() == "Read from the unit."
    assert (content["enabled_code"], content["disabled_code"]) == (2, 1)
    assert (content["codes_checked"], "DGD128_Set" in dict(unit.calls)) == (True, False)
    user.type("Code for output on", "0")
    assert "codes_checked" not in content


def test_a_device_is_not_tested_on_another_ones_port(user_at, qtbot):
    with emulated.bench(tms=emulated.MAGPRO) as lab:
        user = user_at(lab.content)
        user.turn_to("TMS stimulator")
        user.type("Serial port", lab.content["trigger"]["port"])
        user.device().test.click()
        qtbot.waitUntil(user.device().isEnabled, timeout=300_000)
        assert user.device().verdict.text().startswith("Failed. Another device of this rig has")
        assert not any(lab.emulators["trigger"].outputs.rises_s.values())
    user.type("Serial port", "COM9")
    assert user.device().verdict.text() == ""


@pytest.mark.parametrize(("montage", "is_file"), [("cap.sfp", True), ("biosemi64", False)])
def test_a_copy_still_finds_the_originals_electrode_file(user_at, tmp_path, montage, is_file):
    user = user_at(emulated.RIG | {"amplifier": emulated.NEURONE | {"montage": montage}})
    expected = str(tmp_path.resolve() / montage) if is_file else montage
    assert saved(user)["amplifier"]["montage"] == expected


def test_a_parallel_ports_address_is_hexadecimal(user_at, monkeypatch):
    monkeypatch.setattr(
        "thetalock.devices.triggers.parallel.sys", type("Pc", (), {"platform": "win32"})
    )
    user = user_at("lsl")
    user.turn_to("Trigger box")
    user.device().kind.setCurrentText("Parallel port")
    user.type("Base address", "D010 - D017")
    assert saved(user)["trigger"]["address"] == 0xD010


def test_the_tab_key_goes_down_the_page(user_at):
    user = user_at("tep-active-sham")
    user.turn_to("Trigger box")
    (device := user.device()).kind.setCurrentText("Pulse Pal 2")
    assert user.names() == ["port", "pulse_ms", "tms", "electrical", "flash", "ttl", "loopback"]
    stops, widget, heights = tab_stops(device), user.form.list, []
    while (widget := widget.nextInFocusChain()) is not user.form.list:
        heights += (
            [widget.mapTo(device, widget.rect().center()).y() // 10] if widget in stops else []
        )
    assert len(heights) == 10
    assert heights == sorted(heights)


def test_inputs_are_added_and_removed(user_at):
    user = user_at("rehearsal-outside")
    user.turn_to("Outside values")
    user.press("Remove")
    user.press("Add input")
    user.type("Name", " Force")
    assert user.complaint("Stream's name") == "⚠ Fill this in."
    assert not user.form.save.isEnabled()
    user.type("Stream's name", "Grip")
    user.type("Channel", "2")
    assert saved(user)["inputs"]["force"] == {"kind": "lsl", "stream": "Grip", "channel": "2"}


def test_a_labs_own_driver_with_plain_fields_gets_a_page(user_at, monkeypatch):
    class OurBox(TriggerSettings):
        kind: str
        settle_ms: float = 2.0
        mode: Literal["TTL", "open"] = Field("TTL", title="Output stage", description="See p. 4.")
        banks: list[int] = Field(default_factory=list)

    monkeypatch.setitem(keys_of(Rig)["trigger"].tables, "our-box", OurBox)
    user = user_at("lsl")
    user.turn_to("Trigger box")
    user.device().kind.setCurrentText("Our box")
    user.type("Settle (ms)", "3")
    user.type("Banks", "1; 2")
    user.choose("Output stage", "Open")
    assert "See p. 4." in user.field("Output stage").editor.choice.toolTip()
    own = OurBox.model_validate(user.form.draft.content["trigger"])
    assert (own.settle_ms, own.banks, own.mode) == (3, [1, 2], "open")
