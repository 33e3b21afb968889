"""The one compiled program of a study: a block of draws, every estimator, the targets and the intervals."""

import dataclasses
import functools
from collections import OrderedDict
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Array
from bsjax.fitting.search import UNEVEN_COST
from bsjax.inference.targets import Target
from bsjax.models import Model
from bsjax.numerics.batching import map_chunks, map_on_devices
from bsjax.numerics.compiling import Static
from bsjax.numerics.elementwise import stored
from bsjax.numerics.fusion import fusing
from bsjax.sampling import Design, draw
from bsjax.sampling.draws import error_code
from bsjax.sampling.streams import index_words
from bsjax.studies.estimators import EstimatorResult, MaximumLikelihood, apply
from bsjax.studies.functions import naming
from bsjax.studies.intervals import EstimatorIntervals, IntervalRequest, TargetNames, why_incomparable
from bsjax.studies.keys import function_key
from bsjax.studies.setting import IntervalSpec, Omission


class Shared(NamedTuple):
    """The arrays of a study, which may change without a new compilation.

    Attributes:
        count: 0 for each specimen that only pads the design to a size that other studies share.
    """

    params: dict[str, Any]
    design: Design
    key: Any
    targets: tuple[Target, ...]
    count: Any


class Results(NamedTuple):
    """A block's results in order, under keys that say what they are.

    Attributes:
        values: By estimator, quantity, and whether the true model's quantity of that name is the same thing.
        limits: The two ends, by estimator, target and kind of interval.
        omitted: As keys, what an estimator cannot give, each with the interval that asked for it, if one did.
    """

    values: OrderedDict[tuple[str, str, bool], jax.Array]
    limits: OrderedDict[tuple[str, str, IntervalSpec], tuple[jax.Array, jax.Array]]
    omitted: OrderedDict[tuple[Omission, IntervalRequest | None], None]
    statuses: list[jax.Array]
    error_codes: jax.Array


@dataclasses.dataclass(frozen=True)
class Program:
    """The part of a study that decides what is compiled.

    Attributes:
        size: The replicates that one device takes in one call.
        chunk: How many of those are drawn and estimated together.
    """

    model: Model
    estimators: tuple[tuple[str, Any], ...]
    targets: tuple[TargetNames, ...]
    requests: tuple[IntervalRequest, ...]
    size: int
    chunk: int

    def __call__(self, first: tuple[Any, Any], shared: Shared) -> tuple[jax.Array, jax.Array]:
        """The numbers and the codes of ``size`` replicates, from the index whose two words are ``first``."""
        low = first[1] + jnp.arange(self.size, dtype=jnp.uint32)
        index = (first[0] + (low < first[1]).astype(jnp.uint32), low)
        numbers, codes = map_chunks(lambda part: self._columns(part, shared), index, self.chunk)
        return jnp.stack(numbers)[None], jnp.stack(codes)[None]

    def _columns(self, index: tuple[Any, Any], shared: Shared) -> tuple[list[jax.Array], list[jax.Array]]:
        found = _results(self, index, shared)
        numbers = [*found.values.values(), *(end for ends in found.limits.values() for end in ends)]
        return stored((numbers, [*found.statuses, found.error_codes]))

    def in_full(self, index: Array, shared: Shared) -> tuple[np.ndarray, np.ndarray]:
        """The numbers and the codes of these replicates, on a first axis, with a global search in each."""
        cost = UNEVEN_COST * shared.design.n * self.model.cost
        given = (Static(self.with_local_only(False)), shared)
        return map_on_devices(_replicates, index_words(index), given, cost)

    def with_local_only(self, local_only: bool) -> "Program":
        """The program with or without the global search, which takes most of the time to compile."""
        estimators = tuple(
            (
                label,
                dataclasses.replace(each, local_only=local_only)
                if isinstance(each, MaximumLikelihood)
                else each,
            )
            for label, each in self.estimators
        )
        return dataclasses.replace(self, estimators=estimators)

    def layout(self, shared: Shared) -> Results:
        """The results with shapes in place of arrays. Nothing is compiled, and the trace is used again."""
        with fusing(shared.design.n):
            return _results.eval_shape(self, (np.zeros(self.chunk, np.uint32),) * 2, shared)

    def _compute(self, index: tuple[Any, Any], shared: Shared) -> Results:
        data = draw(self.model, shared.params, shared.design, shared.key, index)
        if shared.count is not None:
            data = data.replace(count=shared.count)
        found = Results(OrderedDict(), OrderedDict(), OrderedDict(), [], error_code(data))
        targets = tuple(zip(self.targets, shared.targets, strict=True))
        for label, estimator in self.estimators:
            requests = tuple(r for r in self.requests if r.estimators is None or label in r.estimators)
            built_in = [isinstance(request.method, str) for request in requests]
            intervals = EstimatorIntervals(label, requests, self.model, targets, shared.design, shared.key)
            with naming(f"estimator {label!r}"):
                outcome = apply(
                    estimator,
                    data,
                    index,
                    functools.partial(function_key, shared.key, (label,)),
                    keep_fit=any(built_in),
                    follow=None if all(built_in) else intervals.of_replicate,
                )
                found.statuses.append(outcome.status)
                self._add_values(found, label, outcome, shared, data.y.dtype)
                for limits in filter(
                    None, [intervals.of_batch(outcome.output, outcome.fit, index), outcome.followed]
                ):
                    found.limits.update(jax.tree.map(lambda end: end.astype(data.y.dtype), limits.ends))
                    found.omitted.update(limits.omitted)
        return found

    def _add_values(
        self, found: Results, label: str, outcome: EstimatorResult, shared: Shared, dtype: Any
    ) -> None:
        model = outcome.output.model or self.model
        order = [name for name in model.names if name in outcome.values]
        values = {
            name: jnp.where(outcome.status == 0, outcome.values[name].astype(dtype), jnp.nan)
            for name in [*order, *outcome.values]
        }
        # Another model's parameter may share a name with a true one, and mean something else.
        found.values.update(
            {(label, name, model is self.model or name not in order): v for name, v in values.items()}
        )
        for known, target in zip(self.targets, shared.targets, strict=True):
            missing = [name for name in known.names if (label, name, True) not in found.values]
            if not known.asked or not missing:
                continue
            reason = why_incomparable(target, model, self.model)
            if lacking := [name for name in model.names if name not in order]:
                reason = reason or f"it gives neither that nor {', '.join(lacking)}, from which to compute it"
            if reason is None:
                params = {name: values[name].reshape(-1, *[1] * len(target.shape)) for name in order}
                columns = target.value(model, params).astype(dtype).reshape(len(outcome.status), -1).T
                for name, column in zip(known.names, columns, strict=True):
                    if name not in values:
                        found.values[label, name, True] = jnp.where(outcome.status == 0, column, jnp.nan)
            for name in missing:
                if (label, name, True) not in found.values:
                    why = reason or "one of its own parameters has that name, so the target needs another"
                    found.omitted[Omission(label, name, None, why), None] = None


_results = jax.jit(Program._compute, static_argnums=0)


def _replicates(index: tuple[Any, Any], given: tuple[Static[Program], Shared]) -> tuple[jax.Array, jax.Array]:
    numbers, codes = given[0].value._columns(index, given[1])
    return jnp.stack(numbers, axis=1), jnp.stack(codes, axis=1)
