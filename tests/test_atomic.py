"""Replacing a file keeps its permissions."""

import os
import stat

import pytest

from bsjax.io.atomic import write_atomically

pytestmark = pytest.mark.skipif(os.name != "posix", reason="these permissions are those of POSIX")


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("permissions", [0o600, 0o640, 0o666, 0o444], ids=oct)
def test_a_replaced_file_keeps_its_permissions(tmp_path, permissions):
    path = tmp_path / "fit.json"
    path.write_text("old")
    path.chmod(permissions)
    write_atomically(path, "new")
    assert (path.read_text(), mode(path), list(tmp_path.iterdir())) == ("new", permissions, [path])


def test_a_new_file_has_the_usual_permissions(tmp_path):
    (tmp_path / "usual").write_text("")
    write_atomically(tmp_path / "new", "")
    assert mode(tmp_path / "new") == mode(tmp_path / "usual")


def test_another_group_does_not_gain_the_rights_of_the_old_one(tmp_path, monkeypatch):
    path = tmp_path / "fit.json"
    path.write_text("old")
    path.chmod(0o664)
    fields = list(path.stat())
    fields[stat.ST_GID] += 1
    monkeypatch.setattr(os, "fchown", lambda *_: None)
    monkeypatch.setattr(os, "fstat", lambda _: os.stat_result(fields))
    write_atomically(path, "new")
    monkeypatch.undo()
    assert mode(path) == 0o644
