"""Running a study file from end to end."""

import collections
import dataclasses
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from bsjax.fitting import ConvergenceWarning
from bsjax.io import study_results
from bsjax.io.config import at
from bsjax.io.study_checkpoints import Checkpoint
from bsjax.io.study_files import StudyFile, describe, read_study_file
from bsjax.studies import Study, memory, processes
from bsjax.studies.execution import execute
from bsjax.studies.preparation import PreparedStudy, prepare

# Rows of padding that take about as long to simulate and fit as one more size takes to compile.
_SPARE_ROWS = 20_000_000


def run_study(
    path: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    replicates: int | None = None,
    seed: int | None = None,
    stream: bool | None = None,
    custom: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[Study]:
    """Run a TOML study file, as ``bsjax simulate`` does, and return one study for each cell of its grid.

    Every cell is checked before the first is run.

    Args:
        out: A folder for the checkpoints and the results.
        resume: Continue from whatever ``out`` holds. Without this or ``overwrite``, it must hold no study.
        replicates: In place of the file's value. Likewise ``seed`` and ``stream``.
        custom: Your own models, estimators, targets and interval methods, by their names in the file.
    """
    if out is None and (resume or overwrite):
        raise ValueError("to resume or overwrite a study, name its folder with --out (out=)")
    if resume and overwrite:
        raise ValueError("a study is either resumed or overwritten, not both")
    with processes.propagate_errors():
        file = read_study_file(path, custom or {}, replicates=replicates, seed=seed, stream=stream)
        with at(os.fsdecode(path)):
            requests = _requests(file)
    folder = None if out is None else Path(out)
    if folder:
        processes.on_first_process(lambda: _prepare_folder(folder, len(requests), resume, overwrite))
    studies: list[Study] = []

    def advance(done: int, each: int) -> None:
        if progress:
            progress(len(studies) * each + done, len(requests) * each)

    for index, (cell, request) in enumerate(zip(file.cells, requests, strict=True)):
        state = study_results.state_file(folder, index) if folder else None
        store = Checkpoint(state, every=file.checkpoint_every) if state else None
        try:
            studies.append(dataclasses.replace(execute(request, store, advance), cell=cell.varied))
        except ValueError as error:
            raise ValueError(
                ": ".join(filter(None, [os.fsdecode(path), describe(cell.varied), str(error)]))
            ) from error
    if folder:
        processes.on_first_process(lambda: study_results.write_tables(studies, folder))
    _warn(studies)
    return studies


def _requests(file: StudyFile) -> list[PreparedStudy]:
    rows = _shared_sizes([cell.design.n for cell in file.cells], file.options["replicates"] * file.model.cost)
    requests = []
    for cell in file.cells:
        with at(describe(cell.varied)):
            padded = rows.get(cell.design.n)
            requests.append(prepare(file.model, cell.params, cell.design, rows=padded, **file.options))
    needed = sum(request.setting.bytes_held(request.replicates) for request in requests)
    memory.check_memory(needed, "stream = true (--stream)")
    return requests


def _shared_sizes(sizes: Sequence[int], work: int) -> dict[int, int]:
    """For each n that can share a program with another, the size of that program."""
    cells, padded, largest = collections.Counter(sizes), {}, max(sizes)
    for n in sorted(cells, reverse=True):
        largest = largest if (largest - n) * cells[n] * work <= _SPARE_ROWS else n
        if largest != n:
            padded[n] = padded[largest] = largest
    return padded


def _prepare_folder(folder: Path, cells: int, resume: bool, overwrite: bool) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    found = study_results.own_files(folder)
    if overwrite:
        for path in found:
            path.unlink()
    elif found and not resume:
        raise ValueError(
            f"{folder} already holds a study ({found[0].name}). Continue it with --resume, replace it with "
            "--overwrite, or choose another folder"
        )
    elif study_results.state_file(folder, cells) in found:
        raise ValueError(f"the checkpoints in {folder} are from another study, which had more cells")
    elif found and not study_results.state_file(folder, 0).exists():
        raise ValueError(f"{folder} holds {found[0].name} but no checkpoint to resume; see --overwrite")


def _warn(studies: Sequence[Study]) -> None:
    if len(studies) == 1:
        studies[0].warn_of_failures(stacklevel=4)
    elif with_failures := sum(any(row["failed"] for row in s.rows() + s.coverage_rows()) for s in studies):
        message = (
            f"replicates failed in {with_failures} of the {len(studies)} studies. Each one's table counts "
            "them, and its figures describe only the rest."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
