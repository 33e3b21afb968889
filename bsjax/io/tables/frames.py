"""Taking the cells of a pandas or polars frame, without importing either."""

from typing import Any

import numpy as np

from bsjax.io.tables import limits
from bsjax.io.tables.grid import Grid, SourceTable, as_cell
from bsjax.io.tables.names import name_of
from bsjax.io.tables.options import Options, several


def library(source: Any) -> str | None:
    """ "pandas" or "polars", if the source is a frame or a series of theirs."""
    homes = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if not any(hasattr(type(source), name) for name in ("columns", "to_frame")):
        return None
    return next((home for home in ("pandas", "polars") if home in homes), None)


def frame_table(frame: Any, options: Options) -> SourceTable:
    """A frame as a table. Its rows are numbered by position, from 0."""
    if options.header is not None:
        raise ValueError(f"{options.say('header')} is for files; a frame's columns have their names")
    pandas = library(frame) == "pandas"
    if hasattr(type(frame), "collect"):
        frame = frame.collect()
    if hasattr(type(frame), "to_frame"):
        frame = frame.to_frame(frame.name or "")
    limits.check_shape(*frame.shape)
    if pandas:
        columns = [(label, frame.iloc[:, j]) for j, label in enumerate(frame.columns)]
        levels = [(k, label) for k, label in enumerate(frame.index.names) if label is not None]
        columns += [(label, frame.index.get_level_values(k)) for k, label in levels if label not in frame]
    else:
        columns = [(series.name, series) for series in frame.get_columns()]

    cells = np.empty((frame.shape[0], len(columns)), dtype=object)
    for j, (_, series) in enumerate(columns):
        cells[:, j] = list(map(as_cell, series.to_list()))
        if pandas:
            cells[np.asarray(series.isna()), j] = ""
    asked = sorted(set(several(options.skip)))
    if asked and not 0 <= asked[0] <= asked[-1] < len(cells):
        raise ValueError(f"{options.say('skip')} names a row that is not among 0 to {len(cells) - 1}")
    # In a lone column an empty row is a missing value.
    empty = (cells == "").all(axis=1) & (len(columns) > 1)
    keep = ~empty
    keep[asked] = False
    if not keep.any() or not columns:
        raise ValueError("it has no rows of data")
    skipped = {"asked": asked, "empty": np.flatnonzero(empty).tolist()}
    names = [name_of(_heading(label)) for label, _ in columns]
    return SourceTable(Grid(cells), names, np.flatnonzero(keep), skipped, options, first_row=0)


def _heading(label: Any) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
