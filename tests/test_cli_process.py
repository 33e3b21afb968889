"""The program as a process of its own, and its cache of compiled code."""

import json
import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from bsjax.cli import cache

pytestmark = pytest.mark.skipif(not hasattr(os, "geteuid"), reason="file modes and pipes are those of POSIX")

PROGRAM = """
import sys
from bsjax.cli import main
status = main()
heavy = {"matplotlib", "jinja2", "tqdm", "optax", "jaxopt", "pandas", "scipy.stats", "scipy.optimize"}
sys.exit(", ".join(heavy & sys.modules.keys()) or status)
"""


def test_a_fit_is_light_and_survives_a_damaged_cache_and_a_closed_pipe(tmp_path):
    environment = os.environ | {
        "BSJAX_CACHE": str(tmp_path / "cache"),
        "PYTHONPATH": str(Path(__file__).parents[1]),
    }
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    words = ["fit", "-", "--model", "bs"]
    options = {"input": b"1\n2\n4\n", "env": environment, "stderr": subprocess.PIPE}
    first = subprocess.run([sys.executable, "-c", PROGRAM, *words], stdout=subprocess.PIPE, **options)
    assert (first.returncode, first.stderr) == (0, b"")
    assert b"CONVERGED" in first.stdout
    folder = tmp_path / "cache" / "compiled"
    assert [stat.S_IMODE(path.stat().st_mode) for path in (folder, folder.parent)] == [0o700, 0o700]
    entries = list(folder.iterdir())
    assert 2 <= len(entries) <= 4, "a plain fit compiles its search and no eager operation"

    # With only the whole program left, the run traces nothing: else JAX would write its own entry again.
    aside = {entry: entry.read_bytes() for entry in entries if not entry.name.startswith("fit-")}
    for entry in aside:
        entry.unlink()
    other = options | {"input": b"2\n4\n8\n"}
    again = subprocess.run([sys.executable, "-c", PROGRAM, *words, "--json"], stdout=subprocess.PIPE, **other)
    assert json.loads(again.stdout)["params"]["beta"] == pytest.approx(4)
    assert not any("quick" in entry.name for entry in folder.iterdir())
    for entry, content in aside.items():
        entry.write_bytes(content)

    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:100])
    reader, writer = os.pipe()
    os.close(reader)
    second = subprocess.run([sys.executable, "-m", "bsjax", *words], stdout=writer, **options)
    os.close(writer)
    assert (second.returncode, second.stderr) == (141, b"")
    assert not list(folder.iterdir()), "damaged entries make way for new ones"


@pytest.mark.parametrize("opened", ["cache", "cache/compiled"])
def test_a_folder_that_others_can_write_to_is_not_used(tmp_path, monkeypatch, capsys, opened):
    monkeypatch.setenv("BSJAX_CACHE", str(tmp_path / "cache"))
    assert cache.folder() == tmp_path.resolve() / "cache" / "compiled"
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


def test_pruning_removes_the_oldest_entries_and_nothing_else(tmp_path):
    for age, name in enumerate(["new-cache", "old-cache", "oldest-cache", "notes.txt"]):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (1e9 - age, 1e9 - age))
    cache.prune(tmp_path, 250)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["new-cache", "notes.txt", "old-cache"]
