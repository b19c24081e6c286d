"""ThetaLock's public Python API, which `__init__.pyi` lists. Everything else is internal."""

import lazy_loader

__version__ = "0.1.0"
# On demand, because the engine imports this package too and must stay light.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
