"""The papers' protocols as cross-validators, and a function that runs a whole study."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
