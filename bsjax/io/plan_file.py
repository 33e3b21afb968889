"""Plan files: TOML that asks for a test plan. It is data, and never runs code."""

import os
from typing import Any

import jax
import numpy as np

from bsjax.io import config
from bsjax.io.config import at
from bsjax.planning import Plan

FORMAT_VERSION = 1
_NUMBERS = ("x_range", "n", "precision", "stop_at", "levels", "middle", "weights", "inspections", "level")
_KEYS = ("format_version", "model", "params", "guesses", "target", "seed", "replicates", *_NUMBERS)


def read_plan_file(path: str | os.PathLike[str], **overrides: Any) -> dict[str, Any]:
    """The arguments of :func:`bsjax.plan` that a file gives. Overrides that are not None replace its keys."""
    with at(os.fsdecode(path)):
        file = config.load(path)
        given = {key: value for key, value in overrides.items() if value is not None}
        if given.keys() & {"n", "precision"}:
            file = {key: value for key, value in file.items() if key not in ("n", "precision")}
        return _arguments(file | given)


def _arguments(file: dict[str, Any]) -> dict[str, Any]:
    config.table(file, _KEYS)
    if "model" not in file:
        raise ValueError("the key 'model' is missing")
    model = config.model_of(file["model"])
    arguments = {key: file[key] for key in (*_NUMBERS, "replicates") if key in file}
    for key, value in arguments.items():
        config.check_numbers(key, value)
    if "target" in file:
        (arguments["target"],) = config.labelled(
            {"target": [file["target"]]}, "target", config.target, model, {}
        ).values()
    common = _params("params", file.get("params", {}))
    guesses = [common | _params(place, guess) for place, guess in config.items(file, "guesses")]
    return {
        "model": model,
        "params": guesses or common,
        "key": config.key_from_seed(file.get("seed", 0)),
        **arguments,
    }


def _params(place: str, table: Any) -> dict[str, Any]:
    with at(place):
        for key, value in config.table(table).items():
            config.check_numbers(key, value)
    return dict(table)


def plan_record(plan: Plan) -> dict[str, Any]:
    """A plan as plain data. ``design`` can be pasted into a study file."""
    design = {"n": plan.n} if plan.levels is None else {"x": plan.levels, "counts": plan.counts}
    times = {"stop_at": plan.stop_at, "inspections": plan.inspections}
    design |= {name: values[0] for name, values in times.items() if values is not None}
    return {
        "format_version": FORMAT_VERSION,
        "model": plan.model,
        "target": plan.target and plan.target.label,
        "scale": plan.target and str(plan.target.scale),
        "n": plan.n,
        "design": jax.tree.map(lambda leaf: np.asarray(leaf).tolist(), design),
        "expected_failures": plan.failures.tolist(),
        **{
            key: getattr(plan, key)
            for key in ("variance", "stderr", "level", "precision", "equal_levels", "saving")
        },
        "check": plan.check and plan.check._asdict(),
        "notes": list(plan.notes),
    }
