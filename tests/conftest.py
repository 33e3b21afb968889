from pathlib import Path

import pytest

import bsjax  # noqa: F401  (turns on 64-bit floats before any test makes an array)

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of published data and reference values, which is not ours to distribute."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the published data sets are not in ../shared")
    return SHARED
