"""Progressive, hybrid, right-truncated and custom designs: their samples, and the bootstrap of them."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bsjax
from bsjax import Data, Design
from bsjax.inference.bootstrap import resampling
from bsjax.inference.bootstrap.censoring import Scheme, infer_censoring
from bsjax.sampling import draw

INF, KEY, MANY = np.inf, jax.random.key(0), 20_000
EXPONENTIAL = {"shape": 1.0, "scale": 1.0}
WEIBULL = {"shape": 1.7, "scale": 3.0}
LAW = stats.weibull_min(1.7, scale=3.0)
CURVE = {"log_k": 3.0, "m": 1.0, "sigma": 0.5}
REMOVALS = (0, 0, 3, 0, 3, 0, 0, 5)
STRESS = np.repeat([1.0, 2.0, 3.0], 2)
RARE = 1e-4  # The level of each test of a distribution.


def many(design, params=WEIBULL, count=MANY):
    return bsjax.sample("weibull", params, design, key=KEY, replicates=count)


def hybrid(which, time=2.0):
    return Design(10, ranks=(1, 4), stop_at=time, hybrid=which)


def test_progressive_exponential_lives_have_their_exact_moments():
    data = many(Design(removals=REMOVALS), EXPONENTIAL)
    assert (data.removals, data.n, data.failures) == (REMOVALS, 19, 8)
    on_test, lives = np.array([19, 18, 17, 13, 12, 8, 7, 6.0]), data.y[:, :8]
    mean, variance = np.cumsum(1 / on_test), np.cumsum(on_test**-2)
    assert np.all(abs(lives.mean(0) - mean) < 4 * np.sqrt(variance / MANY))
    spread = np.sqrt((6 * np.cumsum(on_test**-4) + 2 * variance**2) / MANY)
    assert np.all(abs(lives.var(0) - variance) < 4 * spread)


def test_progressive_lives_are_those_of_withdrawing_survivors_at_random():
    rng, rows, failures = np.random.default_rng(0), np.arange(MANY)[:, None], []
    alive = LAW.rvs((MANY, 19), random_state=rng)
    for removed in REMOVALS:
        alive = np.sort(alive)
        failures.append(alive[:, 0])
        alive = alive[:, 1:][rows, rng.random(alive[:, 1:].shape).argsort()[:, removed:]]
    drawn = many(Design(removals=REMOVALS)).y[:, :8].T
    assert min(stats.ks_2samp(a, b).pvalue for a, b in zip(drawn, failures, strict=True)) > RARE


def test_the_progressive_fluid_data_give_their_reference_fit(shared):
    minutes, removed = np.loadtxt(shared / "data" / "progressive_fluid.csv", delimiter=",", skiprows=1).T
    data = Data.progressive(minutes, removed)
    fit = bsjax.fit("weibull", data)
    found = np.log(fit.params["scale"]), 1 / fit.params["shape"], fit.loglik
    assert_allclose(found, [2.221963, 1.026353, -25.650320], atol=1e-6)


@pytest.mark.parametrize(("which", "choose"), [("first", np.minimum), ("last", np.maximum)])
def test_a_hybrid_test_stops_by_its_rule(which, choose):
    data = many(hybrid(which))
    ordered = many(Design(10, ranks=(1, 10))).y
    stop = choose(ordered[:, 3:4], 2.0)
    assert_allclose(data.y, np.minimum(ordered, stop), rtol=1e-12)
    assert_array_equal(data.runout, ordered > stop)
    expected = np.bincount(choose(np.arange(11), 4), stats.binom.pmf(np.arange(11), 10, LAW.cdf(2.0)), 11)
    seen = np.bincount(data.failures, minlength=11) / MANY
    assert np.all(abs(seen - expected) <= 4 * np.sqrt(expected * (1 - expected) / MANY))


def test_right_truncated_lives_follow_the_conditional_distribution():
    entry, limit = np.array([0, 1, 0, 2, 0, 30.0]), np.array([2, 2.5, INF, INF, 1e-12, 31.0])
    data = many(Design(entry=entry, right_truncation=limit))
    assert data.valid().all()
    assert_array_equal(data.right_truncation, limit)
    shares = np.expm1(LAW.logsf(data.y) - LAW.logsf(entry)) / np.expm1(LAW.logsf(limit) - LAW.logsf(entry))
    assert min(stats.kstest(column, "uniform").pvalue for column in shares.T) > RARE


def test_right_truncation_combines_with_stops_and_inspections():
    data = many(Design(inspections=[1, 2, 5], stop_at=[INF, 1.5], right_truncation=3))
    assert data.valid().all()
    for specimen, edges, uppers in ((0, [0, 1, 2, 3], [1, 2, 3]), (1, [0, 1, 1.5, 3], [1, 1.5, INF])):
        seen = (data.upper[:, specimen, None] == uppers).mean(0)
        assert_allclose(seen, np.diff(LAW.cdf(edges)) / LAW.cdf(3), atol=4 * 0.5 / np.sqrt(MANY))


@pytest.mark.parametrize(
    "design", [Design(removals=[1, 0, 2]), hybrid("last"), Design(entry=[0, 1], right_truncation=[2, INF])]
)
def test_draws_have_gradients_in_single_precision(design):
    def total(scale):
        return bsjax.sample("weibull", {"shape": np.float32(1.7), "scale": scale}, design, key=KEY).y.sum()

    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        both = jax.jit(jax.value_and_grad(total))
        (below, _), (_, slope), (above, _) = (both(np.float32(scale)) for scale in (2.99, 3, 3.01))
    assert slope.dtype == np.float32
    assert float(slope) == pytest.approx(float(above - below) / 0.02, rel=5e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 10, "removals": [1, 2]}, "impossible removals: 2 failures and 3 withdrawals make 5"),
        ({"removals": [1, -1]}, "removals must be a whole number"),
        ({"removals": []}, "removals must be a list"),
        ({"removals": [1, 0], "x": [1, 1, 2]}, "all alike, but x varies"),
        ({"removals": [1, 0], "ranks": (1, 2)}, "removals cannot be combined with ranks"),
        ({"removals": [1, 0], "right_truncation": 2}, "cannot be combined with right_truncation"),
        ({"n": 5, "ranks": (1, 2), "stop_at": 3}, "add hybrid='first'"),
        ({"n": 5, "ranks": (2, 3), "stop_at": 3, "hybrid": "last"}, r"needs ranks=\(1, r\)"),
        ({"n": 5, "ranks": (1, 3), "stop_at": INF, "hybrid": "last"}, "finite stop_at"),
        ({"ranks": (1, 1), "stop_at": [1, 2], "hybrid": "last"}, "one stop_at"),
        ({"n": 5, "ranks": (1, 3), "stop_at": 3, "hybrid": True}, "'first' or 'last'"),
        ({"n": 5, "right_truncation": np.nan}, "right_truncation must be positive"),
        ({"entry": [1, 2], "right_truncation": 2}, "later than entry, but row 1"),
    ],
)
def test_impossible_designs_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Design(**arguments)


def stopped_at_random(key, lives):
    stops = 4 * jax.random.exponential(key, lives.shape)
    return Data(jnp.minimum(lives, stops), runout=lives > stops)


def seen_if_early(key, lives):
    return Data(lives, count=lives < 3, right_truncation=3.0)


def test_a_custom_design_gets_the_complete_lives_and_an_independent_key():
    design = Design.custom(stopped_at_random, n=6)
    data, lives = many(design, EXPONENTIAL), many(Design(6), EXPONENTIAL).y
    assert_allclose(data.y[~data.runout], lives[~data.runout], rtol=1e-12)
    # The earlier of two independent exponentials is exponential, whichever of them it is.
    for part in (data.y[data.runout], data.y[~data.runout]):
        assert stats.kstest(1.25 * part, "expon").pvalue > RARE
    again = jax.jit(functools.partial(draw, bsjax.models.get("weibull")))(EXPONENTIAL, design, KEY, 17)
    assert_allclose(again.y, data.y[17], rtol=1e-12)


def test_a_custom_design_may_return_any_layout():
    def ranked(key, lives):
        return Data.progressive(jnp.sort(lives)[:2], [0, 4])

    def counted(key, lives):
        edges = np.array([0, 2, 4, INF])
        return Data.interval(edges[:-1], edges[1:], count=jnp.diff((lives[:, None] <= edges).sum(0)))

    lives = many(Design(6), count=50).y
    data = many(Design.custom(ranked, 6, x=7.0), count=50)
    assert (data.removals, data.count.tolist(), data.x.tolist()) == ((0, 4), [1, 1, 4], [7, 7, 7])
    assert_allclose(data.y, np.sort(lives)[:, [0, 1, 1]], rtol=1e-12)
    assert_array_equal(many(Design.custom(counted, 6), count=50).count[:, 2], (lives > 4).sum(1))
    data = many(Design.custom(seen_if_early, 6), count=50)
    assert_array_equal(data.n, (lives < 3).sum(1))
    assert_array_equal(data.valid(), data.n > 0)


def test_a_custom_design_keeps_each_life_with_its_x():
    def measured(key, lives):
        stop = jnp.sort(lives)[3]
        return Data(jnp.ceil(1000 * jnp.minimum(lives, stop)), runout=lives > stop)

    def in_order(key, lives):
        order = jnp.argsort(lives)
        return Data(lives[order], x=jnp.asarray(STRESS)[order])

    def simulate(design):
        return bsjax.sample("sn-weibull", CURVE, design, key=KEY, replicates=3)

    assert_array_equal(simulate(Design.custom(measured, x=STRESS)).x, STRESS)
    order = simulate(Design(x=STRESS)).y.argsort()
    assert_array_equal(simulate(Design.custom(in_order, x=STRESS)).x, STRESS[order])


@pytest.mark.parametrize(
    ("observe", "message"),
    [
        (3, "must be a hashable function"),
        (lambda lives: Data(lives), r"observe\(key, lives\) failed"),
        (lambda key, lives: lives, "must return a bsjax.Data.*not an array"),
        (lambda key, lives: Data(lives.reshape(2, 3)), "one sample"),
        (lambda key, lives: Data(lives[:4]), "wrong shape: its Data hold 4 specimens"),
        (lambda key, lives: Data.progressive(lives[:2], [1, 1]), "wrong shape"),
        (lambda key, lives: Data(lives, runout=lives[1:] > 1), "lengths differ"),
        (lambda key, lives: Data(np.sort(lives)), "write it in jax.numpy"),
        (lambda key, lives: Data(lives if lives[0] > 1 else 2 * lives), "write it in jax.numpy"),
        (lambda key, lives: Data(lives[lives > 1]), "count=0"),
        (lambda key, lives: Data(lives, x={"load": STRESS}), "same covariates"),
        (lambda key, lives: Data.doubly_censored(lives[:2], 6), "3 rows for 6 specimens"),
        (lambda key, lives: Data(jnp.sort(lives)), "moves lives"),
        (lambda key, lives: Data(jnp.sort(lives), x=STRESS), "moves lives"),
        (lambda key, lives: Data(jnp.ceil(lives[::-1])), "moves lives"),
        (lambda key, lives: Data(np.full(6, 500.0), runout=jnp.sort(lives) > 500), "moves lives"),
    ],
)
def test_a_wrong_custom_function_is_refused(observe, message):
    with pytest.raises(ValueError, match=message):
        Design.custom(observe, x=STRESS)


def test_a_custom_function_may_use_a_traced_value_in_single_precision():
    def stopped_at(stop):
        design = Design.custom(lambda key, lives: Data(jnp.minimum(lives, stop), runout=lives > stop), 6)
        return bsjax.sample("weibull", jax.tree.map(np.float32, WEIBULL), design, key=KEY, replicates=2)

    with jax.numpy_dtype_promotion("strict"):
        data = jax.jit(stopped_at)(np.float32(2))
    assert (data.y.dtype, data.y.max()) == (np.float32, 2)


def test_invalid_data_from_a_custom_function_are_refused():
    with pytest.raises(ValueError, match="observe makes invalid Data"):
        many(Design.custom(lambda key, lives: Data(jnp.floor(lives)), 6), count=50)


@pytest.mark.parametrize(
    ("data", "name", "expected"),
    [
        (
            Data.progressive([1, 2, 3], [2, 0, 0]),
            "progressive Type II, 3 failures of 5",
            {"removals": (2, 0, 0)},
        ),
        (Data.progressive([[1, 2], [3, 4]], [2, 1]), "progressive", {"removals": (2, 1)}),
        (Data.progressive([1, 2], [0, 3]), "Type II, ranks 1 to 2 of 5", {"ranks": (1, 2)}),
        (Data([3, 1, 1, 2, 3], [1, 1, 0, 0, 0], count=[1, 2, 2, 1, 1]), "progr", {"removals": (0, 2, 0, 1)}),
        (Data([1, 1, 2, 3], [0, 1, 0, 0]), "random", {"removals": None}),
        (Data([1, 1, 2, 2], [0, 1, 0, 1], x=[1, 2, 1, 2]), "random", {"removals": None}),
        (Data([1, 2], right_truncation=INF), "none", {"right_truncation": None}),
        (
            Data([1, 2], count=[2, 1], right_truncation=[3, 4]),
            "none; right-t",
            {"right_truncation": [3, 3, 4]},
        ),
        (Data([1, 2, 2], [0, 0, 1], right_truncation=3), "Type I, stopped", {"right_truncation": [3] * 3}),
        (Data([1, 2, 3], [0, 1, 0], right_truncation=4), "random", {"right_truncation": [4] * 3}),
        (Data.interval([0, 1], [1, 2], right_truncation=2), "2 common", {"right_truncation": [2, 2]}),
        (Data([[1, 2]] * 2, right_truncation=3), "none; right-truncated", {"right_truncation": [3, 3]}),
        (Data([[1], [2]], right_truncation=[[3], [4]]), "none; right-t", {"right_truncation": [[3], [4]]}),
    ],
)
def test_the_scheme_is_recognised(data, name, expected):
    scheme, found = infer_censoring(data)
    assert found.startswith(name)
    for field, value in expected.items():
        assert_array_equal(getattr(scheme.design, field), value)


def test_the_scheme_is_recognised_under_a_transform():
    def design(data):
        return jax.eval_shape(lambda data: infer_censoring(data)[0].design, data)

    assert design(Data.progressive([1, 2], [2, 1])).removals == (2, 1)
    assert design(Data([1, 2], [0, 1], right_truncation=3)).right_truncation.shape == (2,)


class Fitted:
    """All that a request for a bootstrap, and its simulation, need of a fit."""

    model, status = bsjax.models.get("weibull"), np.int32(0)

    def __init__(self, data=None):
        self.data, self.params = data, jax.tree.map(np.float64, WEIBULL)


@pytest.mark.parametrize(
    "design",
    [
        Design(removals=REMOVALS),
        hybrid("first"),
        Design(entry=[0, 1, 0, 2, 0, 1], right_truncation=2.5),
        Design.custom(stopped_at_random, n=6),
    ],
)
def test_the_bootstrap_draws_what_sample_draws(design):
    found = resampling._simulate(Fitted(), Scheme(design), np.zeros(2, np.uint32), None, np.uint32([0, 1, 2]))
    expected = many(design)
    for ours, theirs in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        assert_allclose(ours, theirs[:3] if theirs.ndim > 1 else theirs, rtol=1e-12)


@pytest.mark.parametrize(
    ("data", "design", "message"),
    [
        (Data([1, 2], right_truncation=3), Design(2), "data are right-truncated"),
        (Data([1] * 6, right_truncation=3), Design.custom(stopped_at_random, 6), "data are right-truncated"),
        (Data([1, 2]), Design(2, right_truncation=3), "have none"),
        (Data([2, 3], entry=1), Design(2), "data are left-truncated"),
        (Data.doubly_censored([1, 2], n=4), Design(4, ranks=(1, 3)), "has ranks .1, 3., but the data have"),
        (Data([1, 2]), Design.custom(stopped_at_random, 6), "has 6 specimens"),
        (Data([1, 2, 2], [0, 1, 1]), Design(removals=[1, 0]), "for 2 failures, but the data have 1"),
        (Data.progressive([1, 2], [0, 1]), Design(removals=[1, 0]), r"the data have \(0, 1\)"),
        (Data.progressive([1, 2], [1, 0]), Design(3, ranks=(1, 2)), "the design has none"),
        (Data([1, 3], [0, 1], count=[4, 6]), hybrid("first"), "end at 3 with 4 failures"),
        (Data([1, 1], [0, 1], count=[3, 7]), hybrid("first"), "end at 1 with 3 failures"),
        (Data([1, 2], [0, 1], count=[3, 7]), hybrid("last"), "end at 2 with 3 failures"),
        (Data([1, 1], [0, 1], count=[4, 6]), hybrid("last"), "end at 1 with 4 failures"),
    ],
)
def test_a_design_that_cannot_have_given_the_data_is_refused(data, design, message):
    with pytest.raises(ValueError, match=message):
        resampling.request(Fitted(data), None, 99, design)


@pytest.mark.parametrize("design", [hybrid("first"), hybrid("last"), Design.custom(seen_if_early, 6)])
def test_a_design_is_accepted_for_all_that_it_gives(design):
    data = many(design, count=MANY if design.hybrid else 50)
    assert resampling.request(Fitted(data), None, 99, design).scheme.design.n == design.n


def test_a_progressive_exponential_bound_is_the_exact_chi_square_one():
    data = Data.progressive([0.2, 0.5, 0.9, 1.4, 2.0, 3.1, 4.4, 6.0], REMOVALS)
    fit = bsjax.fit("weibull", data, fixed={"shape": 1.0})
    found = fit.interval("scale", side="lower", method="bootstrap")
    assert found.censoring == "progressive Type II, 8 failures of 19"
    level = stats.chi2.cdf(2 * (data.y @ data.count) / found.lower, 16)
    assert level == pytest.approx(0.95, abs=4 * np.sqrt(0.95 * 0.05 / found.replicates))
