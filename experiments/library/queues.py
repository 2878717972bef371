"""Queueing networks, an inventory and a pricing problem, each written once, by its events."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy import stats

import smdp_jax as sj

# The arrival rate, the second server's rate, and the least mean number of jobs (Dai and Gluzman).
CRISS_CROSS = {
    "IL": (0.3, 1.5, 0.671),
    "BL": (0.3, 1.0, 0.843),
    "IM": (0.6, 1.5, 2.084),
    "BM": (0.6, 1.0, 2.829),
    "IH": (0.9, 1.5, 9.970),
    "BH": (0.9, 1.0, 15.228),
}
# By the cost of a lost sale and the lead time, the least cost a period (Zipkin).
LOST_SALES = {(4, 2): 4.40, (4, 3): 4.60, (9, 2): 6.09, (9, 3): 6.53}


def network(arrivals: Any, services: Any, routes: Any, servers: Any, room: Any = np.inf) -> Any:
    """Class k goes on to `routes[k]`, or leaves at −1. Each server picks one of its classes.

    A server with several classes works on one that has a job, if any has.
    """
    classes = len(services)
    entering, unit = np.flatnonzero(arrivals), np.vstack([np.eye(classes), np.zeros(classes)])
    moves = np.vstack([unit[entering], unit[np.array(routes)] - unit[:-1]]).astype(int)
    choosing = [np.array(own) for own in servers if len(own) > 1]
    always = np.isin(np.arange(classes), [own[0] for own in servers if len(own) == 1])

    def events(jobs: Any, action: Any) -> sj.Events:
        served = jnp.asarray(always)
        for own, pick in zip(choosing, jnp.atleast_1d(action), strict=True):
            served |= jnp.arange(classes) == jnp.asarray(own)[pick]
        rates = jnp.append(np.array(arrivals)[entering], np.array(services) * served * (jobs > 0))
        fits = jnp.all(jobs + moves <= np.asarray(room), axis=1)
        # A job that finds no room is lost, so that no state is a dead end.
        following = jnp.where(fits[:, None], jobs + moves, jobs + np.minimum(moves, 0))
        return sj.Events(following, rate=rates, reward_rate=-jobs.sum())

    def allowed(jobs: Any) -> Any:
        flags = jnp.bool_(True)
        for own in choosing:
            busy = jobs[own] > 0
            flags = flags[..., None] & (busy | (~busy.any() & (np.arange(len(own)) == 0)))
        return flags

    sizes = tuple(map(len, choosing))
    return sj.process(
        init=lambda key: jnp.zeros(classes, int),
        events=events,
        num_actions=sizes if len(sizes) > 1 else sizes[0],
        allowed=allowed,
    )


def criss_cross(load: str, room: Any = np.inf) -> Any:
    arrival, second, _ = CRISS_CROSS[load]
    return network([arrival, 0, arrival], [2, second, 2], [1, -1, -1], [[0, 2], [1]], room)


def six_classes() -> Any:
    arrivals, services = [9 / 140, 0, 9 / 140, 0, 0, 0], [1 / 8, 1 / 2, 1 / 4, 1 / 6, 1 / 7, 1]
    return network(arrivals, services, [3, 4, 5, 1, -1, -1], [[0, 1, 2], [3, 4, 5]])


def lost_sales(penalty: float, lead: int, most_ordered: int = 12, position: int = 36) -> Any:
    """The state is the stock on hand and the orders on their way. Demand is Poisson with mean 5."""
    demand = np.arange(25)
    chances = np.append(stats.poisson.pmf(demand[:-1], 5), stats.poisson.sf(demand[-2], 5))

    def events(stock: Any, order: Any) -> sj.Events:
        left, lost = jnp.maximum(stock[0] - demand, 0), jnp.maximum(demand - stock[0], 0)
        coming = jnp.tile(jnp.append(stock[1:], order), (len(demand), 1))
        cost = left + penalty * lost
        return sj.Events(
            coming.at[:, 0].add(left), None, chances, reward=-cost, info={"lost": lost}
        )

    return sj.process(
        init=lambda key: jnp.zeros(lead, int),
        events=events,
        num_actions=most_ordered + 1,
        allowed=lambda stock: stock.sum() + np.arange(most_ordered + 1) <= position,
    )


def pricing(seats: int = 5, periods: int = 100, highest: float = 6.0) -> Any:
    """Gallego and van Ryzin's: at price p, 10 exp(1 − p) requests would come over the horizon."""

    def events(state: Any, price: Any) -> sj.Events:
        sale, sold = jnp.minimum(10 * jnp.exp(1 - price) / periods, 1), np.array([1, 0])
        following = state - np.array([[1, 1], [0, 1]])
        chances, done = jnp.array([sale, 1 - sale]), (following == 0).any(axis=1)
        return sj.Events(following, None, chances, reward=price * sold, done=done)

    start = jnp.array([seats, periods])
    return sj.process(init=lambda key: start, events=events, action_bounds=(0.0, highest))
