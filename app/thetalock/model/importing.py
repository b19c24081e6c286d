"""Loads the large libraries without the garbage collector, which would take a third of the time."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def importing() -> Iterator[None]:
    """Imports make many objects and no garbage. The collector's settings are left as they were."""
    was_enabled, loaded = gc.isenabled(), len(sys.modules)
    if was_enabled:
        gc.disable()
    try:
        yield
    finally:
        # They count as old at once. Done at each call, that would put off every full collection.
        if len(sys.modules) > loaded and not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()
