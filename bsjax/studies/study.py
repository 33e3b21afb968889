"""The result of a Monte Carlo study."""

import dataclasses
import warnings
from typing import Any, NamedTuple

import numpy as np

from bsjax.fitting import ConvergenceWarning, Status
from bsjax.sampling import Design
from bsjax.studies import printing
from bsjax.studies.setting import Omission, Setting
from bsjax.studies.summaries import Coverage, EstimatorSummary, coverage, summary
from bsjax.studies.tally import STATUS_NAMES, Tally
from bsjax.text import Printout, Tabulated


class Replicates(NamedTuple):
    """The numbers and the statuses of some replicates, which lie along the last axis."""

    values: np.ndarray
    statuses: np.ndarray

    def part(self, start: int, stop: int) -> "Replicates":
        return Replicates(self.values[:, start:stop], self.statuses[:, start:stop])


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Study(Tabulated):
    """How estimators and intervals fared on simulated data. Print it for the tables.

    Attributes:
        cell: For a study from a grid, the values that the grid gave it.
    """

    _setting: Setting
    _tally: Tally
    _kept: Replicates | None
    """Every replicate or, in a streamed study, the first few, by which a checkpoint is recognised."""
    cell: dict[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def model(self) -> str:
        """The name of the true model."""
        return self._setting.model

    @property
    def params(self) -> dict[str, float]:
        """The true parameters."""
        return dict(self._setting.params)

    @property
    def design(self) -> Design:
        """The test that was simulated."""
        return self._setting.design

    @property
    def replicates(self) -> int:
        """How many times it was simulated."""
        return self._tally.replicates

    @property
    def truth(self) -> dict[str, float]:
        """The true value of each parameter and target, and of whatever else has only one."""
        known = [(name, truth) for _, name, truth in self._setting.columns if not np.isnan(truth)]
        last = dict(known)
        ambiguous = {name for name, truth in known if truth != last[name]}
        return self.params | {name: truth for name, truth in known if name not in ambiguous}

    @property
    def estimates(self) -> dict[str, dict[str, np.ndarray]]:
        """By estimator and quantity, one value for each replicate: NaN where the estimator failed."""
        return self._by_column(self._all().values[: len(self._setting.columns)])

    @property
    def status(self) -> dict[str, np.ndarray]:
        """By estimator, each replicate's :class:`Status`, or 5 where a function failed without giving one."""
        return dict(zip(self._setting.estimators, self._all().statuses, strict=True))

    @property
    def failures(self) -> dict[str, dict[str, int]]:
        """By estimator, how many replicates failed with each status that occurred."""
        return {
            label: {name: int(n) for name, n in zip(STATUS_NAMES[1:], counts[1:], strict=True) if n}
            for label, counts in zip(self._setting.estimators, self._tally.statuses, strict=True)
        }

    @property
    def summary(self) -> dict[str, dict[str, EstimatorSummary]]:
        """By estimator and quantity, the bias and the mean squared error with their Monte Carlo errors."""
        return self._by_column(self._summaries())

    @property
    def coverage(self) -> tuple[Coverage, ...]:
        """One record for each target and kind of interval."""
        pairs = zip(self._setting.intervals, self._tally.verdicts, strict=True)
        return tuple(coverage(*interval, counts) for interval, counts in pairs)

    @property
    def omissions(self) -> tuple[Omission, ...]:
        """What was asked of all estimators but one cannot give: ``estimator, target, method, reason``."""
        return self._setting.omissions

    def limits(self, record: Coverage) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper end, in each replicate, of the intervals behind a record of coverage."""
        asked = [(*column[:2], *spec) for column, spec in self._setting.intervals]
        if record[:6] not in asked:
            raise ValueError("this record is not one of the study's .coverage")
        row = len(self._setting.columns) + 2 * asked.index(record[:6])
        return self._all().values[row], self._all().values[row + 1]

    def rows(self) -> list[dict[str, Any]]:
        """The summaries as a tidy table, ready for ``pandas.DataFrame``."""
        return self._tidy(self._summaries())

    def coverage_rows(self) -> list[dict[str, Any]]:
        """The records of coverage as a tidy table."""
        return self._tidy(self.coverage)

    def warn_of_failures(self, stacklevel: int = 3) -> None:
        """Warn if any replicate is missing from a summary."""
        notes = printing.failure_notes(self.replicates, self.failures, self._summaries(), self.coverage)
        seen = {name for counts in self.failures.values() for name in counts}
        if notes:
            advice = [f"{status.name}: {status.advice}" for status in Status if status.name in seen]
            warnings.warn(" ".join([*notes, *advice]), ConvergenceWarning, stacklevel=stacklevel)

    def _printout(self) -> Printout:
        truth = ", ".join(f"{name}={value:g}" for name, value in self.params.items())
        cell = "".join(f"[{name} = {value}] " for name, value in self.cell.items())
        title = f"{cell}{self.replicates:,} replicates of {self.model}({truth}), {self.design}"
        summaries, coverages = self._summaries(), self.coverage
        notes = ["s.e. is the Monte Carlo standard error of the figure before it."]
        notes += printing.failure_notes(self.replicates, self.failures, summaries, coverages) or [
            "No failures."
        ]
        notes += printing.omission_notes(self.omissions)
        return Printout(title, printing.tables(summaries, coverages), notes)

    def _tidy(self, records: Any) -> list[dict[str, Any]]:
        head = {"model": self.model, **self.cell, "n": self.design.n, "replicates": self.replicates}
        return [head | record._asdict() for record in records]

    def _summaries(self) -> list[EstimatorSummary]:
        pairs = zip(self._setting.columns, self._tally.moments, strict=True)
        return [summary(column, moments, self.replicates) for column, moments in pairs]

    def _by_column(self, items: Any) -> dict[str, dict[str, Any]]:
        found: dict[str, dict[str, Any]] = {label: {} for label in self._setting.estimators}
        for column, item in zip(self._setting.columns, items, strict=True):
            found[column.estimator][column.quantity] = item
        return found

    def _all(self) -> Replicates:
        if self._setting.stream:
            raise ValueError("a streamed study keeps only its summaries; run it without stream for estimates")
        if self._kept is None:
            raise ValueError("the estimates were not loaded: load the whole folder, with its .npz files")
        return self._kept
