"""Published data that come with bsjax."""

import numpy as np

from bsjax.data import Data
from bsjax.datasets.aluminium import LIVES

__all__ = ["load", "names"]


def names() -> tuple[str, ...]:
    """The data sets that :func:`load` knows."""
    return ("aluminium",)


def load(name: str, *, x: float | None = None) -> Data:
    """A bundled data set, or with ``x`` only its specimens at that level.

    ``"aluminium"`` is Birnbaum and Saunders' 304 lives of 6061-T6 coupons in thousands of cycles, with ``x``
    the maximum stress: 21,000, 26,000 or 31,000 psi.

    >>> load("aluminium", x=21000)
    Data(101 specimens: 101 failures, 0 runouts)
    """
    if name not in ("aluminium", "aluminum"):
        raise ValueError(f"unknown data set {name!r}. Choose from: {', '.join(names())}")
    if x is not None and x not in LIVES:
        raise ValueError(f"{name} has no level x = {x}. Choose from: {', '.join(map(str, sorted(LIVES)))}")
    rows = [
        (float(life), stress)
        for stress, lives in LIVES.items()
        if x in (None, stress)
        for life in lives.split()
    ]
    lives, stresses = np.array(rows).T
    return Data(lives, x=stresses)
