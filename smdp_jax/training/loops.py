"""A `lax.scan` that stops early, and is fast under `vmap` and differentiable all the same."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from smdp_jax.core.errors import InputError
from smdp_jax.core.indexing import row_at, with_row
from smdp_jax.training.deferred import commit, defer, nothing_written, written
from smdp_jax.training.jaxprs import Ahead, Arrays, hoist


def scan(
    step: Callable[[Any, jax.Array], tuple[Any, Any]],
    carry: Any,
    count: Any,
    most: int,
    *,
    ahead: Ahead = "draws",
) -> tuple[Any, Any]:
    """As `lax.scan(step, carry, arange(most))`, but for the first `count` steps only.

    The later outputs are 0. Under `vmap` all lanes should share the count: see `lanes.longest`.

    Args:
        ahead: What is worked out beforehand, for all steps at once, if it does not follow the
            carry. "nothing" is for long steps, of which reverse mode then keeps only the carries.
    """
    structure: Any
    leaves, structure = jax.tree.flatten(carry)
    leaves = [jnp.asarray(leaf, jnp.result_type(leaf)) for leaf in leaves]

    def flat_step(i: jax.Array, *leaves: Any) -> tuple[list[Any], Any]:
        carry, outputs = step(structure.unflatten(leaves), i)
        return jax.tree.map(_like, structure.flatten_up_to(carry), list(leaves)), outputs

    traced, shapes = jax.make_jaxpr(flat_step, return_shape=True)(jnp.int32(0), *leaves)
    shared, rows, rest = hoist(traced, jnp.arange(most, dtype=jnp.int32), ahead)
    late = jax.make_jaxpr(rest)(jnp.int32(0), *shared, *(_row_shape(row) for row in rows), *leaves)
    results = _loop(late, most, ahead == "nothing", jnp.int32(count), shared, rows, leaves)
    leaves, outputs = jax.tree.unflatten(jax.tree.structure(shapes), results)
    return structure.unflatten(leaves), outputs


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _loop(
    step: ClosedJaxpr, most: int, checkpoint: bool, count: Any, shared: Any, rows: Any, carry: Any
) -> list[Any]:
    """Where nothing is differentiated: a loop of a traced length, with deferred writes."""
    one = jnp.float32(count >= 0) if jax.default_backend() == "cpu" and not checkpoint else None
    tables, size, shapes = written(step, len(carry)), len(carry), [x.shape for x in carry]
    carry = [x.ravel() if table else x for x, table in zip(carry, tables, strict=True)]

    @jax.jit  # so that finding the shapes of the writes does not trace it twice
    def deferred(i: jax.Array, shared: Arrays, rows: Arrays, carry: Arrays, one: Any) -> Any:
        return defer(step, [i, *shared, *(row_at(row, i) for row in rows)], carry, tables, one)

    def body(i: jax.Array, loop: Any) -> Any:
        carry, writes, outputs = loop
        results, writes = deferred(i, shared, rows, list(map(commit, carry, writes)), one)
        outputs = jax.tree.map(lambda a, b: with_row(a, i, b), outputs, results[size:])
        return results[:size], writes, outputs

    idle = nothing_written(jax.eval_shape(deferred, count, shared, rows, carry, one)[1])
    empty = [jnp.zeros((most, *x.shape), x.dtype) for x in step.out_avals[size:]]
    carry, writes, outputs = jax.lax.fori_loop(jnp.int32(0), count, body, (carry, idle, empty))
    if any(writes):  # in a loop of one pass, or XLA would fuse them with the reshaping, and copy
        passes = jnp.int32(count >= 0)
        carry = jax.lax.fori_loop(0, passes, lambda _, old: [*map(commit, old, writes)], carry)
    return _lanes_first([*map(jax.lax.reshape, carry, shapes), *outputs])


def _plain_scan(
    step: ClosedJaxpr, most: int, checkpoint: bool, count: Any, shared: Any, rows: Any, carry: Any
) -> list[Any]:
    def take(i: jax.Array, row: Arrays, carry: Arrays) -> Any:
        results = jaxpr_as_fun(step)(i, *shared, *row, *carry)
        return results[: len(carry)], results[len(carry) :]

    def skip(i: jax.Array, row: Arrays, carry: Arrays) -> Any:
        return carry, [jnp.zeros(x.shape, x.dtype) for x in step.out_avals[len(carry) :]]

    def body(carry: Arrays, numbered: Any) -> Any:
        return jax.lax.cond(numbered[0] < count, take, skip, *numbered, carry)

    body = jax.checkpoint(body, prevent_cse=False) if checkpoint else body
    carry, outputs = jax.lax.scan(body, carry, (jnp.arange(most, dtype=jnp.int32), rows))
    return _lanes_first([*carry, *outputs])


def _lanes_first(results: Arrays) -> list[Any]:
    """Under `vmap`, JAX needs a function and its derivative to put the lanes on the same axis."""
    return [jax.lax.expand_dims(x, [0]).squeeze(0) for x in results]


@functools.partial(_loop.defjvp, symbolic_zeros=True)
def _loop_jvp(step: Any, most: int, checkpoint: bool, primals: Any, tangents: Any) -> Any:
    """That of a plain scan. Constants stay constants, or 0 times an infinite slope would be NaN."""
    structure: Any
    leaves, structure = jax.tree.flatten(primals)
    slopes = structure.flatten_up_to(tangents)
    moving = {i: slope for i, slope in enumerate(slopes) if not isinstance(slope, SymbolicZero)}
    moved: list[bool] = []

    @jax.custom_jvp
    def watched(results: Any) -> Any:
        return results

    @functools.partial(watched.defjvp, symbolic_zeros=True)
    def _(primals: Any, tangents: Any) -> Any:
        moved.extend(not isinstance(slope, SymbolicZero) for slope in tangents[0])
        return primals[0], tangents[0]

    def run(changed: dict[int, Any]) -> Any:
        inputs = structure.unflatten([changed.get(i, leaf) for i, leaf in enumerate(leaves)])
        return watched(_plain_scan(step, most, checkpoint, *inputs))

    results, slopes = jax.jvp(run, ({i: leaves[i] for i in moving},), (moving,))
    return results, [
        slope if moved and moved[i] else SymbolicZero(jax.typeof(results[i]).to_tangent_aval())
        for i, slope in enumerate(slopes)
    ]


def _like(new: Any, old: jax.Array) -> jax.Array:
    """A loop needs one type throughout. A Python number takes that of the place where it stands."""
    exact = getattr(new, "dtype", None) == old.dtype
    if jnp.shape(new) != old.shape or not (exact or jnp.result_type(new, old) == old.dtype):
        raise InputError(
            f"a step turns a state's {jax.typeof(old)} into {jax.typeof(new)}: start it as that"
        )
    return new if exact and not jax.typeof(new).weak_type else jnp.asarray(new, old.dtype)


def _row_shape(column: jax.Array) -> Any:
    return jax.ShapeDtypeStruct(column.shape[1:], column.dtype, weak_type=column.aval.weak_type)
