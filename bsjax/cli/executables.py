"""Whole compiled fits, kept in the private cache folder.

JAX's own cache finds a program only after tracing and lowering it, which is most of a repeated fit's time.
These entries are found by what was asked for and by the state of all the code that would answer it.
"""

import contextlib
import hashlib
import os
import pickle
import platform
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable

import bsjax
from bsjax.io.atomic import write_atomically

_DIGEST = hashlib.sha256().digest_size


class Executables:
    """A :data:`bsjax.numerics.compiling.Store` on disk. An entry that cannot be used is made again."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.loaded: dict[str, Any] = {}

    def __call__(self, request: str, build: Callable[[], Any]) -> Any:
        if request not in self.loaded:
            key = hashlib.sha256(f"{request} {_circumstances()}".encode()).hexdigest()
            path = self.folder / f"fit-{key}-cache"
            self.loaded[request] = _read(path) or _write(path, build())
        return self.loaded[request]


def _circumstances() -> Any:
    sources = [(str(path), path.stat()) for path in sorted(Path(bsjax.__file__).parent.rglob("*.py"))]
    return (
        [(name, found.st_size, found.st_mtime_ns) for name, found in sources],
        sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_"))),
        (jax.__version__, jaxlib.__version__, platform.python_version()),
        (platform.node(), jax.local_devices()[0].device_kind),  # Machine code is made for one processor.
    )


def _read(path: Path) -> Any:
    with contextlib.suppress(Exception):
        content = path.read_bytes()
        digest, payload = content[:_DIGEST], content[_DIGEST:]
        if hashlib.sha256(payload).digest() == digest:
            code, takes, gives = pickle.loads(payload)
            return serialize_executable.deserialize_and_load(
                code, takes, gives, execution_devices=jax.local_devices()[:1]
            )
    return None


def _write(path: Path, compiled: Any) -> Any:
    with contextlib.suppress(Exception):
        payload = pickle.dumps(serialize_executable.serialize(compiled))
        write_atomically(path, hashlib.sha256(payload).digest() + payload)
    return compiled
