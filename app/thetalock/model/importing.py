"""Loads the large libraries without the garbage collector, which would take a third of the time."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def importing() -> Iterator[None]:
    """Imports make many objects and no garbage. The collector's settings are left as they were."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # they count as old at once, without being looked at
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()
