"""The work behind one report of one group: rank the models, bound the design values, check the fit."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from bsjax.inference.targets import as_target
from bsjax.io.tables import TableReading
from bsjax.models import Model
from bsjax.report import questions, wording
from bsjax.report.analysis import Analysis
from bsjax.report.questions import Bar, Request, Value
from bsjax.results import Fit
from bsjax.results.compare import Comparison, compare
from bsjax.results.display import counted

# A model this close to the best in an information criterion is about as well supported.
CLOSE = 4.0
REPLICATES = 1999
_MOST_EFFORT = 3000
_SLOW = (
    f"simulating this model and this much data is slow; --replicates {REPLICATES} asks for it all the same"
)
_FEW_FAILURES = 10
_MOST_ALTERNATIVES = 4


@dataclasses.dataclass
class Findings:
    """What a report says of one reading.

    Attributes:
        analysis: That of the model that was named or ranks first; None if there is no such model.
        named: Whether the user chose that model.
        alternatives: For the best of the other models, their estimate of each design value.
    """

    reading: TableReading
    ranking: Comparison
    named: bool
    analysis: Analysis | None = None
    alternatives: dict[str, list[float]] = dataclasses.field(default_factory=dict)
    warnings: list[str] = dataclasses.field(default_factory=list)

    @property
    def values(self) -> list[Value]:
        """The design values, without the parameters' intervals."""
        found = self.analysis.values if self.analysis else []
        return [value for value in found if value.question.kind != "parameter"]

    @property
    def trusted(self) -> bool:
        return self.analysis is not None and self.analysis.trusted

    @contextlib.contextmanager
    def attempt(self, what: str) -> Iterator[None]:
        """A part that these data may not allow. The report then goes on, and says what it lacks."""
        try:
            with questions.noting(self.warnings):
                yield
        except ValueError as error:
            self.warnings.append(f"This report has no {what}: {error}")


def gather_findings(
    reading: TableReading,
    candidates: Sequence[Model],
    chosen: Fit | None,
    request: Request,
    by: str,
    bar: Bar,
) -> Findings:
    """Design values come from ``chosen`` if there is one, and else allow for the choice among candidates."""
    notes = list(reading.warnings)
    others = [model for model in candidates if chosen is None or model.name != chosen.model.name]
    with questions.noting(notes), bar("models") as advance:
        ranking = compare([*([chosen] if chosen else []), *others], reading.data, by=by, progress=advance)
    found = Findings(reading, ranking, chosen is not None, warnings=notes)
    row = ranking[chosen.model.name if chosen else 0]
    if row.fit is None or not row.fit.converged or not (chosen or row.rank):
        failure = "ranked" if row.status == "converged" else "fitted"
        notes.insert(
            0, f"There are no design values, because {row.name} could not be {failure}. {row.reason}"
        )
        return found
    if not request.asks_values:
        single = row.fit.model.needs_x is False
        request = request._replace(basis=("B", "R90C90", "A") if single else ("B",))
    bounding = [row.fit] if chosen else [ranking.fits[each.name] for each in ranking.supported]
    efforts = [0 if request.replicates else _effort(fit) for fit in bounding]
    request = request._replace(replicates=request.replicates or REPLICATES)
    found.analysis = analysis = Analysis(
        reading, row.fit, request, None if chosen else ranking, warnings=notes
    )
    _find_values(analysis, max(efforts) <= _MOST_EFFORT, bar)
    if efforts[0] <= _MOST_EFFORT:
        with found.attempt("goodness-of-fit test"):
            analysis.test_fit(bar)
    else:
        notes.append(f"No goodness-of-fit test was run, because {_SLOW}.")
    with found.attempt("residuals"):
        analysis.find_residuals()
    _estimate_alternatives(found, analysis)
    notes += _cautions(found, analysis)
    notes += wording.model_notes(fit.model for fit in bounding) + wording.unused_modes(reading, row.fit.model)
    return found


def _effort(fit: Fit) -> int:
    """About how many numbers the likelihood of one simulated test takes."""
    return int(fit.data.n) * fit.model.cost


def _find_values(analysis: Analysis, affordable: bool, bar: Bar) -> None:
    request, obstacle = analysis.request, None
    if request.basis and request.method is None:
        try:
            questions.check_resampling(analysis.fit, request)
        except ValueError as error:
            if request.has_design:
                raise
            obstacle = f"the test could not be simulated: {error}"
        if obstacle or not (affordable or request.has_design):
            analysis.request = request._replace(method="profile")
            analysis.warnings.append(
                "The bounds are by profile likelihood, which is optimistic with few failures, because "
                + (obstacle or _SLOW)
            )
    analysis.find_values(bar)


def _estimate_alternatives(found: Findings, analysis: Analysis) -> None:
    asked = [value.question for value in found.values]
    for row in found.ranking:
        if (
            row.rank
            and row.fit
            and row.name != analysis.fit.model.name
            and len(found.alternatives) < _MOST_ALTERNATIVES
        ):
            found.alternatives[row.name] = [
                _estimate(row.fit, question, analysis.solved) for question in asked
            ]


def _estimate(fit: Fit, question: questions.Question, solved: str | None) -> float:
    try:
        target = as_target(questions.target_of(question, solved), fit.model, fit.data.x)
        return float(target.value(fit.model, fit.params))
    except (ValueError, NotImplementedError):  # The other model may have no such quantity.
        return math.nan


def _cautions(found: Findings, analysis: Analysis) -> Iterator[str]:
    reading, own = found.reading, found.ranking[analysis.fit.model.name]
    if reading.failures < _FEW_FAILURES:
        yield (
            f"The data hold only {counted(reading.failures, 'failure')}: too few to tell models apart, "
            "or for a test of fit to notice a wrong one."
        )
    if found.ranking.by != "cdf_error":
        if own.delta > CLOSE:
            yield f"{found.ranking[0].name} fits clearly better than {own.name}, which was asked for."
        below = [
            (estimate, value.lower, name, value)
            for name, estimates in found.alternatives.items()
            for estimate, value in zip(estimates, found.values, strict=True)
            if value.lower
            and value.question.kind != "prediction"
            and estimate < value.lower
            and found.ranking[name].delta < own.delta + CLOSE
        ]
        if below:
            estimate, bound, name, value = min(below, key=lambda case: case[0] / case[1])
            yield (
                f"The choice of model matters. {name} fits about as well or better, and its estimate of "
                f"the {analysis.name(value.question)}, {wording.figure(estimate, 4, grouped=True)}, lies "
                f"below the bound given here, {wording.figure(bound, 4, -1, grouped=True)}."
            )
    if any(value.estimate == np.inf for value in found.values):
        yield (
            "An estimate is infinite: the model has a fatigue limit there, or specimens that cannot fail. "
            "No finite test can confirm that."
        )
    if failed := [row.name for row in found.ranking if row.rank is None]:
        effect = "" if found.named else ", and so not allowed for in the bounds"
        yield f"Not ranked{effect}: {', '.join(failed)}. The reasons are under Models."
