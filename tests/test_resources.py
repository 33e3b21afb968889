"""The limits of containers and batch jobs, on made-up trees of /proc and /sys."""

import os

import jax
import pytest

import bsjax
from bsjax.numerics import resources

GIB = 2**30
CORES, MEMORY = 64, 256 * GIB
V2 = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1_UNLIMITED = 9223372036854771712


def v1_mounts(top):
    return "\n".join(
        f"33 32 0:30 {top} /sys/fs/cgroup/{name} rw - cgroup cgroup rw,{name}"
        for name in ("cpuset", "cpu,cpuacct", "memory")
    )


@pytest.fixture
def limits(tmp_path, monkeypatch):
    """Gives the cores and the bytes found on a large machine that has these files and Slurm variables."""
    monkeypatch.setattr(resources, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(CORES)), raising=False)
    monkeypatch.setattr(os, "sysconf", {"SC_PAGE_SIZE": 4096, "SC_PHYS_PAGES": MEMORY // 4096}.get)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def found(cgroup=None, mountinfo=None, files=None, **slurm):
        tree = {"proc/self/cgroup": cgroup, "proc/self/mountinfo": mountinfo}
        tree |= {f"sys/fs/cgroup/{name}": text for name, text in (files or {}).items()}
        for name, text in tree.items():
            if text is not None:
                (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / name).write_text(f"{text}\n")
        for name, value in slurm.items():
            monkeypatch.setenv(f"SLURM_{name}", str(value))
        return resources.available_cores(), resources.memory_limit()

    return found


def test_without_limits_the_machine_counts(limits):
    assert limits() == (CORES, MEMORY)


@pytest.mark.parametrize("mountinfo", [V2, None])
@pytest.mark.parametrize(("quota", "cores"), [(20000, 1), (150000, 2), (400000, 4), (10**8, 64), ("max", 64)])
def test_a_version_2_container(limits, mountinfo, quota, cores):
    files = {"cpu.max": f"{quota} 100000", "memory.max": 2 * GIB, "memory.high": "max"}
    assert limits("0::/", mountinfo, files) == (cores, 2 * GIB)


def test_every_ancestor_binds_and_no_other_group_does(limits):
    files = {
        "slurm/cpu.max": "150000 50000",
        "slurm/memory.max": 200 * GIB,
        "slurm/job_7/memory.high": 4 * GIB,
        "slurm/job_7/step_0/memory.max": "max",
        "slurm/job_7/step_0/cpu.max": "800000 100000",
        "slurm/job_8/memory.max": GIB,
        "slurm/job_8/cpu.max": "100000 100000",
    }
    assert limits("0::/slurm/job_7/step_0/task_0", V2, files) == (3, 4 * GIB)


def test_version_1_has_a_path_for_each_controller(limits):
    files = {
        "cpu,cpuacct/cpu.cfs_quota_us": -1,
        "cpu,cpuacct/cpu.cfs_period_us": 100000,
        "cpu,cpuacct/a:b/cpu.cfs_quota_us": 250000,
        "cpu,cpuacct/a:b/cpu.cfs_period_us": 100000,
        "cpu,cpuacct/other/cpu.cfs_quota_us": 100000,
        "cpu,cpuacct/other/cpu.cfs_period_us": 100000,
        "memory/job/memory.limit_in_bytes": 3 * GIB,
        "memory/job/step/memory.limit_in_bytes": V1_UNLIMITED,
    }
    cgroup = "5:cpuset:/other\n4:memory:/job/step\n3:cpu,cpuacct:/a:b\n0::/"
    assert limits(cgroup, v1_mounts("/"), files) == (3, 3 * GIB)


def test_a_version_1_container_has_its_own_group_at_the_top_of_the_mount(limits):
    files = {
        "cpu,cpuacct/inner/cpu.cfs_quota_us": 200000,
        "cpu,cpuacct/inner/cpu.cfs_period_us": 100000,
        "memory/memory.limit_in_bytes": V1_UNLIMITED,
        "memory/memory.stat": f"cache 4096\nhierarchical_memory_limit {GIB}",
    }
    cgroup = "4:memory:/pods/a b\n3:cpu,cpuacct:/pods/a b/inner"
    assert limits(cgroup, v1_mounts(r"/pods/a\040b"), files) == (2, GIB)


@pytest.mark.parametrize(
    ("cgroup", "files"),
    [
        ("0::/../elsewhere", {"memory.max": GIB}),
        ("nonsense", {"memory.max": GIB}),
        ("0::/", {"memory.max": "", "cpu.max": "100000 0", "memory.high/folder": 1}),
    ],
)
def test_what_is_unreadable_or_for_another_group_is_no_limit(limits, cgroup, files):
    assert limits(cgroup, f"nonsense\n{V2}", files) == (CORES, MEMORY)


@pytest.mark.parametrize(
    ("slurm", "expected"),
    [
        ({"CPUS_PER_TASK": 4, "MEM_PER_NODE": 2048}, (4, 2 * GIB)),
        ({"CPUS_PER_TASK": 4, "MEM_PER_CPU": 1024}, (4, 4 * GIB)),
        ({"CPUS_PER_TASK": 4, "CPUS_ON_NODE": 8, "MEM_PER_CPU": 1024}, (4, 8 * GIB)),
        ({"CPUS_PER_TASK": 128, "MEM_PER_NODE": 0}, (CORES, MEMORY)),
        ({"CPUS_PER_TASK": "", "MEM_PER_CPU": "much"}, (CORES, MEMORY)),
    ],
)
def test_slurm_variables(limits, slurm, expected):
    assert limits(**slurm) == expected


def test_files_are_read_once_and_the_affinity_every_time(limits, monkeypatch):
    assert limits("0::/", V2, {"cpu.max": "400000 100000", "memory.max": GIB}, MEM_PER_NODE=4096) == (4, GIB)
    monkeypatch.setattr(resources, "_read", lambda *_: pytest.fail("a file was read again"))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1})
    assert limits() == (2, GIB)


def test_the_devices_and_the_memory_guard_follow_the_limits(limits, monkeypatch):
    limits("0::/", V2, {"cpu.max": "300000 100000", "memory.max": GIB})
    with pytest.raises(ValueError, match=r"a third of the 1\.1 GB"):
        truth = {"mu": 0.0, "sigma": 1.0}
        bsjax.monte_carlo("lognormal", truth, bsjax.Design(5), key=jax.random.key(0), replicates=10**8)
    settings = {}
    monkeypatch.setattr(jax.config, "update", settings.__setitem__)
    assert bsjax.use_all_cores() == settings["jax_num_cpu_devices"] == 3
