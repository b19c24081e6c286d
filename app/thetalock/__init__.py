"""ThetaLock's public Python API, which `__init__.pyi` lists. Everything else is internal."""

import lazy_loader

from thetalock.model.importing import importing as _importing

__version__ = "0.2.0"
# On demand, because the engine imports this package too and must stay light.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = _importing()(_load)
