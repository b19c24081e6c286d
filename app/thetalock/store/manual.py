"""Where the manual's pages and pictures lie."""

import re
from importlib import resources
from pathlib import Path


def manual_folder() -> Path:
    """An installation has docs/ among its resources. A checkout has it beside them."""
    shipped = Path(str(resources.files("thetalock_resources"))).resolve()
    return shipped / "manual" if (shipped / "manual").is_dir() else shipped.with_name("docs")


def anchor_of(heading: str) -> str:
    """As links between the pages write it."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
