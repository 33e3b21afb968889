"""The curved laws and users' functions of the audit, each with its twin in the independent likelihood.

Every start is rough, and the units of x are drawn at random over many powers of ten. Temperatures are in
kelvin, and Box and Cox's x is near 1, since for a large x that formula cancels to round-off.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import bsjax
from experiments.audit import likelihoods as lk

FAMILIES = (bsjax.Weibull, bsjax.Lognormal, bsjax.Loglogistic, bsjax.BirnbaumSaunders)
PASCALS, KELVINS, LENGTHS = (1e-3, 1e9), (250.0, 600.0), (1e-4, 1e4)


class Case(NamedTuple):
    """A model, and how the independent likelihood writes it.

    Attributes:
        axis: The function of x that, scaled to run from 0 to 1, is u.
        truth, search: The range of each of the curve's coordinates: for the true curve, and for a start.
        lowest, span: The ranges of the least x, and of the greatest over the least.
    """

    model: Any
    family: int
    curve: int
    axis: Callable[[np.ndarray], np.ndarray]
    truth: tuple[tuple[float, float], ...]
    search: tuple[tuple[float, float], ...]
    lowest: tuple[float, float] = PASCALS
    span: tuple[float, float] = (1.3, 4.0)


def _life(family: int, text: str, start: dict, *twin: Any, positive: tuple = ()) -> tuple[str, Case]:
    model = bsjax.models.sn(FAMILIES[family], FUNCTIONS[text], start, positive=positive, name=text)
    label = f"{text}, {FAMILIES[family].__name__}" + ", all positive" * bool(positive)
    return label, Case(model, family, *twin)


def _barrier(text: str, start: dict, *twin: Any) -> tuple[str, Case]:
    model = bsjax.models.cumulative_damage(FUNCTIONS[text], start, name=text)
    return f"{text}, damage", Case(model, lk.IG, *twin, LENGTHS, (10.0, 300.0))


FUNCTIONS: dict[str, Callable[[dict, Any], Any]] = {
    "a + b x^-c": lambda p, x: p["a"] + p["b"] * x ** -p["c"],
    "a + b (x^c - 1)/c": lambda p, x: p["a"] + p["b"] * (x ** p["c"] - 1) / p["c"],
    "a + b exp(-x/c)": lambda p, x: p["a"] + p["b"] * jnp.exp(-x / p["c"]),
    "a + b exp(c/x)": lambda p, x: p["a"] + p["b"] * jnp.exp(p["c"] / x),
    "a - b log(x - c)": lambda p, x: p["a"] - p["b"] * jnp.log(x - p["c"]),
    "a + b/(1 + (x/d)^c)": lambda p, x: p["a"] + p["b"] / (1 + (x / p["d"]) ** p["c"]),
    "a + b (x - d)^-c": lambda p, x: p["a"] + p["b"] * (x - p["d"]) ** -p["c"],
    "log(a x^-b)": lambda p, x: jnp.log(p["a"] * x ** -p["b"]),
    "log(a + b x^-c)": lambda p, x: jnp.log(p["a"] + p["b"] * x ** -p["c"]),
    "a + b exp(-c x) - d log x": lambda p, x: p["a"] + p["b"] * jnp.exp(-p["c"] * x) - p["d"] * jnp.log(x),
    "a - exp(b x + c)": lambda p, x: p["a"] - jnp.exp(p["b"] * x + p["c"]),
    "a (1 - b x^c)": lambda p, x: p["a"] * (1 - p["b"] * x ** p["c"]),
    "a x^-b": lambda p, x: p["a"] * x ** -p["b"],
    "1/(a + b sqrt x)": lambda p, x: 1 / (p["a"] + p["b"] * jnp.sqrt(x)),
}
_AB, _ABC, _ABCD = (dict.fromkeys(names, 1.0) for names in ("ab", "abc", "abcd"))
_FALL, _ANY, _BEND = (-6.0, -2.0), (-8.0, 2.0), (-12.0, 12.0)
_POWER = ((_FALL, (-4.0, 2.0)), (_ANY, _BEND))
_M_C = (lk.EXPONENTIAL, np.positive, ((-1.5, -0.5), (0.0, 1.5)), ((-4.0, 0.0), (-2.0, 6.0)))
_ARRHENIUS = bsjax.Model(
    lambda p, x: bsjax.Weibull(p["k"], p["c"] * jnp.exp(p["e"] / x)),
    {"k": 1.0, "c": 1.0, "e": 1000.0},
    positive=("k", "c"),
    name="arrhenius",
)

LAWS = {
    "sn-weibull": Case("sn-weibull", lk.WEIBULL, lk.LINE, np.log, (_FALL,), (_ANY,)),
    "sn-bs": Case("sn-bs", lk.BS, lk.LINE, np.log, (_FALL,), (_ANY,)),
    "quadratic-lognormal": Case(
        "quadratic-lognormal", lk.LOGNORMAL, lk.QUADRATIC, np.log, (_FALL, (0.0, 2.0)), (_ANY, (-4.0, 4.0))
    ),
    "varying-weibull": Case(
        "varying-weibull", lk.WEIBULL, lk.VARYING, np.log, (_FALL, (-1.0, 0.3)), (_ANY, (-2.0, 2.0))
    ),
    "stromeyer-lognormal": Case(
        "stromeyer-lognormal",
        lk.LOGNORMAL,
        lk.STROMEYER,
        np.positive,
        ((0.0, 1.0), (0.5, 3.0)),
        ((-2.0, 3.0), (-4.0, 9.0)),
    ),
    "knee-weibull": Case(
        "knee-weibull",
        lk.WEIBULL,
        lk.KNEE,
        np.log,
        ((-12.0, -6.0), (-4.0, -1.0), (0.25, 0.7)),
        ((-15.0, 0.0), _ANY, (0.0, 1.0)),
    ),
    "strain-life-weibull": Case(
        "strain-life-weibull",
        lk.WEIBULL,
        lk.STRAIN_LIFE,
        np.log,
        ((-2.6, -2.0), (-0.9, -0.4), (-1.5, -0.3)),
        ((-5.0, 0.0), (-3.0, 2.0), (-5.0, 3.0)),
        PASCALS,
        (4.0, 12.0),
    ),
    "damage-c": Case("damage-c", lk.IG, *_M_C, LENGTHS, (10.0, 300.0)),
}
USERS = dict(
    [
        _life(lk.WEIBULL, "a + b x^-c", _ABC, lk.POWER, np.log, *_POWER),
        _life(lk.LOGNORMAL, "a + b (x^c - 1)/c", _ABC, lk.POWER, np.log, *_POWER, (0.3, 1.5), (2.0, 4.0)),
        _life(lk.LOGLOGISTIC, "a + b exp(-x/c)", _ABC, lk.POWER, np.positive, *_POWER),
        _life(lk.BS, "a + b exp(c/x)", _ABC, lk.POWER, lambda x: -1 / x, *_POWER, KELVINS, (1.1, 1.6)),
        _life(
            lk.LOGNORMAL,
            "a - b log(x - c)",
            _ABC,
            lk.THRESHOLD,
            np.positive,
            (_FALL, (1.0, 4.0)),
            (_ANY, (-3.0, 10.0)),
        ),
        _life(
            lk.LOGNORMAL,
            "a + b/(1 + (x/d)^c)",
            _ABCD,
            lk.SIGMOID,
            np.log,
            (_FALL, (1.5, 2.3), (0.3, 0.7)),
            (_ANY, (0.0, 4.0), (-0.3, 1.3)),
        ),
        _life(
            lk.WEIBULL,
            "a + b (x - d)^-c",
            _ABCD,
            lk.SHIFTED,
            np.positive,
            (_FALL, (-2.0, 2.0), (1.0, 4.0)),
            (_ANY, (-6.0, 6.0), (-2.0, 8.0)),
        ),
        _life(lk.WEIBULL, "log(a x^-b)", _AB, lk.LINE, np.log, (_FALL,), (_ANY,)),
        _life(
            lk.LOGNORMAL,
            "log(a + b x^-c)",
            _ABC,
            lk.LOG_POWER,
            np.log,
            ((-4.0, -2.0), (-8.0, -4.0)),
            (_ANY, (-14.0, 4.0)),
        ),
        _barrier(
            "a (1 - b x^c)",
            _ABC,
            lk.BARRIER_POWER,
            np.log,
            ((-0.6, -0.25), (-3.0, 2.0)),
            ((-0.9, 0.3), _BEND),
        ),
        _barrier(
            "a + b exp(-c x) - d log x",
            _ABCD,
            lk.BARRIER_DECAY,
            np.positive,
            ((-0.4, -0.2), (-20.0, -3.0), (-0.3, 0.0)),
            ((-0.6, 0.6), (-60.0, 20.0), (-0.6, 0.3)),
        ),
        _barrier("a - exp(b x + c)", _ABC, *_M_C),
        _barrier("a x^-b", _AB, lk.BARRIER_LINE, np.log, ((-1.0, -0.1),), ((-2.0, 1.0),)),
        _barrier("1/(a + b sqrt x)", _AB, lk.BARRIER_RECIPROCAL, np.sqrt, ((0.1, 1.0),), ((-1.0, 2.0),)),
        (
            "Weibull(k, c exp(e/x))",
            Case(_ARRHENIUS, lk.WEIBULL, lk.LINE, lambda x: -1 / x, (_FALL,), (_ANY,), KELVINS, (1.1, 1.6)),
        ),
    ]
)
CASES = LAWS | USERS
