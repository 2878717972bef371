"""Evaluating many policies on the flights that `evaluate` draws, with less to compile.

`evaluate` is one program, so that it can be traced, and each policy and each number of flights
compiles all of it again. Here the drawing of requests is a program that all policies share, and
each kind of policy adds only a program for its steps. The results are those of `evaluate`.
"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from smdp_jax.base.host_types import IntArray
from smdp_jax.base.types import PRNGKey, PyTree
from smdp_jax.core.policy import Policy
from smdp_jax.core.process import Process
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.simulation.choice_simulator import prepare_simulation
from smdp_jax.training.episodes import (
    EpisodeResult,
    episode_keys,
    episodes_per_batch,
    is_brief,
    run_drawn_episode,
)
from smdp_jax.training.evaluation import Evaluation
from smdp_jax.training.rollout import draw_blocks


class FlightBatch(NamedTuple):
    """A batch of simulated flights. Every leaf has a leading axis of flights."""

    requests: PyTree  # the simulator's noise: requests, or customers if the scenario has segments
    episodes: EpisodeResult  # what the policy did, with its `actions`


def evaluate_on_flights(key: PRNGKey, scenario: Scenario, policy: Policy, count: int) -> Evaluation:
    """Return what `evaluate` gives for `count` flights. This runs on the host, with no gradient.

    Raises:
        RunError: As `Evaluation.check` does.
    """
    batches = [
        jax.device_get(batch.episodes._replace(actions=None))
        for batch in simulate_flights(key, scenario, policy, count)
    ]
    episodes = jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *batches)
    policy_has_nan = any(np.isnan(np.asarray(leaf)).any() for leaf in jax.tree.leaves(policy))
    evaluation = Evaluation.from_episodes(episodes, policy_has_nan)
    evaluation.check()
    return evaluation


def simulate_flights(
    key: PRNGKey, scenario: Scenario, policy: Policy, count: int
) -> Iterator[FlightBatch]:
    """Yield batches of equal size, until they hold at least the first `count` flights of `key`."""
    process, policy = jax.device_put(prepare_simulation(scenario, policy))
    batch_size = min(episodes_per_batch(process), count)
    # Requests do not depend on the policy's view, so without it every policy shares a compilation.
    without_view = dataclasses.replace(process, seen_through=None)
    for first in range(0, count, batch_size):
        numbers = np.arange(first, first + batch_size, dtype=np.int32)
        keys, requests = _draw_requests(key, without_view, numbers)
        episodes = _run_flights(process, policy, keys, requests, is_brief(process, count))
        yield FlightBatch(requests, episodes)


@jax.jit
def _draw_requests(key: PRNGKey, process: Process, numbers: IntArray) -> tuple[PRNGKey, PyTree]:
    """Return the keys and the requests of the flights of these numbers."""
    keys = episode_keys(key, numbers)
    # Only gradients need the log-likelihood, and leaving it out saves compiling it.
    return keys, draw_blocks(process, keys)._replace(log_likelihood=None)


@functools.partial(jax.jit, static_argnames="brief")
def _run_flights(
    process: Process, policy: Policy, keys: PRNGKey, requests: PyTree, brief: bool
) -> EpisodeResult:
    run_flight = functools.partial(run_drawn_episode, process, policy, brief=brief)
    return jax.vmap(run_flight)(keys, requests)
