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

from smdp_jax.airline.model.scenario import Scenario
from smdp_jax.airline.simulation.choice import run_of
from smdp_jax.api import Evaluation
from smdp_jax.core.policy import Policy
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import fold_each
from smdp_jax.training.evaluate import DRAWS, episode_lanes, is_brief
from smdp_jax.training.rollout import Block, draw_each, follow_policy


def measure(key: jax.Array, scenario: Scenario, policy: Policy, count: int) -> Evaluation:
    """What `evaluate` gives for `count` flights, but for its gradients."""
    batches = departures(key, scenario, policy, count)
    parts = [jax.device_get((ran._replace(actions=None), lost)) for _, ran, lost in batches]
    ran, overflowed = jax.tree.map(lambda *x: np.concatenate(x)[:count], *parts)
    broken = any(np.isnan(np.asarray(leaf)).any() for leaf in jax.tree.leaves(policy))
    figures = ran.totals.reward + (np.nan if broken else 0), ran.totals.time, ran.statistics
    evaluation = Evaluation(*figures, overflowed.any(), np.zeros(count), 0.0, ran.fault)
    evaluation.check()
    return evaluation


def departures(
    key: jax.Array, scenario: Scenario, policy: Policy, count: int
) -> Iterator[tuple[Any, Block, jax.Array]]:
    """Batch by batch, at least `count` flights: their requests, the policy's run, and overflows."""
    process, policy = jax.device_put(run_of(scenario, policy))
    lanes = min(episode_lanes(process), count)
    unseen = dataclasses.replace(process, seen_through=None)
    for first in range(0, count, lanes):
        requests, overflowed = _draw(key, unseen, np.arange(first, first + lanes, dtype=np.int32))
        yield requests, _run(process, policy, requests, is_brief(process, count)), overflowed


@jax.jit
def _draw(key: jax.Array, process: Process, numbers: jax.Array) -> Any:
    requests = draw_each(process, fold_each(jax.random.fold_in(key, DRAWS), numbers))
    return requests._replace(log_likelihood=None), jax.vmap(process.overflowed)(requests)


@functools.partial(jax.jit, static_argnums=3)
def _run(process: Process, policy: Policy, requests: Any, brief: bool) -> Block:
    return jax.vmap(functools.partial(follow_policy, process, policy, (), brief=brief))(requests)
