"""Shaping the derivative of a value, or refusing it, while the value stays as it is."""

import itertools
from collections.abc import Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import is_traced
from smdp_jax.base.types import Array

T = TypeVar("T")


@jax.custom_jvp
def gradient_only(x: Array) -> Array:
    """Return 0, with the gradient of `x`.

    This is `x - stop_gradient(x)`, except that it stays 0 where `x` is infinite, and that `jit`
    drops the work that made `x` unless a gradient is taken.
    """
    # Under `vmap` the zero must have the batch axis that its tangent has, so it depends on `x`.
    return jax.lax.select(np.False_, x, jnp.zeros(jnp.shape(x), jnp.result_type(x)))


gradient_only.defjvp(lambda primals, tangents: (gradient_only(*primals), tangents[0]))


def refuse_gradient(x: Array, message: str) -> Array:
    """Return `x`, made to raise `InputError` with this message if it is differentiated."""

    def refuse(primals: object, tangents: object) -> tuple[Array, Array]:
        raise InputError(message)

    guarded = jax.custom_jvp(lambda x: x)
    guarded.defjvp(refuse)
    return guarded(x)


def is_symbolic_zero(tangent: object) -> bool:
    """Whether a rule's tangent is known to be 0. JAX does not promise where its class lives."""
    return type(tangent).__name__ == "SymbolicZero"


def refuse_second_derivative(tree: T, witness: Array, message: str) -> T:
    """Return a pytree, made to raise `InputError` if it is differentiated twice.

    It raises only if [] `witness` has a derivative in the parameters of one of the two.
    """

    def differentiate(
        primals: tuple[list[Array], Array], tangents: tuple[Sequence[Array], Array]
    ) -> tuple[list[Array], list[Array]]:
        (values, witness), (changes, change_of_witness) = primals, tangents
        watched = [witness] if is_symbolic_zero(change_of_witness) else [witness, *values]
        # A second derivative differentiates this rule, and so comes upon this factor.
        one = jnp.asarray(
            1 + sum(gradient_only(refuse_gradient(x, message)).sum() for x in watched)
        )
        return values, [x if is_symbolic_zero(x) else x * one.astype(x.dtype) for x in changes]

    guard = jax.custom_jvp(lambda values, witness: values)
    guard.defjvp(differentiate, symbolic_zeros=True)
    leaves, structure = jax.tree.flatten(tree)
    is_guarded = [is_traced(leaf) and jnp.issubdtype(leaf.dtype, np.floating) for leaf in leaves]
    guarded = iter(guard(list(itertools.compress(leaves, is_guarded)), witness))
    pairs = zip(leaves, is_guarded, strict=True)
    return jax.tree.unflatten(structure, [next(guarded) if own else leaf for leaf, own in pairs])
