"""The experimenter's window."""

import os

os.environ["PYQTGRAPH_QT_LIB"] = "PySide6"  # it prefers PyQt6, which PsychoPy may have brought
