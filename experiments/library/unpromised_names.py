"""Check that the library survives the loss of each name that JAX does not promise to keep.

    python -m experiments.library.unpromised_names [ARGUMENTS OF smdp-jax]

It runs `smdp-jax solve` once for each name, in a process in which that name has been deleted, and
prints which loop the run fell back on. It exits with 1 if a run fails.
"""

import ast
import importlib
import subprocess
import sys
from pathlib import Path

_DEFAULT_ARGUMENTS = (
    "solve gosavi-2007 --methods sm-dcac --preset paper --flights 50 --eval-flights 100"
)
_INTERNALS = ast.parse(
    (Path(__file__).parents[2] / "smdp_jax/loops/fast_loop/internals.py").read_text()
)


def _imported_names(statements: list[ast.stmt]) -> list[str]:
    """The full names that these statements import from JAX."""
    return [
        f"{statement.module}.{alias.name}"
        for statement in statements
        if isinstance(statement, ast.ImportFrom) and str(statement.module).startswith("jax")
        for alias in statement.names
    ]


FAST_LOOP_NAMES = _imported_names(_INTERNALS.body)
# Those under `if TYPE_CHECKING`, which a running program never imports.
ANNOTATION_NAMES = [
    name
    for statement in _INTERNALS.body
    if isinstance(statement, ast.If) and ast.unparse(statement.test) == "TYPE_CHECKING"
    for name in _imported_names(statement.body)
]
OTHER_NAMES = [
    "jax.core.eval_jaxpr",
    "jax.experimental.buffer_callback.buffer_callback",
    "jax._src.distributed.global_state",
]


def command_without(names: list[str], arguments: list[str]) -> list[str]:
    """The command line that runs `smdp-jax` with these arguments, on a JAX without these names."""
    program = f"from experiments.library.unpromised_names import _run; _run({names}, {arguments})"
    return [sys.executable, "-c", program]


def _run(names: list[str], arguments: list[str]) -> None:
    # Other libraries, and JAX itself, would have followed such a change, so they load before it.
    for library in ("optax", "chex"):
        importlib.import_module(library)
    for full_name in names:
        module, _, name = full_name.rpartition(".")
        if name != "global_state":  # which JAX itself cannot start without
            delattr(importlib.import_module(module), name)
    sys.argv[1:] = arguments
    importlib.import_module("smdp_jax.cli.main").main()


def main(arguments: list[str]) -> int:
    any_failed = False
    for name in [*FAST_LOOP_NAMES, *OTHER_NAMES, "jax.core.Tracer"]:
        run = subprocess.run(command_without([name], arguments), capture_output=True, text=True)
        loop = "plain" if "plain loop" in run.stderr else "fast"
        print(f"{name}: exit {run.returncode}, {loop} loop", flush=True)
        if run.returncode:
            any_failed = True
            print(run.stderr[-2000:])
    return int(any_failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or _DEFAULT_ARGUMENTS.split()))
