"""Whether two fits are of the same specimens, without which their likelihoods do not compare."""

from typing import Any

import numpy as np

from bsjax.data import Data, checks
from bsjax.nonparametric.estimates import spans


def same_specimens(a: Data, b: Data, *, covariates: bool = False) -> bool:
    """Whether the lives agree, whatever the order and grouping of the rows.

    With ``covariates``, so must each covariate that both have. One may have more than the other.
    """
    first, second = (dict(checks.named_columns(data.x)) for data in (a, b))
    shared = [name for name in first if covariates and name in second]
    return np.array_equal(_tally(a, [first[n] for n in shared]), _tally(b, [second[n] for n in shared]))


def _tally(data: Data, covariates: list[Any]) -> np.ndarray:
    *columns, count = spans(data)
    distinct, index = np.unique(
        np.column_stack([*columns, *covariates])[count > 0], axis=0, return_inverse=True
    )
    return np.column_stack([distinct, np.bincount(index.ravel(), count[count > 0])])
