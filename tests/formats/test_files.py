import os
import stat

import pytest

from lampdsl.errors import UsageError
from lampdsl.formats.files import check_writable, write_file

posix_only = pytest.mark.skipif(os.name != "posix", reason="POSIX links, permissions and pipes")


def test_a_full_disk_leaves_the_old_file(tmp_path):
    def chunks():
        yield b"new"
        raise OSError(28, "No space left on device")

    file = tmp_path / "a.csv"
    file.write_text("old")
    with pytest.raises(UsageError, match="no space left"):
        write_file(file, chunks())
    assert [(entry.name, entry.read_text()) for entry in tmp_path.iterdir()] == [("a.csv", "old")]


@posix_only
def test_a_link_and_the_permissions_survive(tmp_path):
    file, link = tmp_path / "a.csv", tmp_path / "link.csv"
    file.touch(0o600)
    link.symlink_to(file)
    write_file(link, [b"new"])
    assert link.is_symlink()
    assert (file.read_text(), stat.S_IMODE(file.stat().st_mode)) == ("new", 0o600)


@posix_only
def test_a_named_pipe_is_written_to_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_file(pipe, [b"rows"])
        assert reader.read() == b"rows"


def test_an_impossible_name_is_refused(tmp_path):
    with pytest.raises(UsageError, match="too long"):
        check_writable(tmp_path / ("a" * 300))


def test_a_name_with_a_nul_is_refused(tmp_path):
    with pytest.raises(UsageError, match="NUL"):
        check_writable(tmp_path / "a\0.csv")
