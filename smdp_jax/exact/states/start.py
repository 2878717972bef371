"""The states in which a process starts, and how often.

`init` draws a state, and does not tell its probability. So the distribution of a random start can
only be estimated, from many draws.
"""

import functools
from typing import NamedTuple

import jax
import numpy as np

from smdp_jax.base.dependence import results_depending_on
from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.pytrees import is_traced
from smdp_jax.base.types import Array, PRNGKey, PyTree
from smdp_jax.core.process import Process
from smdp_jax.exact.states import batches
from smdp_jax.exact.states.expansion import Shapes
from smdp_jax.exact.states.hashes import as_uint64, hash_states

_BATCH = 2**14  # draws
# Where episodes end, the start weighs in every long-run statistic, and gets up to so many batches.
_EPISODIC_BATCHES = 256
_MAX_DRAWN_BYTES = 2**28


class Start(NamedTuple):
    """The distinct first states."""

    states: PyTree  # of [K, ...]
    probabilities: FloatArray  # [K]
    draws: int  # from which those were estimated, or 0 if the start is not random


class Dependence(NamedTuple):
    """What the first state depends on."""

    on_key: bool
    on_traced_numbers: bool

    @staticmethod
    def of(process: Process) -> "Dependence":
        traced = jax.make_jaxpr(process.initial)(jax.random.key(0))
        constants = zip(traced.jaxpr.constvars, traced.consts, strict=True)
        inputs = traced.jaxpr.invars, [name for name, value in constants if is_traced(value)]
        return Dependence(*(any(results_depending_on(traced.jaxpr, own)) for own in inputs))


def find_start(process: Process, shapes: Shapes) -> Start:
    """Return the first state of a process or, if that is random, those that many draws give."""
    if not Dependence.of(process).on_key:
        return Start(batches.to_host(draw_first_states(process, 0, 1)), np.ones(1), draws=0)
    affordable = max(_MAX_DRAWN_BYTES // (_BATCH * shapes.state_bytes), 1)
    rounds = min(_EPISODIC_BATCHES, affordable) if process.ends else 1
    states, counts = [], []
    for number in range(rounds):
        drawn = batches.to_host(draw_first_states(process, number, _BATCH))
        _, first, count = np.unique(_hashes(drawn), return_index=True, return_counts=True)
        states.append(batches.take(drawn, first))
        counts.append(count)
    drawn = batches.concatenate(states)
    _, first, same = np.unique(_hashes(drawn), return_index=True, return_inverse=True)
    draws = rounds * _BATCH
    return Start(batches.take(drawn, first), np.bincount(same, np.hstack(counts)) / draws, draws)


def draws_under_transform(dependence: Dependence) -> int:
    """Return how often to draw a start that depends on traced numbers, in every call."""
    return _BATCH if dependence.on_key else 1


@functools.partial(jax.jit, static_argnames="count")
def draw_first_states(process: Process, number: Array | int, count: int) -> PyTree:
    """Return a batch of first states. The same `number` gives the same draws."""
    keys: PRNGKey = jax.random.split(jax.random.key(number), count)
    return jax.lax.stop_gradient(jax.vmap(process.initial)(keys))


def _hashes(states: PyTree) -> np.ndarray:
    return as_uint64(hash_states(states))
