"""Computing only the row that a step reads, of an array that is made entry by entry.

A process lists the next state of every event, and a step reads one of them. Where that list is
arithmetic on broadcasts and constants, the read can be made of the operands in place of the result.
"""

from collections.abc import Sequence

import jax

from smdp_jax.base.types import Array
from smdp_jax.loops.fast_loop.internals import ClosedJaxpr, JaxprEqn, Literal, Var
from smdp_jax.loops.fast_loop.jaxprs import Atom, bind, count_uses, simplify, type_of, value_of
from smdp_jax.loops.fast_loop.known_operations import ELEMENTWISE

_MAX_DEPTH = 12  # of operations through which a read is passed, which bounds the recursion


def reads_one_row(equation: JaxprEqn) -> bool:
    """Whether an equation is `array[index][None]`, with the index as its second operand."""
    if equation.primitive.name != "dynamic_slice":
        return False
    shape = type_of(equation.invars[0]).shape
    return bool(shape) and type_of(equation.outvars[0]).shape == (1, *shape[1:])


def narrow_row_reads(step: ClosedJaxpr) -> ClosedJaxpr:
    """The same program, with each read of a row moved as far towards the inputs as it can go."""
    jaxpr = step.jaxpr
    producers = {var: equation for equation in jaxpr.eqns for var in equation.outvars}
    uses = count_uses(jaxpr)

    def narrowed(*arguments: Array) -> list[Array]:
        variables = [*jaxpr.constvars, *jaxpr.invars]
        values: dict[Var, Array] = dict(zip(variables, [*step.consts, *arguments], strict=True))

        def read(atom: Atom) -> Array:
            return value_of(atom) if isinstance(atom, Literal) else values[atom]

        def row_of(atom: Atom, index: Array, depth: int) -> Array:
            """[1, ...] that row, or [] a scalar, which stands for all rows."""
            shape = type_of(atom).shape
            producer = None if isinstance(atom, Literal) else producers.get(atom)
            if not shape or shape[0] == 1:
                return read(atom)
            if producer is not None and depth < _MAX_DEPTH:
                name, operands = producer.primitive.name, producer.invars
                if (
                    name in ELEMENTWISE and uses[producer.outvars[0]] == 1
                ):  # or all of it is needed anyway
                    return bind(producer, *(row_of(x, index, depth + 1) for x in operands))[0]
                if name == "broadcast_in_dim":
                    kept = producer.params["broadcast_dimensions"]
                    source = (
                        row_of(operands[0], index, depth + 1) if 0 in kept else read(operands[0])
                    )
                    return jax.lax.broadcast_in_dim(source, (1, *shape[1:]), kept)
            return jax.lax.dynamic_slice_in_dim(read(atom), index, 1, allow_negative_indices=False)

        for equation in jaxpr.eqns:
            results: Sequence[Array]
            if reads_one_row(equation):
                results = [row_of(equation.invars[0], read(equation.invars[1]), 0)]
            else:
                results = bind(equation, *map(read, equation.invars))
            values.update(zip(equation.outvars, results, strict=True))
        return list(map(read, jaxpr.outvars))

    return simplify(jax.make_jaxpr(narrowed)(*step.in_avals))
