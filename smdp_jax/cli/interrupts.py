"""Ctrl-C ends a command at once, in silence, with 130.

A KeyboardInterrupt cannot promise that. It is lost in a finaliser, becomes an ImportError in an
extension module, and waits for whatever any thread is compiling. So the process exits instead,
from the signal's handler or from a thread that watches for the signal, whichever runs first.

The exception is a sweep that has training to save. It calls `unwind_on_interrupt`, and then does
get a KeyboardInterrupt.
"""

import atexit
import contextlib
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator

_EXIT_CODE = 130
_SECONDS_BETWEEN_TRIES = 0.05  # to raise KeyboardInterrupt, of which some are lost
_SHOW_CURSOR = b"\x1b[?25h\n"  # which a progress bar hides

_cleanups: list[Callable[[], None]] = []
_interrupted = False  # whether Ctrl-C has come
_unwinding = False  # whether it is to raise KeyboardInterrupt, in place of exiting


@contextlib.contextmanager
def exit_on_interrupt() -> Iterator[None]:
    """Take over SIGINT for the rest of the process, unless it was started to ignore it."""
    global _unwinding
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, _handle)
        # A handler waits for the main thread to return to Python. Another thread need not.
        signals, wakeup = socket.socketpair()
        wakeup.setblocking(False)
        signal.set_wakeup_fd(wakeup.detach(), warn_on_full_buffer=False)
        threading.Thread(target=_watch, args=[signals], daemon=True).start()
        # This runs last at exit. Python then drops its handlers, and the work is done anyway.
        atexit.register(signal.signal, signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        _unwinding = False
        if _interrupted:
            _exit()


def before_exit(cleanup: Callable[[], None]) -> None:
    """Have Ctrl-C call this, on any thread."""
    _cleanups.append(cleanup)


def unwind_on_interrupt() -> None:
    """From now on there is work to save, so Ctrl-C raises KeyboardInterrupt until one is caught."""
    global _unwinding
    _unwinding = True


def _handle(*_: object) -> None:
    """Handle SIGINT, on the main thread."""
    global _interrupted
    _interrupted = True
    if not _unwinding:
        _exit()
    _mute()
    if not _is_handling_interrupt():  # a second one would cut the saving short
        raise KeyboardInterrupt


def _is_handling_interrupt() -> bool:
    error = sys.exception()
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def _watch(signals: socket.socket) -> None:
    """Wait for SIGINT, repeat it for as long as the command unwinds, and then exit."""
    while signal.SIGINT not in signals.recv(64):
        pass
    while _unwinding:
        time.sleep(_SECONDS_BETWEEN_TRIES)
        signal.raise_signal(signal.SIGINT)
    _exit()


def _mute() -> None:
    """Leave the terminal ready for a prompt, and send nothing more to it."""
    with contextlib.suppress(OSError):
        stderr, nowhere = os.dup(2), os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, 1)
        os.dup2(nowhere, 2)
        if os.isatty(stderr):
            os.write(stderr, _SHOW_CURSOR)
        os.close(stderr)
        os.close(nowhere)


def _exit() -> None:
    """Run the cleanups, and end the process without waiting for its other threads."""
    try:
        _mute()
        for cleanup in _cleanups:
            cleanup()
    finally:
        os._exit(_EXIT_CODE)
