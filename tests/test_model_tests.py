"""Goodness-of-fit and likelihood-ratio tests. Their levels are measured by experiments/diagnostics.py."""

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import bsjax
from bsjax import Data, Design
from bsjax.diagnostics.goodness_of_fit import distances

LIVES = np.random.default_rng(0).lognormal(5, 0.5, 30)


def test_complete_data_give_the_classical_statistics_and_p_values():
    found = bsjax.fit("lognormal", LIVES).goodness_of_fit(key=jax.random.key(1), replicates=3999)
    scores, known = stats.zscore(np.log(LIVES)), {"loc": 0, "scale": 1}
    for name, short in zip(found.statistics, ("ad", "cvm", "ks"), strict=True):
        expected = stats.goodness_of_fit(
            stats.norm, scores, known_params=known, statistic=short, n_mc_samples=1
        ).statistic
        assert found.statistics[name] == pytest.approx(expected, 1e-8)
    u = stats.norm.cdf(np.sort(stats.zscore(np.random.default_rng(1).normal(size=(20_000, 30)), axis=1)))
    null = 1 / 360 + np.sum((u - (np.arange(30) + 0.5) / 30) ** 2, axis=1)
    p = np.mean(null >= found.statistics["cramer-von-mises"])
    assert found.p_values["cramer-von-mises"] == pytest.approx(p, abs=4 * np.sqrt(p * (1 - p) / 3333))
    assert found.failed == 0 and "anderson-darling" in repr(found)


def test_censored_statistics_equal_their_integrals():
    lower, upper = np.array([0, 0.1, 0.3, 0.3, 0.55, 0.7]), np.array([0.4, 0.1, 0.8, 1, 0.55, 1])
    counts = np.array([2, 1, 3, 1, 2, 4])

    def gap(u):
        return (
            counts
            @ np.where(upper > lower, np.clip((u - lower) / (upper - lower + 1e-300), 0, 1), u >= lower)
            / 13
            - u
        )

    def integral(weight):
        return 13 * integrate.quad(lambda u: gap(u) ** 2 * weight(u), 0, 1, points=[*lower, *upper])[0]

    largest = max(abs(gap(u + side)) for u in [*lower[1:], 0.4, 0.8] for side in (0, -1e-13))
    with np.errstate(all="ignore"):
        found = distances(-np.log1p(-lower)[None], -np.log1p(-upper)[None], counts[None])[0]
    np.testing.assert_allclose(
        found, [integral(lambda u: 1 / u / (1 - u)), integral(lambda u: 1), largest], 1e-9
    )


def test_a_wrong_family_is_rejected_under_censoring_and_failed_refits_are_counted():
    y = np.minimum(np.concatenate([LIVES[:12] / 100, 100 + LIVES[12:]]), 300)
    found = bsjax.fit("lognormal", Data(y, y == 300)).goodness_of_fit(replicates=999)
    assert max(found.p_values.values()) < 0.01
    y = np.minimum(LIVES, np.sort(LIVES)[2] * 0.999)
    sparse = bsjax.fit("lognormal", Data(y, y < LIVES))
    found = sparse.goodness_of_fit(replicates=999, design=Design(30, stop_at=y.max()))
    none_fail = float(sparse.at().sf(y.max())) ** 30
    assert found.failed / 999 == pytest.approx(none_fail, abs=4 * np.sqrt(none_fail / 999))


def test_the_likelihood_ratio_of_a_lognormal_mean_is_students_test():
    smaller, larger = bsjax.fit("lognormal", LIVES, fixed={"mu": 5.1}), bsjax.fit("lognormal", LIVES[::-1])
    student = stats.ttest_1samp(np.log(LIVES), 5.1)
    found = bsjax.likelihood_ratio_test(smaller, larger)
    assert found.statistic == pytest.approx(30 * np.log1p(student.statistic**2 / 29), 1e-8)
    assert (found.df, found.p_value) == (1, pytest.approx(stats.chi2.sf(found.statistic, 1)))
    assert "lognormal (mu = 5.1) within lognormal" in repr(found)
    exact = bsjax.likelihood_ratio_test(smaller, larger, method="bootstrap", replicates=3999)
    assert exact.p_value == pytest.approx(student.pvalue, abs=4 * np.sqrt(student.pvalue / 3999))


def test_the_likelihood_ratio_test_refuses_what_it_cannot_judge():
    whole, held = bsjax.fit("lognormal", LIVES), bsjax.fit("lognormal", LIVES, fixed={"mu": 4.94})
    with pytest.warns(bsjax.ConvergenceWarning):
        hopeless = bsjax.fit("lognormal", Data(LIVES, np.max(LIVES) > LIVES))

    def at(fit, x):
        return type(fit)(fit._options, fit._inputs._replace(data=Data(LIVES, x=x)), fit._arrays)

    for smaller, larger, message in [
        (whole, held, "more parameters"),
        (whole, whole, "more parameters"),
        (held, bsjax.fit("lognormal", LIVES * 1.001), "different data"),
        (at(held, np.arange(30)), at(whole, np.arange(30)[::-1]), "different data"),
        (held, hopeless, "NO_MAXIMUM"),
        (held, bsjax.fit("weibull", LIVES), "not nested"),
        ("weibull", whole, "what bsjax.fit returns"),
    ]:
        with pytest.raises(ValueError, match=message):
            bsjax.likelihood_ratio_test(smaller, larger)
    with pytest.raises(ValueError, match="NO_MAXIMUM"):
        hopeless.goodness_of_fit()
