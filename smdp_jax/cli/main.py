"""The entry point of `smdp-jax`.

Importing takes long enough for Ctrl-C to arrive meanwhile. So this module imports nothing else of
ours until the handler of Ctrl-C is installed.
"""

import sys
from collections.abc import Callable, Sequence

_INTERRUPTED = 130  # the shell's exit code for Ctrl-C


def main() -> None:
    """Run the command of `sys.argv`, with the process set up for it, and exit."""
    try:
        from smdp_jax.cli.interrupts import before_exit, exit_on_interrupt

        with exit_on_interrupt():
            from smdp_jax.cli.jax_setup import configure_for
            from smdp_jax.storage.partial_files import abandon_writes

            before_exit(abandon_writes)
            sys.exit(run(sys.argv[1:], configure_for))
    except KeyboardInterrupt:  # before the handler was installed
        sys.exit(_INTERRUPTED)


def run(arguments: Sequence[str], prepare: Callable[[str], None] | None = None) -> int:
    """Run one command.

    Args:
        arguments: The command's name, and then its flags.
        prepare: Called with the command's name, once its flags have been parsed.

    Returns:
        The exit code: 0, or 2 for bad input, 1 for a run that failed, and 130 for Ctrl-C.
    """
    from smdp_jax.cli.app import run_app

    return run_app(arguments, prepare)
