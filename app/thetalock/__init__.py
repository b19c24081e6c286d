"""ThetaLock's public Python API. Everything that is not named here is internal."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from thetalock.analysis.data.stored_visit import open_session
    from thetalock.analysis.motor.mep_table import read_meps
    from thetalock.analysis.study import analyse
    from thetalock.exports.export import export
    from thetalock.model.errors import FaultError, InputError, ThetaLockError
    from thetalock.replays.replay import ReplayedPulse, replay
    from thetalock.store.session_file.reader import SessionFile

__version__ = "0.1.0"
__all__ = [
    "FaultError",
    "InputError",
    "ReplayedPulse",
    "SessionFile",
    "ThetaLockError",
    "analyse",
    "export",
    "open_session",
    "read_meps",
    "replay",
]

_HOMES = {
    "analyse": "analysis.study",
    "export": "exports.export",
    "open_session": "analysis.data.stored_visit",
    "read_meps": "analysis.motor.mep_table",
    "ReplayedPulse": "replays.replay",
    "replay": "replays.replay",
    "SessionFile": "store.session_file.reader",
}


def __getattr__(name: str) -> Any:
    # On demand, because the engine imports this package too and must stay light.
    if name not in __all__:
        raise AttributeError(name)
    return getattr(importlib.import_module(f"thetalock.{_HOMES.get(name, 'model.errors')}"), name)
