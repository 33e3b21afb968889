"""Turning on JAX's 64-bit floats without importing JAX, which takes about a second.

Setting ``JAX_ENABLE_X64`` would do it too, but child processes would inherit that.
"""

import importlib
import os
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def enable_x64() -> None:
    """Turn on 64-bit floats unless ``JAX_ENABLE_X64`` is set: now if JAX is imported, or else when it is."""
    if "jax" not in sys.modules:
        sys.meta_path.insert(0, _JaxFinder())
    elif "JAX_ENABLE_X64" not in os.environ:
        importlib.import_module("jax").config.update("jax_enable_x64", True)


class _JaxFinder:
    """A post-import hook: it finds JAX as the other finders do, and wraps its loader."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != "jax":
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec = finder.find_spec(name, path, target) if hasattr(finder, "find_spec") else None
            if spec is not None:
                spec.loader = _JaxLoader(spec.loader, self)  # type: ignore[assignment]
                return spec
        return None


class _JaxLoader:
    """JAX's own loader, followed by :func:`enable_x64`. It leaves no trace of the hook."""

    def __init__(self, loader: Any, finder: _JaxFinder) -> None:
        self._loader, self._finder = loader, finder

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        if self._finder in sys.meta_path:
            sys.meta_path.remove(self._finder)
        enable_x64()
