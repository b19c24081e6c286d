"""For keys that take either a name or a file: which of the two a value is."""

import re


def is_file_name(montage: str) -> bool:
    """It has a suffix, other than that of MNE's GSN-HydroCel-65_1.0."""
    return bool(re.search(r"[^/\\]\.(?!0$)[^./\\]+$", montage))


def is_weights_file(source: str) -> bool:
    return source.lower().endswith((".csv", ".tsv", ".txt"))
