"""Fits against independent values: published data, the exact aluminium numbers and the hard cases."""

import json
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
from core_cases import fibres, published, status, values
from scipy import optimize, stats

import bsjax


def reference(shared, name):
    return json.loads((shared / "reference" / name).read_text())


def with_rows(data, rows):
    """The data with further rows of count 0, so that samples of several sizes share a compiled fit."""
    longer = jax.tree.map(lambda column: np.resize(column, rows), data)
    return longer.replace(count=np.pad(data.weights, (0, rows - data.rows)))


def test_every_reference_fit_from_the_default_start(shared):
    rows = reference(shared, "fits.json")
    assert len(rows) > 30
    for row in rows:
        data = published(shared, row["file"], **row["columns"])
        fit = bsjax.fit(row["model"], data if data.x is None or data.rows <= 32 else with_rows(data, 256))
        assert fit.converged, row
        assert float(fit.loglik) == pytest.approx(row["loglik"], abs=1e-5), row
        assert list(fit.params) == list(row["params"])
        np.testing.assert_allclose(values(fit.params), values(row["params"]), rtol=1e-4, err_msg=str(row))


@pytest.mark.parametrize(
    ("stress", "alpha", "beta"),
    [
        (31000, 0.17038468947, 131.818791658),
        (26000, 0.16144842436, 392.762281415),
        (21000, 0.31032099475, 1336.368882272),
    ],
)
def test_exact_aluminium_values(stress, alpha, beta):
    fit = bsjax.fit("bs", bsjax.datasets.load("aluminium", x=stress))
    np.testing.assert_allclose(values(fit.params), [alpha, beta], rtol=1e-9)
    assert fit.aic == pytest.approx(4 - 2 * float(fit.loglik))
    assert fit.bic == pytest.approx(2 * np.log(fit.data.n) - 2 * float(fit.loglik))


@jax.jit(static_argnums=0)
def traced_fit(model, y, runout, x, count):
    return bsjax.fit(model, bsjax.Data(y, runout=runout, x=x, count=count))


@pytest.mark.parametrize("traced", [False, True])
def test_every_hard_case(traced):
    cases = json.loads((Path(__file__).parent / "samples" / "hard_cases.json").read_text())
    assert len(cases) > 10
    for case in cases:
        rows = len(case["y"])
        y, runout, x, count = (
            np.array(case.get(key, [key != "runout"] * rows), float) for key in ("y", "runout", "x", "count")
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if traced:  # Rows of count 0 give every case one shape.
                fit = traced_fit(
                    case["model"], *(np.resize(c, 8) for c in (y, runout, x)), np.pad(count, (0, 8 - rows))
                )
            else:
                fit = bsjax.fit(case["model"], bsjax.Data(y, runout=runout, x=x, count=count))
        assert status(fit).lower() in case["status"], case["name"]
        if "params" in case:
            np.testing.assert_allclose(values(fit.params), values(case["params"]), rtol=1e-5)
            assert not caught
            continue
        assert np.isnan(values(fit.stderr)).all() and np.isnan(fit.cov).all() and np.isnan(fit.aic)
        assert "std. error" not in str(fit) and bsjax.Status(int(fit.status)).advice in " ".join(
            str(fit).split()
        )
        assert traced or bsjax.Status(int(fit.status)).advice in str(caught[0].message)


def test_m_c_has_no_maximum_on_convex_data(shared):
    with pytest.warns(bsjax.ConvergenceWarning, match="NO_MAXIMUM"):
        on_fibres = bsjax.fit("damage-c", fibres(shared))
        on_yarn = bsjax.fit("damage-c", published(shared, "yarn_picciotto.csv", y="life", x="length"))
    assert status(on_fibres) == status(on_yarn) == "NO_MAXIMUM"
    assert float(on_fibres.loglik) == pytest.approx(-273.914077, abs=1e-5)


def test_predictions_past_the_turn_warn_and_past_zero_fail(shared):
    turning = bsjax.fit("damage-a", fibres(shared))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert turning.at(np.array([1.0, 20.0])).mean().shape == (2,)
    with pytest.warns(bsjax.ExtrapolationWarning, match="turned upward at x = 100"):
        turning.at([20, 100])
    with pytest.raises(ValueError, match=r"x = 500.*must be positive"):
        bsjax.fit("damage-b3", fibres(shared)).at(500)


def test_m_c_finds_a_gentle_bend_above_the_plateau_of_a_step():
    """Simulated. Far out in theta2 the barrier is a step, where the likelihood levels off at -18.388."""
    y, x = np.array([5835.32, 6233.95, 6274.06, 6545.76]), np.array([1457.63, 738.17, 373.82, 189.31])
    runout = np.array([False, True, False, False])

    def loss(p):
        barrier = 6500 * p[1] - np.exp(p[2] * x / 1000 + p[3])
        life = stats.invgauss(1 / (p[0] * barrier), scale=barrier**2)
        return -np.where(runout, life.logsf(y), life.logpdf(y)).sum()

    best = optimize.minimize(loss, [0.93, 1.0, 0.6, 6.0], method="Nelder-Mead", options={"maxfev": 4000})
    fit = bsjax.fit("damage-c", bsjax.Data(y, runout=runout, x=x))
    assert fit.converged and float(fit.loglik) == pytest.approx(-best.fun, abs=1e-3)
