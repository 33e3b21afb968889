"""The intervals of a study: the built-in methods on a batch of fits, and users' methods on one replicate."""

import functools
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.arguments import suggestion
from bsjax.data import Data
from bsjax.fitting import FitResult
from bsjax.inference.intervals.confidence import SIDES, interval
from bsjax.inference.targets import Function, Parameter, Target
from bsjax.models import Model
from bsjax.sampling import Design
from bsjax.studies.estimators import EstimatorOutput
from bsjax.studies.functions import UserFunction, naming
from bsjax.studies.keys import bootstrap_key, function_key
from bsjax.studies.setting import IntervalSpec, Omission

_ARGUMENTS = ("fit", "target", "data", "level", "side", "key")


class TargetNames(NamedTuple):
    """What a study calls a target.

    Attributes:
        names: A label for each of its elements.
        parameter: The name by which it was given, if it is a parameter.
        asked: Whether it is in ``targets=``. The other parameters are there for the intervals.
    """

    label: str
    names: tuple[str, ...]
    parameter: str | None
    asked: bool


class IntervalRequest(NamedTuple):
    """One kind of interval, and the labels of the estimators and targets that it is for. None is all.

    Attributes:
        strict: Whether an estimator that cannot give it stops the study, or only gets a note.
    """

    spec: IntervalSpec
    method: str | UserFunction
    estimators: tuple[str, ...] | None
    targets: tuple[str, ...] | None
    strict: bool


Ends: TypeAlias = tuple[jax.Array, jax.Array]


class Limits(NamedTuple):
    """The two ends by estimator, target and kind of interval; and, as keys, those that cannot be made."""

    ends: OrderedDict[tuple[str, str, IntervalSpec], Ends]
    omitted: OrderedDict[tuple[Omission, IntervalRequest | None], None]


def why_incomparable(target: Target, fitted: Model, true: Model) -> str | None:
    """Why a target means something else under the fitted model than under the true one, if it does."""
    if fitted is true or not isinstance(target, Parameter | Function):
        return None
    return (
        f"it fits another model, {fitted.name!r}, whose parameters have no true values (its quantiles, "
        "reliabilities, strengths and mean do)"
    )


def arguments_of(method: UserFunction) -> dict[str, str]:
    """For each parameter of a user's method that a study fills, which of its arguments that is."""
    found: dict[str, str] = {}
    for place, (name, parameter) in enumerate(method.parameters.items()):
        if parameter.kind is parameter.VAR_KEYWORD:
            found |= {"level": "level", "side": "side"}
        elif name in _ARGUMENTS:
            found |= {name: name} if name != "key" or method.takes_key else {}
        elif parameter.default is parameter.empty:
            usual = "fit" if place == 0 else "target" if list(found.values()) == ["fit"] else None
            if (
                usual is None
                or usual in method.parameters
                or parameter.kind > parameter.POSITIONAL_OR_KEYWORD
            ):
                raise ValueError(f"a study has no value for its {name!r}{suggestion(name, _ARGUMENTS)}")
            found[name] = usual
    if not {"fit", "data"} & set(found.values()):
        raise ValueError("it must take the estimator's result, as in method(fit, target), or data")
    return found


class EstimatorIntervals(NamedTuple):
    """All that is asked of one estimator's intervals, under a trace."""

    label: str
    requests: tuple[IntervalRequest, ...]
    model: Model
    targets: tuple[tuple[TargetNames, Target], ...]
    design: Design
    key: Any

    def of_batch(self, output: EstimatorOutput, fit: FitResult | None, index: Any) -> Limits:
        """The built-in intervals of a block of replicates."""
        found = Limits(OrderedDict(), OrderedDict())
        for known, target in self.targets:
            for request in self.requests:
                if not isinstance(request.method, str):
                    continue
                names = self._chosen(request, known)
                if reason := self._obstacle(request, known, target, output):
                    self._omit(found, request, names, reason)
                elif names and fit is not None:
                    made = self._built_in(fit, target, request.method, request.spec, index)
                    ends = [
                        jnp.where(fit.converged[:, None], end.reshape(len(fit.status), -1), jnp.nan).T
                        for end in (made.lower, made.upper)
                    ]
                    self._add(found, request, known, names, ends)
        return found

    def _built_in(self, fit: FitResult, target: Target, method: str, spec: IntervalSpec, index: Any) -> Any:
        if spec.replicates is None:
            return interval(fit, target, spec.level, spec.side, method)
        keys = jax.vmap(functools.partial(bootstrap_key, self.key))(index)
        return interval(
            fit,
            target,
            spec.level,
            spec.side,
            method,
            key=keys,
            replicates=spec.replicates,
            design=self.design,
        )

    def of_replicate(
        self, output: EstimatorOutput, result: Any, good: jax.Array, data: Data, index: Any
    ) -> Limits:
        """The user's own intervals of one replicate, in which the estimator returned ``result``."""
        found = Limits(OrderedDict(), OrderedDict())
        for request in self.requests:
            if isinstance(request.method, str):
                continue
            spec = request.spec
            key = function_key(self.key, (self.label, spec.method), index)
            given = {"fit": result, "data": data, "level": spec.level, "side": spec.side, "key": key}
            # An interval from the data alone exists whether or not the estimator has failed.
            usable = good if _takes(request, "fit") else True
            with naming(f"interval {spec.method!r}"):
                for known, target, names, made in self._calls(request, request.method, given, output, found):
                    ends = _read_ends(made, spec, target)
                    self._add(found, request, known, names, [jnp.where(usable, e, jnp.nan) for e in ends])
        return found

    def _calls(
        self,
        request: IntervalRequest,
        method: UserFunction,
        given: dict[str, Any],
        output: EstimatorOutput,
        found: Limits,
    ) -> Iterator[tuple[TargetNames, Target, tuple[str, ...], Any]]:
        """Each target that the method is for, with the elements that are wanted and what it returned."""
        chosen = {known: names for known, _ in self.targets if (names := self._chosen(request, known))}
        if _takes(request, "target"):
            returned = {}
        elif isinstance(made := _call(method, given), Mapping):
            returned, chosen = dict(made), self._named(request, made, chosen)
        elif len(chosen) == 1:
            returned = {known.label: made for known in chosen}
        else:
            raise ValueError(
                f"it takes no target and gives one interval, which could be for any of "
                f"{', '.join(known.label for known in chosen)}. Say which with 'targets', or return a dict"
            )
        for known, target in self.targets:
            if known not in chosen:
                continue
            if reason := self._obstacle(request, known, target, output):
                self._omit(found, request, chosen[known], reason)
            elif known.label in returned:
                yield known, target, chosen[known], returned[known.label]
            else:
                made = _call(method, given | {"target": known.parameter or target})
                yield known, target, chosen[known], made

    def _named(
        self, request: IntervalRequest, made: Mapping[str, Any], chosen: dict[TargetNames, tuple[str, ...]]
    ) -> dict[TargetNames, tuple[str, ...]]:
        """The targets of a method that returns a dict: its keys, unless the request names some of them."""
        by_label = {known.label: known for known, _ in self.targets}
        for label in made:
            if label not in by_label:
                raise ValueError(f"its {label!r} has no true value{suggestion(label, by_label)}")
        if request.targets is None:
            return {by_label[label]: by_label[label].names for label in made}
        if missing := [known.label for known in chosen if known.label not in made]:
            raise ValueError(f"it returns no interval for {', '.join(missing)}")
        return chosen

    def _chosen(self, request: IntervalRequest, known: TargetNames) -> tuple[str, ...]:
        """The elements of a target that an interval is for."""
        if request.targets is None:
            return known.names if known.asked or not any(each.asked for each, _ in self.targets) else ()
        return tuple(name for name in known.names if {name, known.label} & set(request.targets))

    def _obstacle(
        self, request: IntervalRequest, known: TargetNames, target: Target, output: EstimatorOutput
    ) -> str | None:
        """Why the estimator has no such interval for this target, if it has none."""
        if not isinstance(request.method, str):
            if not _takes(request, "fit"):
                return None
        elif not output.is_fit:
            return "it returns no fit, so it needs an interval method of your own"
        if reason := why_incomparable(target, output.model or self.model, self.model):
            return reason
        if set(output.fixed) >= set(known.names):
            return "it holds that fixed"
        if request.spec.replicates is not None and output.alters:
            return (
                f"{output.alters}, which the bootstrap would not repeat (an interval method of your own can)"
            )
        by_default = not known.asked and request.targets is None and _takes(request, "target")
        return "it does not estimate that" if by_default and known.label not in output.names else None

    def _omit(self, found: Limits, request: IntervalRequest, names: tuple[str, ...], reason: str) -> None:
        for name in names:
            found.omitted[Omission(self.label, name, request.spec.method, reason), request] = None

    def _add(
        self, found: Limits, request: IntervalRequest, known: TargetNames, names: tuple[str, ...], ends: Any
    ) -> None:
        for name, lower, upper in zip(known.names, *ends, strict=True):
            if name in names:
                found.ends[self.label, name, request.spec] = (lower, upper)


def _takes(request: IntervalRequest, argument: str) -> bool:
    return not isinstance(request.method, str) and argument in arguments_of(request.method).values()


def _call(method: UserFunction, given: dict[str, Any]) -> Any:
    keywords = {name: given[argument] for name, argument in arguments_of(method).items()}
    by_place = [name for name, each in method.parameters.items() if each.kind is each.POSITIONAL_ONLY]
    try:
        return method(*[keywords.pop(name) for name in by_place if name in keywords], **keywords)
    except (AttributeError, KeyError) as error:
        raise ValueError(
            f"it raised {error!r}, given the estimator's {type(given['fit']).__name__}. If it is not meant "
            "for every estimator and target, say which with 'estimators' and 'targets'"
        ) from error


def _read_ends(made: Any, spec: IntervalSpec, target: Target) -> list[jax.Array]:
    """The two ends for each element of the target. One that was not asked for is the end of its range."""
    for name in ("level", "side"):
        if (own := getattr(made, name, None)) not in (None, asked := getattr(spec, name)):
            raise ValueError(f"it returns an interval with {name}={own!r}, but {asked!r} is asked for")
    pair = (made.lower, made.upper) if hasattr(made, "lower") and hasattr(made, "upper") else made
    shape = (len(pair),) if isinstance(pair, tuple | list) else getattr(pair, "shape", ())
    if shape[:1] != (2,):
        raise ValueError(f"it must return (lower, upper) or an Interval, not this {type(made).__name__}")
    ends = []
    for place, (end, limit) in enumerate(zip(pair, target._range, strict=True)):
        if place not in SIDES[spec.side]:
            ends.append(jnp.full(target.shape, limit).ravel())
        elif end is None or np.shape(end) != target.shape:
            what = "None" if end is None else f"of shape {np.shape(end)}"
            raise ValueError(f"each bound must have the target's shape, {target.shape}, but one is {what}")
        else:
            ends.append(jnp.ravel(end))
    return ends
