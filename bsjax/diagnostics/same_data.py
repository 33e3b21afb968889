"""Whether two fits are of the same specimens, without which their likelihoods do not compare."""

from typing import Any

import numpy as np

from bsjax.data import Data, checks
from bsjax.nonparametric.estimates import spans


def same_specimens(a: Data, b: Data, *, covariates: bool = False) -> bool:
    """Whether the lives, their truncation and their modes agree, whatever the order and grouping of rows.

    With ``covariates``, so must each covariate that both have. One may have more than the other.
    """
    first, second = (dict(checks.named_columns(data.x)) for data in (a, b))
    shared = [name for name in first if covariates and name in second]
    labels = sorted({*a.modes, *b.modes})
    return np.array_equal(
        _tally(a, [*(first[name] for name in shared), *_mode_flags(a, labels)]),
        _tally(b, [*(second[name] for name in shared), *_mode_flags(b, labels)]),
    )


def _mode_flags(data: Data, labels: list[str]) -> list[np.ndarray]:
    own = {label: np.asarray(data.mode) >> bit & 1 for bit, label in enumerate(data.modes)}
    return [own.get(label, np.zeros(data.rows)) for label in labels]


def _tally(data: Data, others: list[Any]) -> np.ndarray:
    *columns, count = spans(data)
    distinct, index = np.unique(np.column_stack([*columns, *others])[count > 0], axis=0, return_inverse=True)
    return np.column_stack([distinct, np.bincount(index.ravel(), count[count > 0])])
