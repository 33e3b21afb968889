"""Progress bars, on standard error and only where that is a terminal."""

import contextlib
import importlib
import sys
from collections.abc import Callable, Iterator

from bsjax.cli import terminal


@contextlib.contextmanager
def bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """A function of (done, total) that moves a bar. The bar is wiped at the end."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    tqdm = importlib.import_module("tqdm").tqdm
    with tqdm(
        desc="".join(letter if letter.isprintable() else "?" for letter in label),
        file=terminal.unguarded(sys.stderr),
        leave=False,
        dynamic_ncols=True,
        bar_format="{desc} ...",
    ) as shown:

        def advance(done: int, total: int) -> None:
            shown.total = total
            shown.bar_format = "{l_bar}{bar}| {n:,}/{total:,} [{elapsed}<{remaining}]" if total else None
            shown.update(done - shown.n)

        yield advance
