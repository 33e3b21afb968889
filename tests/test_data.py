import pickle
import subprocess
import sys

import jax
import numpy as np
import pytest

import bsjax
from bsjax import Data


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Data([1.0, 0.0, 2.0]), r"y must be positive.*row 1"),
        (lambda: Data([1.0, 2.0, -3.0]), r"row 2.*-3"),
        (lambda: Data([np.nan, 2.0]), r"row 0.*nan"),
        (lambda: Data([1.0, np.inf]), r"row 1.*inf"),
        (lambda: Data([1.0, None]), r"row 1.*nan"),
        (lambda: Data([[1.0, 2.0], [3.0, 0.0]]), r"row 1 of replicate 1"),
        (lambda: Data(np.r_[np.ones(2**21 + 2), np.nan]), "row 2097154"),
        (lambda: Data([]), "empty"),
        (lambda: Data(3.0), "shape"),
        (lambda: Data(["a", "b"]), "y must be .* numbers"),
        (lambda: Data([[1.0, 2.0], [3.0]]), "rectangular"),
        (lambda: Data(np.ma.array([1.0, 2.0], mask=[0, 1])), "masked"),
        (lambda: Data([1.0, 2.0], runout=[0]), "lengths differ: runout has 1 values for 2"),
        (lambda: Data([1.0, 2.0], x=[1, 2, 3]), "lengths differ: x"),
        (lambda: Data([1.0, 2.0], x=np.ones((2, 2))), "dict of columns"),
        (lambda: Data([1.0, 2.0], x={"t": [1, np.nan]}), r"x\['t'\] must be finite.*row 1"),
        (lambda: Data([1.0, 2.0], runout=[0, 2]), r"runout must be 0 or 1.*row 1"),
        (lambda: Data([1.0, 2.0], runout=[0.5, 1]), r"runout must be 0 or 1.*row 0"),
        (lambda: Data([1.0, 2.0], count=[1, -1]), r"count.*row 1"),
        (lambda: Data([1.0, 2.0], count=[1.5, 1]), r"count must be a whole number.*row 0"),
        (lambda: Data([1.0, 2.0], count=[0, 0]), "count is 0 in every row"),
        (lambda: Data([1.0, 2.0], entry=[0, 3]), r"entry.*row 1"),
        (lambda: Data.interval([1, 5], [2, 4]), r"upper.*row 1"),
        (lambda: Data.interval([-1], [2]), r"lower.*row 0"),
        (lambda: Data.interval([0], [np.inf]), "finite where lower is 0"),
        (lambda: Data.interval([0, 1], [2, 3], entry=[2, 0]), r"entry.*row 0"),
        (lambda: Data.doubly_censored([1.0, 2.0, 3.0], n=4, first=3), "impossible ranks"),
        (lambda: Data.doubly_censored([1.0, 2.0], n=4, first=0), "impossible ranks: first"),
        (lambda: Data.doubly_censored([1.0, 2.0], n=4.5), "impossible ranks: n"),
        (lambda: Data.doubly_censored([1.0, -2.0], n=4), r"observed.*row 1"),
        (lambda: bsjax.fit("wiebull", [1.0, 2.0]), "unknown model 'wiebull'. Did you mean 'weibull'"),
        (lambda: bsjax.fit("sn-weibull", [1.0, 2.0]), "needs a covariate"),
        (lambda: bsjax.fit("sn-bs", Data([1.0, 2.0], x=[1, 0])), r"x must be positive.*'sn-bs'.*row 1"),
        (lambda: bsjax.fit("bs", [[1.0, 2.0]]), "use fit_many"),
        (lambda: bsjax.fit_many("bs", [1.0, 2.0]), "use fit"),
        (lambda: bsjax.fit("bs", [1.0, 2.0], fixed={"alfa": 1}), "fixed names 'alfa'"),
        (lambda: bsjax.fit("bs", [1.0, 2.0], start={"alpha": -1}), r"start\['alpha'\] must be positive"),
        (lambda: bsjax.fit("bs", [1.0, 2.0], fixed={"alpha": [1, 2]}), "one number"),
        (lambda: bsjax.fit("bs", [1.0, 2.0], bounds={"alpha": (2, 1)}), "leaves no room"),
        (lambda: bsjax.fit("bs", [1.0, 2.0], bounds={"alpha": 2}), "pair"),
        (lambda: bsjax.fit("bs", [1.0, 2.0], bounds={"alpha": (1, 2)}, fixed={"alpha": 3}), "outside"),
        (lambda: bsjax.fit("bs", [1.0, 2.0], solver="adam"), "optax"),
        (lambda: bsjax.loglik("bs", {"alpha": 1}, [1.0]), "lacks beta"),
        (lambda: bsjax.datasets.load("steel"), "unknown data set 'steel'"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_data_is_immutable_and_detached_from_its_source():
    source = np.array([1.0, 2.0])
    data = Data(source)
    source[0] = 9
    assert data.y.tolist() == [1, 2]
    with pytest.raises(AttributeError):
        data.y = source
    with pytest.raises(ValueError, match="read-only"):
        data.y[0] = 9


def test_every_kind_gives_back_its_ends():
    lower, upper = [0, 2, 3, 5], [1, 2, 4, np.inf]
    data = Data.interval(lower, upper, count=[1, 2, 3, 4])
    for copy in (data, pickle.loads(pickle.dumps(data)), jax.jit(lambda data: data)(data)):
        assert (copy.lower.tolist(), copy.upper.tolist()) == (lower, upper)
        assert (copy.n, copy.failures, copy.runouts) == (10, 6, 4)


def test_flags_that_mark_nothing_leave_a_complete_sample():
    assert Data([1.0, 2.0], runout=[0, 0]).complete
    assert Data.doubly_censored([1.0, 2.0], n=2).complete
    assert not Data([1.0, 2.0], runout=[0, 1]).complete


def test_the_aluminium_lives_have_the_papers_sums():
    data = bsjax.datasets.load("aluminium")
    found = {stress: (np.sum(data.x == stress), data.y[data.x == stress].sum()) for stress in set(data.x)}
    assert found == {31000: (101, 13507), 26000: (102, 40584), 21000: (101, 141492)}


def test_import_is_light_and_starts_no_backend():
    script = """
import sys, bsjax, jax
bsjax.fit, bsjax.Data, bsjax.models.get("sn-weibull")
heavy = {"matplotlib", "pandas", "polars", "optax", "jaxopt", "scipy"} & set(sys.modules)
assert not heavy, heavy
assert bsjax.use_all_cores() == jax.local_device_count()
assert jax.config.jax_enable_x64
"""
    subprocess.run([sys.executable, "-c", script], check=True)
