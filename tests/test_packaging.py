"""An editable install hides what a wheel would lack."""

import ast
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]


def test_the_wheel_lists_every_package_and_kind_of_file():
    packages, suffixes = set(), set()
    for name, folder in SETUP["package-dir"].items():
        for path in (ROOT / folder).rglob("*.*"):
            if path.is_file() and "__pycache__" not in path.parts:
                packages.add(".".join([name, *path.parent.relative_to(ROOT / folder).parts]))
                suffixes.add(path.suffix)
    assert packages == set(SETUP["packages"])
    shipped = {Path(pattern).suffix for pattern in SETUP["package-data"]["*"]}
    assert suffixes <= {".py", *shipped}


def test_run_py_needs_only_the_standard_library():
    tree = ast.parse((ROOT / "run.py").read_text(encoding="utf-8"), feature_version=(3, 8))
    imported = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    imported |= {
        a.name for node in ast.walk(tree) if isinstance(node, ast.Import) for a in node.names
    }
    assert imported <= sys.stdlib_module_names
