"""Many policies on the flights that `evaluate` draws, with less to compile.

`evaluate` is one program, so that it can be traced. Here the drawing is a program that all policies
share, and each kind of policy adds only its steps, whatever the number of flights.
"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from smdp_jax.core.policy import Policy
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import fold_in_each
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.simulation.choice_simulator import prepare_simulation
from smdp_jax.training.evaluate import DRAWS, Evaluation, episodes_per_batch, is_brief
from smdp_jax.training.rollout import BlockResult, draw_blocks, follow_policy


def evaluate_on_flights(
    key: jax.Array, scenario: Scenario, policy: Policy, count: int
) -> Evaluation:
    """What `evaluate` gives for `count` flights, but for its gradients."""
    batches = simulate_flights(key, scenario, policy, count)
    parts = [jax.device_get((ran._replace(actions=None), lost)) for _, ran, lost in batches]
    ran, overflowed = jax.tree.map(lambda *x: np.concatenate(x)[:count], *parts)
    broken = any(np.isnan(np.asarray(leaf)).any() for leaf in jax.tree.leaves(policy))
    figures = ran.totals.reward + (np.nan if broken else 0), ran.totals.time, ran.statistics
    evaluation = Evaluation(*figures, overflowed.any(), np.zeros(count), 0.0, ran.fault)
    evaluation.check()
    return evaluation


def simulate_flights(
    key: jax.Array, scenario: Scenario, policy: Policy, count: int
) -> Iterator[tuple[Any, BlockResult, jax.Array]]:
    """Batch by batch, at least `count` flights: their requests, the policy's run, and overflows."""
    process, policy = jax.device_put(prepare_simulation(scenario, policy))
    lanes = min(episodes_per_batch(process), count)
    unseen = dataclasses.replace(process, seen_through=None)
    for first in range(0, count, lanes):
        requests, overflowed = _draw(key, unseen, np.arange(first, first + lanes, dtype=np.int32))
        yield requests, _run(process, policy, requests, is_brief(process, count)), overflowed


@jax.jit
def _draw(key: jax.Array, process: Process, numbers: jax.Array) -> Any:
    requests = draw_blocks(process, fold_in_each(jax.random.fold_in(key, DRAWS), numbers))
    return requests._replace(log_likelihood=None), jax.vmap(process.overflowed)(requests)


@functools.partial(jax.jit, static_argnums=3)
def _run(process: Process, policy: Policy, requests: Any, brief: bool) -> BlockResult:
    return jax.vmap(functools.partial(follow_policy, process, policy, (), brief=brief))(requests)
