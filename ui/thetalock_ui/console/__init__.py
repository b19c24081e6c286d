"""The experimenter's Qt window: its pages in the folders, and what they share beside them.

Runs in the session's process. It shows state and passes answers on, and decides nothing.
"""

import builtins
import os
import sys

import PySide6  # noqa: F401

os.environ["PYQTGRAPH_QT_LIB"] = "PySide6"  # it prefers PyQt6, which PsychoPy may have brought
# PySide hooks every import and unpickling, and reads each new module's source, in search of
# `from __feature__`. Nothing here uses that.
builtins.__import__ = getattr(builtins, "__orig_import__", builtins.__import__)
# Each of Qt's events needs the interpreter, and would wait 5 ms for a job's thread to hand it over.
sys.setswitchinterval(0.0002)
