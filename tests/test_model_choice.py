"""Bounds that allow for the choice of model, against closed forms and SciPy."""

import dataclasses

import numpy as np
import pytest
from scipy import optimize, stats

import bsjax
from bsjax.inference.intervals.model_choice import most_cautious, supported

LIVES = np.array([120.0, 180.0, 260.0, 310.0, 400.0, 95.0, 222.0, 740.0])
LOGS, N = np.log(LIVES), LIVES.size


def lognormal_bound(p, z):
    """The Wald bound on a lognormal quantile, ``z`` standard errors from the estimate."""
    score = stats.norm.ppf(p)
    return np.exp(LOGS.mean() + LOGS.std() * (score + z * np.sqrt((1 + score**2 / 2) / N)))


def weibull_bound(p, z):
    """The same for the Weibull, from the observed information of the smallest extreme value."""
    shape = optimize.brentq(lambda k: LIVES**k @ LOGS / np.sum(LIVES**k) - 1 / k - LOGS.mean(), 0.1, 20)
    location = np.log(np.mean(LIVES**shape)) / shape
    r = shape * (LOGS - location)
    cov = np.linalg.inv([[N, r @ np.exp(r)], [r @ np.exp(r), N + r**2 @ np.exp(r)]]) / shape**2
    w = np.log(-np.log1p(-p))
    return np.exp(location + w / shape + z * np.sqrt(cov[0, 0] + 2 * w * cov[0, 1] + w**2 * cov[1, 1]))


@pytest.fixture(scope="module")
def ranking():
    found = bsjax.compare(["weibull", "lognormal", "sn-weibull"], LIVES)
    assert [row.name for row in found.supported] == ["lognormal", "weibull"]
    return found


def test_each_end_of_a_band_is_the_more_cautious_models(ranking):
    p, z = np.array([0.1, 0.5, 0.999]), stats.norm.ppf(0.975)
    found = ranking.interval(bsjax.quantile(p), method="wald")
    names = np.array(["lognormal", "weibull"])
    lower, upper = (np.array([lognormal_bound(p, s), weibull_bound(p, s)]) for s in (-z, z))
    np.testing.assert_allclose(found.lower, lower.min(axis=0), rtol=1e-6)
    np.testing.assert_allclose(found.upper, upper.max(axis=0), rtol=1e-6)
    np.testing.assert_allclose(found.estimate, lognormal_bound(p, 0))
    assert found.lower_model.tolist() == names[lower.argmin(axis=0)].tolist()
    assert found.upper_model.tolist() == names[upper.argmax(axis=0)].tolist()
    assert set(found.upper_model) == set(names)
    assert "not allowed for: sn-weibull" in str(found)


@pytest.mark.parametrize(
    ("name", "p", "level"), [("a_basis", 0.01, 0.95), ("b_basis", 0.1, 0.95), ("r90c90", 0.1, 0.9)]
)
def test_design_values_name_the_model_that_governs(ranking, name, p, level):
    found = getattr(ranking, name)(method="wald")
    assert found.lower == pytest.approx(weibull_bound(p, -stats.norm.ppf(level)))
    assert found.intervals["lognormal"].lower == pytest.approx(lognormal_bound(p, -stats.norm.ppf(level)))
    assert (found.lower_model, found.upper_model, found.upper) == ("weibull", None, np.inf)
    assert "governed by weibull" in str(found)


def test_a_prediction_allows_for_the_choice_too(ranking):
    found = ranking.prediction_interval(level=0.9, side="lower", method="plug-in")
    assert (found.lower, found.kind) == (pytest.approx(weibull_bound(0.1, 0)), "prediction")


def with_weibull(ranking, by="aic", **changes):
    rows = (ranking[0], ranking["weibull"]._replace(**changes))
    return dataclasses.replace(ranking, rows=rows, by=by)


@pytest.mark.parametrize("by", ["aic", "cdf_error"])
@pytest.mark.parametrize(("gap", "governing"), [(5.99, "weibull"), (6.01, "lognormal"), (-9, "weibull")])
def test_only_a_model_within_the_margin_can_govern(ranking, by, gap, governing):
    found = with_weibull(ranking, by, aic=ranking[0].aic + gap).b_basis(method="wald")
    assert (found.lower_model, found.models[0]) == (governing, "lognormal")


@pytest.mark.parametrize("target", ["mu", lambda params: params["mu"]])
def test_a_supported_model_without_the_target_is_not_dropped(ranking, target):
    with pytest.warns(bsjax.ConvergenceWarning, match="not rule out weibull, .* no bound .*'mu'"):
        found = ranking.interval(target, side="lower", method="wald")
    assert np.isnan(found.lower)
    assert (found.lower_status, found.lower_model, found.upper) == (bsjax.Bound.FAILED, "weibull", np.inf)
    assert found.estimate == pytest.approx(LOGS.mean())


def test_a_failed_bound_of_a_supported_model_is_not_dropped(ranking):
    failed = bsjax.compare(["weibull"], np.full(N, 7.0))[0].fit
    with pytest.warns(bsjax.ConvergenceWarning, match="not rule out weibull"):
        assert np.isnan(with_weibull(ranking, fit=failed).b_basis(method="wald").lower)


def test_bad_requests_raise(ranking):
    with pytest.raises(ValueError, match="no parameter of 'lognormal'"):
        ranking.interval("shape")
    with pytest.raises(ValueError, match="unknown side"):
        ranking.interval("mu", side="both")
    with pytest.raises(ValueError, match="no model could be ranked"):
        bsjax.compare(["sn-weibull"], LIVES).b_basis()


def test_the_rule_on_a_batch_of_samples():
    nan, inf = np.nan, np.inf
    criteria = [[10, 10, 10, nan, 10], [11, 20, 11, 10, 20]]
    bounds = np.array([[5, 5, 5, 1, inf], [4, nan, nan, 7, 3]])
    bound, model = most_cautious(bounds, "lower", supported(criteria))
    np.testing.assert_array_equal(bound, [4, 5, nan, 7, inf])
    assert model.tolist() == [1, 0, 1, 1, 0]
