"""Monte Carlo studies of estimators and intervals."""

from collections.abc import Callable
from typing import Any

from bsjax.aliases import Params
from bsjax.models import Model
from bsjax.sampling import Design
from bsjax.studies import memory, processes
from bsjax.studies.execution import CheckpointStore, execute
from bsjax.studies.preparation import prepare
from bsjax.studies.study import Study


def monte_carlo(
    model: str | Model,
    params: Params,
    design: Design,
    *,
    key: Any,
    replicates: int,
    estimators: Any = "mle",
    targets: Any = None,
    intervals: Any = None,
    stream: bool = False,
    checkpoint: CheckpointStore | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Study:
    """Simulate a test many times, and measure the bias, error and coverage of what is estimated from it.

    The replicates are those of :func:`bsjax.sample` with the same key, however many devices and processes
    share them. Those in which an estimator fails are counted by status, and cause a warning. A request
    that cannot be met is refused or, if it suits other estimators, listed in :attr:`Study.omissions`.

    Args:
        model: The true model, with ``params`` its true parameters.
        estimators: A list, or a dict by label. Each is "mle", another model to fit, a name from
            ``bsjax.papers.ESTIMATORS``, a dict of such a ``name`` and its options, or a function in
            ``jax.numpy`` from one sample's :class:`Data` to a dict of estimates. It may also return a record
            with ``params`` and ``converged``, such as a fit. If it declares ``key``, it gets a random key for
            each replicate.
        targets: A list, or a dict by label, of quantities to compute from each estimator's parameters.
        intervals: The intervals whose coverage is measured, for each estimator and each target (by default,
            each parameter): a list of methods, or of dicts of ``method``, ``level``, ``side``, the
            bootstrap's ``replicates`` (199), a ``label``, and the labels of the ``estimators`` and
            ``targets`` that it is for. A list of methods, levels or sides stands for each of its values. A
            method is "wald", "profile", "bootstrap", or a function in ``jax.numpy`` that returns
            ``(lower, upper)`` for one replicate. It gets whichever it declares of ``fit`` (the estimator's
            result), ``target``, ``data``, ``level``, ``side`` and ``key``.
        stream: Keep only the summaries, in constant memory.
        checkpoint: A :class:`bsjax.Checkpoint`, to save to and to continue from.
        progress: Called with the replicates done and their total.

    >>> import jax
    >>> truth = {"alpha": 0.5, "beta": 1.0}
    >>> study = monte_carlo("bs", truth, Design(10), key=jax.random.key(0), replicates=1000)
    >>> study.estimates["mle"]["alpha"].shape
    (1000,)
    >>> print(f"{study.summary['mle']['alpha'].bias:.2f}")
    -0.04
    """
    with processes.propagate_errors():
        if checkpoint is not None and not isinstance(checkpoint, CheckpointStore):
            raise ValueError(f"checkpoint must be a bsjax.Checkpoint(path), not {checkpoint!r}")
        request = prepare(
            model,
            params,
            design,
            key=key,
            replicates=replicates,
            estimators=estimators,
            targets=targets,
            intervals=intervals,
            stream=stream,
        )
        memory.check_memory(request.setting.bytes_held(request.replicates), "stream=True")
    study = execute(request, checkpoint, progress)
    study.warn_of_failures()
    return study
