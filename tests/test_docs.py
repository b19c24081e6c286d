"""The docs' examples load, and what they point at exists."""

import re
from pathlib import Path

import pytest

from thetalock.model.protocol import Protocol
from thetalock.store.settings_files import parse_text

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def read(path):
    return path.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", read(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_example_protocol_loads():
    (example,) = re.findall(r"```toml\n(.*?)```", read(ROOT / "docs/protocols.md"), re.DOTALL)
    assert parse_text(Protocol, example, "The example").conditions["trough"].tms.pulses == 1


def test_every_test_that_the_safety_page_names_exists():
    tests = "".join(map(read, ROOT.glob("tests/test_*.py")))
    rows = [line for line in read(ROOT / "docs/safety.md").splitlines() if line.startswith("|")]
    names = [name for row in rows for name in re.findall(r"`(\w+)`", row.split("|")[2])]
    assert len(names) > 30
    assert [name for name in names if f"def test_{name}(" not in tests] == []
