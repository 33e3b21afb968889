"""What regressions and damage models share: a curve in the covariate, which may be separable."""

import dataclasses
from collections.abc import Collection
from typing import Any

import jax
import jax.numpy as jnp

from bsjax.aliases import Params
from bsjax.data import Covariate, Data
from bsjax.models import starts as candidates
from bsjax.models.linear_basis import is_linear
from bsjax.models.model import Model, starts_as_params
from bsjax.models.parameterization import ScanRequest, SearchSpace
from bsjax.models.probing import layout_of
from bsjax.models.separable.grid import Grid, adaptive_grid
from bsjax.models.separable.scan import Separable
from bsjax.models.separable.structure import MOST_PARAMETERS, NamedCurve, Structure, find_structure


@dataclasses.dataclass(frozen=True)
class _CurveOf:
    """A model's curve as a function that compares equal for one model, so that programs are reused."""

    model: "CurveModel"

    def __call__(self, params: Params, x: Covariate) -> Any:
        return self.model.curve_values(params, x)


class CurveModel(Model):
    """A model whose covariate acts through one curve, and whose other parameters are ``scatter_names``."""

    curved = False
    """For a built-in model, whether its curve is to be examined as a user's is."""
    own_nonlinear: tuple[str, ...] = ()
    """The parameters that :meth:`own_separable` scans, if the model has that."""
    exponents: tuple[int, ...] = ()
    """The powers of the curve's exponential that may be separable where the curve itself is not."""
    offset_sizes = (0.05, 1e3)
    """The least and the most that a term of the curve can be and still matter."""

    @property
    def curve_names(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name not in self.scatter_names)

    @property
    def has_free_curve(self) -> bool:
        """Whether every parameter of the curve may take any real value."""
        return not self.ranges.keys() - set(self.scatter_names)

    def curve_values(self, params: Params, x: Covariate) -> Any:
        """The log scale or the barrier, from the curve's parameters alone."""
        raise NotImplementedError

    def own_separable(self, data: Data) -> Separable:
        """The curve in terms that suit it better than its parameters do."""
        raise NotImplementedError

    def nonlinear(self, x: Covariate, fixed: Collection[str]) -> tuple[str, ...] | None:
        if self._uses_own(fixed):
            return self.own_nonlinear
        structure = self._structure(x, fixed)
        return structure and tuple(name for name, _ in structure.others)

    def has_grid(self, x: Covariate, fixed: Collection[str]) -> bool:
        return not self._uses_own(fixed) and bool(self.nonlinear(x, fixed))

    def scan_grid(self, data: Data, fixed: Params) -> Grid:
        structure = self._structure(data.x, fixed)
        assert structure is not None
        x, fixed = jax.lax.stop_gradient((data.x, dict(fixed)))
        guess = [within.link(self.start[name]) for name, within in structure.others]
        return adaptive_grid(
            self._named(structure, fixed),
            [within for _, within in structure.others],
            jnp.asarray(guess, data.y.dtype),
            x,
            jnp.asarray(data.weights) > 0,
            self.offset_sizes,
        )

    def separable(self, data: Data, request: ScanRequest) -> Separable:
        if self._uses_own(request.fixed):
            return self.own_separable(data)
        structure, grid = (
            self._structure(data.x, request.fixed),
            request.grid or self.scan_grid(data, request.fixed),
        )
        assert structure is not None
        return Separable(self._named(structure, request.fixed), data.x, grid, self.starts)

    def search_space(self, data: Data) -> SearchSpace | None:
        return None if self.nonlinear(data.x, ()) is None else self.scan_space(data, ScanRequest({}))

    def unimodal(self, data: Data, fixed: Params) -> bool:
        return super().unimodal(data, fixed) if self.nonlinear(data.x, ()) is None else self.starts == 1

    def scanned_candidates(self, data: Data) -> list[Params] | None:
        """The scan's starts with nothing fixed, in a few groups, if the curve is separable."""
        if self.nonlinear(data.x, ()) is None:
            return None
        space = self.scan_space(data, ScanRequest({}))
        *others, last = starts_as_params(space)
        return [*others, *(candidates.in_groups(last, 4) if space.scanned else [last])]

    def _uses_own(self, fixed: Collection[str]) -> bool:
        return bool(self.own_nonlinear) and set(fixed).isdisjoint(self.curve_names)

    def _named(self, structure: Structure, fixed: Params) -> NamedCurve:
        return NamedCurve(_CurveOf(self), structure, {n: fixed[n] for n in self.curve_names if n in fixed})

    def _structure(self, x: Covariate, fixed: Collection[str]) -> Structure | None:
        if x is None or (self.built_in and not self.curved):
            return None
        held = frozenset(fixed) & set(self.curve_names)
        key = ("structure", layout_of(x), held)
        if key not in self._examined:
            self._examined[key] = self._find_structure(x, held)
        return self._examined[key]

    def _find_structure(self, x: Covariate, fixed: Collection[str]) -> Structure | None:
        names = self.curve_names
        if not len(fixed) < len(names) <= MOST_PARAMETERS:
            return None
        if self.has_free_curve and is_linear(self.curve_values, names, x):  # That has a quicker way.
            return None
        start, ranges = {n: self.start[n] for n in names}, {n: self.range(n) for n in names}
        return find_structure(self.curve_values, start, ranges, fixed, x, self.exponents)
