"""Standard output and error, made safe for text that came from a user's file."""

import contextlib
import json
import os
import re
import sys
from collections.abc import Iterator
from typing import Any, TextIO

from bsjax.io.strict_json import strict

# Control characters, on which a terminal acts, and the marks that reverse the order of text.
_ACTIVE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class _Guard:
    """A stream that spells out what a terminal would obey, and what its encoding lacks."""

    def __init__(self, stream: TextIO) -> None:
        self.unguarded = stream

    def write(self, text: str) -> int:
        encoding = getattr(self.unguarded, "encoding", None) or "utf-8"
        plain = _ACTIVE.sub(lambda found: ascii(found[0])[1:-1], text)
        self.unguarded.write(plain.encode(encoding, "backslashreplace").decode(encoding))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unguarded, name)


@contextlib.contextmanager
def guarded() -> Iterator[None]:
    """Guard everything that is printed meanwhile, so that no command has to remember to."""
    before = sys.stdout, sys.stderr
    with contextlib.ExitStack() as stack:
        # A stream that was closed when the program started is None.
        streams = [stream or stack.enter_context(open(os.devnull, "w")) for stream in before]
        sys.stdout, sys.stderr = map(_Guard, streams)
        try:
            yield
        finally:
            sys.stdout, sys.stderr = before


def unguarded(stream: Any) -> Any:
    """The stream itself, for text of our own that is meant to move the cursor."""
    return getattr(stream, "unguarded", stream)


def discard_output() -> None:
    """After a broken pipe, keep the interpreter's last flush from complaining again."""
    with contextlib.suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def warn(message: str) -> None:
    """Print a warning on standard error, after whatever came before it on standard output."""
    sys.stdout.flush()
    print(f"bsjax: warning: {message}", file=sys.stderr)


def print_json(value: Any) -> None:
    """Print strict JSON: NaN becomes null, and an infinity the string "inf" or "-inf"."""
    print(json.dumps(strict(value), indent=2, allow_nan=False))
