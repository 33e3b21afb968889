"""Wang and Fei's estimators, against their formulas as printed and against the exact likelihood."""

import jax
import numpy as np
import pytest
from scipy import optimize, stats

from bsjax import Data, estimators
from bsjax.numerics import order_statistics


def ordered(alpha, replicates, n, first, last):
    samples = stats.fatiguelife.rvs(alpha, scale=500, size=(replicates, n), random_state=1)
    return np.sort(samples)[:, first - 1 : last]


def printed_amle(t, n, first):
    """(12) and (14), with the coefficients as section 2 writes them (and q squared in b2)."""
    k, last = len(t), first + len(t) - 1
    p, q = first / (n + 1), 1 - last / (n + 1)
    z1, z2 = stats.norm.ppf(p), stats.norm.isf(q)
    f1, f2 = stats.norm.pdf(z1), stats.norm.pdf(z2)
    a1, b1 = (first - 1) * f1 / p * (1 + z1**2 + z1 * f1 / p), (first - 1) * f1 / p**2 * (f1 + p * z1)
    a2, b2 = (n - last) * f2 / q * (1 + z2**2 - z2 * f2 / q), (n - last) * f2 / q**2 * (f2 - q * z2)

    def equations(beta):
        minus, plus = np.sqrt(t / beta) - np.sqrt(beta / t), np.sqrt(t / beta) + np.sqrt(beta / t)
        b, d = (v.sum() + b2 * v[-1] + b1 * v[0] for v in (minus**2, minus * plus))
        alpha = np.roots([k, a1 * minus[0] - a2 * minus[-1], -b]).max()
        return alpha, np.sum(minus / plus) * alpha**2 - (a2 * plus[-1] - a1 * plus[0]) * alpha - d

    beta = optimize.brentq(lambda beta: equations(beta)[1], t[0] / 100, 100 * t[-1])
    return {"alpha": equations(beta)[0], "beta": beta}


def printed_qlse(t, n, first):
    a, cov = order_statistics.moments(n, first, first + len(t) - 1)
    w, u = np.linalg.inv(cov), np.sqrt(t)
    p = w - np.outer(w @ a, w @ a) / (a @ w @ a)
    beta = np.sqrt(u @ p @ u / (1 / u @ p @ (1 / u)))
    return {"alpha": a @ w @ (u / beta**0.5 - beta**0.5 / u) / (a @ w @ a), "beta": beta}


def test_against_the_printed_formulas_in_any_order_and_units():
    n, first, last = 200, 21, 170
    samples = np.vstack([ordered(alpha, 3, n, first, last) for alpha in (0.01, 0.5, 1.0)])
    samples *= np.tile([1, 1e-9, 1e9], 3)[:, None]
    data = Data.doubly_censored(samples[:, ::-1], n=n, first=first)
    for found, printed in (
        (estimators.qlse(data), printed_qlse),
        (estimators.amle(data).params, printed_amle),
    ):
        wanted = [printed(t / t[0], n, first) for t in samples]
        np.testing.assert_allclose(found["alpha"], [one["alpha"] for one in wanted], rtol=1e-7)
        np.testing.assert_allclose(found["beta"] / samples[:, 0], [one["beta"] for one in wanted], rtol=1e-8)


def test_float32_under_vmap():
    samples = ordered(0.05, 9, 200, 21, 170) * 1e4
    both = jax.jit(
        jax.vmap(lambda t: (estimators.qlse(data := Data.doubly_censored(t, 200, 21)), estimators.amle(data)))
    )
    quasi, approximate = both(samples.astype(np.float32))
    assert quasi["alpha"].dtype == approximate.cov.dtype == np.float32
    for found, printed in ((quasi, printed_qlse), (approximate.params, printed_amle)):
        for name in ("alpha", "beta"):
            np.testing.assert_allclose(found[name], [printed(t, 200, 21)[name] for t in samples], rtol=1e-4)


def test_the_two_forms_of_the_amle_agree():
    data = Data.doubly_censored(np.vstack([ordered(alpha, 100, 20, 1, 10) for alpha in (0.1, 2.0)]), n=20)
    general, right = estimators.amle(data), estimators.amle_right(data)
    assert np.all(general.converged)
    for name in ("alpha", "beta"):
        np.testing.assert_allclose(right.params[name], general.params[name], rtol=1e-9)


def test_on_a_complete_sample_it_is_the_mle():
    (t,) = ordered(0.8, 1, 12, 1, 12)
    assert estimators.amle(t).params == pytest.approx(printed_amle(t, 12, 1), rel=1e-10)
    assert estimators.amle(t).params == pytest.approx(
        jax.tree.map(float, estimators.method_i(t).params), rel=1e-10
    )
    # Scaling every life scales beta, so by Euler's theorem the gradient gives beta back.
    gradient = jax.jit(jax.grad(lambda t: estimators.amle(t).params["beta"]))(t)
    assert gradient @ t == pytest.approx(float(estimators.amle(t).params["beta"]))


def test_covariance_against_simulation():
    found = estimators.amle(Data.doubly_censored(ordered(0.8, 8000, 400, 21, 220), n=400, first=21))
    simulated = np.cov(found.params["alpha"], found.params["beta"])
    formula = np.asarray(estimators.amle_covariance(0.8, 500.0, n=400, ranks=(21, 220)))
    scale = np.sqrt(np.outer(np.diag(formula), np.diag(formula)))
    np.testing.assert_allclose(simulated / scale, formula / scale, atol=4 * np.sqrt(2 / 8000))
    np.testing.assert_allclose(np.median(found.cov, axis=0), formula, rtol=0.05)


def test_without_a_maximum_there_is_no_estimate():
    with pytest.warns(estimators.EstimatorWarning, match="maximum"):
        found = estimators.amle(Data.doubly_censored([1.0, 10.0, 50.0, 100.0, 200.0], n=50))
    assert not found.converged
    assert np.isnan(found.cov).all()


def test_a_test_stopped_at_a_failure_is_recognised():
    counted = Data([70.0, 85.0, 110.0, 120.0, 120.0], runout=[0, 0, 0, 0, 1], count=[1, 2, 1, 1, 45])
    wanted = printed_amle(np.array([70.0, 85.0, 85.0, 110.0, 120.0]), 50, 1)
    assert estimators.amle(counted).params == pytest.approx(wanted)


@pytest.mark.parametrize("estimator", [estimators.qlse, estimators.amle, estimators.amle_right])
def test_refusals(estimator):
    with pytest.raises(ValueError, match=r"Type II.*bsjax.fit"):
        estimator(Data([1.0, 2.0, 3.0], runout=[0, 0, 1]))
    with pytest.raises(ValueError, match="two observed"):
        estimator(Data.doubly_censored([1.0], n=5))
    with pytest.raises(ValueError, match="cannot take counts"):
        jax.jit(estimator)(Data([1.0, 2.0], count=[2, 2]))


def test_each_form_names_the_general_one():
    with pytest.raises(ValueError, match=r"estimators\.amle"):
        estimators.amle_right(Data.doubly_censored([1.0, 2.0], n=5, first=2))
    with pytest.raises(ValueError, match=r"estimators\.amle"):
        estimators.qlse(np.arange(1.0, 2000.0))
