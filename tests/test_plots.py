import io
from pathlib import Path

import jax
import matplotlib
import numpy as np
import pytest
from scipy import stats

import bsjax
from bsjax import plots
from bsjax.plots import new_axes

WELDS = Path(__file__).parents[1] / "docs" / "examples" / "welds_simulated.csv"
LIVES = np.array([120.0, 180.0, 260.0, 310.0, 400.0, 95.0, 222.0, 540.0])
AWKWARD = r"$\frac$ <script>_\$"


@pytest.fixture(scope="module")
def curve():
    return bsjax.fit("sn-lognormal", bsjax.read(WELDS))


@pytest.fixture(scope="module")
def sample():
    return bsjax.fit("lognormal", LIVES)


def line(ax, label):
    (found,) = (each for each in ax.lines if each.get_label() == label)
    return found.get_xydata().T


def drawn(ax):
    """The figure as SVG with its text as text. Drawing is when bad limits and bad mathematics raise."""
    out = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(out, format="svg")
    return out.getvalue()


def test_sn_draws_the_fitted_quantiles_and_every_specimen(curve):
    ax = new_axes()
    labels = {"xlabel": AWKWARD, "marks": {AWKWARD: [(1e4, 300)]}}
    assert plots.sn(curve, band=0.9, prediction=0.8, densities=True, ax=ax, **labels) is ax
    log_k, m, sigma = map(float, curve.params.values())
    life, stress = line(ax, "10% failed")
    np.testing.assert_allclose(np.log(life), log_k - m * np.log(stress) + sigma * stats.norm.ppf(0.1))
    assert line(ax, "failure").shape == (2, 16)
    assert [text.get_text() for text in ax.texts] == ["4"]
    assert ax.get_xlim()[0] < 1e4 < 3e6 < ax.get_xlim()[1]
    (band,) = (each for each in ax.collections if "band" in each.get_label())
    edge, place = band.get_paths()[0].vertices[1]
    z, gradient = stats.norm.ppf(0.1), np.array([1, -np.log(place), stats.norm.ppf(0.1)])
    reach = stats.norm.ppf(0.95) * np.sqrt(gradient @ curve.cov @ gradient)
    assert np.log(edge) == pytest.approx(log_k - m * np.log(place) + z * sigma - reach)
    assert drawn(ax).count(r"$\frac$ &lt;script&gt;_\$") == 2


def test_strength_is_the_same_diagram_turned(curve):
    across, upright = (plot(curve, ax=new_axes()) for plot in (plots.sn, plots.strength))
    np.testing.assert_array_equal(line(across, "50% failed"), line(upright, "50% failed")[::-1])


def test_a_curve_that_goes_to_infinity_leaves_the_plot(curve):
    limited = jax.tree.map(np.asarray, bsjax.fit("stromeyer-lognormal", curve.data, fixed={"limit": 105.0}))
    ax = plots.sn(limited, densities=True, ax=new_axes())
    life, stress = line(ax, "50% failed")
    assert np.isfinite(life).all()
    assert np.all(life[stress < 105] > ax.get_xlim()[1])
    assert ax.get_xlim()[1] < 3e7
    for plot in (plots.hazard, plots.density, plots.cdf):
        assert np.isfinite(plot(limited, ax=new_axes()).axis()).all()
    assert line(plots.probability(limited, pooled=True, ax=new_axes()), "data").shape == (2, 16)


def test_the_fit_is_straight_on_its_own_paper(sample):
    ax = plots.probability(sample, ax=new_axes())
    np.testing.assert_allclose(line(ax, "data"), [np.sort(LIVES), (np.arange(1, 9) - 3 / 8) / 8.25])
    for paper, straight in (("lognormal", True), ("weibull", False), ("loglogistic", False)):
        ax = plots.probability(sample, paper=paper, ax=new_axes())
        x, y = ax.transData.transform(line(ax, "lognormal").T).T
        assert (np.ptp(np.diff(y) / np.diff(x)) < 1e-6) == straight


def test_pooling_moves_lives_along_the_curve(curve):
    ax = plots.probability(curve, pooled=True, ax=new_axes())
    data = curve.data
    moved = (data.y * (data.x / 150) ** float(curve.params["m"]))[~data.runout]
    np.testing.assert_allclose(line(ax, "data")[0], np.sort(moved))
    assert ax.get_xlabel() == "life, moved to 150"


def test_cdf_hazard_density_and_residuals_are_scipys(sample):
    law = stats.lognorm(float(sample.params["sigma"]), scale=np.exp(sample.params["mu"]))
    t, p = line(plots.cdf(sample, ax=new_axes()), "lognormal")
    np.testing.assert_allclose(p, law.cdf(t))
    t, rate = plots.hazard(sample, ax=new_axes()).lines[0].get_xydata().T
    np.testing.assert_allclose(rate, law.pdf(t) / law.sf(t))
    t, height = plots.density(sample, ax=new_axes()).lines[0].get_xydata().T
    np.testing.assert_allclose(height, law.pdf(t))
    scores = line(plots.residuals(sample, ax=new_axes()), "failure")[1]
    np.testing.assert_allclose(scores, stats.norm.ppf(law.cdf(LIVES)))


def test_boxes_hold_the_quartiles():
    ax = plots.boxes(bsjax.Data([*LIVES, 5000.0], x=1.0), ax=new_axes())
    heights = [segment[0, 1] for segment in ax.collections[-1].get_segments()]
    assert heights == pytest.approx(
        np.quantile([*LIVES, 5000], [0.25, 0.5, 0.75], method="averaged_inverted_cdf")
    )
    assert line(ax, "failure")[1].tolist() == [5000]


def test_likelihood_plots_follow_the_closed_form(sample):
    logs = np.log(LIVES)

    def drop(mu, sigma):
        return stats.norm.logpdf(logs, *stats.norm.fit(logs)).sum() - stats.norm.logpdf(
            logs[:, None], mu, sigma
        ).sum(0)

    mu, relative = plots.profile(sample, "mu", ax=new_axes()).lines[0].get_xydata().T
    np.testing.assert_allclose(
        -np.log(relative), drop(mu, np.sqrt(logs.var() + (mu - logs.mean()) ** 2)), atol=1e-6
    )
    outline = line(plots.region(sample, levels=[0.9], ax=new_axes()), "90%")
    np.testing.assert_array_equal(outline, sample.region(level=0.9).outline("mu", "sigma"))
    contours = plots.surface(sample, ax=new_axes()).collections[1]
    np.testing.assert_allclose(drop(*contours.get_paths()[1].vertices.T), np.log(2), rtol=0.05)


def test_every_kind_of_row_is_drawn():
    lower, upper = [0, 2, 3, 5, 1, 4], [2, 3, 3, np.inf, 1, 6]
    data = bsjax.Data.interval(lower, upper, x=[1, 1, 1, 0, 0, 0], count=[2, 4, 2, 3, 0, 1])
    ax = plots.sn(data, ax=new_axes())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "failure",
        "failed within",
        "failed before",
        "runout",
    ]
    assert sorted(text.get_text() for text in ax.texts) == ["2", "2", "3", "4"]
    assert (ax.get_yscale(), line(ax, "failure").tolist()) == ("linear", [[3], [1]])
    for plot in (plots.probability, plots.cdf, plots.boxes):
        assert "<svg" in drawn(plot(data, ax=new_axes()))
    for plot in (plots.probability, plots.cdf, plots.boxes):
        assert np.isfinite(plot(bsjax.Data([5.0, 5.0], runout=1), ax=new_axes()).axis()).all()


def test_several_covariates_are_sliced_or_refused():
    data = bsjax.Data(LIVES, x={AWKWARD: [1, 2, 3, 4] * 2, "heat": [20] * 4 + [80] * 4})
    with pytest.raises(ValueError, match=r"pass along=.*at=\{'heat': 20"):
        plots.sn(data, ax=new_axes())
    ax = plots.sn(data, at={"heat": 80}, ax=new_axes())
    assert line(ax, "failure")[0].tolist() == LIVES[4:].tolist()
    assert r"$\frac$" in drawn(ax)
    assert r"$\frac$" in drawn(plots.boxes(data, ax=new_axes()))


def test_what_cannot_be_drawn_is_refused(sample):
    with pytest.warns(bsjax.ConvergenceWarning):
        failed = bsjax.fit("lognormal", [7.0, 7.0])
    for call, message in (
        (lambda: plots.cdf(failed), "NO_MAXIMUM, so there is no curve"),
        (lambda: plots.sn(sample), "no covariate"),
        (lambda: plots.probability(sample, paper="gumbel"), "unknown paper"),
        (lambda: plots.region(sample, ("mu", "mu")), "two of the estimated"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_study_plots_show_the_studys_own_figures():
    options = {"key": jax.random.key(0), "replicates": 64, "targets": ["alpha"], "intervals": ["wald"]}
    truths = [{"alpha": alpha, "beta": 1.0} for alpha in (1.0, 0.2)]
    studies = [bsjax.monte_carlo("bs", truth, bsjax.Design(5), **options) for truth in truths]
    errors = np.array([study.estimates["mle"]["alpha"] - study.params["alpha"] for study in studies[::-1]])
    for plot, expected in (
        (plots.study_bias, errors.mean(1)),
        (plots.study_error, np.sqrt((errors**2).mean(1))),
        (plots.study_coverage, [study.coverage[0].coverage for study in studies[::-1]]),
    ):
        ax = plot(studies, "alpha", against="alpha", ax=new_axes())
        np.testing.assert_allclose(
            ax.containers[0].lines[0].get_xydata().astype(float).T, [[0.2, 1.0], expected]
        )
    with pytest.raises(ValueError, match="Choose from: alpha, beta"):
        plots.study_bias(studies[0], "gamma")
