"""Estimates of a distribution that assume no model."""

import dataclasses
import statistics
import warnings
from typing import Any, NamedTuple

import jax
import numpy as np

from bsjax.arguments import check_fraction
from bsjax.data import Data, as_data
from bsjax.data.observations import refuse_frame
from bsjax.nonparametric.interval_censored import Failures, maximise_hazards, sum_over_runs
from bsjax.numerics.tracing import is_concrete
from bsjax.text import Printout, Tabulated, TextTable


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class EmpiricalCdf(Tabulated):
    """A distribution function that rises in steps.

    Attributes:
        start: Step i lies somewhere in ``(start[i], t[i]]``; the data do not say where. For an exact life
            the two are equal.
        t: Where each step is complete.
        cdf: The probability of failure by ``t``.
        stderr: Its standard error, from the observed information: Greenwood's formula for Kaplan-Meier. NaN
            where ``cdf`` is 1.
        origin: The earliest entry. The estimate is conditional on outliving it.
        end: The last time that any specimen is known to have reached or failed by.
        limit: The latest right truncation. The estimate is conditional on failing by it, so it is the true
            CDF divided by an unknown share.
    """

    start: np.ndarray
    t: np.ndarray
    cdf: np.ndarray
    stderr: np.ndarray
    origin: float
    end: float
    limit: float = np.inf

    @property
    def sf(self) -> np.ndarray:
        """The reliability at ``t``."""
        return 1 - self.cdf

    def at(self, t: Any) -> Any:
        """The probability of failure by ``t``. NaN inside a step, and past ``end``: the data do not tell."""
        t = np.asarray(t, float)
        done = np.searchsorted(self.t, t, side="right")
        value = np.append(0, self.cdf)[done]
        unknown = (t > np.append(self.start, self.end)[done]) & (value < 1)
        return np.where(unknown | np.isnan(t), np.nan, value)[()]

    def quantile(self, p: Any) -> Any:
        """The first ``t`` by which a share ``p`` has failed, or NaN if the estimate never gets there."""
        p = np.asarray(p, float)
        if not np.all((p > 0) & (p <= 1)):
            raise ValueError(f"p must be above 0 and at most 1, not {p}")
        return np.append(self.t, np.nan)[np.searchsorted(self.cdf, p * (1 - 1e-10))][()]

    def limits(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """Pointwise large-sample confidence limits on ``cdf``, normal on the logit scale."""
        level = check_fraction("level", level)
        with np.errstate(all="ignore"):
            half_width = statistics.NormalDist().inv_cdf((1 + level) / 2) * self.stderr / (self.cdf * self.sf)
            lower, upper = (
                self.cdf / (self.cdf + self.sf * np.exp(side)) for side in (half_width, -half_width)
            )
        return lower, upper

    def _printout(self) -> Printout:
        steps = [
            (f"{t:g}" if start == t else f"({start:g}, {t:g}]", f"{cdf:.4f}", f"{error:.4f}")
            for start, t, cdf, error in zip(self.start, self.t, self.cdf, self.stderr, strict=True)
        ]
        if len(steps) > 30:
            steps[12:-12] = [("...", "", "")]
        notes = [f"Conditional on outliving {self.origin:g}."] if self.origin else []
        notes += [f"Conditional on failing by {self.limit:g}."] if self.limit < np.inf else []
        return Printout("", [TextTable([("t", "cdf", "std. error"), *steps], words=0)], notes)


class Spans(NamedTuple):
    """One sample on the host: ``counts`` lives in each ``(lower, upper]``, seen in ``(entry, limit]``."""

    lower: np.ndarray
    upper: np.ndarray
    entry: np.ndarray
    limit: np.ndarray
    counts: np.ndarray

    def take(self, rows: Any) -> "Spans":
        return Spans(*(column[rows] for column in self))


def one_sample(data: Any, user: str) -> Data:
    """``data`` as a Data that is concrete, valid and no batch."""
    refuse_frame(data)
    data = as_data(data)
    if not is_concrete(data):
        raise ValueError(f"{user} runs on the host, so it cannot be called under jit, vmap or grad")
    if data.y.ndim != 1:
        raise ValueError(f"{user} takes one sample, but the lives have shape {data.y.shape}")
    data = jax.tree.map(np.asarray, data)
    if not data.valid():
        raise ValueError(
            f"{user} was given invalid data; build the Data with check=True to have the row named"
        )
    return data


def spans(data: Data) -> Spans:
    entry = np.zeros(data.rows) if data.entry is None else data.entry
    limit = np.full(data.rows, np.inf) if data.right_truncation is None else data.right_truncation
    rows = Spans(*(np.asarray(c, float) for c in (data.lower, data.upper, entry, limit, data.weights)))
    return rows._replace(lower=np.maximum(rows.lower, rows.entry), upper=np.minimum(rows.upper, rows.limit))


def kaplan_meier(data: Any) -> EmpiricalCdf:
    """The product-limit estimate from failures and runouts, with counts and truncation.

    A runout at the time of a failure is still at risk then, and a specimen that enters then is not. Under
    right truncation it is Lynden-Bell's estimate, the product limit in reverse time, and is conditional on
    failing by the latest limit. Any covariate or failure mode is ignored.

    >>> kaplan_meier(Data([10.0, 20.0, 30.0, 40.0], runout=[0, 1, 0, 1])).cdf.round(3).tolist()
    [0.25, 0.625]
    """
    rows = spans(one_sample(data, "kaplan_meier"))
    censored = np.flatnonzero((rows.lower < rows.upper) & (rows.upper < np.inf) & (rows.counts > 0))
    if censored.size:
        raise ValueError(
            f"kaplan_meier needs the time of each failure, but row {censored[0]} (counting from 0) gives "
            "only bounds; use turnbull"
        )
    return empirical(rows)


def turnbull(data: Any) -> EmpiricalCdf:
    """The nonparametric maximum-likelihood estimate under any censoring, with counts and truncation.

    For failures and runouts alone it is :func:`kaplan_meier`. Entries or right truncation may differ from
    row to row, but not both. Any covariate or failure mode is ignored.

    >>> found = turnbull(Data.interval([0, 0, 10], [10, 20, float("inf")], count=[1, 2, 1]))
    >>> found.t.tolist(), found.cdf.round(6).tolist()
    ([10.0, 20.0], [0.5, 1.0])
    """
    return empirical(spans(one_sample(data, "turnbull")))


def empirical(rows: Spans, *, strictly_before: bool = False, warn: bool = True) -> EmpiricalCdf:
    """The estimate. With ``strictly_before``, a specimen found failed at t did not fail exactly at t."""
    rows = rows.take(rows.counts > 0)
    # One limit for all only rescales the distribution, and so needs no allowance.
    estimate = _forward if rows.limit.min() == rows.limit.max() else _in_reverse_time
    found = estimate(rows, strictly_before=strictly_before, warn=warn)
    return dataclasses.replace(found, limit=float(rows.limit.max()))


def _in_reverse_time(rows: Spans, *, strictly_before: bool, warn: bool) -> EmpiricalCdf:
    """Reversing time makes right truncation into left truncation, and the CDF into the reliability."""
    if np.ptp(rows.entry):
        raise ValueError(
            "entry and right_truncation both differ from row to row, and bsjax has no estimate without a "
            "model for that; check a fit by its residuals or its goodness of fit"
        )
    times, indices = np.unique(np.stack([rows.lower, rows.upper, rows.limit]), return_inverse=True)
    lower, upper, limit = 2 * indices.reshape(3, -1)
    exact, top = lower == upper, 2 * times.size
    lower, upper = lower - exact, upper - (~exact & strictly_before)
    mirrored = Spans(top - upper, top - lower, top - limit, np.full(limit.size, np.inf), rows.counts)
    back = _forward(mirrored, strictly_before=False, warn=False)
    starts, ends = top - back.t[::-1], top - back.start[::-1]
    start, t = times[(starts + 1) // 2], times[(ends + 1) // 2]
    if warn and np.any(early := upper <= starts[0]):
        warnings.warn(
            f"no specimen that failed before {t[0]:g} could have been seen to fail as late as that, so the "
            f"estimate is 0 until then and cannot use those {rows.counts[early].sum():g} failures; leave "
            "out the latest limits to estimate the distribution below them",
            stacklevel=4,
        )
    cdf, stderr = np.append(1, back.sf[:-1])[::-1], np.append(np.nan, back.stderr[:-1])[::-1]
    end = np.where(rows.upper < np.inf, rows.upper, rows.lower).max()
    seen = t < np.inf
    return EmpiricalCdf(start[seen], t[seen], cdf[seen], stderr[seen], float(rows.entry[0]), float(end))


def _forward(rows: Spans, *, strictly_before: bool, warn: bool) -> EmpiricalCdf:
    times, indices = np.unique(np.stack(rows[:3]), return_inverse=True)
    # Time k is 2k, and the instant before it 2k - 1, so that an exact life is an interval like the others.
    lower, upper, entry = 2 * indices.reshape(3, -1)
    exact, failed = lower == upper, rows.upper < np.inf
    lower, upper = lower - exact, upper - (~exact & strictly_before)
    entry = np.minimum(entry, lower)

    # Mass can lie only between a lower end and the next upper end or entry, with no lower end between.
    starts, ends = np.unique(lower), np.unique(np.concatenate([upper, entry]))
    ends = ends[np.searchsorted(ends, starts, side="right")]
    innermost = np.append(starts[1:], np.inf) >= ends
    starts, ends = starts[innermost], ends[innermost]

    first, stop = np.searchsorted(starts, lower), np.searchsorted(ends, upper, side="right")
    survivors = sum_over_runs(np.searchsorted(starts, entry), first, rows.counts, starts.size)
    possible = sum_over_runs(first[failed], stop[failed], rows.counts[failed], starts.size) > 0
    terminal = np.flatnonzero(possible & (survivors == 0))[
        :1
    ]  # A step that nobody is known to have outlived.
    last = terminal[0] if terminal.size else starts.size
    if warn and terminal.size and np.any(late := failed & (first > last)):
        warnings.warn(
            f"every specimen under test had failed by {times[(ends[last] + 1) // 2]:g}, so the estimate "
            f"reaches 1 there and cannot use the {rows.counts[late].sum():g} failures that entered later; "
            "leave out the earliest entries to estimate the distribution beyond them",
            stacklevel=4,
        )

    informative = failed & (stop <= last)
    used = sum_over_runs(first[informative], stop[informative], rows.counts[informative], starts.size) > 0
    failures = Failures(first[informative], stop[informative], rows.counts[informative]).among(used)
    hazards, variances = maximise_hazards(failures, survivors[used])
    steps = np.append(np.flatnonzero(used)[hazards > 0], terminal)
    total = np.append(np.cumsum(hazards)[hazards > 0], np.full(terminal.size, np.inf))
    variances = np.append(variances[hazards > 0], np.full(terminal.size, np.nan))
    return EmpiricalCdf(
        start=times[(starts[steps] + 1) // 2],
        t=times[(ends[steps] + 1) // 2],
        cdf=-np.expm1(-total),
        stderr=np.exp(-total) * np.sqrt(variances),
        origin=float(rows.entry.min()),
        end=float(np.where(failed, rows.upper, rows.lower).max()),
    )
