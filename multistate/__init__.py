"""Multistate demography for migration, on labelled xarray arrays.

The public names are listed in `__init__.pyi`, and each is imported on first use.
"""

import lazy_loader as _lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
