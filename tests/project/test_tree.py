"""Folders say what they are for, and a class's name has one meaning."""

import ast
from collections import defaultdict

import pytest

from tests.support.files import ROOT

MODULES = sorted(path for top in ("app", "ui") for path in (ROOT / top).rglob("*.py"))


def parse(path):
    return ast.parse(path.read_text("utf-8"))


@pytest.mark.parametrize("folder", sorted({p.parent for p in MODULES}), ids=lambda path: path.name)
def test_a_folder_is_described(folder):
    assert ast.get_docstring(parse(folder / "__init__.py"))


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path in MODULES:
        for node in ast.walk(parse(path)):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(path.relative_to(ROOT).as_posix())
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
