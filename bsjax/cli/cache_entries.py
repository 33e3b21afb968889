"""The files of JAX's persistent cache, checked before a run sees them.

JAX runs whatever file has a program's name, and writes its files in place. A file under the wrong name would
give a wrong number, and another run could read one that is half written. So each run gives JAX a folder of
its own, with links to the stored entries that pass a check, and stores the new entries when it ends.

A stored entry is called ``NAME.PLATFORM.CHECKSUM``. NAME is JAX's own, PLATFORM stands for the processor and
the versions that compiled it, and CHECKSUM covers those two and the content.
"""

import contextlib
import functools
import hashlib
import os
import platform
import re
import shutil
import time
from pathlib import Path

import jax
import jaxlib

RUN_PREFIX = "run-"
_ENTRY = re.compile(r"(?P<name>.+-cache)\.(?P<platform>[0-9a-f]{16})\.[0-9a-f]{32}")
_UNCHECKED_ENTRY = re.compile(r".+-[0-9a-f]{64}-cache(\.[0-9a-f]{32}\.tmp)?")
_ABANDONED_AFTER = 24 * 3600  # Seconds for which a run's folder has not changed.


def link_valid(store: Path, run: Path) -> list[Path]:
    """Put this platform's intact entries in the run's folder, and return them. Damaged ones are removed."""
    linked = []
    for entry in _files(store):
        parts = _ENTRY.fullmatch(entry.name)
        if parts is None or parts["platform"] != platform_tag():
            continue
        own = run / parts["name"]
        if os.path.lexists(own):  # Two runs compiled the same program at once.
            continue
        with contextlib.suppress(OSError):
            try:
                os.link(entry, own)
            except OSError:  # The file system has no hard links.
                shutil.copyfile(entry, own)
            if _stored_name(own) == entry.name:
                linked.append(entry)
                continue
            remove([entry])
        own.unlink(missing_ok=True)  # If this fails the error must escape: JAX would read the file.
    return linked


def store_new(run: Path, store: Path, linked: list[Path]) -> None:
    """Move the entries that JAX wrote in the run's folder to the store."""
    known = {entry.name.rsplit(".", 2)[0] for entry in linked}
    for entry in _files(run):
        if entry.name.endswith("-cache") and entry.name not in known:
            with contextlib.suppress(OSError):
                entry.replace(store / _stored_name(entry))


def prune(store: Path, limit: int) -> None:
    """Remove the oldest entries until the rest fit in ``limit`` bytes, and the folders of killed runs."""
    with contextlib.suppress(OSError):
        entries = [(entry.stat(), entry) for entry in _files(store) if _ENTRY.fullmatch(entry.name)]
        excess = sum(found.st_size for found, _ in entries) - limit
        for found, entry in sorted(entries, key=lambda pair: pair[0].st_mtime):
            if excess > 0:
                remove([entry])
                excess -= found.st_size
        for run in store.glob(f"{RUN_PREFIX}*"):
            if time.time() - run.stat().st_mtime > _ABANDONED_AFTER:
                shutil.rmtree(run, ignore_errors=True)


def remove_unchecked(folder: Path) -> None:
    """Remove the entries that have no checksum, as bsjax 0.1.0 wrote them, and the folder if that is all."""
    remove([entry for entry in _files(folder) if _UNCHECKED_ENTRY.fullmatch(entry.name)])
    with contextlib.suppress(OSError):
        folder.rmdir()


def remove(entries: list[Path]) -> None:
    for entry in entries:
        with contextlib.suppress(OSError):
            entry.unlink()


@functools.cache
def platform_tag() -> str:
    """What machine code is only valid for: the processor's instruction set, and JAX's version."""
    features = []
    with contextlib.suppress(OSError), open("/proc/cpuinfo", errors="replace") as lines:
        features = sorted({line for line in lines if line.startswith(("flags", "Features", "model name"))})
    # Where the processor is not described, entries are not shared between hosts.
    facts = (jax.__version__, jaxlib.__version__, platform.machine(), features or platform.node())
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _stored_name(entry: Path) -> str:
    stem = f"{entry.name}.{platform_tag()}"
    with entry.open("rb") as file:
        checksum = hashlib.file_digest(file, lambda: hashlib.sha256(os.fsencode(stem)))
    return f"{stem}.{checksum.hexdigest()[:32]}"


def _files(folder: Path) -> list[Path]:
    """The ordinary files in a folder, or none if it cannot be listed."""
    with contextlib.suppress(OSError), os.scandir(folder) as listing:
        return [Path(entry) for entry in listing if entry.is_file(follow_symlinks=False)]
    return []
