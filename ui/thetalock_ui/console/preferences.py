"""What the console remembers between starts."""

import os

import platformdirs
from PySide6.QtCore import QSettings


def open_preferences() -> QSettings:
    usual = platformdirs.user_config_path("thetalock", appauthor=False) / "console.ini"
    return QSettings(os.environ.get("THETALOCK_SETTINGS") or str(usual), QSettings.Format.IniFormat)
