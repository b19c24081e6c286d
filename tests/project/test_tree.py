"""Folders stay small, and say what they are for."""

import ast

import pytest

from tests.support.files import ROOT

FOLDERS = sorted({path.parent for top in ("app", "ui") for path in (ROOT / top).rglob("*.py")})


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_folder_is_described_and_has_at_most_18_modules(folder):
    assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8")))
    assert len(set(folder.glob("*.py")) - {folder / "__init__.py"}) <= 18
