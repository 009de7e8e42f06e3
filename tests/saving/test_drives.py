"""Writing and locking on drives that refuse some of what a local disk does."""

import errno
import os
import time
from unittest import mock

import pytest

from bnpcc import BnpccError, BnpccWarning
from bnpcc.saving import lock
from bnpcc.saving.output import atomic_path

pytestmark = pytest.mark.filterwarnings("error")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and locks")


@pytest.fixture
def path(tmp_path):
    (tmp_path / "model.json").write_text("old")
    return tmp_path / "model.json"


def write(path):
    with atomic_path(path) as temporary:
        temporary.write_text("new")


def failing(name, code):
    return mock.patch(name, side_effect=OSError(code, os.strerror(code)))


@posix
@pytest.mark.parametrize("code", [errno.EPERM, errno.EACCES, errno.ENOTSUP])
def test_a_share_that_refuses_chmod_warns_only_if_the_mode_changes(path, code):
    with failing("os.chmod", code), failing("os.utime", code):
        write(path)
    assert path.read_text() == "new"
    path.chmod(0o700)
    with failing("os.chmod", code), pytest.warns(BnpccWarning, match="its old permissions"):
        write(path)


def test_an_access_list_is_copied_or_its_loss_is_told(path, monkeypatch):
    name = "system.posix_acl_access"
    copied = mock.Mock()
    monkeypatch.setattr(os, "listxattr", lambda file: [name], raising=False)
    monkeypatch.setattr(os, "getxattr", lambda file, name: b"entries", raising=False)
    monkeypatch.setattr(os, "setxattr", copied, raising=False)
    write(path)
    assert copied.call_args.args[1:] == (name, b"entries")
    copied.side_effect = PermissionError
    with pytest.warns(BnpccWarning, match="its old access list"):
        write(path)


def test_a_drive_may_lack_fsync_but_may_not_fail_in_it(path):
    with failing("os.fsync", errno.EIO), pytest.raises(BnpccError, match="Cannot write"):
        write(path)
    assert path.read_text() == "old"
    with failing("os.fsync", errno.EINVAL):
        write(path)
    assert path.read_text() == "new"


@pytest.mark.parametrize("code", [errno.EACCES, errno.EBUSY])
def test_a_reader_that_holds_the_file_is_waited_for(path, monkeypatch, code):
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    with failing("os.replace", code), pytest.raises(BnpccError, match="has the file open"):
        write(path)
    assert [x.read_text() for x in path.parent.iterdir()] == ["old"]
    busy = OSError(code, "in use")
    with mock.patch("os.replace", wraps=os.replace, side_effect=[busy, busy, mock.DEFAULT]):
        write(path)
    assert [x.read_text() for x in path.parent.iterdir()] == ["new"]


def test_only_abandoned_temporary_files_are_removed(path):
    own = path.with_name(".bnpcc-settings.json")
    own.touch()
    with atomic_path(path.with_name("draws.csv")) as running:
        killed = running.with_name(running.name[:7] + "0" * 16 + ".csv")
        killed.touch()
        for old in (killed, own, path):
            os.utime(old, (0, time.time() - 25 * 3600))
        write(path)
        assert set(path.parent.iterdir()) == {path, own, running}


@posix
@pytest.mark.parametrize(
    ("call", "code"),
    [("fcntl.flock", errno.ENOSYS), ("fcntl.flock", errno.ENOLCK), ("os.fchmod", errno.ENOTSUP)],
)
def test_writers_take_turns_on_a_drive_without_locks(path, monkeypatch, call, code):
    monkeypatch.setattr(lock, "_PATIENCE", 0)
    path.with_name(".model.json.lock").touch()  # from a machine that has locks
    before = set(path.parent.iterdir())
    with failing(call, code), pytest.warns(BnpccWarning, match="no file locks"):
        for _ in range(2):
            with (
                lock.locked(path),
                pytest.raises(BnpccError, match=r"delete .*\.model\.json\.busy"),
                lock.locked(path),
            ):
                pass
    assert set(path.parent.iterdir()) == before
