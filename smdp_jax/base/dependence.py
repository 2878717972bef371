"""Which of its inputs the results of a traced function depend on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jax.extend.core import Jaxpr, Var


def results_depending_on(jaxpr: Jaxpr, inputs: Sequence[Var]) -> list[bool]:
    """Return whether each result may depend on any of these arguments or constants."""
    reached = set(map(id, inputs))  # by identity, as a literal has no hash
    for equation in jaxpr.eqns:
        if not reached.isdisjoint(map(id, equation.invars)):
            reached.update(map(id, equation.outvars))
    return [id(result) in reached for result in jaxpr.outvars]
