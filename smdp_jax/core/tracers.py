"""Telling a traced value from a number, with no import of JAX, which moves the name about."""

import functools


def is_tracer(value: object) -> bool:
    return _traces(type(value))  # type: ignore[arg-type]


@functools.cache
def _traces(kind: type) -> bool:
    return any(x.__name__ == "Tracer" and x.__module__.startswith("jax") for x in kind.__mro__)
