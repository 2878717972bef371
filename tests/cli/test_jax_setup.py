import os
import subprocess
import sys

import jax

# A command that computes, on a machine where JAX sees a GPU that it cannot use.
COMMAND = """
import jax
from jax._src import hardware_utils
from smdp_jax.cli import main

hardware_utils.has_visible_nvidia_gpu = lambda: True
main._app = lambda _: lambda *_, **__: print(jax.jit(lambda x: x + 1)(1))
main.main()
"""


def test_the_device_and_a_fallback_are_named_and_a_truncated_cache_entry_is_replaced(tmp_path):
    (tmp_path / "flags").write_text("--xla_force_host_platform_device_count=3\n")
    settings = {name: x for name, x in os.environ.items() if not name.startswith("JAX_")}
    settings |= {"XDG_CACHE_HOME": str(tmp_path), "XLA_FLAGS": str(tmp_path / "flags")}

    def run():
        command = [sys.executable, "-c", COMMAND]
        return subprocess.run(command, env=settings, capture_output=True, text=True, check=True)

    run()
    [entry] = (tmp_path / "smdp-jax").glob("*-cache")
    entry.write_bytes(entry.read_bytes()[:100])
    again = run()
    assert (again.stdout, entry.stat().st_size > 100) == ("2\n", True)
    fallback, device = again.stderr.splitlines()
    assert "Falling back to cpu" in fallback
    assert device == f"Running on 3 CPU devices, with JAX {jax.__version__}."
