"""The Plan record."""

import math
from typing import Any

import jax
import numpy as np

from bsjax.data import Covariate
from bsjax.inference.targets import Target
from bsjax.inference.targets.scales import Scale
from bsjax.planning.check import Check
from bsjax.sampling import Design
from bsjax.text import Printable, Summary

RISKY = 0.1
"""The chance of no usable fit above which a plan warns."""

_OF = {Scale.IDENTITY: "the estimate", Scale.LOG: "its log", Scale.LOGIT: "its logit"}


class Plan(Printable, Design):
    """A :class:`Design` that :func:`bsjax.plan` chose, with what to expect of it. Print it for a summary.

    Inside ``jit`` or another transform it is a plain Design.

    Attributes:
        levels: The covariate of each level, in order: an array, a dict of arrays, or None.
        counts: The specimens at each level.
        failures: How many of those are expected to fail.
        target: What the plan is for, or None if it is D-optimal.
        variance: The large-sample variance of the target on its own scale: that of the log for a life. For a
            D-optimal plan, the k-th root of the determinant of the covariance of the k parameters, with
            positive ones as logs. With several guesses, the mean; for a D-optimal plan the geometric mean.
        precision: The expected half-width of the target's interval at confidence ``level``, as
            :func:`bsjax.plan` takes it. None without a target.
        check: What simulation gave, or None if it was left out.
        equal_levels: The number of equally spaced levels against which ``saving`` is measured.
        saving: How many more specimens those would need, in equal numbers, for the same variance.
        notes: What else to know, in sentences.
    """

    model: str
    levels: Covariate  # type: ignore[assignment]
    counts: np.ndarray
    failures: np.ndarray
    target: Target | None
    variance: float
    level: float
    precision: float | None
    check: Check | None
    equal_levels: int
    saving: float
    notes: tuple[str, ...]

    def __init__(self, design: Design, **report: Any) -> None:
        vars(self).update(vars(design), **report)

    @property
    def stderr(self) -> float:
        """The root of ``variance``."""
        return math.sqrt(self.variance)

    def summary(self) -> Summary:
        """What is printed."""
        aim = "all parameters (D-optimal)" if self.target is None else f"the {self.target.label}"
        stop = "" if self.stop_at is None else f", stopped at {self.stop_at[0]:g}"
        inspected = "" if self.inspections is None else f", inspected {self.inspections.shape[1]} times"
        title = f"{self.model} plan for {aim}: {self.n} specimens{stop}{inspected}"
        named = (
            self.levels
            if isinstance(self.levels, dict)
            else {}
            if self.levels is None
            else {"x": self.levels}
        )
        table = [("level", *map(str, named), "specimens", "expected failures")]
        for i, (count, failures) in enumerate(zip(self.counts, self.failures, strict=True)):
            table.append(
                (str(i + 1), *(f"{x[i]:.5g}" for x in named.values()), str(count), f"{failures:.1f}")
            )
        return Summary(title, table, [*self._figures(), *self.notes])

    def _figures(self) -> list[str]:
        if self.target is None:
            lines = [f"Predicted generalised standard error: {self.stderr:.4g}."]
        else:
            scale, half_width = self.target.scale, self.precision or 0
            width = f"{half_width:.3g}" if scale is Scale.IDENTITY else f"a factor of {1 + half_width:.3g}"
            width += " in the odds" * (scale is Scale.LOGIT)
            lines = [
                f"Predicted standard error of {_OF[scale]}: {self.stderr:.4g}, so a {100 * self.level:g}% "
                f"interval reaches {width} either way."
            ]
        if self.check is not None:
            replicates, variance, error, no_fit = self.check
            found = (
                f"{math.sqrt(variance):.4g} +- {error / math.sqrt(variance) / 2:.2g}"
                if variance > 0
                else "unknown"
            )
            lines.append(
                f"In {replicates:,} simulated tests: standard error {found}; {no_fit:.1%} gave no usable fit."
            )
        if self.equal_levels > 1:
            need = f"need {self.n + self.saving:,.0f} specimens to match it"
            need = need if math.isfinite(self.saving) else "not estimate every parameter"
            lines.append(f"Equal numbers at {self.equal_levels} equally spaced levels would {need}.")
        return lines


# Only the design is flattened, so that plans which differ in their reports share compiled code.
jax.tree_util.register_pytree_node(Plan, Design.tree_flatten, Design.tree_unflatten)  # type: ignore[arg-type]
