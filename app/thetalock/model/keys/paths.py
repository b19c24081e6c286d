"""For keys that take either a name or a file: which of the two a value is."""

from pathlib import PurePath


def is_file_name(montage: str) -> bool:
    return PurePath(montage).suffix not in ("", ".0")  # MNE has a GSN-HydroCel-65_1.0


def is_weights_file(source: str) -> bool:
    return source.lower().endswith((".csv", ".tsv", ".txt"))
