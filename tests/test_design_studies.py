"""Studies, study files and saved results under progressive, hybrid, right-truncated and custom designs."""

import functools
import json
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import pytest
from numpy.testing import assert_allclose

import bsjax
from bsjax import Data, Design
from bsjax.io.study_files import read_study_file
from bsjax.studies.preparation import prepare

SAMPLES, KEY = Path(__file__).parent / "samples", jax.random.key(7)
WEIBULL, BS = {"shape": 2.0, "scale": 100.0}, {"alpha": 0.5, "beta": 100.0}


def failures(data):
    return {"count": data.failures, "total": jnp.sum(data.weights * data.y)}


def stopped_at_random(key, lives, mean=150.0):
    stops = mean * jax.random.exponential(key, lives.shape)
    return Data(jnp.minimum(lives, stops), runout=lives > stops)


def run(design, replicates=20, **options):
    return bsjax.monte_carlo(
        "weibull", WEIBULL, design, key=KEY, replicates=replicates, estimators=[failures], **options
    )


def assert_drawn_by_sample(study, design):
    data = bsjax.sample("weibull", WEIBULL, design, key=KEY, replicates=study.replicates)
    assert_allclose(study.estimates["failures"]["count"], data.failures)
    assert_allclose(study.estimates["failures"]["total"], (data.weights * data.y).sum(-1), rtol=1e-9)


def test_the_frozen_results_of_version_2_load_and_resume(tmp_path):
    out = shutil.copytree(SAMPLES / "study_v2", tmp_path / "out")
    assert [repr(study.design) for study in bsjax.load_study(out)] == [
        "Design(n=6, removals=(2, 0, 1))",
        "Design(n=6, ranks=(1, 3), hybrid='first', stop_at=80)",
        "Design(n=4, stop_at=80, right_truncation=120)",
    ]
    options = {"out": out, "resume": True, "replicates": 30, "custom": {"failures": failures}}
    bsjax.run_study(SAMPLES / "study_v2.toml", **options)
    assert json.loads((out / "results.json").read_text())["format_version"] == 2
    for study in bsjax.load_study(out):
        assert study.replicates == 30
        assert_drawn_by_sample(study, study.design)


def test_a_custom_study_loads_without_its_function_and_resumes_only_with_it(tmp_path):
    path = shutil.copy(SAMPLES / "study_v2_custom.npz", tmp_path)
    (loaded,) = bsjax.load_study(path)
    assert "Design(n=6, observe='stopped_at_random')" in str(loaded)
    with pytest.raises(ValueError, match="a file holds no code"):
        bsjax.sample("weibull", WEIBULL, loaded.design, key=KEY)
    for other, message in (
        (Design(6), "design"),
        (Design.custom(functools.partial(stopped_at_random, mean=151.0), 6), "come out differently"),
    ):
        with pytest.raises(ValueError, match=message):
            run(other, 30, checkpoint=bsjax.Checkpoint(path))
    design = Design.custom(stopped_at_random, 6)
    bsjax.save_study(run(design, 30, checkpoint=bsjax.Checkpoint(path)), tmp_path / "out")
    assert_drawn_by_sample(bsjax.load_study(tmp_path / "out")[0], design)


def test_each_design_has_its_own_identity_and_released_ones_keep_theirs():
    designs = [
        Design(2, ranks=(1, 1)),
        *(Design(removals=removals) for removals in ([1, 0], [0, 1])),
        *(Design(2, ranks=(1, 1), stop_at=9, hybrid=which) for which in ("first", "last")),
        *(Design(2, **{name: 9}) for name in ("entry", "right_truncation")),
    ]
    setting = bsjax.load_study(SAMPLES / "study_v1")[0]._setting
    texts = [type(setting)(**vars(setting) | {"design": each}).identity()["design"] for each in designs]
    assert len(set(texts)) == len(designs)
    assert (texts[0], texts[-2]) == (
        "(2, (1, 1), [])",
        """(2, None, [('(FlattenedIndexKey(key=3),)', [9.0, 9.0])])""",
    )


def test_a_grid_takes_the_new_keys(tmp_path):
    def designs(text):
        (tmp_path / "study.toml").write_text(
            f'model = "bs"\nseed = 1\nreplicates = 9\n{text}\n[params]\nalpha = 1\nbeta = 1'
        )
        return [cell.design for cell in read_study_file(tmp_path / "study.toml", {}).cells]

    assert [each.n for each in designs("grid.design.removals = [[1, 0], [2, 2]]")] == [3, 6]
    hybrid = "design = { n = 5, ranks = [1, 2], stop_at = 1 }\ngrid.design.hybrid = "
    assert [each.hybrid for each in designs(hybrid + '["first", "last"]')] == ["first", "last"]
    (levels,) = designs("design = { x = [1, 2], counts = [1, 2], right_truncation = [3, 4] }")
    assert levels.right_truncation.tolist() == [3, 4, 4]
    with pytest.raises(ValueError, match="hybrid = both: design: hybrid must be"):
        designs(hybrid + '["both"]')


def prepared(design, estimator, **options):
    arguments = {"targets": (), "intervals": None, "stream": False, **options}
    return prepare("bs", BS, design, key=KEY, replicates=20, estimators=[estimator], **arguments)


@pytest.mark.parametrize("estimator", ["mean-mean", "amle"])
@pytest.mark.parametrize(
    "design",
    [
        Design(removals=[1, 0, 2]),
        Design(6, ranks=(1, 5), stop_at=1e4, hybrid="first"),
        Design(6, ranks=(1, 5), stop_at=1e4, hybrid="last"),
        Design(6, right_truncation=1e4),
        Design.custom(lambda key, lives: Data(jnp.minimum(lives, 1e4), runout=lives > 1e4), 6),
        Design.custom(lambda key, lives: Data(lives, entry=jnp.where(lives[0] > 1e3, lives / 2, 0)), 6),
    ],
)
def test_the_papers_estimators_are_refused_where_some_replicates_would_not_suit(design, estimator):
    with pytest.raises(ValueError, match=f"estimator '{estimator}'.*(is for|not defined for)"):
        prepared(design, estimator)


def test_the_papers_estimators_take_a_custom_design_that_always_suits():
    rounded = Design.custom(lambda key, lives: Data(jnp.ceil(lives)), 6)
    assert prepared(rounded, "mean-mean").setting.columns


def test_only_designs_of_independent_specimens_are_padded():
    for design, rows in (
        (Design(removals=[1, 0, 2]), 6),
        (Design.custom(stopped_at_random, 6), 6),
        (Design(6, right_truncation=200), 8),
    ):
        assert prepared(design, "mle", rows=8).shared.design.n == rows
