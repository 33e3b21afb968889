"""Running a study: blocks on each device, rounds across processes, and checkpoints between rounds."""

import dataclasses
import hashlib
import time
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias, runtime_checkable

import jax
import numpy as np

from bsjax.studies import processes
from bsjax.studies.blocks import blocks, step_size
from bsjax.studies.preparation import PreparedStudy
from bsjax.studies.setting import FINGERPRINT_REPLICATES
from bsjax.studies.study import Replicates, Study
from bsjax.studies.tally import Tally

Progress: TypeAlias = Callable[[int, int], None]

_ROUND_SECONDS = 0.5


@runtime_checkable
class CheckpointStore(Protocol):
    """Where an unfinished study is kept, and how many seconds pass between saves."""

    @property
    def every(self) -> float: ...

    def load(self) -> Study | None: ...

    def save(self, study: Study) -> None: ...


def execute(
    request: PreparedStudy, store: CheckpointStore | None = None, progress: Progress | None = None
) -> Study:
    """The finished study, the same in every process."""
    step = _common_step(request)
    earlier = processes.on_first_process(lambda: store.load() if store else None)
    request = _as_begun(request, earlier) if store else request
    study, kept = _initial_state(request, earlier, store)
    saved_at, steps_per_round = time.monotonic(), 1

    def save(study: Study) -> None:
        if store is not None and study.replicates:
            store.save(study)

    try:
        while study.replicates < request.replicates:
            began = time.monotonic()
            study = _round(request, study, kept, step * steps_per_round, progress)
            now, finished = time.monotonic(), study.replicates == request.replicates
            with processes.propagate_errors():
                if store and not jax.process_index() and (finished or now - saved_at >= store.every):
                    save(study)
                    saved_at = time.monotonic()
            brief = now - began < min(_ROUND_SECONDS, store.every if store else np.inf)
            steps_per_round *= 2 if processes.gather({"brief": brief})[0]["brief"] else 1
    except KeyboardInterrupt:
        if not jax.process_index():
            save(study)
        raise
    if progress:
        progress(request.replicates, request.replicates)
    return study


def _common_step(request: PreparedStudy) -> int:
    """How many replicates a process takes at the least, once all are known to run the same study."""
    identity = repr((request.setting.identity(), request.replicates)).encode()
    views = processes.gather({"digest": hashlib.sha256(identity).hexdigest(), "step": step_size(request)})
    if len({str(view["digest"]) for view in views}) > 1:
        raise ValueError("the processes were given different studies; all need the same one, key included")
    return max(int(view["step"]) for view in views)


def _as_begun(request: PreparedStudy, earlier: Study | None) -> PreparedStudy:
    """The request, less the intervals that bsjax could not yet give when the saved study was begun."""
    fewer = request.with_intervals_of_named_fits()
    matches = earlier is not None and earlier._setting.identity() == fewer.setting.identity()
    return fewer if processes.gather({"matches": matches})[0]["matches"] else request


def _initial_state(
    request: PreparedStudy, earlier: Study | None, store: CheckpointStore | None
) -> tuple[Study, Replicates]:
    """The study so far, and room for the replicates that will be kept."""
    setting = request.setting
    held = setting.replicates_held(request.replicates)
    kept = Replicates(
        np.empty((setting.width, held), setting.dtype), np.empty((len(setting.estimators), held), np.int8)
    )
    processes.on_first_process(lambda: _check_checkpoint(request, earlier, store))
    if earlier is None or earlier._kept is None:
        message = _message(_empty_tally(request), kept.part(0, 0), 0)
    else:
        message = _message(earlier._tally, earlier._kept, 0)
    return _combine(request, message, kept), kept


def _check_checkpoint(request: PreparedStudy, earlier: Study | None, store: CheckpointStore | None) -> None:
    """Raise ValueError if there is a saved study and it is not the beginning of this one."""
    if earlier is None or earlier._kept is None:
        return
    ours, theirs = request.setting.identity(), earlier._setting.identity()
    remedy = "Give this study a place of its own, or start it afresh"
    if changed := [name for name in ours if ours[name] != theirs[name]]:
        raise ValueError(f"{store} is from another study: it differs in its {', '.join(changed)}. {remedy}")
    if earlier.replicates > request.replicates:
        raise ValueError(f"{store} already holds {earlier.replicates:,} replicates, more than are asked for")
    # A name cannot show that a function was edited, but its results do.
    old = earlier._kept.part(0, FINGERPRINT_REPLICATES).values
    new = np.concatenate([block.values for _, block, _ in blocks(request, 0, old.shape[1])], axis=1)
    size = np.abs(np.where(np.isfinite(old), old, 0)).max(axis=1, keepdims=True)
    if not np.isclose(new, old, rtol=0, atol=size * np.finfo(old.dtype).eps ** 0.4, equal_nan=True).all():
        raise ValueError(
            f"{store} is from another study: its first replicates now come out differently, so a model, an "
            f"estimator, a target or bsjax itself has changed. {remedy}"
        )


def _round(
    request: PreparedStudy, study: Study, kept: Replicates, share: int, progress: Progress | None
) -> Study:
    """The study after each process has added up to ``share`` more replicates."""
    me, count, done = jax.process_index(), jax.process_count(), study.replicates
    share = min(share, -(-(request.replicates - done) // count))
    start, stop = (min(done + i * share, request.replicates) for i in (me, me + 1))
    # Adding block by block to the total makes one process's result the same wherever its rounds end.
    tally = _empty_tally(request) if me else study._tally
    with processes.propagate_errors():
        for first, block, part in blocks(request, start, stop):
            tally += part
            _store_block(kept, block, first)
            reached = done + (first + part.replicates - start) * count
            if progress and reached < request.replicates:
                progress(reached, request.replicates)
    return _combine(request, _message(tally, kept.part(start, stop), start), kept)


def _empty_tally(request: PreparedStudy) -> Tally:
    setting = request.setting
    return Tally.empty(len(setting.columns), len(setting.estimators), len(setting.intervals))


def _store_block(kept: Replicates, block: Replicates, first: int) -> None:
    for storage, part in zip(kept.part(first, first + block.values.shape[1]), block, strict=True):
        storage[...] = part[:, : storage.shape[1]]


def _message(tally: Tally, part: Replicates, first: int) -> dict[str, Any]:
    return {**dataclasses.asdict(tally), "values": part.values, "codes": part.statuses, "first": first}


def _combine(request: PreparedStudy, own: dict[str, Any], kept: Replicates) -> Study:
    """The study from every process's message. Their replicates are written into ``kept``."""
    total = _empty_tally(request)
    for message in processes.gather(own):
        total += Tally(message["moments"], message["statuses"], message["verdicts"])
        _store_block(kept, Replicates(message["values"], message["codes"]), int(message["first"]))
    return Study(request.setting, total, kept.part(0, total.replicates))
