"""The two makeshift treatments of a runout that Sarkani et al. compare with censoring (sections 2.1, 2.2)."""

from bsjax.data import Data, Kind
from bsjax.numerics.tracing import namespace


def as_failures(data: Data) -> Data:
    """The data with each runout taken to have failed when its test was stopped."""
    kinds = {*data.kinds, *data.tail}
    if Kind.RIGHT not in kinds:
        return data
    xp = namespace(data.kind, data.y, data.end)
    return data.replace(
        kind=xp.where(data.runout, Kind.EXACT.value, data.kind).astype(data.kind.dtype),
        end=None if data.end is None else xp.where(data.runout, data.y, data.end),
        kinds=tuple(sorted(kinds - {Kind.RIGHT} | {Kind.EXACT})),
        tail=(),
        ranks=None,
        removals=None,
    )


def dropped(data: Data) -> Data:
    """The data with a count of 0 for each runout, which keeps their shape."""
    if Kind.RIGHT not in (*data.kinds, *data.tail):
        return data
    return as_failures(data).replace(
        count=namespace(data.kind, data.count).where(data.runout, 0, data.weights)
    )
