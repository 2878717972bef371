"""Preventive maintenance by age, with three clocks: a lifetime, a calendar and a repair."""

import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import check_number
from smdp_jax.base.types import Array
from smdp_jax.clocks import fixed, lognormal, weibull
from smdp_jax.core.clock_distributions import Clock
from smdp_jax.core.events import Events
from smdp_jax.problems.problem import Problem, Rule
from smdp_jax.processes.make_process import process

# In weeks.
_MEAN_LIFE, _MEAN_REPAIR = 10.0, 1.0
_MAX_AGE = 30  # at which the machine must be replaced
_POINTS_PER_WEEK = 2_000  # of the integral of the survival function


def maintenance(
    failure_cost: float = 10.0, replacement_cost: float = 2.0, lifetime: Clock | None = None
) -> Problem:
    """A machine that wears out, and that may be replaced each week before it fails.

    The state is its age in whole weeks, and whether it is broken. Action 1 replaces it at once,
    which is compulsory at 30 weeks. It lasts 10 weeks on average. After a failure, a lognormal
    repair with a mean of one week makes it as good as new.

    Args:
        failure_cost: The cost of a failure, with its repair.
        replacement_cost: The cost of replacing a machine that works.
        lifetime: The clock of its failure. By default it is `clocks.weibull(cv=0.5)`.

    Returns:
        The problem. Its baselines are "run to failure", and "best age", which is optimal.

    Raises:
        InputError: If a cost is negative.

    Example:
        >>> import smdp_jax as sj
        >>> round(sj.problems.maintenance().best_known, 3)
        -0.671

    References:
        Barlow and Proschan (1965), "Mathematical Theory of Reliability", chapter 4.
    """
    check_number("failure_cost", failure_cost)
    check_number("replacement_cost", replacement_cost)
    lifetime = weibull(cv=0.5) if lifetime is None else lifetime

    def events(machine: Array, replace: Array) -> Events:
        age, broken = jnp.where(replace, 0, machine[0]), machine[1]
        works = 1 - broken
        return Events(  # a failure, the end of a week, and the end of a repair
            state=jnp.array([[0, 1], [age + 1, 0], [0, 0]]),
            rate=jnp.array([works / _MEAN_LIFE, works, broken / _MEAN_REPAIR]),
            reward=-failure_cost * jnp.array([1, 0, 0]) - replacement_cost * replace,
            restart=jnp.array([replace, broken, 0]),
        )

    model = process(
        init=lambda key: jnp.zeros(2, jnp.int32),
        events=events,
        clocks=[lifetime, fixed(), lognormal(cv=1.0)],
        num_actions=2,
        allowed=lambda machine: jnp.array([machine[0] < _MAX_AGE, machine[0] > 0]),
    )

    def replacing_at(age: int) -> Rule:
        return lambda machine: (machine[0] >= age).astype(jnp.int32)

    # By the renewal-reward theorem, a cost rate is a cycle's mean cost over its mean length.
    midpoints = (np.arange(_MAX_AGE * _POINTS_PER_WEEK) + 0.5) / _POINTS_PER_WEEK
    surviving = 1 - lifetime.cdf(midpoints / _MEAN_LIFE).reshape(_MAX_AGE, -1)
    failing = lifetime.cdf(np.arange(1, _MAX_AGE + 1) / _MEAN_LIFE)
    cycle_costs = failure_cost * failing + replacement_cost * (1 - failing)
    cost_rates = cycle_costs / (surviving.mean(axis=1).cumsum() + _MEAN_REPAIR * failing)
    baselines = {
        "run to failure": replacing_at(_MAX_AGE),
        "best age": replacing_at(int(cost_rates.argmin()) + 1),
    }
    source = "the optimum, by the formula of age replacement"
    return Problem(model, baselines, -float(cost_rates.min()), source)
