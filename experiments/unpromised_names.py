"""Run `smdp-jax solve` once for each name that JAX does not promise, with that name taken away.

It exits with 1 if a run fails. Arguments after the script's name replace those of the command.
"""

import ast
import importlib
import subprocess
import sys
from pathlib import Path

_INTERNALS = Path(__file__).parents[1] / "smdp_jax/loops/fast_loop/internals.py"
FAST_LOOP_NAMES = [
    f"{node.module}.{each.name}"
    for node in ast.parse(_INTERNALS.read_text()).body
    if isinstance(node, ast.ImportFrom)
    for each in node.names
]
OTHER_NAMES = [
    "jax.experimental.buffer_callback.buffer_callback",
    "jax._src.distributed.global_state",
]
_COMMAND = "solve gosavi-2007 --methods sm-dcac --preset paper --flights 50 --eval-flights 100"


def without(names: list[str], arguments: list[str]) -> list[str]:
    """The command line that runs `smdp-jax` with these arguments, on a JAX without these names."""
    program = f"from experiments.unpromised_names import _run; _run({names}, {arguments})"
    return [sys.executable, "-c", program]


def _run(names: list[str], arguments: list[str]) -> None:
    # Other libraries, and JAX itself, would have followed such a change, so they load before it.
    for library in ("optax", "chex"):
        importlib.import_module(library)
    for module, _, name in (each.rpartition(".") for each in names):
        if name != "global_state":  # which JAX itself cannot start without
            delattr(importlib.import_module(module), name)
    sys.argv[1:] = arguments
    importlib.import_module("smdp_jax.cli.main").main()


def main(arguments: list[str]) -> int:
    failed = []
    for name in [*FAST_LOOP_NAMES, *OTHER_NAMES, "jax.core.Tracer"]:
        done = subprocess.run(without([name], arguments), capture_output=True, text=True)
        loop = "plain" if "plain loop" in done.stderr else "fast"
        print(f"{name}: exit {done.returncode}, {loop} loop", flush=True)
        if done.returncode:
            failed.append(name)
            print(done.stderr[-2000:])
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or _COMMAND.split()))
