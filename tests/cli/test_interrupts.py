"""Ctrl-C ends a command in silence with 130, wherever it finds it."""

import signal
import subprocess
import sys

import pytest

import smdp_jax as sj

COMMAND = """
import hashlib, os, signal, sys, threading

def press(*_):
    os.kill(os.getpid(), signal.SIGINT)

class Finaliser:  # Python drops what is raised in one
    __del__ = press

def on_import(name, action):
    sys.addaudithook(lambda event, args: event == "import" and args[0] == name and action())

def busy(*_):  # for hours outside Python, as XLA may be
    threading.Timer(0.05, press).start()
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1, 6_400)

{}
from smdp_jax.cli.main import main
main()
"""
LIMITS = "limits fares.csv --capacity 50 --out limits.csv"


def interrupted(moment, command, folder):
    (folder / "fares.csv").write_text("fare,demand\n300,20\n100,90\n")
    (folder / "limits.csv").write_text("yesterday's")
    arguments = [sys.executable, "-c", COMMAND.format(moment), *command.split()]
    return subprocess.run(arguments, cwd=folder, capture_output=True, text=True, timeout=300)


@pytest.mark.parametrize(
    ("moment", "command"),
    [
        ("on_import('smdp_jax.cli.interrupts', press)", LIMITS),
        ("on_import('numpy', Finaliser)", LIMITS),
        ("on_import('jaxlib', Finaliser)", "solve gosavi-2007 --out results"),
        ("on_import('numpy', busy)", LIMITS),
        ("os.fsync = press", LIMITS),
    ],
)
def test_nothing_is_said_and_nothing_is_written(moment, command, tmp_path):
    result = interrupted(moment, command, tmp_path)
    assert (result.returncode, result.stdout, result.stderr) == (130, "", "")
    assert {path.name for path in tmp_path.iterdir()} == {"fares.csv", "limits.csv"}
    assert (tmp_path / "limits.csv").read_text() == "yesterday's"


def test_a_job_that_was_started_to_ignore_it_goes_on(tmp_path):
    moment = "signal.signal(signal.SIGINT, signal.SIG_IGN); os.fsync = press"
    assert interrupted(moment, LIMITS, tmp_path).returncode == 0
    assert "booking_limit" in (tmp_path / "limits.csv").read_text()


def test_a_sweep_saves_the_runs_under_way(tmp_path):
    flags = "--method sm-dcac --preset paper --seeds 3 --flights 100000000 --checkpoint-seconds 1e6"
    command = [sys.executable, "-m", "smdp_jax", "sweep", "gosavi-2007", *flags.split()]
    with subprocess.Popen([*command, "--out", tmp_path], stderr=subprocess.PIPE, text=True) as job:
        try:
            assert any(line.startswith("sweep:") for line in job.stderr)
            job.send_signal(signal.SIGINT)
            rest = job.communicate(timeout=300)[1]
        finally:
            job.kill()
    assert job.returncode == 130
    assert all(line.startswith("sweep:") for line in rest.splitlines())
    assert [path.name for path in tmp_path.glob("*/*")] == ["state-0.npz"]
    with pytest.raises(sj.InputError, match="finished 0 of"):
        sj.load_sweep(tmp_path)
