"""Targets: the quantities that are estimated and bounded.

A target is an immutable pytree whose leaves are its numbers. So a new probability or stress compiles nothing
new, and arrays of them, which broadcast together, make a band.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, Self, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from bsjax import models
from bsjax.data import Covariate
from bsjax.distributions.parameters import as_real
from bsjax.inference.crossing import nearest_root
from bsjax.inference.scales import Scale
from bsjax.inference.ties import Coordinate, Equality, Survival, Tie, survival_odds
from bsjax.models import Model
from bsjax.models.charts import Params
from bsjax.models.model import suggestion
from bsjax.numerics.programs import is_constant
from bsjax.numerics.tracing import is_concrete, namespace

_STATIC = {"static": True}


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(dataclasses.field,))
class Target:
    """A quantity that a model's parameters determine.

    Make one with :func:`quantile`, :func:`reliability`, :func:`strength`, :func:`mean_life` or
    :func:`target`. A parameter's name, or a function of the parameters, is accepted wherever a target is.
    """

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls))

    @property
    def label(self) -> str:
        """What tables and plots call it."""
        raise NotImplementedError

    @property
    def scale(self) -> Scale:
        """The scale on which it is unbounded: "identity", "log" or "logit"."""
        return Scale.LOG

    @property
    def shape(self) -> tuple[int, ...]:
        """() for one quantity, or the shape of a band."""
        return np.broadcast_shapes(*map(np.shape, jax.tree.leaves(self)))

    def value(self, model: str | Model, params: Params) -> jax.Array:
        """The quantity at these parameters, which broadcast with its own numbers. NaN where there is none."""
        model = models.get(model)
        model.check_x(self._sample_x())
        if is_concrete(params):  # A search may have ended anywhere, so only the names are checked.
            model.check_params({key: np.ones(np.shape(value)) for key, value in params.items()})
        flat = all(name in params for name in model.names)
        return _values(model, self._for(model, None), dict(params) if flat else model.check_params(params))

    def review(self, model: str | Model, params: Params) -> None:
        """Raise or warn, as ``model.at`` does, if a concrete value should not be trusted."""
        model = models.get(model)
        if is_concrete(self, params) and is_concrete(found := self.value(model, params)):
            self._review(model, params, np.asarray(found))

    def _review(self, model: Model, params: Params, found: np.ndarray) -> None:
        model.at(params, self._sample_x())
        if np.isnan(found).any():
            raise ValueError(f"model {model.name!r} gives no {self.label} at these parameters")

    def __repr__(self) -> str:
        return f"Target({self.label})"

    def _replace(self, **fields: Any) -> Self:
        return dataclasses.replace(self, **fields)  # type: ignore[type-var]

    def _for(self, model: Model, tested: Covariate) -> Self:
        """The target with whatever it takes from the model and from the tested covariates filled in."""
        return self

    def _sample_x(self) -> Covariate:
        """The covariate at which the model is evaluated."""
        return getattr(self, "x", 1.0)

    # The kernels take one quantity and one set of parameters, all in one dtype, under a trace.

    def _value(self, model: Model, params: Params) -> jax.Array:
        raise NotImplementedError

    def _linked(self, model: Model, params: Params) -> jax.Array:
        return self.scale.link(self._value(model, params))

    def _both(self, model: Model, params: Params) -> tuple[jax.Array, jax.Array]:
        """The value and the linked value, for the work of one."""
        value = self._value(model, params)
        return value, self.scale.link(value)

    def _tie(self) -> Tie:
        """Unlike the other kernels, this also takes concrete arrays."""
        return Equality(self)

    def _is_known(self, model: Model, fixed: Params, free: Params) -> Any:
        """Whether it depends on no free parameter."""
        return not free


class Quantile(Target):
    p: Any
    x: Covariate

    @property
    def label(self) -> str:
        return f"{_shown(self.p, 'p', percent=True)} quantile{_place(self.x)}"

    def _value(self, model: Model, params: Params) -> jax.Array:
        life = model.distribution(params, self.x)
        return _if_valid(life, life._quantile(jnp.log(self.p), jnp.log1p(-self.p)))

    def _tie(self) -> Tie:
        return _survival(self.p, x=self.x, odds=-Scale.LOGIT.link(self.p), is_t=True)


class Reliability(Target):
    t: Any
    x: Covariate

    @property
    def label(self) -> str:
        return f"reliability at {_shown(self.t, 't')}{_place(self.x, 'and')}"

    @property
    def scale(self) -> Scale:
        return Scale.LOGIT

    def _value(self, model: Model, params: Params) -> jax.Array:
        life = model.distribution(params, self.x)
        return _if_valid(life, jnp.exp(life._logsf(self.t)))

    def _linked(self, model: Model, params: Params) -> jax.Array:
        return survival_odds(model, params, self.t, self.x)

    def _both(self, model: Model, params: Params) -> tuple[jax.Array, jax.Array]:
        return self._value(model, params), self._linked(model, params)

    def _tie(self) -> Tie:
        return _survival(self.t, x=self.x, log_t=Scale.LOG.link(self.t), is_odds=True)


class MeanLife(Target):
    x: Covariate

    @property
    def label(self) -> str:
        return f"mean{_place(self.x)}"

    def _value(self, model: Model, params: Params) -> jax.Array:
        life = model.distribution(params, self.x)
        return _if_valid(life, life._mean())


class Strength(Target):
    p: Any
    cycles: Any
    others: Covariate
    of: str | None = dataclasses.field(metadata=_STATIC)
    centre: Any = None
    """The middle of the tested range on the target's scale, and ``unit`` the step of a search from there."""
    unit: Any = None
    signed: bool = dataclasses.field(default=False, metadata=_STATIC)

    @property
    def label(self) -> str:
        name = "strength" if self.of is None else f"strength ({self.of})"
        cycles = _shown(self.cycles, "N")
        return f"{_shown(self.p, 'p', percent=True)} {name} at {cycles} cycles{_place(self.others, 'and')}"

    @property
    def scale(self) -> Scale:
        return Scale.IDENTITY if self.signed else Scale.LOG

    def _review(self, model: Model, params: Params, found: np.ndarray) -> None:
        if np.isnan(found).any():
            p, cycles = (np.broadcast_to(a, found.shape)[np.isnan(found)][0] for a in (self.p, self.cycles))
            raise ValueError(
                f"there is no such strength: under model {model.name!r} no value of {self.of or 'x'} makes "
                f"{100 * p:g}% fail by {cycles:g} cycles. The curve levels off or turns back before it gets "
                "there. Choose a number of cycles nearer the tested lives, or another model."
            )
        model.at(params, self._with(found))

    def _for(self, model: Model, tested: Covariate) -> Self:
        if model.needs_x is False:
            raise ValueError(
                f"a strength at a number of cycles needs an S-N model, and {model.name!r} has no covariate. "
                "If the data are themselves strengths, use quantile(p)"
            )
        if tested is None:
            return self if self.centre is not None else self._replace(centre=0.0, unit=1.0)
        if isinstance(tested, Mapping) and self.of not in tested:
            raise ValueError(f"of= must name the covariate to solve for{suggestion(self.of, tested)}")
        if self.of is not None and not isinstance(tested, Mapping):
            raise ValueError(f"of={self.of!r} names one of several covariates, but the data have only one")
        levels = tested if self.of is None else tested[self.of]
        xp = namespace(levels)
        low, high = xp.min(xp.asarray(levels)), xp.max(xp.asarray(levels))
        if xp is np and low <= 0:
            return self._replace(centre=(low + high) / 2, unit=4.0 * (high - low) or 1.0, signed=True)
        return self._replace(centre=(xp.log(low) + xp.log(high)) / 2, unit=1.0, signed=False)

    def _with(self, level: Any) -> Covariate:
        return level if self.of is None else {**(self.others or {}), self.of: level}

    def _sample_x(self) -> Covariate:
        return self._with(1.0)

    def _value(self, model: Model, params: Params) -> jax.Array:
        return self.scale.unlink(self._linked(model, params))

    def _linked(self, model: Model, params: Params) -> jax.Array:
        def excess(u: jax.Array) -> jax.Array:
            x = self._with(self.scale.unlink(u))
            return survival_odds(model, params, self.cycles, x) + Scale.LOGIT.link(self.p)

        return nearest_root(excess, self.centre, self.unit)

    def _tie(self) -> Tie:
        ones = namespace(self.p).ones_like(self.p)
        tie = _survival(
            ones, x=self._with(ones), log_t=Scale.LOG.link(self.cycles), odds=-Scale.LOGIT.link(self.p)
        )
        moves = ones > 0 if self.of is None else {**tie.is_x, self.of: ones > 0}
        return dataclasses.replace(tie, is_x=moves, signed=self.signed)


class Parameter(Target):
    index: Any
    names: tuple[str, ...] = dataclasses.field(metadata=_STATIC)
    positive: bool = dataclasses.field(metadata=_STATIC)

    @property
    def label(self) -> str:
        return self.names[int(self.index)] if _is_number(self.index) else "parameter"

    @property
    def scale(self) -> Scale:
        return Scale.LOG if self.positive else Scale.IDENTITY

    def _review(self, model: Model, params: Params, found: np.ndarray) -> None:
        pass

    def _value(self, model: Model, params: Params) -> jax.Array:
        return jnp.stack([params[name] for name in self.names])[self.index]

    def _tie(self) -> Tie:
        return Coordinate(self.index)

    def _is_known(self, model: Model, fixed: Params, free: Params) -> Any:
        return jnp.asarray([name in fixed for name in self.names])[self.index]


class Function(Target):
    function: Callable[[Params], Any] = dataclasses.field(metadata=_STATIC)
    name: str = dataclasses.field(metadata=_STATIC)
    range: Scale = dataclasses.field(metadata=_STATIC)
    index: Any = None
    """Which elements of the function's result are meant."""

    @property
    def label(self) -> str:
        return self.name

    @property
    def scale(self) -> Scale:
        return self.range

    def _review(self, model: Model, params: Params, found: np.ndarray) -> None:
        bad = np.isnan(self.scale.link(found))
        if bad.any():
            raise ValueError(f"{self.name} is {np.asarray(found)[bad][0]:g} here, off its {self.scale} scale")

    def _for(self, model: Model, tested: Covariate) -> Self:
        if self.index is not None:
            return self
        example = {name: jax.ShapeDtypeStruct((), jnp.result_type(float)) for name in model.names}
        result = jax.eval_shape(functools.partial(self._all, model), example)
        return self._replace(index=np.arange(result.size, dtype=np.int32).reshape(result.shape))

    def _all(self, model: Model, params: Params) -> jax.Array:
        return jnp.asarray(self.function({**params, **model.grouped(params)}), params[model.names[0]].dtype)

    def _value(self, model: Model, params: Params) -> jax.Array:
        return self._all(model, params).ravel()[self.index]

    def _is_known(self, model: Model, fixed: Params, free: Params) -> Any:
        return is_constant(lambda free: self._all(model, {**fixed, **free}), free)


def quantile(p: Any, x: Covariate = None) -> Target:
    """The life, or the strength in a strength test, by which a fraction p has failed. B10 is p = 0.1.

    >>> b10 = quantile(0.1)
    >>> print(b10.label, f"{b10.value('weibull', {'shape': 2.0, 'scale': 1000.0}):.3f}")
    10% quantile 324.593
    """
    return _checked(Quantile(_number("p", p, 1.0), _covariate(x)))


def reliability(t: Any, x: Covariate = None) -> Target:
    """The probability of outliving t.

    >>> reliability(1e5, x=300.0)
    Target(reliability at 100000 and x = 300)
    """
    return _checked(Reliability(_number("t", t), _covariate(x)))


def mean_life(x: Covariate = None) -> Target:
    """The mean life, or the mean strength in a strength test."""
    return _checked(MeanLife(_covariate(x)))


def strength(p: Any, cycles: Any, *, of: str | None = None, x: Covariate = None) -> Target:
    """The fatigue strength: the stress at which a fraction p has failed by this number of cycles.

    It is the root of F(cycles; stress) = p, so it exists also where a fatigue limit makes life quantiles
    infinite. If the curve turns back, the root nearest the tested stresses is taken. With several
    covariates, ``of`` names the one to solve for and ``x`` is a dict of the others.

    >>> line = {"log_k": 30.0, "m": 3.0, "sigma": 0.5}
    >>> print(f"{strength(0.5, cycles=1e6).value('sn-lognormal', line):.3f}")
    220.265
    """
    if x is not None and (of is None or not isinstance(x, Mapping) or of in x):
        raise ValueError("x= is a dict of the other covariates, and of= names the one to solve for")
    return _checked(Strength(_number("p", p, 1.0), _number("cycles", cycles), _covariate(x), of))


def target(function: Callable[[Params], Any], *, scale: str = "identity", label: str | None = None) -> Target:
    """Any function of the dict of parameters, written in ``jax.numpy``. It may return an array.

    ``scale`` is "log" for a positive quantity and "logit" for a probability, which keeps bounds in range.
    Make the function once and reuse it: compiled searches are kept for each function object.

    >>> target(lambda p: 1 / p["shape"], scale="log", label="sigma")
    Target(sigma)
    """
    if not callable(function):
        raise ValueError(f"a target is a function of the parameters, not {function!r}")
    if scale not in list(Scale):
        raise ValueError(f"unknown scale {scale!r}{suggestion(scale, Scale)}")
    name = label or getattr(function, "__name__", "<lambda>").replace("<lambda>", "f(params)")
    return Function(function, name, Scale(scale))


def as_target(wanted: Any, model: str | Model, tested: Covariate = None) -> Target:
    """A target, a parameter's name or a function, as a target of this model.

    ``tested`` is the covariate of the data or the design, near which a strength is looked for.
    """
    model = models.get(model)
    if isinstance(wanted, str):
        names = model.scalar_names(wanted, "the target")
        index = np.array([model.names.index(name) for name in names], np.int32)
        positive = all(name in model.positive for name in names)
        return Parameter(index[0] if names == [wanted] else index, model.names, positive)
    if not isinstance(wanted, Target) and not callable(wanted):
        raise ValueError(
            "a target is a parameter's name, a function of the parameters, or one made by quantile, "
            f"reliability, strength or mean_life, not {wanted!r}"
        )
    found = (wanted if isinstance(wanted, Target) else target(wanted))._for(model, tested)
    if isinstance(found, Quantile | Reliability | MeanLife | Strength):
        _check_covariates(model, found._sample_x(), tested)
    return found


def cast(tree: Any, dtype: Any, shape: tuple[int, ...]) -> Any:
    """Every leaf in one shape, and the real ones in one dtype."""

    def convert(leaf: Any) -> Any:
        xp = namespace(leaf)
        real = jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
        return xp.broadcast_to(xp.asarray(leaf, dtype if real else None), shape)

    return jax.tree.map(convert, tree)


@jax.jit(static_argnums=0)
def _values(model: Model, target: Target, params: Params) -> jax.Array:
    dtype = jnp.result_type(float, *params.values())
    params = {name: jnp.asarray(value, dtype) for name, value in params.items()}
    shape = np.broadcast_shapes(target.shape, *map(np.shape, params.values()))
    flat = jax.tree.map(jnp.ravel, cast((target, params), dtype, shape))
    return jax.vmap(lambda target, params: target._value(model, params))(*flat).reshape(shape)


def _check_covariates(model: Model, x: Covariate, tested: Covariate) -> None:
    if x is None and tested is not None and model.needs_x is not False:
        raise ValueError(f"the data have a covariate, so a target of {model.name!r} needs x=")
    model.check_x(x)
    names = [sorted(part) if isinstance(part, Mapping) else None for part in (x, tested)]
    if tested is not None and model.needs_x is not False and names[0] != names[1]:
        wanted = f"a dict with {', '.join(names[1])}" if names[1] else "one number or array"
        raise ValueError(f"the target's x must be {wanted}, as in the data")


def _survival(like: Any, x: Covariate, **given: Any) -> Survival:
    xp = namespace(like)
    zero = xp.zeros_like(like)
    flags = {name: zero == (0 if given.get(name) else 1) for name in ("is_t", "is_odds")}
    is_x = jax.tree.map(lambda _: zero == 1, x)
    return Survival(given.get("log_t", zero), x, given.get("odds", zero), is_x=is_x, **flags)


def _if_valid(life: Any, value: jax.Array) -> jax.Array:
    return value * jnp.where(life._valid(), 1, jnp.nan).astype(value.dtype)


def _number(name: str, value: Any, most: float = np.inf) -> Any:
    value = as_real(value, name)
    if is_concrete(value):
        values = np.asarray(value)
        bad = ~((values > 0) & (values < most))
        if bad.any():
            wanted = "a fraction between 0 and 1, such as 0.1" if most == 1 else "positive and finite"
            raise ValueError(f"{name} must be {wanted}, not {values[bad][0]:g}")
    return value


def _covariate(x: Covariate) -> Covariate:
    if isinstance(x, Mapping):
        return {key: as_real(value, f"x[{key!r}]") for key, value in x.items()}
    return None if x is None else as_real(x, "x")


def _checked(found: Target) -> Target:
    try:
        empty = 0 in found.shape
    except ValueError:
        shapes = " and ".join(str(np.shape(leaf)) for leaf in jax.tree.leaves(found))
        raise ValueError(f"a target's arrays must broadcast together, but have shapes {shapes}") from None
    if empty:
        raise ValueError("a target's arrays must not be empty")
    return found


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.generic | np.ndarray | jax.Array) and (
        is_concrete(value) and np.ndim(value) == 0
    )


def _shown(value: Any, symbol: str, *, percent: bool = False) -> str:
    if not _is_number(value):
        return symbol
    return f"{100 * float(value):.6g}%" if percent else f"{float(value):.7g}"


def _place(x: Covariate, word: str = "at") -> str:
    named = x.items() if isinstance(x, Mapping) else [] if x is None else [("x", x)]
    parts = [f"{name} = {_shown(value, name)}" if _is_number(value) else str(name) for name, value in named]
    return f" {word} {', '.join(parts)}" if parts else ""
