"""Study files: TOML that names a model, a design, a grid and estimators. It is data, and never runs code."""

import contextlib
import inspect
import itertools
import math
import os
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bsjax import models
from bsjax.inference import targets
from bsjax.io.study_checkpoints import EVERY, Checkpoint
from bsjax.models import Model
from bsjax.models.model import suggestion
from bsjax.sampling import Design
from bsjax.sampling.design import whole_number
from bsjax.studies import estimators
from bsjax.studies.request import rules_of
from bsjax.studies.summaries import Coverage, Summary

_KEYS = (
    *("format_version", "model", "params", "design", "seed", "replicates", "estimators", "targets"),
    *("intervals", "grid", "cases", "stream", "checkpoint_every"),
)
_DESIGN_KEYS = ("n", "x", "counts", "stop_at", "ranks", "inspections", "entry")
_SECTIONS = ("params", "design")
_TARGETS: dict[str, Callable[..., Any]] = {
    "quantile": targets.quantile,
    "reliability": targets.reliability,
    "strength": targets.strength,
    "mean_life": targets.mean_life,
}
_COLUMNS = {"model", "replicates", *_DESIGN_KEYS, *Summary._fields, *Coverage._fields}
_MOST_CELLS = 100_000


class Cell(NamedTuple):
    """One study of a file, with the values that the grid and the cases gave it."""

    varied: dict[str, Any]
    params: dict[str, Any]
    design: Design


def describe(varied: dict[str, Any]) -> str:
    """A cell as a message names it. Nothing where the file has only one."""
    return "in the cell with " * bool(varied) + ", ".join(f"{name} = {v}" for name, v in varied.items())


class StudyFile(NamedTuple):
    """A checked study file. ``options`` are the arguments of ``monte_carlo`` that its cells share."""

    model: Model
    cells: list[Cell]
    options: dict[str, Any]
    checkpoint_every: float


@contextlib.contextmanager
def at(place: Any) -> Iterator[None]:
    """Put the place in front of any complaint. A value of the wrong type is the file's fault too."""
    try:
        yield
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{place}: {error}" if place else str(error)) from error


def read_study_file(path: str | os.PathLike[str], custom: Mapping[str, Any], **overrides: Any) -> StudyFile:
    """The file's studies. ``custom`` gives the user's own models and functions by name."""
    content = Path(path).read_bytes()
    with at(os.fsdecode(path)):
        try:
            file = tomllib.loads(content.decode("utf-8-sig"))
        except (ValueError, RecursionError) as error:
            raise ValueError(f"it is not valid TOML: {error}") from None
        return _studies(file | {key: value for key, value in overrides.items() if value is not None}, custom)


def _studies(file: dict[str, Any], custom: Mapping[str, Any]) -> StudyFile:
    if file.get("format_version", 1) != 1:
        raise ValueError(f"format_version is {file['format_version']!r}, and this bsjax reads 1")
    _table(file, _KEYS)
    for key in ("model", "seed", "replicates"):
        if key not in file:
            raise ValueError(f"the key {key!r} is missing")
    with at("model"):
        named = _own(file["model"], custom)
        model = models.from_recipe(named) if isinstance(named, dict) else models.get(named)
    seed = whole_number("seed", file["seed"], 0)
    if seed >= 2**64:
        raise ValueError(f"seed must be below 2**64, not {seed}")
    if not isinstance(file.get("stream", False), bool):
        raise ValueError(f"stream must be true or false, not {file['stream']!r}")
    with at("checkpoint_every"):
        every = Checkpoint("", every=file.get("checkpoint_every", EVERY)).every
    for place, item in _items(file, "intervals"):
        with at(place):
            rules_of(item)
    options = {
        "key": np.array(divmod(seed, 2**32), np.uint32),
        "replicates": whole_number("replicates", file["replicates"]),
        "estimators": _labelled({"estimators": ["mle"]} | file, "estimators", _estimator, model, custom),
        "targets": _labelled(file, "targets", _target, model, custom),
        "intervals": file.get("intervals"),
        "stream": file.get("stream", False),
    }
    return StudyFile(model, list(_cells(file, model)), options, every)


def _table(value: Any, known: Iterable[str] | None = None) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"it must be a table of keys and values, not {value!r}")
    for key in value:
        if known is not None and key not in known:
            raise ValueError(f"unknown key {key!r}{suggestion(key, known)}")
    return dict(value)


def _items(file: dict[str, Any], key: str) -> list[tuple[str, Any]]:
    if not isinstance(file.get(key, []), list):
        raise ValueError(f"{key} must be a list, in square brackets, not {file[key]!r}")
    return [(f"{key}, item {number}", item) for number, item in enumerate(file.get(key, []), 1)]


def _own(name: Any, custom: Mapping[str, Any]) -> Any:
    return custom.get(name, name) if isinstance(name, str) else name


def _numbers(key: str, value: Any) -> None:
    if isinstance(value, list | dict):
        for part in value.values() if isinstance(value, dict) else value:
            _numbers(key, part)
    elif type(value) not in (int, float):
        raise ValueError(f"{key} must be a number or numbers, not {value!r}")


def _labelled(
    file: dict[str, Any], key: str, make: Callable[..., Any], model: Model, custom: Mapping[str, Any]
) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for place, item in _items(file, key):
        with at(place):
            options = {"name": item} if isinstance(item, str) else _table(item)
            name, label = options.pop("name", None), options.pop("label", "")
            if not isinstance(name, str) or not isinstance(label, str):
                raise ValueError("it needs a name, and its name and its label must be text")
            usual, made = make(_own(name, custom), options, model)
            label = label or (name if name in custom else usual)
            if label in found:
                raise ValueError(f"two {key} are called {label!r}; give each a label of its own")
            found[label] = made
    return found


def _estimator(name: Any, options: dict[str, Any], model: Model) -> tuple[str, Any]:
    return estimators.resolve(model, {"name": name, **options})


def _target(name: Any, options: dict[str, Any], model: Model) -> tuple[str, Any]:
    if isinstance(name, str) and name in _TARGETS:
        accepted = inspect.signature(_TARGETS[name]).parameters
        for key, value in _table(options, accepted).items():
            if key != "of":
                _numbers(key, value)
        if missing := [key for key, p in accepted.items() if p.default is p.empty and key not in options]:
            raise ValueError(f"{name} needs a value for {', '.join(missing)}")
        target = _TARGETS[name](**options)
        return target.label, target
    if isinstance(name, str) and not any(
        known.split("[")[0] == name or known == name for known in model.names
    ):
        raise ValueError(f"unknown target {name!r}{suggestion(name, [*_TARGETS, *model.names])}")
    if options:
        raise ValueError(f"unknown key {min(options)!r}: this target takes only a label")
    return str(name), name


def _values(table: dict[str, Any]) -> dict[tuple[str, str], Any]:
    """The parameters and the design in a table, by section and key."""
    found = {}
    for section in (key for key in table if key in _SECTIONS):
        with at(section):
            for key, value in _table(table[section], _DESIGN_KEYS if section == "design" else None).items():
                _numbers(key, value)
                found[section, key] = value
    return found


def _cells(file: dict[str, Any], model: Model) -> Iterator[Cell]:
    """Each case at each point of the grid, whose last key varies fastest."""
    base, cases = _values(file), []
    for place, case in _items(file, "cases"):
        with at(place):
            cases.append(_values(_table(case, _SECTIONS)))
    by_case = dict.fromkeys(key for case in cases for key in case)
    with at("grid"):
        grid = _values(_table(file.get("grid", {}), _SECTIONS))
        for key, values in grid.items():
            if not isinstance(values, list) or not values:
                raise ValueError(f"{'.'.join(key)} must be a list of the values to try, not {values!r}")
            if key in base or key in by_case:
                raise ValueError(f"{'.'.join(key)} is also given outside the grid; keep one of the two")
        if (size := math.prod(map(len, grid.values())) * max(1, len(cases))) > _MOST_CELLS:
            raise ValueError(f"it has {size:,} cells, and the limit is {_MOST_CELLS:,}")
    for case, point in itertools.product(cases or [{}], itertools.product(*grid.values())):
        values = base | case | dict(zip(grid, point, strict=True))
        varied = {_column(*key): values.get(key) for key in (*by_case, *grid)}
        params, design = ({key: v for (part, key), v in values.items() if part == s} for s in _SECTIONS)
        with at(describe(varied)):
            model.check_params(params)
            with at("design"):
                cell = Cell(varied, params, _design(design))
        yield cell


def _column(section: str, key: str) -> str:
    return f"params.{key}" if section == "params" and key in _COLUMNS else key


def _design(options: dict[str, Any]) -> Design:
    if "counts" not in options:
        return Design(**options)
    if options.keys() & {"n", "ranks"} or "x" not in options:
        raise ValueError(
            "counts gives the specimens at each level of x, so it needs x and excludes n and ranks"
        )
    return Design.levels(**options)
