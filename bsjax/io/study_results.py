"""A folder of results: versioned JSON, tidy CSV, and each study's replicates."""

import dataclasses
import json
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bsjax.io import study_records
from bsjax.io.atomic import write_atomically
from bsjax.io.export import write_csv
from bsjax.io.formats import STUDY_RESULTS, reading
from bsjax.io.study_checkpoints import Checkpoint
from bsjax.studies import Study

_TABLES = ("results.json", "summary.csv", "coverage.csv")


def state_file(folder: Path, index: int) -> Path:
    """The checkpoint of study number ``index``, which in the end holds its replicates."""
    return folder / f"study-{index + 1:04d}.npz"


def own_files(folder: Path) -> list[Path]:
    """The files in the folder that a run would write, the tables first."""
    states = [path for path in folder.glob("study-*.npz") if re.fullmatch(r"study-\d{4,}", path.stem)]
    return [folder / name for name in _TABLES if (folder / name).exists()] + sorted(states)


def results_record(studies: Sequence[Study]) -> dict[str, Any]:
    """What results.json holds."""
    records = [study_records.to_record(study) for study in studies]
    seeds = {record["seed"] for record in records}
    return {
        **study_records.heading(STUDY_RESULTS, studies),
        "seed": min(seeds) if len(seeds) == 1 else None,
        "studies": records,
    }


def write_tables(studies: Sequence[Study], folder: Path) -> None:
    """The JSON goes last, since it marks the folder as finished."""
    write_csv(folder / "summary.csv", [row for study in studies for row in study.rows()])
    if coverage := [row for study in studies for row in study.coverage_rows()]:
        write_csv(folder / "coverage.csv", coverage)
    write_atomically(folder / "results.json", json.dumps(results_record(studies), indent=1) + "\n")


def save_study(studies: Study | Sequence[Study], folder: str | os.PathLike[str]) -> None:
    """Write a study, or a list of them, as ``bsjax simulate --out`` does. Nothing is replaced."""
    studies, folder = [studies] if isinstance(studies, Study) else studies, Path(folder)
    if not isinstance(studies, Sequence) or not studies or not all(isinstance(s, Study) for s in studies):
        raise ValueError("save_study takes a study, or a list of them, and then a folder")
    if found := own_files(folder):
        raise ValueError(f"{folder} already holds {found[0].name}; choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for index, study in enumerate(studies):
        if study._kept is not None:
            Checkpoint(state_file(folder, index)).save(study)
    write_tables(studies, folder)


def load_study(path: str | os.PathLike[str]) -> list[Study]:
    """The studies in a folder of results or in its results.json, or the one in a checkpoint.

    results.json alone gives the summaries, and the whole folder the estimates too.
    """
    path = Path(path)
    if path.is_dir() and not (path / "results.json").exists() and own_files(path):
        raise ValueError(f"the run in {path} has not finished; resume it, or load one of its .npz files")
    source = path / "results.json" if path.is_dir() else path
    with source.open("rb") as file:
        if file.read(2) == b"PK" and (study := Checkpoint(source).load()):
            return [study]
    with reading(source):
        records = STUDY_RESULTS.parse(source.read_bytes())["studies"]
        studies = [study_records.from_record(record) for record in records]
    if not path.is_dir():
        return studies
    return [_with_replicates(study, state_file(path, index)) for index, study in enumerate(studies)]


def _with_replicates(study: Study, path: Path) -> Study:
    state = Checkpoint(path).load()
    if state is None:
        return study
    if state._setting.identity() != study._setting.identity() or state.replicates < study.replicates:
        raise ValueError(f"{path} is not from the study in the results.json beside it")
    # A run that was extending the study may have got further than the tables.
    return dataclasses.replace(study, _kept=state._kept and state._kept.part(0, study.replicates))
