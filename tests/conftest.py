"""Settings for the tests and the doctests alike."""

import gc
import os
from importlib.metadata import version
from pathlib import Path

import jax
import pytest

import bsjax  # noqa: F401  (turns on 64-bit floats before any test makes an array)

# The tests compile hundreds of programs and run each for a moment, so XLA is told to compile in haste.
# The experiments and benchmarks run with its defaults.
_FLAGS = ["--xla_backend_optimization_level=0", "--xla_cpu_parallel_codegen_split_count=1"]
if version("jaxlib").startswith("0.10."):
    _FLAGS.append("--xla_cpu_use_fusion_emitters=false")
os.environ["XLA_FLAGS"] = " ".join([*_FLAGS, os.environ.get("XLA_FLAGS", "")])
os.environ["BSJAX_CACHE"] = "off"  # No test's command may touch the user's own compilation cache.
# Traced programs pile up by the million objects, hardly any of them garbage, for the collector to walk.
gc.disable()
jax.devices()  # Or else a command that is a worker's first test would give all later ones more devices.

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_sessionfinish():
    gc.freeze()  # pytest and Python both collect on their way out, even with the collector disabled.


@pytest.fixture(scope="session")
def shared():
    """The folder of published data and reference values, which is not ours to distribute."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the published data sets are not in ../shared")
    return SHARED
