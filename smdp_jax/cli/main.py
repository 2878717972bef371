"""The entry point of `smdp-jax`. It loads the rest only once Ctrl-C is in hand."""

import sys
from collections.abc import Callable, Sequence


def main() -> None:
    try:
        from smdp_jax.cli.interrupts import before_exit, exit_on_interrupt

        with exit_on_interrupt():
            from smdp_jax.cli.jax_setup import configure_for
            from smdp_jax.storage.atomic import abandon_writes

            before_exit(abandon_writes)
            sys.exit(run(sys.argv[1:], configure_for))
    except KeyboardInterrupt:  # before it was in hand
        sys.exit(130)


def run(arguments: Sequence[str], prepare: Callable[[str], None] = lambda command: None) -> int:
    """Run one command. The exit code is 2 for bad input, 1 for a failed run and 130 for Ctrl-C.

    `prepare` is told the command's name once its flags are found to be in order.
    """
    from smdp_jax.cli.app import run_app

    return run_app(arguments, prepare)
