"""Admission to one queue, and the N-model, in which one server may help another."""

import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import check_count, check_number
from smdp_jax.base.types import Array
from smdp_jax.clocks import exponential
from smdp_jax.core.events import Events
from smdp_jax.problems.problem import Clocks, Problem, Rule, are_exponential
from smdp_jax.processes.make_process import process

_MAX_REWARD = 10_000

_N_MODEL_LOAD = 0.95  # at which the two below hold
_N_MODEL_OPTIMUM = 46.16
_N_MODEL_THRESHOLD = 11


def admission_control(
    load: float = 0.9, reward: float = 10.0, clocks: Clocks | None = None
) -> Problem:
    """One server, which may turn customers away.

    The state is the number of customers. Action 1 admits the next one to arrive, who pays the
    reward and then costs 1 for each unit of time. Service takes a mean time of 1. There is room for
    twice as many customers as the reward, and ten more.

    Args:
        load: The rate of arrivals.
        reward: What each admitted customer pays, at most 10,000.
        clocks: One for both events, or one each for arrivals and services. By default they are
            exponential.

    Returns:
        The problem. Its baselines are "admit all", and "selfish", which admits a customer whose own
        mean wait costs no more than the reward.

    Raises:
        InputError: If a number is out of range.

    Example:
        >>> import smdp_jax as sj
        >>> problem = sj.problems.admission_control()
        >>> round(float(sj.solve_exact(problem.process).gain), 4), round(problem.best_known, 4)
        (5.7678, 5.7678)

    References:
        Naor (1969), "The Regulation of Queue Size by Levying Tolls".
    """
    check_number("load", load, positive=True)
    check_number("reward", reward, positive=True, most=_MAX_REWARD)
    room = int(2 * reward) + 10

    def events(customers: Array, admit: Array) -> Events:
        return Events(
            state=customers + jnp.array([admit, -1]),
            rate=jnp.array([load, customers > 0]),
            reward=jnp.array([reward * admit, 0]),
            reward_rate=-customers,
        )

    model = process(
        init=lambda key: 0,
        events=events,
        clocks=exponential() if clocks is None else clocks,
        num_actions=2,
        allowed=lambda customers: jnp.array([True, customers < room]),
    )

    def admitting_below(limit: int) -> Rule:
        return lambda customers: jnp.asarray(customers < limit, jnp.int32)

    baselines = {"admit all": admitting_below(room), "selfish": admitting_below(int(reward))}
    if not are_exponential(clocks):
        return Problem(model, baselines)

    def gain(limit: int) -> float:
        customers = np.arange(limit + 1)
        weights = float(load) ** (customers - (limit if load > 1 else 0))
        return float((reward * (customers > 0) - customers) @ weights / weights.sum())

    optimum = max(map(gain, range(int(reward) + 1)))  # Naor's limit is at most the selfish one
    return Problem(model, baselines, optimum, "the optimum, by the formula of Naor (1969)")


def n_model(
    load: float = _N_MODEL_LOAD, clocks: Clocks | None = None, *, room: int | None = None
) -> Problem:
    """Two classes and two servers, of which the second may leave its own class to help the first.

    The state is the number of jobs of each class. They arrive at the rates 1.3 and 0.4 times the
    load, and cost 3 and 1 for each unit of time. Each server serves its own class at the rate 1.
    Under action 0 the second helps, at the rate 0.5, if there is a job for it. Under action 1 it
    helps only when it has no job of its own.

    Args:
        load: The share of the servers' time that the work needs.
        clocks: One for all the events, or one each for the two arrivals, the first server, the
            second server's help, and its own work. By default they are exponential.
        room: The most jobs of each class, which the exact solvers need. A job that finds no room is
            lost. By default there is no limit.

    Returns:
        The problem. Its baselines are "cmu", which always helps and is unstable in heavy traffic,
        and "threshold", which helps when the first class has over 11 jobs.

    Raises:
        InputError: If a number is out of range.

    Example:
        >>> import jax.numpy as jnp
        >>> import smdp_jax as sj
        >>> int(sj.problems.n_model().baselines["threshold"](jnp.array([20, 5])))
        0

    References:
        Dai and Gluzman (2020), "Queueing Network Controls via Deep Reinforcement Learning".
        Harrison (1998), "Heavy traffic analysis of a system with parallel servers".
        Bell and Williams (2001), "Dynamic scheduling of a system with two parallel servers in heavy
        traffic with resource pooling".
    """
    check_number("load", load, positive=True)
    most = np.iinfo(np.int32).max if room is None else check_count("room", room)
    moves = np.array([[1, 0], [0, 1], [-1, 0], [-1, 0], [0, -1]])

    def events(jobs: Array, own_class_first: Array) -> Events:
        helps = (jobs[0] > 1) & ((own_class_first == 0) | (jobs[1] == 0))
        return Events(
            state=jnp.minimum(jobs + moves, most),
            rate=jnp.array(
                [1.3 * load, 0.4 * load, jobs[0] > 0, helps / 2, ~helps & (jobs[1] > 0)]
            ),
            reward_rate=-3 * jobs[0] - jobs[1],
        )

    model = process(
        init=lambda key: jnp.zeros(2, jnp.int32),
        events=events,
        clocks=exponential() if clocks is None else clocks,
        num_actions=2,
    )

    def helping_above(threshold: int) -> Rule:
        return lambda jobs: (jobs[0] <= threshold).astype(jnp.int32)

    baselines = {"cmu": helping_above(0), "threshold": helping_above(_N_MODEL_THRESHOLD)}
    if load == _N_MODEL_LOAD and are_exponential(clocks):
        source = "the optimum, from solve_exact with room for 400 jobs of each class"
        return Problem(model, baselines, -_N_MODEL_OPTIMUM, source)
    return Problem(model, baselines)
