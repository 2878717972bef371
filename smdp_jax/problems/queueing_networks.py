"""Multiclass queueing networks: the criss-cross network, and re-entrant lines.

The state is the number of jobs of each class. A server works on one of its classes at a time, may
interrupt a job and resume it later, and never idles while it has work. Every job costs 1 for each
unit of time, so the gain is minus the mean number of jobs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import check_choice, check_count
from smdp_jax.base.errors import InputError
from smdp_jax.base.types import Array
from smdp_jax.clocks import exponential
from smdp_jax.core.clock_distributions import Hyperexponential
from smdp_jax.core.events import Events
from smdp_jax.core.process import Process
from smdp_jax.problems.problem import Clocks, Problem, Rule, are_exponential, distinct
from smdp_jax.processes.make_process import process

LEAVES = -1  # in place of a job's next class
_MAX_STATIONS = 100

# By load: the arrival rate, the second server's rate, and the least mean number of jobs.
_CRISS_CROSS = {
    "IL": (0.3, 1.5, 0.671),
    "BL": (0.3, 1.0, 0.843),
    "IM": (0.6, 1.5, 2.084),
    "BM": (0.6, 1.0, 2.829),
    "IH": (0.9, 1.5, 9.971),
    "BH": (0.9, 1.0, 15.095),
}
# At BH. Its priority rule holds the published 28.4 jobs if arrivals stay Poisson, and 39 if not.
_CRISS_CROSS_HYPEREXPONENTIAL = 22.5

# By family: the least published mean number of jobs, with 2, 3, 4, ... stations.
_REENTRANT = {
    1: (13.6, 22.0, 29.7, 36.2, 45.7, 52.8, 60.2, 67.7, 77.8),
    2: (13.7, 21.6, 29.8, 36.2, 45.6, 51.4, 59.8, 68.4, 75.5),
}
_REENTRANT_HYPEREXPONENTIAL = {
    1: (29.9, 45.6, 61.1, 76.9, 91.5, 108.0),
    2: (30.7, 43.4, 58.9, 73.8, 92.1, 104.2),
}
_LEARNED = (
    "the best of seven methods in Che, Dong and Namkoong (2024), over 100 runs of 200,000 events "
    "from empty"
)


def criss_cross(
    load: str = "BH", clocks: Clocks | None = None, *, room: int | None = None
) -> Problem:
    """The criss-cross network, of two servers and three classes.

    Classes 0 and 2 arrive from outside, and the first server chooses between them, with the actions
    0 and 1. Class 2 then leaves. Class 0 becomes class 1, which the second server serves.

    Args:
        load: "IL", "BL", "IM", "BM", "IH" or "BH". The servers' loads are imbalanced or balanced,
            and the traffic is light, medium or heavy.
        clocks: One for all the events, or one each for the two arrivals and the three services. By
            default they are exponential. At "BH", a result is also published for exponential
            arrivals and services by `clocks.hyperexponential([0.5, 0.5], [1.8, 0.2])`.
        room: The most jobs of each class, which the exact solvers need. A job that finds no room is
            lost. By default there is no limit.

    Returns:
        The problem. Its baselines give priority to one class or to the other.

    Raises:
        InputError: If an argument is out of range.

    Example:
        >>> import smdp_jax as sj
        >>> problem = sj.problems.criss_cross("IL", room=10)
        >>> round(float(sj.solve_exact(problem.process).gain), 3), problem.best_known
        (-0.671, -0.671)

    References:
        Harrison and Wein (1989), "Scheduling networks of queues: heavy traffic analysis of a simple
        open network".
        Dai and Gluzman (2020), "Queueing Network Controls via Deep Reinforcement Learning".
    """
    check_choice("load", load, _CRISS_CROSS)
    arrival, second_rate, optimum = _CRISS_CROSS[load]
    network = Network(
        arrival_rates=np.array([arrival, 0, arrival]),
        service_rates=np.array([2, second_rate, 2]),
        routes=np.array([1, LEAVES, LEAVES]),
        choices=np.array([[0, 2]]),
    )
    model = network.as_process(clocks, None if room is None else check_count("room", room))
    baselines = {
        "leaving jobs first": network.priority_rule([0, 0, 1]),
        "routed jobs first": network.priority_rule([1, 0, 0]),
    }
    if are_exponential(clocks):
        # In heavy traffic the published optima are 9.970 and 15.228, and the second is too high.
        found = "by value iteration" if "H" in load else "from Dai and Gluzman (2020)"
        return Problem(model, baselines, -optimum, f"the optimum with no limit of room, {found}")
    listed = clocks if isinstance(clocks, Sequence) and len(clocks) == 5 else ()
    if load == "BH" and are_exponential(listed[:2]) and _are_published_mixture(listed[2:]):
        return Problem(model, baselines, -_CRISS_CROSS_HYPEREXPONENTIAL, _LEARNED)
    return Problem(model, baselines)


def reentrant(stations: int, family: int = 1, clocks: Clocks | None = None) -> Problem:
    """A re-entrant line, whose jobs pass along all the stations more than once.

    Each station has three classes and a load of 0.9. Their mean service times are 8, 2 and 4 at
    the first station and every second one after it, and 6, 7 and 1 at the rest. An action has a
    part for each station: which of its classes to serve.

    Args:
        stations: The number of stations, from 2 to 100. Results are published for up to 10.
        family: In family 1, one stream of jobs passes along the line twice, and another once. In
            family 2, a single stream passes along it three times.
        clocks: One for all the events, or one each for the arrivals and then the classes. By
            default they are exponential. Results are also published for up to 7 stations with
            `clocks.hyperexponential([0.5, 0.5], [1.8, 0.2])`.

    Returns:
        The problem. Its baselines are "cmu", which serves the shortest mean service first, "last
        buffer first" and "max weight", which weighs each class's service rate by its jobs.

    Raises:
        InputError: If an argument is out of range.

    Example:
        >>> import smdp_jax as sj
        >>> sj.problems.reentrant(10).process
        <Process with events and clocks: 59,049 actions>

    References:
        Bertsimas, Nasrabadi and Paschalidis (2015), "Robust Fluid Processing Networks".
        Che, Dong and Namkoong (2024), "Differentiable Discrete Event Simulation for Queuing Network
        Control".
    """
    stations = check_count("stations", stations, most=_MAX_STATIONS)
    check_choice("family", family, (1, 2))
    if stations < 2:
        raise InputError("a re-entrant line needs at least 2 stations")
    classes = np.arange(3 * stations)
    routes = classes + 3
    routes[-3:] = 1, LEAVES if family == 1 else 2, LEAVES
    network = Network(
        arrival_rates=9 / 140 * np.isin(classes, (0, 2) if family == 1 else 0),
        service_rates=1 / np.resize([8, 2, 4, 6, 7, 1], len(classes)),
        routes=routes,
        choices=classes.reshape(stations, 3),
    )
    model = network.as_process(clocks)

    def max_weight(jobs: Array) -> Array:
        return jnp.argmax((network.service_rates * jobs).reshape(stations, 3), axis=1)

    baselines = {
        "cmu": network.priority_rule(network.service_rates.tolist()),
        # Of a station's classes, a later one is further along its route.
        "last buffer first": network.priority_rule((classes % 3).tolist()),
        "max weight": max_weight,
    }
    published: tuple[float, ...] = ()
    if are_exponential(clocks):
        published = _REENTRANT[family]
    elif _are_published_mixture(clocks):
        published = _REENTRANT_HYPEREXPONENTIAL[family]
    if stations - 2 < len(published):
        return Problem(model, baselines, -published[stations - 2], _LEARNED)
    return Problem(model, baselines)


class Network(NamedTuple):
    """Classes of jobs, and the servers that choose among them."""

    arrival_rates: np.ndarray  # [classes] from outside
    service_rates: np.ndarray  # [classes]
    routes: np.ndarray  # [classes] the class that a served job joins, or `LEAVES`
    choices: np.ndarray  # [servers, options] their classes. Any other has a server to itself

    def as_process(self, clocks: Clocks | None, room: int | None = None) -> Process:
        """Return the process, whose events are the arrivals and then the services."""
        classes, (servers, options) = len(self.routes), self.choices.shape
        entering = np.flatnonzero(self.arrival_rates)
        one_job = np.eye(classes + 1, classes, dtype=np.int32)  # its last row is for `LEAVES`
        moves = np.vstack([one_job[entering], one_job[self.routes] - one_job[:-1]])

        # For each class, its server and the option that serves it.
        server, option = np.zeros((2, classes), int)
        server[self.choices], option[self.choices] = np.indices(self.choices.shape)
        has_own_server = ~np.isin(np.arange(classes), self.choices)

        def events(jobs: Array, action: Array) -> Events:
            is_served = has_own_server | (jnp.atleast_1d(action)[server] == option)
            services = jnp.where(is_served & (jobs > 0), self.service_rates, 0)
            return Events(
                state=jobs + moves if room is None else jnp.minimum(jobs + moves, room),
                rate=jnp.append(self.arrival_rates[entering], services),
                reward_rate=-jobs.sum(),
            )

        def allowed(jobs: Array) -> Array | list[Array]:
            has_work = jobs[self.choices] > 0
            masks = has_work | ~has_work.any(axis=1, keepdims=True)
            return list(masks) if servers > 1 else masks[0]

        return process(
            init=lambda key: jnp.zeros(classes, jnp.int32),
            events=events,
            clocks=exponential() if clocks is None else clocks,
            num_actions=(options,) * servers if servers > 1 else options,
            allowed=allowed,
        )

    def priority_rule(self, priorities: Sequence[float]) -> Rule:
        """Return the rule by which each server takes its waiting class of the highest priority."""
        by_option = np.array(priorities)[self.choices]

        def rule(jobs: Array) -> Array:
            return jnp.argmax(jnp.where(jobs[self.choices] > 0, by_option, -1), axis=1).squeeze()

        return rule


def _are_published_mixture(clocks: Clocks | None) -> bool:
    return all(
        isinstance(clock, Hyperexponential)
        and clock.probabilities == (0.5, 0.5)
        and np.allclose(sorted(clock.scaled_means), [0.2, 1.8])
        for clock in distinct(clocks)
    )
