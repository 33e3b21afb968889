"""The models and fits that the options choose, with their fixed, bounded or starting parameters."""

import argparse
from collections.abc import Callable, Iterable
from typing import Any

from bsjax import models
from bsjax.cli import files, model_names
from bsjax.fitting import estimate
from bsjax.io.tables import TableReading
from bsjax.models import Model
from bsjax.models.life_stress.regression import basquin
from bsjax.report import default_models
from bsjax.results import Fit

_MAKERS: dict[str, Callable[..., Model]] = {
    "mixture": models.mixture,
    "threshold": models.threshold,
    "limited": models.limited,
}
_SETTINGS = {"fix": "fixed", "bound": "bounds", "start": "start"}


def read_for(names: Iterable[str], args: argparse.Namespace) -> list[TableReading]:
    """The data, with a covariate and failure modes if these models need them. An unknown name raises."""
    parsed = [model_names.parse(name) for name in names]
    needs = [bool(models.get(part).needs_x) for name in parsed for part in name.parts]
    needs_modes = any(name.maker == "competing" for name in parsed)
    return files.read(args, any(needs) if needs else None, needs_modes=needs_modes)


def model_for(name: str, reading: TableReading, transforms: list[str] | None) -> Model:
    """The named model, for the covariates and the failure modes of these data."""
    maker, names, labels = model_names.parse(name)
    parts = [_built_in(part, reading, transforms) for part in names]
    if maker is None:
        return parts[0]
    if maker != "competing":
        return _MAKERS[maker](*parts)
    known = reading.data.modes
    if not labels:
        if len(known) < 2:
            raise ValueError(f"{name} needs two or more modes of failure, and the data have {len(known)}")
        return models.competing(dict.fromkeys(known, parts[0]))
    spellings = {label.casefold(): label for label in known}
    labels = tuple(label if label in known else spellings.get(label.casefold(), label) for label in labels)
    if len(set(labels)) < len(labels) or not set(known) <= set(labels):
        raise ValueError(f"{name!r} must name each mode of the data once: {', '.join(map(repr, known))}")
    # In order of label, so that two different models never get the same name.
    return models.competing(dict(sorted(zip(labels, parts, strict=True))))


def _built_in(name: str, reading: TableReading, transforms: list[str] | None) -> Model:
    """A straight S-N line becomes a plane if there are several covariates."""
    model, columns = models.get(name), reading.covariates
    if not model.needs_x or (len(columns) == 1 and not transforms):
        return model
    if getattr(model, "curve", None) is not basquin:
        raise ValueError(f"several --x, and --transform, need a model such as sn-weibull, not {name!r}")
    transforms = transforms or ["log"] * len(columns)
    if len(transforms) != len(columns):
        raise ValueError(f"give one --transform for each of {', '.join(map(repr, columns))}, in that order")
    terms = dict(zip(columns, transforms, strict=True)) if len(columns) > 1 else transforms[0]
    return models.covariates(model.family, terms)  # type: ignore[attr-defined]


def settings(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of a fit that the options set."""
    found: dict[str, Any] = {}
    for option, keyword in _SETTINGS.items():
        if pairs := getattr(args, option):
            found[keyword] = dict(pairs)
            if len(found[keyword]) < len(pairs):
                raise ValueError(f"--{option} names a parameter twice")
    return found | ({"max_iterations": args.max_iterations} if args.max_iterations else {})


def fitted(name: str, reading: TableReading, args: argparse.Namespace) -> Fit:
    """The fit that the options describe. It does not warn: the caller shows its status."""
    model, keywords = model_for(name, reading, args.transform), settings(args)
    if args.transform and not model.needs_x:
        raise ValueError(f"--transform needs a covariate and a model such as sn-weibull, not {name!r}")
    for option in _SETTINGS:
        for parameter, _ in getattr(args, option) or ():
            model.scalar_names(parameter, f"--{option}")
    _check_covariate(model, reading)
    return Fit._of(estimate(model, reading.data, **keywords))


def _check_covariate(model: Model, reading: TableReading) -> None:
    """Name a bad value by the file's row, where the library would give an index into the data."""
    for rule in model.x_rules(reading.data.x) if model.needs_x else ():
        if not rule.holds.all():
            first = int(rule.holds.argmin())
            column = repr(reading.covariates[0]) if len(reading.covariates) == 1 else rule.name
            raise ValueError(
                f"{reading.source}: row {reading.rows[first]}: {column} must be {rule.demand} for model "
                f"{model.name!r}, not {rule.values[first]:g}; see --transform and 'bsjax models'"
            )


def candidates(
    names: list[str] | None, reading: TableReading, transforms: list[str] | None, *, limits: bool
) -> list[Model]:
    """The models to compare: those named, or else those that suit the data."""
    if transforms and not names:
        if not reading.covariates:
            raise ValueError("--transform needs a covariate: name its column with --x")
        names = ["sn-weibull", "sn-lognormal", "sn-loglogistic"]
    if names:
        return [model_for(name, reading, transforms) for name in dict.fromkeys(names)]
    return default_models.suitable_models(reading, limits=limits)
