"""The experimenter's Qt window: its pages in the folders, and what they share beside them.

Runs in the session's process. It shows state and passes answers on, and decides nothing.
"""

import os

os.environ["PYQTGRAPH_QT_LIB"] = "PySide6"  # it prefers PyQt6, which PsychoPy may have brought
