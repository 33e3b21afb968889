"""Bounds that allow for the choice of model: the most cautious among the models that the data support.

A bound from the model that ranks first misses more often than its level says, because small samples often
rank a wrong model first. So every model within :data:`MARGIN` of the best information criterion is kept, and
the interval is the union of their intervals. It holds its level whenever the true model is kept, and
``experiments/model_choice.py`` measures what is lost when it is not.
"""

import dataclasses
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from bsjax.fitting import ConvergenceWarning
from bsjax.inference.intervals.bound_search import Bound
from bsjax.inference.intervals.result import Interval
from bsjax.numerics.tracing import is_concrete, namespace

MARGIN = 6.0
"""How far above the best a model's criterion may lie for the model to count as supported.

It is an evidence ratio of 20. With 12 Weibull lives, 3 or 4 leaves a 95% bound covering only about 94%.
"""

_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class UnionInterval(Interval):
    """The union of several models' intervals. Its ``estimate`` is that of the first model.

    Attributes:
        models: The names of the supported models, best first.
        rule: In words, which models count as supported.
        unranked: The models that were compared but have no rank, and so could not be allowed for.
    """

    _members: tuple[Interval, ...]
    _governing: tuple[Any, Any]
    _refusals: tuple[tuple[str, str], ...] = dataclasses.field(metadata=_STATIC)
    models: tuple[str, ...] = dataclasses.field(metadata=_STATIC)
    rule: str = dataclasses.field(metadata=_STATIC)
    unranked: tuple[str, ...] = dataclasses.field(metadata=_STATIC)

    @property
    def intervals(self) -> dict[str, Interval]:
        """Each supported model's own interval, by name."""
        return dict(zip(self.models, self._members, strict=True))

    @property
    def lower_model(self) -> Any:
        """The model that governs the lower bound: a name, or an array of names. None if the side is open."""
        return self._names(0, "upper")

    @property
    def upper_model(self) -> Any:
        """The model that governs the upper bound, as in :attr:`lower_model`."""
        return self._names(1, "lower")

    def _names(self, end: int, open_for: str) -> Any:
        if self.side == open_for:
            return None
        return np.array(self.models, object)[np.asarray(self._governing[end])]

    @property
    def notes(self) -> list[str]:
        """Which models were allowed for and which governs, then each model's own notes."""
        if not is_concrete(self):
            return []
        found = [f"Allows for the choice of model, among those {self.rule}: {', '.join(self.models)}."]
        for end, names in (("lower", self.lower_model), ("upper", self.upper_model)):
            if names is not None:
                governing = " and ".join(dict.fromkeys(np.ravel(names).tolist()))
                found.append(f"The {end} bound is governed by {governing}.")
        if self.unranked:
            found.append(f"Not ranked, and so not allowed for: {', '.join(self.unranked)}.")
        return found + self.model_notes

    @property
    def model_notes(self) -> list[str]:
        """The notes of the models' own intervals. One that is not common to all names its model."""
        refusals = dict(self._refusals)
        own = {name: each.notes for name, each in self.intervals.items() if name not in refusals}
        common = [note for note in own[self.models[0]] if all(note in notes for notes in own.values())]
        named = [f"{name}: {note}" for name, notes in own.items() for note in notes if note not in common]
        return common + named + self._missing()

    def _missing(self) -> list[str]:
        """Why a bound is NaN although the first model may have one."""
        refusals, found = dict(self._refusals), []
        for name, each in list(self.intervals.items())[1:]:
            if np.isnan(each.lower).any() or np.isnan(each.upper).any():
                reason = f" ({refusals[name].rstrip('.')})" if name in refusals else ""
                found.append(
                    f"The data do not rule out {name}, and it gives no bound{reason}, so there is none that "
                    "allows for the choice of model. If it can be ruled out on other grounds, compare the "
                    "rest without it."
                )
        return found

    def warn(self, stacklevel: int = 4) -> None:
        """Warn if a bound is NaN, or if so many refits failed that it is noticeably too wide."""
        if not is_concrete(self):
            return
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for each in self._members:
                each.warn()
        if caught:
            message = " ".join([f"{self.label}:", *self.model_notes])
            warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)


def supported(criteria: Any, margin: float = MARGIN) -> np.ndarray:
    """Which models, along the first axis, are within ``margin`` of the best. NaN marks one without a rank.

    >>> supported([101.0, 100.0, 109.0, np.nan]).tolist()
    [True, True, False, False]
    """
    criteria = np.asarray(criteria, float)
    return np.isfinite(criteria) & (criteria <= np.fmin.reduce(criteria, axis=0) + margin)


def most_cautious(bounds: Any, side: str, included: Any = True) -> tuple[Any, Any]:
    """The lowest lower or highest upper bound of the ``included`` models, and the index of its model.

    Models lie along the first axis. A bound that is NaN might have been the most cautious, so it governs.

    >>> [part.tolist() for part in most_cautious(np.array([[3.0, 3.0], [2.0, np.nan]]), "lower")]
    [[2.0, nan], [1, 1]]
    """
    xp = namespace(bounds, included)
    signed = bounds if side == "lower" else -bounds
    # The first key sorts NaN before every number, and the models that are left out after them.
    priority = xp.where(included, xp.where(xp.isnan(bounds), 0, 1), 2)
    index = xp.lexsort((signed, priority), axis=0)[0]
    return _take(bounds, index), index


def _take(values: Any, index: Any) -> Any:
    xp = namespace(values, index)
    return xp.take_along_axis(values, xp.asarray(index)[None], axis=0)[0]


def union(
    calls: Mapping[str, Callable[[], Interval]], rule: str, unranked: Sequence[str] = ()
) -> UnionInterval:
    """The union of the intervals that ``calls`` give, by model and best first.

    An error of the first model is raised. Another model that cannot give the target makes the bounds NaN.
    """
    members: list[Interval] = []
    refusals: dict[str, str] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The union warns, and names the model.
        for name, call in calls.items():
            try:
                found = call()
                if members and found.side != members[0].side:
                    raise ValueError("the two disagree on whether life rises or falls with the covariate")
            except (ValueError, KeyError) as error:  # A function of the parameters raises KeyError.
                if not members:
                    raise
                refusals[name] = str(error) if isinstance(error, ValueError) else f"it has no {error}"
                found = _without_bounds(members[0])
            members.append(found)

    def stacked(field: str) -> Any:
        return namespace(members).stack([getattr(each, field) for each in members])

    fields = {field.name: getattr(members[0], field.name) for field in dataclasses.fields(Interval)}
    fields |= {field: stacked(field).max(axis=0) for field in ("failed", "at_limit")}
    fields["conditional"] = any(each.conditional for each in members)
    governing = {}
    for end in ("lower", "upper"):
        fields[end], governing[end] = most_cautious(stacked(end), end)
        fields[f"{end}_status"] = _take(stacked(f"{end}_status"), governing[end])
    result = UnionInterval(
        **fields,
        _members=tuple(members),
        _governing=(governing["lower"], governing["upper"]),
        _refusals=tuple(refusals.items()),
        models=tuple(calls),
        rule=rule,
        unranked=tuple(unranked),
    )
    result.warn(stacklevel=5)
    return result


def _without_bounds(like: Interval) -> Interval:
    """An interval of the same shape whose estimate, and each bound that was asked for, is NaN."""
    shape = np.shape(like.lower)
    missing, zero = np.full(shape, np.nan, like.lower.dtype)[()], np.zeros(shape, np.int32)[()]
    fields: dict[str, Any] = {"estimate": missing, "failed": zero, "at_limit": zero}
    for end in ("lower", "upper"):
        if like.side in (end, "two"):
            fields |= {end: missing, f"{end}_status": zero + Bound.FAILED.value}
    return dataclasses.replace(like, **fields)
