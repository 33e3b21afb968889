"""The cores and the memory that this process may use: the least that any limit on it allows.

A container or a batch job sees the whole machine's cores and memory, and is throttled or killed if it uses
them. Its own limits are in Linux's control groups (cgroups), or only in Slurm's environment variables.
A limit that cannot be read counts as none, and each file is read only once.
"""

import functools
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ROOT = Path("/")
_ASSUMED_BYTES = 8 * 2**30
_SLURM_UNIT = 2**20


def available_cores() -> int:
    """The cores that can be kept busy, given the affinity mask, CPU quotas and Slurm's allocation."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([visible, *_cpu_quotas(_ROOT), *_slurm("CPUS_PER_TASK")])


def memory_limit() -> int:
    """The bytes that this machine has, or that its container or job may use."""
    try:
        physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        physical = _ASSUMED_BYTES
    # Like a cgroup's limit, Slurm's is for all that the job runs on this node.
    cpus = (_slurm("CPUS_ON_NODE") or _slurm("CPUS_PER_TASK") or [1])[0]
    allocated = _slurm("MEM_PER_NODE") or [each * cpus for each in _slurm("MEM_PER_CPU")]
    return min([physical, *_memory_limits(_ROOT), *(size * _SLURM_UNIT for size in allocated)])


def _slurm(name: str) -> list[int]:
    return _positive(os.environ.get(f"SLURM_{name}", ""))


def _positive(*words: str) -> list[int]:
    """The words that are limits. For "no limit", cgroup v2 writes max, v1 writes -1 and Slurm writes 0."""
    return [int(word) for word in words if word.isdecimal() and int(word) > 0]


@functools.cache
def _cpu_quotas(root: Path) -> tuple[int, ...]:
    """Each cgroup's quota in cores, rounded up so that the fraction of a core is not left idle."""
    pairs = (
        _positive(*_read(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us").split())
        for group in _cgroups(root, "cpu")
    )
    return tuple(math.ceil(pair[0] / pair[1]) for pair in pairs if len(pair) == 2)


@functools.cache
def _memory_limits(root: Path) -> tuple[int, ...]:
    words = []
    for group in _cgroups(root, "memory"):
        # Above memory.high a process is not killed, but slowed almost to a halt.
        words += _read(group, "memory.max", "memory.high", "memory.limit_in_bytes").split()
        # Version 1 also reports the limits of ancestors that a container cannot see.
        words += re.findall(r"^hierarchical_memory_limit (\d+)", _read(group, "memory.stat"), re.MULTILINE)
    return tuple(_positive(*words))


def _cgroups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of its ancestors, whose limits bind it too."""
    for line in _read(root, "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if path and (not controllers or controller in controllers.split(",")):
            # Version 2 has one hierarchy for all controllers, and so names none.
            for top, folder in _mounts(root, controller if controllers else None):
                if (own := PurePosixPath(path)).is_relative_to(top) and ".." not in own.parts:
                    below = own.relative_to(top)
                    yield from (root / folder.lstrip("/") / level for level in (below, *below.parents))


def _mounts(root: Path, controller: str | None) -> list[tuple[str, str]]:
    """For each mount of a hierarchy, the cgroup at its top and its folder. None stands for version 2."""
    found = []
    for line in _read(root, "proc/self/mountinfo").splitlines():
        if match := re.fullmatch(r"\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)", line):
            top, folder, kind, options = match.groups()
            if (kind == "cgroup2") if controller is None else (controller in options.split(",")):
                found.append((_unescaped(top), _unescaped(folder)))
    return found or [("/", f"/sys/fs/cgroup/{controller or ''}")]


def _unescaped(path: str) -> str:
    """In mountinfo, a space or a backslash is written as a backslash and three octal digits."""
    return re.sub(r"\\([0-7]{3})", lambda found: chr(int(found[1], 8)), path)


def _read(folder: Path, *names: str) -> str:
    """The text of those of these files that can be read."""
    texts = []
    for name in names:
        try:
            texts.append(os.fsdecode((folder / name).read_bytes()))
        except OSError:
            continue
    return "\n".join(texts)
