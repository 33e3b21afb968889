"""Sharing a study among the processes of ``jax.distributed``.

Processes meet only to add up their tallies, and they do it through the coordinator's key-value store. So a
study needs no connection but that one, and no collective operation on any device.
"""

import contextlib
import io
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import jax
import numpy as np

T = TypeVar("T")

_MESSAGE_BYTES = 2**20  # Well below the largest message that gRPC carries.
_TIMEOUT_MS = 24 * 3600 * 1000  # A process that dies is noticed sooner, by its heartbeat.
_barrier_ids = itertools.count()


def join(
    coordinator: str | None = None,
    processes: int | None = None,
    process_id: int | None = None,
    bind: str | None = None,
) -> None:
    """Start ``jax.distributed``. Only without a coordinator does JAX look for a cluster."""
    # Gloo would listen on another address, for nothing. The preemption service would swallow SIGTERM.
    jax.config.update("jax_cpu_collectives_implementation", None)
    jax.config.update("jax_enable_preemption_service", False)
    if coordinator is None:
        jax.distributed.initialize(coordinator_bind_address=bind)
    else:
        jax.distributed.initialize(
            coordinator,
            processes,
            process_id,
            coordinator_bind_address=bind or coordinator,
            cluster_detection_method="deactivate",
        )


def gather(arrays: Mapping[str, Any]) -> list[dict[str, np.ndarray]]:
    """Every process's arrays, in the order of the processes. All of them must call this."""
    if jax.process_count() == 1:
        return [{name: np.asarray(array) for name, array in arrays.items()}]
    # JAX has no public name for the coordinator's client. Imported here, it cannot break a single process.
    from jax._src import distributed

    client: Any = distributed.global_state.client
    barrier, me = f"bsjax/{next(_barrier_ids)}", jax.process_index()
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    message = buffer.getvalue()
    starts = range(0, len(message), _MESSAGE_BYTES)
    for piece, start in enumerate(starts):
        client.key_value_set_bytes(f"{barrier}/{me}/{piece}", message[start : start + _MESSAGE_BYTES])
    client.key_value_set_bytes(f"{barrier}/{me}/pieces", b"%d" % len(starts))

    def receive(process: int) -> dict[str, np.ndarray]:
        def get(name: Any) -> bytes:
            return client.blocking_key_value_get_bytes(f"{barrier}/{process}/{name}", _TIMEOUT_MS)

        content = message if process == me else b"".join(map(get, range(int(get("pieces")))))
        return dict(np.load(io.BytesIO(content), allow_pickle=False))

    messages = [receive(process) for process in range(jax.process_count())]
    client.wait_at_barrier(barrier, _TIMEOUT_MS)
    client.key_value_delete(f"{barrier}/{me}")
    return messages


@contextlib.contextmanager
def propagate_errors() -> Iterator[None]:
    """Raise in every process if this part raises in any, so that none is left waiting for the others."""
    try:
        yield
    except (ValueError, OSError) as error:
        gather({"error": str(error)})
        raise
    for process, message in enumerate(gather({})):
        if message:
            raise ValueError(f"process {process} stopped: {message['error']}")


def on_first_process(action: Callable[[], T]) -> T | None:
    """Do something, such as writing a file, in process 0 alone. The others get None."""
    with propagate_errors():
        return action() if jax.process_index() == 0 else None
