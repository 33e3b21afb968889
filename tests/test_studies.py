"""monte_carlo, against loops of sample and fit, exact laws and plain NumPy."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bsjax
from bsjax import Checkpoint, ConvergenceWarning, Design, monte_carlo, sample
from bsjax.studies import blocks, execution, preparation
from bsjax.studies.setting import Estimand
from bsjax.studies.summaries import summary
from bsjax.studies.tally import Tally

BS = {"alpha": 0.4, "beta": 100.0}
KEY = np.array([0, 7], np.uint32)
TRACES = []


def log_moments(data):
    TRACES.append(data.rows)
    logs = jnp.log(data.y)
    return {"beta": jnp.exp(logs.mean()), "alpha": logs.std(), "first": data.y[0]}


def run(replicates=3000, params=BS, design=None, key=KEY, **options):
    options = {"estimators": ["mle", log_moments], "targets": {"B10": bsjax.quantile(0.1)}} | options
    return monte_carlo("bs", params, design or Design(10), key=key, replicates=replicates, **options)


@pytest.fixture(scope="module")
def study():
    return run()


@pytest.fixture(scope="module")
def lives():
    return sample("bs", BS, Design(10), key=KEY, replicates=3000).y


def test_estimates_are_those_of_the_sampled_replicates(study, lives):
    for index in (0, 1500, 2999):
        alpha, _, beta = stats.fatiguelife.fit(lives[index], floc=0)
        assert study.estimates["mle"]["alpha"][index] == pytest.approx(alpha, rel=1e-3)
        assert study.estimates["mle"]["beta"][index] == pytest.approx(beta, rel=1e-3)
    own = study.estimates["log_moments"]
    assert list(own) == ["alpha", "beta", "first", "B10"]
    np.testing.assert_allclose(own["beta"], stats.gmean(lives, axis=1), rtol=1e-12)
    np.testing.assert_allclose(
        own["B10"], stats.fatiguelife.ppf(0.1, own["alpha"], 0, own["beta"]), rtol=1e-11
    )


def test_summaries_are_numpy_on_the_estimates(study):
    truth = stats.fatiguelife.ppf(0.1, 0.4, 0, 100)
    error, found = study.estimates["mle"]["B10"] - truth, study.summary["mle"]["B10"]
    expected = [
        truth,
        error.mean(),
        stats.sem(error),
        np.mean(error**2),
        stats.sem(error**2),
        error.std(ddof=1),
    ]
    got = [study.truth["B10"], found.bias, found.bias_error, found.mse, found.mse_error, found.sd]
    np.testing.assert_allclose(got, expected, rtol=1e-10)
    assert (found.used, found.failed, study.failures["mle"]) == (3000, 0, {})
    assert np.isnan(study.summary["log_moments"]["first"].bias)
    assert f"{found.bias:.4g}" in str(study)
    assert "No failures" in str(study)


def test_tallies_merge_in_any_grouping_far_from_zero():
    values = 1e9 + np.random.default_rng(0).exponential(size=(1, 1000))
    values[0, 3] = np.nan
    total = Tally.empty(1, 1, 0)
    for part in np.split(values, [1, 3, 4, 400, 990], axis=1):
        total += Tally.of(part, np.zeros(part.shape, np.int8), total.verdicts)
    found, error = summary(Estimand("", "", 1e9), total.moments[0], 1000), np.delete(values, 3) - 1e9
    np.testing.assert_allclose(
        [found.mse, found.mse_error], [np.mean(error**2), stats.sem(error**2)], rtol=1e-6
    )
    assert found.failed == 1


def test_block_size_and_streaming_change_nothing(study):
    np.testing.assert_allclose(
        run(50).estimates["mle"]["B10"], study.estimates["mle"]["B10"][:50], rtol=1e-12
    )
    streamed = run(stream=True)
    assert streamed.summary["mle"] == study.summary["mle"]
    with pytest.raises(ValueError, match="streamed"):
        _ = streamed.estimates


def test_a_block_that_crosses_32_bits(study):
    asked = preparation.prepare(
        "bs", BS, Design(10), key=KEY, replicates=3000, estimators=["mle", log_moments],
        targets={"B10": bsjax.quantile(0.1)},
    )  # fmt: skip
    ((_, block, _),) = blocks.blocks(asked, 2**32 - 2, 2**32 + 2)
    ((_, later, _),) = blocks.blocks(asked, 2**32, 2**32 + 2)
    np.testing.assert_array_equal(block.values[:, 2:], later.values)
    assert not np.isin(later.values[0], study.estimates["mle"]["alpha"]).any()


def test_new_values_trace_nothing(study):
    before = len(TRACES)
    other = run(3500, {"alpha": 1, "beta": 2.0}, key=jax.random.key(1), targets={"B10": bsjax.quantile(0.5)})
    assert len(TRACES) == before
    assert other.truth["B10"] == pytest.approx(2.0)


def test_failed_fits_are_counted_by_status():
    design = Design(4, stop_at=80.0)
    with pytest.warns(ConvergenceWarning, match="NO_MAXIMUM") as caught:
        found = monte_carlo("weibull", {"shape": 3.0, "scale": 100.0}, design, key=KEY, replicates=200)
    data = sample("weibull", {"shape": 3.0, "scale": 100.0}, design, key=KEY, replicates=200)
    none_failed = data.runout.all(axis=1)  # With any failure before the stop, a Weibull maximum exists.
    np.testing.assert_array_equal(np.isnan(found.estimates["mle"]["shape"]), none_failed)
    assert found.failures["mle"] == {"NO_MAXIMUM": none_failed.sum()}
    assert found.summary["mle"]["scale"].failed == none_failed.sum() > 0
    assert f"{none_failed.sum()} of 200" in str(found)
    assert caught[0].filename == __file__


def test_a_function_fails_by_its_flag_or_by_nan(lives):
    class Record(NamedTuple):
        params: dict
        converged: bool

    estimators = {
        "<flag>": lambda data: Record({"beta": data.y[0]}, data.y[0] > 100),
        "nan": lambda data: {"beta": jnp.sqrt(data.y[0] - 100), "pair": data.y[:2]},
    }
    with pytest.warns(ConvergenceWarning, match="FAILED"):
        found = run(100, estimators=estimators, targets=None)
    failed = lives[:100, 0] < 100
    assert found.failures == {label: {"FAILED": failed.sum()} for label in estimators}
    np.testing.assert_allclose(found.estimates["nan"]["pair[1]"], np.where(failed, np.nan, lives[:100, 1]))
    assert "<flag>" not in found._repr_html_()


def test_another_models_parameters_have_no_truth_but_its_quantiles_do():
    targets = [bsjax.quantile([0.1, 0.5])]
    params = {"mu": 2.0, "lam": 9.0}
    found = monte_carlo(
        "ig", params, Design(10), key=KEY, replicates=50, estimators="lognormal", targets=targets
    )
    summaries = found.summary["lognormal"]
    assert list(summaries) == ["mu", "sigma", "10% quantile", "50% quantile"]
    assert np.isnan(summaries["mu"].bias)
    assert summaries["50% quantile"].truth == pytest.approx(stats.invgauss(2 / 9, scale=9).median())
    estimates = found.estimates["lognormal"]
    np.testing.assert_allclose(estimates["50% quantile"], np.exp(estimates["mu"]), rtol=1e-12)


def test_coverage_of_a_lognormal_location_follows_students_t():
    intervals = {"method": "wald", "side": ["two", "lower"], "level": 0.9}
    params = {"mu": 1.0, "sigma": 0.5}
    found = monte_carlo(
        "lognormal", params, Design(5), key=KEY, replicates=8000, targets="mu", intervals=intervals
    )
    two, lower = found.coverage
    for record, tails in ((two, 2), (lower, 1)):
        miss = stats.t(4).sf(stats.norm.isf(0.1 / tails) * np.sqrt(4 / 5))
        assert abs(record.coverage - (1 - tails * miss)) < 4 * record.error
        assert record.coverage + record.above + record.below == pytest.approx(1)
        assert (record.unbounded, record.failed) == (0, 0)
    low, high = found.limits(two)
    assert two.coverage == np.mean((low <= 1) & (high >= 1))
    assert (lower.above, lower.below) == (np.mean(found.limits(lower)[0] > 1), 0)
    assert f"{two.coverage:.4f}" in str(found)


def test_an_interrupted_study_resumes_to_the_same_bits(study, tmp_path):
    checkpoint, seen = Checkpoint(tmp_path / "new" / "state.npz"), []

    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=checkpoint, progress=interrupt)
    saved = checkpoint.load().replicates
    resumed = run(checkpoint=checkpoint, progress=lambda done, total: seen.append(done))
    assert 0 < saved < seen[0] <= seen[-1] == 3000
    assert resumed.summary["mle"] == study.summary["mle"]
    np.testing.assert_array_equal(resumed.estimates["mle"]["B10"], study.estimates["mle"]["B10"])
    longer = run(3200, checkpoint=checkpoint).summary["mle"]["B10"]
    assert longer[2:] == pytest.approx(run(3200).summary["mle"]["B10"][2:], rel=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"params": {**BS, "alpha": 0.41}}, "its parameters"),
        ({"key": KEY + np.uint32(1)}, "its seed"),
        ({"stream": False}, "its stream option"),
        ({"targets": {"B10": bsjax.quantile(0.1001)}}, "come out differently"),
        ({"replicates": 2999}, "already holds 3,000"),
    ],
)
def test_a_checkpoint_from_another_study_is_refused(tmp_path, change, message):
    options = {"checkpoint": Checkpoint(tmp_path / "state.npz"), "stream": True}
    run(**options)
    before = (tmp_path / "state.npz").read_bytes()
    with pytest.raises(ValueError, match=message):
        run(**options | change)
    assert (tmp_path / "state.npz").read_bytes() == before


def test_padding_to_a_shared_size_changes_nothing(study):
    padded = execution.execute(preparation.prepare("bs", BS, Design(10), key=KEY, replicates=60, rows=14))
    np.testing.assert_allclose(
        padded.estimates["mle"]["beta"], study.estimates["mle"]["beta"][:60], rtol=1e-12
    )


def test_a_name_with_two_truths_has_none_in_common():
    found = run(50, estimators=[{"name": "plug-in", "t": t} for t in (50, 100)], targets=None)
    assert "reliability" not in found.truth
    assert found.summary["plug-in(t=100)"]["reliability"].truth == pytest.approx(0.5)


def test_the_program_lowers_for_accelerators():
    asked = preparation.prepare("bs", BS, Design(10), key=KEY, replicates=60)
    first = (np.zeros(1, np.uint32),) * 2
    lower = jax.export.export(
        jax.jit(lambda first: asked.program(first, asked.shared)), platforms=["cuda", "tpu"]
    )
    assert "callback" not in lower(first).mlir_module()


def test_float32_and_an_unhashable_estimator():
    @dataclasses.dataclass
    class Rank:
        index: int

        def __call__(self, data):
            return {"beta": data.y[self.index]}

    params = {name: np.float32(value) for name, value in BS.items()}
    study = run(2000, params, Design(9, ranks=(5, 6)), estimators=Rank(0), targets=None)
    found = study.estimates["Rank"]["beta"]
    assert found.dtype == np.float32
    assert stats.binomtest(int((found < 100).sum()), 2000).pvalue > 1e-3


def test_lives_that_never_end_stop_the_study():
    with pytest.raises(ValueError, match="stop_at"):
        params = {"log_k": 9.0, "m": 1.0, "limit": 50.0, "sigma": 0.3}
        first = {"first": lambda data: {"y": data.y[0]}}
        monte_carlo("stromeyer-weibull", params, Design(x=[40, 90]), key=KEY, replicates=9, estimators=first)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replicates": 10**13}, "too large to hold.*stream=True"),
        ({"design": Design(10**13)}, "too large to fit"),
        ({"estimators": ["mean-meen"]}, "Did you mean 'mean-mean'"),
        ({"estimators": []}, "empty"),
        ({"estimators": [lambda d: {}, lambda d: {}]}, "two estimators are called 'lambda'"),
        ({"estimators": [lambda d: d.y.mean()]}, "'lambda': it must return a dict"),
        ({"estimators": [lambda d: {"beta": np.sort(d.y)[0]}]}, "write it in jax.numpy"),
        ({"estimators": [{"name": "mle", "fix": {}}]}, "Did you mean 'fixed'"),
        ({"estimators": "mean-mean", "design": Design(9, stop_at=90)}, "for complete samples.*bsjax.fit"),
        ({"estimators": "mean-mean", "intervals": "wald"}, "no wald interval for B10: it returns no fit"),
        ({"intervals": [{"level": 95}]}, "level must be"),
        ({"intervals": [{"method": "wald", "replicates": 9}]}, "only a bootstrap"),
        ({"targets": {"alpha": bsjax.quantile(0.1)}}, "already names a parameter"),
        ({"checkpoint": "state.npz"}, "bsjax.Checkpoint"),
    ],
)
def test_bad_requests_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        run(**options)
