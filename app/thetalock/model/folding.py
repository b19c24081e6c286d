"""When two names are one."""

import unicodedata


def folded(text: str) -> str:
    """IDs, and protocols' names, are the same in any case and Unicode form."""
    return unicodedata.normalize("NFC", text).casefold()
