"""The Design record: how a test is run, before any specimen has failed."""

from collections.abc import Mapping
from typing import Any, Self

import jax
import numpy as np

from bsjax.arguments import whole_number
from bsjax.data import Covariate, checks
from bsjax.data.rows import by_name, float_type, frozen, numbers
from bsjax.numerics.tracing import is_concrete, namespace

_LEAVES = ("x", "stop_at", "inspections", "entry")


@jax.tree_util.register_pytree_node_class
class Design:
    """How many specimens are tested, at what covariates, and how they are censored: an immutable pytree.

    Args:
        n: The number of specimens. It may be left out where ``x`` or another argument gives it.
        x: The covariate: one value, one for each specimen, or a dict of several covariates.
        stop_at: Type I censoring: when the test stops, for all specimens or for each. inf is never.
        ranks: Type II censoring: only the lives of ranks ``(first, last)`` are seen, counting from 1.
        inspections: The times at which specimens are looked at, which makes the data intervals. Survivors
            are runouts at ``stop_at`` or, without one, at the last inspection. With shape ``(n, k)`` each
            specimen has its own times, padded with inf; a row of only inf is watched all the time.
        entry: Left truncation: specimens are drawn from those that outlive this.

    The attributes hold a value for each specimen, or None. ``n`` and ``ranks`` are static, so designs that
    differ only in their levels and times share compiled code.

    >>> Design(20, ranks=(3, 12))
    Design(n=20, ranks=(3, 12))
    >>> Design.levels([300, 400], [6, 4], stop_at=1e6)
    Design(n=10, x=300 to 400, stop_at=1e+06)
    """

    n: int
    x: Covariate
    stop_at: Any
    ranks: tuple[int, int] | None
    inspections: Any
    entry: Any

    def __init__(
        self,
        n: int | None = None,
        x: Any = None,
        stop_at: Any = None,
        ranks: tuple[int, int] | None = None,
        *,
        inspections: Any = None,
        entry: Any = None,
    ) -> None:
        given = _columns(x := by_name(x), stop_at, entry)
        if inspections is not None:
            inspections = _floats("inspections", inspections)
            if inspections.ndim not in (1, 2) or not inspections.size:
                raise ValueError("inspections must be a list of times, or one such list for each specimen")
            if inspections.ndim == 2:
                given["inspections"] = inspections
        n = _size(n, given)
        full = {name: _spread(values, (n, *values.shape[1:])) for name, values in given.items()}
        vars(self).update(
            n=n,
            x={key: full[f"x[{key!r}]"] for key in x} if isinstance(x, Mapping) else full.get("x"),
            stop_at=full.get("stop_at"),
            ranks=None if ranks is None else _ranks(ranks, n),
            inspections=None if inspections is None else _spread(inspections, (n, inspections.shape[-1])),
            entry=full.get("entry"),
        )
        if is_concrete(self.stop_at) and np.all(np.asarray(self.stop_at) == np.inf):
            vars(self)["stop_at"] = None
        self._check()

    @classmethod
    def levels(
        cls, x: Any, counts: Any, *, stop_at: Any = None, inspections: Any = None, entry: Any = None
    ) -> Self:
        """``counts`` specimens at each level of ``x``. The rest have one value, or one for each level."""
        if x is None or not is_concrete(counts):
            raise ValueError("a design by levels needs x, and counts that are plain numbers")
        counts = numbers("counts", np.asarray(counts))
        checks.enforce(checks.whole("counts", counts))
        each = cls(x=x, stop_at=stop_at, inspections=inspections, entry=entry)
        if counts.shape not in ((), (each.n,)):
            raise ValueError(f"lengths differ: counts has {counts.size} values for {each.n} levels")
        level = np.repeat(np.arange(each.n), counts.astype(int))
        columns = jax.tree.map(lambda leaf: leaf[level], {name: vars(each)[name] for name in _LEAVES})
        return cls(level.size, **columns)

    def _check(self) -> None:
        x, stop_at, times, entry = (vars(self)[name] for name in _LEAVES)
        for name, values in checks.named_columns(x):
            if is_concrete(values):
                checks.enforce(checks.finite(name, values))
                if self.ranks and np.ptp(values):
                    raise ValueError(f"ranks need specimens that are all alike, but {name} varies")
        for name in _LEAVES[1:]:
            if self.ranks and vars(self)[name] is not None:
                raise ValueError(f"ranks cannot be combined with {name}: a Type II test ends at a failure")
        if not is_concrete(stop_at, times, entry) or not jax.tree.leaves((stop_at, times, entry)):
            return
        end = np.full(self.n, np.inf) if stop_at is None else stop_at
        checks.enforce(checks.Rule("stop_at", end, end > 0, "positive"))
        if times is not None:
            before = np.concatenate([np.zeros((self.n, 1)), times[:, :-1]], axis=1)
            ordered = ((times > before) | (times == np.inf)).all(axis=1)
            if not ordered.all():
                wrong = times[~ordered][0].tolist()
                raise ValueError(f"inspections must be positive and increasing, not {wrong}")
            last = np.where(times < np.inf, times, 0).max(axis=1)
            end = np.where((end == np.inf) & (last > 0), last, end)
        if entry is not None:
            checks.enforce(checks.not_negative("entry", entry))
            checks.enforce(checks.Rule("entry", entry, entry < end, "before the end of the test"))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a Design is immutable; make a new one")

    def __repr__(self) -> str:
        parts = [f"n={self.n}", *([f"ranks={self.ranks}"] if self.ranks else [])]
        others = [(name, vars(self)[name]) for name in _LEAVES[1:] if vars(self)[name] is not None]
        parts += [f"{name}={_span(values)}" for name, values in [*checks.named_columns(self.x), *others]]
        return f"Design({', '.join(parts)})"

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        return tuple(vars(self)[name] for name in _LEAVES), (self.n, self.ranks)

    @classmethod
    def tree_unflatten(cls, layout: tuple[Any, ...], leaves: tuple[Any, ...]) -> Self:
        design = object.__new__(cls)
        vars(design).update(zip((*_LEAVES, "n", "ranks"), (*leaves, *layout), strict=True))
        return design


def _floats(name: str, values: Any) -> Any:
    array = numbers(name, values)
    return frozen(np.asarray(array) if is_concrete(array) else array, float_type(array))


def _spread(values: Any, shape: tuple[int, ...]) -> Any:
    return frozen(namespace(values).broadcast_to(values, shape), values.dtype)


def _columns(x: Any, stop_at: Any, entry: Any) -> dict[str, Any]:
    if isinstance(x, Mapping) and not x:
        raise ValueError("x is an empty dict; leave it out where there is no covariate")
    named = checks.named_columns(dict(x) if isinstance(x, Mapping) else x)
    named += [pair for pair in (("stop_at", stop_at), ("entry", entry)) if pair[1] is not None]
    columns = {name: _floats(name, values) for name, values in named}
    for name, values in columns.items():
        if values.ndim > 1:
            raise ValueError(
                f"{name} must be one number or one for each specimen, not of shape {values.shape}"
            )
    return columns


def _size(n: Any, columns: dict[str, Any]) -> int:
    lengths = {name: len(values) for name, values in columns.items() if values.ndim}
    if n is None and not lengths:
        raise ValueError("a design needs n, or an x with one value for each specimen")
    n = whole_number("n", next(iter(lengths.values())) if n is None else n)
    for name, length in lengths.items():
        if length != n:
            hint = "; for several specimens at each level, use Design.levels" if length < n else ""
            raise ValueError(f"lengths differ: {name} has {length} values for {n} specimens{hint}")
    return n


def _ranks(ranks: Any, n: int) -> tuple[int, int]:
    try:
        first, last = (whole_number("a rank", rank) for rank in ranks)
    except (TypeError, ValueError):
        first, last = 1, 0
    if not first <= last <= n:
        raise ValueError(f"impossible ranks {ranks!r}: give (first, last) with 1 <= first <= last <= n = {n}")
    return first, last


def _span(values: Any) -> str:
    if not (isinstance(values, np.ndarray | jax.Array) and is_concrete(values)):
        return "..."
    low, high = np.asarray(values).min(), np.asarray(values).max()
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"
