"""Statistics of fatigue life and material strength in JAX.

Importing bsjax turns on 64-bit floats unless ``JAX_ENABLE_X64`` is set.
"""

import lazy_loader

from bsjax.precision import enable_x64 as _enable_x64

__version__ = "0.1.0"

_enable_x64()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
