"""The program as a process of its own, and its cache of compiled code."""

import errno
import os
import stat
import subprocess
import sys
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest

from bsjax.cli import cache, cache_entries
from bsjax.cli.commands import COMMANDS

pytestmark = pytest.mark.skipif(not hasattr(os, "geteuid"), reason="file modes and pipes are those of POSIX")

ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
ENVIRONMENT["PYTHONPATH"] = str(Path(__file__).parents[1])
PROGRAM = """
import sys
from bsjax.cli import main
status = main()
heavy = {"matplotlib", "jinja2", "tqdm", "optax", "jaxopt", "pandas", "scipy", "xlrd", "python_calamine"}
heavy |= {"bsjax.studies", "bsjax.planning", "bsjax.plots", "bsjax.papers"}
sys.exit(", ".join(heavy & sys.modules.keys()) or status)
"""


def python(program, **environment):
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, env=ENVIRONMENT | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()[-1]


def test_help_and_usage_errors_import_no_numerical_library():
    helps = ["--help", "--version", *(f"{name} --help" for name in COMMANDS)]
    errors = ["", "fitt", "fit", "fit a --level 7", "fit a --modle b", "compare a --test bs"]
    errors += ["report a --fix m=3", "simulate a --processes 2", "plan"]
    program = f"""
import sys
from bsjax.cli import main
statuses = []
for line in {helps + errors}:
    sys.argv = ["bsjax", *line.split()]
    statuses.append(main())
print(statuses, sorted({{"jax", "jaxlib", "numpy", "scipy", "matplotlib"}} & sys.modules.keys()))
"""
    assert python(program) == f"{[0] * len(helps) + [2] * len(errors)} []"


@pytest.mark.parametrize(
    ("imports", "environment", "expected"),
    [
        ("import jax, bsjax", {}, "float64 None"),
        ("import bsjax; importlib.util.find_spec('jax'); import jax.numpy", {}, "float64 None"),
        ("import bsjax, jax", {"JAX_ENABLE_X64": "0"}, "float32 0"),
    ],
)
def test_importing_bsjax_turns_on_64_bit_floats_before_or_after_jax(imports, environment, expected):
    program = f"""
import importlib.util, os, sys
{imports}
assert not [hook for hook in (*sys.meta_path, jax.__loader__) if "bsjax." in type(hook).__module__]
print(jax.dtypes.canonicalize_dtype(float), os.environ.get("JAX_ENABLE_X64"))
"""
    assert python(program, **environment) == expected


def test_a_fit_is_light_and_survives_a_damaged_cache_and_a_closed_pipe(tmp_path):
    words = ["fit", "-", "--model", "bs"]
    environment = ENVIRONMENT | {"BSJAX_CACHE": str(tmp_path / "cache")}
    options = {"input": b"1\n2\n4\n", "env": environment, "stderr": subprocess.PIPE}
    first = subprocess.run([sys.executable, "-c", PROGRAM, *words], stdout=subprocess.PIPE, **options)
    assert (first.returncode, first.stderr) == (0, b"")
    assert b"CONVERGED" in first.stdout
    folder = tmp_path / "cache" / "programs"
    assert [stat.S_IMODE(path.stat().st_mode) for path in (folder, folder.parent)] == [0o700, 0o700]
    entries = list(folder.iterdir())
    assert 1 <= len(entries) <= 4, "a plain fit compiles its search and no eager operation"

    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:100])
    reader, writer = os.pipe()
    os.close(reader)
    second = subprocess.run([sys.executable, "-m", "bsjax", *words], stdout=writer, **options)
    os.close(writer)
    assert (second.returncode, second.stderr) == (141, b"")
    assert [entry.stat().st_size > 100 for entry in folder.iterdir()] == [True] * len(entries)


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("BSJAX_CACHE", str(tmp_path / "cache"))
    return cache.folder()


def run_two_programs():
    """Two programs with one signature, as a new process runs them. Returns how many came from the cache."""
    events = []

    def listen(event, **_):
        events.append(event)

    jax.monitoring.register_event_listener(listen)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            with cache.in_use():
                found = [jax.jit(f)(np.float64(5)) for f in (lambda x: 2 * x, lambda x: 3 * x)]
    finally:
        jax.monitoring.unregister_event_listener(listen)
    assert found == [10, 15]
    return events.count("/jax/compilation_cache/cache_hits")


def swap(first, second):
    contents = first.read_bytes(), second.read_bytes()
    second.write_bytes(contents[0])
    first.write_bytes(contents[1])


def as_folders(*entries):
    for entry in entries:
        entry.unlink()
        (entry.parent / entry.name.rsplit(".", 2)[0]).mkdir()


def garbage_with_a_valid_checksum(*entries):
    run = entries[0].parent.parent / "other"
    run.mkdir()
    for entry in entries:
        entry.unlink()
        (run / entry.name.rsplit(".", 2)[0]).write_bytes(b"no program")
    cache_entries.store_new(run, entries[0].parent, [])


@pytest.mark.parametrize(
    "damage",
    [
        swap,
        lambda *entries: [entry.write_bytes(entry.read_bytes()[:-9]) for entry in entries],
        lambda *entries: [entry.write_bytes(b"") for entry in entries],
        as_folders,
        garbage_with_a_valid_checksum,
    ],
    ids=["swapped", "cut short", "empty", "folders", "garbage"],
)
def test_damaged_entries_change_no_result_and_are_replaced(store, damage):
    assert [run_two_programs(), run_two_programs()] == [0, 2]
    damage(*store.iterdir())
    hits = [run_two_programs() for _ in range(3)]
    assert (hits[0], hits[-1]) == (0, 2)


def test_entries_of_another_platform_are_kept_but_not_read(store, monkeypatch):
    run_two_programs()
    with monkeypatch.context() as patch:
        patch.setattr(jax, "__version__", "0.0.1")
        patch.setattr(cache_entries, "platform_tag", cache_entries.platform_tag.__wrapped__)
        assert run_two_programs() == 0
    assert len(list(store.iterdir())) == 4
    assert run_two_programs() == 2


def test_entries_without_a_checksum_are_removed_unread(store):
    run_two_programs()
    old = store.with_name("compiled")
    old.mkdir()
    swap(*[entry.rename(old / entry.name.rsplit(".", 2)[0]) for entry in list(store.iterdir())])
    (old / f"fit-{64 * 'a'}-cache").write_bytes(b"a pickle")
    (old / "my-cache").touch()
    assert run_two_programs() == 0
    assert [entry.name for entry in old.iterdir()] == ["my-cache"]
    (old / "my-cache").unlink()
    assert run_two_programs() == 2
    assert not old.exists()


@pytest.mark.parametrize(
    ("function", "code", "hits"),
    [("os.mkdir", errno.EROFS, 0), ("os.link", errno.EPERM, 2), ("os.scandir", errno.EIO, 0)],
)
def test_a_file_system_that_refuses_fails_no_run(store, monkeypatch, function, code, hits):
    def refuse(*_, **__):
        raise OSError(code, os.strerror(code))

    run_two_programs()
    with monkeypatch.context() as patch:
        patch.setattr(function, refuse)
        assert run_two_programs() == hits


def test_a_full_disk_leaves_no_partial_entry(store, monkeypatch):
    def write_part(path, content, write=Path.write_bytes):
        write(path, content[:50])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_bytes", write_part)
    assert run_two_programs() == 0
    assert not list(store.iterdir())


def test_a_run_does_not_depend_on_what_another_does_to_the_store(store):
    run_two_programs()
    with cache.in_use():
        own = Path(jax.config.values["jax_compilation_cache_dir"])
        cache_entries.prune(store, 0)
        assert len(list(own.iterdir())) == 2
        jax.jit(lambda x: 4 * x)(np.float64(5))
        assert list(store.iterdir()) == [own], "an entry is stored only once it is whole"
    assert [entry.is_file() for entry in store.iterdir()] == [True]


def test_the_settings_of_jax_are_restored(store):
    before = dict(jax.config.values)
    with pytest.raises(KeyboardInterrupt), cache.in_use():
        assert jax.config.values != before
        raise KeyboardInterrupt
    assert jax.config.values == before
    jax.jit(lambda x: 5 * x)(np.float64(5))
    assert not list(store.iterdir())


@pytest.mark.parametrize("opened", ["cache", "cache/programs"])
def test_a_folder_that_others_can_write_to_is_not_used(tmp_path, monkeypatch, capsys, opened):
    monkeypatch.setenv("BSJAX_CACHE", str(tmp_path / "cache"))
    assert cache.folder() == tmp_path.resolve() / "cache" / "programs"
    (tmp_path / opened).chmod(0o777)
    assert cache.folder() is None
    assert "other users can change" in capsys.readouterr().err


def test_a_folder_of_another_user_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("BSJAX_CACHE", str(tmp_path))
    monkeypatch.setattr(os, "geteuid", lambda: tmp_path.stat().st_uid + 1)
    assert cache.folder() is None


def test_the_cache_can_be_off_or_impossible(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    for value in ("off", str(tmp_path / "file" / "cache")):
        monkeypatch.setenv("BSJAX_CACHE", value)
        assert cache.folder() is None


def test_pruning_removes_the_oldest_entries_and_abandoned_runs_and_nothing_else(tmp_path):
    new, old, oldest = (f"{name}-cache.{16 * '0'}.{32 * '0'}" for name in ("new", "old", "oldest"))
    for age, name in enumerate([new, old, oldest, "notes.txt"]):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (1e9 - age, 1e9 - age))
    for name in ("run-killed", "run-live"):
        (tmp_path / name).mkdir()
    os.utime(tmp_path / "run-killed", (1e9, 1e9))
    cache_entries.prune(tmp_path, 250)
    assert {path.name for path in tmp_path.iterdir()} == {new, "notes.txt", old, "run-live"}
