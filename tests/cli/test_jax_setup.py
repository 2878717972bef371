import os
import subprocess
import sys

import jax

from smdp_jax.cli.compilation_cache import MAX_CACHE_BYTES, prune_cache
from smdp_jax.cli.jax_setup import configure_for
from smdp_jax.cli.main import run

COMMAND = """
import os, sys
from pathlib import Path
import jax
from smdp_jax.cli import app, main
{}
app.COMMANDS["solve"], sys.argv[1:] = command, ["solve"]
main.main()
"""
# It computes twice, on a machine where JAX sees a GPU that it cannot use.
TRUNCATING = """
from jax._src import hardware_utils
hardware_utils.has_visible_nvidia_gpu = lambda: True

def command():
    add = jax.jit(lambda x: x + 1)
    add(1)
    [entry] = Path(jax.config.jax_compilation_cache_dir).glob("jit*-cache")
    entry.write_bytes(entry.read_bytes()[:100])
    jax.clear_caches()
    print(add(1), entry.stat().st_size > 100)
"""
LATER_JAX = """
def refuse(name, value):
    raise AttributeError(f"Unrecognized config option: {name}")

jax.__version__, jax.config.update = "9.0.0", refuse
del jax.monitoring, type(jax.config).jax_compilation_cache_dir

def command():
    print(os.environ.get("XLA_FLAGS"))
"""


def run_command(text, folder, **settings):
    ours = ("JAX_", "XLA_", "SMDP_JAX_LOOP")
    settings |= {name: x for name, x in os.environ.items() if not name.startswith(ours)}
    command = [sys.executable, "-c", COMMAND.format(text)]
    settings["XDG_CACHE_HOME"] = str(folder)
    return subprocess.run(command, env=settings, capture_output=True, text=True)


def test_the_device_and_a_fallback_are_named_and_the_cache_is_repaired_and_capped(tmp_path):
    (tmp_path / "flags").write_text("--xla_force_host_platform_device_count=3\n")
    (tmp_path / "smdp-jax").mkdir()
    with open(stale := tmp_path / "smdp-jax" / "stale-cache", "wb") as sparse:
        sparse.truncate(MAX_CACHE_BYTES)
    settings = {"XLA_FLAGS": str(tmp_path / "flags"), "SMDP_JAX_LOOP": "fast"}
    result = run_command(TRUNCATING, tmp_path, **settings)
    assert result.stdout == "2 True\n"
    fallback, device = result.stderr.splitlines()
    assert "Falling back to cpu" in fallback
    assert device == f"Running on 3 CPU devices, with JAX {jax.__version__}."
    (kept,) = stale.parent.iterdir()
    assert kept != stale


def test_a_later_jax_without_our_options_gets_one_warning_and_no_flag(tmp_path):
    result = run_command(LATER_JAX, tmp_path)
    assert (result.returncode, result.stdout) == (0, "None\n")
    (line,) = result.stderr.splitlines()
    assert line.startswith("warning: jax 9.0.0 is newer")


def test_the_plain_loop_sets_no_flag(tmp_path):
    text = "def command(): print(os.environ.get('XLA_FLAGS'))"
    result = run_command(text, tmp_path, SMDP_JAX_LOOP="plain")
    assert (result.returncode, result.stdout, result.stderr) == (0, "None\n", "")


def test_an_unknown_loop_is_refused(monkeypatch, capsys):
    monkeypatch.setenv("SMDP_JAX_LOOP", "quick")
    assert run(["solve", "gosavi-2007"], configure_for) == 2
    assert capsys.readouterr().err.startswith("error: SMDP_JAX_LOOP must be")


def test_the_entries_used_longest_ago_go_first(tmp_path):
    times = {"a-cache": (9, 1), "b-cache": (2, 2), "b-atime": (2, 2), "c-cache": (3, 3)}
    for name, read_and_written in (times | {"d-cache": (1, 4), "notes": (0, 0)}).items():
        (tmp_path / name).write_bytes(bytes(10))
        os.utime(tmp_path / name, read_and_written)
    for most, left in [(39, {"a", "c", "d"}), (20, {"a", "d"}), (10, {"a"}), (0, set())]:
        prune_cache(tmp_path, most)
        assert {path.name for path in tmp_path.iterdir()} == {"notes"} | {
            f"{name}-cache" for name in left
        }
    prune_cache(tmp_path / "gone", 0)
