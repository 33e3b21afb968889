"""What becomes of a request that an estimator cannot meet: a refusal, or else a note in the results."""

from collections.abc import Iterable

from bsjax.studies.printing import omission_notes
from bsjax.studies.program import Program, Results
from bsjax.studies.setting import Omission


def accepted(program: Program, layout: Results) -> tuple[Omission, ...]:
    """The omissions that a study may run with. ValueError for any other.

    A target or a built-in method that is asked of all estimators at once need only suit one of them.
    """
    asked = {name for known in program.targets if known.asked for name in known.names}
    given = {name for _, name, same in layout.values if same} | {name for _, name, _ in layout.limits}
    for request in program.requests:
        missing = [omission for omission, source in layout.omitted if source == request]
        served = {label for label, _, spec in layout.limits if spec == request.spec}
        if not served:
            _refuse(missing)
            raise ValueError(f"the interval {request.spec.method!r} is for no target")
        if request.strict:
            _refuse(
                (o for o in missing if o.estimator not in served or request.targets or o.target in asked),
                " An interval's 'estimators' and 'targets' say which it is for.",
            )
    _refuse(o for o, _ in layout.omitted if o.method is None and o.target not in given)
    return tuple(dict.fromkeys(omission for omission, _ in layout.omitted))


def _refuse(omissions: Iterable[Omission], remedy: str = "") -> None:
    if found := omission_notes(omissions):
        raise ValueError(" ".join(found) + remedy)
