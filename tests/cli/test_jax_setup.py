import os
import subprocess
import sys

import jax

# A command that computes twice, on a machine where JAX sees a GPU that it cannot use.
COMMAND = """
from pathlib import Path
import jax
from jax._src import hardware_utils
from smdp_jax.cli import main

def command(*_, **__):
    add = jax.jit(lambda x: x + 1)
    add(1)
    [entry] = Path(jax.config.jax_compilation_cache_dir).glob("*-cache")
    entry.write_bytes(entry.read_bytes()[:100])
    jax.clear_caches()
    print(add(1), entry.stat().st_size > 100)

hardware_utils.has_visible_nvidia_gpu = lambda: True
main._app = lambda _: command
main.main()
"""


def test_the_device_and_a_fallback_are_named_and_a_truncated_cache_entry_is_replaced(tmp_path):
    (tmp_path / "flags").write_text("--xla_force_host_platform_device_count=3\n")
    settings = {name: x for name, x in os.environ.items() if not name.startswith("JAX_")}
    settings |= {"XDG_CACHE_HOME": str(tmp_path), "XLA_FLAGS": str(tmp_path / "flags")}
    command = [sys.executable, "-c", COMMAND]
    result = subprocess.run(command, env=settings, capture_output=True, text=True, check=True)
    assert result.stdout == "2 True\n"
    fallback, device = result.stderr.splitlines()
    assert "Falling back to cpu" in fallback
    assert device == f"Running on 3 CPU devices, with JAX {jax.__version__}."
