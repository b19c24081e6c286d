"""The docs' examples load, and what they point at exists."""

import re
import tomllib
from pathlib import Path

import pytest

from tests.project.surface import section
from tests.support import files
from tests.support.files import ROOT
from thetalock.model.protocol import Protocol
from thetalock.model.rig import Rig
from thetalock.model.table import parse
from thetalock.store.settings_files import parse_text
from thetalock_ui.cli.main import main

SOURCE = ROOT / "app/thetalock"
MANUAL = sorted(ROOT.glob("docs/*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "packaging/README.md", *MANUAL]


def read(path):
    return path.read_text(encoding="utf-8")


def test_the_readme_lists_every_page_of_the_manual():
    listed = re.findall(r"(?m)^\|.*\]\((docs/\w+\.md)\)", read(ROOT / "README.md"))
    assert sorted(ROOT / name for name in listed) == MANUAL


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", read(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", read(target).lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


@pytest.mark.slow
def test_the_commands_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JOBLIB_TEMP_FOLDER", str(tmp_path / "Prüfung"))  # as in such an account
    lines = re.findall(r"(?m)^thetalock (.*)", read(ROOT / "docs/commands.md"))
    assert len(lines) > 8
    for line in lines:
        words = [str(next(Path().glob(w))) if "*" in w else w for w in line.split()]
        assert main(words) == 0, line
    for made in ("report/report.html", "tables/trials.csv", "pulses.csv"):
        assert len(read(Path(made))) > 100


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_on_every_page_have_the_options_named(page, capsys):
    for command, rest in re.findall(r"(?m)(?:^|`)thetalock (\w+)([^`\n#]*)", read(page)):
        with pytest.raises(SystemExit, match="0"):
            main([command, "--help"])
        known = re.findall(r"--[\w-]+", capsys.readouterr().out)
        assert set(re.findall(r"--[\w-]+", rest)) <= set(known), rest


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_toml_examples_fit_into_a_protocol_or_rig(page):
    for example in map(tomllib.loads, re.findall(r"```toml\n(.*?)```", read(page), re.DOTALL)):
        is_rig = example.keys() <= Rig.model_fields.keys()
        kind, base = (Rig, files.RIG) if is_rig else (Protocol, files.PROTOCOL)
        assert parse(
            kind, example if "format" in example else files.merged(base, example), page.name
        )


def test_the_example_protocol_loads():
    (example,) = re.findall(r"(?s)```toml\n(format.*?)```", read(ROOT / "docs/protocols.md"))
    assert parse_text(Protocol, example, "The example").conditions["trough"].tms.pulses == 1


def test_every_test_that_is_named_for_a_safety_rule_exists():
    tests = "".join(map(read, ROOT.glob("tests/**/test_*.py")))
    part = section(ROOT / "CONTRIBUTING.md", "The safety rules and their tests")
    rows = [line for line in part.splitlines() if line.startswith("|")]
    names = [name for row in rows for name in re.findall(r"`(\w+)`", row.split("|")[2])]
    assert len(names) > 30
    assert [name for name in names if f"def test_{name}(" not in tests] == []


def test_every_file_that_the_architecture_page_names_exists():
    paths = re.findall(r"`([\w/]+/\w+\.\w+)`", read(ROOT / "CONTRIBUTING.md"))
    assert len(paths) > 20
    assert [p for p in paths if not any((top / p).exists() for top in (ROOT, SOURCE))] == []
