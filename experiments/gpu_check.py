"""Compile each kind of program for an NVIDIA A100, without a GPU, and check what the compiler made.

Nothing is run, so this shows neither speed nor answers. It needs the extra ``gpu-check``. There is no such
check for TPUs, whose library looks for a cloud metadata server when it is loaded.
"""

import argparse
import contextlib
import importlib.util
import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import topologies

import bsjax
from bsjax.cli import values
from bsjax.models import complete_bs
from bsjax.numerics.chunks import compiling_for_cpu
from bsjax.numerics.resources import available_cores
from bsjax.optimize.newton import Iterate
from bsjax.studies.preparation import prepare
from bsjax.text import aligned
from experiments.hlo import Instruction, Program

REPLICATES, N = 2**16, 30
CPU_SIZED = 4 * 4096  # A CPU's chunk of about 4,096 numbers, or a few of them stacked.
DTYPES = ("float32", "float64")
LOCAL, SAFEGUARDED = SEARCHES = ("local_search_loop", "safeguarded_search_loop")
ROOT = Path(__file__).parents[1]

Case = tuple[Callable[..., Any], list[tuple[tuple[int, ...], Any]]]
"""A function, and the shape and type of each argument."""


def fits(model: Any, *, censored: bool = True, covariate: bool = True) -> Callable[[str], Case]:
    def function(y: jax.Array, runout: jax.Array, x: jax.Array) -> Any:
        found = bsjax.fit_many(model, bsjax.Data(y, runout if censored else None, x if covariate else None))
        return found.params, found.stderr, found.cov, found.loglik, found.status

    return lambda dtype: (function, [((REPLICATES, N), dtype), ((REPLICATES, N), bool), ((N,), dtype)])


def bootstrap(dtype: str) -> Case:
    def function(y: jax.Array, words: jax.Array) -> jax.Array:
        options = {
            "key": jax.random.wrap_key_data(words),
            "replicates": REPLICATES,
            "design": bsjax.Design(N),
        }
        fit = bsjax.fit("weibull", bsjax.Data(y))
        return fit.interval(bsjax.quantile(0.1), side="lower", method="bootstrap", **options).lower

    return function, [((N,), dtype), ((2,), np.uint32)]


def study(dtype: str) -> Case:
    truth = {name: np.array(value, dtype) for name, value in {"log_k": 30.0, "m": 3.0, "sigma": 0.4}.items()}
    design = bsjax.Design.levels([200.0, 300.0, 400.0], [N // 3] * 3, stop_at=1e6)
    with compiling_for_cpu(False):  # As on a machine whose default device is the GPU.
        request = prepare("sn-weibull", truth, design, key=jax.random.key(0), replicates=16 * REPLICATES)
    leaves, structure = jax.tree.flatten(request.shared)

    def function(high: jax.Array, low: jax.Array, *shared: jax.Array) -> Any:
        with compiling_for_cpu(False):
            return request.program((high, low), structure.unflatten(shared))

    return function, [((1,), np.uint32)] * 2 + [(leaf.shape, leaf.dtype) for leaf in leaves]


def own_model(dtype: str) -> Case:
    def function(p: dict[str, jax.Array], kelvin: jax.Array) -> bsjax.Distribution:
        return bsjax.Weibull(p["k"], p["c"] * jnp.exp(p["e"] / kelvin))

    return fits(bsjax.Model(function, {"k": 2.0, "c": 1e-4, "e": 8000.0}, ("k", "c")))(dtype)


CASES = {
    "bs": fits("bs", censored=False, covariate=False),
    "censored-bs": fits("bs", covariate=False),
    "sn-weibull": fits("sn-weibull"),
    "damage-a": fits("damage-a", censored=False),
    "damage-c": fits("damage-c", censored=False),
    "knee-weibull": fits("knee-weibull"),
    "rfl-lognormal": fits("rfl-lognormal"),
    "gengamma": fits("gengamma", covariate=False),
    "weibull3": fits("weibull3", covariate=False),
    "mixture": fits(bsjax.models.mixture("weibull", "weibull"), covariate=False),
    "competing": fits(bsjax.models.competing({"a": "weibull", "b": "lognormal"}), covariate=False),
    "own-model": own_model,
    "bootstrap": bootstrap,
    "study": study,
}


@contextlib.contextmanager
def naming_searches() -> Iterator[None]:
    """Give the loops of Newton steps names, by which they can be found in the compiled program."""
    while_loop = jax.lax.while_loop

    def named(condition: Any, body: Any, state: Any) -> Any:
        if isinstance(state, Iterate):
            name = LOCAL if state.region is None else SAFEGUARDED
        elif getattr(body, "__module__", None) == complete_bs.__name__:
            name = LOCAL
        else:
            return while_loop(condition, body, state)
        with jax.named_scope(name):
            return while_loop(condition, body, state)

    with mock.patch.object(jax.lax, "while_loop", named):
        yield


def search_of(loop: Instruction) -> str | None:
    """Which search the loop is. The names of the loops around it come earlier in its own."""
    own = loop.attribute("op_name").rpartition("while/")[2]
    return next((name for name in SEARCHES if name in own), None)


def in_small_chunks(program: Program) -> list[Instruction]:
    """The loops that pass over the whole batch a few numbers at a time, or whose searches do."""
    found = []
    for loop in program.loops():
        if any(REPLICATES in shape for shape in loop.shapes):
            found += [loop, *filter(search_of, program.loops(loop))]
    return [loop for loop in dict.fromkeys(found) if 0 < program.width(loop) <= CPU_SIZED]


def faults_of(lowered: Program, compiled: Program, dtype: str) -> list[str]:
    """The compiler rewrites small products as sums, so they are looked for before it as well."""
    found = {
        "a host callback": lowered.callbacks() or compiled.callbacks(),
        "float64 arithmetic": compiled.float64_arithmetic() if dtype == "float32" else [],
        "a product without the highest precision": lowered.rounded_products() or compiled.rounded_products(),
        "a loop over CPU-sized chunks": in_small_chunks(compiled),
    }
    faults = [f"{fault}: {places[0]} (1 of {len(places)})" for fault, places in found.items() if places]
    return faults if any(map(search_of, compiled.loops())) else [*faults, "no loop of Newton steps was found"]


def examine(name: str, dtype: str) -> dict[str, Any]:
    """Compile one case. 64-bit floats stay on, as they are for users, so that a stray one shows."""
    description = (ROOT / "experiments" / "a100.txtpb").read_text("utf-8")
    topology = topologies.get_topology_desc("a100", "cuda", target_config=description, topology="1x1x1")
    sharding = jax.sharding.SingleDeviceSharding(topology.devices[0])
    with naming_searches():
        function, arguments = CASES[name](dtype)
        lowered = jax.jit(function).lower(*(jax.ShapeDtypeStruct(*a, sharding=sharding) for a in arguments))
    executable = lowered.compile()
    program, memory = Program(executable.as_text()), executable.memory_analysis()
    cells = [f"{program.kernels():,}"]
    for search in SEARCHES:
        steps = [program.step(loop) for loop in program.loops() if search_of(loop) == search]
        cells += [span([step.kernels for step in steps]), span([step.round_trips for step in steps])]
    sizes = (memory.argument_size_in_bytes, memory.output_size_in_bytes, memory.temp_size_in_bytes)
    return {
        "cells": [*cells, *(f"{size / 1e6:,.1f}" for size in sizes)],
        "faults": faults_of(Program(lowered.as_text(dialect="hlo", debug_info=True)), program, dtype),
    }


def span(counts: list[int]) -> str:
    return "-".join(map(str, sorted({min(counts), max(counts)}))) if counts else "-"


def in_subprocess(name: str, dtype: str) -> dict[str, Any]:
    """``examine`` in a process of its own, since a failed check inside the compiler ends the process."""
    settings = {"JAX_PLATFORMS": "cpu", "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1", "JAX_ENABLE_X64": "1"}
    command = [sys.executable, "-m", "experiments.gpu_check", "--worker", "--only", name, "--dtype", dtype]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | settings, capture_output=True, text=True)
    print(f"{name} in {dtype}: {'not compiled' if done.returncode else 'compiled'}", file=sys.stderr)
    if done.returncode:
        last = "\n".join(done.stderr.splitlines()[-12:])
        # Without a GPU, JAX fails as it lowers a callback, with a message that does not mention one.
        cause = "a host callback" if "emit_python_callback" in done.stderr else "it did not compile"
        return {"cells": ["-"] * 8, "faults": [f"{cause} (status {done.returncode}):\n{last}"]}
    return json.loads(done.stdout.splitlines()[-1])


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m experiments.gpu_check", description=__doc__)
    add = parser.add_argument
    add("--only", metavar="NAME", choices=CASES, action="append", help=f"may be repeated: {', '.join(CASES)}")
    add("--dtype", choices=DTYPES, action="append", help="default: both")
    add("--jobs", type=values.count, default=available_cores(), help="how many to compile at once")
    add("--worker", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if importlib.util.find_spec("jax_cuda12_plugin") is None:
        parser.error("the CUDA compiler is not installed; run make gpu-check")
    tasks = [(name, dtype) for name in args.only or CASES for dtype in args.dtype or DTYPES]
    if args.worker:
        print(json.dumps(examine(*tasks[0])))
        return 0
    with ThreadPoolExecutor(args.jobs) as pool:
        results = dict(zip(tasks, pool.map(lambda task: in_subprocess(*task), tasks), strict=True))
    table = [
        ("", "", "kernels", *["local step"] * 2, *["safeguarded"] * 2, *["MB"] * 3, ""),
        ("program", "type", "in all", *("kernels", "round trips") * 2, "in", "out", "working", "check"),
        *(
            (*task, *each["cells"], "FAILED" if each["faults"] else "passed")
            for task, each in results.items()
        ),
    ]
    print(f"Compiled for an A100 with jax {jax.__version__}: {REPLICATES:,} samples of {N}. Nothing was run.")
    print(*aligned(table, (0, 1)), sep="\n")
    print("A step's counts are the least, with no pass of an inner loop. A range is over several loops.")
    for (name, dtype), each in results.items():
        for fault in each["faults"]:
            print(f"{name} in {dtype}: {fault}")
    return int(any(each["faults"] for each in results.values()))


if __name__ == "__main__":
    sys.exit(main())
