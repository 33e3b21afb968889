"""Statistics of fatigue life and material strength in JAX.

Importing bsjax turns on 64-bit floats unless ``JAX_ENABLE_X64`` is set.
"""

import importlib
import os
from typing import Any

import jax

__version__ = "0.1.0"

if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)

# Public name -> the module that defines it. Names load on first use, which keeps the import short and
# free of plotting, table and optimiser libraries.
_EXPORTS = {
    "BirnbaumSaunders": "distributions",
    "Distribution": "distributions",
    "InverseGaussian": "distributions",
    "Loglogistic": "distributions",
    "Lognormal": "distributions",
    "Weibull": "distributions",
    "Data": "data",
    "Design": "sampling",
    "sample": "sampling",
    "Study": "studies",
    "monte_carlo": "studies",
    "Checkpoint": "io.study_checkpoints",
    "load_study": "io.study_results",
    "save_study": "io.study_results",
    "run_study": "io.study_runs",
    "Model": "models",
    "ExtrapolationWarning": "models",
    "ConvergenceWarning": "fitting",
    "Status": "fitting",
    "loglik": "fitting",
    "log_density": "inference.log_density",
    "Bound": "inference.profile_search",
    "Interval": "inference.interval_result",
    "Target": "inference.targets",
    "mean_life": "inference.targets",
    "quantile": "inference.targets",
    "reliability": "inference.targets",
    "strength": "inference.targets",
    "target": "inference.targets",
    "Fit": "results",
    "fit": "results",
    "fit_many": "results",
    "compare": "results.compare",
    "likelihood_ratio_test": "inference.likelihood_ratio",
    "Plan": "planning",
    "plan": "planning",
    "kaplan_meier": "inference.nonparametric",
    "turnbull": "inference.nonparametric",
    "plotting_positions": "inference.positions",
    "cdf_error": "inference.cdf_error",
    "observed_information": "inference.information",
    "expected_information": "inference.information",
    "use_all_cores": "numerics.devices",
    "read": "io.tables",
    "save": "io.fits",
    "load": "io.fits",
}
_SUBPACKAGES = ("datasets", "estimators", "models", "papers", "plots")

__all__ = [*_EXPORTS, *_SUBPACKAGES]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _EXPORTS:
        value = globals()[name] = getattr(importlib.import_module(f"{__name__}.{_EXPORTS[name]}"), name)
        return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
