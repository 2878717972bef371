"""The cases by name, and the two ways to add one."""

import functools
from collections.abc import Callable

Case = Callable[[], object]
CASES: dict[str, Case] = {}  # by "group/name"


def pin(name: str, case: Callable[..., object], *arguments: object, **settings: object) -> None:
    """Register a call of `case` with these arguments, under a name of the form "group/name"."""
    CASES[name] = functools.partial(case, *arguments, **settings)


def pinned(group: str) -> Callable[[Case], Case]:
    """Register the decorated function as a case of this group, under its own name."""

    def register(case: Case) -> Case:
        CASES[f"{group}/{case.__name__}"] = case
        return case

    return register
