"""A cache for the slow work that a scenario's policies and its upper bound share."""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
import numpy as np

from smdp_jax.revenue.scenario.scenario import Scenario

T = TypeVar("T")

# Callers finish with one scenario before they start on the next, and a result can be large.
_RESULTS_KEPT = 2


def cache_per_scenario(function: Callable[[Scenario], T]) -> Callable[[Scenario], T]:
    """Cache a function of a scenario, by the scenario's identity and by JAX's precision."""

    @functools.lru_cache(maxsize=_RESULTS_KEPT)
    def cached(scenario: Scenario, precision: np.dtype) -> T:
        return function(scenario)

    @functools.wraps(function)
    def wrapper(scenario: Scenario) -> T:
        return cached(scenario, jnp.result_type(float))

    return wrapper
