"""The result of a bias correction."""

import dataclasses
from typing import Any

import jax
import numpy as np

from bsjax.inference.targets import Target
from bsjax.numerics.tracing import is_concrete
from bsjax.text import Printout, Tabulated, TextTable

COLUMNS: tuple[str, ...] = ("estimate", "corrected", "bias", "error")

_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Correction(Tabulated):
    """An estimate and its ``corrected`` value: dicts by parameter name, or arrays for a target.

    Attributes:
        bias: The mean of the bootstrap's refits less the estimate, or the Cox-Snell bias.
        error: The Monte Carlo standard error of the bias, which is 0 for Cox-Snell.
        failed: The refits that gave no estimate. The bias is that of the tests that do give one.
        replicates: How many tests were simulated, which is 0 for Cox-Snell.
        out_of_range: For Cox-Snell, where the estimate less the bias is out of range, so that ``corrected``
            took that step on the log or logit scale instead.
    """

    estimate: Any
    corrected: Any
    bias: Any
    error: Any
    failed: Any
    target: Target | None
    replicates: int = dataclasses.field(metadata=_STATIC)
    censoring: str = dataclasses.field(metadata=_STATIC)
    method: str = dataclasses.field(default="bootstrap", kw_only=True, metadata=_STATIC)
    out_of_range: Any = dataclasses.field(default=None, kw_only=True)

    def _printout(self) -> Printout:
        if self.method == "bootstrap":
            title, shown = f"bias correction from {self.replicates} simulated tests", COLUMNS
        else:
            title, shown = "Cox-Snell bias correction", COLUMNS[:-1]
        title, columns = f"{title}; censoring: {self.censoring}", [self._by_name(name) for name in shown]
        leaves = jax.tree.leaves(columns)
        if not (is_concrete(leaves) and all(getattr(leaf, "shape", None) == () for leaf in leaves)):
            return Printout(title, [], [])
        rows = [(name, *(f"{column[name]:.6g}" for column in columns)) for name in columns[0]]
        notes = [f"{self.failed} refits gave no estimate and were left out."] if self.failed else []
        return Printout(title, [TextTable([("", *shown), *rows])], notes + self._range_notes())

    def _by_name(self, column: str) -> dict[str, Any]:
        return getattr(self, column) if self.target is None else {self.target.label: getattr(self, column)}

    def _range_notes(self) -> list[str]:
        flags = {} if self.out_of_range is None else self._by_name("out_of_range")
        return [
            f"{name} less its bias is out of range, so the step was taken on its log or logit scale."
            for name, outside in flags.items()
            if np.any(outside)
        ]
