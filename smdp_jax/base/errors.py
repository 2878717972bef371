"""The errors and warnings that the library raises, and checks of single settings."""

import contextlib
import contextvars
import warnings
from collections.abc import Iterator

_collectors = contextvars.ContextVar[tuple[list[str], ...]]("collectors", default=())


class InputError(ValueError):
    """A file, model or setting cannot be used. The message names the cause."""

    def __init__(self, message: str, location: tuple[str | int, ...] = ()) -> None:
        super().__init__(message)
        # The keys that lead to the faulty entry, from which a file reader finds the line.
        self.location = location


class InputWarning(UserWarning):
    """An input is usable, but probably not what was meant."""


class RunError(RuntimeError):
    """A computation diverged, did not converge, or ran out of room."""


def warn(message: str) -> None:
    """Give an `InputWarning`, which also joins the result of the job under way."""
    for collected in _collectors.get():
        collected += [message] * (message not in collected)
    warnings.warn(message, InputWarning, stacklevel=3)


@contextlib.contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """A list of all that `warn` says within, whatever Python's filters make of it."""
    token = _collectors.set((*_collectors.get(), collected := list[str]()))
    try:
        yield collected
    finally:
        _collectors.reset(token)
