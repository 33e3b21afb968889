"""Statistics of fatigue life and material strength in JAX.

Importing bsjax turns on 64-bit floats unless ``JAX_ENABLE_X64`` is set.
"""

import os

import jax
import lazy_loader

__version__ = "0.1.0"

if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
