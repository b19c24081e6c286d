"""What the start page recalls: each study's protocol and rig, and the experimenters' names."""

import hashlib
import os
import time
from pathlib import Path

from PySide6.QtCore import QSettings

from thetalock.store.record.files import SAME_SITTING

_MOST_NAMES = 30


class Remembered:
    def __init__(self, preferences: QSettings) -> None:
        self._preferences = preferences

    def last(self, key: str, usual: str = "") -> str:
        return str(self._preferences.value(key, usual))

    def of_study(self, folder: Path, key: str) -> str:
        return self.last(_group(folder) + key)

    def keep(self, values: dict[str, str], folder: Path | None = None) -> None:
        """As the last ones, and as that study's own."""
        for key, value in values.items():
            self._preferences.setValue(key, value)
            if folder:
                self._preferences.setValue(_group(folder) + key, value)
        self._preferences.sync()

    @property
    def names(self) -> list[str]:
        """The latest first."""
        return self.last("experimenters").splitlines()

    @property
    def experimenter(self) -> str:
        """Nobody after a night, or the next visit would bear the wrong name."""
        is_recent = self.last("experimenter_until") > f"{time.time():012.0f}"
        return self.names[0] if is_recent and self.names else ""

    def keep_name(self, name: str) -> None:
        if name:
            names = list(dict.fromkeys([name, *self.names]))[:_MOST_NAMES]
            until = f"{time.time() + SAME_SITTING.total_seconds():012.0f}"
            self.keep({"experimenters": "\n".join(names), "experimenter_until": until})


def _group(folder: Path) -> str:
    """A key cannot hold a path's slashes."""
    path = os.fsencode(os.path.normcase(folder.absolute()))
    return f"study-{hashlib.sha256(path).hexdigest()[:16]}/"
