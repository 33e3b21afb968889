"""JAX's persistent cache, in a private folder, which keeps compiled code between runs.

Whoever can write there can run code as the user, so a folder that is not private is not used. Nothing that
goes wrong with the folder stops a run or changes a result.
"""

import contextlib
import os
import re
import shutil
import stat
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache

from bsjax.cli import cache_entries, terminal

VARIABLE = "BSJAX_CACHE"
LIMIT = 64 * 2**20  # Each run checks every entry, so the size is paid for in time.

# Entries go in a subfolder, so that pruning never touches a user's own files.
_SUBFOLDER = "programs"
# bsjax 0.1.0 kept entries here that can fail when they are run. They are never read.
_OLD_SUBFOLDER = "compiled"
_SETTINGS = {
    "jax_persistent_cache_min_compile_time_secs": 0,
    "jax_persistent_cache_min_entry_size_bytes": -1,
    "jax_persistent_cache_enable_xla_caches": "none",  # XLA's own files would escape the check.
    "jax_compilation_cache_max_size": -1,
    "jax_raise_persistent_cache_errors": False,
}
_JAX_WARNING = "Error (reading|writing) persistent compilation cache"
_OFF = ("off", "0", "no", "none", "false", "")


def folder() -> Path | None:
    """The private folder, made if need be and rid of old entries; or None if there is to be no cache."""
    chosen = os.environ.get(VARIABLE)
    if chosen is not None and chosen.lower() in _OFF:
        return None
    try:
        root = Path(chosen or platformdirs.user_cache_dir("bsjax", appauthor=False)).expanduser().resolve()
        for level in reversed([root / _SUBFOLDER, root, *root.parents]):
            if not level.exists():
                level.mkdir(mode=0o700, exist_ok=True)
        path = (root / _SUBFOLDER).resolve()
        exposed = _exposed(path)
    except (OSError, RuntimeError):
        return None
    if exposed:
        terminal.warn(
            f"compiled code is not cached, because other users can change {exposed}. "
            f"Set {VARIABLE} to a private folder, or to off."
        )
        return None
    cache_entries.remove_unchecked(root / _OLD_SUBFOLDER)
    return path if path.is_dir() else None


def _exposed(path: Path) -> Path | None:
    """The folder, or one above it, through which another user could put a file in the cache."""
    if not hasattr(os, "geteuid"):  # Windows keeps a profile private by access lists, not by mode.
        return None
    user = os.geteuid()
    for level in (path, *path.parents):
        found = level.stat()
        if level == path:
            safe = found.st_uid == user and not found.st_mode & 0o022
        else:
            # Many systems give each user a group of their own, and make folders that it may write to.
            own_group = found.st_uid == found.st_gid == user
            open_to_others = found.st_mode & (0o002 if own_group else 0o022)
            safe = found.st_uid in (user, 0) and (not open_to_others or bool(found.st_mode & stat.S_ISVTX))
        if not safe:
            return level
    return None


@contextlib.contextmanager
def in_use() -> Iterator[None]:
    """Have JAX keep what it compiles meanwhile, unless the user has set up JAX's own cache."""
    store = None if jax.config.values["jax_compilation_cache_dir"] else folder()
    with _cache_warnings() as errors, contextlib.ExitStack() as stack:
        if store is not None:
            with contextlib.suppress(OSError):  # The folder is read-only or full, so there is no cache.
                run = stack.enter_context(_run_folder(store, errors))
                stack.enter_context(_configured(_SETTINGS | {"jax_compilation_cache_dir": str(run)}))
        yield


@contextlib.contextmanager
def _run_folder(store: Path, errors: list[str]) -> Iterator[Path]:
    """A folder with the store's valid entries. What JAX adds is stored, unless it reported an error."""
    run = Path(tempfile.mkdtemp(prefix=cache_entries.RUN_PREFIX, dir=store))
    try:
        linked = cache_entries.link_valid(store, run)
        try:
            yield run
        finally:
            # JAX compiles afresh where it cannot load an entry, but never replaces it, nor says which it is.
            if "reading" in errors:
                cache_entries.remove(linked)
            if "writing" not in errors:
                cache_entries.store_new(run, store, linked)
            cache_entries.prune(store, LIMIT)
    finally:
        shutil.rmtree(run, ignore_errors=True)


@contextlib.contextmanager
def _configured(settings: dict[str, Any]) -> Iterator[None]:
    """JAX with these settings of its cache, and afterwards with those that it had."""

    def apply(values: dict[str, Any]) -> None:
        for name, value in values.items():
            jax.config.update(name, value)
        compilation_cache.reset_cache()  # JAX reads the settings once.

    before = {name: value for name, value in jax.config.values.items() if name in settings}
    apply({name: settings[name] for name in before})
    try:
        yield
    finally:
        apply(before)


@contextlib.contextmanager
def _cache_warnings() -> Iterator[list[str]]:
    """Keep JAX's warnings about its cache from the user, and list each as "reading" or "writing"."""
    errors: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def divert(message: Warning | str, *place: Any, **more: Any) -> None:
            if found := re.match(_JAX_WARNING, str(message)):
                errors.append(found[1])
            else:
                show(message, *place, **more)

        warnings.filterwarnings("always", _JAX_WARNING)  # Under -W error they would end the run.
        warnings.showwarning = divert  # type: ignore[assignment]
        yield errors
