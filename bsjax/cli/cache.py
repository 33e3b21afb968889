"""The folder in which the program keeps compiled code between runs.

Whoever can write there can run code as the user, so a folder that is not private is not used. Nothing that
goes wrong with the folder stops a run.
"""

import contextlib
import os
import stat
from collections.abc import Iterator
from pathlib import Path

import jax
import platformdirs

from bsjax.cli import terminal
from bsjax.cli.executables import Executables
from bsjax.numerics import compiling

VARIABLE = "BSJAX_CACHE"
LIMIT = 256 * 2**20

# Entries go in a subfolder, so that pruning never touches a user's own files.
_SUBFOLDER = "compiled"
_OFF = ("off", "0", "no", "none", "false", "")


def folder() -> Path | None:
    """The private folder, made if need be; or None if there is to be no cache."""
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
    return path if path.is_dir() and not exposed else None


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
    path = None if jax.config.jax_compilation_cache_dir else folder()  # type: ignore[attr-defined]
    if path is not None:
        jax.config.update("jax_compilation_cache_dir", str(path))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        jax.config.update("jax_persistent_cache_min_entry_size_bytes", -1)
        compiling.store = Executables(path)
    try:
        yield
    finally:
        if path is not None:
            compiling.store = None
            prune(path, 0 if _damage else LIMIT)


_damage: list[str] = []


def absorbs(warning: str) -> bool:
    """Whether this warning is JAX's about the cache, which is no concern of the user's.

    JAX compiles afresh where it cannot read an entry, but never replaces it. So the cache is then emptied.
    """
    if warning.startswith("Error reading persistent compilation cache"):
        _damage.append(warning)
    return "persistent compilation cache" in warning


def prune(path: Path, limit: int) -> None:
    """Remove the entries that were used longest ago, until the rest fit in ``limit`` bytes."""
    with contextlib.suppress(OSError), os.scandir(path) as listing:
        entries = [(entry.stat(), entry.path) for entry in listing if entry.name.endswith("-cache")]
        excess = sum(found.st_size for found, _ in entries) - limit
        for found, name in sorted(entries, key=lambda entry: max(entry[0].st_atime, entry[0].st_mtime)):
            if excess <= 0 < limit:
                break
            os.unlink(name)
            excess -= found.st_size
