"""Work that a scenario's policies and its bound share."""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp

from smdp_jax.revenue.scenario.scenario import Scenario

T = TypeVar("T")


def cache_per_scenario(work: Callable[[Scenario], T]) -> Callable[[Scenario], T]:
    """Keep the last two results. A scenario hashes by identity, and JAX's precision counts too."""
    cached = functools.lru_cache(maxsize=2)(lambda scenario, _: work(scenario))
    return functools.wraps(work)(lambda scenario: cached(scenario, jnp.result_type(float)))
