"""The tables and figures of one paper, written on their own or into its page of the manual."""

import importlib
import io
import re
import time
import tomllib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import bsjax
from bsjax.io.atomic import write_atomically

ROOT = Path(__file__).resolve().parents[2]
PAPERS = ("park_padgett", "sarkani", "birnbaum_saunders", "padgett", "wang_fei")
"""The scripts, slowest first."""


class Page:
    """Results by name. In the manual, a table goes between ``<!-- NAME -->`` and ``<!-- end -->``."""

    def __init__(self, name: str, data: Path) -> None:
        self.name, self.data = name, data
        self.tables: dict[str, str] = {}
        self.figures: dict[str, bytes] = {}
        self.undistributed: set[str] = set()
        self.notes: list[str] = []

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[Any]], note: str = "") -> None:
        lines = [f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows)]
        self.tables[name] = "\n".join([*lines, *(["", note] if note else [])])
        if note:
            self.notes.append(f"{name}: {note}")

    def figure(self, name: str, figure: Figure, *, in_manual: bool = True) -> None:
        """Add a figure. One that shows data which may not be distributed is kept out of the manual."""
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=90, metadata={"Software": None})
        path = f"figures/{self.name}-{name}.png"
        self.figures[path] = image.getvalue()
        if not in_manual:
            self.undistributed.add(path)

    def read(self, what: str, file: str, **columns: Any) -> bsjax.Data | None:
        """A complete sample from the data folder; or None, with a notice, if it is not there."""
        if (self.data / file).is_file():
            return bsjax.read(self.data / file, runout=False, **columns)
        self.notes.append(f"skipped {what}: {file} is not in the folder given by --data")
        return None

    def write(self, folder: Path) -> Path:
        """The results alone, as a Markdown file with its figures."""
        parts = [f"# {self.name}", *(note for note in self.notes if note.startswith("skipped"))]
        parts += [f"## {name}\n\n{table}" for name, table in self.tables.items()]
        parts += [f"![]({path})" for path in self.figures]
        return self._save(folder, "\n\n".join(parts) + "\n", self.figures)

    def update(self, folder: Path) -> Path:
        """Put the results into the manual's page. Whatever was skipped stays as it is."""
        text = (folder / f"{self.name}.md").read_text(encoding="utf-8")
        for name, table in self.tables.items():
            place = re.search(rf"<!-- {re.escape(name)} -->\n(.*?)<!-- end -->", text, re.DOTALL)
            if place is None:
                raise ValueError(f"{self.name}.md has no place marked for the table {name!r}")
            text = f"{text[: place.start(1)]}\n{table}\n\n{text[place.end(1) :]}"
        return self._save(folder, text, self.figures.keys() - self.undistributed)

    def _save(self, folder: Path, text: str, figures: Iterable[str]) -> Path:
        (folder / "figures").mkdir(parents=True, exist_ok=True)
        for path in figures:
            write_atomically(folder / path, self.figures[path])
        write_atomically(folder / f"{self.name}.md", text)
        return folder / f"{self.name}.md"


def panels(columns: int, height: float = 3.4) -> tuple[Figure, Any]:
    """A row of axes as wide as the page."""
    figure = Figure(figsize=(10, height), layout="constrained")
    return figure, figure.subplots(1, columns)


def reproduce(out: Path, data: Path, docs: bool, name: str) -> str:
    """Run one paper's script on its configuration, write the results, and sum them up."""
    began, used = time.monotonic(), time.process_time()
    config = tomllib.loads((ROOT / f"configs/papers/{name}.toml").read_text(encoding="utf-8"))
    page = Page(name.replace("_", "-"), data)
    importlib.import_module(f"experiments.papers.{name}").run(config, page)
    path = page.write(out)
    if docs:
        page.update(ROOT / "docs/papers")
    timing = f"{time.monotonic() - began:.0f} s ({time.process_time() - used:.0f} s of CPU)"
    return "\n  ".join([f"{path}: {timing}", *page.notes])
