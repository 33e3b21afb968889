"""Writing a file whole or not at all."""

import contextlib
import functools
import os
import stat
import uuid
from pathlib import Path


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace ``path`` with ``content`` (text as UTF-8), so that no reader ever sees part of it.

    A file that is replaced keeps its permissions, and its owner and group where the process may set them.
    """
    target = Path(path)
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
    try:
        before = target.stat() if target.is_file() else None
        # Until it has the old file's permissions, nobody else may open the new one.
        opener = functools.partial(os.open, mode=0o600 if before else 0o666)
        with open(scratch, "xb", opener=opener) as file:
            if before and os.name == "posix":
                _copy_permissions(before, file.fileno())
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(target)) from error
    finally:
        if scratch.exists():
            scratch.unlink()


def _copy_permissions(before: os.stat_result, descriptor: int) -> None:
    mode = before.st_mode & 0o777
    for owner, group in ((-1, before.st_gid), (before.st_uid, -1)):
        with contextlib.suppress(OSError):
            os.fchown(descriptor, owner, group)
    if os.fstat(descriptor).st_gid != before.st_gid:
        # What the old group was allowed must not pass to another, which gets what everyone has.
        mode = mode & ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    with contextlib.suppress(OSError):  # Some file systems, such as FAT, have no permissions.
        os.fchmod(descriptor, mode)
