import contextvars
import os
import signal
import stat
import subprocess
import sys

import pytest

from smdp_jax.storage.atomic import atomic_write, replace_together, write_text
from smdp_jax.storage.file_sets import is_half_replaced


def test_a_link_is_followed_and_a_file_keeps_its_permissions(tmp_path):
    file, link = tmp_path / "file", tmp_path / "link"
    link.symlink_to("file")
    write_text(link, "first")
    file.chmod(0o640)
    write_text(link, "second")
    assert link.is_symlink()
    assert (file.read_text(), stat.S_IMODE(file.stat().st_mode)) == ("second", 0o640)


def test_a_pipe_is_written_into(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_text(pipe, "through")
        assert reader.read() == "through"
    assert pipe.is_fifo()


def test_a_failure_leaves_the_old_file(tmp_path):
    write_text(tmp_path / "file", "old")
    with pytest.raises(KeyboardInterrupt), atomic_write(tmp_path / "file") as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def write_set(folder, text):
    with replace_together():
        for name in "abc":
            write_text(folder / name, text)


def write_set_until_killed(folder, renames):
    program = f"""
import os, signal
from smdp_jax.storage.atomic import replace_together, write_text
replace, allowed = os.replace, iter(range({renames}))
def replace_or_die(*paths):
    if next(allowed, None) is None:
        os.kill(os.getpid(), signal.SIGKILL)
    replace(*paths)
os.replace = replace_or_die
with replace_together():
    for name in "abc":
        write_text(os.path.join({str(folder)!r}, name), "killed")
"""
    assert (
        subprocess.run([sys.executable, "-c", program], check=False).returncode == -signal.SIGKILL
    )


def test_a_set_that_a_killed_run_left_mixed_is_known_until_it_is_written_again(tmp_path):
    write_set(tmp_path, "old")
    for renames, is_mixed in ((0, False), (1, True), (0, True)):
        write_set_until_killed(tmp_path, renames)
        assert is_half_replaced(tmp_path / "a") == is_mixed
    write_set(tmp_path, "new")
    assert not is_half_replaced(tmp_path / "a")
    assert sorted(os.listdir(tmp_path)) == ["a", "b", "c"]


def test_a_killed_runs_files_are_cleared_and_a_live_runs_are_not(tmp_path):
    with replace_together():
        write_text(tmp_path / "live", "whole")
        own = set(tmp_path.glob(".*.partial"))
        write_set_until_killed(tmp_path, renames=0)
        assert set(tmp_path.glob(".*.partial")) > own
        contextvars.Context().run(write_set, tmp_path, "next")
        assert set(tmp_path.glob(".*.partial")) == own
    assert (tmp_path / "live").read_text() == "whole"
