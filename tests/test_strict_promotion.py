"""No silent change of rank or dtype. Tracing is enough to show one."""

import jax
import numpy as np
import pytest

import bsjax
from bsjax import Data, Design, estimators
from bsjax.numerics import student

LINE = {"log_k": 41.0, "m": 5.0, "sigma": 0.5}


@pytest.fixture(autouse=True)
def strict():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        yield


def float_types(function, *arguments):
    leaves = jax.tree.leaves(jax.eval_shape(function, *arguments))
    return {leaf.dtype.name for leaf in leaves if leaf.dtype.kind == "f"}


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_estimators_keep_the_type_of_a_batch(dtype):
    t, x = np.array([1, 2, 3], dtype), np.arange(1, 7, dtype=dtype)

    def estimates(y):
        counted, ranked = Data(y, count=np.arange(1, 7)), Data.doubly_censored(y, n=9)
        return [
            *(f(counted) for f in (estimators.method_ii, estimators.median, estimators.mean_mean_interval)),
            *(f(ranked) for f in (estimators.qlse, estimators.amle_right)),
            estimators.plug_in(y, t=t),
            estimators.modified_bayes(y, t=t, nu=2, delta=1),
            estimators.least_squares(Data(y, x=x)).confidence_band(t),
            estimators.amle_covariance(y, t[0], n=9, ranks=(2, 6)),
            jax.grad(lambda y: student.quantile(y, 4).sum())(y),
        ]

    assert float_types(estimates, np.ones((2, 6), dtype)) == {dtype}


@pytest.mark.parametrize(
    "design",
    [Design(x=[200.0, 300.0], entry=1.0, stop_at=1e6), Design(x=[200.0, 300.0], inspections=[1e5, 1e6])],
)
def test_the_expected_information_keeps_the_type_of_the_parameters(design):
    params = jax.tree.map(np.float32, LINE)
    assert float_types(lambda p: bsjax.expected_information("sn-weibull", p, design), params) == {"float32"}


def test_draws_keep_the_type_of_the_parameters():
    def draw(params):
        return bsjax.sample("ig", params, Design(9, ranks=(2, 6)), key=jax.random.key(0), replicates=3).y

    assert float_types(draw, {"mu": np.float32(1), "lam": np.float32(2)}) == {"float32"}


def test_a_plan_for_a_line_puts_half_at_each_end():
    found = bsjax.plan(
        "sn-lognormal", [LINE, LINE | {"m": 4.0}], x_range=(150, 400), n=10, target="m", replicates=0
    )
    assert found.levels.tolist() == [150, 400] and found.counts.tolist() == [5, 5]


STRESS = np.repeat(np.float32([200, 300, 400]), 2)
DESIGNS = {
    "runouts": Design(x=STRESS, stop_at=np.float32(1e6)),
    "inspections": Design(x=STRESS, inspections=np.float32([1e5, 1e6]), entry=np.float32(10)),
    "ranks": Design(6, x=np.float32(300), ranks=(2, 5)),
}


@pytest.mark.parametrize(
    ("name", "design"),
    [
        *(("sn-weibull", design) for design in DESIGNS),
        *((name, "runouts") for name in ("bs", "varying-weibull", "knee-loglogistic")),
        *(  # test_accelerators.py traces each kind of model under the same rules.
            pytest.param(name, "runouts", marks=pytest.mark.exhaustive)
            for name in ("damage-a", "damage-c", "stromeyer-bs", "rfl-lognormal", "strain-life-lognormal")
        ),
    ],
)
def test_a_batch_of_fits_keeps_the_type_of_its_data(name, design):
    def fits(params):
        data = bsjax.sample("sn-weibull", params, DESIGNS[design], key=jax.random.key(0), replicates=3)
        return bsjax.fit_many(name, data)

    assert float_types(fits, jax.tree.map(np.float32, LINE)) == {"float32"}


@pytest.mark.parametrize("traced", [False, True])
def test_a_fit_and_its_bounds_keep_the_type_of_the_data(traced):
    def analysis(y):
        fit = bsjax.fit(
            "sn-weibull",
            Data(y, y > 9, STRESS),
            fixed={"m": 3.0} if traced else None,
            bounds={"sigma": (0.01, 9)},
        )
        free = bsjax.fit("sn-weibull", Data(y, y > 9, STRESS))
        return (
            fit.interval(bsjax.strength(0.1, 3.0)),
            free.b_basis([250.0, 300.0], replicates=39),
            free.residuals(),
        )

    y = np.float32([10, 7, 3, 4, 1, 2])
    found = jax.eval_shape(analysis, y) if traced else analysis(y)
    assert {part.lower.dtype.name for part in found} == {"float32"}
    assert traced or np.all(found[1].lower < found[1].estimate)
