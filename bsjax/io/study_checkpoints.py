"""A study's state in one NumPy archive, which is replaced whole and holds no pickle."""

import dataclasses
import io
import json
import os
import zipfile
from pathlib import Path

import numpy as np

from bsjax.io import study_records
from bsjax.io.atomic import write_atomically
from bsjax.io.formats import CHECKPOINT, reading
from bsjax.studies import Study
from bsjax.studies.study import Replicates

EVERY = 30.0


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    """A file in which :func:`bsjax.monte_carlo` saves its work, and from which it continues.

    It is written about ``every`` seconds, on Ctrl-C and at the end. Asking for more replicates extends a
    finished study. A file from any other study is refused.
    """

    path: str | os.PathLike[str]
    _: dataclasses.KW_ONLY
    every: float = EVERY

    def __post_init__(self) -> None:
        if isinstance(self.every, bool) or not (isinstance(self.every, int | float) and self.every >= 0):
            raise ValueError(f"the time between checkpoints must be 0 seconds or more, not {self.every!r}")

    def __str__(self) -> str:
        return f"the checkpoint {os.fsdecode(self.path)}"

    def load(self) -> Study | None:
        """The study so far, or None if nothing has been saved."""
        if not Path(self.path).exists():
            Path(self.path).parent.mkdir(parents=True, exist_ok=True)  # Fail now, not after hours of work.
            return None
        with reading(self.path), Path(self.path).open("rb") as file:
            try:
                archive = np.lib.npyio.NpzFile(file, allow_pickle=False)
                header = archive["header"].tobytes()
                kept = Replicates(archive["values"], archive["statuses"])
            except (zipfile.BadZipFile, EOFError, KeyError, ValueError):
                raise ValueError(f"it is damaged, or is not {CHECKPOINT.description}") from None
            study = study_records.from_record(CHECKPOINT.parse(header)["study"])
            setting = study._setting
            held = setting.replicates_held(study.replicates)
            if (kept.values.shape, kept.statuses.shape) != (
                (setting.width, held),
                (len(setting.estimators), held),
            ):
                raise ValueError("it is damaged: its arrays do not have one value for each replicate")
        return dataclasses.replace(study, _kept=kept)

    def save(self, study: Study) -> None:
        """Replace the file with this study."""
        if study._kept is None:
            raise ValueError("this study was loaded without its replicates, so it makes no checkpoint")
        header = json.dumps(
            {**study_records.heading(CHECKPOINT, [study]), "study": study_records.to_record(study)}
        )
        content = io.BytesIO()
        values, statuses = study._kept
        np.savez(content, header=np.frombuffer(header.encode(), np.uint8), values=values, statuses=statuses)
        write_atomically(self.path, content.getvalue())
