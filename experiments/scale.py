"""Check that studies scale: constant memory, two processes, and a kill midway. Linux or macOS.

    python experiments/scale.py [memory] [processes] [resume]

Each check starts ``bsjax simulate`` as a real process. The two processes talk over 127.0.0.1 alone, with
cluster detection off. The exit status is 1 if any check fails.
"""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import bsjax

STUDY = """\
model = "bs"
seed = 1
replicates = 1_000_000
checkpoint_every = 0.2
params = { alpha = 0.5, beta = 100 }
design = { n = 30 }
"""
PROGRAM = "import sys, bsjax.cli; sys.exit(bsjax.cli.main())"


def start(folder: Path, out: str, *options: str, devices: int | None = None) -> subprocess.Popen:
    # A proxy would take the coordinator's traffic off this machine, and a TPU runtime would look for its pod.
    env = {name: value for name, value in os.environ.items() if "_proxy" not in name.lower()}
    env |= {"JAX_PLATFORMS": "cpu", "BSJAX_CACHE": "off"}
    if devices:
        env["JAX_NUM_CPU_DEVICES"] = str(devices)
    command = [sys.executable, "-c", PROGRAM, "simulate", str(folder / "study.toml")]
    return subprocess.Popen(
        [*command, "--out", str(folder / out), *options], env=env, stdout=subprocess.DEVNULL
    )


def finish(child: subprocess.Popen) -> float:
    """Wait for the process, and return its peak resident memory in MB."""
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise SystemExit(f"bsjax simulate ended with status {child.returncode}")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def differences(folder: Path, *outs: str) -> tuple[float, float]:
    """The largest relative difference between two results: in any estimate, and in any summary."""
    studies = [bsjax.load_study(folder / out)[0] for out in outs]
    estimates = [np.array(list(study.estimates["mle"].values())) for study in studies]
    figures = [np.array([each[2:-1] for each in study.summary["mle"].values()]) for study in studies]
    return float(np.abs(np.divide(*estimates) - 1).max()), float(np.abs(np.divide(*figures) - 1).max())


def memory(folder: Path) -> bool:
    peaks = []
    for replicates in (10**7, 10**8):
        out = f"streamed-{replicates}"
        peaks.append(finish(start(folder, out, "--stream", "--replicates", str(replicates))))
        used = bsjax.load_study(folder / out)[0].summary["mle"]["alpha"].used
        print(f"memory: {used:,} streamed replicates peak at {peaks[-1]:.0f} MB")
    print(f"memory: the ratio is {peaks[1] / peaks[0]:.3f}")
    return peaks[1] <= 1.2 * peaks[0] and peaks[1] < 1500 and used == replicates


def processes(folder: Path) -> bool:
    finish(start(folder, "one", devices=1))
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    launch = ["--coordinator", address, "--bind", address, "--processes", "2", "--process-id"]
    children = [start(folder, "two", *launch, str(index), devices=2) for index in range(2)]
    try:
        for child in children:
            finish(child)
    finally:
        for child in children:
            child.kill()
    found = differences(folder, "one", "two")
    print(
        "processes: 2 of 2 devices against 1 of 1: estimates differ by {:.1e}, summaries by {:.1e}".format(
            *found
        )
    )
    return max(found) < 1e-10


def resume(folder: Path) -> bool:
    total = 3_000_000
    options = ("--replicates", str(total))
    finish(start(folder, "unbroken", *options))
    child, state = start(folder, "broken", *options), folder / "broken" / "study-0001.npz"
    while child.poll() is None and not (state.exists() and bsjax.load_study(state)[0].replicates > total / 4):
        time.sleep(0.1)
    child.kill()
    killed, saved = child.wait() == -signal.SIGKILL, bsjax.load_study(state)[0].replicates
    finish(start(folder, "broken", *options, "--resume"))
    found = differences(folder, "unbroken", "broken")
    print(f"resume: killed with {saved:,} of {total:,} replicates saved")
    print("resume: against an unbroken study, estimates differ by {:.1e}, summaries by {:.1e}".format(*found))
    return killed and saved < total and max(found) == 0


def main() -> int:
    checks = {check.__name__: check for check in (memory, processes, resume)}
    if not set(sys.argv[1:]) <= checks.keys():
        raise SystemExit(__doc__)
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "study.toml").write_text(STUDY)
        failed = [check for check in sys.argv[1:] or checks if not checks[check](Path(name))]
    print(f"FAILED: {', '.join(failed)}" if failed else "All checks passed.")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
