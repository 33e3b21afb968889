"""What must hold of any fit: it is the maximum, and units, order, counts and precision do not change it."""

import warnings

import jax
import numpy as np
import pytest
from core_cases import TRUTHS, columns, frozen, sample, status, values
from scipy import optimize

import bsjax
from bsjax import Data
from experiments.audit.generate import generate


def quiet_fit(model, data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bsjax.ConvergenceWarning)
        return bsjax.fit(model, data)


def medians(fit, x):
    return np.broadcast_to(frozen(fit.model.name, jax.tree.map(float, fit.params), x).median(), x.shape)


@pytest.mark.parametrize("model", [name for name in TRUTHS if name != "damage-c3"])
def test_units_transform_the_fit(model):
    y, runout, x = columns(model)
    base = bsjax.fit(model, sample(model))
    for of_y, of_x in [(1e-9, 1), (1e9, 1), (1, 1e-9), (1, 1e9), (1e9, 1e-9)]:
        fit = bsjax.fit(model, Data(y * of_y, runout, x * of_x))
        assert fit.converged
        assert fit.loglik == pytest.approx(float(base.loglik) - np.sum(~runout) * np.log(of_y), abs=1e-8)
        np.testing.assert_allclose(medians(fit, x[::6] * of_x), medians(base, x[::6]) * of_y, rtol=1e-7)


@pytest.mark.parametrize("model", TRUTHS)
def test_row_order_and_counts_do_not_matter(model):
    y, runout, x = (column[::2] for column in columns(model))
    count = np.resize([1, 3, 2], 15)
    order = np.random.default_rng(0).permutation(np.repeat(np.arange(15), count))
    counted, repeated = (
        bsjax.fit(model, Data(y, runout, x, count)),
        bsjax.fit(model, Data(y[order], runout[order], x[order])),
    )
    assert counted.converged
    np.testing.assert_allclose(values(repeated.params), values(counted.params), rtol=1e-8)
    np.testing.assert_allclose(values(repeated.stderr), values(counted.stderr), rtol=1e-6)


@pytest.mark.parametrize("model", ["bs", "ig", "weibull", "sn-lognormal", "sn-bs", "damage-a", "damage-c"])
def test_float32_is_within_a_small_part_of_a_standard_error(model):
    y, runout, x = columns(model)
    double, single = bsjax.fit(model, sample(model)), bsjax.fit(model, Data(y.astype(np.float32), runout, x))
    assert single.converged
    assert {leaf.dtype for leaf in jax.tree.leaves((single.params, single.cov, single.loglik))} == {
        np.dtype("float32")
    }
    assert np.all(abs(values(single.params) - values(double.params)) < 0.01 * values(double.stderr))
    np.testing.assert_allclose(values(single.stderr), values(double.stderr), rtol=0.01)


@pytest.mark.parametrize(
    ("model", "y", "runout", "x", "expected"),
    [
        ("bs", [10, 14, 30, *[1000] * 7], [0] * 3 + [1] * 7, None, "NO_MAXIMUM"),
        ("bs", [5, 5, 4], [0, 0, 1], None, "NO_MAXIMUM"),
        ("sn-weibull", [120, 180, 260, 1e3, 1e3], [0, 0, 0, 1, 1], [400, 400, 400, 300, 250], "NO_MAXIMUM"),
        ("sn-weibull", [120, 180, 260, 310], [0, 0, 0, 1], 400, "NOT_IDENTIFIED"),
    ],
)
def test_float32_gives_the_same_failures(model, y, runout, x, expected):
    x = 1.0 if x is None else x
    for dtype in (np.float64, np.float32):
        assert status(quiet_fit(model, Data(np.array(y, dtype) * 1e4, runout, x))) == expected


@pytest.mark.parametrize(
    ("lower", "upper", "expected"),
    [
        ([0, 10, 10], [10, np.inf, np.inf], "NOT_IDENTIFIED"),
        ([0, 10, 20], [10, 20, np.inf], "CONVERGED"),
        ([0, 20, 20], [10, np.inf, np.inf], "NO_MAXIMUM"),
    ],
)
def test_inspection_counts(lower, upper, expected):
    data = Data.interval([*lower, 0, 1, 1], [*upper, 1, 2, np.inf], count=[3, 4, 5, 0, 0, 0])
    assert status(quiet_fit("weibull", data)) == expected


def test_a_level_valley_that_curves_is_no_peak():
    for failed in range(1, 12):
        assert (
            status(quiet_fit("ig", Data.interval([0, 10], [10, np.inf], count=[failed, 7])))
            == "NOT_IDENTIFIED"
        )


def rival_maximum(fit, loglik):
    """The highest log-likelihood that differential evolution finds on scipy's densities.

    Its starts lie 3 to 100 standard errors from the estimate. ``loglik`` takes a column for each parameter.
    """
    names, estimates, rng = list(fit.params), values(fit.params), np.random.default_rng(0)
    positive = np.isin(names, fit.model.positive)
    unit = np.where(positive, estimates, 1)
    axes = np.linalg.cholesky(fit.cov / np.outer(unit, unit))

    @np.errstate(all="ignore")
    def loss(points):
        moves = (axes @ points).T
        params = np.where(positive, estimates * np.exp(moves), estimates + moves)
        found = loglik(dict(zip(names, params.T[..., None], strict=True)))
        return np.where(np.isfinite(found), -found, np.inf)

    starts = rng.normal(size=(60, len(names)))
    starts *= np.geomspace(3, 100, 60)[:, None] / np.linalg.norm(starts, axis=1, keepdims=True)
    options = {"recombination": 0.9, "tol": 0, "atol": 1e-7, "maxiter": 300, "polish": False}
    with np.errstate(all="ignore"):
        return -optimize.differential_evolution(
            loss,
            [(-300, 300)] * len(names),
            init=starts,
            seed=rng,
            vectorized=True,
            updating="deferred",
            **options,
        ).fun


def assert_is_the_maximum(fit, loglik, tolerance):
    assert loglik(jax.tree.map(float, fit.params)) == pytest.approx(float(fit.loglik), abs=tolerance)
    # The rival must arrive too, or its failure to do better would show nothing.
    assert -1e-4 < rival_maximum(fit, loglik) - fit.loglik < tolerance


@pytest.mark.parametrize("model", TRUTHS)
def test_no_converged_fit_of_awkward_data_is_beaten(model):
    converged = 0
    for index in range(20):
        y, x, runout, count = generate(model, index, seed=0, largest=30)
        # A runout of count 0 gives every sample the layout that the other tests have compiled.
        fit = quiet_fit(model, Data(np.r_[y, 1], np.r_[runout, 1], np.r_[x, 1], np.r_[count, 0]))
        assert np.isfinite(values(fit.stderr)).all() == fit.converged

        def loglik(params, y=y, x=x, runout=runout, count=count):
            life = frozen(model, params, x)
            return np.where(runout, life.logsf(y), life.logpdf(y)) @ count

        if fit.converged:
            assert_is_the_maximum(fit, loglik, 1e-6)
            converged += 1
        if converged == 2:
            return
    pytest.fail(f"only {converged} of 20 fits converged")


@pytest.mark.parametrize("model", ["bs", "sn-weibull"])
def test_left_truncated_fit_is_the_maximum(model):
    y, _, x = columns(model)
    entry = np.resize([0, 0.5, 0.8], 30) * y
    fit = bsjax.fit(model, Data(y, x=x, entry=entry))

    def loglik(params):
        life = frozen(model, params, x)
        return np.sum(life.logpdf(y) - life.logsf(entry), axis=-1)

    assert_is_the_maximum(fit, loglik, 1e-9)
