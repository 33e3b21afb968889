"""What is done once for all the samples of a call, before any is searched."""

import jax
import numpy as np

from bsjax.aliases import Array, Params, PyTree
from bsjax.data import Data
from bsjax.data.padding import counted_rows, runouts_last
from bsjax.fitting.inputs import FitInputs
from bsjax.models import Model
from bsjax.numerics.batch import Batch
from bsjax.numerics.batching import merge
from bsjax.numerics.compiling import Static, program
from bsjax.numerics.tracing import is_concrete, is_eager, without_gradient

_GRID_COST = 2**16


def prepared(model: Model, inputs: FitInputs) -> FitInputs:
    """The inputs as the searches take them."""
    if model.cost > 1 and is_eager(inputs):
        inputs = inputs._replace(data=runouts_last(inputs.data))
    return _with_grid(model, inputs)


def _with_grid(model: Model, inputs: FitInputs) -> FitInputs:
    """The inputs with the model's grid, if it has one: for each replicate, unless they have the same x."""
    data, fixed = inputs.data, {n: v for n, v in inputs.fixed.items() if n not in model.scatter_names}
    if not model.has_grid(data.x, fixed):
        return inputs

    def once(column: Array) -> Array:
        return (
            column[0] if column.ndim > 1 and is_concrete(column) and np.all(column == column[0]) else column
        )

    x, count, fixed = without_gradient((data.x, data.count, fixed))
    rows = Data(np.ones(data.rows, data.y.dtype)).replace(
        x=jax.tree.map(once, x), count=jax.tree.map(once, count)
    )
    own, shared = FitInputs(rows, fixed, {}).split()
    if not jax.tree.leaves(own):
        return inputs._replace(grid=without_gradient(_grid(model, rows, fixed)))
    each = Batch(own, (Static(model), shared), cost=_GRID_COST, traced=not is_eager(own, shared))
    return inputs._replace(grid=each.map(_own_grid))


@program
def _grid(model: Model, data: Data, fixed: Params) -> PyTree:
    return model.scan_grid(counted_rows(data), fixed)


def _own_grid(own: FitInputs, shared: tuple[Static[Model], FitInputs]) -> PyTree:
    inputs = merge(own, shared[1])
    return shared[0].value.scan_grid(counted_rows(inputs.data), inputs.fixed)
